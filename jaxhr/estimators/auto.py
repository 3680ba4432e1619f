"""The estimator that chooses its own threshold, clipping and correction. It runs on the host."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, Ranks, named_backend
from ..model.pairs import pair_index, to_pairs
from ..theory.moments import DEFAULT_C
from ..theory.variance import moment_variance
from .clipped import variogram_kernel
from .drift import Drift, explain_drift, hypotheses
from .empirical import empirical_kernel
from .influence import free_moment_influence
from .ladder import LOG_GAMMA, PILOT, RUNGS, Curves, Ladder, bulk_kind, climb
from .scores import cell_scores, scored_depth

FEWEST_ROWS = 100
_OPS = named_backend("numpy")
_MOST_PAIRS = 2000  # that the choice of the threshold looks at


class Choices(NamedTuple):
    """What `auto` found, and the pieces of its uncertainty. Arrays run over the pairs."""

    kind: float
    """The threshold correction: 0 is none, as for Pareto data, and 1 is the max-stable one."""
    noise: float
    """What was taken from every γ, as the effect of noise that fades in the tail."""
    paper: float
    """The weight of the paper's M1. The uncertainty does not count on its help."""
    empirical: float
    """The same for the empirical variogram."""
    variance: Array
    gain: Array
    """The derivative of the estimate in its own moment."""
    loading: Array
    """Minus its derivative in the pooled moment."""
    pooled: Array
    """Each row's influence on the pooled moment."""
    doubt: Array
    """(m, pair): a factor of the covariance that the pairs share."""


