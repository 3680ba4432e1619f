"""Labelled arrays as tables: xarray's objects, and NetCDF files."""

from __future__ import annotations

import contextlib
import importlib.util
import io
import itertools
import re
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeGuard

from ..extras import import_extra
from ..names import is_time_name
from ..sites import as_text
from . import cf, stations

if TYPE_CHECKING:
    import pandas
    import xarray

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_CLASH = re.compile(r"dimension '(.+)' already exists as a scalar variable")  # xarray's words


def is_xarray(data: object) -> TypeGuard[xarray.DataArray | xarray.Dataset]:
    module = sys.modules.get("xarray")
    return module is not None and isinstance(data, module.DataArray | module.Dataset)


def one_of(options: Sequence[str], wanted: str | None) -> str:
    if wanted in options or (wanted is None and len(options) == 1):
        return wanted or options[0]
    problem = "there are several arrays" if wanted is None else f"there is no array {wanted!r}"
    raise ValueError(f"{problem}; choose {' or '.join(map(repr, options))} with sheet=")


def variables_of(data: xarray.DataArray | xarray.Dataset) -> list[xarray.DataArray]:
    """Return the coordinates, and then the named arrays."""
    own = data.data_vars.values() if hasattr(data, "data_vars") else [data] * bool(data.name)
    return [*data.coords.values(), *own]


def _by_time(array: xarray.DataArray, variables: Sequence[xarray.DataArray]) -> xarray.DataArray:
    """Return the array with its time first, and without other dimensions of one cell."""
    time, owners = stations.time_of(array, variables), stations.ragged_owners(variables)
    if owners and owners.stations.dims[0] in array.dims:
        return stations.on_common_times(array, time, owners, variables)
    if time is not None and time.ndim > 1:
        owners = stations.row_owners(time, variables)
        return stations.on_common_times(array, time, owners, variables)
    if time is not None:
        array = array.assign_coords({time.name: time.variable})
    first = time.dims if time is not None else [d for d in array.dims if is_time_name(str(d))]
    if not array.ndim or (not first and array.ndim > 2):
        raise ValueError(f"cannot tell which of the dimensions {array.dims} is time; name it so")
    array = array.transpose((first or array.dims)[0], ...)
    return array.squeeze([dim for dim in array.dims[1:] if array.sizes[dim] == 1], drop=True)


def _array_frame(array: xarray.DataArray, others: Sequence[xarray.DataArray]) -> pandas.DataFrame:
    import pandas

    array = _by_time(array, others)
    time, *dims = array.dims
    levels = [cf.labels(dim, array.sizes[dim], [*array.coords.values(), *others]) for dim in dims]
    # Times that could not be decoded are bare offsets, which must not pass for dates.
    decoded = (c for c in array.coords.values() if "since" not in str(c.attrs.get("units")))
    stamps = (c for c in decoded if c.dims == (time,))
    stamp = min(stamps, key=lambda c: (c.dtype.kind != "M", c.name != time), default=None)
    names = itertools.product(*levels or [[str(array.name or "X1")]])
    frame = pandas.DataFrame(
        cf.valid(array).reshape(len(array), -1),
        None if stamp is None else pandas.Index(stamp.to_numpy(), name=str(stamp.name)),
        [" ".join(parts) for parts in names],
    )
    frame.attrs["sites"] = as_text(frame.columns.tolist(), *cf.facts_along(array[0], others))
    frame.attrs["units"] = str(array.attrs.get("units", "")) or None
    return frame


def quantities(data: xarray.DataArray | xarray.Dataset) -> list[str]:
    """Return the measured variables that have stations or cells beside their time."""
    if not hasattr(data, "data_vars"):
        return []
    owners = stations.ragged_owners(variables := variables_of(data))
    bounds = {v.attrs.get("bounds") for v in variables}
    return [
        str(name)
        for name, v in data.data_vars.items()
        if v.ndim > 1 or (owners and v.dims == owners.stations.dims)
        if v.dtype.kind in "iuf" and name not in bounds and not cf.is_bookkeeping(v)
        if "since" not in str(v.attrs.get("units"))
    ]


def xarray_frame(data: xarray.DataArray | xarray.Dataset, wanted: str | None) -> pandas.DataFrame:
    """One column for each station or cell. A dataset may also hold one series for each."""
    import pandas
    import xarray

    if isinstance(data, xarray.DataArray):
        return _array_frame(data, list(data.coords.values()))
    if options := quantities(data):
        return _array_frame(data[one_of(options, wanted)], variables_of(data))
    variables = list(data.data_vars.values())
    longest = max((v for v in variables if v.ndim == 1), key=lambda v: v.size, default=None)
    if longest is None:
        raise ValueError("this dataset holds no series of numbers")
    series = [v for v in variables if v.dims == longest.dims and not cf.is_bookkeeping(v)]
    series += [
        v for v in longest.coords.values() if v.dims == longest.dims and v.name not in v.dims
    ]
    series = [v.copy(data=cf.valid(v)) if v.dtype.kind in "iuf" else v for v in series]
    return pandas.DataFrame({str(v.name): v.to_pandas() for v in series})


def _with_padded_times(data: xarray.Dataset) -> xarray.Dataset:
    """Decode the times if only cells that were never written stood in the way."""
    times = (v for v in variables_of(data) if "since" in str(v.attrs.get("units")))
    with contextlib.suppress(ValueError, OverflowError):
        written = data.assign({v.name: (v.dims, cf.valid(v), v.attrs) for v in times})
        return sys.modules["xarray"].decode_cf(written, decode_timedelta=False).load()
    return data


def netcdf_dataset(content: bytes) -> xarray.Dataset:
    """Open a NetCDF file, and decode its packed values, fill values and times."""
    xarray, engine = import_extra("xarray", "reading a NetCDF file"), "scipy"
    if content[:4] not in (b"CDF\x01", b"CDF\x02"):
        engine = "netcdf4" if importlib.util.find_spec("netCDF4") else "h5netcdf"
        for package in ("h5netcdf", "h5py") * (engine == "h5netcdf"):
            import_extra(package, "reading a NetCDF-4 file")
    failure = None
    for decode_times in (True, False):  # an odd calendar must not keep the values from being read
        try:
            with warnings.catch_warnings(action="ignore"):  # about several fill values
                source = content if engine == "netcdf4" else io.BytesIO(content)
                data = xarray.load_dataset(
                    source, engine=engine, decode_times=decode_times, decode_timedelta=False
                )
                return data if decode_times else _with_padded_times(data)
        except Exception as error:  # the parsers have no error class of their own
            failure = error
    if clash := _CLASH.search(str(failure)):
        raise ValueError(
            f"the file is sound, but its scalar variable {clash[1]!r} has the name of a dimension, "
            f"which xarray refuses. Rename it, or pass xarray.load_dataset(path, drop_variables="
            f"{clash[1]!r})"
        ) from failure
    raise ValueError("this is damaged, or is not a NetCDF-3 or -4 file; get it again") from failure
