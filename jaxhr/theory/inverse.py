"""From a clipped moment of order 1 or 2 back to γ."""

import functools
import math

from ..backend import Array, Ops, kernel
from .moments import gamma_limits, largest_moment, scaled_moment, split_clipping
from .newton import solve_increasing


def decay(ops: Ops, order: int, gamma: Array, c: Array) -> tuple[Array, Array]:
    """log(e(0, c) / e(γ, c)), which rises from 0 to about γ/8, and its slope in γ."""

    def with_partials(gamma: Array, c: Array) -> tuple[Array, tuple[Array, Array]]:
        terms = scaled_moment(ops, gamma, c, order=order)
        largest = largest_moment(c, order)
        value = ops.xp.log(largest / terms.moment) - terms.log_scale
        d_c = (1 if order == 1 else 2 + 2 * c) / largest - terms.d_c / terms.moment
        return value, (-terms.d_gamma / terms.moment, d_c)

    value, partials = ops.with_partials(with_partials, gamma, c)
    return value, partials[0]


def first_guess(ops: Ops, order: int, target: Array, c: Array) -> Array:
    """A γ for a given decay: right in slope at 0, and roughly right in the far tail."""
    lost = -ops.xp.expm1(-target)
    reach = 2 + 2 * c if order == 1 else largest_moment(c, 2) / (c + 0.2)
    return lost * reach + 6.5 * (target - lost)


@kernel
def invert_kernel(ops: Ops, moment: Array, c: Array, *, order: int) -> Array:
    xp = ops.xp
    function = functools.partial(decay, ops, order)

    def iterate(target: Array, start: Array, c: Array) -> Array:
        return solve_increasing(ops, function, target, start, gamma_limits(ops, c), (c,))

    def solve(target: Array, c: Array) -> Array:
        return ops.solve_many(iterate, functools.partial(first_guess, ops, order), target, c)

    unclipped, shift = split_clipping(ops, xp.where(c >= 0, c, 1))
    largest = largest_moment(shift, order)
    inside = (moment > 0) & (moment < largest)
    # Entries at the ends solve a harmless equation, so that no derivative becomes NaN.
    safe = xp.where(inside, moment, largest / 2)
    near = safe > largest / 2
    lost = xp.where(near, (largest - safe) / largest, 0)
    target = xp.where(near, -xp.log1p(-lost), xp.log(largest) - xp.log(safe))
    gamma = ops.implicit_root(solve, function, *xp.broadcast_arrays(target, shift))
    gamma = xp.where(inside, gamma, xp.where(moment > 0, 0, math.inf))
    if ops.possibly(unclipped):
        gamma = xp.where(unclipped, _invert_unclipped(ops, moment, order), gamma)
    return xp.where((c >= 0) & ~xp.isnan(moment), gamma, math.nan)


def _invert_unclipped(ops: Ops, moment: Array, order: int) -> Array:
    xp = ops.xp
    excess = 1 - moment if order == 1 else moment - 2
    inside = (excess > 0) & (excess < math.inf)
    gamma = 2 * xp.where(inside, excess, 1) ** (1 / order)
    return xp.where(inside, gamma, xp.where(excess > 0, math.inf, 0))
