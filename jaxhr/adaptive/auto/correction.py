"""Steps 4 to 6: choose the threshold, remove the bias there, and average with other estimators."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...backend import Array, Ops, Ranks
from ...estimators.clipped import variogram_kernel
from ...estimators.empirical import empirical_kernel
from ...estimators.scores import DEFAULT_SHARE, Scoring, default_k, scored_depth
from ...model.pairs import to_pairs
from ...theory.moments import DEFAULT_C
from ...theory.variance import moment_variance
from .bias import Bias
from .moments import LOG_GAMMA, MomentCurves, ThresholdMoments

# Fixed: the risk is a mean over pairs, and this many, spread over the range of γ, are enough.
MOST_PAIRS = 2000
# Tuned: the most by which a flat curve counts as raising a pair's variance.
MOST_INFLATION = 10
# Tuned: weights of the squared noise and remainder, part of which is wrong for any one pair.
NOISE_RISK, REMAINDER_RISK = 0.2, 0.8
# Tuned: the weight of the variance between the kinds' estimates.
MODEL_RISK = 2


def choose_threshold(
    ops: Ops, sample: ThresholdMoments, curves: MomentCurves, pilot: Array, bias: Bias
) -> Array:
    """Return the index of the threshold that best determines the differences between pairs.

    Each term of the risk is a mean square in log γ, by kind and threshold. What all pairs share has
    been estimated from all thresholds, so it does not enter.
    """
    xp = ops.xp
    some = xp.argsort(pilot[0])[:: 1 + pilot.shape[1] // MOST_PAIRS]
    pilot = pilot[:, None, some]
    flatness = curves.pareto_derivative(pilot) / curves.derivative(pilot)
    inflation = xp.minimum(flatness, MOST_INFLATION)
    variance = ((1 + xp.exp(-pilot / 2)) * inflation).mean(axis=-1) / sample.k
    noise = bias.mean[..., 1] ** 2 * xp.exp(-2 * pilot).mean(axis=-1)
    fits = curves.invert(sample.moments[:, some])
    fits = fits - fits.mean(axis=-1, keepdims=True)
    between = ((fits - (bias.weight[:, None, None] * fits).sum(axis=0)) ** 2).mean(axis=-1)
    risk = variance + NOISE_RISK * noise + REMAINDER_RISK * bias.remainder + MODEL_RISK * between
    return xp.argmin(ops.matmul(bias.weight, risk))


# Fixed: from this kind up, the variance is that of max-stable data, and below it that of Pareto.
MAX_STABLE_FROM = 0.5
# Fixed: where that variance is integrated, and with how many nodes. A rough value will do.
VARIANCE_KNOTS, VARIANCE_NODES = LOG_GAMMA[::40], 8
# Tuned: the largest variance of log γ̂ that is acted on, since a first-order one fails beyond.
LARGEST_VARIANCE = 0.3
# Tuned: the spread of log γ between pairs is at least this, and one pair adds at most that.
LEAST_SPREAD, LARGEST_SQUARE = 0.15, 9
# Tuned: a relative error costs more above the truth, so log γ̂ is lowered by this many variances.
SKEW = 2
# Tuned: how widely γ − ν is bent away from 0, relative to ν.
SOFTNESS = 0.6


class Corrected(NamedTuple):
    """The estimates without their bias. Arrays have axes (kind, pair) unless they say otherwise."""

    bias: Bias
    kind: Array
    """The posterior mean of the kind."""
    log_gamma: Array
    """(pair): the model average of `by_kind`."""
    by_kind: Array
    shrinkage: Array
    """What shrinking added to log γ."""
    variance: Array
    """The variance of log γ̂ from a pair's own moment."""
    derivative: Array
    """The derivative of the moment in log γ."""
    response: Array
    """(kind, 2, pair): minus the derivatives of `by_kind` in the pooled error and in the noise."""


def _variance_function(
    ops: Ops, sample: ThresholdMoments, curves: MomentCurves, kind: Array
) -> Callable[[Array], Array]:
    """Return a function from log γ to the variance of its estimate, by the delta method."""
    xp = ops.xp
    c, knots, gamma = ops.floats(sample.c, VARIANCE_KNOTS, np.exp(VARIANCE_KNOTS))
    c, q = xp.full_like(gamma, c), xp.full_like(gamma, sample.q)
    variance = functools.partial(moment_variance, ops, gamma, c, score=1, nodes=VARIANCE_NODES)
    known = xp.where(kind > MAX_STABLE_FROM, variance(q), variance(None)) / sample.k
    return lambda at: xp.exp(ops.interp(at, knots, xp.log(known))) / curves.derivative(at) ** 2


