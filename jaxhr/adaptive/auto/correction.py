"""Step 5: at the chosen threshold, remove the bias, shrink, and average over the kinds."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...backend import Array, Ops
from ...theory.variance import moment_variance
from .bias import Bias
from .curves import LOG_GAMMA, MomentCurves
from .thresholds import Moments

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
    """Arrays have axes (kind, pair) unless they say otherwise."""

    bias: Bias
    kind: Array
    """The posterior mean."""
    log_gamma: Array
    """(pair): the model average of `by_kind`."""
    by_kind: Array
    shrinkage: Array
    """What shrinking added to log γ."""
    variance: Array
    """That of log γ̂ from a pair's own moment."""
    slope: Array
    """That of the moment in log γ."""
    response: Array
    """(kind, 2, pair): minus the derivatives of `by_kind` in the pooled error and in the noise."""


def _variance_function(
    ops: Ops, sample: Moments, curves: MomentCurves, kind: Array
) -> Callable[[Array], Array]:
    """From log γ to the variance of its estimate, by the delta method."""
    xp = ops.xp
    c, knots, gamma = ops.floats(sample.c, VARIANCE_KNOTS, np.exp(VARIANCE_KNOTS))
    c, q = xp.full_like(gamma, c), xp.full_like(gamma, sample.q)
    variance = functools.partial(moment_variance, ops, gamma, c, score=1, nodes=VARIANCE_NODES)
    known = xp.where(kind > MAX_STABLE_FROM, variance(q), variance(None)) / sample.k
    return lambda at: xp.exp(ops.interp(at, knots, xp.log(known))) / curves.slope(at) ** 2


def _shrink(ops: Ops, log_gamma: Array, variance: Array) -> Array:
    """Draw noisy entries towards the median, and offset the skew of their relative error."""
    xp = ops.xp
    variance = xp.minimum(variance, LARGEST_VARIANCE)
    gap = log_gamma - xp.median(log_gamma, axis=1, keepdims=True)
    spread = LEAST_SPREAD + xp.minimum(gap**2, LARGEST_SQUARE).mean(axis=1, keepdims=True)
    kept = spread / (spread + variance)
    return log_gamma - (1 - kept) * gap - SKEW * kept * variance


def _remove_noise(ops: Ops, gamma: Array, noise: Array) -> tuple[Array, Array]:
    """The logarithm of a smooth, positive γ − ν, and its `response`."""
    xp = ops.xp
    root = xp.hypot(gamma - noise, SOFTNESS * xp.maximum(noise, 0))
    response = xp.stack([gamma, xp.ones_like(gamma)], axis=1) / root[:, None]
    return xp.log((gamma - noise + root) / 2), response


def correct(
    ops: Ops, sample: Moments, curves: MomentCurves, pilot: Array, bias: Bias, kinds: Array
) -> Corrected:
    kind = ops.matmul(bias.weight, kinds)
    variance_at = _variance_function(ops, sample, curves, kind)
    error, noise = bias.mean.T[..., None]
    raw = curves.invert(sample.moments - error * curves.slope(pilot))
    shrunk = _shrink(ops, raw, variance_at(raw))
    by_kind, response = _remove_noise(ops, ops.xp.exp(shrunk), noise)
    return Corrected(
        bias=bias,
        kind=kind,
        log_gamma=ops.matmul(bias.weight, by_kind),
        by_kind=by_kind,
        shrinkage=shrunk - raw,
        variance=variance_at(shrunk),
        slope=curves.slope(shrunk),
        response=response,
    )
