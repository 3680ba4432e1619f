"""What a variable's attributes declare under the CF conventions: its gaps, its axis, its role."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..names import is_station_name, spelled_axis
from ..sites import GRID_MAPPING, Declared
from ..units import metres_in
from .frames import as_word, quiet

if TYPE_CHECKING:
    import xarray

# What NetCDF leaves in a cell that was never written. Bytes have no value to spare.
_DEFAULT_FILLS = {
    "i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63, "u2": 2**16 - 1, "u4": 2**32 - 1,
    "u8": 2**64 - 2,
}  # fmt: skip
_LIMITS = ("valid_range", "valid_min", "valid_max")
_FLOAT_FILL = 9.96e36  # rounded down
_STANDARD_AXES = {
    "longitude": "lon", "grid_longitude": "x", "projection_x_coordinate": "x",
    "latitude": "lat", "grid_latitude": "y", "projection_y_coordinate": "y",
}  # fmt: skip
_DEGREES = {"lon": r"(?i)degrees?[_ ]?e(ast)?", "lat": r"(?i)degrees?[_ ]?n(orth)?"}
_PLANAR = {"lon": "x", "lat": "y"}
_BOOKKEEPING = set(
    str.split("flag_values flag_masks flag_meanings sample_dimension instance_dimension")
)
_KEPT = ("standard_name", "units")
_ROTATED = "rotated_latitude_longitude"


def _limits(known: Mapping[str, object], stored: np.dtype) -> np.ndarray:
    ends = [known.get("valid_min", -np.inf), known.get("valid_max", np.inf)]
    limits = np.asarray(known.get("valid_range", ends)).ravel()
    if limits.size != 2 or limits.dtype.kind not in "iuf":
        return np.array([-np.inf, np.inf])
    unsigned = str(known.get("_Unsigned")).lower() == "true"
    return limits + 256.0**stored.itemsize * (unsigned & (limits < 0))


def valid(array: xarray.DataArray | xarray.Variable) -> np.ndarray:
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


def is_bookkeeping(array: xarray.DataArray) -> bool:
    """Tell whether a variable holds flags, or the counts or the index of a ragged array."""
    return not _BOOKKEEPING.isdisjoint(array.attrs)


def is_text(array: xarray.DataArray) -> bool:
    return array.dtype.kind in "OSUT"


def is_station_id(array: xarray.DataArray) -> bool:
    return array.attrs.get("cf_role") == "timeseries_id"


def as_words(values: np.ndarray) -> list[str]:
    return [f"{v:.10g}" if isinstance(v, float) else as_word(v).strip() for v in values.tolist()]


def labels(dim: Hashable, size: int, variables: Iterable[xarray.DataArray]) -> list[str]:
    """Name the places along a dimension, by the best variable whose values all differ.

    That is text; else its own coordinate, unless that only counts; else a declared id or a code.
    """
    own = [v for v in variables if v.dims == (dim,)]
    own = [v for v in own if len(set(as_words(v.to_numpy()))) == v.size]
    coordinate = [v for v in own if v.name == dim]
    ranked = (
        *filter(is_text, coordinate + own),
        *(v for v in coordinate if not np.isin(v, np.arange(size + 1)).all()),
        *filter(is_station_id, own),
        *coordinate,
        *(v for v in own if is_station_name(str(v.name))),
    )
    return as_words(ranked[0].to_numpy()) if ranked else [f"X{j + 1}" for j in range(size)]


def grid_mapping(variables: Sequence[xarray.DataArray]) -> dict[str, object]:
    """Return the attributes that describe the map projection, or none."""
    used = {(v.attrs | v.encoding).get("grid_mapping") for v in variables}
    found = [v for v in variables if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & {*v.attrs}]
    attrs = min(found, key=lambda v: v.name not in used).attrs if found else {}
    values = {name: np.asarray(value) for name, value in attrs.items() if name != "GeoTransform"}
    return {
        name: value.tolist()
        for name, value in values.items()
        if value.dtype.kind == "U" or (value.dtype.kind in "iuf" and np.isfinite(value).all())
    }


def _declared_axis(variable: xarray.DataArray, rotated: bool) -> str | None:
    """Return the axis that a variable's attributes make it: sections 4.1, 4.2 and 5.6 of CF."""
    standard, units, axis = (str(variable.attrs.get(one, "")).strip() for one in (*_KEPT, "axis"))
    by_units = (name for name, spellings in _DEGREES.items() if re.fullmatch(spellings, units))
    if found := _STANDARD_AXES.get(standard) or next(by_units, None):
        return found
    if (spelled := spelled_axis(str(variable.name))) is None:
        return axis.lower() if axis in ("X", "Y") else None
    planar = metres_in(units) or (rotated and variable.dims == (variable.name,))
    return _PLANAR.get(spelled) if planar else None


def by_role(variables: Sequence[xarray.DataArray], rotated: bool) -> dict[str, xarray.DataArray]:
    """Return the variables by name. The declared axes come first, as lon and lat, or x and y."""
    bounds = {(v.attrs | v.encoding).get("bounds") for v in variables}
    variables = [v for v in variables if v.name not in bounds]
    axes: dict[str, xarray.DataArray] = {}
    for v in sorted(variables, key=lambda v: (v.size == 1, "standard_name" not in v.attrs, v.ndim)):
        if axis := _declared_axis(v, rotated):
            radians = axis in _PLANAR and str(v.attrs.get("units")).startswith("rad")
            axes.setdefault(axis, v.copy(data=np.degrees(v.to_numpy())) if radians else v)
    others = (v for v in variables if not _declared_axis(v, rotated) and v.name not in axes)
    return axes | {str(v.name): v for v in others}


def is_rotated(variables: Sequence[xarray.DataArray]) -> bool:
    return grid_mapping(variables).get("grid_mapping_name") == _ROTATED


def facts_along(
    like: xarray.DataArray, variables: Sequence[xarray.DataArray]
) -> tuple[dict[str, np.ndarray], Declared]:
    """Return the variables with a number for each cell of `like`, and what they declare."""

    def fits(array: xarray.DataArray) -> bool:
        dims = {dim for dim, size in array.sizes.items() if size != 1}
        spans = like.ndim and (dims or like.size == 1) and dims <= set(like.dims)
        return bool(spans) and array.dtype.kind in "iuf" and not is_bookkeeping(array)

    mapping, sizes = grid_mapping(variables), dict(like.sizes)
    found = by_role([*filter(fits, variables)], is_rotated(variables))
    facts = {name: valid(v.variable.squeeze().set_dims(sizes)).ravel() for name, v in found.items()}
    return facts, declared_by(found) | {GRID_MAPPING: mapping}


def declared_by(variables: Mapping[str, xarray.DataArray]) -> Declared:
    """Return each variable's units and standard name, also under keys such as `Unit`."""
    return {
        name: {
            kept: str(value).strip()
            for kept in _KEPT
            for key, value in sorted(v.attrs.items(), key=lambda item: item[0] == kept)
            if kept in (str(key).lower(), f"{key}s".lower())
        }
        for name, v in variables.items()
    }
