"""The clock of a record: its step, its days, and lengths of time."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..backend import checks
from ..tables.fields import Reading
from ..tables.formats.frames import is_pandas, quiet, series_field
from ..tables.formats.sources import Source
from ..tables.reader import read_table
from ..tables.times.timing import Timing

if TYPE_CHECKING:
    import pandas

Length: TypeAlias = int | str | datetime.timedelta | np.timedelta64
"""A number of the record's steps, or a length of time such as `"3D"` or `"36h"`."""

YEAR = 365.2425  # days
FEWEST_DAYS = 80  # a shorter record is not taken day by day, which would leave too few events
_NEIGHBOURS = 101  # the pauses whose median is the usual step around a reading
_KEPT = 0.2  # the least share of its readings that a regular record keeps, unlike a list of events
_ON_GRID = 0.9
_ALIKE = 0.11  # months and summer time make a step vary by less
_ODD_YEARS, _ODD_DAYS = 0.1, 0.001  # of the readings, which may be a second in their year or day
_FOLLOWING = 0.8  # of the years or days of such a record, which must then follow one another
_SHARED = 0.02  # of the rows: where more share a date, they are a list of events
_UNITS = {"day": 1.0, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
_SPELLINGS = {
    "week": 7.0,
    "w": 7.0,
    "d": 1.0,
    "h": 1 / 24,
    "min": 1 / 1440,
    "s": 1 / 86400,
} | _UNITS
_LENGTH = re.compile(rf"\s*(\d+\.?\d*|\.\d+)?\s*({'|'.join(_SPELLINGS)})(?:(?<=[a-z]{{3}})s)?\s*")
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_EPOCH, _DAY = np.datetime64("1970-01-01", "s"), np.timedelta64(1, "D")
_TICK = np.timedelta64(1, "ms")


def dated_table(table: Source | pandas.Series) -> pandas.DataFrame:
    """Floats under a sorted `DatetimeIndex`."""
    import pandas

    source = table.to_frame() if isinstance(table, pandas.Series) else table
    if is_pandas(source) and isinstance(source.index, pandas.DatetimeIndex):
        numeric = all(dtype.kind in "iuf" for dtype in source.dtypes)
        if numeric and len(source) and source.index.is_unique and not source.index.hasnans:
            with np.errstate(invalid="ignore"):
                values = quiet(source.to_numpy(float, na_value=np.nan))
            result = pandas.DataFrame(values, source.index, source.columns)
            result.attrs = source.attrs
            return result.sort_index()
    if isinstance(source, np.ndarray):
        raise TypeError("an array has no dates; pass a pandas table with a DatetimeIndex")
    return read_table(source, dates=True, common=False)


def as_days(dates: np.ndarray) -> np.ndarray:
    """Days since the start of 1970, in which this package measures time."""
    return (dates - _EPOCH) / _DAY


def days_of(table: pandas.DataFrame) -> np.ndarray:
    """Return the days of a dated table's rows, by the reader's rule for zones."""
    codes, times, _ = Timing({"date": series_field("date", table.index, Reading())}).instants()
    return as_days(times[codes])


def as_dates(days: np.ndarray) -> np.ndarray:
    return _EPOCH + np.round(days * 86_400_000).astype("timedelta64[ms]")


def months_of(days: np.ndarray) -> np.ndarray:
    """Return the month of each day, counted from January 1970."""
    return as_dates(days).astype("datetime64[M]").astype(int)


def step_of(days: np.ndarray) -> float:
    return float(np.quantile(np.diff(days), 0.5, method="lower")) if len(days) > 1 else 1.0


def _is_alike(ratios: np.ndarray) -> np.ndarray:
    return abs(ratios - 1) < _ALIKE


def usual_steps(days: np.ndarray) -> np.ndarray:
    """The usual step around each reading: the median pause or, if most differ, a short one."""
    from scipy import ndimage

    if len(days) <= _NEIGHBOURS:
        return np.full(len(days), step_of(days))
    steps = ndimage.median_filter(pauses := np.diff(days), _NEIGHBOURS)
    unsure = ndimage.uniform_filter1d(_is_alike(pauses / steps) * 1.0, _NEIGHBOURS) < 0.5
    if unsure.any():
        steps[unsure] = ndimage.rank_filter(pauses, int(_KEPT * _NEIGHBOURS), _NEIGHBOURS)[unsure]
    return np.append(steps, steps[-1])


def is_on_grid(ratios: np.ndarray) -> bool:
    """Whether nearly all of these pauses, in steps, are whole numbers."""
    return bool((abs(ratios - ratios.round()) < _ALIKE).mean() > _ON_GRID)


def set_apart(dates: np.ndarray) -> np.ndarray:
    """Move rows that share a date a millisecond apart, in their order, so that each has its own."""
    order, ticks = np.argsort(dates, kind="stable"), np.arange(len(dates)) * _TICK
    moved = np.maximum.accumulate(dates[order] - ticks) + ticks
    return moved[np.argsort(order)]


def shares_dates(days: np.ndarray) -> bool:
    """Tell whether more than a few odd rows were `set_apart`, as in a list of events."""
    shared = int((np.diff(days) < 1.5 * (_TICK / _DAY)).sum())
    return max(1, _SHARED * len(days)) < shared < len(days) - 1


def is_regular(days: np.ndarray) -> bool:
    """Whether the rows keep to a step, unlike a list of events."""
    ratios = np.diff(days) / usual_steps(days)[:-1]
    steady = len(days) < 2 or _is_alike(ratios).mean() > 0.5 or is_on_grid(ratios)
    return steady and not shares_dates(days)


def _steps(slots: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.diff(own) for own in slots])


