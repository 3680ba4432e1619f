"""Read the sites of some gauges, or other places, from a table or a grid."""

from __future__ import annotations

import collections
import io
import json
import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..backend import checks
from ..storage.files import located
from .fields import Field, Reading, count
from .formats import netcdf
from .formats.frames import as_pandas, frame_fields, series_field
from .formats.sources import Source, content_of, open_fields
from .names import covariate_key, find_axes, is_covariate_name, is_station_name
from .numbers import to_number
from .sites import Grid, Sites

if TYPE_CHECKING:
    import pandas
    import xarray

Places: TypeAlias = Source

_FILL = re.compile(r"-999+(\.9+)?|-3276[78]")  # as in lists of stations without an elevation


def file_of(source: Places | None) -> str | None:
    """So that no output is written over it."""
    if netcdf.is_xarray(source):
        return source.encoding.get("source")
    return str(located(source).absolute()) if isinstance(source, str | os.PathLike) else None


def carried_frame(text: str) -> pandas.DataFrame:
    import pandas

    return pandas.DataFrame(json.loads(text), dtype=float)


def _axes(names: Sequence[str], spherical: bool | None) -> tuple[int, int, bool]:
    if (axes := find_axes(names, spherical)) is None:
        found = checks.listing([repr(name) for name in names if name], 12) or "no names"
        raise ValueError(f"the sites need columns lon and lat, or x and y; found {found}")
    if spherical not in (None, axes[2]):
        wanted, given = ("lon and lat", "x and y")[:: 1 if spherical else -1]
        raise ValueError(f"the gauges have {wanted}, and the places {given}; give both the same")
    return axes


def _variables(data: xarray.DataArray | xarray.Dataset) -> dict[str, xarray.DataArray]:
    own = data.data_vars.values() if hasattr(data, "data_vars") else [data] * bool(data.name)
    return {netcdf.axis_name(variable): variable for variable in (*data.coords.values(), *own)}


def _opened(source: Places) -> Places:
    """A NetCDF file as a dataset. Any other is left to the reader of tables."""
    if netcdf.is_xarray(source) or as_pandas(source) is not None:
        return source
    content = content_of(source)
    if content.startswith(netcdf.SIGNATURES):
        return netcdf.netcdf_dataset(content)
    return io.BytesIO(content)


def _cells(
    data: xarray.DataArray | xarray.Dataset, spherical: bool | None
) -> tuple[pandas.DataFrame, tuple[int, ...]]:
    """A row for each cell or station, and their shape."""
    import pandas
    import xarray

    variables = {name: v for name, v in _variables(data).items() if v.dtype.kind in "iuf"}
    names = sorted(variables, key=lambda name: variables[name].ndim)  # bounds have one more
    x, y = (variables[names[j]] for j in _axes(names, spherical)[:2])
    like = xarray.broadcast(y, x)[0].squeeze()
    if not 0 < like.ndim <= 2:
        raise ValueError(f"the coordinates must span one or two dimensions, got {like.dims}")
    axes = {netcdf.axis_name(v): v.broadcast_like(like).transpose(*like.dims, ...) for v in (x, y)}
    facts = netcdf.along(like, variables.values())
    facts |= {name: axis.to_numpy().astype(float).ravel() for name, axis in axes.items()}
    index = None
    if like.ndim == 1:
        others = [v for v in _variables(data).values() if v is not x and v is not y]
        index = netcdf.labels(like.dims[0], like.reset_coords(drop=True), others)
    return pandas.DataFrame(facts, index), like.shape


def _fields(source: Places, spherical: bool | None) -> tuple[list[Field], tuple[int, ...]]:
    """An index comes first, even one that only counts. Also the shape of a grid."""
    source, shape, reading = _opened(source), tuple[int, ...](), Reading()
    if netcdf.is_xarray(source):
        source, shape = _cells(source, spherical)
    if (frame := as_pandas(source)) is None:
        return open_fields(source, reading), shape
    if frame.empty:
        raise ValueError("the table of sites is empty")
    fields = frame_fields(frame, reading)
    if not fields[0].index:
        fields.append(series_field("", frame.index, reading))
    return fields, shape


def _words(field: Field) -> list[str]:
    return [" ".join(str(word).split()) for word in field.text()]


def _key(name: str) -> str | float:
    """A spreadsheet drops the zeros before a station's code."""
    return name.casefold() if (number := to_number(name, ".")) is None else number


def _numbers(field: Field) -> np.ndarray:
    values = field.values if field.strays else field.numbers()
    codes = [v for v in np.unique(values[values <= -999]) if _FILL.fullmatch(f"{v:.6g}")]
    return np.where(np.isin(values, codes) | np.isinf(values), np.nan, values)


