"""Choose the clipping level that minimises the predicted error."""

from __future__ import annotations

import math

import numpy as np

from ..backend import Array, Arrays, Ops, checks, kernel
from ..backend.arrays import ArrayLike, Float, Real
from ..model.pairs import from_pairs, to_pairs
from ..model.validity import check_estimate, check_single, is_symmetric
from ..theory.prediction import Setting, check_setting, error_kernel
from ..theory.score import ScoreFunction

_NODES = np.polynomial.chebyshev.chebpts2(11)  # on [−1, 1], ends included
_SLOPE = np.polynomial.polynomial.polyder(np.linalg.inv(np.vander(_NODES, increasing=True)))[::-1]
"""From the values at the nodes to the derivative of their polynomial, highest power first."""
_SCANS = 2  # Two biases can cancel, so there may be several minima. The first scan picks one.
_NEWTON_STEPS = 6


def _around_least(ops: Ops, places: Array, values: Array) -> Array:
    """The places before, at and after the least of each column of values."""
    near = ops.xp.clip(
        ops.xp.argmin(values, axis=0) + np.arange(-1, 2)[:, None], 0, len(values) - 1
    )
    return ops.xp.take_along_axis(ops.xp.broadcast_to(places, values.shape), near, axis=0)


def _polynomial_minimum(ops: Ops, values: Array) -> Array:
    """Where in [−1, 1] the polynomial through each column of values is least."""
    xp, (values, nodes, to_slope) = ops.xp, ops.floats(values, _NODES[:, None], _SLOPE)
    slope = ops.matmul(to_slope, values - ops.constant(values.min(axis=0)))
    bend = slope[:-1] * xp.arange(len(slope) - 1, 0, -1, dtype=slope.dtype)[:, None]
    low, start, high = _around_least(ops, nodes, values)

    def newton(t: Array, _: Arrays) -> Array:
        curvature = xp.polyval(bend, t)
        moved = t - xp.polyval(slope, t) / xp.where(curvature > 0, curvature, 1)
        return xp.where(moved <= low, low, xp.where(moved >= high, high, moved))

    # At a fixed point of Newton's method, the derivatives of the steps are the implicit ones.
    return ops.scan(newton, start, (xp.arange(_NEWTON_STEPS),))


def _tune(ops: Ops, gamma: Array, k: Array, n: Array, setting: Setting) -> Array:
    """The best c for each row of `gamma`, whose entries share it."""
    xp, counted = ops.xp, (gamma > 0) & (gamma < math.inf)
    safe, highest = xp.where(counted, gamma, 1), xp.log(n / k)
    unit = xp.asarray((_NODES[:, None] + 1) / 2, gamma.dtype)

    def scan(last: Arrays, _: Arrays) -> Arrays:
        """Shares of the highest c around the last scan's best, and the log risk at them."""
        shares = last[2][0] + (last[2][2] - last[2][0]) * unit
        bias, variance = error_kernel(ops, safe, shares[..., None] * highest, k, n, setting=setting)
        risk = xp.where(counted, (bias**2 + variance) / safe**2, 0).mean(axis=-1)
        losses = xp.log(risk + ~counted.any(axis=-1))
        return shares, losses, ops.constant(_around_least(ops, shares, losses))

    whole = unit + xp.zeros(len(gamma), gamma.dtype)
    start: Arrays = whole, whole, whole[np.array([0, 0, -1])]
    shares, losses, _ = ops.scan(scan, start, (xp.arange(_SCANS),))
    share = shares[0] + (shares[-1] - shares[0]) * (_polynomial_minimum(ops, losses) + 1) / 2
    usable = (gamma >= 0).all(axis=-1) & (k >= 1) & (k < n)
    return xp.where(usable, share * highest, math.nan)


@kernel
def _tune_kernel(
    ops: Ops, gamma: Array, k: Array, n: Array, *, setting: Setting, per_pair: bool
) -> Array:
    entries = (
        to_pairs(ops.xp.where(is_symmetric(ops, gamma), gamma, math.nan))
        if gamma.ndim
        else gamma[None]
    )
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
