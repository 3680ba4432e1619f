"""The empirical variogram and the empirical tail dependence coefficient."""

from __future__ import annotations

import functools
import math

from ..backend import AnyRanks, Array, Ops, Ranks, backend_of, checks, kernel
from ..backend.arrays import ArrayLike, Float, Real
from ..model.conversions import variogram_of
from . import diagnostics
from .ranking import check_k, check_source, full_ranks, top_ranks
from .scores import exceedances, log_scores, score_reader, scored_depth, usable_k, with_faults


def rooted_sums(ops: Ops, scores: Array, weights: Array, totals: Array) -> tuple[Array, Array]:
    """What some rows add to the Gram matrix, and to each root's sum of scores."""
    row_weights = ops.matmul(weights, 1 / (totals - 1)[..., None])
    return ops.gram(scores, row_weights), ops.matmul(weights.mT, scores)


def mean_rooted_variogram(ops: Ops, gram: Array, sums: Array, totals: Array) -> Array:
    """The mean over the roots of the weighted variance of each difference of scores."""
    xp, roots = ops.xp, totals.shape[-1]
    scaled_sums = sums / (totals * (totals - 1))[..., None]
    gamma = variogram_of(ops, (gram - ops.matmul(scaled_sums.mT, sums)) / roots)
    # A difference within the rounding of its terms is 0, as for identical columns.
    squares = xp.diagonal(gram, axis1=-2, axis2=-1) * (8 * xp.finfo(gamma.dtype).eps / roots)
    return xp.where(gamma <= squares[..., None] + squares[..., None, :], 0, gamma)


@kernel
def empirical_kernel(ops: Ops, ranks: Ranks, k: Array, root: int | Array | None) -> Array:
    xp = ops.xp
    k = usable_k(ops, k, ranks.n, least=2)
    table = log_scores(ops, ranks.n, k, ranks.n)
    ranks = ops.rows_within(ranks, k)
    read = score_reader(ops, table, ranks)

    def weights(part: Ranks) -> Array:
        extreme = exceedances(ops, part, k)
        if root is None:
            return extreme
        chosen = xp.arange(extreme.shape[-1]) == root
        extreme = xp.where(chosen, extreme, 0).sum(axis=-1, keepdims=True)
        return xp.where(chosen.any(), extreme, math.nan)

    def sums(part: Ranks) -> tuple[Array, Array]:
        scores = read(part)
        # Differences ignore a shift of the whole row, and the Gram matrix cancels less without it.
        scores = scores - scores.mean(axis=-1, keepdims=True)
        return rooted_sums(ops, with_faults(ops, scores, part), weights(part), totals)

    totals = xp.broadcast_to(
        k, (*ranks.fault.shape[:-1], ranks.fault.shape[-1] if root is None else 1)
    )
    if ranks.ties == "max":  # under the other rules the weights sum to k
        (totals,) = ops.sum_rows(lambda part: (weights(part).sum(axis=-2),), ranks)
    gram, root_sums = ops.sum_rows(sums, ranks)
    return mean_rooted_variogram(ops, gram, root_sums, totals)


def empirical_variogram(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: int | Array,
    *,
    root: int | Array | None = None,
    ties: str = "share",
) -> Float[Array, "*batch d d"]:
    """The variance of Ŷᵢ − Ŷⱼ over the top k of column `root`, by default averaged over all roots.

    It is always a valid variogram, though a singular one when there are few extreme rows.

    Examples:
        >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
        >>> empirical_variogram(x, k=2).round(3).tolist()
        [[0.0, 0.082], [0.082, 0.0]]

    Reference: Engelke and Volgushev, as restated by Hu and Segers in section 2.3.
    """
    source, n = check_source(x, ties)
    k = check_k(k, n, least=2)
    ops = backend_of(source, k, root)
    ranks = full_ranks(source, ties)
    if root is not None:
        root = checks.whole("root", root, 0, ranks.fault.shape[-1] - 1, " (a column's index)")
    gamma = empirical_kernel(ops, ranks, ops.floats(ranks.fault, k)[1], root)
    diagnostics.report(diagnostics.tie_remarks(ranks, k), diagnostics.boundary_remarks(gamma))
    return gamma


def empirical_chi_of(ops: Ops, ranks: AnyRanks, k: Array) -> Array:
    """χ̂ from any rows that include all with an exceedance."""
    weights = functools.partial(exceedances, ops, k=k)
    return ops.cross(ranks, weights, weights) / k


@kernel
def empirical_chi_kernel(ops: Ops, ranks: AnyRanks, k: Array) -> Array:
    k = usable_k(ops, k, ranks.n)
    return ops.exactly(functools.partial(empirical_chi_of, ops, k=k), ranks)


def empirical_chi(
    x: Real[ArrayLike, "*batch n d"] | Ranks, k: int | Array, *, ties: str = "share"
) -> Float[Array, "*batch d d"]:
    """χ̂ᵢⱼ: the number of rows in the top k of both columns, over k.

    The diagonal follows the same formula, so a tie at the threshold moves it away from 1.

    Examples:
        >>> empirical_chi([[1, 1], [2, 3], [3, 2], [4, 4]], k=2).tolist()
        [[1.0, 0.5], [0.5, 1.0]]

    Reference: Hu and Segers, section 5.
    """
    source, n = check_source(x, ties)
    k = check_k(k, n)
    ops = backend_of(source, k)
    ranks = top_ranks(ops, source, ties, scored_depth(n, k, 0))
    diagnostics.report(diagnostics.tie_remarks(ranks, k))
    return empirical_chi_kernel(ops, ranks, ops.floats(ranks.fault, k)[1])
