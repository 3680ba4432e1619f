"""Read the sites of some gauges, or other places, from a table or a grid."""

from __future__ import annotations

import collections
import io
import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ..backend import checks
from ..backend.memory import check_fits
from ..backend.messages import Message
from ..storage.files import located
from .columns import cell_coordinates, cell_name, tidy
from .fields import Field, Reading, count, unique_names
from .formats import cf, netcdf
from .formats.frames import as_pandas, frame_fields, series_field
from .formats.sources import Source, content_of, open_fields
from .matching import is_elevation, like_gauges, sources_of
from .names import IDENTIFIERS, find_axes, is_covariate_name, is_station_name, subject_of
from .numbers import to_number
from .sites import GRID_MAPPING, Declared, Grid, Sites
from .units import split_unit
from .values import without_codes

if TYPE_CHECKING:
    import pandas
    import xarray

Places: TypeAlias = Source

_CELL = 1000  # bytes, while a grid is read
_DISTINCT = 0.5  # of its rows: a column with no more names than this holds groups of places


class SiteColumns(NamedTuple):
    fields: list[Field]
    """An index comes first, unless it only counts the rows."""
    shape: tuple[int, ...]
    """The shape of the cells or the stations, if they come from a labelled array."""
    declared: Declared


def file_of(source: Places | None) -> str | None:
    """Return the file that some places came from, so that no output is written over it."""
    if netcdf.is_xarray(source):
        return source.encoding.get("source")
    return str(located(source).absolute()) if isinstance(source, str | os.PathLike) else None


def _axes(names: Sequence[str], spherical: bool | None) -> tuple[int, int, bool]:
    if (axes := find_axes(names, spherical)) is None:
        found = checks.listing([repr(name) for name in names if name], 12) or "no names"
        raise ValueError(f"the sites need columns lon and lat, or x and y; found {found}")
    if spherical not in (None, axes[2]):
        wanted, given = ("lon and lat", "x and y")[:: 1 if spherical else -1]
        raise ValueError(
            f"the gauges have {wanted}, and the places {given}; give both the same"
            + ". The longitudes of a rotated grid count as x" * bool(spherical)
        )
    return axes


def _opened(source: Places) -> Places:
    """A NetCDF file as a dataset. Any other is left to the reader of tables."""
    if netcdf.is_xarray(source) or as_pandas(source) is not None:
        return source
    content = content_of(source)
    if content.startswith(netcdf.SIGNATURES):
        return netcdf.netcdf_dataset(content)
    return io.BytesIO(content)


def _axis_variables(
    variables: Sequence[xarray.DataArray], gauges: Sites | None
) -> dict[str, xarray.DataArray]:
    """Return the two axes by their names. Of several grids, that of a covariate is taken."""
    numbers, rotated = [v for v in variables if v.dtype.kind in "iuf"], cf.is_rotated(variables)
    spherical, wanted = (gauges.spherical, gauges.covariates) if gauges else (None, {})
    carriers = (v for v in numbers if v.name in wanted or (wanted and is_elevation(str(v.name))))
    grids = ([v for v in numbers if {*v.dims} <= {*carrier.dims}] for carrier in carriers)
    for own in (*grids, numbers):
        names = list(roles := cf.by_role(own, rotated))
        if (found := find_axes(names, spherical)) and found[2] == spherical:
            break
    return {names[j]: roles[names[j]] for j in _axes(names, spherical)[:2]}


