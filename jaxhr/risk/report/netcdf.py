"""Maps and event sets as NetCDF that follows the CF conventions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._version import __version__
from ...storage.drafts import Draft
from ...storage.files import PathLike, atomic_draft, check_ending
from ...tables.extras import import_extra
from ...tables.sites import GRID_MAPPING, Sites

if TYPE_CHECKING:
    import xarray

EVENT = "event_id"  # CLIMADA keeps the name "event" for itself
_SPHERICAL = {
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
}
_PLANE = {axis: {"standard_name": f"projection_{axis}_coordinate"} for axis in "xy"}
_PURPOSE = "writing a NetCDF file"
NETCDF_ENDINGS = (".nc", ".nc4")
_CRS = "crs"  # the variable that holds the grid mapping
# Fixed, by Python's dates.
_LAST_YEAR, _DAYS = 9999, 365
# Fixed, for speed.
_CHUNK = 2**18  # values, of whole events
_BUFFER = 2**21  # values that are written at a time


class Subject(NamedTuple):
    """What a file is about."""

    names: tuple[str, ...]
    sites: Sites | None
    units: str | None
    facts: Mapping[str, str | float]

    @property
    def size(self) -> int:
        """The values in one map, masked cells included."""
        grid = self.sites and self.sites.grid
        return grid.mesh[..., 0].size if grid else len(self.names)

    def laid_out(self, values: np.ndarray) -> np.ndarray:
        grid = self.sites and self.sites.grid
        return grid.spread(values) if grid else values

    @property
    def mapping(self) -> dict[str, object]:
        """The attributes of the projection in which x and y lie, if it is known."""
        return {} if self.sites is None else self.sites.declares(GRID_MAPPING)

    @property
    def length_units(self) -> str | None:
        """The units of a distance between places."""
        if self.sites is None:
            return None
        return "km" if self.sites.spherical else str(self.sites.declares("x").get("units", ""))

    def described(self, text: str, units: str | None) -> dict[str, str]:
        """Return the attributes of a map."""
        attrs = {"long_name": text, "units": units, "grid_mapping": _CRS * bool(self.mapping)}
        return {name: value for name, value in attrs.items() if value}


def _frame(subject: Subject, title: str) -> tuple[xarray.Dataset, tuple[str, ...]]:
    """Return a dataset that holds only the coordinates, and the dimensions of a map."""
    xarray, sites = import_extra("xarray", "a map or an event file"), subject.sites
    facts = {"Conventions": "CF-1.10", "title": title, "source": f"jaxhr {__version__}"}
    facts["history"] = "written by jaxhr from a fitted risk model"
    data, dims = xarray.Dataset(attrs=facts | dict(subject.facts)), tuple[str, ...](["place"])
    if sites is None or sites.grid is None:
        data.coords["name"] = dims, np.array(subject.names, object), {"long_name": "place"}
    if sites is None:
        return data, dims
    if subject.mapping:
        data[_CRS] = (), np.int32(0), subject.mapping
    x, y = axes = _SPHERICAL if sites.spherical else _PLANE
    attrs = [own | sites.declares(axis) for axis, own in axes.items()]
    if sites.grid is None:
        parts = [(dims, values) for values in sites.coordinates.T]
    elif (straight := sites.grid.axes) is None:
        dims = "row", "column"
        parts = [(dims, values) for values in np.moveaxis(sites.grid.mesh, -1, 0)]
    else:
        dims, parts = (y, x), [((x,), straight[0]), ((y,), straight[1])]
    for name, part, own in zip((x, y), parts, attrs, strict=True):
        data.coords[name] = xarray.Variable(part[0], part[1].copy(), own, {"_FillValue": None})
    return data, dims


def level_maps(
    subject: Subject, periods: np.ndarray, levels: np.ndarray, errors: np.ndarray, gaps: np.ndarray
) -> xarray.Dataset:
    data, dims = _frame(subject, "Return levels")
    data.coords["period"] = "period", periods, {"long_name": "return period", "units": "year"}
    data["period"].encoding["_FillValue"] = None
    level = subject.described("level that is passed once in the period on average", subject.units)
    level["ancillary_variables"] = "kriging_stderr"
    error = subject.described("standard error of the level from kriging", subject.units)
    data["return_level"] = ("period", *dims), subject.laid_out(levels), level
    data["kriging_stderr"] = ("period", *dims), subject.laid_out(errors), error
    distance = subject.described("to the nearest gauge", subject.length_units)
    data["distance"] = dims, subject.laid_out(gaps.copy()), distance
    return data


def check_name(path: PathLike) -> None:
    check_ending(path, "NetCDF", *NETCDF_ENDINGS, ".h5", ".hdf5")


def _store(data: xarray.Dataset, draft: Draft, unlimited: tuple[str, ...] = ()) -> None:
    for package in ("h5netcdf", "h5py"):
        import_extra(package, _PURPOSE)
    data.to_netcdf(draft, engine="h5netcdf", unlimited_dims=unlimited)


def write_maps(path: PathLike, data: xarray.Dataset) -> None:
    with atomic_draft(path) as draft:
        _store(data, draft)


def _no_events(subject: Subject) -> xarray.Dataset:
    data, dims = _frame(subject, "Simulated events")
    whole = np.zeros(0, np.int64)
    data.coords[EVENT] = EVENT, whole, {"long_name": "number among all events, kept or not"}
    data.coords["year"] = EVENT, whole, {"long_name": "simulated year, from 1"}
    day = "a date for that year, counted from 1 January of the year 1 as day 1"
    data.coords["time"] = EVENT, whole, {"long_name": day}
    data["frequency"] = EVENT, np.zeros(0), {"long_name": "rate of the event", "units": "year-1"}
    empty = subject.laid_out(np.zeros((0, len(subject.names)), np.float32))
    data["intensity"] = (
        (EVENT, *dims),
        empty,
        subject.described("extreme of the event", subject.units),
    )
    data["intensity"].encoding["chunksizes"] = (max(_CHUNK // subject.size, 1), *empty.shape[1:])
    return data


def _merged(
    batches: Iterable[tuple[np.ndarray, np.ndarray]], size: int, check: Callable[[], None]
) -> Iterable[tuple[np.ndarray, np.ndarray]]:
    """Merge batches into runs of at least `size` events, since each write has a cost of its own."""
    rows, values = list[np.ndarray](), list[np.ndarray]()
    for numbers, events in batches:
        check()
        rows.append(numbers)
        values.append(events.astype(np.float32))
        if sum(map(len, rows)) >= size:
            yield np.concatenate(rows), np.concatenate(values)
            rows, values = [], []
    if rows:
        yield np.concatenate(rows), np.concatenate(values)


def _ordinals(years: np.ndarray) -> np.ndarray:
    """Return each year's 1 January. Dates end in 9999, so later years start again a day later."""
    rounds, within = np.divmod(years - 1, _LAST_YEAR)
    firsts = (within - 1969).astype("datetime64[Y]") - np.datetime64("0000-12-31")
    return firsts.astype(int) + rounds % _DAYS


