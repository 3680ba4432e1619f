"""The clipped sample moments, and the variogram estimators M1 and M2 built on them."""

import math
from typing import Any

from ..backend import Array, Ops, backend_of, checks, kernel
from ..model.pairs import from_pairs, to_pairs
from ..theory.inverse import invert_kernel
from ..theory.moments import DEFAULT_C
from . import diagnostics
from .ranking import check_k, check_source, ranks_for
from .scores import clipped_scores, exceedances, look_up, scored_depth, usable_k

CORRECTIONS = ("none",)


@kernel
def moments_kernel(ops: Ops, ranks: Any, k: Array, c: Array, *, order: int, depth: int) -> Array:
    k = usable_k(ops, k, ranks.n)
    scores = look_up(ops, clipped_scores(ops, ranks.n, k, c, depth, order), ranks)
    moments = ops.cross(ranks, scores, exceedances(ops, ranks, k)) / k
    return ops.xp.where((c >= 0) & (ranks.fault[..., None] == 0), moments, math.nan)


@kernel
def variogram_kernel(ops: Ops, ranks: Any, k: Array, c: Array, *, order: int, depth: int) -> Array:
    xp = ops.xp
    moments = moments_kernel(ops, ranks, k, c, order=order, depth=depth)
    pooled = to_pairs(moments + moments.mT) / 2
    gamma = from_pairs(ops, invert_kernel(ops, pooled, c, order=order), moments.shape[-1])
    return xp.where(xp.isnan(moments), math.nan, gamma)


def _prepare(x: Any, k: Any, c: Any, order: int, ties: str) -> tuple[Any, ...]:
    """Check the arguments, warn about them, and return a kernel's arguments and options."""
    order = checks.moment_order(order)
    source, n = check_source(x, ties)
    k, c = check_k(k, n), checks.scalar("c", checks.clipping(c))
    ops = backend_of(source, k, c)
    depth = scored_depth(n, k, c)
    ranks = ranks_for(ops, source, ties, depth)
    diagnostics.report(diagnostics.clipping_remarks(n, k, c), diagnostics.tie_remarks(ranks, k))
    _, k, c = ops.floats(ranks.fault, k, c)
    return (ops, ranks, k, c), {"order": order, "depth": ops.static_depth(depth, n)}


def empirical_moments(
    x: Any, k: Any, c: Array = DEFAULT_C, order: int = 1, *, ties: str = "share"
) -> Array:
    """The sample moments: `[..., i, j]` is the mean of (Ŷᵢ + c)₊ˡ over the top k of column j.

    Here Ŷ = log(k (n + 1) / (n ρ)) for the rank ρ from the top. With `c=inf` it is the mean of Ŷᵢˡ.

    >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
    >>> empirical_moments(x, k=2, c=0.0).round(3).tolist()
    [[0.57, 0.458], [0.458, 0.57]]

    Reference: Hu and Segers, section 3.1.
    """
    arguments, options = _prepare(x, k, c, order, ties)
    return moments_kernel(*arguments, **options)


def clipped_variogram(
    x: Any,
    k: Any,
    c: Array = DEFAULT_C,
    order: int = 1,
    *,
    ties: str = "share",
    correction: str = "none",
) -> Array:
    """The clipped-moment estimate of Γ: γ̂ᵢⱼ solves e⁽ℓ⁾(γ, c) = (êᵢⱼ + êⱼᵢ) / 2.

    Args:
        x: `(..., n, d)` data with any margins, or the result of `rank`.
        k: how many of the largest values in each column count as extreme.
        c: the clipping level −log(a), from 0 to −log(k/n), or inf for no clipping.
        order: 1 for the paper's M1, 2 for M2.
        ties: see `rank`.

    Returns:
        `(..., d, d)`, symmetric, with entries in [0, inf]. It need not be a valid variogram.

    >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
    >>> clipped_variogram(x, k=2, c=0.0).round(2).tolist()
    [[0.0, 4.34], [4.34, 0.0]]

    Reference: Hu and Segers, section 3.2.
    """
    checks.choice("correction", correction, CORRECTIONS)
    arguments, options = _prepare(x, k, c, order, ties)
    gamma = variogram_kernel(*arguments, **options)
    diagnostics.report(diagnostics.boundary_remarks(gamma))
    return gamma