def _cells(
    data: xarray.DataArray | xarray.Dataset, gauges: Sites | None
) -> tuple[pandas.DataFrame, tuple[int, ...]]:
    """A row for each cell or station, and their shape."""
    import pandas
    import xarray

    variables = netcdf.variables_of(data)
    x, y = (axes := _axis_variables(variables, gauges)).values()
    size = math.prod({**x.sizes, **y.sizes}.values())
    check_fits(_CELL * size, f"a grid of {size:,} cells", "take a part of it, or a coarser one")
    listed = x.ndim == 1 and x.dims == y.dims
    y, x = (v if v.ndim else v.expand_dims(f"one {j}") for j, v in enumerate((y, x)))
    y, x = xarray.broadcast(y, x)
    y, x = (y.squeeze(), x.squeeze()) if y.ndim > 2 else (y, x)
    if y.ndim > 2:
        raise ValueError(f"the coordinates must span one or two dimensions, got {y.dims}")
    facts, declared = cf.facts_along(y, variables)
    facts |= dict(zip(axes, (v.to_numpy().astype(float).ravel() for v in (x, y)), strict=True))
    used = [axis.name for axis in axes.values()]
    others = [v for v in variables if listed and v.dims == y.dims and v.name not in used]
    frame = pandas.DataFrame(facts, cf.labels(y.dims[0], y.size, others) if listed else None)
    for text in filter(cf.is_text, others):  # The gauges may go by any of these.
        frame[str(text.name)] = cf.as_words(text.to_numpy())
    frame.attrs["declared"] = declared | cf.declared_by(axes)
    return frame, y.shape


def _columns(source: Places, gauges: Sites | None) -> SiteColumns:
    source, shape, reading = _opened(source), tuple[int, ...](), Reading()
    if netcdf.is_xarray(source):
        source, shape = _cells(source, gauges)
    if (frame := as_pandas(source)) is None:
        return SiteColumns(open_fields(source, reading), shape, {})
    if frame.empty:
        raise ValueError("the table of sites is empty")
    fields = frame_fields(frame, reading)
    if not fields[0].index:
        fields.append(series_field("", frame.index, reading))
    return SiteColumns(fields, shape, frame.attrs.get("declared", {}))


def _words(field: Field) -> list[str]:
    return [tidy(str(word)) for word in field.text()]


def _key(name: str) -> str | float:
    """Return a key for a station's name, whatever its case, its spaces and its leading zeros."""
    return tidy(name).casefold() if (number := to_number(name, ".")) is None else number


def _numbers(field: Field, covariate: bool) -> np.ndarray:
    return without_codes(field.values if field.word_share else field.numbers(), covariate)


def _sites(table: SiteColumns, label: Field | None, spherical: bool | None) -> Sites:
    """Return the sites, named by their rows unless there is a label. A name may declare a unit."""
    fields = table.fields
    x, y, spherical = _axes([field.name for field in fields], spherical)
    others = [f for f in fields if f not in (fields[x], fields[y], label) and not f.index]
    covariates = {
        field.name.strip(): field
        for field in others
        if is_covariate_name(field.name) and not (field.is_text or np.isnan(field.values).all())
    }
    declared = {} if spherical else {GRID_MAPPING: table.declared.get(GRID_MAPPING, {})}
    for name, field in (covariates | ({} if spherical else dict(x=fields[x], y=fields[y]))).items():
        unit = field.units or split_unit(field.name)[1]
        declared[name] = ({"units": unit} if unit else {}) | table.declared.get(field.name, {})
    numbers = (f"row {row + 1}" for row in range(len(fields[x].cells)))
    return Sites(
        names=tuple(numbers if label is None else _words(label)),
        coordinates=np.column_stack([_numbers(fields[j], False) for j in (x, y)]),
        spherical=spherical,
        covariates={name: _numbers(field, True) for name, field in covariates.items()},
        declared={name: attrs for name, attrs in declared.items() if attrs},
    )


def _rows_by_name(sites: Sites, names: Sequence[str]) -> np.ndarray:
    exact, alike = collections.defaultdict(list), collections.defaultdict(list)
    for row, name in enumerate(sites.names):
        exact[name].append(row)
        alike[_key(name)].append(row)
    found = [exact.get(tidy(name)) or alike.get(_key(name), []) for name in names]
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
    fields = (table := _columns(source, None)).fields
    if any_axes:
        _name_axes(fields)
    axes = _axes([field.name for field in fields], None)[:2]
    label = _matching([field for j, field in enumerate(fields) if j not in axes], names)
    sites = _sites(table, label, None)
    if any_axes:  # On a drawing, -999 is a position like any other.
        sites = sites._replace(coordinates=np.column_stack([fields[j].values for j in axes]))
    numbered = [f"X{j + 1}" for j in range(len(sites.names))]
    if list(names) == numbered and set(sites.names).isdisjoint(names):
        return sites._replace(names=tuple(names))
    return sites.take(_rows_by_name(sites, names))._replace(names=tuple(names))


