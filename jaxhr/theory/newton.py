"""Safeguarded Newton iteration for many scalar equations at once."""

import math

from ..backend import Array, Arrays, Ops
from ..backend.ops import Sloped

_MOST_STEPS = 60


def solve_increasing(
    ops: Ops,
    function: Sloped,
    target: Array,
    start: Array,
    bracket: tuple[float | Array, float | Array],
    params: tuple[Array | None, ...],
) -> Array:
    """Solve `function(x, *params)[0] = target` for a positive function that rises from 0.

    The steps are taken on log-log axes, where such a function is nearly straight. One that leaves
    the bracket is replaced by bisection. An entry stops moving once it has converged, so its
    value does not depend on the others.
    """
    xp = ops.xp
    eps = float(xp.finfo(target.dtype).eps)

    def step(state: Arrays) -> Arrays:
        x, low, high, done, count = state
        value, slope = ops.value_and_slope(function, x, *params)
        below = value < target
        low, high = xp.where(below, x, low), xp.where(below, high, x)
        change = xp.log(target / value) * value / (x * slope)
        proposal = x * xp.exp(change)
        inside = (proposal >= low) & (proposal <= high)
        rounded = xp.abs(value - target) <= 4 * eps
        proposal = xp.where(inside, proposal, xp.where(rounded, x, xp.sqrt(low * high)))
        # Convergence is quadratic, so the error after a step of √eps is below rounding.
        settled = rounded | (xp.abs(change) < math.sqrt(eps)) | xp.isnan(value)
        return xp.where(done, x, proposal), low, high, done | settled, count + 1

    low, high = (xp.zeros_like(target) + end for end in bracket)
    state: Arrays = (
        xp.clip(start, low, high),
        low,
        high,
        xp.zeros(target.shape, bool),
        xp.asarray(0),
    )
    return ops.while_loop(lambda s: ~xp.all(s[3]) & (s[4] < _MOST_STEPS), step, state)[0]
