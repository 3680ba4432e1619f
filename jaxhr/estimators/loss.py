"""The distance between a sample's clipped moments and those of a variogram."""

from __future__ import annotations

import math

import numpy as np

from ..backend import AnyRanks, Array, Ops, Ranks, checks, kernel
from ..backend.arrays import ArrayLike, Float, Real
from ..model.pairs import to_pairs
from ..model.validity import check_estimate
from ..theory.moments import DEFAULT_C, moment_kernel
from ..theory.threshold import finite_moment
from .clipped import moments_kernel, pool, prepare
from .scores import Scoring


def expected_moments(
    ops: Ops, gamma: Array, c: Array, q: Array, order: int, correction: str
) -> Array:
    """What the estimator with this correction expects of each pair's sample moment."""
    gamma, c = to_pairs(gamma), to_pairs(c) if c.ndim else c
    if correction == "max-stable":
        return finite_moment(ops, gamma, c, q, order=order)
    return moment_kernel(ops, gamma, c, order=order)


def pair_weights(weights: ArrayLike | None, d: int) -> Array:
    """Weights for the pairs, from a d × d matrix."""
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
    expected = expected_moments(ops, gamma, c, k / ranks.n, scoring.order, scoring.correction)
    squares = (pool(moments_kernel(ops, ranks, k, c, scoring=scoring)) - expected) ** 2
    return (ops.xp.where(weights >= 0, weights, math.nan) * squares).sum(axis=-1) / weights.sum()


def moment_loss(
    gamma: Real[ArrayLike, "*#batch d d"],
    x: Real[ArrayLike, "*#batch n d"] | Ranks,
    k: int | Array,
    c: Real[ArrayLike, ""] | Real[ArrayLike, "d d"] = DEFAULT_C,
    order: int = 1,
    *,
    ties: str = "share",
    correction: str = "none",
    weights: Real[ArrayLike, "d d"] | None = None,
) -> Float[Array, "*#batch"]:
    """The weighted mean over pairs of ((êᵢⱼ + êⱼᵢ)/2 − e⁽ℓ⁾(γᵢⱼ, c))², differentiable in Γ and c.

    The other arguments are those of `clipped_variogram`, at whose estimate the loss is 0. Pass
    `rank(x)` when calling it many times. `weights` is a d × d matrix.

    Examples:
        >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
        >>> round(float(moment_loss([[0, 4.34], [4.34, 0]], x, k=2, c=0.0)), 6)
        0.0
    """
    gamma = check_estimate(gamma)
    ops, ranks, k, c, scoring = prepare(x, k, c, order, ties, correction, others=(gamma, weights))
    d = ranks.fault.shape[-1]
    if gamma.shape[-1] != d:
        raise ValueError(f"gamma must be {d} x {d}, as the data has {d} columns; got {gamma.shape}")
    arrays = ops.floats(k, c, gamma, pair_weights(weights, d))
    return _loss(ops, ranks, *arrays, scoring=scoring)