def _is_distinct(field: Field) -> bool:
    return count(field.codes) == len(field.codes) and field.codes.min() >= 0


def _label(fields: list[Field], used: Sequence[str]) -> Field | None:
    """Return the column that names the places: an index, codes, words, or leading whole numbers.

    One with a few repeats or blanks still goes before numbers that may only count the rows.
    """
    if fields[0].index and count(fields[0].codes) < len(fields[0].codes) and not fields[1].index:
        twice = collections.Counter(_words(fields[0])).most_common(1)[0][0]
        raise ValueError(f"the names of the places must differ; {twice!r} is repeated or empty")
    axes = [fields[j] for j in (find_axes([field.name for field in fields]) or ())[:2]]
    others = [f for f in fields if f not in axes and f.name.strip() not in used and f.is_whole]
    named = [f for f in others if f.index] + [f for f in others if _is_code(f)]
    named.sort(key=lambda field: not (field.index or subject_of(field.name) in IDENTIFIERS))
    named += [f for f in others if f.is_text]
    leading = [f for f in others if f is fields[0] and f.name and not is_elevation(f.name)]
    ranked = (
        *filter(_is_distinct, named),
        *(f for f in named + leading if count(f.codes) > _DISTINCT * len(f.codes)),
        *(f for f in named if subject_of(f.name) == "id" and count(f.codes) > 1),
        *(f for f in others if not f.name and _is_distinct(f)),
    )
    return ranked[0] if ranked else None


def _kept_apart(label: Field, warnings: list[Message]) -> tuple[str, ...]:
    """Return a label's names. A blank one goes by its row, and a repeat gets a number."""
    words = _words(label)
    if _is_distinct(label):
        return tuple(words)
    filled = [f"row {row + 1}" if label.codes[row] < 0 else word for row, word in enumerate(words)]
    names = unique_names(filled, [])
    if odd := [row for row, word in enumerate(words) if names[row] != word]:
        renamed = checks.listing((f"row {row + 1} is {names[row]!r}" for row in odd), 3)
        text = (
            f"{label.name!r} repeats or lacks the names of some places, which were kept apart: "
            f"{renamed}. To choose, give each its own"
        )
        warnings.append(Message("repeated names", text, [names[row] for row in odd]))
    return tuple(names)


def _cell_names(cells: np.ndarray, gauges: Sites, notes: list[Message]) -> tuple[str, ...]:
    """Name cells by x and y, unless one would get the name of a gauge that is another cell."""
    names, spelled = tuple(map(cell_name, *cells.T.tolist())), cell_coordinates(gauges.names)
    if spelled is None or not np.allclose(spelled, gauges.coordinates[:, ::-1], 1e-6, 0):
        return names
    if set(names).isdisjoint(cell_name(y, x) for y, x in spelled if y != x):
        return names
    text = f"named the cells by {' and '.join(gauges.axes[::-1])}, as the data does"
    notes.append(Message("cell names", text))
    known = dict(zip(map(cell_name, *spelled.T), gauges.names, strict=True))
    return tuple(known.get(name, name) for name in map(cell_name, *cells.T[::-1]))


def read_places(
    source: Places, gauges: Sites, notes: list[Message], warnings: list[Message]
) -> Sites:
    """Read places with the gauges' covariates. Cells that lack one, as the sea may, are dropped."""
    table = _columns(source, gauges)
    sites = _sites(table, None, gauges.spherical)
    sources = sources_of(gauges, sites, notes, warnings)
    places = like_gauges(gauges, sites, sources, notes, warnings)
    if len(table.shape) < 2:
        label = _label(table.fields, list(sources.values()))
        return places if label is None else places._replace(names=_kept_apart(label, warnings))
    cells = np.flatnonzero(~np.isnan(np.array(list(places.columns.values()))).any(axis=0))
    if not cells.size:
        raise ValueError("every cell of the grid lacks a coordinate or a covariate")
    grid = Grid(places.coordinates.reshape(*table.shape, 2), np.arange(len(places.names)))
    names = _cell_names(places.coordinates, gauges, notes)
    return places._replace(names=names, grid=grid).take(cells)