def _choose_rung(ladder: Ladder, curves: Curves, drift: Drift, pilot: Array) -> int:
    """The rung at which the differences between pairs are best determined."""
    some = np.argsort(pilot[0])[:: 1 + pilot.shape[1] // _MOST_PAIRS]
    pilot = pilot[:, None, some]
    flatter = Curves.read(curves.slopes[:1], pilot) / Curves.read(curves.slopes, pilot)
    variance = ((1 + np.exp(-pilot / 2)) * np.minimum(flatter, 10)).mean(axis=-1) / ladder.k
    # Some part of each pooled correction is wrong for any one pair.
    noise = drift.mean[..., 1] ** 2 * np.exp(-2 * pilot).mean(axis=-1)
    fits = np.stack([curves.invert(g, ladder.moments[g, some]) for g in range(RUNGS)], axis=1)
    fits -= fits.mean(axis=-1, keepdims=True)
    dispute = ((fits - np.tensordot(drift.weight, fits, 1)) ** 2).mean(axis=-1)
    risk = variance + 0.2 * (noise + 4 * drift.misfit) + 2 * dispute
    return int(np.argmin(drift.weight @ risk))


def _shrink(log_gamma: Array, variance: Array) -> Array:
    """Draw noisy entries towards the median, and offset the skew of their relative error."""
    variance = np.minimum(variance, 0.3)
    gap = log_gamma - np.median(log_gamma, axis=1, keepdims=True)
    spread = 0.15 + np.minimum(gap**2, 9).mean(axis=1, keepdims=True)
    kept = spread / (spread + variance)
    return log_gamma - (1 - kept) * gap - 2 * kept * variance


def _blend(
    ranks: Ranks, log_gamma: Array, doubt: float, noise: float
) -> tuple[Array, float, float]:
    """A geometric mean with the paper's M1 and the empirical variogram, and their weights.

    M1 is steady, so it gets weight when the pooled level is in `doubt` and M1 is close to it. The
    empirical variogram is the least noisy under strong dependence, and badly biased under weak.
    """
    n = ranks.n
    k, c = _OPS.floats(n // 10, DEFAULT_C)
    options = {"order": 1, "depth": scored_depth(n, k, c), "correction": "none"}
    paper = to_pairs(variogram_kernel(_OPS, ranks, k, c, **options))
    # A relative error costs more above the truth than below it.
    log_gamma = log_gamma - min(doubt, 0.3)
    gap = np.log(np.clip(paper, *np.exp(LOG_GAMMA[[0, -1]]))) - log_gamma
    hedge = round(1.5 * doubt / (1.5 * doubt + float(gap.mean()) ** 2 + noise), 2)
    empirical = to_pairs(empirical_kernel(_OPS, ranks, k, None))
    share = round(0.5 * float(np.exp(-2 * empirical.mean())) * min(1, (1000 / n) ** 0.15), 2)
    gamma = np.exp((1 - share) * (log_gamma + hedge * gap)) * empirical**share
    return gamma, hedge * (1 - share), share


def estimate(ranks: Ranks) -> tuple[Array, int, float, Choices]:
    """The estimate for each pair, with its k and c."""
    n = ranks.n
    bulk, reach = bulk_kind(ranks)
    ladder = climb(ranks, reach)
    kinds, prior = hypotheses(bulk, n, ladder.chi)
    curves, weights = Curves(kinds, ladder.k / n, ladder.c), ladder.weights

    pilot = curves.invert(PILOT, ladder.moments[PILOT])
    residual, level, slope = np.empty((3, len(kinds), RUNGS))
    for g in range(RUNGS):
        slopes = Curves.read(curves.slopes[:, g], pilot)
        residual[:, g] = (ladder.moments[g] - Curves.read(curves.values[:, g], pilot)) @ weights
        level[:, g], slope[:, g] = slopes @ weights, slopes / np.exp(pilot) @ weights
    covariance = ladder.influence.T @ ladder.influence + np.diag(1e-3 / ladder.k**2)
    drift = explain_drift(ladder.k / n, residual, level, slope, covariance, prior)
    g = _choose_rung(ladder, curves, drift, pilot)
    k, c, kind = ladder.k[g], ladder.c[g], float(drift.weight @ kinds)

    knots = np.exp(LOG_GAMMA[::40])
    q = np.full_like(knots, k / n) if kind > 0.5 else None
    known = np.log(moment_variance(_OPS, knots, np.full_like(knots, c), q, 1, 8) / k)

    def slope_and_variance(log_gamma: Array) -> tuple[Array, Array]:
        slope = Curves.read(curves.slopes[:, g], log_gamma)
        return slope, np.exp(np.interp(log_gamma, LOG_GAMMA[::40], known)) / slope**2

    error, noise = drift.mean[:, g].T[..., None]
    raw = curves.invert(g, ladder.moments[g] - error * Curves.read(curves.slopes[:, g], pilot))
    shrunk = _shrink(raw, slope_and_variance(raw)[1])
    # Taking the noise away must leave γ positive, so the difference is bent away from 0.
    left = np.exp(shrunk) - noise
    root = np.hypot(left, 0.6 * np.maximum(noise, 0))
    each = np.log((left + root) / 2)
    log_gamma = drift.weight @ each

    # The derivatives of log γ̂ in the pooled error and in the noise, for each kind.
    response = np.stack([np.exp(shrunk), np.ones_like(shrunk)], axis=1) / root[:, None]
    values, vectors = np.linalg.eigh(drift.covariance[:, g])
    shared = (vectors * np.sqrt(np.maximum(values, 0))[:, None]).mT @ response
    shared = np.concatenate([shared, (each - log_gamma)[:, None]], axis=1)
    doubt = (np.sqrt(drift.weight)[:, None, None] * shared).reshape(-1, len(log_gamma))
    slopes, variance = slope_and_variance(shrunk)
    sizes = (doubt**2).sum(axis=0).mean(), np.median(np.minimum(variance, 0.3))
    gamma, paper, empirical = _blend(ranks, log_gamma, *map(float, sizes))
    # Shrinking and blending trade variance for bias, so what they moved counts as doubt too.
    moved = np.log(np.where(gamma > 0, gamma, 1)) - log_gamma + drift.weight @ (shrunk - raw)
    doubt = np.vstack([doubt, moved]) * gamma
    own = np.maximum(variance - covariance[g, g] / level[:, g, None] ** 2, 0.25 * variance)
    choices = Choices(
        kind,
        float(drift.weight @ noise[:, 0]),
        paper,
        empirical,
        gamma**2 * (drift.weight @ (own * response[:, 0] ** 2)) + (doubt**2).sum(axis=0),
        gamma * (drift.weight @ (response[:, 0] / slopes)),
        gamma * (drift.weight @ (response[:, 0] / level[:, g, None])),
        ladder.influence[:, g],
        doubt,
    )
    return gamma, int(k), float(c), choices


def auto_influence(
    ranks: Ranks, k: int, c: float, choices: Choices, first: Array, second: Array
) -> Array:
    """Each row's influence on a pair's departure from the pool, then the rows of `doubt`."""
    count, level = _OPS.floats(k, c)
    table = cell_scores(_OPS, count, level, min(ranks.n, 2 * k + 1), 1)
    own = free_moment_influence(_OPS, ranks, count, table, first, second)
    pair = pair_index(_OPS, first, second, ranks.rank.shape[1])
    rows = own * choices.gain[pair] - np.outer(choices.pooled, choices.loading[pair])
    return np.concatenate([rows, choices.doubt[:, pair]])
