"""The extremal coefficient θ = E maxⱼ Wⱼ, which normalises the density of the Pareto vector.

It is a sum of d orthant probabilities, each of which costs d² for a point. For many variables it is
instead Σₘ E(max W⁽ᵐ⁾ / Σ W⁽ᵐ⁾), where W⁽ᵐ⁾ = exp(G − Γₘ/2) and G is Gaussian with the variogram Γ.
Those terms lie between 1/d and 1, and one G serves all roots m, so a point costs d² in all.
"""

import math

from ..backend import Array, Arrays, Ops
from .factors import Factored, ordered_factor
from .orthant import exceedance_rate
from .sobol import sobol_points

_MOST_ORTHANTS = 32  # variables. About here the two methods need the same time for the same error.
_COPIES = 4  # numbers for each variable, point and root
# Tuned: the width of the kernel for second derivatives, over the typical √γ of nearest neighbours.
_BANDWIDTH = 0.01


def _largest(ops: Ops, x: Array, bandwidth: Array) -> Array:
    """Return the maximum over the first axis, with the curvature of a soft maximum.

    The mean of a maximum is smooth, but all of its curvature lies in kinks, which no point meets.
    """
    xp = ops.xp

    def marks(x: Array, _: Array) -> Array:
        highest = x == x.max(axis=0)
        return highest / highest.sum(axis=0, dtype=x.dtype)

    def marks_rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        (x, bandwidth), dx = primals, tangents[0]
        shares = xp.exp((x - x.max(axis=0)) / bandwidth)
        shares = shares / shares.sum(axis=0)
        return marks(*primals), shares / bandwidth * (dx - (shares * dx).sum(axis=0))

    def largest(x: Array, bandwidth: Array) -> Array:
        return ops.with_rule(lambda x, _: x.max(axis=0), rule, x, bandwidth)

    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        highest = ops.with_rule(marks, marks_rule, *primals)
        return largest(*primals), (highest * tangents[0]).sum(axis=0)

    return largest(x, bandwidth)


def from_shared_points(ops: Ops, model: Factored, points: int) -> Array:
    """Estimate θ as a sum over the roots, from one set of Gaussian vectors."""
    xp, gamma, d = ops.xp, model.gamma, len(model.gamma)
    factor = xp.pad(ordered_factor(ops, model, xp.arange(d)), ((1, 0), (0, 0)))
    field = ops.matmul(factor, sobol_points(d - 1, points).normals(ops, gamma.dtype).T)
    nearest = xp.where(xp.eye(d, dtype=bool), math.inf, ops.stop_gradient(gamma)).min(axis=1)
    bandwidth = _BANDWIDTH * xp.sqrt(xp.minimum(nearest, 1)).mean()

    def terms(rows: Array) -> Array:
        logs = field[:, None] - rows.T[..., None] / 2
        top = _largest(ops, logs, bandwidth)
        shift = ops.stop_gradient(top)
        return (xp.exp(top - shift) / xp.exp(logs - shift).sum(axis=0)).mean(axis=1)

    return ops.map_chunks(terms, ops.fitting(_COPIES * d * points), gamma).sum()


def extremal_coefficient(ops: Ops, model: Factored, points: int) -> Array:
    """Estimate θ for a strictly valid Γ, from a power of two of Sobol points."""
    if len(model.gamma) > _MOST_ORTHANTS:
        return from_shared_points(ops, model, points)
    return exceedance_rate(ops, model, ops.xp.zeros_like(model.gamma[0]), points, every=False)
