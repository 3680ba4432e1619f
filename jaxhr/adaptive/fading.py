"""How fast dependence fades, from the mean χ of all pairs at several levels.

A given Γ is multiplied by exp(a) (log q / log q₀)^b, so that its χ at each finite level q matches
the data. The slope b is then shrunk, and turned into the exponent that extrapolates best.
"""

import math
from typing import NamedTuple

import numpy as np

from ..backend import Ranks
from ..estimators.hyperplane import tail_probabilities
from ..model.pairs import to_pairs
from ..theory.copula import gamma_to_chi

# Tuned: the highest level is 45 times rarer than the lowest, if that leaves 8 extremes.
_LEVELS, _RANGE, _AT_RAREST_LEVEL = 14, 45, 8
_DEEPEST = 0.3
_RISE, _CLEARLY, _FEWEST_AT_TOP = 2.5, 1.5, 80  # Tuned: see `fit_decay`.
_MOST_PAIRS = 500
_BLOCKS = 100
_FACTORS = np.linspace(-5, 6, 111)  # logarithms of the multiples of Γ whose χ is tabulated
_INTERCEPTS, _SLOPES = np.linspace(-2, 3, 251), np.linspace(-1, 2, 61)
# Tuned: the slope within the data, and the exponent that then predicts best. A small slope mostly
# comes from a Γ that is still converging, and flattens; a large one from asymptotic independence,
# and steepens.
_SEEN, _AHEAD = (0, 0.45, 0.7, 1, 1.15, 1.3), (0, 0.27, 0.9, 1.15, 1.3, 1.3)
_LEAST_ERROR = 0.05  # of the slope: the power law itself is no more exact


class Decay(NamedTuple):
    slope: float
    stderr: float
    intercepts: np.ndarray
    """The best a for each of the slopes that were tried."""

    def intercept(self, slope: float) -> float:
        return float(np.interp(slope, _SLOPES, self.intercepts))


def _pooled_chi(ranks: Ranks, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean empirical χ at each level, and each row's share in its error."""
    chances = tail_probabilities(ranks)
    seen = np.count_nonzero(ranks.rank, axis=1)
    counts = np.array([(chances <= q).sum(axis=1) for q in levels])
    joint, single = counts * (counts - 1), counts * np.maximum(seen - 1, 0)
    totals = np.maximum(single.sum(axis=1, keepdims=True), 1)
    chi = joint.sum(axis=1, keepdims=True) / totals
    return chi[:, 0], (joint - chi * single) / totals


def _some_pairs(gamma: np.ndarray) -> np.ndarray:
    pairs = np.sort(to_pairs(gamma))
    step = 1 + len(pairs) // _MOST_PAIRS
    return pairs[step // 2 :: step]


def _limit_chi(pairs: np.ndarray) -> np.ndarray:
    return np.asarray(gamma_to_chi(np.exp(_FACTORS)[:, None] * pairs))


def matching_intercept(gamma: np.ndarray, pairwise: np.ndarray) -> float:
    """The a at which exp(a) Γ has the mean χ of a pairwise estimate."""
    wanted = gamma_to_chi(to_pairs(pairwise)).mean()
    return float(np.interp(-wanted, -_limit_chi(_some_pairs(gamma)).mean(axis=1), _FACTORS))


def _slope_error(
    gradients: np.ndarray, logs: np.ndarray, weights: np.ndarray, shares: np.ndarray
) -> float:
    """The larger of those for independent rows and for blocks of rows."""
    design = np.stack([gradients, gradients * logs])
    normal = design * weights @ design.T
    if np.linalg.det(normal) <= 1e-12 * normal.trace() ** 2 + 1e-30:
        return math.inf
    rows = np.linalg.solve(normal, design * weights)[1] @ shares
    blocks = np.add.reduceat(rows, np.arange(0, len(rows), 1 + len(rows) // _BLOCKS))
    return math.sqrt(max(rows @ rows, blocks @ blocks, _LEAST_ERROR**2))


def _decay_above(top: float, ranks: Ranks, shared: int, limit: np.ndarray, q0: float) -> Decay:
    """By least squares, with weights √q."""
    rarest = max(top / _RANGE, _AT_RAREST_LEVEL / shared)
    levels = np.geomspace(top, min(rarest, top / 2), _LEVELS)
    (chi, shares), logs = _pooled_chi(ranks, levels), np.log(np.log(levels) / math.log(q0))
    curves = [(2 + np.expm1((2 - limit) * math.log1p(-q)) / q).mean(axis=1) for q in levels]
    factors, weights = _INTERCEPTS[:, None, None] + _SLOPES[:, None] * logs, np.sqrt(levels)
    fitted = np.stack([np.interp(factors[..., j], _FACTORS, c) for j, c in enumerate(curves)], -1)
    losses = (fitted - chi) ** 2 @ weights
    best = np.unravel_index(losses.argmin(), losses.shape)
    slopes = (np.gradient(curve, _FACTORS) for curve in curves)
    gradients = np.array(
        [np.interp(at, _FACTORS, s) for at, s in zip(factors[best], slopes, strict=True)]
    )
    error = _slope_error(gradients, logs, weights, shares)
    return Decay(float(_SLOPES[best[1]]), error, _INTERCEPTS[losses.argmin(axis=0)])


def fit_decay(ranks: Ranks, gamma: np.ndarray, q0: float, reach: int) -> Decay:
    """From the level `reach` × q₀ upwards.

    The lower levels are left out while the slope is clearly smaller without them. That happens
    when they only tell events from quiet times, which makes χ high there.
    """
    top, limit = min(reach * q0, _DEEPEST), _limit_chi(_some_pairs(gamma))
    # Only the rows that two columns share say anything of χ.
    shared = max(int((np.count_nonzero(ranks.rank, axis=1) > 1).sum()), 1)
    decay = _decay_above(top, ranks, shared, limit, q0)
    while (top := top / _RISE) * shared >= _FEWEST_AT_TOP:
        higher = _decay_above(top, ranks, shared, limit, q0)
        noise = math.sqrt(max(higher.stderr**2 - decay.stderr**2, _LEAST_ERROR**2))
        if not decay.slope - higher.slope > _CLEARLY * noise:
            break
        decay = higher
    return decay


def shrink(decay: Decay) -> tuple[float, float]:
    """The weight that fading gets against a constant Γ, and the exponent if it is there.

    Before the data, the two are equally likely, and the slope is uniform on 0 to 1.3.
    """
    from scipy import special

    slopes = np.linspace(0, _SEEN[-1], 53)
    logs = -(((slopes - max(decay.slope, -decay.stderr)) / min(decay.stderr, 1e3)) ** 2) / 2
    log_odds = special.logsumexp(logs) - math.log(len(slopes)) - logs[0]
    # Doubling the log odds leans towards the likelier of the two, as absolute errors ask.
    # Data that says nothing of the slope gets no fading.
    weight = special.expit(2 * log_odds) / (1 + decay.stderr**2)
    return weight, special.softmax(logs) @ np.interp(slopes, _SEEN, _AHEAD)
