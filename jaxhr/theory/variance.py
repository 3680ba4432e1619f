"""The asymptotic variance of the clipped-moment estimators."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

from ..backend import Array, Ops, backend_of, checks, kernel
from ..backend.arrays import ArrayLike, Float, Real
from .copula import bounded_exp, tail_terms
from .moments import scaled_slope, split_clipping
from .quadrature import half_line, panels
from .threshold import finite_terms, lowest_score

_NODES = 16  # on each side of a panel
_CHUNK = 32  # values integrated at a time
SMOOTH = (1e-3, 100.0)  # the γ that may be interpolated

Copula = Callable[[Array, Array], tuple[Array, ...]]
"""From (−log x, −log y) to R(x, y) and its derivatives in x and in y."""


def _room(ops: Ops, x: Array) -> float:
    """How far below overflow x and y are held, since a gradient multiplies them by weights."""
    return -1.3 * math.log(ops.xp.finfo(x.dtype).eps)


def _covariance_kernel(ops: Ops, copula: Copula, s: Array, t: Array, q: Array | None) -> Array:
    """The corrected V(x, y), at x = exp(−s) ≥ y = exp(−t); in the limit, or at the threshold q.

    Along the last axis, s is constant and t keeps its sign.
    """
    xp = ops.xp
    zero = xp.zeros_like(s[..., :1, :])
    rx, ax, bx = copula(s, zero)  # R(x, 1), R₁(x, 1), R₁(1, x)
    ry, ay, by = copula(t, zero)
    rxy, r11 = copula(s, t)[0], copula(zero, zero)[0]
    small_x, small_y = s > 0, t[..., -1:] > 0
    x1, y = xp.exp(-xp.where(small_x, s, 0)), bounded_exp(ops, -t, _room(ops, t))
    y1 = xp.where(small_y, y, 1)
    r_x1_1, r_1_y1 = xp.where(small_x, rx, r11), xp.where(small_y, ry, r11)
    r_x1_y, r_x_y1 = xp.where(small_x, rxy, ry), xp.where(small_y, rxy, rx)
    r_x1_y1 = xp.where(small_x, rxy, r_1_y1)
    same = (1 - ax - bx - (1 - bx) * ay) * ry + (bx - (1 - ax) * rx) * by + y * ay * ax
    # The paper prints R(x∧1, y) and R(x, y∧1) in place of R(x∧1, 1) and R(1, y∧1) here.
    mixed = r_x1_y1 - ax * r_x1_y - bx * r_1_y1 + ay * (ax * rxy + bx * y1 - r_x_y1)
    mixed = mixed + by * (ax * x1 + bx * r11 - r_x1_1)
    if q is None:
        return (same + mixed) / 2
    # Counts are then binomial, not Poisson.
    return (same + mixed) / 2 - q * (rx - xp.exp(-s) * ax - bx) * (ry - y * ay - by)


def moment_variance(
    ops: Ops, gamma: Array, c: Array, q: Array | None, order: int, nodes: int = _NODES
) -> Array:
    """k times the variance of (êᵢⱼ + êⱼᵢ)/2, for vectors; with q, of max-stable data at k/n = q.

    The integral runs over the triangle s < t. The kinks at s = 0 and t = 0 cut it into three
    regions, in which s, t and t − s matter only within a band whose width follows √γ.
    """
    xp = ops.xp
    sigma = xp.sqrt(gamma)
    band = gamma / 2 + 6.25 * sigma
    bottom = -xp.where(c < band, c, band)
    copula: Copula = functools.partial(
        tail_terms, ops, sigma=sigma[:, None, None], room=_room(ops, gamma)
    )
    if q is not None:
        bottom, q = lowest_score(ops, -bottom, q), q[:, None, None]
        copula = functools.partial(finite_terms, ops, sigma=sigma[:, None, None], q=q)
    # However wide the band, the kernel falls like exp(−t/2), and at a threshold like exp(−t). It is
    # followed down to about the error of a rule with this many nodes.
    farthest = nodes * (2.25 if q is None else 1.25)
    reach = farthest * xp.tanh(band / farthest)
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
    values = _covariance_kernel(ops, copula, s[..., None], t, q) * inner
    if order == 2:
        shift = split_clipping(ops, c)[1][:, None]
        values, outer = values * (t + shift[..., None]), 4 * outer * (s + shift)
    return 2 * (values.sum(axis=-1) * outer).sum(axis=-1)


def _variance(ops: Ops, order: int, gamma: Array, c: Array) -> Array:
    xp = ops.xp
    info = xp.finfo(gamma.dtype)
    unclipped, shift = split_clipping(ops, c)
    # Below `low` the kernel is lost to rounding, and above `high` the derivatives overflow.
    low = 4 * float(info.eps) ** (2 / 3)
    depth = math.sqrt(-0.8 * math.log(info.tiny))
    high = xp.where(unclipped, 1 / low, (depth + xp.sqrt(depth**2 + 2 * shift)) ** 2)
    inside = (gamma > 0) & (gamma < high)
    wanted = xp.where(inside, gamma, 1)
    safe = xp.where(wanted < low, low, wanted)

    log_scale, slope = scaled_slope(ops, safe, c, order)
    scale = ops.constant(log_scale)
    integral = moment_variance(ops, safe, c, None, order) * xp.exp(-scale)
    variance = integral / slope**2 * xp.exp(scale - 2 * log_scale) * (wanted / safe) ** 1.5
    return xp.where(inside, variance, xp.where(gamma > 0, math.inf, 0))


@kernel
def variance_kernel(ops: Ops, gamma: Array, c: Array, *, order: int) -> Array:
    xp = ops.xp

    def integrate(gamma: Array, c: Array) -> Array:
        arrays = (array.ravel() for array in xp.broadcast_arrays(gamma, c))
        return ops.map_chunks(functools.partial(_variance, ops, order), _CHUNK, *arrays)

    if c.size == 1:
        variance = ops.evaluate_many(functools.partial(integrate, c=c), gamma.ravel(), SMOOTH)
    else:
        variance = integrate(gamma, c)
    usable = (gamma >= 0) & (c >= 0)
    return xp.where(usable, variance.reshape(usable.shape), math.nan)


def asymptotic_variance(
    gamma: Real[ArrayLike, "*#shape"], c: Real[ArrayLike, "*#shape"], order: int = 1
) -> Float[Array, "*shape"]:
    """σ²(γ, c), the limit of k Var(γ̂), elementwise.

    It is ∬ V(x, y) w(x) w(y) dx dy / e′(γ)² with w(x) = ℓ (c − log x)ˡ⁻¹ / x on (0, eᶜ). It is 0 at
    γ = 0 and grows like exp(γ/8); from about γ = 280 in float32, or 2270 in float64, it is inf.
    Without clipping it grows like 2γ. On NumPy, some hundreds of γ with one c are interpolated from
    97 integrals, which changes them by less than a relative 1e-9.

    Examples:
        >>> round(float(asymptotic_variance(1.0, math.log(4))), 4)
        2.8362

    Reference: the appendix of Hu and Segers, with two terms of its kernel V corrected.
    """
    gamma, c = checks.nonnegative("gamma", gamma), checks.clipping(c)
    checks.broadcastable(gamma=gamma, c=c)
    ops = backend_of(gamma, c)
    return variance_kernel(ops, *ops.floats(gamma, c), order=checks.moment_order(order))
