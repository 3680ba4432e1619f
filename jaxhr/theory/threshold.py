"""The clipped moment at a finite threshold q = k/n, when the copula is Hüsler–Reiss max-stable.

With α = −log(1 − qx) and β = −log(1 − qy), the tail copula R(x, y) is replaced by

    S(x, y) = P(Uᵢ ≤ qx, Uⱼ ≤ qy) / q = qxy + (1 − qx)(1 − qy) (exp R(α, β) − 1) / q.

The first term is what independent variables give. The functions work on vectors.
"""

import functools
import math
from collections.abc import Callable

from ..backend import Array, Ops, kernel
from .copula import safe_root, tail_terms
from .inverse import first_guess
from .moments import gamma_limits, largest_moment, split_clipping
from .newton import solve_increasing
from .quadrature import panels

_NODES = 16
_CHUNK = 512


def _in_chunks(ops: Ops, function: Callable[..., Array], *values: Array) -> Array:
    arrays = ops.xp.broadcast_arrays(*values)
    return ops.map_chunks(function, _CHUNK, *(a.ravel() for a in arrays)).reshape(arrays[0].shape)


def _hazard(ops: Ops, s: Array, q: Array) -> tuple[Array, Array]:
    """qx and −log α, at x = exp(−s)."""
    xp = ops.xp
    level = xp.minimum(q * xp.exp(-s), 1 - xp.finfo(s.dtype).eps)
    # The series keeps the logarithm, and its derivatives, away from tiny arguments.
    small = level < 1e-4
    direct = -xp.log(-xp.log1p(-xp.where(small, 0.5, level)))
    return level, xp.where(small, s - xp.log(q) - level / 2 - 5 * level**2 / 24, direct)


def finite_terms(ops: Ops, s: Array, t: Array, sigma: Array, q: Array) -> tuple[Array, ...]:
    """S(x, y) and its derivatives in x and in y, as `tail_terms` gives them for R."""
    (u, a), (v, b) = _hazard(ops, s, q), _hazard(ops, t, q)
    joint, d_a, d_b = tail_terms(ops, a, b, sigma)
    gain = ops.xp.expm1(joint)
    return (
        (u * v + (1 - u) * (1 - v) * gain) / q,
        v + (1 - v) * (d_a * (1 + gain) - gain),
        u + (1 - u) * (d_b * (1 + gain) - gain),
    )


def lowest_score(ops: Ops, c: Array, q: Array) -> Array:
    """The clip −c, or log q if that is higher, since no score lies below it."""
    return ops.xp.where(-c >= ops.xp.log(q), -c, ops.xp.log(q))


def score_rule(
    ops: Ops, gamma: Array, bottom: Array, shift: Array, order: int, nodes: int = _NODES
) -> tuple[Array, Array]:
    """Nodes s and weights for ∫ f(s) g′(s) ds above `bottom`, with the score g = (s + shift)ˡ."""
    xp = ops.xp
    sigma = xp.sqrt(gamma)
    bend = 6 * sigma / (1 + sigma / 2)
    inner = bottom * bend / (bend - bottom)
    s, weights = panels(ops, [bottom, inner, 0 * bend, bend, bend + 36], nodes)
    return s, weights if order == 1 else weights * 2 * (s + shift[..., None])


def independent_moment(ops: Ops, c: Array, q: Array, order: int) -> Array:
    """The moment at γ = ∞: the mean score of a whole column."""
    bottom = lowest_score(ops, c, q)
    start, share = bottom + split_clipping(ops, c)[1], q * ops.xp.exp(-bottom)
    return start + share if order == 1 else start**2 + 2 * share * (start + 1)


def excess(ops: Ops, gamma: Array, c: Array, q: Array, order: int) -> tuple[Array, Array, Array]:
    """The moment's height above its value at γ = ∞, its depth below that at 0, and its slope."""
    xp = ops.xp
    s, weights = score_rule(ops, gamma, lowest_score(ops, c, q), split_clipping(ops, c)[1], order)
    sigma, q = xp.sqrt(gamma)[..., None], q[..., None]
    (u, a), (_, b) = _hazard(ops, s, q), _hazard(ops, xp.zeros_like(q), q)
    joint = tail_terms(ops, a, b, sigma)[0]
    weights, gain = weights * (1 - u) * (1 - q) / q, xp.expm1(joint)
    d_joint = -xp.exp(-a - ((a - b) / sigma - sigma / 2) ** 2 / 2) / (
        math.sqrt(8 * math.pi) * sigma
    )
    complete = xp.expm1(xp.exp(-xp.where(s > 0, a, b)))
    terms = (gain, complete - gain, (1 + gain) * d_joint)
    height, depth, slope = ((weights * term).sum(axis=-1) for term in terms)
    return height, depth, slope


