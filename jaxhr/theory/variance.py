"""The asymptotic variance of the clipped-moment estimators, from appendix A.4 of Hu and Segers.

    σ²(γ, c) = ∬ V(x, y; γ) f(x) f(y) dx dy,    f(x) = ℓ (c − log x)^(ℓ − 1) / (x e′(γ)),

over (0, eᶜ)². It is integrated in s = −log x and t = −log y.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ..backend import Array, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from ..backend.ops import Elementwise
from .copula import safe_root
from .expected import moment_derivative
from .interpolation import MANY, interpolate, tabulated
from .moments import scaled_derivative, split_clipping
from .quadrature import half_line, panels, steps_between
from .score import Score, ScoreFunction, check_score, check_scores, clipped_score, usable_clipping
from .threshold import finite_terms, lowest_score

_NODES = 16  # on each side of a panel
INTEGRAL_SIZE = 2**15  # numbers that the integral at one γ needs at once
_PANELS, _STEP_NODES, _PARTS, _CROWDING = 6, 4, 4, 2  # for any score, on each side of 0
# A score must rise within so many standard deviations of Yᵢ − Yⱼ, and below this Y.
_TELLING, _HIGHEST_TELLING = 4, 8


class _Margin(NamedTuple):
    """The tail copula R, and its derivative R₁ in the first argument, at one x beside 1."""

    capped: Array
    """x ∧ 1"""
    R: Array
    """R(x, 1)"""
    R1: Array
    """R₁(x, 1)"""
    R2: Array
    """R₁(1, x), which is R₂(x, 1)"""
    xR1: Array
    """x R₁(x, 1)"""


class _Limit(NamedTuple):
    """The tail copula R, at x = exp(−s) and y = exp(−t), in terms that are at most 1.

    x itself overflows in the integral, and so would a gradient that is multiplied by it.
    """

    ops: Ops
    sigma: Array

    def _terms(self, w: Array) -> tuple[Array, Array]:
        """Return the two terms of R(eʷ, 1) for w ≥ 0, with eʷ Φ written through erfcx."""
        ops, z, half = self.ops, w / self.sigma, self.sigma / 2
        mills = ops.special.erfcx((z + half) / math.sqrt(2)) / 2
        return ops.special.ndtr(z - half), ops.xp.exp(-((z - half) ** 2) / 2) * mills

    def margin(self, s: Array, small: Array) -> _Margin:
        """Evaluate the copula at (x, 1), where `small` says that x < 1."""
        xp = self.ops.xp
        w = s * xp.where(small, 1, -1).astype(s.dtype)
        (near, far), fall = self._terms(w), xp.exp(-w)
        capped, other = xp.where(small, fall, 1), far * fall
        R1, R2 = xp.where(small, near, other), xp.where(small, other, near)
        return _Margin(capped, (near + far) * capped, R1, R2, xp.where(small, near * fall, far))

    def ratio(self, s: Array, t: Array) -> Array:
        """Return R(x, y) / y, for x ≥ y."""
        near, far = self._terms(self.ops.xp.where(t < s, 0, t - s))
        return near + far


class _AtThreshold(NamedTuple):
    """What takes the place of R for max-stable data at the threshold q, where x is at most 1/q."""

    ops: Ops
    sigma: Array
    q: Array

    def margin(self, s: Array, small: Array) -> _Margin:
        xp = self.ops.xp
        joint, own, other = finite_terms(self.ops, s, xp.zeros_like(self.q), self.sigma, self.q)
        x = xp.exp(-s)
        return _Margin(xp.where(small, x, 1), joint, own, other, x * own)

    def ratio(self, s: Array, t: Array) -> Array:
        return finite_terms(self.ops, s, t, self.sigma, self.q)[0] * self.ops.xp.exp(t)


def _covariance_kernel(
    ops: Ops, copula: _Limit | _AtThreshold, s: Array, t: Array, small_y: Array
) -> Array:
    """Return the paper's V(x, y), corrected, at x = exp(−s) ≥ y = exp(−t).

    `small_y` says where y < 1. Terms that share a factor are gathered, in the paper's order.
    """
    where, zero = ops.xp.where, ops.xp.zeros_like(s[..., :1, :])
    small_x = s > 0
    x, y = copula.margin(s, small_x), copula.margin(t, small_y)
    ratio, R_11 = copula.ratio(s, t), copula.ratio(zero, zero)
    R_xy = ratio * y.capped  # which is used only where y < 1
    R_x1_1, R_1_y1 = where(small_x, x.R, R_11), where(small_y, y.R, R_11)  # R(x∧1, 1), R(1, y∧1)
    R_x1_y, R_x_y1 = where(small_x, R_xy, y.R), where(small_y, R_xy, x.R)  # R(x∧1, y), R(x, y∧1)
    R_x1_y1 = where(small_x, R_xy, R_1_y1)  # R(x∧1, y∧1)

    # Cov(Bᵢⱼ(x, 1), Bᵢⱼ(y, 1))
    first_brace = (
        (1 - x.R1 - x.R2 - (1 - x.R2) * y.R1) * y.R
        + (x.R2 - (1 - x.R1) * x.R) * y.R2
        + x.R1 * y.xR1
    )
    # Cov(Bᵢⱼ(x, 1), Bⱼᵢ(y, 1))
    second_brace = (
        R_x1_y1
        - x.R1 * R_x1_y
        - y.R2 * R_x1_1  # The paper prints R(x∧1, y) here,
        - x.R2 * R_1_y1  # and R(x, y∧1) here.
        - y.R1 * R_x_y1
        + x.R1 * y.xR1 * ratio
        + x.R2 * y.R1 * y.capped
        + (x.R1 * x.capped + x.R2 * R_11) * y.R2
    )
    V = (first_brace + second_brace) / 2
    if isinstance(copula, _Limit):
        return V
    # At a threshold the counts are binomial, not Poisson.
    return V - copula.q * (x.R - x.xR1 - x.R2) * (y.R - y.xR1 - y.R2)


def _domain(
    ops: Ops, gamma: Array, c: Array, q: Array | None, nodes: int
) -> tuple[_Limit | _AtThreshold, Array, Array]:
    """Return the copula, and the ends of the band around 0 in which s, t and t − s matter."""
    xp = ops.xp
    sigma = xp.sqrt(gamma)
    band = gamma / 2 + 6.25 * sigma
    bottom = lowest_score(ops, xp.where(c < band, c, band), q)
    # However wide the band, the kernel falls like exp(−t/2), and at a threshold like exp(−t). It is
    # followed down to about the error of a rule with this many nodes.
    farthest = nodes * (2.25 if q is None else 1.25)
    reach = farthest * xp.tanh(band / farthest)
    if q is None:
        return _Limit(ops, sigma[:, None, None]), bottom, reach
    return _AtThreshold(ops, sigma[:, None, None], q[:, None, None]), bottom, reach


def moment_covariance(
    ops: Ops, gamma: Array, c: Array, q: Array | None, scores: Sequence[Elementwise]
) -> Array:
    """Return the covariances of the moments of any scores, by a double sum over their steps.

    The kernel's kink on s = t leaves an error of the order of a panel's squared width, which the
    sums for two widths cancel.
    """
    xp = ops.xp
    copula, bottom, reach = _domain(ops, gamma, c, q, _NODES)

    def total(panels: int) -> Array:
        shares = xp.asarray(np.linspace(0, 1, panels + 1)[1:], gamma.dtype)
        below = bottom[:, None] * (shares**2 * (3 - 2 * shares))[::-1]
        above = reach[:, None] * shares**_CROWDING
        rules = [steps_between(ops, one, c, below, above, _STEP_NODES, _PARTS) for one in scores]
        s, heights = rules[0][0], xp.stack([rule[1] for rule in rules], axis=1)
        values = _covariance_kernel(ops, copula, s[..., None], s[:, None], s[:, None] > 0)
        upper = xp.triu(values) - values * xp.eye(s.shape[-1], dtype=s.dtype) / 2
        half = ops.matmul(ops.matmul(heights, upper), heights.mT)
        return half + half.mT

    return (4 * total(2 * _PANELS) - total(_PANELS)) / 3


def moment_variance(
    ops: Ops, gamma: Array, c: Array, q: Array | None, score: Score, nodes: int = _NODES
) -> Array:
    """Return k Var((êᵢⱼ + êⱼᵢ)/2) for vectors: in the limit, or for max-stable data at k/n = q.

    The integral runs over the triangle s < t, which the kinks at s = 0 and t = 0 cut in three.
    """
    if callable(score):
        return moment_covariance(ops, gamma, c, q, [score])[:, 0, 0]
    xp = ops.xp
    copula, bottom, reach = _domain(ops, gamma, c, q, nodes)
    top = zero = xp.zeros_like(reach)
    if q is None:  # for a large γ and c, the kernel is a bell around −γ/2 that ends well below 0
        gap = xp.where(gamma / 2 > -bottom, gamma / 2 + bottom, 0)
        top = xp.minimum(xp.sqrt(gap**2 + 50 * gamma) - gamma / 2, 0)
    below = panels(ops, [bottom, top], 3 * nodes // 2)
    above = panels(ops, [zero, reach], nodes)
    beyond = half_line(ops, reach, nodes // 3)
    # The nodes below 0 serve twice: first with t below 0 too, then with t above.
    s, outer = (xp.concatenate(p, axis=-1) for p in zip(below, below, above, beyond, strict=True))
    both_below = xp.arange(s.shape[-1]) < below[0].shape[-1]
    start = xp.where(both_below | (s > 0), s, 0)
    end = xp.where(both_below, top[:, None], start + reach[:, None])
    t, inner = panels(ops, [start, end], nodes)
    values = _covariance_kernel(ops, copula, s[..., None], t, t[..., -1:] > 0) * inner
    if score == 2:
        shift = split_clipping(ops, c)[1][:, None]
        shifted = t + shift[..., None]
        values, outer = values * shifted, 4 * outer * (s + shift)
    return 2 * (values.sum(axis=-1) * outer).sum(axis=-1)


def _rises(ops: Ops, gamma: Array, c: Array, score: Score) -> Array:
    """Tell whether the score rises where γ shows. If not, its variance is too large to find."""
    reach = gamma / 2 + _TELLING * ops.xp.sqrt(gamma)
    top = clipped_score(ops, score, c + ops.xp.minimum(reach, _HIGHEST_TELLING))
    return top > clipped_score(ops, score, c - reach)


def _delta_method(ops: Ops, gamma: Array, c: Array, scores: Sequence[Score]) -> Array:
    """Return k times the covariance of the scores' estimates of γ, as a matrix for each entry."""
    xp = ops.xp
    info = xp.finfo(gamma.dtype)
    usable, c = usable_clipping(ops, c, scores[0])
    unclipped, shift = split_clipping(ops, c)
    # Below `low` the kernel is lost to rounding, and above `high` the derivatives overflow.
    low = 4 * float(info.eps) ** (2 / 3)
    depth = math.sqrt(-0.8 * math.log(info.tiny))
    high = xp.where(unclipped, 1 / low, (depth + xp.sqrt(depth**2 + 2 * shift)) ** 2)
    inside = (gamma > 0) & (gamma < high)
    wanted = xp.where(inside, gamma, 1)
    safe = xp.where(wanted < low, low, wanted)

    if callable(scores[0]):
        columns = [moment_derivative(ops, safe, c, None, one) for one in scores]
        plain: Array = xp.stack(columns, axis=-1)
        telling = xp.stack([_rises(ops, safe, c, one) for one in scores], axis=-1) & (plain < 0)
        inside, plain = inside & telling.all(axis=-1), xp.where(telling, plain, -1)
        log_scale = ops.stop_gradient(xp.log(-plain[:, 0]))
        derivatives = xp.multiply(plain, xp.exp(-log_scale)[:, None])
        integral = moment_covariance(ops, safe, c, None, cast(Sequence[Elementwise], scores))
    else:
        log_scale, derivatives = scaled_derivative(ops, safe, c, scores[0])
        derivatives = derivatives[:, None]
        integral = moment_variance(ops, safe, c, None, scores[0])[:, None, None]
    scale = ops.stop_gradient(log_scale)
    factor = xp.exp(scale - 2 * log_scale) * (wanted / safe) ** 1.5
    edge = xp.where(usable & (gamma >= 0), xp.where(gamma > 0, math.inf, 0), math.nan)
    scale, factor, edge = (a[:, None, None] for a in (scale, factor, edge))
    matrix = integral * xp.exp(-scale) / (derivatives[:, None] * derivatives[..., None]) * factor
    return xp.where((inside & usable)[:, None, None], matrix, edge)


