"""The maxima of years, water years or months."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..backend import checks
from ..tables.sources import Source
from . import timeline
from .events import TAILS

if TYPE_CHECKING:
    import pandas

# The months in a block, and the month in which the first one starts.
_BLOCKS = {"year": (12, 1), "water year": (12, 10), "month": (1, 1)}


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
        least: the share of a block's rows that a column must have.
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
    dates = pandas.DatetimeIndex(record.index).tz_localize(None).to_numpy()
    keys = (dates.astype("datetime64[M]").astype(int) - shift) // months * months + shift
    groups = record.groupby(pandas.DatetimeIndex(keys.astype("datetime64[M]"), name="date"))
    counts = groups.count()
    full = (
        timeline.rows_per_year(dates)
        if months == 12 and len(dates) > 1
        else groups.size().quantile(0.9)
    )
    enough = (counts >= least * full * timeline.is_regular(dates)) & (counts > 0)
    kept, notes = enough.any(axis=1), list(record.attrs.get("notes", ()))
    if not kept.any():
        raise ValueError(
            f"no {block} has {least:.0%} of its rows; lower least=, or use a shorter block"
        )
    for lacking, action in ((~kept, "dropped"), (kept & ~enough.all(axis=1), "left gaps in")):
        if lacking.any():
            names = checks.listing(np.datetime_as_string(counts.index[lacking].to_numpy(), "M"))
            count = checks.counted(lacking.sum(), block)
            notes.append(f"{action} {count} with too little data, from {names}")
    result = (groups.max() if tail == "upper" else groups.min()).where(enough)[kept]
    result.attrs = record.attrs | {"notes": notes}
    return result
