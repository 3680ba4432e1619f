"""Give each time one row: pivot a long table, and merge the repeated rows of a wide one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...backend import checks
from ..fields import Field, Reading, count, first_rows, index_type, unique_names
from ..times.clock import has_hours
from ..times.timing import Instants, Timing
from .long import Long

if TYPE_CHECKING:
    import pandas


def _gathered(
    field: Field, cells: np.ndarray, size: int, timing: Timing, names: Sequence[str]
) -> np.ndarray:
    """Each value in its cell, of which each name has `size`. Rows that share one must agree."""
    gathered, seen = np.full(size * len(names), np.nan), ~np.isnan(field.numbers()) & (cells >= 0)
    places, values = (cells, field.values) if seen.all() else (cells[seen], field.values[seen])
    gathered[places] = values
    shared = np.count_nonzero(~np.isnan(gathered)) < len(values)
    if not shared or not (differs := gathered[places] != values).any():
        return gathered
    first = int(np.flatnonzero(seen)[differs.argmax()])
    rows = first, int(np.flatnonzero(seen & (cells == cells[first]))[-1])
    both = " and ".join(f"{field.word(row)} ({field.reading.place(row)})" for row in rows)
    remedy = "If a date is mistyped, correct it"
    if timing.clock and has_hours(timing.clock.times):
        remedy += "; if the clocks changed then, give timezone= the record's zone or fixed offset"
    if (name := names[cells[first] // size]) != field.name:
        remedy += "; to take the rows as they stand, name two columns in columns="
        remedy += ", or leave the column of stations out with exclude="
    elif field.reading.dates and not field.reading.joined:
        remedy += "; to keep both rows, give dates=False"
    when = timing.word(first)
    raise ValueError(f"{name!r} has two different values on {when}: {both}. {remedy}")


def _instants(timing: Timing, stations: np.ndarray | None, reading: Reading) -> Instants:
    """Return each row's instant, without times if the dates cannot be read and are not needed."""
    if timing.clock is None and not reading.dates:
        return Instants(timing.codes, np.zeros(0), [])
    return timing.instants(stations)


def _table(
    matrix: np.ndarray, names: list[str], at: Instants | None, repeats: int, reading: Reading
) -> pandas.DataFrame:
    import pandas

    if repeats:
        reading.notes.append(f"dropped {checks.counted(repeats, 'repeated row')}")
    table = pandas.DataFrame(matrix.T, columns=names, copy=False)
    if at is not None and len(at.times) and reading.dates is not False:
        table.index = pandas.DatetimeIndex(at.times, name="date")
        reading.notes += at.notes
    return table


def pivoted(long: Long, reading: Reading) -> pandas.DataFrame:
    if len(long.values) != 1:
        options = checks.listing((repr(field.name) for field in long.values), 12)
        raise ValueError(
            f"this is a long table, with a row for each date and station, and it has the values "
            f"{options}; choose one with columns=, or several to take the rows as they stand"
        )
    (field,), (stations, names) = long.values, long.stations()
    at, seen = _instants(long.timing, stations, reading), ~np.isnan(field.numbers())
    if (blank := seen & ((stations < 0) | (at.codes < 0) & (not len(at.times)))).any():
        place = reading.place(int(blank.argmax()))
        raise ValueError(f"{place} has a value, but no date or no station")
    size, seen = count(at.codes), seen & (at.codes >= 0)
    cells = np.multiply(stations, size, dtype=index_type(size * len(names)))
    cells += at.codes
    cells[~seen] = -1
    wide = _gathered(field, cells, size, long.timing, names).reshape(-1, size)
    key = " and ".join(repr(part.name) for part in long.key)
    reading.notes.append(f"read a long table: {field.name!r} for each {key}")
    repeats = int(seen.sum() - (~np.isnan(wide)).sum())
    return _table(wide, unique_names(names, reading.notes), at, repeats, reading)


def _merged(fields: Sequence[Field], timing: Timing, reading: Reading) -> pandas.DataFrame:
    rows = first_rows((at := _instants(timing, None, reading)).codes)
    order = np.arange(len(rows)) if reading.dates else np.argsort(rows)
    repeats, rows = int((at.codes >= 0).sum() - len(rows)), rows[order]
    matrix = np.empty((len(fields), len(rows)))
    for field, column in zip(fields, matrix, strict=True):
        if repeats:
            column[:] = _gathered(field, at.codes, len(rows), timing, [field.name])[order]
        else:
            field.values.take(rows, out=column, mode="clip")
    at = at._replace(times=at.times[order[: len(at.times)]])
    return _table(matrix, [field.name for field in fields], at, repeats, reading)


def side_by_side(fields: list[Field], timing: Timing | None, reading: Reading) -> pandas.DataFrame:
    """Unless dates are needed, rows that cannot have their own are kept as they stand."""
    columns = [field.numbers() for field in fields]
    if timing is None and reading.dates:
        raise ValueError("found no dates; add a column of them, or name some year, month and day")
    spelled = timing and "count" not in timing.parts and timing.codes.min() >= 0
    if timing and (reading.dates or timing.clock or spelled):
        try:
            return _merged(fields, timing, reading)
        except ValueError as error:
            if reading.dates:
                raise
            timing.problem = timing.problem or str(error)
        if timing.is_for_each_row:
            reading.notes.append(f"{timing.first_repeat()} stands on several rows; all were kept")
    matrix, names = np.stack(columns), [field.name for field in fields]
    if reading.shared_dates and timing and timing.clock and timing.names_days:
        at = timing.instants()
        return _table(matrix, names, at._replace(times=at.times[at.codes]), 0, reading)
    with np.errstate(invalid="ignore"):  # infinities of both signs
        total, last = np.nansum(matrix[:, :-1], axis=1), matrix[:, -1]
    if len(matrix.T) > 3 and last.all() and np.allclose(total, last, 1e-5, 0):
        matrix = matrix[:, :-1]
        reading.notes.append(f"skipped {reading.place(len(matrix.T))}: the total of the others")
    return _table(matrix, names, None, 0, reading)
