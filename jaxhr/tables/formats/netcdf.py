"""Labelled arrays as tables: xarray's objects, and NetCDF files."""

from __future__ import annotations

import importlib.util
import io
import sys
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from ..extras import import_extra
from ..names import is_station_name, is_time_name
from ..sites import as_text
from .frames import as_word, quiet

if TYPE_CHECKING:
    import pandas
    import xarray

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# What NetCDF leaves in a cell that was never written. Bytes have no value to spare.
_DEFAULT_FILLS = {
    "i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63, "u2": 2**16 - 1, "u4": 2**32 - 1,
    "u8": 2**64 - 2,
}  # fmt: skip
_AXES = {
    "longitude": "lon", "degrees_east": "lon", "projection_x_coordinate": "x",
    "latitude": "lat", "degrees_north": "lat", "projection_y_coordinate": "y",
}  # fmt: skip
_LIMITS = ("valid_range", "valid_min", "valid_max")
_FLOAT_FILL = 9.96e36  # rounded down


def is_xarray(data: object) -> TypeGuard[xarray.DataArray | xarray.Dataset]:
    module = sys.modules.get("xarray")
    return module is not None and isinstance(data, module.DataArray | module.Dataset)


def one_of(options: Sequence[str], wanted: str | None) -> str:
    if wanted in options or (wanted is None and len(options) == 1):
        return wanted or options[0]
    problem = "there are several arrays" if wanted is None else f"there is no array {wanted!r}"
    raise ValueError(f"{problem}; choose {' or '.join(map(repr, options))} with sheet=")


def _time_dimension(array: xarray.DataArray) -> Hashable | None:
    dated = [c.dims[0] for c in array.coords.values() if c.ndim == 1 and c.dtype.kind == "M"]
    named = [dim for dim in array.dims if is_time_name(str(dim))]
    return next(iter(dated + named), None)


def as_words(values: np.ndarray) -> list[str]:
    return [f"{v:.10g}" if isinstance(v, float) else as_word(v).strip() for v in values.tolist()]


def _limits(known: Mapping[str, object], stored: np.dtype) -> np.ndarray:
    ends = [known.get("valid_min", -np.inf), known.get("valid_max", np.inf)]
    limits = np.asarray(known.get("valid_range", ends)).ravel()
    if limits.size != 2 or limits.dtype.kind not in "iuf":
        return np.array([-np.inf, np.inf])
    unsigned = str(known.get("_Unsigned")).lower() == "true"
    return limits + 256.0**stored.itemsize * (unsigned & (limits < 0))


def _valid(array: xarray.DataArray | xarray.Variable) -> np.ndarray:
    """Return the values less default fills and those out of range, both judged as packed."""
    values, known = quiet(array.to_numpy()).astype(float), array.attrs | array.encoding
    stored = np.dtype(known.get("dtype", array.dtype))
    packed = (values - array.encoding.get("add_offset", 0)) / array.encoding.get("scale_factor", 1)
    packed = packed.round() if stored.kind in "iu" else packed
    gaps = np.isnan(values) | (np.isfinite(values) & (values > _FLOAT_FILL))
    if "_FillValue" not in known and "dtype" in known:
        gaps |= packed == float(_DEFAULT_FILLS.get(stored.str[1:], np.nan))
    low, high = limits = _limits(known, stored)
    outside = (packed < low) | (packed > high)
    # Against the convention, some files give their limits in the unpacked units.
    kinds = {np.asarray(known[name]).dtype.kind for name in _LIMITS if name in known}
    if ("f" in kinds and stored.kind != "f") or outside[~gaps].all():
        outside = (values < low) | (values > high)
    gaps[outside] |= ~np.isclose(values[outside, None], limits, 1e-6, 0).any(axis=1)
    return np.where(gaps, np.nan, values)


def labels(dim: Hashable, array: xarray.DataArray, others: Sequence[xarray.DataArray]) -> list[str]:
    """Text along the dimension if there is any, or else its coordinate or a station's code."""
    along = [v for v in (*array.coords.values(), *others) if v.dims == (dim,)]
    along = [v for v in along if len(set(as_words(v.to_numpy()))) == v.size]
    along.sort(key=lambda v: (v.dtype.kind not in "OSUT", v.name != dim))
    usable = (
        v for v in along if v.dtype.kind in "OSUT" or v.name == dim or is_station_name(str(v.name))
    )
    found = next(usable, None)
    return (
        [f"X{j + 1}" for j in range(array.sizes[dim])]
        if found is None
        else as_words(found.to_numpy())
    )


