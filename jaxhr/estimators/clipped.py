"""The clipped sample moments, and the variogram estimators M1 and M2 built on them."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..backend import AnyRanks, Array, Ops, Ranks, checks, is_jax, kernel
from ..backend.arrays import ArrayLike, Bool, Float, Real
from ..model.pairs import from_pairs, kept_symmetric
from ..theory.expected import moment_inverse
from ..theory.moments import DEFAULT_C
from ..theory.prediction import check_correction
from ..theory.score import ScoreFunction, check_score
from . import diagnostics
from .moments import moments_kernel, pair_levels, pool
from .ranking import check_k, check_source, top_ranks
from .scores import Scoring, scored_depth


def invert_pooled(
    ops: Ops, pooled: Array, top: Array, c: Array, q: Array, scoring: Scoring
) -> Array:
    """γ from each pair's pooled moment. `top` is what that would be if the extremes coincided."""
    xp = ops.xp
    gamma = moment_inverse(ops, pooled, c, scoring.assumed(q), scoring.score)
    if scoring.correction == "none":
        return gamma
    # Identical columns reach the model's largest moment only up to rounding and shared ties.
    same = abs(pooled - top) <= 32 * xp.finfo(top.dtype).eps * top
    return xp.where(same & ~xp.isnan(gamma), 0, gamma)


@kernel
def variogram_kernel(ops: Ops, ranks: AnyRanks, k: Array, c: Array, *, scoring: Scoring) -> Array:
    xp, (moments, own, q) = ops.xp, moments_kernel(ops, ranks, k, c, scoring=scoring)
    pooled = pool(moments)
    top = pooled if scoring.correction == "none" else pool(own)
    gamma = invert_pooled(ops, pooled, top, pair_levels(ops, c), q, scoring)
    return xp.where(xp.isnan(moments), math.nan, from_pairs(ops, gamma, moments.shape[-1]))


def check_levels(c: ArrayLike, d: int, symmetric: bool) -> Array:
    levels = checks.clipping(c)
    if levels.shape not in ((), (d, d)):
        raise ValueError(
            f"c must be one number, or a {d} x {d} matrix with one for each pair; got shape "
            f"{levels.shape}. Loop or vmap over several"
        )
    if symmetric and levels.ndim:
        checks.require("c", c, lambda v: v == v.T, "a symmetric matrix")
        return kept_symmetric(levels)
    return levels


class Prepared(NamedTuple):
    """Checked arguments, as the kernels take them."""

    ops: Ops
    ranks: AnyRanks
    k: Array
    c: Array
    scoring: Scoring


def prepare(
    x: ArrayLike | Ranks,
    k: int | Array,
    c: ArrayLike,
    order: ArrayLike,
    *,
    score: ScoreFunction | None,
    mask: ArrayLike | None,
    ties: str,
    correction: str,
    symmetric: bool = True,
    others: tuple[ArrayLike | None, ...] = (),
) -> Prepared:
    """Check the arguments and warn about them. `others` have a say in backend and precision."""
    source, fewest = check_source(x, ties, mask)
    n, d = (source.rank if isinstance(source, Ranks) else source).shape[-2:]
    k, levels = check_k(k, fewest), check_levels(c, d, symmetric)
    ops, phi = check_score(order, score, c, source, k, others)
    check_correction(correction, c, phi)
    depth = scored_depth(n, k, c, gaps=isinstance(source, Ranks) and source.gaps != "none")
    held = ops.static_depth(depth, n)
    # A selection of the top has no reverse-mode derivative, which a score's parameters may need.
    ranks = top_ranks(ops, source, ties, n if levels.ndim else held if callable(phi) else depth)
    diagnostics.report(
        diagnostics.clipping_warnings(fewest, k, c), diagnostics.tie_warnings(ranks, k)
    )
    on_device = (other for other in others if other is not None and is_jax(other))
    k, levels, *_ = ops.floats(k, levels, ranks.fault, *on_device)
    return Prepared(ops, ranks, k, levels, Scoring(phi, held, correction))


def empirical_moments(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: int | Array,
    c: Real[ArrayLike, ""] | Real[ArrayLike, "d d"] = DEFAULT_C,
    order: Real[ArrayLike, ""] = 1,
    *,
    score: ScoreFunction | None = None,
    mask: Bool[ArrayLike, "..."] | None = None,
    ties: str = "share",
) -> Float[Array, "*batch d d"]:
    """The sample moments: `[..., i, j]` is the mean of φ(Ŷᵢ + c) over the top k of column j.

    Here Ŷ = log(k (n + 1) / (n ρ)) for the rank ρ from the top. With `c=inf` it is the mean of Ŷᵢˡ.
    A `(d, d)` matrix of c gives each entry its own. The other arguments are those of
    `clipped_variogram`.

    Examples:
        >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
        >>> empirical_moments(x, k=2, c=0.0).round(3).tolist()
        [[0.57, 0.458], [0.458, 0.57]]

    Reference: Hu and Segers, section 3.1.
    """
    ops, ranks, k, c, scoring = prepare(
        x, k, c, order, score=score, mask=mask, ties=ties, correction="none", symmetric=False
    )
    moments = moments_kernel(ops, ranks, k, c, scoring=scoring).moments
    diagnostics.report(diagnostics.lacking_warnings(moments))
    return moments


def clipped_variogram(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: int | Array,
    c: Real[ArrayLike, ""] | Real[ArrayLike, "d d"] = DEFAULT_C,
    order: Real[ArrayLike, ""] = 1,
    *,
    score: ScoreFunction | None = None,
    mask: Bool[ArrayLike, "..."] | None = None,
    ties: str = "share",
    correction: str = "none",
) -> Float[Array, "*batch d d"]:
    """The clipped-moment estimate of Γ: γ̂ᵢⱼ solves e(γ, c) = (êᵢⱼ + êⱼᵢ) / 2.

    Args:
        x: `(..., n, d)` data with any margins, or the result of `rank`.
        k: how many of the largest values in each column count as extreme.
        c: the clipping level −log(a), from 0 to −log(k/n), or inf for no clipping. It is one
            number, or a symmetric `(d, d)` matrix with one for each pair.
        order: the power ℓ > 0 in the score φ(u) = uˡ of u = Ŷ + c: 1 for the paper's M1, 2 for M2.
        score: any other φ, as an elementwise function of u > 0 that is not negative and does not
            decrease. It may close over traced values. Like other orders, it needs a finite c.
        mask, ties: see `rank`.
        correction: `"ranks"` removes the upward bias of discrete ranks. `"max-stable"` also removes
            the threshold bias of max-stable data, and does harm on Pareto data.

    Returns:
        `(..., d, d)`, symmetric, with entries in [0, inf]. It need not be a valid variogram.

    Examples:
        >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
        >>> clipped_variogram(x, k=2, c=0.0).round(2).tolist()
        [[0.0, 4.34], [4.34, 0.0]]

    Reference: Hu and Segers, section 3.2.
    """
    ops, ranks, k, c, scoring = prepare(
        x, k, c, order, score=score, mask=mask, ties=ties, correction=correction
    )
    gamma = variogram_kernel(ops, ranks, k, c, scoring=scoring)
    diagnostics.report(diagnostics.boundary_warnings(gamma), diagnostics.lacking_warnings(gamma))
    return gamma
