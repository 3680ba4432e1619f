"""From a clipped moment back to γ."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..backend import Array, Ops, backend_of, checks, kernel
from ..backend.arrays import ArrayLike, Float, Real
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

    unclipped, shift = split_clipping(ops, c)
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


def invert_moment(
    moment: Real[ArrayLike, "*#shape"], c: Real[ArrayLike, "*#shape"], order: int = 1
) -> Float[Array, "*shape"]:
    """The γ at which `clipped_moment(γ, c, order)` equals `moment`, elementwise.

    A moment at or above the value for γ = 0 gives 0, and one at or below 0 gives inf; both have
    zero derivatives. Elsewhere the derivatives come from the implicit function theorem.

    Examples:
        >>> round(float(invert_moment(0.81487163485, 0.0)), 6)
        1.0

    Reference: Hu and Segers, section 3.2.
    """
    moment = checks.require("moment", moment, lambda v: ~np.isnan(v), "a number")
    c = checks.clipping(c)
    checks.broadcastable(moment=moment, c=c)
    ops = backend_of(moment, c)
    return invert_kernel(ops, *ops.floats(moment, c), order=checks.moment_order(order))
