"""Signs that the extremes are not those of independent rows from one distribution.

Each check needs an effect that matters and a test that chance would seldom pass, so that together
they trouble well under one sound table in twenty.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backend import Ranks
from ..backend.checks import DataWarning
from ..backend.messages import Message, about_columns
from ..backend.ranks import group_sizes
from . import trends
from .timeline import YEAR

TRUSTED = 10  # extremes
_CELLS = 2_000_000  # The checks in time look at this many values, in evenly spaced columns,
_FEWEST_COLUMNS = 8  # but at no fewer columns than this.
_LEVEL = 0.002  # of each test, over all columns
_SEASONAL = 0.42  # the mean resultant length of the extremes' phases
_FEWEST_CYCLES = 2.5
_NEARBY = 14  # frequencies on either side, which give the background of a peak
_CLINGS, _CLINGS_HARD = 0.2, 0.5  # autocorrelations of being extreme
_LONGEST, _LONGEST_LAG, _FORGOTTEN = 20_000, 200, 0.02  # for the memory: rows, lags, correlation
_NARROW = 1.2  # intervals that are less than this much too narrow draw no warning
_DEPENDENT = 0.01  # the level at which tail dependence counts as seen


class TrendWarning(DataWarning):
    """A trend or a wandering level decides which rows are extreme."""


class SeasonWarning(DataWarning):
    """A season or another cycle decides which rows are extreme."""


class RunsWarning(DataWarning):
    """Extremes come in runs, so intervals for independent rows are too narrow."""


class IndependenceWarning(DataWarning):
    """No pair is extreme together more often than chance allows."""


class FewExtremesWarning(DataWarning):
    """There are too few extremes to say anything."""


class Extremes(NamedTuple):
    """The ranks and the extremes, with a row for each variable and time along the second axis."""

    rank: np.ndarray
    """The middle rank, or 0 in a gap."""
    extreme: np.ndarray
    names: Sequence[str]


class Advice(NamedTuple):
    """How each warning ends: what follows from the finding, and what to do about it."""

    trend: str
    season: str
    runs: str
    """It may hold a `{factor}` by which intervals are too narrow, and a block's `{length}`."""


_FOR_ROWS = Advice(
    trend="use returns in place of prices, and otherwise differences, or remove the trend, as a "
    "risk model does with covariate=",
    season="so unrelated series can look dependent; use the rows of one season, or standardise "
    "each part of the cycle",
    runs="which makes intervals about {factor:.1f} times too narrow; fit the events that decluster "
    "gives, or use conf_int(block_length={length})",
)


class Followed(NamedTuple):
    """A covariate whose slope has been taken out of the tails. The bulk may have another slope."""

    values: np.ndarray
    """The covariate's value for each row, in time order."""
    share: float
    """The share of the rows that lie in a tail."""


def _extremes(
    ranks: Ranks, q: float, names: Sequence[str], columns: slice, rows: slice | np.ndarray
) -> Extremes:
    rank = np.asarray(ranks.rank).T[columns][:, rows]
    if ranks.ties != "first" and np.asarray(group_sizes(ranks))[:, columns].max() > 1:
        rank = rank + np.maximum(np.asarray(ranks.tied).T[columns][:, rows] - 1, 0) // 2
    if rank.min() > 0:
        return Extremes(rank, rank <= round(q * rank.shape[1]), names[columns])
    limit = np.round(q * np.count_nonzero(rank, axis=1, keepdims=True))
    return Extremes(rank, (rank > 0) & (rank <= limit), names[columns])


