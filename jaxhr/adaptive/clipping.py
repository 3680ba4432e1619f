"""Choose the clipping level that minimises the predicted error."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.polynomial.polynomial import polyder

from ..backend import Array, Ops, checks, kernel
from ..backend.arrays import ArrayLike, Float, Real
from ..model.pairs import from_pairs
from ..model.validity import check_estimate, check_single, symmetric_pairs
from ..theory.newton import newton
from ..theory.prediction import Setting, check_setting, error_kernel
from ..theory.score import ScoreFunction

_CELLS = 32  # of the scan. Two biases can cancel, so there may be several minima.
_NODES = np.arange(-3, 4)  # those around the least value, through which a polynomial is drawn
_DERIVATIVE = polyder(np.linalg.inv(np.vander(_NODES, increasing=True)))[::-1]
"""From the values at the nodes to the derivative of that polynomial, highest power first."""
_HOPELESS = 1e6  # stands for an infinite error, through which no polynomial passes


def _root_between(ops: Ops, polynomial: Array, start: Array, *bracket: Array) -> Array:
    """Find where a polynomial rises through 0. Its coefficients are on the last axis."""
    xp, degree = ops.xp, polynomial.shape[-1] - 1
    derivative = polynomial[..., :-1] * xp.arange(degree, 0, -1, dtype=start.dtype)

    def value_and_derivative(t: Array) -> tuple[Array, Array]:
        return xp.polyval(polynomial.T, t), xp.polyval(derivative.T, t)

    return newton(ops, value_and_derivative, start, *bracket)


def _place_of_minimum(ops: Ops, values: Array) -> Array:
    """Find the real index at which each column of a smooth function's values is least."""
    xp, least = ops.xp, ops.xp.argmin(values, axis=0)
    centre = xp.clip(least, _NODES[-1], _CELLS - _NODES[-1])
    near = xp.take_along_axis(values, centre + _NODES[:, None], axis=0)
    derivative = ops.matmul(xp.asarray(_DERIVATIVE, values.dtype), near - near[_NODES[-1]])
    low, start, high = (
        (xp.clip(least + step, 0, _CELLS) - centre).astype(values.dtype) for step in (-1, 0, 1)
    )
    solve = functools.partial(_root_between, ops)
    place = ops.vmap(solve, ops.stop_gradient(derivative.T), start, low, high)
    inside = (place > low) & (place < high)  # a minimum at an end stays there as the values move
    return centre + ops.implicit_solution(
        place, lambda t: xp.where(inside, xp.polyval(derivative, t), t - place)
    )


def _tune(ops: Ops, gamma: Array, k: Array, n: Array, setting: Setting) -> Array:
    """Return the best c for each row of `gamma`, whose entries share it."""
    xp, counted = ops.xp, (gamma > 0) & (gamma < math.inf)
    safe, spacing = xp.where(counted, gamma, 1), xp.log(n / k) / _CELLS
    levels = spacing * xp.arange(_CELLS + 1, dtype=gamma.dtype)[:, None, None]
    bias, variance = error_kernel(ops, safe, levels, k, n, setting=setting)
    error = xp.where(variance == math.inf, _HOPELESS, bias**2 + variance)
    risk = xp.where(counted, error / safe**2, 0).mean(axis=-1)
    best = spacing * _place_of_minimum(ops, xp.log(risk + ~counted.any(axis=-1)))
    return xp.where((gamma >= 0).all(axis=-1) & (k >= 1) & (k < n), best, math.nan)


@kernel
def _tune_kernel(
    ops: Ops, gamma: Array, k: Array, n: Array, *, setting: Setting, per_pair: bool
) -> Array:
    entries = symmetric_pairs(ops, gamma) if gamma.ndim else gamma[None]
    if per_pair and gamma.ndim:
        return from_pairs(ops, _tune(ops, entries[:, None], k, n, setting), len(gamma))
    return _tune(ops, entries[None], k, n, setting)[0]


def tune_clipping(
    gamma: Real[ArrayLike, ""] | Real[ArrayLike, "d d"],
    k: Real[ArrayLike, ""],
    n: Real[ArrayLike, ""],
    order: Real[ArrayLike, ""] = 1,
    *,
    score: ScoreFunction | None = None,
    per_pair: bool = False,
    correction: str = "none",
    model: str = "max-stable",
) -> Float[Array, ""] | Float[Array, "d d"]:
    """The c in [0, −log(k/n)] that minimises the mean of `predicted_mse` / γ² over the pairs.

    `gamma` is one number, or a d × d matrix such as a first estimate; entries at 0 or inf do not
    count. With `per_pair=True` the result is a matrix of c for `clipped_variogram`.

    Examples:
        >>> round(math.exp(-tune_clipping(3.0, 100, 1000)), 1)
        0.8
    """
    array = checks.numeric("gamma", gamma)
    if array.ndim:
        array = check_estimate(gamma)
        check_single(array)
    ops, (_, _, count, rows), setting = check_setting(
        gamma, 0.0, k, n, order, score, correction, model
    )
    array, count, rows = ops.floats(array, checks.scalar("k", count), checks.scalar("n", rows))
    return _tune_kernel(ops, array, count, rows, setting=setting, per_pair=bool(per_pair))