@kernel
def finite_moment(ops: Ops, gamma: Array, c: Array, q: Array, *, order: int) -> Array:
    """The moment at the threshold q, elementwise."""
    xp = ops.xp

    def moment(gamma: Array, c: Array, q: Array) -> Array:
        inside, sigma = safe_root(ops, gamma)
        least = independent_moment(ops, c, q, order)
        edge = xp.where(gamma > 0, least, largest_moment(split_clipping(ops, c)[1], order))
        value = xp.where(inside, least + excess(ops, sigma**2, c, q, order)[0], edge)
        return xp.where((gamma >= 0) & (c >= 0), value, math.nan)

    return _in_chunks(ops, moment, gamma, c, q)


def _decay(ops: Ops, order: int, gamma: Array, c: Array, q: Array) -> tuple[Array, Array]:
    height, depth, slope = excess(ops, gamma, c, q, order)
    return ops.xp.log(height + depth) - ops.xp.log(height), -slope / height


def _invert(ops: Ops, order: int, moment: Array, c: Array, q: Array) -> Array:
    xp = ops.xp
    function = functools.partial(_decay, ops, order)

    def solve(target: Array, c: Array, q: Array) -> Array:
        reach = -lowest_score(ops, c, q)
        low, high = gamma_limits(ops, reach)
        start = first_guess(ops, order, target, reach)
        return solve_increasing(ops, function, target, start, (low, high / 2), (c, q))

    least = independent_moment(ops, c, q, order)
    span = largest_moment(split_clipping(ops, c)[1], order) - least
    share = (moment - least) / span
    inside = (share > 0) & (share < 1)
    gamma = ops.implicit_root(solve, function, -xp.log(xp.where(inside, share, 0.5)), c, q)
    gamma = xp.where(inside, gamma, xp.where(share > 0, 0, math.inf))
    # Without a shift the second moment is not monotone in γ.
    return xp.where(xp.isnan(share) | (c < 0) | ((c == math.inf) & (order == 2)), math.nan, gamma)


@kernel
def invert_finite(ops: Ops, moment: Array, c: Array, q: Array, *, order: int) -> Array:
    """The γ with this moment at the threshold q. A moment at or below independence gives inf."""
    return _in_chunks(ops, functools.partial(_invert, ops, order), moment, c, q)


def archimax_moment(ops: Ops, gamma: Array, c: Array, q: Array, kind: Array) -> Array:
    """The first moment at the threshold q, for c ≤ −log q, in a family of copulas with one tail.

    P(neither exceeds) = ψ(α + β − R(α, β)), where ψ(t) = (1 − ηt)₊^(1/η), η = 1 − kind, and α and β
    are ψ⁻¹ of the margins. Kind 0 is Pareto data, 1/2 the maximum of two, and 1 max-stable.
    """
    xp = ops.xp
    s, weights = score_rule(ops, gamma, -c, c, 1, nodes=10)
    u, v, kind = q[..., None] * xp.exp(-s), q[..., None], kind[..., None]
    a, b = generator_inverse(ops, u, kind), generator_inverse(ops, v, kind)
    either = a + b - tail_terms(ops, -xp.log(a), -xp.log(b), xp.sqrt(gamma)[..., None])[0]
    eta = _exponent(ops, kind)
    return (weights * (u + v + xp.expm1(xp.log1p(-xp.minimum(eta * either, 1)) / eta)) / v).sum(-1)


def _exponent(ops: Ops, kind: Array) -> Array:
    return ops.xp.where(ops.xp.abs(1 - kind) < 1e-9, 1e-9, 1 - kind)


def generator_inverse(ops: Ops, level: Array, kind: Array) -> Array:
    """ψ⁻¹(1 − level) for the family of `archimax_moment`."""
    eta = _exponent(ops, kind)
    return -ops.xp.expm1(eta * ops.xp.log1p(-level)) / eta
