"""Order statistics of Gaussian points, with derivatives that are right on average to second order.

At any one point the m-th largest coordinate is piecewise linear, so the curvature of its mean lies
in the kinks where two coordinates tie, which no point hits. Each pair's kink is therefore spread
over the points near it, as in a kernel estimate of the density of their gap at 0. Values and first
derivatives are those of a plain sort.
"""

import math

from ..backend import Array, Arrays, Ops, checks

# The kernel's width over the gap's standard deviation. For two variables, with a tie z deviations
# away, the relative bias is _WIDTH⁴ (z⁴ − 6z² + 3) / 8.
_WIDTH = 0.125
_THIRD_ORDER = (
    "joint_probability has derivatives to second order only; for a higher one, take finite "
    "differences of the second, or use exceedance_probability"
)


def _vanishing(ops: Ops, x: Array, slope: Array) -> Array:
    """Zeros that have this slope in x, and no second derivative."""

    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        return _vanishing(ops, *primals), checks.no_derivative(primals[1], _THIRD_ORDER) * tangents[
            0
        ]

    return ops.with_rule(lambda x, _: ops.xp.zeros_like(x), rule, x, slope)


def _kinks(ops: Ops, gaps: Array, gamma: Array, apart: Array) -> Array:
    """The second derivative in each gap, between two coordinates that are `apart` places apart."""
    xp = ops.xp
    width = _WIDTH * xp.sqrt(xp.where(apart == 0, 1, gamma))
    squares = (gaps / width) ** 2
    # The caller takes exp of the coordinate. Half the gap moves that to where the two would meet.
    density = (3 - squares) / 2 * xp.exp(-(squares + gaps) / 2) / (math.sqrt(2 * math.pi) * width)
    # They would meet at any one of the steps between their places.
    return density / xp.where(apart == 0, math.inf, apart)


def order_statistics(ops: Ops, x: Array, gamma: Array, places: Array) -> Array:
    """`sort(x)[:, places]`, for rows of x with the variogram Γ, whose exp will be averaged.

    The places are whole numbers of a floating type.
    """
    xp = ops.xp

    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        (x, gamma, places), index = primals, primals[2].astype(int)
        order = xp.argsort(ops.stop_gradient(x), axis=1)
        values, moves = (xp.take_along_axis(a, order, axis=1) for a in (x, tangents[0]))
        gaps, closing = (a[:, index, None] - a[:, None] for a in (values, moves))
        between = gamma[order[:, index, None], order[:, None]]
        apart = ops.stop_gradient(places)[:, None] - xp.arange(len(gamma))
        bends = _vanishing(ops, gaps, _kinks(ops, gaps, between, apart))
        return order_statistics(ops, *primals), moves[:, index] + (bends * closing).sum(axis=2)

    def chosen(x: Array, _: Array, places: Array) -> Array:
        return xp.sort(x, axis=1)[:, places.astype(int)]

    return ops.with_rule(chosen, rule, x, gamma, places)
