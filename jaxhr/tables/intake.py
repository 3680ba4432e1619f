"""Bring any data that a fitting call takes to a matrix with names and dates."""

from __future__ import annotations

import collections
import decimal
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np

from ..backend import Array, checks
from ..backend.arrays import ArrayLike
from ..backend.messages import Message
from ..storage.files import Origin, PathLike
from .columns import Columns, choose_columns
from .fields import Reading, count
from .formats.frames import as_pandas, check_size, frame_fields, quiet
from .formats.netcdf import is_xarray
from .formats.sources import Source
from .layouts.bookkeeping import FLAGS
from .layouts.record import flag_warnings, inspect, table_of
from .reader import read_table
from .times.timing import Timing
from .values import QualityCodeWarning

if TYPE_CHECKING:
    import pandas
    import polars
    import xarray

Input: TypeAlias = (
    "ArrayLike | pandas.DataFrame | polars.DataFrame | PathLike | Sequence[PathLike]"
    " | xarray.DataArray | xarray.Dataset"
)


class Observations(NamedTuple):
    matrix: Array
    names: tuple[str, ...]
    notes: list[str]
    warnings: list[Message]
    """Warnings that have not been raised yet."""
    source: Origin = None
    dates: np.ndarray | None = None
    """The date of each row, in the order of the rows, if each has its own."""
    undated: str | None = None
    """Why dates that are there cannot be used."""
    shared_dates: np.ndarray | None = None
    """The date of each row, if the only such reason is that some rows share theirs."""
    with_gaps: bool = False
    sites: str | None = None
    """The coordinates that the data carries."""
    units: str | None = None
    """The units that a file declares. A frame's are not trusted, since arithmetic keeps them."""

    @property
    def no_dates(self) -> str:
        """The words for the lack of `dates`, with any cause."""
        return "the data has no dates" + f" that can be used ({self.undated})" * bool(self.undated)


def _of_array(data: ArrayLike, columns: Columns | None, measured: bool) -> Observations:
    matrix = checks.numeric("data", data)
    matrix = matrix[:, None] if measured and matrix.ndim == 1 else matrix
    checks.sample_shape(matrix.shape, 1 if measured else 2)
    if matrix.ndim > 2:
        raise ValueError(
            f"fit takes one table, got shape {matrix.shape}; use clipped_variogram for a batch"
        )
    names = [f"X{j + 1}" for j in range(matrix.shape[1])]
    check_size(len(matrix), len(chosen := choose_columns(names, columns)))
    matrix = matrix if columns is None else matrix[:, np.array(chosen, int)]
    return Observations(matrix, tuple(names[j] for j in chosen), [], [])


def _values(series: pandas.Series, measured: bool) -> np.ndarray:
    values = series.to_numpy()
    if values.dtype.kind == "O":
        values = np.where(series.isna().to_numpy(), np.nan, values)
        if any(isinstance(value, decimal.Decimal) for value in values):
            return values.astype(float)
    if not measured and values.dtype.kind in "iu" and abs(values * 1.0).max(initial=0) >= 2**53:
        # Floats would merge neighbouring integers, and only the order matters.
        return np.unique(values, return_inverse=True)[1]
    return np.asarray(checks.numeric(f"column {str(series.name)!r}", quiet(values)))


def _of_table(table: pandas.DataFrame, chosen: Sequence[int], measured: bool) -> Observations:
    check_size(*table.shape)
    names, attrs = [str(name) for name in table], table.attrs
    if repeated := [repr(name) for name, count in collections.Counter(names).items() if count > 1]:
        raise ValueError(f"column names must differ; rename {checks.listing(repeated)}")
    series = [series for _, series in table.items()]
    values = [_values(series[j], measured) for j in chosen]
    if len(values) == 1 and not measured and (notes := "; ".join(attrs.get("notes", ()))):
        raise ValueError(f"the data must have at least two columns, and one is left: {notes}")
    checks.sample_shape((len(table), len(values)), 1 if measured else 2)
    dates = table.index.to_numpy() if table.index.dtype.kind == "M" else None
    return Observations(
        matrix=np.stack(values).T,
        names=tuple(names[j] for j in chosen),
        notes=list(attrs.get("notes", ())),
        warnings=[
            Message("quality codes", text, (), QualityCodeWarning)
            for text in attrs.get("flags", ())
        ],
        source=attrs.get("source"),
        dates=None if "undated" in attrs else dates,
        undated=attrs.get("undated"),
        shared_dates=dates if "undated" in attrs else None,
        sites=attrs.get("sites"),
    )


def _dated(found: Observations, timing: Timing | None) -> Observations:
    """Add a date for each row as it stands, or else the reason why there is none."""
    found = found._replace(dates=None, shared_dates=None)
    if timing is None:
        return found
    if timing.clock is not None:
        codes, times, notes = timing.instants()
        if len(times) == len(codes):
            return found._replace(dates=times[codes], undated=None, notes=found.notes + notes)
        found = found._replace(shared_dates=times[codes] if timing.names_days else None)
    if not timing.is_for_each_row:
        return found
    problem = timing.problem or found.undated or f"{timing.first_repeat()} stands on several rows"
    return found._replace(undated=problem)


def _of_frame(frame: pandas.DataFrame, columns: Columns | None, measured: bool) -> Observations:
    """Take in a frame. A wide one keeps its rows and types, and text in it is refused."""
    if frame.empty:
        return _of_table(frame, range(frame.shape[1]), measured)
    record = inspect(frame_fields(frame, reading := Reading(columns)), reading, leading=False)
    if record.long is not None or record.transposed:
        (table := table_of(record, reading)).attrs["notes"] = reading.notes
        return _of_table(table, range(table.shape[1]), measured)
    timely = set(record.timing.parts.values() if record.timing else ())
    aside = {
        f: why for f, why in record.aside.items() if why not in ("text", "empty") or f in timely
    }
    if columns is not None or "notes" in frame.attrs:  # then `read_table` has chosen already
        aside = {}
    chosen = choose_columns([str(name) for name in frame], columns)
    found = _of_table(frame, [j for j in chosen if record.fields[j] not in aside], measured)
    found = _dated(found, record.timing)
    found.warnings.extend(flag_warnings(record._replace(aside=aside)))
    dated = measured and (found.dates is not None or found.shared_dates is not None)
    for field, why in aside.items():
        text = f"set aside column {field.name!r} ({why}); to keep it, give columns="
        if why == FLAGS and count(field.codes) > 1:
            continue  # it has a warning of its own
        if dated:
            found.notes.append(f"took the dates from {field.name!r}" if field in timely else text)
        else:
            found.warnings.append(Message("set aside", text, [field.name], UserWarning))
    return found


def intake(data: Input, columns: Columns | None, common: bool, measured: bool) -> Observations:
    """Take in any form of data. If it is `measured`, its values matter, and one column will do."""
    items = data if isinstance(data, list | tuple) and data else [data]
    if is_xarray(data) or all(isinstance(item, str | os.PathLike) for item in items):
        table = read_table(cast(Source, data), columns=columns, dates="shared", common=common)
        found = _of_table(table, range(table.shape[1]), measured)
        return found._replace(units=table.attrs.get("units"))
    if (frame := as_pandas(data)) is not None:
        return _of_frame(frame, columns, measured)
    return _of_array(cast(ArrayLike, data), columns, measured)
