"""From a dated record to independent events, in all variables at once."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..backend import checks
from ..estimators.hyperplane import tail_probabilities
from ..estimators.pairwise import rank_with_gaps
from ..tables.sources import Source
from . import timeline
from .window import choose_window

if TYPE_CHECKING:
    import pandas

TAILS = ("upper", "lower")


class Events(NamedTuple):
    values: np.ndarray
    rows: np.ndarray
    """Those of the peaks, in order."""
    window: int
    note: str


def _cut(order: np.ndarray, gaps: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """The first row and the peak of each event. Rows are taken as peaks in this order, if free."""
    n, before, after = len(order), (window - 1) // 2, window // 2
    free, breaks, found = bytearray([1]) * n, [*gaps.tolist(), True], []
    for peak in order.tolist():
        if not free[peak]:
            continue
        first = last = peak
        while first > peak - before and not breaks[first] and free[first - 1]:
            first -= 1
        while last < peak + after and not breaks[last + 1] and free[last + 1]:
            last += 1
        free[first : last + 1] = bytes(last + 1 - first)
        found.append((first, peak))
    starts, peaks = np.array(sorted(found)).T
    return starts, peaks


def find_events(values: np.ndarray, dates: np.ndarray | None, window: int | None) -> Events:
    """For rows in time order, each with some value. Without dates, no row follows a gap."""
    chances, n = tail_probabilities(rank_with_gaps(values, "share")), len(values)
    how = "as given" if window is not None else "chosen from the data"
    if window is None:
        window = choose_window(chances) if dates is None or timeline.is_regular(dates) else 1
    if (window := checks.size("window", window)) == 1:
        return Events(values, np.arange(n), 1, f"took each of the {n} rows as an event ({how})")
    order = np.lexsort((np.nanmean(chances, axis=1), np.nanmin(chances, axis=1)))
    starts, peaks = _cut(
        order, np.arange(n) == 0 if dates is None else timeline.gaps_before(dates), window
    )
    length = (
        f"{window} rows"
        if dates is None
        else timeline.describe_step(timeline.step_of(dates), window)
    )
    note = f"found {len(peaks)} events in {n} rows, with a window of {length} ({how})"
    return Events(np.fmax.reduceat(values, starts, axis=0), peaks, window, note)


def decluster(table: Source, window: int | None = None, *, tail: str = "upper") -> pandas.DataFrame:
    """One row for each event, under the date of its peak, with each column's maximum in it.

    The row with the highest rank in any column is a peak. The free rows in a window around it join
    its event, and so on until no row is left. A window ends at a gap in the dates, and a column
    that is missing throughout an event is NaN. `attrs` holds the `window` and `notes`.

    Args:
        table: a pandas table with a `DatetimeIndex`, or whatever `read_table` finds dates in.
        window: the length of an event, in steps of the record; by default from the data.
        tail: `"lower"` for events of low values, and their minima.

    Examples:
        >>> import pandas as pd
        >>> days = pd.date_range("2020-06-01", periods=6)
        >>> flows = pd.DataFrame({"up": [1, 9, 2, 1, 4, 2], "down": [1, 4, 8, 2, 3, 2]}, days)
        >>> decluster(flows, window=3).to_numpy().tolist()
        [[9.0, 8.0], [4.0, 3.0]]
    """
    import pandas

    checks.choice("tail", tail, TAILS)
    record, sign = timeline.dated_table(table).dropna(how="all"), 1 if tail == "upper" else -1
    if len(record) < 2:
        raise ValueError(f"the table needs at least two rows with values, got {len(record)}")
    events = find_events(sign * record.to_numpy(), timeline.instants(record.index), window)
    result = pandas.DataFrame(sign * events.values, record.index[events.rows], record.columns)
    result.attrs = record.attrs | {"window": events.window}
    result.attrs["notes"] = [*record.attrs.get("notes", ()), events.note]
    return result
