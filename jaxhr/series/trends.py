"""Whether one column's level or its extremes change over the record."""

import numpy as np

_STRETCHES, _PIECES = 8, 5  # the record is cut into stretches, and each of those into pieces
_WANDERS, _DRIFTS = 0.5, 0.2  # shares of the ranks' variance that lie between the stretches
_CROWDED = 0.75  # of a column's extremes, in a quarter of the record
_SEPARATE = 30  # extremes, the fewest that can be called crowded
_PHASES = 12
_FEWEST_CYCLES, _MOST_GROUPS = 10, 40
_RISES = 2 / 3  # of the mean rate of extremes, from end to end: the rate doubles or halves


def _drifts(rank: np.ndarray, level: float) -> bool:
    """Whether the level of a column differs between stretches by more than its pieces explain."""
    from scipy import special

    pieces = min(_PIECES, len(rank) // _STRETCHES)
    if pieces < 2 or (total := rank[:: 1 + len(rank) // 5000].var()) == 0:
        return False
    count = _STRETCHES * pieces
    starts = np.arange(count) * len(rank) // count
    means = np.add.reduceat(rank, starts, dtype=float) / np.diff(starts, append=len(rank))
    between = means.reshape(_STRETCHES, pieces).mean(axis=1).var()
    linear = (
        np.mean((means - means.mean()) * np.linspace(-1, 1, count)) ** 2
        / np.linspace(-1, 1, count).var()
    )

    def is_rare(part: float, degrees: int, whole: float, points: int) -> bool:
        share = min(part / max(whole, 1e-300), 1)
        return bool(special.betaincc(degrees / 2, (points - 1 - degrees) / 2, share) < level)

    if between > _WANDERS * total and is_rare(between, _STRETCHES - 1, total, len(rank)):
        return True
    steady = is_rare(linear, 1, means.var(), count)
    return between > _DRIFTS * total and (
        steady or is_rare(between, _STRETCHES - 1, means.var(), count)
    )


def _is_crowded(extreme: np.ndarray) -> bool:
    """Whether most separate extremes lie in a quarter of the record, as when the spread grows."""
    times = np.flatnonzero(extreme)
    times = times[np.diff(times, prepend=-len(extreme)) > 2]
    most = (np.searchsorted(times, times + len(extreme) / 4) - np.arange(len(times))).max(initial=0)
    return bool(len(times) >= _SEPARATE and most > _CROWDED * len(times))


def _usual(values: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """The mean at each row's part of the cycle."""
    phases = (cycles * _PHASES).astype(int) % _PHASES
    return (np.bincount(phases, values) / np.maximum(np.bincount(phases), 1))[phases]


def _rate_changes(extreme: np.ndarray, cycles: np.ndarray, level: float) -> bool:
    """Whether the extremes in a cycle, over those that its rows should hold, follow a slope."""
    from scipy import special

    if (length := cycles[-1] - cycles[0]) < _FEWEST_CYCLES - 1:
        return False
    groups = (cycles - cycles[0]).astype(int) // int(1 + length // _MOST_GROUPS)
    counts, expected = np.bincount(groups, extreme), np.bincount(groups, _usual(extreme, cycles))
    if len(used := np.flatnonzero(expected > 0)) < 3:
        return False
    counts, expected = counts[used], expected[used]
    times = (used - np.average(used, weights=expected)) / np.ptp(used)
    slope = counts @ times / (information := expected @ times**2)
    residuals = (counts - expected * (1 + slope * times)) ** 2 / expected
    error = np.sqrt(max(residuals.sum() / (len(used) - 2), 1) / information)
    probability = 2 * special.stdtr(len(used) - 2, -abs(slope) / error)
    return bool(abs(slope) > _RISES and probability < level)


def _left(rank: np.ndarray, cycles: np.ndarray | None, covariate: np.ndarray | None) -> np.ndarray:
    """The ranks, less any season, and less what follows a covariate or its own ranks."""

    def unseasoned(values: np.ndarray) -> np.ndarray:
        return values if cycles is None else values - _usual(values, cycles)

    rank = unseasoned(rank)
    if covariate is None:
        return rank
    from scipy import stats  # which is slow to import, and a plain fit does without

    others = map(unseasoned, (covariate, stats.rankdata(covariate)))
    basis = np.column_stack([(one - one.mean()) / (one.std() or 1) for one in others])
    return np.asarray(rank - basis @ np.linalg.lstsq(basis, rank)[0])


def has_trend(
    rank: np.ndarray,
    extreme: np.ndarray,
    cycles: np.ndarray | None,
    seasonal: bool,
    level: float,
    covariate: np.ndarray | None = None,
) -> bool:
    """Test for a trend. `cycles` is the time of each row, in years or in the cycles of a season."""
    if cycles is not None and len(cycles):
        if _rate_changes(extreme, cycles, level):
            return True
        if seasonal:
            return _drifts(_left(rank, cycles, covariate), level)
    return _drifts(_left(rank, None, covariate), level) or _is_crowded(extreme)
