"""Newton's method for one number, and with it the inverse of a moment function.

The iteration is written for a scalar. JAX runs it under `vmap` and takes the derivative by
autodiff. NumPy runs it on whole arrays, with the derivative in closed form.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..backend import Array, Ops

_MOST_STEPS = 60
_MANY = 2000  # targets that repay a table of solutions, on NumPy
_SPACING = 0.01  # of that table, in the logarithm of the target
_COPIES = 128  # numbers for each target that is solved from that table


class _Iterate(NamedTuple):
    x: Array
    low: Array
    high: Array
    converged: Array
    steps: Array


def newton(
    ops: Ops,
    value_and_derivative: Callable[[Array], tuple[Array, Array]],
    start: Array,
    low: float | Array,
    high: float | Array,
    rounding: float | Array = 0,
) -> Array:
    """Find the x from `low` to `high` at which an increasing function is 0, up to `rounding`.

    A step that would leave the bracket around the root is replaced by bisection.
    """
    xp = ops.xp
    # Convergence is quadratic, so the error after a step of √eps is below rounding.
    tolerance = math.sqrt(xp.finfo(start.dtype).eps)

    def step(now: _Iterate) -> _Iterate:
        value, derivative = value_and_derivative(now.x)
        low, high = xp.where(value < 0, now.x, now.low), xp.where(value < 0, now.high, now.x)
        change, at_root = value / derivative, xp.abs(value) <= rounding
        x = now.x - change
        x = xp.where((x >= low) & (x <= high), x, xp.where(at_root, now.x, (low + high) / 2))
        converged = at_root | (xp.abs(change) < tolerance) | (x == now.x) | xp.isnan(value)
        return _Iterate(x, low, high, converged, now.steps + 1)

    def unfinished(now: _Iterate) -> Array:
        return ~now.converged & (now.steps < _MOST_STEPS)

    low, high = (xp.asarray(end, start.dtype) for end in (low, high))
    first = _Iterate(xp.clip(start, low, high), low, high, xp.asarray(False), xp.asarray(0))
    return ops.while_loop(unfinished, step, first).x


class Decay(NamedTuple):
    """The decay log(e(0) / e(γ)) of a moment function e, which rises from 0 to about γ/8.

    Unlike the moment it never underflows, and on log-log axes it is nearly straight.
    """

    function: Callable[..., Array]
    """From γ and the parameters to the decay."""
    closed_form: Callable[..., tuple[Array, Array]]
    """From γ and the parameters to the decay and its derivative in γ, for NumPy."""
    guess: Callable[..., tuple[Array, float, Array]]
    """From a decay and the parameters to a first γ, and a bound on either side of the true one."""


def _solve_one(
    ops: Ops, decay: Decay, target: Array, *params: Array | None, start: Array | None = None
) -> Array:
    """Find the γ whose decay is the target, by Newton's method on log-log axes."""
    xp, info = ops.xp, ops.xp.finfo(target.dtype)
    guess, low, high = decay.guess(target, *params)
    value_and_derivative = ops.value_and_derivative(decay.function, decay.closed_form)

    def residual(log_gamma: Array) -> tuple[Array, Array]:
        gamma = xp.exp(log_gamma)
        value, derivative = value_and_derivative(gamma, *params)
        value = xp.maximum(value, info.eps**2)  # rounding can take it to 0 or below
        return xp.log(value / target), gamma * derivative / value

    start, rounding = xp.log(guess) if start is None else start, 4 * info.eps / target
    return xp.exp(newton(ops, residual, start, math.log(low), xp.log(high), rounding))


def _solve_from_table(ops: Ops, decay: Decay, target: Array, *params: Array | None) -> Array:
    """Start from cubics through a table of solutions, after which one Newton step is enough."""
    logs = np.log(target)
    grid = np.arange(logs.min() - 1.5 * _SPACING, logs.max() + 3 * _SPACING, _SPACING)
    a, b, c, d = sliding_window_view(np.log(_solve_one(ops, decay, np.exp(grid), *params)), 4).T
    cubics = np.stack([(d - a) / 6 + (b - c) / 2, (a + c) / 2 - b, c - a / 3 - b / 2 - d / 6, b])

    def solve(target: Array, logs: Array) -> Array:
        place = (logs - grid[1]) / _SPACING
        cell = place.astype(int)
        start = np.polyval(cubics.take(cell, axis=1), place - cell)
        return _solve_one(ops, decay, target, *params, start=start)

    return ops.map_chunks(solve, ops.fitting(_COPIES), target, logs)


def invert_decay(ops: Ops, decay: Decay, target: Array, *params: Array | None) -> Array:
    """Find the γ for each of a vector of positive decays. Its derivatives are implicit.

    Along its first axis, a parameter has an entry for each target, or one for all.
    """
    shared = all(param is None or len(param) == 1 for param in params)
    if not ops.compiles and shared and len(target) >= _MANY:
        return _solve_from_table(ops, decay, target, *params)
    solve = functools.partial(_solve_one, ops, decay)
    gamma = ops.vmap(solve, ops.stop_gradient(target), *ops.stop_gradient(params))
    return ops.implicit_solution(gamma, lambda gamma: decay.function(gamma, *params) - target)
