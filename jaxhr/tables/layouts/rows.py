"""Give each time one row: pivot a long table, and merge the repeated rows of a wide one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...backend import checks
from ..fields import Field, Reading, count, first_rows, unique_names
from ..times.clock import has_hours
from ..times.timing import Instants, Timing
from .long import Long

if TYPE_CHECKING:
    import pandas


def _gathered(
    field: Field, cells: np.ndarray, size: int, timing: Timing, name: Callable[[int], str]
) -> np.ndarray:
    """Each value in its cell. Rows may share a cell only if they agree."""
    gathered, seen = np.full(size, np.nan), ~np.isnan(field.numbers()) & (cells >= 0)
    places, values = cells[seen], field.values[seen]
    gathered[places] = values
    if not (differs := gathered[places] != values).any():
        return gathered
    first = int(np.flatnonzero(seen)[differs.argmax()])
    rows = first, int(np.flatnonzero(seen & (cells == cells[first]))[-1])
    both = " and ".join(f"{field.word(row)} ({field.reading.place(row)})" for row in rows)
    hourly = timing.clock is not None and has_hours(timing.clock.times)
    raise ValueError(
        f"{name(first)!r} has two different values on {timing.word(first)}: {both}. "
        f"{'If the clocks were set back then, give timezone=. ' * hourly}"
        "If the rows are separate events, give them times of their own, or read them without dates"
    )


def _instants(timing: Timing, stations: np.ndarray | None, reading: Reading) -> Instants:
    """Without times if the dates cannot be read, and are not needed."""
    if timing.clock is None and not reading.dates:
        return Instants(timing.codes, np.zeros(0), [])
    return timing.instants(stations)


def _table(
    columns: dict[str, np.ndarray], at: Instants | None, repeats: int, reading: Reading
) -> pandas.DataFrame:
    import pandas

    if repeats:
        reading.notes.append(f"dropped {checks.counted(repeats, 'repeated row')}")
    if at is None or not len(at.times) or reading.dates is False:
        return pandas.DataFrame(columns)
    reading.notes += at.notes
    return pandas.DataFrame(columns, pandas.DatetimeIndex(at.times, name="date"))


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
    cells = np.where(seen, stations.astype(int) * size + at.codes, -1)
    wide = _gathered(field, cells, size * len(names), long.timing, lambda row: names[stations[row]])
    key = " and ".join(repr(part.name) for part in long.key)
    reading.notes.append(f"read a long table: {field.name!r} for each {key}")
    columns = dict(zip(unique_names(names, reading.notes), wide.reshape(-1, size), strict=True))
    return _table(columns, at, int(seen.sum() - (~np.isnan(wide)).sum()), reading)


def _merged(fields: Sequence[Field], timing: Timing, reading: Reading) -> pandas.DataFrame:
    rows = first_rows((at := _instants(timing, None, reading)).codes)
    order = np.arange(len(rows)) if reading.dates else np.argsort(rows)
    repeats, rows = int((at.codes >= 0).sum() - len(rows)), rows[order]

    def merged(field: Field) -> np.ndarray:
        if not repeats:
            return field.values[rows]
        return _gathered(field, at.codes, len(rows), timing, lambda _: field.name)[order]

    at = at._replace(times=at.times[order[: len(at.times)]])
    return _table({field.name: merged(field) for field in fields}, at, repeats, reading)


def _is_total(columns: Sequence[np.ndarray]) -> bool:
    """Whether the last row is the sum of the others."""
    sums = (c[-1] and np.isclose(np.nansum(c[:-1]), c[-1], 1e-5, 0) for c in columns)
    return len(columns[0]) > 3 and all(sums)


def side_by_side(fields: list[Field], timing: Timing | None, reading: Reading) -> pandas.DataFrame:
    """Unless dates are needed, rows that cannot have their own are kept as they stand."""
    columns = {field.name: field.numbers() for field in fields}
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
        if timing.names_days:
            reading.notes.append("some dates stand on several rows, which were all kept")
    if _is_total(list(columns.values())):
        place = reading.place(len(fields[0].cells) - 1)
        reading.notes.append(f"skipped {place}: it is the total of the others")
        columns = {name: values[:-1] for name, values in columns.items()}
    return _table(columns, None, 0, reading)
