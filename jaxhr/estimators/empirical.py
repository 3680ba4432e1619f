"""The empirical variogram and the empirical tail dependence coefficient."""

import math
from typing import Any

from ..backend import Array, Ops, Ranks, backend_of, checks, kernel
from ..model.conversions import variogram_of
from . import diagnostics
from .ranking import check_k, check_source, ranks_for
from .scores import exceedances, log_scores, look_up, scored_depth, usable_k


def mean_rooted_variogram(ops: Ops, scores: Array, weights: Array) -> Array:
    """The mean over the columns of `weights` of the weighted variance of each score difference."""
    xp = ops.xp
    roots = weights.shape[-1]
    totals = weights.sum(axis=-2)
    row_weights = ops.matmul(weights, 1 / (totals - 1)[..., None])
    sums = ops.matmul(weights.mT, scores)
    scaled_sums = sums / (totals * (totals - 1))[..., None]
    gram = ops.matmul((scores * row_weights).mT, scores)
    sigma = (gram - ops.matmul(scaled_sums.mT, sums)) / roots
    gamma = variogram_of(ops, sigma)
    # A difference within the rounding of its terms is 0, as for identical columns.
    squares = xp.diagonal(gram, axis1=-2, axis2=-1) / roots
    noise = 8 * xp.finfo(gamma.dtype).eps * (squares[..., None] + squares[..., None, :])
    return xp.where(gamma <= noise, 0, gamma)


@kernel
def empirical_kernel(ops: Ops, ranks: Ranks, k: Array, root: Array | None) -> Array:
    xp = ops.xp
    k = usable_k(ops, k, ranks.n, least=2)
    scores = look_up(ops, log_scores(ops, ranks.n, k, ranks.n), ranks)
    # Differences ignore a shift of the whole row, and the Gram matrix cancels less without it.
    scores = scores - scores.mean(axis=-1, keepdims=True)
    scores = scores + ranks.fault[..., None, :].astype(k.dtype)
    weights = exceedances(ops, ranks, k)
    if root is not None:
        chosen = xp.arange(weights.shape[-1]) == root
        weights = xp.where(chosen, weights, 0).sum(axis=-1, keepdims=True)
        weights = xp.where(chosen.any(), weights, math.nan)
    return mean_rooted_variogram(ops, scores, weights)


def empirical_variogram(x: Any, k: Any, *, root: int | None = None, ties: str = "share") -> Array:
    """The variance of Ŷᵢ − Ŷⱼ over the top k of column `root`, by default averaged over all roots.

    It is always a valid variogram, though a singular one when there are few extreme rows.

    >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
    >>> empirical_variogram(x, k=2).round(3).tolist()
    [[0.0, 0.082], [0.082, 0.0]]

    Reference: Engelke and Volgushev, as restated by Hu and Segers in section 2.3.
    """
    source, n = check_source(x, ties)
    k = check_k(k, n, least=2)
    ops = backend_of(source, k, root)
    ranks = ranks_for(ops, source, ties)
    if root is not None:
        root = checks.whole("root", root, 0, ranks.fault.shape[-1] - 1, " (a column's index)")
    gamma = empirical_kernel(ops, ranks, ops.floats(ranks.fault, k)[1], root)
    diagnostics.report(diagnostics.tie_remarks(ranks, k), diagnostics.boundary_remarks(gamma))
    return gamma


@kernel
def empirical_chi_kernel(ops: Ops, ranks: Any, k: Array) -> Array:
    k = usable_k(ops, k, ranks.n)
    weights = exceedances(ops, ranks, k)
    return ops.cross(ranks, weights, weights) / k


def empirical_chi(x: Any, k: Any, *, ties: str = "share") -> Array:
    """χ̂ᵢⱼ: the number of rows in the top k of both columns, over k.

    The diagonal follows the same formula, so a tie at the threshold moves it away from 1.

    >>> empirical_chi([[1, 1], [2, 3], [3, 2], [4, 4]], k=2).tolist()
    [[1.0, 0.5], [0.5, 1.0]]

    Reference: Hu and Segers, section 5.
    """
    source, n = check_source(x, ties)
    k = check_k(k, n)
    ops = backend_of(source, k)
    ranks = ranks_for(ops, source, ties, scored_depth(n, k, 0))
    diagnostics.report(diagnostics.tie_remarks(ranks, k))
    return empirical_chi_kernel(ops, ranks, ops.floats(ranks.fault, k)[1])
