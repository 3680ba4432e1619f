"""A column's own peaks, and the threshold of its tail. No other column has a say in them."""

import math
from typing import NamedTuple

import numpy as np

from ...series import timeline
from ...series.events import probabilities_of, reaches
from ...series.exposure import Exposure
from ...series.window import choose_window

# Fixed, by judgement.
PEAKS_A_YEAR = 3
FEWEST_PEAKS = 10
_ENOUGH_PEAKS = 30  # a short record takes this many, if they are at most half of its peaks
_ROUNDS = 3  # the threshold and the years depend on each other
# Tuned: the most days a year that a slow series may spend above its threshold. Where one flood
# fills each year, as from snow, the next peaks down are ripples of the dry season.
_MOST_DAYS = 14


class Tail(NamedTuple):
    rows: np.ndarray
    """The rows of the peaks above the threshold, from the largest down."""
    threshold: float
    years: float | None
    window: float = 0.0
    """The length of a peak's window in days, or 0 if every reading is a peak."""


def _highest_before(days: np.ndarray, values: np.ndarray, reach: float) -> np.ndarray:
    import pandas

    series = pandas.Series(values, timeline.as_dates(days))
    return series.rolling(pandas.Timedelta(days=reach).round("ms"), closed="left").max().to_numpy()


def own_window(days: np.ndarray, values: np.ndarray, given: float | None) -> float:
    """Return a column's window in days, as given or chosen. It is 0 if each reading is a peak."""
    if given is not None:
        return given
    window = choose_window(days, probabilities_of(values[:, None]))
    return 0.0 if window == timeline.step_of(days) else window


def local_maxima(days: np.ndarray, values: np.ndarray, window: float) -> np.ndarray:
    """Return the rows that are highest within half a window each way. A plateau counts once."""
    if not window:
        return np.arange(len(days))
    reach = reaches(days, window)[1]
    earlier = _highest_before(days, values, reach)
    later = _highest_before(-days[::-1], values[::-1], reach)[::-1]
    return np.flatnonzero(~(earlier >= values) & ~(later > values))


def _threshold(ordered: np.ndarray, floor: float, count: float) -> float:
    """Return the level halfway from the last of so many peaks to the next, for rounded data."""
    last = ordered[min(max(round(count), FEWEST_PEAKS), len(ordered)) - 1]
    return float(last + ordered[ordered < last].max(initial=floor)) / 2


def find_tail(
    days: np.ndarray,
    values: np.ndarray,
    window: float | None,
    exposure: Exposure | None,
    given: float | None,
) -> Tail | None:
    """Find the tail of a column without gaps, or None if too few peaks pass its lowest value."""
    window = own_window(days, values, window)
    rows, floor = local_maxima(days, values, window), values.min(initial=np.inf)
    slow = len(rows) < len(values)
    rows = rows[np.argsort(-values[rows], kind="stable")]
    ordered = values[rows[values[rows] > floor]]
    if len(ordered) < FEWEST_PEAKS:
        return None
    most = len(ordered) / 2
    if slow:
        share = _MOST_DAYS / (timeline.YEAR if exposure is None else exposure.season.sum())
        most = min(most, int((ordered >= np.quantile(values, max(1 - share, 0))).sum()))
    years = None if exposure is None else exposure.plain_years
    for _ in range(_ROUNDS):
        wanted = 2 * math.sqrt(len(ordered)) if years is None else PEAKS_A_YEAR * years
        count = min(max(wanted, _ENOUGH_PEAKS), most)
        threshold = _threshold(ordered, floor, count) if given is None else given
        above = rows[values[rows] > threshold]
        years = None if exposure is None else exposure.years(days[above])
    return Tail(above, threshold, years, window)


def annual_tail(values: np.ndarray, given: float | None) -> Tail | None:
    """Return the tail of annual maxima. One at the threshold or under it says only that."""
    if len(values) < FEWEST_PEAKS:
        return None
    threshold = float(values.min()) if given is None else given
    rows = np.argsort(-values, kind="stable")
    return Tail(rows[values[rows] > threshold], threshold, float(len(values)))