@kernel
def _covariance(ops: Ops, gamma: Array, c: Array, *, scores: Sequence[Score]) -> Array:
    gamma, c = ops.xp.broadcast_arrays(gamma, c)
    function = functools.partial(_delta_method, ops, scores=scores)
    # Without a closed form, the moment's derivative is an integral too.
    size = ops.fitting(INTEGRAL_SIZE * (2 if callable(scores[0]) else 1))
    matrices = ops.map_chunks(function, size, gamma.ravel(), c.ravel())
    return matrices.reshape(*gamma.shape, *matrices.shape[1:])


def _under_correction(ops: Ops, score: Score, gamma: Array, c: Array, q: Array) -> Array:
    """Return k Var(γ̂) under the max-stable correction and its model, for vectors."""
    inside, sigma = safe_root(ops, gamma)
    value = moment_variance(ops, sigma**2, c, q, score)
    derivative = moment_derivative(ops, sigma**2, c, q, score)
    return ops.xp.where(inside, value / derivative**2, ops.stop_gradient(gamma))


@kernel
def _integrated(ops: Ops, gamma: Array, c: Array, q: Array | None, *, score: Score) -> Array:
    if q is None:
        return _covariance(ops, gamma, c, scores=[score])[..., 0, 0]
    arrays, size = ops.xp.broadcast_arrays(gamma, c, q), ops.fitting(INTEGRAL_SIZE)
    function = functools.partial(_under_correction, ops, score)
    return ops.map_chunks(function, size, *(a.ravel() for a in arrays)).reshape(arrays[0].shape)


