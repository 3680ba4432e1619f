"""Read the sites of some gauges, or other places, from a table or a grid."""

from __future__ import annotations

import collections
import io
import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..backend import checks
from ..backend.memory import check_fits
from ..storage.files import located
from .fields import Field, Reading, count
from .formats import netcdf
from .formats.frames import as_pandas, frame_fields, series_field
from .formats.sources import Source, content_of, open_fields
from .names import (
    IDENTIFIERS,
    covariate_key,
    find_axes,
    is_covariate_name,
    is_station_name,
    subject_of,
)
from .numbers import to_number
from .sites import Grid, Sites

if TYPE_CHECKING:
    import pandas
    import xarray

Places: TypeAlias = Source

_CELL = 1000  # bytes, while a grid is read
_FILL = re.compile(r"-999+(\.9+)?|-3276[78]")  # as in lists of stations without an elevation


def file_of(source: Places | None) -> str | None:
    """Return the file that some places came from, so that no output is written over it."""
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
    size = math.prod({**x.sizes, **y.sizes}.values())
    check_fits(_CELL * size, f"a grid of {size:,} cells", "take a part of it, or a coarser one")
    listed = x.ndim == 1 and x.dims == y.dims
    y, x = (v if v.ndim else v.expand_dims(f"one {j}") for j, v in enumerate((y, x)))
    y, x = xarray.broadcast(y, x)
    y, x = (y.squeeze(), x.squeeze()) if y.ndim > 2 else (y, x)
    if y.ndim > 2:
        raise ValueError(f"the coordinates must span one or two dimensions, got {y.dims}")
    facts = netcdf.along(y, variables.values())
    facts |= {netcdf.axis_name(axis): axis.to_numpy().astype(float).ravel() for axis in (x, y)}
    others = [
        v for name, v in _variables(data).items() if name not in map(netcdf.axis_name, (x, y))
    ]
    index = netcdf.labels(y.dims[0], y.reset_coords(drop=True), others) if listed else None
    return pandas.DataFrame(facts, index), y.shape


def _fields(source: Places, spherical: bool | None) -> tuple[list[Field], tuple[int, ...]]:
    """Return the fields, any index first even if it only counts, and the shape of a grid."""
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
    """Return a key for a station's name, without the leading zeros that a spreadsheet drops."""
    return name.casefold() if (number := to_number(name, ".")) is None else number


def _numbers(field: Field) -> np.ndarray:
    values = field.values if field.word_share else field.numbers()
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
    numbers = (f"row {row + 1}" for row in range(len(fields[x].cells)))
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


def _is_code(field: Field) -> bool:
    return is_station_name(field.name, strictly=True) or subject_of(field.name) in IDENTIFIERS


def _matching(fields: list[Field], names: Sequence[str]) -> Field | None:
    """The column that holds most of the names. One that only counts the rows may hold them too."""
    keys = {field: list(map(_key, _words(field))) for field in fields}
    merits = {
        field: (len({*own} & {*map(_key, names)}), is_station_name(field.name, True), field.index)
        for field, own in keys.items()
    }
    best = max(fields, key=lambda field: (*merits[field], field.is_text), default=None)
    for other in fields:
        if best and merits[best][0] and merits[other] == merits[best] and keys[other] != keys[best]:
            raise ValueError(
                f"the columns {best.name!r} and {other.name!r} of the sites both hold the gauges' "
                "names, in different rows; drop one"
            )
    return best


def _name_axes(fields: list[Field]) -> None:
    """Call two columns of numbers after the names x and y, or y and x if the first says so."""
    numbers = [f for f in fields[1:] if not (f.is_text or np.isnan(f.values).all())]
    if len(numbers) == 2 and find_axes([field.name for field in fields]) is None:
        northing = numbers[0].name.strip().lower().startswith(("lat", "north", "y"))
        numbers[0].name, numbers[1].name = ("y", "x") if northing else ("x", "y")


def read_sites(source: Places, names: Sequence[str], any_axes: bool = False) -> Sites:
    """Read the sites of the named columns. An array's rows, having no names, are taken in order.

    For a drawing, `any_axes` also takes two columns of numbers whose names say nothing.
    """
    fields = _fields(source, None)[0]
    if any_axes:
        _name_axes(fields)
    axes = _axes([field.name for field in fields], None)[:2]
    sites = _sites(
        fields, _matching([f for j, f in enumerate(fields) if j not in axes], names), None
    )
    if any_axes:  # On a drawing, -999 is a position like any other.
        sites = sites._replace(coordinates=np.column_stack([fields[j].values for j in axes]))
    numbered = [f"X{j + 1}" for j in range(len(sites.names))]
    if list(names) == numbered and set(sites.names).isdisjoint(names):
        return sites._replace(names=tuple(names))
    return sites.take(_rows_by_name(sites, names))._replace(names=tuple(names))


def _label(fields: list[Field], covariates: Sequence[str]) -> Field | None:
    """The column that names the places: an index, codes, words, or else leading whole numbers."""
    if fields[0].index and count(fields[0].codes) < len(fields[0].codes) and not fields[1].index:
        twice = collections.Counter(_words(fields[0])).most_common(1)[0][0]
        raise ValueError(f"the names of the places must differ; {twice!r} is repeated or empty")
    axes = find_axes([field.name for field in fields]) or ()
    used = {*map(covariate_key, covariates), *(covariate_key(fields[j].name) for j in axes[:2])}
    others = [f for f in fields if covariate_key(f.name) not in used and f.is_whole]
    named = [f for f in others if f.index] + [f for f in others if _is_code(f)]
    named.sort(key=lambda field: not (field.index or subject_of(field.name) in IDENTIFIERS))
    named += [f for f in others if f.is_text] + [f for f in others if f is fields[0] or not f.name]
    return next((f for f in named if count(f.codes) == len(f.codes) and f.codes.min() >= 0), None)


def _chosen(sites: Sites, wanted: Sequence[str]) -> Mapping[str, np.ndarray]:
    alike = {covariate_key(name): values for name, values in sites.covariates.items()}
    found = {name: sites.covariates.get(name, alike.get(covariate_key(name))) for name in wanted}
    if lacking := [repr(name) for name, values in found.items() if values is None]:
        own = checks.listing(map(repr, sites.covariates)) or "none"
        raise ValueError(
            f"the gauges have the covariate {checks.listing(lacking)}, and the places do not: of "
            f"those with one number for each place, they have {own}. Add it under that name and in "
            "the same units, or name those to use with site_covariates="
        )
    return {name: values for name, values in found.items() if values is not None}


def read_places(source: Places, spherical: bool, covariates: Sequence[str]) -> Sites:
    """Read places with these covariates. Cells that lack one, as the sea may, are left out."""
    fields, shape = _fields(source, spherical)
    sites = _sites(fields, None if len(shape) == 2 else _label(fields, covariates), spherical)
    whole = sites._replace(covariates=_chosen(sites, covariates))
    if len(shape) < 2:
        return whole
    cells = np.flatnonzero(~np.isnan(np.array(list(whole.columns.values()))).any(axis=0))
    if not cells.size:
        raise ValueError("every cell of the grid lacks a coordinate or a covariate")
    names = tuple(f"{x:.7g} {y:.7g}" for x, y in whole.coordinates.tolist())
    grid = Grid(whole.coordinates.reshape(*shape, 2), np.arange(len(names)))
    return whole._replace(names=names, grid=grid).take(cells)
