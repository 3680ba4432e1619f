"""The clock of a dated record: its step, its gaps, and how many years it covers."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..tables.frames import is_pandas
from ..tables.reader import read_table
from ..tables.sources import Source

if TYPE_CHECKING:
    import pandas

YEAR = np.timedelta64(31_556_952, "s")
_SLACK = 1.5  # steps. Months and summer time vary by less, and a longer pause is a gap.
_HOLIDAYS = 0.9  # of the possible rows. If even the fullest years have fewer, rows are missing.
_SHORTEST_SEASON = 14  # days
_FULL, _NEARLY = 0.9, 0.98  # the quantile of rows in a year that counts as complete, and a margin


def dated_table(table: Source | pandas.Series) -> pandas.DataFrame:
    """Floats under a sorted `DatetimeIndex`."""
    import pandas

    source = table.to_frame() if isinstance(table, pandas.Series) else table
    if is_pandas(source) and isinstance(source.index, pandas.DatetimeIndex):
        numeric = all(dtype.kind in "iuf" for dtype in source.dtypes)
        if numeric and len(source) and source.index.is_unique and not source.index.hasnans:
            return source.astype(float).sort_index()
    if isinstance(source, np.ndarray):
        raise TypeError("an array has no dates; pass a pandas table with a DatetimeIndex")
    return read_table(source, dates=True, common=False)


def instants(index: pandas.Index) -> np.ndarray:
    """Dates with a zone are taken in UTC, where no hour repeats."""
    import pandas

    return pandas.to_datetime(index, utc=True).tz_localize(None).to_numpy()


def step_of(dates: np.ndarray) -> np.timedelta64:
    return (
        np.quantile(np.diff(dates), 0.5, method="lower")
        if len(dates) > 1
        else np.timedelta64(1, "D")
    )


def is_regular(dates: np.ndarray) -> bool:
    """Whether most rows follow at one step, unlike a list of events."""
    return bool(np.mean(abs(np.diff(dates) / step_of(dates) - 1) < 0.11) > 0.5)


def gaps_before(dates: np.ndarray) -> np.ndarray:
    return np.append(True, np.diff(dates) / step_of(dates) > _SLACK)


def describe_step(step: np.timedelta64, count: int = 1) -> str:
    seconds = count * step / np.timedelta64(1, "s")
    units = ("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1)
    name, size = next((unit for unit in units if seconds % unit[1] == 0), units[-1])
    return f"{seconds / size:g} {name}{'s' * bool(seconds != size)}"


def _share_of_calendar(dates: np.ndarray) -> float:
    """The part of the year, times the part of the week, in which the record has rows at all."""
    days = np.unique((dates - dates.astype("datetime64[Y]")).astype("timedelta64[D]").astype(int))
    pauses, step = np.diff(days, append=days[0] + 365), step_of(dates) / np.timedelta64(1, "h")
    season = (
        1 - (pauses[pauses > max(_SHORTEST_SEASON, 2 * step / 24)] - max(step / 24, 1)).sum() / 365
    )
    slots = (dates.astype("datetime64[h]").astype(int) % 168) // max(step, 1)
    return float(
        season * (len(np.unique(slots)) / math.ceil(168 / max(step, 1)) if step <= 24 else 1)
    )


def rows_per_year(dates: np.ndarray) -> float:
    """The rows in a year whose only gaps are those of every year, such as weekends or winters."""
    import pandas

    step = step_of(dates)
    if not is_regular(dates):
        return float((len(dates) - 1) * (YEAR / (dates[-1] - dates[0])))
    ends = (pandas.DatetimeIndex(dates) + pandas.DateOffset(years=1)).to_numpy()
    whole = ends <= dates[-1] + step
    if not whole.any() or step > YEAR / 2:
        return float(round(YEAR / step, 2) if step <= YEAR / 2 else 1 / round(step / YEAR))
    counts = np.searchsorted(dates, ends[whole] - step / 2) - np.flatnonzero(whole)
    fullest = float(counts[counts >= _NEARLY * np.quantile(counts, _FULL)].mean())
    possible = float(YEAR / step) * _share_of_calendar(dates)
    return fullest if fullest > _HOLIDAYS * possible else possible
