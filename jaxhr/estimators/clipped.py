"""The clipped sample moments, and the variogram estimators M1 and M2 built on them."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

from ..backend import AnyRanks, Array, Ops, Ranks, backend_of, checks, is_jax, kernel
from ..backend.arrays import ArrayLike, Float, Real
from ..model.pairs import from_pairs, to_pairs
from ..theory.inverse import invert_kernel
from ..theory.moments import DEFAULT_C
from ..theory.prediction import check_correction
from ..theory.threshold import invert_finite
from . import diagnostics
from .ranking import check_k, check_source, top_ranks
from .scores import (
    Scoring,
    exceedances,
    look_up,
    score_reader,
    score_table,
    scored_depth,
    select,
    usable_k,
)

_CHUNK = 2**18  # scores held at a time when each pair has its own c


def _moments_by_pair(
    ops: Ops, ranks: AnyRanks, k: Array, c: Array, scoring: Scoring, own: bool = False
) -> Array:
    """Entry [i, j] uses c[i, j], and is conditional on j, or with `own` on i itself."""
    assert isinstance(ranks, Ranks)
    xp, d = ops.xp, c.shape[-1]
    extreme = exceedances(ops, ranks, k)

    def sums(first: Array, second: Array, c: Array) -> Array:
        scores = look_up(ops, score_table(ops, ranks.n, k, c, scoring), select(ranks, first))
        return xp.moveaxis((scores * extreme[..., first if own else second]).sum(axis=-2), -1, 0)

    step = max(1, _CHUNK * d // extreme.size)
    flat = ops.map_chunks(sums, step, *divmod(xp.arange(d * d), d), c.ravel())
    return xp.moveaxis(flat, 0, -1).reshape(*flat.shape[1:], d, d) / k


@kernel
def moments_kernel(ops: Ops, ranks: AnyRanks, k: Array, c: Array, *, scoring: Scoring) -> Array:
    k = usable_k(ops, k, ranks.n)

    def of(ranks: AnyRanks) -> Array:
        if c.ndim:
            moments = _moments_by_pair(ops, ranks, k, c, scoring)
        else:
            scores = score_reader(ops, score_table(ops, ranks.n, k, c, scoring), ranks)
            moments = ops.cross(ranks, scores, functools.partial(exceedances, ops, k=k)) / k
        return ops.xp.where((c >= 0) & (ranks.fault[..., None] == 0), moments, math.nan)

    return ops.exactly(of, ranks)


def pool(moments: Array) -> Array:
    """(êᵢⱼ + êⱼᵢ)/2 for each pair."""
    return to_pairs(moments + moments.mT) / 2


def invert_pooled(
    ops: Ops, pooled: Array, top: Array | None, c: Array, q: Array, order: int, correction: str
) -> Array:
    """γ from each pair's pooled moment. `top` is what that would be if the extremes coincided."""
    xp = ops.xp
    if correction == "max-stable":
        gamma = invert_finite(ops, pooled, c, q, order=order)
    else:
        gamma = invert_kernel(ops, pooled, c, order=order)
    if correction == "none" or top is None:
        return gamma
    # Identical columns reach the model's largest moment only up to rounding and shared ties.
    same = abs(pooled - top) <= 32 * xp.finfo(top.dtype).eps * top
    return xp.where(same & ~xp.isnan(gamma), 0, gamma)


@kernel
def variogram_kernel(ops: Ops, ranks: AnyRanks, k: Array, c: Array, *, scoring: Scoring) -> Array:
    xp, (order, _, correction) = ops.xp, scoring
    moments = moments_kernel(ops, ranks, k, c, scoring=scoring)
    levels = xp.where(to_pairs(c == c.T), to_pairs(c), math.nan) if c.ndim else c
    if correction == "none":
        top = None
    elif c.ndim:
        top = pool(_moments_by_pair(ops, ranks, k, c, scoring, own=True))
    else:
        top = pool(
            xp.broadcast_to(xp.diagonal(moments, axis1=-2, axis2=-1)[..., None], moments.shape)
        )
    gamma = invert_pooled(ops, pool(moments), top, levels, k / ranks.n, order, correction)
    return xp.where(xp.isnan(moments), math.nan, from_pairs(ops, gamma, moments.shape[-1]))