def _shrink(ops: Ops, log_gamma: Array, variance: Array) -> Array:
    """Draw noisy entries towards the median, and offset the skew of their relative error."""
    xp = ops.xp
    variance = xp.minimum(variance, LARGEST_VARIANCE)
    gap = log_gamma - xp.median(log_gamma, axis=1, keepdims=True)
    spread = LEAST_SPREAD + xp.minimum(gap**2, LARGEST_SQUARE).mean(axis=1, keepdims=True)
    kept = spread / (spread + variance)
    return log_gamma - (1 - kept) * gap - SKEW * kept * variance


def _remove_noise(ops: Ops, gamma: Array, noise: Array) -> tuple[Array, Array]:
    """Return the logarithm of a smooth, positive γ − ν, and its `response`."""
    xp = ops.xp
    root = xp.hypot(gamma - noise, SOFTNESS * xp.maximum(noise, 0))
    response = xp.stack([gamma, xp.ones_like(gamma)], axis=1) / root[:, None]
    return xp.log((gamma - noise + root) / 2), response


def correct(
    ops: Ops, sample: ThresholdMoments, curves: MomentCurves, pilot: Array, bias: Bias, kinds: Array
) -> Corrected:
    kind = ops.matmul(bias.weight, kinds)
    variance_at = _variance_function(ops, sample, curves, kind)
    error, noise = bias.mean.T[..., None]
    raw = curves.invert(sample.moments - error * curves.derivative(pilot))
    shrunk = _shrink(ops, raw, variance_at(raw))
    by_kind, response = _remove_noise(ops, ops.xp.exp(shrunk), noise)
    return Corrected(
        bias=bias,
        kind=kind,
        log_gamma=ops.matmul(bias.weight, by_kind),
        by_kind=by_kind,
        shrinkage=shrunk - raw,
        variance=variance_at(shrunk),
        derivative=curves.derivative(shrunk),
        response=response,
    )


# Tuned: the factor on the shared variance, which tends to be too small, in the weight of M1.
SHARED_INFLATION = 1.5
# Tuned: the empirical variogram's largest weight, and the rate at which that falls with its mean.
EMPIRICAL_WEIGHT, EMPIRICAL_DECAY = 0.5, 2
# Tuned: beyond this many rows its bias outweighs its low variance, and the weight falls as n⁻ᵖ.
EMPIRICAL_ROWS, EMPIRICAL_POWER = 1000, 0.15
# Fixed: weights are whole percentages, so that the summary shows them exactly.
DIGITS = 2


class Average(NamedTuple):
    """The final estimate, and the weights in it of the paper's M1 and the empirical variogram."""

    gamma: Array
    paper: Array
    empirical: Array


def _classical(ops: Ops, ranks: Ranks, n: int | Array) -> tuple[Array, Array]:
    """Return the logarithm of M1, and the empirical variogram, with the paper's settings."""
    xp, (k, c, _) = ops.xp, ops.floats(n // DEFAULT_SHARE, DEFAULT_C, ranks.fault)
    scoring = Scoring(1, scored_depth(ranks.n, default_k(ranks.n), DEFAULT_C, gaps=True), "none")
    paper = to_pairs(variogram_kernel(ops, ranks, k, c, scoring=scoring))
    paper = xp.clip(paper, math.exp(LOG_GAMMA[0]), math.exp(LOG_GAMMA[-1]))
    return xp.log(paper), to_pairs(empirical_kernel(ops, ranks, k, None))


def average_estimators(
    ops: Ops, ranks: Ranks, n: int | Array, corrected: Corrected, shared: Array
) -> Average:
    """Return a geometric mean of the corrected estimate, M1 and the empirical variogram.

    M1 is steady, so it gets weight when the error that all pairs share is large and M1 is close by.
    `shared` is a factor of that error's covariance, in log γ. The empirical variogram is the least
    noisy under strong dependence, and badly biased under weak.
    """
    xp = ops.xp
    log_paper, empirical = _classical(ops, ranks, n)
    common = (shared**2).sum(axis=0).mean()
    own = xp.median(xp.minimum(corrected.variance, LARGEST_VARIANCE))
    # A relative error costs more above the truth than below it.
    log_gamma = corrected.log_gamma - xp.minimum(common, LARGEST_VARIANCE)
    gap, inflated = log_paper - log_gamma, SHARED_INFLATION * common
    paper = xp.round(inflated / (inflated + gap.mean() ** 2 + own), DIGITS)
    largest = EMPIRICAL_WEIGHT * xp.minimum(1, (EMPIRICAL_ROWS / n) ** EMPIRICAL_POWER)
    share = xp.round(largest * xp.exp(-EMPIRICAL_DECAY * empirical.mean()), DIGITS)
    log_clipped = log_gamma + paper * gap
    gamma = xp.exp((1 - share) * log_clipped) * empirical**share
    return Average(gamma, paper * (1 - share), share)
