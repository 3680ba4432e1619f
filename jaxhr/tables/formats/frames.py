"""Tables in memory: pandas and polars."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from ...backend.memory import check_fits
from ..fields import Field, Reading, text_field

if TYPE_CHECKING:
    import pandas


def check_size(n: int, d: int) -> None:
    remedy = "use fewer rows or columns"
    if d > n:
        remedy = (
            "there are more columns than rows, so the table is probably transposed: "
            "each column must be one variable"
        )
    check_fits(100 * d * d + 50 * n * d, f"a table of {n:,} rows and {d:,} columns", remedy)


def is_pandas(data: object) -> TypeGuard[pandas.DataFrame]:
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)


def as_pandas(data: object) -> pandas.DataFrame | None:
    """A pandas or polars table, or a pandas series, as a pandas table."""
    if is_pandas(data):
        return data
    module, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if module is not None and isinstance(data, module.Series):
        return data.to_frame("value" if data.name is None else data.name)
    if polars is None or not isinstance(data, polars.DataFrame):
        return None
    import pandas

    frame = pandas.DataFrame({series.name: series.to_numpy() for series in data}, copy=False)
    for name, kind in data.schema.items():
        if zone := getattr(kind, "time_zone", None):
            frame[name] = frame[name].dt.tz_localize("UTC").dt.tz_convert(zone)
    return frame


def quiet(values: np.ndarray) -> np.ndarray:
    """Put plain NaN in the gaps. R's NA is a signalling one, which `np.fmax` may not skip."""
    if values.dtype.kind != "f" or not (gaps := np.isnan(values)).any():
        return values
    return np.where(gaps, np.nan, values)


def as_word(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def series_field(name: str, series: pandas.Series | pandas.Index, reading: Reading) -> Field:
    """Whatever is no number and no date is read like the cells of a file."""
    import pandas

    if series.dtype.kind in "iuf":
        with np.errstate(invalid="ignore"):  # from casting a signalling NaN
            return Field(name, quiet(series.to_numpy(float, na_value=np.nan)), reading)
    if series.dtype.kind == "M":
        clock = (index := pandas.DatetimeIndex(series)).tz_localize(None).to_numpy()
        if index.tz is None:
            return Field(name, clock, reading)
        universal = index.tz_convert(None).to_numpy()
        return Field(name, universal, reading, offsets=(clock - universal) / np.timedelta64(1, "s"))
    if series.dtype.kind == "m" and series.max() < np.timedelta64(1, "D"):  # times of day
        series = pandas.Index((pandas.TimedeltaIndex(series) + pandas.Timestamp(0)).time)
    try:
        codes, distinct = pandas.factorize(series)
    except TypeError:  # cells such as lists
        codes, distinct = pandas.factorize(series.map(str))
    field = text_field(name, [*map(as_word, distinct), *[""] * int(codes.min() < 0)], reading).at(
        codes
    )
    field.modelled = any(hasattr(value, "calendar") for value in distinct[:1])
    return field


def frame_fields(frame: pandas.DataFrame, reading: Reading) -> list[Field]:
    if frame.empty:
        return []
    levels = (frame.index.get_level_values(j) for j in range(frame.index.nlevels))
    named = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    fields = [series_field(str(level.name or ""), level, reading) for level in named]
    for field in fields:
        field.index = True
    names = (" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame)
    return fields + [
        series_field(n, series, reading)
        for n, (_, series) in zip(names, frame.items(), strict=True)
    ]