def _sites(fields: list[Field], label: Field | None, spherical: bool | None) -> Sites:
    x, y, spherical = _axes([field.name for field in fields], spherical)
    others = [f for f in fields if f not in (fields[x], fields[y], label) and not f.index]
    covariates = {
        field.name.strip(): _numbers(field)
        for field in others
        if is_covariate_name(field.name) and not (field.is_text or np.isnan(field.values).all())
    }
    numbers = map(str, range(1, len(fields[x].cells) + 1))
    return Sites(
        names=tuple(numbers if label is None else _words(label)),
        coordinates=np.column_stack([_numbers(fields[x]), _numbers(fields[y])]),
        spherical=spherical,
        covariates=covariates,
    )


def _rows_by_name(sites: Sites, names: Sequence[str]) -> np.ndarray:
    exact, alike = collections.defaultdict(list), collections.defaultdict(list)
    for row, name in enumerate(sites.names):
        exact[name].append(row)
        alike[_key(name)].append(row)
    found = [exact.get(name) or alike.get(_key(name), []) for name in names]
    if lacking := [repr(name) for name, rows in zip(names, found, strict=True) if not rows]:
        raise ValueError(
            f"the sites have no row for {checks.listing(lacking)}; they are matched to the columns "
            f"by name, and have {checks.listing(map(repr, sites.names), 3)}. Add the rows, or "
            "choose the others with columns="
        )
    table = np.nan_to_num(np.column_stack(list(sites.columns.values())))
    for name, rows in zip(names, found, strict=True):
        if (table[rows] != table[rows[0]]).any():
            raise ValueError(f"the sites have different rows for {name!r}; keep one")
    return np.array([rows[0] for rows in found])


def read_sites(source: Places, names: Sequence[str]) -> Sites:
    """Those of these columns. An array's, which have no names, take the rows in their order."""
    fields, keys = _fields(source, None)[0], set(map(_key, names))
    axes = _axes([field.name for field in fields], None)[:2]
    labels = [field for j, field in enumerate(fields) if j not in axes]
    matches = {field: len(keys.intersection(map(_key, _words(field)))) for field in labels}
    label = max(labels, key=lambda f: (matches[f], f.index or f.is_text), default=None)
    sites, numbered = _sites(fields, label, None), [f"X{j + 1}" for j in range(len(names))]
    if list(names) == numbered and len(sites.names) == len(names) and not any(matches.values()):
        return sites._replace(names=tuple(names))
    return sites.take(_rows_by_name(sites, names))._replace(names=tuple(names))


def _label(fields: list[Field]) -> Field | None:
    """The column that names the places, if any does."""
    named = [f for f in fields if f.index or is_station_name(f.name, strictly=True) or f.is_text]
    named += [field for field in fields if not (field.name or field.index) and field.is_whole]
    distinct = [f for f in named if count(f.codes) == len(f.codes) and f.codes.min() >= 0]
    if named and named[0].index and named[0] not in distinct and not named[1:2]:
        twice = collections.Counter(_words(named[0])).most_common(1)[0][0]
        raise ValueError(f"the names of the places must differ; {twice!r} is repeated or empty")
    return next(iter(distinct), None)


def _chosen(sites: Sites, wanted: Sequence[str]) -> Mapping[str, np.ndarray]:
    alike = {covariate_key(name): values for name, values in sites.covariates.items()}
    found = {name: sites.covariates.get(name, alike.get(covariate_key(name))) for name in wanted}
    if lacking := [repr(name) for name, values in found.items() if values is None]:
        raise ValueError(
            f"the gauges have the covariate {checks.listing(lacking)}, and the places do not; add "
            "it, or name those to use with site_covariates="
        )
    return {name: values for name, values in found.items() if values is not None}


def read_places(source: Places, spherical: bool, covariates: Sequence[str]) -> Sites:
    """With these covariates. A grid's cells that lack one, as the sea may, are left out."""
    fields, shape = _fields(source, spherical)
    sites = _sites(fields, None if len(shape) == 2 else _label(fields), spherical)
    whole = sites._replace(covariates=_chosen(sites, covariates))
    if len(shape) < 2:
        return whole
    cells = np.flatnonzero(~np.isnan(np.array(list(whole.columns.values()))).any(axis=0))
    if not cells.size:
        raise ValueError("every cell of the grid lacks a coordinate or a covariate")
    names = tuple(f"{x:.7g} {y:.7g}" for x, y in whole.coordinates.tolist())
    grid = Grid(whole.coordinates.reshape(*shape, 2), np.arange(len(names)))
    return whole._replace(names=names, grid=grid).take(cells)