def _trend(
    sample: Extremes,
    cycles: np.ndarray | None,
    seasonal: bool,
    advice: str,
    covariate: Followed | None,
) -> list[Message]:
    def trending(rank: np.ndarray, extreme: np.ndarray) -> bool:
        seen = slice(None) if rank.min() > 0 else rank > 0
        own, level = None if cycles is None else cycles[seen], _LEVEL / len(sample.names)
        rank, extreme = rank[seen], extreme[seen]
        if covariate is None:
            return trends.has_trend(rank, extreme, own, seasonal, level)
        extreme = extreme & (rank <= covariate.share * len(rank))
        return trends.has_trend(rank, extreme, own, seasonal, level, covariate.values[seen])

    found = np.array([trending(*pair) for pair in zip(sample.rank, sample.extreme, strict=True)])
    text = (
        "a trend or a wandering level drives the extremes of {columns}, so levels need not hold "
        f"today, and unrelated series can look dependent; {advice}"
    )
    return about_columns("trend", text, found, sample.names, TrendWarning)


def _peak(series: np.ndarray, year: float | None) -> float | None:
    """The period of the highest peak in the spectrum, if it stands far above its neighbours.

    A peak at the length of the year needs less, since it was not searched for.
    """
    from scipy import fft

    n, size = len(series), fft.next_fast_len(len(series) * (4 if len(series) < 20_000 else 1), True)
    power, step = abs(fft.rfft(series, size)) ** 2, size / n
    best = 1 + int(power[1:].argmax())
    annual = year is not None and abs(size / year - best) <= step / 2 and n > 1.9 * year
    if best / step < _FEWEST_CYCLES and not annual:
        return None
    sides = np.round(best + step * np.r_[-_NEARBY:-1, 2 : _NEARBY + 1]).astype(int)
    background = np.median(power[sides[(sides > 0) & (sides < len(power))]]) if n > 8 else np.inf
    needed = 3 * math.log((1 if annual else n) / _LEVEL)
    return (year if annual else size / best) if power[best] > needed * background else None


def _season(sample: Extremes, days: np.ndarray | None) -> tuple[float, np.ndarray] | None:
    """The length of a cycle, in days or else in rows, and the columns whose extremes follow it."""
    n = sample.rank.shape[1]
    step = 1.0 if days is None else max(np.median(np.diff(days)), days[-1] / (8 * n))
    times = np.arange(n) if days is None else np.round(days / step).astype(int)
    counts = sample.extreme.sum(axis=0, dtype=np.int32)
    period = _peak(
        np.bincount(times, counts - counts.mean()), None if days is None else YEAR / step
    )
    if period is None:
        return None
    phases = np.exp(2j * np.pi * times / period)
    lengths = np.array(
        [abs(phases[row].mean() - phases.mean()) if row.any() else 0 for row in sample.extreme]
    )
    # Few extremes have a resultant of about 1/√k by chance.
    found = lengths > _SEASONAL + np.maximum(sample.extreme.sum(axis=1), 1) ** -0.5
    return (period * step, found) if found.any() else None


