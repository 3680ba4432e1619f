"""What the scores give without clipping: the empirical variogram and χ̂."""

from __future__ import annotations

import functools
import math

from ..backend import AnyRanks, Array, Arrays, Ops, Ranks, backend_of, checks, kernel
from ..backend.arrays import ArrayLike, Bool, Float, Real
from ..model.conversions import variogram_of
from . import diagnostics
from .exceedances import table_scores
from .intervals import exceedances, intervals, weighted
from .masks import counts_every_row, each_table, with_faults
from .overlap import joint_exceedances, map_pairs, overlaps
from .ranking import check_k, check_source, full_ranks, top_ranks
from .scores import log_score_reader, longest_table, scored_depth, usable_k
from .ties import DEFAULT_TIES


def rooted_sums(ops: Ops, scores: Array, weights: Array, totals: Array) -> tuple[Array, Array]:
    """Return what some rows add to the Gram matrix, and to each root's sum of scores."""
    row_weights = ops.matmul(weights, 1 / (totals - 1)[..., None])
    return ops.gram(scores, row_weights), ops.matmul(weights.mT, scores)


def mean_rooted_variogram(ops: Ops, gram: Array, sums: Array, totals: Array) -> Array:
    """Return the mean (2.7) over the roots m of Var(Ŷᵢ − Ŷⱼ) on the extremes of m, equation (2.6).

    That variance is Σᵢᵢ + Σⱼⱼ − 2 Σᵢⱼ, for the covariance Σ of the scores on those rows. It is
    linear in Σ, so the roots' covariances are averaged first: `gram`, less their means' products.
    """
    xp, roots = ops.xp, totals.shape[-1]
    scaled_sums = sums / (totals * (totals - 1))[..., None]
    gamma = variogram_of(ops, (gram - ops.matmul(scaled_sums.mT, sums)) / roots)
    # A difference within the rounding of its terms is 0, as for identical columns.
    squares = xp.diagonal(gram, axis1=-2, axis2=-1) * (8 * xp.finfo(gamma.dtype).eps / roots)
    return xp.where(gamma <= squares[..., None] + squares[..., None, :], 0, gamma)


def _over_rows(ops: Ops, ranks: Ranks, n: int | Array, k: Array, roots: Array | None) -> Array:
    """Average equation (2.6) over the roots, or take the one that `roots` marks, for whole rows."""
    xp, read = ops.xp, log_score_reader(ops, ranks, n, k)

    def weights(part: Ranks) -> Array:
        extreme = weighted(part, exceedances(ops, part, k))
        return extreme if roots is None else xp.where(roots, extreme, 0).sum(-1, keepdims=True)

    def sums(part: Ranks) -> tuple[Array, Array]:
        scores = read(part)
        # Differences ignore a shift of the whole row, and the Gram matrix cancels less without it.
        scores -= scores.mean(axis=-1, keepdims=True)
        return rooted_sums(ops, scores, weights(part), totals)

    totals = xp.broadcast_to(
        k, (*ranks.fault.shape[:-1], ranks.fault.shape[-1] if roots is None else 1)
    )
    if ranks.ties == "max":  # under the other rules the weights sum to k
        (totals,) = ops.sum_rows(lambda part: (weights(part).sum(axis=-2),), ranks, k)
    gram, root_sums = ops.sum_rows(sums, ranks, top=k)
    return mean_rooted_variogram(ops, gram, root_sums, totals)


def _over_cells(ops: Ops, ranks: Ranks, n: int | Array, k: Array, roots: Array | None) -> Array:
    """Average equation (2.6) over the roots that leave a pair two rows, for a mask of cells."""
    xp, (rows, counts, enough) = ops.xp, overlaps(ops, ranks, k, n)
    seen, closed = (ranks.rank > 0).astype(k.dtype), intervals(ops, ranks)
    scores = seen * table_scores(ops, ranks, n, k)
    extreme = weighted(closed, exceedances(ops, closed, xp.diagonal(counts)))
    extreme = extreme if roots is None else extreme * roots

    def add_root(totals: Arrays, item: Arrays) -> Arrays:
        (total, count), (weights,) = totals, item
        scaled = (weights[:, None] * scores).T
        size, sums = ops.gram(seen, weights[:, None]), ops.matmul(scaled, seen)
        squares = ops.matmul(scaled * scores.T, seen)
        scatter = squares + squares.T - 2 * ops.matmul(scaled, scores)
        safe = xp.where(size >= 2, size, 2)
        variance = (scatter - (sums - sums.T) ** 2 / safe) / (safe - 1)
        return total + xp.where(size >= 2, variance, 0), count + (size >= 2)

    start: Arrays = 0 * rows, 0 * rows
    total, count = ops.scan(add_root, start, (extreme.T,))
    gamma = xp.where(xp.eye(len(rows), dtype=bool), 0, xp.maximum(total + total.T, 0) / (2 * count))
    return xp.where(enough, gamma, math.nan)