def write_events(
    path: PathLike,
    subject: Subject,
    batches: Iterable[tuple[np.ndarray, np.ndarray]],
    years_of: Callable[[np.ndarray], np.ndarray],
    years: int,
) -> None:
    """Write an event set as NetCDF, from batches that hold some events' rows and their values."""
    with atomic_draft(path) as draft:
        _store(_no_events(subject), draft, (EVENT,))
        draft.check()
        with import_extra("h5netcdf", _PURPOSE).File(draft, "r+") as file:
            # CLIMADA refuses events that share a date and a name. xarray fails on empty text.
            text = import_extra("h5py", _PURPOSE).string_dtype()
            file.create_variable("event_name", (EVENT,), text).attrs["long_name"] = "its number"
            end = 0
            for rows, values in _merged(batches, max(_BUFFER // subject.size, 1), draft.check):
                when = years_of(rows)
                columns = {EVENT: rows + 1, "year": when, "time": _ordinals(when)}
                columns["frequency"] = np.full(len(rows), 1 / years)
                columns["event_name"] = (rows + 1).astype(str).astype(object)
                columns["intensity"] = subject.laid_out(values)
                start, end = end, end + len(rows)
                file.resize_dimension(EVENT, end)
                for name, column in columns.items():
                    file.variables[name][start:end] = column