def _width_factor(extreme: np.ndarray) -> tuple[float, int]:
    """How much too narrow the error of χ is for a few pairs, and the lag that holds no memory."""
    one = extreme[:: 1 + len(extreme) // _FEWEST_COLUMNS, :_LONGEST].astype(np.float32)
    other = np.roll(one, 1, axis=0)
    influence = one * other - (one * other).sum() / max(float(one.sum()), 1) * (one + other) / 2
    series = influence if influence.any() else one - one.mean()
    lag, inflation, whole = 1, 1.0, (series**2).sum() + 1e-9
    for lag in range(1, min(series.shape[1] // 10, _LONGEST_LAG) + 1):
        if (correlation := np.vecdot(series[:, lag:], series[:, :-lag]).sum() / whole) < _FORGOTTEN:
            break
        inflation += 2 * correlation
    return math.sqrt(inflation), lag


def _runs(sample: Extremes, least: float, advice: str) -> list[Message]:
    from scipy import special

    counts = np.array([np.count_nonzero(row) for row in sample.extreme])
    again = np.array([np.count_nonzero(row[1:] & row[:-1]) for row in sample.extreme])
    q = counts / np.maximum(np.count_nonzero(sample.rank, axis=1), 1)
    rare = special.bdtrc(again - 1, counts, q) < _LEVEL / len(counts)
    correlation = (again / np.maximum(counts, 1) - q) / np.maximum(1 - q, 1e-9)
    # A few columns pass the lower bar by chance, so it counts only if most of them do.
    found = rare & (correlation > (least if np.median(correlation) > least else _CLINGS_HARD))
    if not found.any():
        return []
    factor, lag = _width_factor(sample.extreme[found | (found.sum() < 2)])
    if factor < _NARROW:
        return []
    length = max(min(3 * lag, sample.rank.shape[1] // 10), 1)
    text = "extremes come in runs in {columns}, " + advice.format(factor=factor, length=length)
    return about_columns("runs", text, found, sample.names, RunsWarning)


def _is_dependent(sample: Extremes) -> bool:
    """Whether one pair, or all of them together, have more joint extremes than chance allows."""
    from scipy import special

    extreme, upper = sample.extreme.astype(np.float32), np.triu_indices(len(sample.names), 1)
    joint, seen = (extreme @ extreme.T).astype(float), sample.rank > 0
    counts = (
        np.broadcast_to(joint.diagonal()[:, None], joint.shape)
        if seen.all()
        else extreme @ seen.T.astype(np.float32)
    )
    q = np.broadcast_to(joint.diagonal() / np.maximum(seen.sum(axis=1), 1), joint.shape)[upper]
    joint, counts = joint[upper], counts[upper].astype(int)
    spread = math.sqrt((counts * q * (1 - q) ** 2).sum())
    if (joint - counts * q).sum() > 0.5 - special.ndtri(_DEPENDENT) * spread:
        return True
    return bool(special.bdtrc(joint - 1, counts, q).min() < _DEPENDENT / len(joint))


def few_extremes(n: int, k: int) -> list[Message]:
    text = (
        f"{n} rows leave only k = {k} extremes, too few to trust; use a larger k or get more "
        "rows. For block maxima, fit with method='maxima' uses all of them"
    )
    return [Message("few extremes", text, (), FewExtremesWarning)] * (k < TRUSTED)


def assumption_warnings(
    ranks: Ranks,
    k: int,
    names: Sequence[str],
    dates: np.ndarray | None,
    advice: Advice = _FOR_ROWS,
    covariate: Followed | None = None,
) -> list[Message]:
    """Check the k extremes of each column. Without dates, the rows are taken to be in time order.

    If a `covariate` has been taken out, only a trend that it leaves is reported.
    """
    n, d = ranks.rank.shape
    rows: slice | np.ndarray = slice(None)
    days = None
    if dates is not None:
        rows = rows if (dates[1:] > dates[:-1]).all() else np.argsort(dates)
        days = (dates[rows] - dates.min()) / np.timedelta64(1, "D")
    q, step = min(k / n, 0.5), math.ceil(d / max(_FEWEST_COLUMNS, _CELLS // n))
    sample = _extremes(ranks, q, names, slice(None, None, step), rows)
    season = _season(sample, days)
    times = np.arange(n) if days is None else days
    cycles = times / (season[0] if season else YEAR) if season or days is not None else None
    warnings = _trend(sample, cycles, season is not None, advice.trend, covariate)
    if not warnings:
        warnings = _runs(sample, _CLINGS_HARD if season else _CLINGS, advice.runs)
    if season and d > 1:
        length = f"{season[0]:.4g} {'rows' if days is None else 'days'}"
        text = f"a season or cycle of {length} drives the extremes of {{columns}}, {advice.season}"
        warnings[:0] = about_columns("season", text, season[1], sample.names, SeasonWarning)
    if d < 2 or k < TRUSTED or _is_dependent(sample):
        return warnings
    if step > 1 and _is_dependent(_extremes(ranks, q, names, slice(None), rows)):
        return warnings
    unseen = (
        "no tail dependence is seen: no pair is extreme together more often than chance allows. "
        "The variables may be independent, or their rows misaligned, or too few to show it"
    )
    return [*warnings, Message("independence", unseen, (), IndependenceWarning)]
