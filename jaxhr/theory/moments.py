"""The first two moments of the clipped Hüsler–Reiss Pareto variable, in closed form."""

import math
from typing import NamedTuple

from ..backend import Array, Ops, kernel

DEFAULT_C = math.log(4)


class Scaled(NamedTuple):
    """A moment and its partial derivatives, each to be multiplied by `exp(log_scale)`."""

    log_scale: Array
    moment: Array
    d_gamma: Array
    d_c: Array


def gamma_limits(ops: Ops, c: Array) -> tuple[float, Array]:
    """The γ below which a moment rounds to its value at 0, and above which it underflows."""
    info = ops.xp.finfo(c.dtype)
    depth = math.sqrt(-2 * math.log(info.tiny)) + 2
    return (float(info.eps) / 16) ** 2, (depth + ops.xp.sqrt(depth**2 + 2 * c)) ** 2


def split_clipping(ops: Ops, c: Array) -> tuple[Array, Array]:
    """Where there is no clipping, and the shift: c itself, or 0 where c is infinite."""
    unclipped = c == math.inf
    return unclipped, ops.xp.where(unclipped, 0, c)


def largest_moment(c: Array, order: int) -> Array:
    """The moment at γ = 0."""
    return 1 + c if order == 1 else (1 + c) ** 2 + 1


@kernel
def scaled_moment(ops: Ops, gamma: Array, c: Array, *, order: int) -> Scaled:
    """The moment for finite c, with its Gaussian factor taken out so that nothing underflows.

    With Jₗ = E (c + Z)₊ˡ for Z ~ N(−γ/2, γ), the paper's closed forms are the recursion
    eₗ = ℓ eₗ₋₁ + Jₗ from e₀ = P(Y > −c). Also ∂eₗ/∂c = ℓ eₗ₋₁ and ∂eₗ/∂γ = −ℓ Jₗ₋₁ / 2.
    """
    xp = ops.xp
    low, high = gamma_limits(ops, c)
    gamma = xp.where(gamma > high, high, gamma)
    sigma = xp.sqrt(xp.where(gamma < low, low, gamma))
    mean = c - gamma / 2
    z = xp.minimum(mean / sigma, 40)
    far = xp.minimum((c + gamma / 2) / sigma, 1e6)
    left = z < 0
    exponent = -(z**2) / 2
    height = xp.exp(xp.where(left, 0, exponent))
    tail = height * ops.special.erfcx(xp.where(left, -z, z) / math.sqrt(2)) / 2
    j0 = xp.where(left, tail, 1 - tail)
    j1 = mean * j0 + sigma * height / math.sqrt(2 * math.pi)
    e0 = j0 + height * ops.special.erfcx(far / math.sqrt(2)) / 2
    e1 = e0 + j1
    log_scale = xp.where(left, exponent, 0)
    if order == 1:
        return Scaled(log_scale, e1, -j0 / 2, e0)
    return Scaled(log_scale, 2 * e1 + mean * j1 + gamma * j0, -j1, 2 * e1)


def gaussian_moments(ops: Ops, mean: Array, sigma: Array) -> tuple[Array, Array]:
    """E N₊ and E N₊² for a normal N, to an absolute accuracy."""
    z = mean / sigma
    j0 = ops.special.ndtr(z)
    j1 = mean * j0 + sigma * ops.xp.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return j1, mean * j1 + sigma**2 * j0


def scaled_slope(ops: Ops, gamma: Array, c: Array, order: int) -> tuple[Array, Array]:
    """∂e/∂γ for any c, as a log scale and a factor."""
    unclipped, shift = split_clipping(ops, c)
    terms = scaled_moment(ops, gamma, shift, order=order)
    slope = ops.xp.where(unclipped, -0.5 if order == 1 else gamma / 2, terms.d_gamma)
    return ops.xp.where(unclipped, 0, terms.log_scale), slope


def _finite_moment(ops: Ops, gamma: Array, c: Array, order: int) -> Array:
    def with_partials(gamma: Array, c: Array) -> tuple[Array, tuple[Array, Array]]:
        terms = scaled_moment(ops, gamma, c, order=order)
        scale = ops.xp.exp(terms.log_scale)
        value = ops.xp.where(gamma == 0, largest_moment(c, order), scale * ops.xp.abs(terms.moment))
        # Recursing gives the second derivative its closed form too, which does not cancel.
        d_c = scale * terms.d_c if order == 1 else 2 * _finite_moment(ops, gamma, c, 1)
        return value, (scale * terms.d_gamma, d_c)

    return ops.with_partials(with_partials, gamma, c)[0]


@kernel
def moment_kernel(ops: Ops, gamma: Array, c: Array, *, order: int) -> Array:
    xp = ops.xp
    usable = (gamma >= 0) & (c >= 0)
    unclipped, shift = split_clipping(ops, c)
    gamma, shift = xp.where(usable, gamma, 1), xp.where(usable, shift, 1)
    moment = _finite_moment(ops, gamma, shift, order)
    infinite = gamma == math.inf
    finite = xp.where(infinite, 0, gamma)
    if order == 1:
        plain = xp.where(infinite, -math.inf, 1 - finite / 2)
    else:
        plain = xp.where(infinite, math.inf, finite**2 / 4 + 2)
    return xp.where(usable, xp.where(unclipped, plain, moment), math.nan)
