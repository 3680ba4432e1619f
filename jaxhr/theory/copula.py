"""The bivariate tail copula, and the tail dependence coefficient χ."""

from __future__ import annotations

import math

from ..backend import Array, Ops, backend_of, checks, kernel
from ..backend.arrays import ArrayLike, Float, Real


def safe_root(ops: Ops, gamma: Array) -> tuple[Array, Array]:
    """Return where 0 < γ < ∞, and √γ there. It is 1 elsewhere, which keeps gradients finite."""
    inside = (gamma > 0) & (gamma < math.inf)
    return inside, ops.xp.sqrt(ops.xp.where(inside, gamma, 1))


def _bounded_exp(ops: Ops, x: Array) -> Array:
    """Return exp(x), held below overflow so that a factor of 0 still gives 0."""
    return ops.xp.exp(ops.xp.where(x > (top := math.log(ops.xp.finfo(x.dtype).max) - 1), top, x))


def tail_terms(ops: Ops, s: Array, t: Array, sigma: Array) -> tuple[Array, ...]:
    """Return R(x, y) and its derivatives in x and y, at x = exp(−s), y = exp(−t) and σ = √γ."""
    gap, sigma = ops.xp.broadcast_arrays(s - t, sigma)
    z = gap / sigma
    d_x, d_y = ops.special.ndtr(z - sigma / 2), ops.special.ndtr(-z - sigma / 2)
    return _bounded_exp(ops, -s) * d_x + _bounded_exp(ops, -t) * d_y, d_x, d_y


@kernel
def _tail_copula(ops: Ops, x: Array, y: Array, gamma: Array) -> Array:
    xp = ops.xp
    smaller, unbounded = xp.minimum(x, y), xp.maximum(x, y) == math.inf
    inside, sigma = safe_root(ops, gamma)
    inside = inside & (smaller > 0) & ~unbounded
    u, v = xp.where(inside, x, 1), xp.where(inside, y, 1)
    value = tail_terms(ops, -xp.log(u), -xp.log(v), sigma)[0]
    edge = xp.where((gamma == math.inf) & ~unbounded, 0, smaller)
    return xp.where((smaller >= 0) & (gamma >= 0), xp.where(inside, value, edge), math.nan)


def tail_copula(
    x: Real[ArrayLike, "*#shape"], y: Real[ArrayLike, "*#shape"], gamma: Real[ArrayLike, "*#shape"]
) -> Float[Array, "*shape"]:
    """R(x, y) = x Φ(−z − √γ/2) + y Φ(z − √γ/2) with z = log(x/y)/√γ, elementwise.

    It is the limit of P(Uᵢ ≤ qx, Uⱼ ≤ qy)/q as q → 0, where U = 1 − F(X).

    Examples:
        >>> round(float(tail_copula(1.0, 1.0, 1.0)), 6)
        0.617075

    Reference: Hu and Segers, section 4.
    """
    x, y = checks.nonnegative("x", x), checks.nonnegative("y", y)
    gamma = checks.nonnegative("gamma", gamma)
    checks.broadcastable(x=x, y=y, gamma=gamma)
    ops = backend_of(x, y, gamma)
    return _tail_copula(ops, *ops.floats(x, y, gamma))


@kernel
def chi_kernel(ops: Ops, gamma: Array) -> Array:
    xp = ops.xp
    inside, sigma = safe_root(ops, gamma)
    edge = xp.where(gamma >= 0, (gamma == 0).astype(gamma.dtype), math.nan)
    return xp.where(inside, 2 * ops.special.ndtr(-sigma / 2), edge)


def gamma_to_chi(gamma: Real[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
    """χ = 2 (1 − Φ(√γ/2)): the limiting probability that one variable is extreme if the other is.

    The derivative at γ = 0 is infinite; it is reported as 0, so that a matrix's diagonal adds
    nothing to a gradient.

    Examples:
        >>> gamma_to_chi([0.0, 1.0, math.inf]).round(4).tolist()
        [1.0, 0.6171, 0.0]
    """
    ops = backend_of(gamma)
    return chi_kernel(ops, *ops.floats(checks.nonnegative("gamma", gamma)))


@kernel
def _chi_to_gamma(ops: Ops, chi: Array) -> Array:
    xp = ops.xp
    inside = (chi > 0) & (chi <= 1)
    gamma = 4 * ops.special.ndtri(xp.where(inside, chi, 1) / 2) ** 2
    return xp.where(inside, gamma, xp.where(chi == 0, math.inf, math.nan))


def chi_to_gamma(chi: Real[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
    """γ = (2 Φ⁻¹(1 − χ/2))², the inverse of `gamma_to_chi`.

    Examples:
        >>> chi_to_gamma([1.0, 0.617075077, 0.0]).round(6).tolist()
        [0.0, 1.0, inf]
    """
    chi = checks.require("chi", chi, lambda v: (v >= 0) & (v <= 1), "from 0 to 1")
    ops = backend_of(chi)
    return _chi_to_gamma(ops, *ops.floats(chi))
