"""Maps and event sets as NetCDF that follows the CF conventions."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._version import __version__
from ...storage.files import PathLike, atomic_path
from ...tables.extras import import_extra
from ...tables.sites import Sites

if TYPE_CHECKING:
    import xarray

EVENT = "event_id"  # CLIMADA keeps the name "event" for itself
_SPHERICAL = {
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
}
_PLANE = {axis: {"standard_name": f"projection_{axis}_coordinate"} for axis in "xy"}
_PURPOSE = "writing a NetCDF file"
_OTHER_FORMATS = (".csv", ".txt", ".json", ".xlsx", ".parquet", ".tif", ".tiff", ".png", ".html")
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

    def described(self, text: str) -> dict[str, str]:
        return {"long_name": text} | ({"units": self.units} if self.units else {})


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
    (x, y), attrs = (axes := _SPHERICAL if sites.spherical else _PLANE), list(axes.values())
    if sites.grid is None:
        parts = [(dims, values) for values in sites.coordinates.T]
    elif (straight := sites.grid.axes) is None:
        dims = "row", "column"
        parts = [(dims, values) for values in np.moveaxis(sites.grid.mesh, -1, 0)]
    else:
        dims, parts = (y, x), [((x,), straight[0]), ((y,), straight[1])]
    for name, part, own in zip((x, y), parts, attrs, strict=True):
        data.coords[name] = xarray.Variable(*part, own, {"_FillValue": None})
    return data, dims


def level_maps(
    subject: Subject, periods: np.ndarray, levels: np.ndarray, errors: np.ndarray, gaps: np.ndarray
) -> xarray.Dataset:
    data, dims = _frame(subject, "Return levels")
    data.coords["period"] = "period", periods, {"long_name": "return period", "units": "year"}
    data["period"].encoding["_FillValue"] = None
    level = subject.described("level that is passed once in the period on average")
    level["ancillary_variables"] = "kriging_stderr"
    error = subject.described("standard error of the level from kriging")
    data["return_level"] = ("period", *dims), subject.laid_out(levels), level
    data["kriging_stderr"] = ("period", *dims), subject.laid_out(errors), error
    unit = {"units": "km"} if subject.sites and subject.sites.spherical else {}
    data["distance"] = dims, subject.laid_out(gaps), {"long_name": "to the nearest gauge"} | unit
    return data


def check_name(path: PathLike) -> None:
    if (ending := os.path.splitext(path)[1].lower()) in _OTHER_FORMATS:
        raise ValueError(f"{path} would hold NetCDF, and not {ending}; name it .nc")


def _store(data: xarray.Dataset, draft: PathLike, unlimited: tuple[str, ...] = ()) -> None:
    for package in ("h5netcdf", "h5py"):
        import_extra(package, _PURPOSE)
    data.to_netcdf(draft, engine="h5netcdf", unlimited_dims=unlimited)


def write_maps(path: PathLike, data: xarray.Dataset) -> None:
    with atomic_path(path) as draft:
        _store(data, draft)


def _no_events(subject: Subject) -> xarray.Dataset:
    data, dims = _frame(subject, "Simulated events")
    whole = np.zeros(0, np.int64)
    data.coords[EVENT] = EVENT, whole, {"long_name": "number among all events, kept or not"}
    data.coords["year"] = EVENT, whole, {"long_name": "simulated year, from 1"}
    day = "first day of that year, counted from 1 January of the year 1 as day 1"
    data.coords["time"] = EVENT, whole, {"long_name": day}
    data["frequency"] = EVENT, np.zeros(0), {"long_name": "rate of the event", "units": "year-1"}
    empty = subject.laid_out(np.zeros((0, len(subject.names)), np.float32))
    data["intensity"] = (EVENT, *dims), empty, subject.described("extreme of the event")
    data["intensity"].encoding["chunksizes"] = (max(_CHUNK // subject.size, 1), *empty.shape[1:])
    return data


def _merged(
    batches: Iterable[tuple[np.ndarray, np.ndarray]], size: int
) -> Iterable[tuple[np.ndarray, np.ndarray]]:
    """Merge batches into runs of at least `size` events, since each write has a cost of its own."""
    rows, values = list[np.ndarray](), list[np.ndarray]()
    for numbers, events in batches:
        rows.append(numbers)
        values.append(events.astype(np.float32))
        if sum(map(len, rows)) >= size:
            yield np.concatenate(rows), np.concatenate(values)
            rows, values = [], []
    if rows:
        yield np.concatenate(rows), np.concatenate(values)


def write_events(
    path: PathLike,
    subject: Subject,
    batches: Iterable[tuple[np.ndarray, np.ndarray]],
    years_of: Callable[[np.ndarray], np.ndarray],
    years: int,
) -> None:
    """Write an event set as NetCDF, from batches that hold some events' rows and their values."""
    with atomic_path(path) as draft:
        _store(_no_events(subject), draft, (EVENT,))
        with import_extra("h5netcdf", _PURPOSE).File(draft, "a") as file:
            # CLIMADA refuses events that share a date and a name. xarray fails on empty text.
            text = import_extra("h5py", _PURPOSE).string_dtype()
            file.create_variable("event_name", (EVENT,), text).attrs["long_name"] = "its number"
            end = 0
            for rows, values in _merged(batches, max(_BUFFER // subject.size, 1)):
                when = years_of(rows)
                firsts = (when - 1970).astype("datetime64[Y]") - np.datetime64("0000-12-31")
                columns = {EVENT: rows + 1, "year": when, "time": firsts.astype(int)}
                columns["frequency"] = np.full(len(rows), 1 / years)
                columns["event_name"] = (rows + 1).astype(str).astype(object)
                columns["intensity"] = subject.laid_out(values)
                start, end = end, end + len(rows)
                file.resize_dimension(EVENT, end)
                for name, column in columns.items():
                    file.variables[name][start:end] = column
