"""The log density of one clipped pair, and its derivative in log γ. Both are elementwise.

Let h > 0 and l be the larger and the smaller value, with l raised to the clip −c. With s = √γ,
z = s/2 + (l − h)/s and θ = 2Φ(s/2), the density in the limit is

    e⁻ʰ φ(z) / (s θ)  above the clip,        e⁻ʰ Φ(z) / θ  at it.

A max-stable copula at the threshold q has the hazards α = −log(1 − qe⁻ʰ) and β = −log(1 − qe⁻ˡ).
Then log(α/β) takes the place of l − h, and with w = s − z the density is q e⁻ʰ times

    exp(α − αΦ(z) − βΦ(w)) / (1 − (1 − q)^θ)

times Φ(z) at the clip, or (φ(z)/s + βΦ(z)Φ(w)) (exp β − 1)/β above it.
"""

import math
from typing import NamedTuple

from ..backend import Array, Ops
from .copula import safe_root

_SQRT_2PI = math.sqrt(2 * math.pi)
_FAR = 100  # stands for the infinite z and w of γ = ∞
_SERIES = 1e-3  # the probability below which a series gives `_log_stretch`, to 1e-15
_LARGEST_LOG = 40  # of 1/q, which keeps the derivatives at q = 0 finite


class ClippedPair(NamedTuple):
    """What the density needs of two values. Where it is not `regular`, both are taken as 0."""

    counts: Array
    """Whether one of the values is positive."""
    regular: Array
    """Whether it counts, and the smaller value lies above log q, where the margins end."""
    clipped: Array
    high: Array
    low: Array
    log_ratio: Array
    """l − h, or log(α/β)."""
    alpha: Array | float = 0.0
    beta: Array | float = 0.0
    log_stretch: Array | float = 0.0
    """log(β / qe⁻ˡ)."""


def _log_stretch(ops: Ops, p: Array) -> Array:
    """Return log(−log(1 − p)/p), which is smooth down to p = 0."""
    xp, small = ops.xp, p < _SERIES
    safe = xp.where(small, 0.5, p)
    series = p * (1 / 2 + p * (5 / 24 + p * (1 / 8 + p * 251 / 2880)))
    return xp.where(small, series, xp.log(-xp.log1p(-safe) / safe))


def clip_pair(ops: Ops, one: Array, other: Array, c: Array, q: Array | None) -> ClippedPair:
    """Order and clip two values, for the threshold q, or for the limit if that is None."""
    xp, first = ops.xp, one > other
    # At a tie, `maximum` and `minimum` would both move by half, which loses the curvature.
    high, low = xp.where(first, one, other), xp.where(first, other, one)
    counts, clipped = high > 0, low <= -c
    low = xp.where(clipped, -c, low)
    regular = counts & (low > (-math.inf if q is None else xp.log(ops.stop_gradient(q))))
    high, low = xp.where(counts, high, 0), xp.where(regular, low, 0)
    if q is None:
        return ClippedPair(counts, regular, clipped, high, low, low - high)
    below_one = 1 - xp.finfo(low.dtype).eps
    u, v = (xp.minimum(q * xp.exp(xp.minimum(-y, _LARGEST_LOG)), below_one) for y in (high, low))
    stretch = _log_stretch(ops, v)
    log_ratio = low - high + (_log_stretch(ops, u) - stretch)
    hazards = -xp.log1p(-u), -xp.log1p(-v)
    return ClippedPair(counts, regular, clipped, high, low, log_ratio, *hazards, stretch)


def _log_rate(ops: Ops, theta: Array, q: Array | None) -> Array:
    """Return the log of the probability that either value is positive, over q."""
    if q is None:
        return ops.xp.log(theta)
    either = -ops.xp.expm1(theta * ops.xp.log1p(-q))
    either = ops.xp.minimum(either, 1 - ops.xp.finfo(theta.dtype).eps)
    return ops.xp.log(theta) + _log_stretch(ops, q) - _log_stretch(ops, either)


def _log_sum(ops: Ops, first: Array, q: Array, second: Array) -> Array:
    """Return log(exp(first) + q exp(second)), with its derivative in q also at q = 0."""
    xp = ops.xp
    shift = ops.stop_gradient(xp.maximum(first, xp.log(ops.stop_gradient(q)) + second))
    rest = q * xp.exp(xp.minimum(second - shift, _LARGEST_LOG))
    return xp.where(shift > -math.inf, shift + xp.log(xp.exp(first - shift) + rest), shift)


def pair_log_density(ops: Ops, pair: ClippedPair, gamma: Array, q: Array | None) -> Array:
    """Return the log density for 0 ≤ γ ≤ ∞, or 0 where neither value is positive."""
    xp, special, independent = ops.xp, ops.special, gamma == math.inf
    s = safe_root(ops, gamma)[1]
    z, w = (xp.where(independent, _FAR, s / 2 + sign * pair.log_ratio / s) for sign in (1, -1))
    log_below, log_height = special.log_ndtr(z), z * z / -2 - xp.log(_SQRT_2PI * s)
    rest = -pair.high - _log_rate(ops, xp.where(independent, 2, 2 * special.ndtr(s / 2)), q)
    if q is not None:
        other_below = special.ndtr(w)
        apart = log_below + xp.log(other_below) + pair.log_stretch - pair.low
        log_height = _log_sum(ops, log_height, q, apart) + pair.beta - pair.log_stretch
        rest = rest + pair.alpha * (1 - xp.exp(log_below)) - pair.beta * other_below
    values = xp.where(pair.clipped, log_below, log_height) + rest
    # In the limit, the smaller of two independent values is −∞.
    possible = xp.where(independent & (q is None or q == 0), pair.clipped, pair.regular)
    return xp.where(pair.counts, xp.where(possible & (gamma > 0), values, -math.inf), 0)


def pair_score(ops: Ops, pair: ClippedPair, gamma: Array, q: Array | None) -> Array:
    """Return the derivative of `pair_log_density` in log γ, for 0 < γ < ∞ and q > 0 or None."""
    xp, special, s = ops.xp, ops.special, ops.xp.sqrt(gamma)
    z, w = s / 2 + pair.log_ratio / s, s / 2 - pair.log_ratio / s
    height = xp.exp(z * z / -2) / _SQRT_2PI
    mills = special.erfcx(xp.where(z < 0, -z, z) * math.sqrt(0.5)) * (_SQRT_2PI / 2)
    below = xp.where(z < 0, height * mills, 1 - height * mills)
    hazard = xp.where(z < 0, 1, height) / xp.where(z < 0, mills, below)  # φ(z)/Φ(z)
    theta, above = 2 * special.ndtr(s / 2), -1 - z * w
    rest = s * xp.exp(gamma / -8) / _SQRT_2PI  # the derivative of θ in log s
    if q is None:
        rest = rest / theta
    else:
        apart, threshold = s * pair.beta * special.ndtr(w), -xp.log1p(-q)
        above = hazard * (above + w * apart + s * pair.alpha * z * below) / (apart + hazard)
        rest = rest * threshold / xp.expm1(theta * threshold) + s * pair.alpha * height
    return xp.where(pair.regular, xp.where(pair.clipped, w * hazard, above) - rest, 0) / 2
