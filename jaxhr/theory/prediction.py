"""The bias and variance of the estimators at finite k and n, to first order in 1/k."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..backend import Array, Arrays, Ops, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from .copula import tail_terms
from .expected import check_correction, expected_moment, moment_derivative, moment_inverse
from .integrated import score_rule
from .moments import split_clipping
from .quadrature import panels, steps
from .score import Score, ScoreFunction, check_score, clipped_score, usable_clipping
from .threshold import copula_terms, lowest_score
from .variance import INTEGRAL_SIZE, moment_variance

MODELS = ("max-stable", "pareto")
_NODES = 12  # of the variance's panels, enough for a prediction
_PREDICTION_SIZE = INTEGRAL_SIZE // 2  # with so many fewer nodes
_BY_CURVATURE = 0.1585  # from ζ″(0)
_STAND_IN = (1, 1, 100, 1000)  # for a bad γ, c, k and n, which then spoil no other derivative
_LIMITS = (1e-3, 100.0)  # γ is held within these; beyond them the expansion has no meaning


class Setting(NamedTuple):
    """The estimator whose error is predicted, and the model of the data."""

    score: Score
    correction: str
    model: str


def _threshold_bias(ops: Ops, gamma: Array, c: Array, k: Array, n: Array, score: Score) -> Array:
    """Return the bias that random thresholds give a moment, by −R₁₂ ((x + 1)/2 − R) exceedances."""
    xp, sigma = ops.xp, ops.xp.sqrt(gamma)[:, None]
    s, weights = score_rule(ops, gamma, c, k / n, score)
    joint = tail_terms(ops, s, 0 * s, sigma)[0]
    density = xp.exp(-((s / sigma - sigma / 2) ** 2) / 2) / (math.sqrt(2 * math.pi) * sigma)
    return -(weights * density * ((1 + xp.exp(-s)) / 2 - joint)).sum(axis=-1) / k


def _cell_bias(
    ops: Ops, gamma: Array, c: Array, k: Array, n: Array, q: Array | None, score: Score
) -> Array:
    """Return the bias of a moment that comes from giving each rank its cell's lowest score.

    By Stirling's formula, the shortfalls add up like the integral of half a cell up to
    s = log(2πk), and a multiple of the score's curvature there.
    """
    xp, shift, sigma = ops.xp, split_clipping(ops, c)[1], ops.xp.sqrt(gamma)
    bottom, top = lowest_score(ops, c, k / n), xp.log(2 * math.pi * k)
    curvature: Array | int
    if callable(score):
        s, weights = steps(ops, score, bottom, shift, top)
        under, at, over = (clipped_score(ops, score, top + shift + step) for step in (-1, 0, 1))
        curvature = under - 2 * at + over
    else:
        bend = xp.minimum(5 * sigma, top / 2)
        edges = [bottom, bottom * bend / (bend - bottom), 0 * top, bend, top]
        s, weights = panels(ops, edges, _NODES)
        shifted = s + shift[:, None]
        weights = weights if score == 1 else weights * 2 * shifted
        curvature = 2 * (score - 1)
    probability = copula_terms(ops, s, sigma[:, None], None if q is None else q[:, None])[1]
    lost = (weights * probability).sum(axis=-1) / 2 + _BY_CURVATURE * curvature * probability[:, -1]
    return (weights * xp.exp(-s) * probability).sum(axis=-1) / n - lost / k


def _error(ops: Ops, setting: Setting, gamma: Array, c: Array, k: Array, n: Array) -> Array:
    xp, (score, correction, model) = ops.xp, setting
    gamma = xp.clip(gamma, *_LIMITS)
    q = k / n if model == "max-stable" else None
    assumed = k / n if correction == "max-stable" else None
    moment = expected_moment(ops, gamma, c, q, score) + _threshold_bias(ops, gamma, c, k, n, score)
    if correction == "none":
        moment = moment + _cell_bias(ops, gamma, c, k, n, q, score)
    centre = moment_inverse(ops, moment, c, assumed, score)

    safe = xp.clip(centre, *_LIMITS)
    around = safe * xp.asarray([[0.98], [1], [1.02]], safe.dtype)
    derivatives = moment_derivative(ops, around, c, assumed, score)
    flat = derivatives[1] == 0  # as for a constant score when nothing is clipped
    below, derivative, above = xp.where(flat, -1, derivatives)
    variance = moment_variance(ops, gamma, c, q, score, _NODES) / derivative / derivative / k
    curvature = (above - below) / (0.04 * safe * derivative)
    bias = xp.minimum(centre, _LIMITS[1]) - gamma - curvature * variance / 2
    return xp.stack([bias, xp.where(flat, math.inf, variance)], axis=-1)


@kernel
def error_kernel(
    ops: Ops, gamma: Array, c: Array, k: Array, n: Array, *, setting: Setting
) -> tuple[Array, Array]:
    """Return the predicted bias and variance."""
    xp = ops.xp
    usable = (gamma >= 0) & usable_clipping(ops, c, setting.score)[0] & (k >= 1) & (k < n)
    arrays = (xp.where(usable, *pair) for pair in zip((gamma, c, k, n), _STAND_IN, strict=True))
    size = ops.fitting(_PREDICTION_SIZE)
    function = functools.partial(ops.map_chunks, functools.partial(_error, ops, setting), size)
    vectors = (array.ravel() for array in arrays)
    # A caller's score may hold traced parameters of its own.
    both = function(*vectors) if callable(setting.score) else ops.by_rows(function, *vectors)
    bias, variance = (xp.where(usable, part.reshape(usable.shape), math.nan) for part in both.T)
    return bias, variance


def check_setting(
    gamma: ArrayLike,
    c: ArrayLike,
    k: ArrayLike,
    n: ArrayLike,
    order: ArrayLike,
    score: ScoreFunction | None,
    correction: str,
    model: str,
) -> tuple[Ops, Arrays, Setting]:
    """Check the arguments of `error_kernel`, and return them as it takes them."""
    checks.choice("model", model, MODELS)
    arrays = {
        "gamma": checks.nonnegative("gamma", gamma),
        "c": checks.clipping(c),
        "k": checks.require("k", k, lambda v: v >= 1, "at least 1"),
        "n": checks.positive("n", n),
    }
    checks.broadcastable(**arrays)
    if not is_traced(k, n):
        checks.require("k/n", np.divide(np.asarray(k), np.asarray(n)), lambda v: v < 1, "below 1")
    ops, phi = check_score(order, score, c, arrays)
    check_correction(correction, c, phi)
    return ops, ops.floats(*arrays.values()), Setting(phi, correction, model)


def predicted_bias(
    gamma: Real[ArrayLike, "*#shape"],
    c: Real[ArrayLike, "*#shape"],
    k: Real[ArrayLike, "*#shape"],
    n: Real[ArrayLike, "*#shape"],
    order: Real[ArrayLike, ""] = 1,
    *,
    score: ScoreFunction | None = None,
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
    ops, arrays, setting = check_setting(gamma, c, k, n, order, score, correction, model)
    return error_kernel(ops, *arrays, setting=setting)[0][()]


def predicted_mse(
    gamma: Real[ArrayLike, "*#shape"],
    c: Real[ArrayLike, "*#shape"],
    k: Real[ArrayLike, "*#shape"],
    n: Real[ArrayLike, "*#shape"],
    order: Real[ArrayLike, ""] = 1,
    *,
    score: ScoreFunction | None = None,
    correction: str = "none",
    model: str = "max-stable",
) -> Float[Array, "*shape"]:
    """E (γ̂ − γ)²: the square of `predicted_bias`, plus the variance at the finite threshold.

    Examples:
        >>> setting = 3.0, math.log(4), 1000, 10_000
        >>> bool(predicted_mse(*setting, correction="max-stable") < predicted_mse(*setting))
        True
    """
    ops, arrays, setting = check_setting(gamma, c, k, n, order, score, correction, model)
    bias, variance = error_kernel(ops, *arrays, setting=setting)
    return bias**2 + variance