@kernel
def _interpolated(
    ops: Ops, gamma: Array, c: Array, q: Array | None, table: Array | None, *, score: Score
) -> Array:
    def function(gamma: Array) -> Array:
        return _integrated(ops, gamma, c, q, score=score)

    table = tabulated(ops, function, gamma.dtype) if table is None else table.astype(gamma.dtype)
    return interpolate(ops, function, table, gamma.ravel()).reshape(gamma.shape)


@functools.lru_cache(maxsize=256)
def _table_on_host(c: float, q: float | None, order: int) -> Array:
    host, level, share = backend_of(), np.asarray(c, float), None if q is None else np.asarray(q)
    return tabulated(host, lambda g: _integrated(host, g, level, share, score=order), level.dtype)


def scaled_variance(
    ops: Ops, gamma: Array, c: Array, q: Array | None, score: Score, repeated: bool = False
) -> Array:
    """Return k Var(γ̂) elementwise: in the limit, or under the max-stable correction at k/n = q.

    Many values that share c and q are interpolated. Under a trace their number is not known, so
    they are interpolated if the host can make the table, or if the call is likely to be `repeated`.
    """
    gamma, level, share = ops.floats(gamma, c, 0 if q is None else q)
    on_host = not (callable(score) or is_traced(c, q))
    many = gamma.size > MANY or (is_traced(gamma) and (on_host or repeated))
    if level.size * share.size > 1 or not many:
        return _integrated(ops, gamma, level, None if q is None else share, score=score)
    shape, table = np.broadcast_shapes(gamma.shape, level.shape, share.shape), None
    if on_host:
        key = np.asarray(c).item(), None if q is None else np.asarray(q).item()
        # JAX remembers the precision in which it last saw an array, so each call gets its own.
        table = _table_on_host(*key, score).copy()
    level, share = level.reshape(()), share.reshape(())
    values = _interpolated(ops, gamma, level, None if q is None else share, table, score=score)
    return values.reshape(shape)