def _array_frame(
    array: xarray.DataArray, others: Sequence[xarray.DataArray] = ()
) -> pandas.DataFrame:
    import pandas

    time = _time_dimension(array)
    if not array.ndim or (time is None and array.ndim > 2):
        raise ValueError(f"cannot tell which of the dimensions {array.dims} is time; name it so")
    array = array.transpose(array.dims[0] if time is None else time, ...)
    array = array.squeeze([dim for dim in array.dims[1:] if array.sizes[dim] == 1], drop=True)
    levels = [labels(dim, array, others) for dim in array.dims[1:]] or [[str(array.name or "X1")]]
    # Times that could not be decoded are bare offsets, which must not pass for dates.
    decoded = (c for c in array.coords.values() if "since" not in str(c.attrs.get("units")))
    stamps = (c for c in decoded if c.dims == array.dims[:1])
    stamp = min(stamps, key=lambda c: (c.dtype.kind != "M", c.name != time), default=None)
    frame = pandas.DataFrame(
        _valid(array).reshape(len(array), -1),
        None if stamp is None else pandas.Index(stamp.to_numpy(), name=str(stamp.name)),
        [" ".join(parts) for parts in pandas.MultiIndex.from_product(levels)],
    )
    facts = along(array[0], [*array.coords.values(), *others])
    frame.attrs["sites"] = as_text(frame.columns.tolist(), facts)
    frame.attrs["units"] = str(array.attrs.get("units", "")) or None
    return frame


def along(like: xarray.DataArray, variables: Iterable[xarray.DataArray]) -> dict[str, np.ndarray]:
    """The numbers that have no other dimensions than `like`, with one for each of its cells."""
    found = {}
    for array in (v for v in variables if v.dtype.kind in "iuf" and not _is_flag(v) and like.ndim):
        own = array.variable.squeeze()
        if (own.ndim or like.size == 1) and set(own.dims) <= set(like.dims):
            found[axis_name(array)] = _valid(own.set_dims(dict(like.sizes))).ravel()
    return found


def axis_name(variable: xarray.DataArray) -> str:
    """Return a variable's name, or that of the axis which CF's attributes make it."""
    marks = (str(variable.attrs.get(name)) for name in ("standard_name", "units"))
    return next((_AXES[mark] for mark in marks if mark in _AXES), str(variable.name))


def _is_flag(array: xarray.DataArray) -> bool:
    return bool({"flag_values", "flag_masks", "flag_meanings"} & set(array.attrs))


def quantities(data: xarray.DataArray | xarray.Dataset) -> list[str]:
    """The measured variables that have a dimension beside time."""
    variables = {} if isinstance(data, sys.modules["xarray"].DataArray) else data.data_vars
    bounds = {v.attrs.get("bounds") for v in data.coords.values()}
    return [
        str(name)
        for name, v in variables.items()
        if v.dtype.kind in "iuf" and v.ndim > 1 and name not in bounds and not _is_flag(v)
    ]


def xarray_frame(data: xarray.DataArray | xarray.Dataset, wanted: str | None) -> pandas.DataFrame:
    """One column for each station or cell. A dataset may also hold one series for each."""
    import pandas
    import xarray

    if isinstance(data, xarray.DataArray):
        return _array_frame(data)
    variables = list(data.data_vars.values())
    if options := quantities(data):
        return _array_frame(data[one_of(options, wanted)], variables)
    longest = max((v for v in variables if v.ndim == 1), key=lambda v: v.size, default=None)
    if longest is None:
        raise ValueError("this dataset holds no series of numbers")
    series = [v for v in variables if v.dims == longest.dims and not _is_flag(v)]
    series += [
        v for v in longest.coords.values() if v.dims == longest.dims and v.name not in v.dims
    ]
    series = [v.copy(data=_valid(v)) if v.dtype.kind in "iuf" else v for v in series]
    return pandas.DataFrame({str(v.name): v.to_pandas() for v in series})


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
                return xarray.load_dataset(
                    source, engine=engine, decode_times=decode_times, decode_timedelta=False
                )
        except Exception as error:  # the parsers have no error class of their own
            failure = error
    raise ValueError("this is damaged, or is not a NetCDF-3 or -4 file; get it again") from failure
