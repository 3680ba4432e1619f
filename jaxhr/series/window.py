"""How long an event lasts, from how an extreme raises the chance of another some steps away."""

import numpy as np

_SHARE, _FEWEST_EXTREMES = 0.02, 40  # Tuned: of the rows, those that count as extreme here.
_FEWEST_EVENTS = 40
_MOST_COLUMNS = 40
_MOST_EXTREMES = 2000
# Tuned: an event is over at the lag whose chance is low, and hardly above that far beyond it.
_LOW, _FLAT = 0.35, 0.08
_NOISE = 2  # standard errors


def _extremogram(extreme: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The chance that a column's extreme is followed by one in its best partner, or in itself."""
    rows = np.flatnonzero(extreme.any(axis=1))
    rows = rows[:: 1 + len(rows) // (_MOST_EXTREMES * extreme.shape[1])]
    now, padded = extreme[rows].T.astype(np.float32), np.pad(extreme, ((0, lags[-1]), (0, 0)))
    counts = np.maximum(now.sum(axis=1, keepdims=True), 1)
    chances = np.array([now @ padded[rows + lag].astype(np.float32) / counts for lag in lags])
    return np.maximum(chances.max(axis=1).mean(axis=1), chances.max(axis=2).mean(axis=1))


def choose_window(chances: np.ndarray) -> int:
    """An odd number of steps, from each value's tail probability. It is 1 for independent rows."""
    n, d = chances.shape
    if (reach := n // (2 * _FEWEST_EVENTS)) < 1:
        return 1
    share = min(max(_SHARE, _FEWEST_EXTREMES / n), 0.1)
    extreme = chances[:, :: 1 + d // _MOST_COLUMNS] <= share
    lags = np.unique(np.geomspace(1, 3 * reach + 3, 60).round().astype(int))
    seen = _extremogram(extreme, lags)
    beyond = np.interp(3 * lags + 3, lags, seen)
    flat = max(_FLAT, _NOISE * np.sqrt(2 * (beyond[0] + share) / (share * n)))
    # A flood may reach a gauge some steps later, with nothing between, so look ahead too.
    ahead = np.array([seen[(lags >= lag) & (lags <= 2 * lag + 3)].max() for lag in lags])
    over = (ahead - beyond < flat) & (ahead < _LOW + share)
    return 2 * min(int(lags[over.argmax()]) - 1 if over.any() else reach, reach) + 1
