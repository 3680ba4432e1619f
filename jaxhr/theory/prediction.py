"""The bias and variance of the estimators at finite k and n, to first order in 1/k."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..backend import Array, Arrays, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from .copula import safe_root, tail_terms
from .inverse import invert_kernel
from .moments import moment_kernel, moment_slope, split_clipping
from .quadrature import panels
from .threshold import (
    excess,
    finite_moment,
    finite_terms,
    invert_finite,
    lowest_score,
    score_rule,
)
from .variance import SMOOTH, moment_variance

CORRECTIONS = ("none", "ranks", "max-stable")
MODELS = ("max-stable", "pareto")
_NODES = 12  # of the variance's panels, enough for a prediction
_LIMITS = (1e-3, 100.0)  # γ is held within these; beyond them the expansion has no meaning


def check_correction(correction: str, c: ArrayLike, order: int) -> None:
    checks.choice("correction", correction, CORRECTIONS)
    if correction == "max-stable" and order == 2:
        wanted = "finite for order 2 with correction='max-stable', or the moment has no inverse"
        checks.require("c", c, lambda v: ~np.isinf(v), wanted)


class Setting(NamedTuple):
    """The estimator whose error is predicted, and the model of the data."""

    order: int
    correction: str
    model: str


def _slope(ops: Ops, gamma: Array, c: Array, q: Array | None, order: int) -> Array:
    if q is None:
        return moment_slope(ops, gamma, c, order)
    return excess(ops, gamma, c, q, order)[2]


def _rank_bias(
    ops: Ops, gamma: Array, c: Array, k: Array, n: Array, q: Array | None, order: int, cells: bool
) -> Array:
    """What the use of ranks adds to the mean of a sample moment."""
    xp = ops.xp
    shift, sigma = split_clipping(ops, c)[1], xp.sqrt(gamma)[:, None]
    bottom = lowest_score(ops, c, k / n)
    s, weights = score_rule(ops, gamma, bottom, shift, order)
    # Random thresholds cost R₁₂ ((x + 1)/2 − R) joint exceedances.
    joint = tail_terms(ops, s, 0 * s, sigma)[0]
    density = xp.exp(-((s / sigma - sigma / 2) ** 2) / 2) / (math.sqrt(2 * math.pi) * sigma)
    bias = -(weights * density * ((1 + xp.exp(-s)) / 2 - joint)).sum(axis=-1) / k
    if cells:
        return bias

    # A rank's score is its cell's lowest. By Stirling's formula, the shortfalls add up like the
    # integral of half a cell up to s = log(2πk), with a constant from ζ″(0) for order 2.
    def terms(s: Array) -> tuple[Array, ...]:
        if q is None:
            return tail_terms(ops, s, 0 * s, sigma)
        return finite_terms(ops, s, 0 * s, sigma, q[:, None])

    top = xp.log(2 * math.pi * k)
    bend = xp.minimum(5 * sigma[:, 0], top / 2)
    edges = [bottom, bottom * bend / (bend - bottom), 0 * top, bend, top]
    s, weights = panels(ops, edges, _NODES)
    chance = terms(s)[1]
    weights = weights if order == 1 else weights * 2 * (s + shift[:, None])
    lost = (weights * chance).sum(axis=-1) / 2 + (order == 2) * 0.317 * chance[:, -1]
    return bias - lost / k + (weights * xp.exp(-s) * chance).sum(axis=-1) / n


def _error(ops: Ops, setting: Setting, gamma: Array, c: Array, k: Array, n: Array) -> Array:
    xp, (order, correction, model) = ops.xp, setting
    gamma = xp.clip(gamma, *_LIMITS)
    q = k / n if model == "max-stable" else None
    assumed = k / n if correction == "max-stable" else None
    if q is None:
        moment = moment_kernel(ops, gamma, c, order=order)
    else:
        moment = finite_moment(ops, gamma, c, q, order=order)
    moment = moment + _rank_bias(ops, gamma, c, k, n, q, order, correction != "none")
    if assumed is None:
        centre = invert_kernel(ops, moment, c, order=order)
    else:
        centre = invert_finite(ops, moment, c, assumed, order=order)

    safe = xp.clip(centre, *_LIMITS)
    slopes = _slope(ops, safe * xp.asarray([[0.98], [1], [1.02]], safe.dtype), c, assumed, order)
    variance = moment_variance(ops, gamma, c, q, order, _NODES) / slopes[1] / slopes[1] / k
    curvature = (slopes[2] - slopes[0]) / (0.04 * safe * slopes[1])
    bias = xp.minimum(centre, _LIMITS[1]) - gamma - curvature * variance / 2
    return xp.stack([bias, variance], axis=-1)


@kernel
def error_kernel(
    ops: Ops, gamma: Array, c: Array, k: Array, n: Array, *, setting: Setting
) -> tuple[Array, Array]:
    """The predicted bias and variance."""
    xp = ops.xp
    arrays = xp.broadcast_arrays(gamma, c, k, n)
    function = functools.partial(_error, ops, setting)
    both = ops.map_chunks(function, 64, *(array.ravel() for array in arrays))
    usable = (gamma >= 0) & (c >= 0) & (k >= 1) & (k < n)
    bias, variance = (xp.where(usable, part.reshape(usable.shape), math.nan) for part in both.T)
    return bias, variance


@kernel
def corrected_variance(ops: Ops, gamma: Array, c: Array, q: Array, *, order: int) -> Array:
    """k Var(γ̂) under the max-stable correction and its model, for a vector γ."""

    def variance(gamma: Array) -> Array:
        inside, sigma = safe_root(ops, gamma)
        safe, level, share = ops.xp.broadcast_arrays(sigma**2, c, q)
        value = moment_variance(ops, safe, level, share, order, 16)
        return ops.xp.where(inside, value / _slope(ops, safe, level, share, order) ** 2, gamma)

    return ops.evaluate_many(functools.partial(ops.map_chunks, variance, 32), gamma, SMOOTH)


def check_setting(
    gamma: ArrayLike, c: ArrayLike, k: ArrayLike, n: ArrayLike, setting: Setting
) -> tuple[Ops, Arrays, Setting]:
    """The arguments of `error_kernel`."""
    check_correction(setting.correction, c, setting.order)
    checks.choice("model", setting.model, MODELS)
    arrays = {
        "gamma": checks.nonnegative("gamma", gamma),
        "c": checks.clipping(c),
        "k": checks.require("k", k, lambda v: v >= 1, "at least 1"),
        "n": checks.positive("n", n),
    }
    checks.broadcastable(**arrays)
    if not is_traced(k, n):
        checks.require("k/n", np.divide(np.asarray(k), np.asarray(n)), lambda v: v < 1, "below 1")
    ops = backend_of(arrays)
    return (
        ops,
        ops.floats(*arrays.values()),
        setting._replace(order=checks.moment_order(setting.order)),
    )


def predicted_bias(
    gamma: Real[ArrayLike, "*#shape"],
    c: Real[ArrayLike, "*#shape"],
    k: Real[ArrayLike, "*#shape"],
    n: Real[ArrayLike, "*#shape"],
    order: int = 1,
    *,
    correction: str = "none",
    model: str = "max-stable",
) -> Float[Array, "*shape"]:
    """E γ̂ − γ for `clipped_variogram`, elementwise, and smooth in γ, c, k and n.

    It adds the threshold bias of the `model` (`"max-stable"`, or `"pareto"`, which has none), the
    bias of ranks, and that of inverting a curved function. γ is held within 0.001 and 100.

    Examples:
        >>> bool(predicted_bias(3.0, math.log(4), 100, 1000) < 0)
        True
    """
    ops, arrays, setting = check_setting(gamma, c, k, n, Setting(order, correction, model))
    return error_kernel(ops, *arrays, setting=setting)[0][()]


def predicted_mse(
    gamma: Real[ArrayLike, "*#shape"],
    c: Real[ArrayLike, "*#shape"],
    k: Real[ArrayLike, "*#shape"],
    n: Real[ArrayLike, "*#shape"],
    order: int = 1,
    *,
    correction: str = "none",
    model: str = "max-stable",
) -> Float[Array, "*shape"]:
    """E (γ̂ − γ)²: the square of `predicted_bias`, plus the variance at the finite threshold.

    Examples:
        >>> setting = 3.0, math.log(4), 1000, 10_000
        >>> bool(predicted_mse(*setting, correction="max-stable") < predicted_mse(*setting))
        True
    """
    ops, arrays, setting = check_setting(gamma, c, k, n, Setting(order, correction, model))
    bias, variance = error_kernel(ops, *arrays, setting=setting)
    return bias**2 + variance
