"""The maxima of years, water years or months."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..backend import checks
from ..tables.formats.sources import Source
from . import timeline
from .events import TAILS
from .exposure import Coverage, column_coverages, day_of_year, exposure_of, is_leap_day

if TYPE_CHECKING:
    import pandas

# The months in a block, and the month in which the first one starts.
_BLOCKS = {"year": (12, 1), "water year": (12, 10), "month": (1, 1)}
_USUAL = 0.1  # a day of the year is in season if it was observed in this share of the years


def _days_in_season(table: Coverage, blocks: np.ndarray, months: int) -> np.ndarray:
    """For blocks that start in these months, counted from 1970: the days that a full one holds."""
    whole = exposure_of(table, np.ones(365, bool))
    season = whole.counts >= _USUAL * whole.counts.max() if whole.weighted else whole.season
    edges = timeline.as_days(np.array([blocks, blocks + months]).astype("datetime64[M]"))
    days = np.arange(edges.min(), edges.max())
    counted = season[day_of_year(days)] & (~is_leap_day(days) | is_leap_day(table.starts).any())
    first, last = np.append(0, counted.cumsum())[(edges - days[0]).astype(int)]
    return last - first


def _has_enough(
    days: np.ndarray, seen: np.ndarray, keys: np.ndarray, months: int, least: float
) -> np.ndarray:
    """For each block and column: whether its readings stand for that share of the block's time."""
    blocks, starts = np.unique(keys, return_index=True)
    some = np.logical_or.reduceat(seen, starts, axis=0)
    days, firsts = np.unique(days, return_index=True)
    seen, places = (
        np.logical_or.reduceat(seen, firsts, axis=0),
        np.searchsorted(blocks, keys[firsts]),
    )
    if not timeline.is_regular(days):
        return some
    table, columns = column_coverages(days, seen)
    needed = least * _days_in_season(table, blocks, months)
    enough = [
        np.bincount(places[rows], own.spans, len(blocks)) + own.slack >= needed
        for own, rows in zip(columns, seen.T, strict=True)
    ]
    return some & np.transpose(enough)


def block_maxima(
    table: Source,
    block: str = "year",
    *,
    start: int | None = None,
    least: float = 0.8,
    tail: str = "upper",
) -> pandas.DataFrame:
    """Each column's maximum in each block, under the block's first date, for `method="maxima"`.

    A maximum is NaN if it rests on too little data, and a block without any is dropped;
    `attrs["notes"]` names them. A block is measured against the record's own full year, so a
    record of summers loses nothing.

    Args:
        table: as for `decluster`.
        block: `"year"`, `"water year"` (from October) or `"month"`.
        start: the month in which a year starts, if it is another.
        least: the share of a block's time for which a column must have been observed.
        tail: `"lower"` for minima.

    Examples:
        >>> import pandas as pd
        >>> days = pd.date_range("2020-01-01", "2022-01-31")
        >>> block_maxima(pd.DataFrame({"day": days.day_of_year}, days)).day.tolist()
        [366.0, 365.0]
    """
    import pandas

    block = block.replace("_", " ").replace("-", " ") if isinstance(block, str) else block
    checks.choice("block", block, _BLOCKS)
    checks.choice("tail", tail, TAILS)
    checks.scalar("least", checks.require("least", least, lambda v: 0 <= v <= 1, "from 0 to 1"))
    record, (months, first) = timeline.dated_table(table), _BLOCKS[block]
    shift = int(checks.whole("start", first if start is None else start, 1, 12)) - 1
    if (record := record.dropna(how="all")).empty:
        raise ValueError("the table has no values")
    local = pandas.DatetimeIndex(record.index).tz_localize(None)  # blocks go by the index's clock
    days = timeline.calendar_days(timeline.as_days(local.to_numpy()))
    keys = (timeline.months_of(days) - shift) // months * months + shift
    groups = record.groupby(pandas.DatetimeIndex(keys.astype("datetime64[M]"), name="date"))
    extremes = groups.max() if tail == "upper" else groups.min()
    enough = _has_enough(days, record.notna().to_numpy(), keys, months, least)
    kept, notes = enough.any(axis=1), list(record.attrs.get("notes", ()))
    if not kept.any():
        raise ValueError(
            f"no {block} is {least:.0%} observed; lower least=, or use a shorter block"
        )
    for lacking, action in ((~kept, "dropped"), (kept & ~enough.all(axis=1), "left gaps in")):
        if lacking.any():
            names = checks.listing(np.unique(keys)[lacking].astype("datetime64[M]"))
            count = checks.counted(int(lacking.sum()), block)
            notes.append(f"{action} {count} with too little data, from {names}")
    result = extremes.where(enough).iloc[np.flatnonzero(kept)]
    result.attrs = record.attrs | {"notes": notes}
    return result
