"""Stations that each have their own times, in the layouts of the CF conventions' chapter 9."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..names import is_time_name, spelled_axis
from ..times.spellings import is_run_of_years
from . import cf

if TYPE_CHECKING:
    import xarray


class Owners(NamedTuple):
    """The station to which each reading belongs."""

    dim: Hashable
    """The dimension of the stations."""
    size: int
    stations: xarray.Variable
    """Each reading's place along it, or −1."""


def _is_declared_time(variable: xarray.DataArray) -> bool:
    attrs = variable.attrs
    return "time" in (variable.name, attrs.get("standard_name")) or attrs.get("axis") == "T"


def _is_calendar(coordinate: xarray.DataArray) -> bool:
    return is_time_name(str(coordinate.name)) or is_run_of_years(cf.as_words(coordinate.to_numpy()))


def time_of(
    array: xarray.DataArray, variables: Sequence[xarray.DataArray]
) -> xarray.DataArray | None:
    """Return an array's times: a dimension's dates, the declared ones, or any dated coordinate.

    Beside a dimension such as the year, a matrix of times only says when each value came.
    """
    own = [v for v in variables if v.ndim and {*v.dims} <= {*array.dims} and v.name != array.name]
    if any(_is_calendar(v) for v in own if v.dims == (v.name,)):
        own = [v for v in own if v.ndim == 1]
    dated = [v for v in own if v.dtype.kind == "M"]
    of_stations = any(map(cf.is_station_id, own))
    ranked = (
        *(v for v in dated if v.dims == (v.name,)),
        *sorted(filter(_is_declared_time, own), key=lambda v: v.ndim),
        *(v for v in dated if v.ndim == 2 and of_stations),
        *sorted((v for v in dated if v.name in array.coords), key=lambda v: v.ndim),
    )
    return ranked[0] if ranked else None


def ragged_owners(variables: Sequence[xarray.DataArray]) -> Owners | None:
    """Return the owners in a ragged array of several stations, by its counts or by its index."""
    import xarray

    sizes = {dim: size for v in variables for dim, size in v.sizes.items()}
    for v in (v for v in variables if v.ndim == 1):
        if (dim := v.attrs.get("sample_dimension")) in sizes and v.size > 1:
            counts = np.nan_to_num(cf.valid(v)).astype(int)
            if counts.min() < 0 or counts.sum() > sizes[dim]:
                raise ValueError(f"the counts in {v.name!r} do not fit {dim!r}; get the file again")
            stations = np.repeat([*range(v.size), -1], [*counts, sizes[dim] - counts.sum()])
            return Owners(v.dims[0], v.size, xarray.Variable([dim], stations))
        if sizes.get(dim := v.attrs.get("instance_dimension"), 0) > 1:
            stations = np.nan_to_num(cf.valid(v), nan=-1).astype(int)
            if stations.max(initial=0) >= sizes[dim]:
                raise ValueError(f"{v.name!r} points beyond {dim!r}; it must count from 0")
            return Owners(dim, sizes[dim], xarray.Variable(v.dims, stations))
    return None


def row_owners(time: xarray.DataArray, variables: Sequence[xarray.DataArray]) -> Owners:
    """Return the owners where a matrix of times has a dimension for the stations."""
    import xarray

    along = [v for v in variables if v.ndim == 1 and v.dims[0] in time.dims]
    placed = (v for v in along if spelled_axis(str(v.name)) or cf.is_text(v))
    dims = [v.dims[0] for v in (*filter(cf.is_station_id, along), *placed)]
    dim = next(iter(dims + sorted(time.dims, key=lambda dim: is_time_name(str(dim)))))
    return Owners(dim, time.sizes[dim], xarray.Variable([dim], np.arange(time.sizes[dim])))


def on_common_times(
    array: xarray.DataArray,
    time: xarray.DataArray | None,
    owners: Owners,
    variables: Sequence[xarray.DataArray],
) -> xarray.DataArray:
    """Return the array with a row for each time that any station has, and a column for each."""
    import pandas
    import xarray

    if time is None or time.size != array.size:
        raise ValueError(
            f"the stations have their own readings of {array.name!r}, but not one time for each; "
            "select one level, and give the times the standard_name 'time'"
        )
    sizes, values = dict(array.sizes), cf.valid(array).ravel()
    stations, when = (v.set_dims(sizes).values.ravel() for v in (owners.stations, time.variable))
    kept = ~pandas.isna(when) & (stations >= 0)
    if time.ndim > 1:  # whose padding may have any time
        kept &= ~np.isnan(values)
    rows, times = pandas.factorize(when[kept], sort=True)
    seen = ~np.isnan(values[kept])
    rows, stations, values = rows[seen], stations[kept][seen], values[kept][seen]
    ids = [v for v in variables if cf.is_station_id(v) and v.dims == (owners.dim,)]
    names = cf.labels(owners.dim, owners.size, ids or variables)
    wide = np.full((len(times), owners.size), np.nan)
    wide[rows, stations] = values
    if (differs := wide[rows, stations] != values).any():
        name = names[stations[differs.argmax()]]
        raise ValueError(
            f"{name!r} has two different values on {pandas.Index(times)[rows[differs.argmax()]]}. "
            "If a time is wrong, correct it"
        )
    coords = {"time": ("time", times, time.attrs), owners.dim: (owners.dim, names, {})}
    units = {"units": array.attrs.get("units", "")}
    return xarray.DataArray(wide, coords, ("time", owners.dim), array.name, units)
