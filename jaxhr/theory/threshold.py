"""Joint exceedances at a finite threshold q = k/n, when the copula is Hüsler–Reiss max-stable.

With α = −log(1 − qx) and β = −log(1 − qy), the tail copula R(x, y) is replaced by

    S(x, y) = P(Uᵢ ≤ qx, Uⱼ ≤ qy) / q = qxy + (1 − qx)(1 − qy) (exp R(α, β) − 1) / q.

The first term is what independent variables give.
"""

from ..backend import Array, Ops
from .copula import tail_terms
from .quadrature import panels

_NODES = 16


def hazard(ops: Ops, s: Array, q: Array) -> tuple[Array, Array]:
    """Return qx and −log α, at x = exp(−s)."""
    xp = ops.xp
    level = xp.minimum(q * xp.exp(-s), 1 - xp.finfo(s.dtype).eps)
    # The series keeps the logarithm, and its derivatives, away from tiny arguments.
    small = level < 1e-4
    direct = -xp.log(-xp.log1p(-xp.where(small, 0.5, level)))
    return level, xp.where(small, s - xp.log(q) - level / 2 - 5 * level**2 / 24, direct)


def finite_terms(ops: Ops, s: Array, t: Array, sigma: Array, q: Array) -> tuple[Array, ...]:
    """Return S(x, y) and its derivatives in x and in y, as `tail_terms` does for R."""
    (u, a), (v, b) = hazard(ops, s, q), hazard(ops, t, q)
    joint, d_a, d_b = tail_terms(ops, a, b, sigma)
    gain = ops.xp.expm1(joint)
    added = (1 - u) * (1 - v) * gain
    in_a, in_b = (derivative * (1 + gain) - gain for derivative in (d_a, d_b))
    return (u * v + added) / q, v + (1 - v) * in_a, u + (1 - u) * in_b


def copula_terms(ops: Ops, s: Array, sigma: Array, q: Array | None) -> tuple[Array, ...]:
    """Return `finite_terms` at y = 1, or `tail_terms` if there is no threshold."""
    return tail_terms(ops, s, 0 * s, sigma) if q is None else finite_terms(ops, s, 0 * s, sigma, q)


def lowest_score(ops: Ops, c: Array, q: Array | None) -> Array:
    """Return the clip −c, or log q if that is higher, since no score lies below it."""
    if q is None:
        return -c
    return ops.xp.where(-c >= ops.xp.log(q), -c, ops.xp.log(q))


def power_rule(
    ops: Ops, gamma: Array, bottom: Array, shift: Array, order: int, nodes: int = _NODES
) -> tuple[Array, Array]:
    """Return nodes and weights for ∫ f(s) g′(s) ds above `bottom`, with g = (s + shift)ˡ."""
    xp = ops.xp
    sigma = xp.sqrt(gamma)
    bend = 6 * sigma / (1 + sigma / 2)
    inner = bottom * bend / (bend - bottom)
    s, weights = panels(ops, [bottom, inner, 0 * bend, bend, bend + 36], nodes)
    shift = shift[..., None]
    return s, weights if order == 1 else weights * 2 * (s + shift)


def archimax_moment(ops: Ops, gamma: Array, c: Array, q: Array, kind: Array) -> Array:
    """Return the first moment at the threshold q ≤ exp(−c), in a family of copulas with one tail.

    P(neither exceeds) = ψ(α + β − R(α, β)), where ψ(t) = (1 − ηt)₊^(1/η), η = 1 − kind, and α and β
    are ψ⁻¹ of the margins. Kind 0 is Pareto data, 1/2 the maximum of two, and 1 max-stable.
    """
    xp = ops.xp
    s, weights = power_rule(ops, gamma, -c, c, 1, nodes=10)
    u, v, kind = q[..., None] * xp.exp(-s), q[..., None], kind[..., None]
    a, b = generator_inverse(ops, u, kind), generator_inverse(ops, v, kind)
    sigma = xp.sqrt(gamma)[..., None]
    z = xp.log(a / b) / sigma
    either = a * ops.special.ndtr(sigma / 2 + z) + b * ops.special.ndtr(sigma / 2 - z)
    eta = _exponent(ops, kind)
    return (weights * (u + v + xp.expm1(xp.log1p(-xp.minimum(eta * either, 1)) / eta)) / v).sum(-1)


def _exponent(ops: Ops, kind: Array) -> Array:
    return ops.xp.where(ops.xp.abs(1 - kind) < 1e-9, 1e-9, 1 - kind)


def generator_inverse(ops: Ops, level: Array, kind: Array) -> Array:
    """Return ψ⁻¹(1 − level) for the family of `archimax_moment`."""
    eta = _exponent(ops, kind)
    return -ops.xp.expm1(eta * ops.xp.log1p(-level)) / eta
