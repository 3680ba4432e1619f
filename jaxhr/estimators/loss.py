"""The distance between a sample's clipped moments and those of a variogram."""

from __future__ import annotations

import math

import numpy as np

from ..backend import AnyRanks, Array, Ops, Ranks, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Bool, Float, Real
from ..model.pairs import to_pairs
from ..model.validity import check_estimate, symmetric_pairs
from ..theory.expected import expected_moment
from ..theory.moments import DEFAULT_C
from ..theory.score import ScoreFunction
from .moments import moments_kernel, pair_levels, pool
from .ranking import prepare
from .scores import Scoring
from .ties import DEFAULT_TIES


def pair_weights(weights: ArrayLike | None, d: int) -> Array:
    """Return weights for the pairs, from a d × d matrix."""
    if weights is None:
        return np.ones(d * (d - 1) // 2)
    array = checks.numeric("weights", weights)
    if array.shape != (d, d):
        raise ValueError(f"weights must be a {d} x {d} matrix, got shape {array.shape}")
    upper = np.triu(np.ones((d, d), bool), 1)
    wanted = "finite and 0 or more"
    checks.require("weights", weights, lambda v: (np.isfinite(v) & (v >= 0)) | ~upper, wanted)
    checks.require("weights", weights, lambda v: v[upper].any() | ~upper, "positive for some pair")
    return to_pairs(array)


@kernel
def _loss(
    ops: Ops, ranks: AnyRanks, k: Array, c: Array, gamma: Array, weights: Array, *, scoring: Scoring
) -> Array:
    xp, (moments, _, q) = ops.xp, moments_kernel(ops, ranks, k, c, scoring=scoring)
    entries = symmetric_pairs(ops, gamma)
    expected = expected_moment(ops, entries, pair_levels(ops, c), scoring.assumed(q), scoring.score)
    residuals = pool(moments) - expected
    squares = xp.where((weights == 0) & ~xp.isfinite(residuals), 0, residuals) ** 2
    return (xp.where(weights >= 0, weights, math.nan) * squares).sum(axis=-1) / weights.sum()


def moment_loss(
    gamma: Real[ArrayLike, "*#batch d d"],
    x: Real[ArrayLike, "*#batch n d"] | Ranks,
    k: Real[ArrayLike, ""],
    c: Real[ArrayLike, ""] | Real[ArrayLike, "d d"] = DEFAULT_C,
    order: Real[ArrayLike, ""] = 1,
    *,
    score: ScoreFunction | None = None,
    mask: Bool[ArrayLike, "..."] | None = None,
    ties: str = DEFAULT_TIES,
    correction: str = "none",
    weights: Real[ArrayLike, "d d"] | None = None,
) -> Float[Array, "*#batch"]:
    """The weighted mean over pairs of ((êᵢⱼ + êⱼᵢ)/2 − e(γᵢⱼ, c))², differentiable in Γ and c.

    The other arguments are those of `clipped_variogram`, at whose estimate the loss is 0. Pass
    `rank(x)` when calling it many times. `weights` is a d × d matrix, of which the part above the
    diagonal is read. A pair of weight 0 may be NaN.

    Examples:
        >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
        >>> round(float(moment_loss([[0, 4.34], [4.34, 0]], x, k=2, c=0.0)), 6)
        0.0
    """
    gamma = check_estimate(gamma)
    ops, ranks, k, c, scoring = prepare(
        x,
        k,
        c,
        order,
        score=score,
        mask=mask,
        ties=ties,
        correction=correction,
        others=(gamma, weights),
    )
    d = ranks.fault.shape[-1]
    if gamma.shape[-1] != d:
        raise ValueError(f"gamma must be {d} x {d}, as the data has {d} columns; got {gamma.shape}")
    arrays = ops.floats(k, c, gamma, pair_weights(weights, d))
    loss = _loss(ops, ranks, *arrays, scoring=scoring)
    if not is_traced(loss) and np.isnan(np.asarray(loss)).any():
        raise ValueError("the mask leaves some pair too few extremes; give that pair the weight 0")
    return loss
