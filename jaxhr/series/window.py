"""How long an event lasts, from how an extreme raises the probability of a later one."""

import numpy as np

from . import timeline

_SHARE, _SAMPLE = 0.02, 40  # Tuned: the share of the rows that is extreme here, or this many.
_FEWEST_EVENTS = 40
_MOST_COLUMNS = 40
_MOST_EXTREMES = 2000
_OBSERVED = 0.25  # of the extremes, which must have a reading that much later for a lag to count
# Tuned: an event is over at the lag whose probability is low, and hardly above that far beyond it.
_LOW, _FLAT = 0.35, 0.08
_NOISE = 2  # standard errors


def _extremogram(
    ticks: np.ndarray, probabilities: np.ndarray, share: float, lags: np.ndarray
) -> np.ndarray:
    """The probability that a column's extreme is followed by one in its best partner, or in itself.

    It is counted among the readings that exist, and is NaN at a lag with too few. A column weighs
    as much as it has extremes.
    """
    extreme, seen = probabilities <= share, ~np.isnan(probabilities)
    rows = np.flatnonzero(extreme.any(axis=1))
    rows = rows[:: 1 + len(rows) // (_MOST_EXTREMES * extreme.shape[1])]
    now, found = extreme[rows].T.astype(np.float32), np.full(len(lags), np.nan)
    for place, lag in enumerate(lags):
        later = np.minimum(np.searchsorted(ticks, ticks[rows] + lag), len(ticks) - 1)
        there = (ticks[later] == ticks[rows] + lag)[:, None]
        hits, tries = (now @ (part[later] & there).astype(np.float32) for part in (extreme, seen))
        if (usable := tries > _OBSERVED * now.sum(axis=1, keepdims=True)).any():
            shares = usable * hits / np.maximum(tries, 1)
            best = shares.max(axis=0), shares.max(axis=1)
            found[place] = np.average(best, 1, weights=now.sum(axis=1)).max()
    return found


def choose_window(days: np.ndarray, probabilities: np.ndarray) -> float:
    """An odd number of steps, in days, from each value's tail probability.

    It is one step for independent rows, and for a list of events.
    """
    (n, d), step = probabilities.shape, timeline.step_of(days)
    if (reach := n // (2 * _FEWEST_EVENTS)) < 1 or not timeline.is_regular(days):
        return step
    # A stream that is often dry has all those days as its extremes, tied at their middle rank.
    tied = 2 * np.median(np.nan_to_num(np.fmin.reduce(probabilities)))
    share = max(min(max(_SHARE, _SAMPLE / n), 0.1), tied)
    ticks = np.round(np.diff(days, prepend=days[0]) / step).cumsum()
    lags = np.unique(np.geomspace(1, 3 * reach + 3, 60).round().astype(int))
    seen = _extremogram(ticks, probabilities[:, :: 1 + d // _MOST_COLUMNS], share, lags)
    if not (known := ~np.isnan(seen)).any():
        return step
    lags, seen = lags[known], seen[known]
    beyond = np.interp(3 * lags + 3, lags, seen)
    flat = max(_FLAT, _NOISE * np.sqrt(2 * (beyond[0] + share) / (share * n)))
    # A flood may reach a gauge some steps later, with nothing between, so look ahead too.
    ahead = np.array([seen[(lags >= lag) & (lags <= 2 * lag + 3)].max() for lag in lags])
    over = (ahead - beyond < flat) & (ahead < _LOW + share)
    return step * (2 * min(int(lags[over.argmax()]) - 1 if over.any() else reach, reach) + 1)