def asymptotic_variance(
    gamma: Real[ArrayLike, "*#shape"],
    c: Real[ArrayLike, "*#shape"],
    order: Real[ArrayLike, ""] = 1,
    *,
    score: ScoreFunction | None = None,
) -> Float[Array, "*shape"]:
    """σ²(γ, c), the limit of k Var(γ̂), elementwise.

    It is ∬ V(e⁻ˢ, e⁻ᵗ) dφ(s + c) dφ(t + c) / e′(γ)², for the score φ of `order` or `score`. It is
    0 at γ = 0 and grows like exp(γ/8); from about γ = 280 in float32, or 2270 in float64, it is
    inf. Without clipping it grows like 2γ. Many values of γ with one c are interpolated, as are
    traced ones with a concrete c. For the orders 1 and 2 that changes them by a relative 1e-9.

    Examples:
        >>> round(float(asymptotic_variance(1.0, math.log(4))), 4)
        2.8362

    Reference: appendix A.4 of Hu and Segers, with two terms of its kernel V corrected.
    """
    gamma, levels = checks.nonnegative("gamma", gamma), checks.clipping(c)
    checks.broadcastable(gamma=gamma, c=levels)
    ops, phi = check_score(order, score, c, gamma)
    return scaled_variance(ops, gamma, levels, None, phi)


def asymptotic_covariance(
    gamma: Real[ArrayLike, "*#shape"],
    c: Real[ArrayLike, "*#shape"],
    scores: Sequence[Real[ArrayLike, ""] | ScoreFunction],
) -> Float[Array, "*shape m m"]:
    """The limit of k Cov(γ̂, γ̂′) between the estimates of one pair by m scores, elementwise.

    Each score is an order or a function, and c is finite. The diagonal is `asymptotic_variance`.
    The combination with the least variance has weights proportional to the inverse's row sums.

    Examples:
        >>> asymptotic_covariance(1.0, math.log(4), [1, 0.5]).round(2).tolist()
        [[2.84, 2.52], [2.52, 2.38]]
    """
    gamma, c = checks.nonnegative("gamma", gamma), checks.clipping(c)
    checks.broadcastable(gamma=gamma, c=c)
    ops, functions = check_scores(scores, c, gamma)
    return _covariance(ops, *ops.floats(gamma, c), scores=functions)
