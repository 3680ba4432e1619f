"""Estimate a column's slope α on a covariate z, from its tail.

α solves Σ ψ(y − α z) (z − z̄) = 0 over the peaks y, so that the extremes which are left favour no
value of z. z̄ is its mean over the time observed in the same season. For annual maxima ψ is the
score of the generalised extreme value distribution, which makes this their regression by maximum
likelihood. For peaks it is a ramp through the threshold, which makes it a smoothed quantile
regression: that needs no shape, and loses little against their likelihood.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from . import pareto, pooling
from .trend import Slopes

Score: TypeAlias = Callable[[np.ndarray], np.ndarray]

# Fixed, by judgement.
FEWEST_YEARS = 5
_MOSTLY = 0.9  # of those years, since the first and the last may be cut short
_RAMP = np.array([1.5, 0.5])  # ψ rises between the peaks whose ranks are these times the tail's
_ROUNDING = 1e-9  # a smaller relative spread is none
_DOUBLINGS = 30  # of the range in which α is sought
_ROUNDS = 5  # α and the shape of maxima depend on each other
_SETTLED = 0.1  # standard errors
_LEVEL = 0.975  # the quantile at which the errors allow for the few years behind them


class Sample(NamedTuple):
    """The rows of one column. For a slope that scales them, the values are logarithms."""

    values: np.ndarray
    covariate: np.ndarray
    spans: np.ndarray
    """The time that each row stands for."""
    seasons: np.ndarray
    years: np.ndarray

    def usual(self, amounts: np.ndarray) -> np.ndarray:
        """Return for each row the sum of some amounts over its season, for a unit of time."""
        seasons = self.seasons
        return np.bincount(seasons, amounts)[seasons] / np.bincount(seasons, self.spans)[seasons]


class Slope(NamedTuple):
    value: float
    influence: np.ndarray
    """Each year's influence on the slope, or NaN if the column cannot tell."""
    centre: float


class Guess(NamedTuple):
    in_tail: int
    slope: float
    step: float
    """The first step of the search, which is about a standard error."""


def mean_excess(values: np.ndarray, count: float) -> float:
    """Return the mean excess of so many of the largest values; if they tie, the range of all."""
    low = np.quantile(values, max(1 - count / len(values), 0))
    return float(np.mean(values[values > low] - low) if values.max() > low else np.ptp(values))


def _ramp(count: int, values: np.ndarray) -> np.ndarray:
    places = len(values) - np.clip(np.ceil(count * _RAMP).astype(int), 1, len(values))
    low, high = np.partition(values, places)[places]
    return np.clip((values - low) / (high - low), 0, 1) if high > low else 1.0 * (values > low)


def _as_maxima(values: np.ndarray) -> pareto.Excesses:
    sizes = (values - values.min())[None]
    return pareto.Excesses(sizes, np.ones_like(sizes), np.zeros(sizes.shape, bool), np.zeros(1))


def _maxima_score(maxima: np.ndarray) -> Score:
    """Return the score function at these maxima's shape. It fits its own location and scale."""
    shape = pooling.posterior(pareto.likelihood(_as_maxima(maxima))[0]) @ pareto.SHAPES

    def score(values: np.ndarray) -> np.ndarray:
        data = _as_maxima(values)
        rate = pareto.best_rate(data, scale := pareto.best_scale(data, shape), shape)
        rates = rate * np.exp(pareto.log_survival(data.sizes[0], scale, shape))
        return np.asarray((1 + shape - rates) * rates**shape)

    return score


def _root(equation: Callable[[float], float], start: float, step: float) -> float | None:
    """Find the root of a falling equation, or None if no bracket holds one."""
    from scipy import optimize

    for reach in step * 2.0 ** np.arange(_DOUBLINGS):
        if equation(start - reach) > 0 > equation(start + reach):
            return optimize.brentq(equation, start - reach, start + reach, xtol=1e-8 * step)
    return None


def _widening(leverage: np.ndarray) -> np.ndarray:
    """Return the factor on each year's influence, for its leverage and for few years."""
    from scipy import special

    degrees = 1 / (leverage @ leverage)
    share = np.minimum(leverage + 1 / np.count_nonzero(leverage), 0.9)
    return special.stdtrit(degrees, _LEVEL) / special.ndtri(_LEVEL) / np.sqrt(1 - share)


def _solve(
    heights: np.ndarray, z: np.ndarray, centred: np.ndarray, guess: Guess, maxima: bool
) -> tuple[float, np.ndarray, float] | None:
    """Return α, each peak's ψ, and how steeply their sum falls there; or None without a root."""
    slope, step = guess.slope, guess.step

    def equation(slope: float) -> float:
        return float(score(heights - slope * z) @ centred)

    for _ in range(_ROUNDS if maxima else 1):
        left = heights - slope * z
        score: Score = _maxima_score(left) if maxima else functools.partial(_ramp, guess.in_tail)
        if (found := _root(equation, slope, step)) is None:
            return None
        moved, slope = abs(found - slope), found
        if moved < _SETTLED * step:
            break
    steepness = (equation(slope - step) - equation(slope + step)) / (2 * step)
    return (slope, score(heights - slope * z), steepness) if steepness > 0 else None


def own_slope(
    sample: Sample, peaks: np.ndarray, count: int, start: float, years: int, maxima: bool = False
) -> Slope:
    """Fit one column's slope to the rows `peaks`, of which `count` make the tail."""
    centre = float(np.average(sample.covariate, weights=sample.spans))
    z, heights = sample.covariate - centre, sample.values[peaks]
    centred = z - sample.usual(sample.spans * z)
    variance = np.bincount(sample.years, sample.spans * centred**2, years) / sample.spans.sum()
    unknown = Slope(0.0, np.full(years, np.nan), centre)
    times = np.bincount(sample.years, sample.spans)
    varies = np.sqrt(variance.sum()) > _ROUNDING * abs(sample.covariate).max()
    if not (varies and count) or times.sum() < _MOSTLY * FEWEST_YEARS * np.median(times[times > 0]):
        return unknown
    unit = mean_excess(heights - start * z[peaks], _RAMP[0] * count)
    if unit <= _ROUNDING * abs(heights).max():
        return unknown
    guess = Guess(count, start, unit / np.sqrt(count * variance.sum()))
    if (solved := _solve(heights, z[peaks], centred[peaks], guess, maxima)) is None:
        return unknown
    slope, scores, steepness = solved
    scores = np.bincount(peaks, scores, len(z))
    terms = (scores - sample.spans * sample.usual(scores)) * centred
    influence = np.bincount(sample.years, terms, years) / steepness
    return Slope(slope, influence * _widening(variance / variance.sum()), centre)


def pooled_slopes(
    own: Sequence[Slope], kinds: np.ndarray, scaled: np.ndarray, units: np.ndarray
) -> Slopes:
    """Pool the slopes. One is NaN if neither its column nor any of its kind can tell.

    Slopes are compared in these units. Those that scale have no unit of their own, and share one.
    """
    values, influence, centre = map(np.array, zip(*own, strict=True))
    units = np.where(scaled, np.median(units[scaled]), units) if scaled.any() else units
    alike = pooling.likeness(kinds) * (scaled[:, None] == scaled)
    values, influence, scatter = pooling.pooled(values / units, influence.T / units, alike)
    return Slopes(values * units, influence * units, scatter * units, centre)