def _one_in_each(slots: Sequence[np.ndarray], odd: float) -> bool:
    """Tell whether no readings share a numbered slot, or only a few where hardly any is skipped."""
    steps = _steps(slots)
    if not (shared := int((steps == 0).sum())):
        return True
    following = int((steps == 1).sum()) / max(len(steps) - shared, 1)
    return shared <= max(1, odd * len(steps)) and following >= _FOLLOWING


def year_slots(clocks: Sequence[np.ndarray]) -> list[np.ndarray] | None:
    """Return the first day of each reading's year, if the columns have one reading in a year.

    The years start in the month that leaves the fewest odd readings, which share theirs.
    """
    pauses = _steps(clocks)
    if not (len(pauses) and 0.75 * YEAR < np.quantile(pauses, 0.5, method="lower") < 1.5 * YEAR):
        return None
    starts = (0, *range(9, 12), *range(1, 9))  # calendar years, and then water years
    months = [months_of(days) for days in clocks]
    years = {start: [(own - start) // 12 for own in months] for start in starts}
    start = min(starts, key=lambda start: np.count_nonzero(_steps(years[start]) == 0))
    if not _one_in_each(years[start], _ODD_YEARS):
        return None
    return [as_days((12 * own + start).astype("datetime64[M]")) for own in years[start]]


def is_annual(days: np.ndarray) -> bool:
    """Tell whether each reading has a year of its own."""
    return (years := year_slots([days])) is not None and bool(_steps(years).all())


def day_slots(clocks: Sequence[np.ndarray]) -> list[np.ndarray] | None:
    """Return the day of each reading, if the columns have one in a day, but for a few odd ones."""
    days = [calendar_days(own) for own in clocks]
    return days if _one_in_each(days, _ODD_DAYS) else None


def calendar_days(days: np.ndarray) -> np.ndarray:
    """The day of each reading. Daily ones keep a day each, even if their hour crosses midnight."""
    if (np.diff(days) > 1 - _ALIKE).all():
        return np.floor(days[0]) + np.round(days - days[0] + 1e-6)
    return np.floor(days)


def day_by_day(days: np.ndarray) -> np.ndarray:
    """`calendar_days`, unless they are too few to go by."""
    whole = calendar_days(days)
    return whole if np.count_nonzero(np.diff(whole)) + 1 >= min(FEWEST_DAYS, len(days)) else days


def maxima(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the maximum from each of these rows up to the next. NaN, if quiet, is skipped."""
    return values if len(starts) == len(values) else np.fmax.reduceat(values, starts, axis=0)


def is_steps(length: Length | None) -> bool:
    return not isinstance(length, str | datetime.timedelta | np.timedelta64 | None)


def is_one_row(window: Length | None) -> bool:
    """Tell whether a window takes each row as an event."""
    return is_steps(window) and window == 1


def length_in_days(name: str, length: Length, step: float) -> float:
    if is_steps(length):
        return checks.size(name, length) * step
    days = np.nan
    if isinstance(length, datetime.timedelta | np.timedelta64):
        days = float(np.timedelta64(length) / _DAY)
    elif match := _LENGTH.fullmatch(str(length).lower()):
        days = float(match[1] or 1) * _SPELLINGS[match[2]]
    if not days > 0:
        raise ValueError(
            f"{name} must be a whole number of steps, or a length of time such as '3D', '36h' or "
            f"'30min'; got {length!r}"
        )
    return round(days, 12)


def describe_length(days: float) -> str:
    whole = (
        unit for unit, size in _UNITS.items() if abs(round(days / size) * size / days - 1) < 1e-4
    )
    count = round(days / _UNITS[unit := next(whole, "second")], 3)
    return f"{count:g} {unit}{'s' * (count != 1)}"


def describe_months(months: np.ndarray) -> str:
    """Name some months, which are numbered from 1. A run of them is named by its ends."""
    chosen = set(months.tolist())
    firsts = [month for month in sorted(chosen) if (month - 2) % 12 + 1 not in chosen]
    if len(firsts) != 1 or len(chosen) < 3:
        return ", ".join(_MONTHS[month - 1] for month in sorted(chosen))
    return f"{_MONTHS[firsts[0] - 1]} to {_MONTHS[(firsts[0] + len(chosen) - 2) % 12]}"