def _check_levels(c: ArrayLike, d: int, symmetric: bool) -> Array:
    levels = checks.clipping(c)
    if levels.shape not in ((), (d, d)):
        raise ValueError(
            f"c must be one number, or a {d} x {d} matrix with one for each pair; got shape "
            f"{levels.shape}. Loop or vmap over several"
        )
    if symmetric and levels.ndim:
        checks.require("c", c, lambda v: v == v.T, "a symmetric matrix")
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
    order: int,
    ties: str,
    correction: str,
    *,
    symmetric: bool = True,
    others: tuple[ArrayLike | None, ...] = (),
) -> Prepared:
    """Check the arguments and warn about them. `others` have a say in backend and precision."""
    check_correction(correction, c, order)
    order = checks.moment_order(order)
    source, n = check_source(x, ties)
    d = (source.fault if isinstance(source, Ranks) else source).shape[-1]
    k, c = check_k(k, n), _check_levels(c, d, symmetric)
    ops = backend_of(source, k, c, others)
    depth = scored_depth(n, k, c)
    ranks = top_ranks(ops, source, ties, n if c.ndim else depth)
    diagnostics.report(diagnostics.clipping_remarks(n, k, c), diagnostics.tie_remarks(ranks, k))
    on_device = (other for other in others if other is not None and is_jax(other))
    k, c, *_ = ops.floats(k, c, ranks.fault, *on_device)
    return Prepared(ops, ranks, k, c, Scoring(order, ops.static_depth(depth, n), correction))


def empirical_moments(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: int | Array,
    c: Real[ArrayLike, ""] | Real[ArrayLike, "d d"] = DEFAULT_C,
    order: int = 1,
    *,
    ties: str = "share",
) -> Float[Array, "*batch d d"]:
    """The sample moments: `[..., i, j]` is the mean of (Ŷᵢ + c)₊ˡ over the top k of column j.

    Here Ŷ = log(k (n + 1) / (n ρ)) for the rank ρ from the top. With `c=inf` it is the mean of Ŷᵢˡ.
    A `(d, d)` matrix of c gives each entry its own.

    Examples:
        >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
        >>> empirical_moments(x, k=2, c=0.0).round(3).tolist()
        [[0.57, 0.458], [0.458, 0.57]]

    Reference: Hu and Segers, section 3.1.
    """
    ops, ranks, k, c, scoring = prepare(x, k, c, order, ties, "none", symmetric=False)
    return moments_kernel(ops, ranks, k, c, scoring=scoring)


def clipped_variogram(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: int | Array,
    c: Real[ArrayLike, ""] | Real[ArrayLike, "d d"] = DEFAULT_C,
    order: int = 1,
    *,
    ties: str = "share",
    correction: str = "none",
) -> Float[Array, "*batch d d"]:
    """The clipped-moment estimate of Γ: γ̂ᵢⱼ solves e⁽ℓ⁾(γ, c) = (êᵢⱼ + êⱼᵢ) / 2.

    Args:
        x: `(..., n, d)` data with any margins, or the result of `rank`.
        k: how many of the largest values in each column count as extreme.
        c: the clipping level −log(a), from 0 to −log(k/n), or inf for no clipping. It is one
            number, or a symmetric `(d, d)` matrix with one for each pair.
        order: 1 for the paper's M1, 2 for M2.
        ties: see `rank`.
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
    ops, ranks, k, c, scoring = prepare(x, k, c, order, ties, correction)
    gamma = variogram_kernel(ops, ranks, k, c, scoring=scoring)
    diagnostics.report(diagnostics.boundary_remarks(gamma))
    return gamma
