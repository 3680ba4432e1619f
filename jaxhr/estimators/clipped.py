"""The estimators M1 and M2 of Hu and Segers. Their steps, and where to find each, are

the scores            Ŷₜᵢ = log(k / (n (1 − F̂ᵢ(Xₜᵢ))))            (2.5)   `scores`
the sample moments    êᵢⱼ = (1/k) Σₜ (Ŷₜᵢ + c)₊ˡ 1{ρₜⱼ ≤ k}       (3.2)   `moments`
the moment functions  e⁽¹⁾(γ, c) and e⁽²⁾(γ, c)            (3.4), (3.5)   `theory.moments`
the estimate          e⁽ˡ⁾(γ̂ᵢⱼ, c) = (êᵢⱼ + êⱼᵢ)/2                (3.6)   here
"""

from __future__ import annotations

import math

from ..backend import AnyRanks, Array, Ops, Ranks, kernel
from ..backend.arrays import ArrayLike, Bool, Float, Real
from ..model.pairs import from_pairs
from ..theory.expected import moment_inverse
from ..theory.moments import DEFAULT_C
from ..theory.score import ScoreFunction
from . import diagnostics
from .moments import moments_kernel, pair_levels, pool
from .ranking import prepare
from .scores import Scoring
from .ties import DEFAULT_TIES


@kernel
def variogram_kernel(ops: Ops, ranks: AnyRanks, k: Array, c: Array, *, scoring: Scoring) -> Array:
    """Solve e(γ̂ᵢⱼ, c) = (êᵢⱼ + êⱼᵢ)/2 for every pair, equation (3.6)."""
    e_hat, own, q = moments_kernel(ops, ranks, k, c, scoring=scoring)
    pooled = pool(e_hat)
    gamma = moment_inverse(ops, pooled, pair_levels(ops, c), scoring.assumed(q), scoring.score)
    if scoring.correction != "none":
        gamma = zero_if_identical(ops, gamma, pooled, pool(own))
    return ops.xp.where(ops.xp.isnan(e_hat), math.nan, from_pairs(ops, gamma, e_hat.shape[-1]))


def zero_if_identical(ops: Ops, gamma: Array, pooled: Array, own: Array) -> Array:
    """Set γ to 0 where a pair's pooled moment is that of its columns paired with themselves.

    Corrected scores reach the model's largest moment there, but only up to rounding and ties.
    """
    same = abs(pooled - own) <= 32 * ops.xp.finfo(own.dtype).eps * own
    return ops.xp.where(same & ~ops.xp.isnan(gamma), 0, gamma)


def empirical_moments(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: Real[ArrayLike, ""],
    c: Real[ArrayLike, ""] | Real[ArrayLike, "d d"] = DEFAULT_C,
    order: Real[ArrayLike, ""] = 1,
    *,
    score: ScoreFunction | None = None,
    mask: Bool[ArrayLike, "..."] | None = None,
    ties: str = DEFAULT_TIES,
) -> Float[Array, "*batch d d"]:
    """The sample moments: `[..., i, j]` is the mean of φ(Ŷᵢ + c) over the top k of column j.

    Here Ŷ = log(k (n + 1) / (n ρ)) for the rank ρ from the top. With `c=inf` it is the mean of Ŷᵢˡ.
    A `(d, d)` matrix of c gives each entry its own. The other arguments are those of
    `clipped_variogram`.

    Examples:
        >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
        >>> empirical_moments(x, k=2, c=0.0).round(3).tolist()
        [[0.57, 0.458], [0.458, 0.57]]

    Reference: Hu and Segers, equation (3.2).
    """
    ops, ranks, k, c, scoring = prepare(
        x, k, c, order, score=score, mask=mask, ties=ties, correction="none", symmetric=False
    )
    moments = moments_kernel(ops, ranks, k, c, scoring=scoring).moments
    diagnostics.report(diagnostics.lacking_warnings(moments))
    return moments


def clipped_variogram(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: Real[ArrayLike, ""],
    c: Real[ArrayLike, ""] | Real[ArrayLike, "d d"] = DEFAULT_C,
    order: Real[ArrayLike, ""] = 1,
    *,
    score: ScoreFunction | None = None,
    mask: Bool[ArrayLike, "..."] | None = None,
    ties: str = DEFAULT_TIES,
    correction: str = "none",
) -> Float[Array, "*batch d d"]:
    """The clipped-moment estimate of Γ: γ̂ᵢⱼ solves e(γ, c) = (êᵢⱼ + êⱼᵢ) / 2.

    Args:
        x: `(..., n, d)` data with any margins, or the result of `rank`.
        k: how many of the largest values in each column count as extreme, or their
            weight. It is any real number from 1, and the estimate is differentiable in it.
        c: the clipping level −log(a), from 0 to −log(k/n), or inf for no clipping. It is one
            number, or a symmetric `(d, d)` matrix with one for each pair.
        order: the power ℓ > 0 in the score φ(u) = uˡ of u = Ŷ + c: 1 for the paper's M1, 2 for M2.
        score: any other φ, as an elementwise function of u > 0 that is not negative and does not
            decrease. It may close over traced values. Like other orders, it needs a finite c.
        mask, ties: see `rank`.
        correction: `"ranks"` removes the upward bias of discrete ranks, which draws a warning where
            it is large. `"max-stable"` also removes the threshold bias of max-stable data, and does
            harm on Pareto data.

    Returns:
        `(..., d, d)`, symmetric, with entries in [0, inf]. It need not be a valid variogram.

    Examples:
        >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
        >>> clipped_variogram(x, k=2, c=0.0).round(2).tolist()
        [[0.0, 4.34], [4.34, 0.0]]

    Reference: Hu and Segers, equation (3.6).
    """
    ops, ranks, k, c, scoring = prepare(
        x, k, c, order, score=score, mask=mask, ties=ties, correction=correction
    )
    gamma = variogram_kernel(ops, ranks, k, c, scoring=scoring)
    diagnostics.report(diagnostics.boundary_warnings(gamma), diagnostics.lacking_warnings(gamma))
    if correction == "none":
        diagnostics.report(diagnostics.rank_bias_warnings(gamma, ranks, k, c, order, score))
    return gamma