@kernel
def empirical_kernel(ops: Ops, ranks: Ranks, k: Array, root: int | Array | None) -> Array:
    xp, bad = ops.xp, ranks.fault != 0
    roots = None if root is None else xp.arange(bad.shape[-1]) == root

    def of(ranks: Ranks, n: int | Array) -> Arrays:
        count = usable_k(ops, k, n, least=2)
        if ranks.gaps == "cells":
            return (_over_cells(ops, ranks, n, count, roots),)
        return (_over_rows(ops, intervals(ops, ranks), n, count, roots),)

    (gamma,) = of(ranks, ranks.n) if counts_every_row(ranks) else each_table(ops, of, ranks)
    # An empty column is no root.
    bad = bad & (ranks.rank > 0).any(axis=-2) if ranks.gaps == "cells" else bad
    rooted = ~bad.any(axis=-1) if roots is None else (roots & ~bad).any(axis=-1)
    return xp.where(rooted[..., None, None], with_faults(ops, gamma, ranks), math.nan)


def empirical_variogram(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: Real[ArrayLike, ""],
    *,
    root: int | Array | None = None,
    mask: Bool[ArrayLike, "..."] | None = None,
    ties: str = DEFAULT_TIES,
) -> Float[Array, "*batch d d"]:
    """The variance of Ŷᵢ − Ŷⱼ over the top k of column `root`, by default averaged over all roots.

    It is a valid variogram, though a singular one when there are few extreme rows. The exception is
    a `mask` of cells: each column is then ranked on its own values, and a pair uses those extremes
    of a root at which it has both. See `rank` for `mask` and `ties`.

    Examples:
        >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
        >>> empirical_variogram(x, k=2).round(3).tolist()
        [[0.0, 0.082], [0.082, 0.0]]

    Reference: Engelke and Volgushev, as restated by Hu and Segers in equations (2.6) and (2.7).
    """
    source, n = check_source(x, ties, mask)
    k = check_k(k, n, least=2)
    ops = backend_of(source, k, root)
    ranks = full_ranks(source, ties)
    if root is not None:
        root = checks.whole("root", root, 0, ranks.fault.shape[-1] - 1, " (a column's index)")
    gamma = empirical_kernel(ops, ranks, ops.floats(ranks.fault, k)[1], root)
    diagnostics.report(
        diagnostics.tie_warnings(ranks, k),
        diagnostics.boundary_warnings(gamma),
        diagnostics.lacking_warnings(gamma),
    )
    return gamma


def empirical_chi_of(ops: Ops, ranks: AnyRanks, k: Array) -> Array:
    """Return χ̂ from any rows that include all with an exceedance."""
    extreme = functools.partial(exceedances, ops, k=k)
    return ops.cross(ranks, extreme, lambda part: weighted(part, extreme(part)), k) / k


@kernel
def empirical_chi_kernel(ops: Ops, ranks: AnyRanks, k: Array) -> Array:
    def of(ranks: AnyRanks) -> Array:
        return with_faults(ops, empirical_chi_of(ops, ranks, usable_k(ops, k, ranks.n)), ranks)

    def of_table(ranks: Ranks, n: int | Array) -> Arrays:
        if ranks.gaps == "cells":
            return tuple(map_pairs(ops, ranks, usable_k(ops, k, n), n, joint_exceedances))
        return (empirical_chi_of(ops, intervals(ops, ranks), usable_k(ops, k, n)),)

    if isinstance(ranks, Ranks) and not counts_every_row(ranks):
        return with_faults(ops, each_table(ops, of_table, ranks)[0], ranks)
    return ops.with_fallback(of, ranks)


def empirical_chi(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: Real[ArrayLike, ""],
    *,
    mask: Bool[ArrayLike, "..."] | None = None,
    ties: str = DEFAULT_TIES,
) -> Float[Array, "*batch d d"]:
    """χ̂ᵢⱼ: the number of rows in the top k of both columns, over k.

    The diagonal follows the same formula, so a row that straddles the threshold, by a tie, a weight
    or a fractional k, moves it away from 1. See `rank` for `mask` and `ties`.

    Examples:
        >>> empirical_chi([[1, 1], [2, 3], [3, 2], [4, 4]], k=2).tolist()
        [[1.0, 0.5], [0.5, 1.0]]

    Reference: Hu and Segers, section 5.
    """
    source, n = check_source(x, ties, mask, copies=2)
    k = check_k(k, n)
    ops = backend_of(source, k)
    ranks = top_ranks(ops, source, ties, scored_depth(longest_table(source), k, 0))
    diagnostics.report(diagnostics.tie_warnings(ranks, k))
    chi = empirical_chi_kernel(ops, ranks, ops.floats(ranks.fault, k)[1])
    diagnostics.report(diagnostics.lacking_warnings(chi))
    return chi
