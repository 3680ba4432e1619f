"""The derivative of a max-stable draw in Γ.

Holding a sampler's decisions fixed would bias it. Instead every Poisson point moves so that the
process keeps the law of the changing Γ, and each maximum moves with the function that attains it.
With Σ = −PΓP/2 = F Fᵀ, and Π the projection on its range, f = log ζ + W − diag(Σ)/2 moves by

    df = A W − diag(A Σ),    A = (I − Π/2) dΣ Σ⁺.

Then A Σ + Σ Aᵀ is dΣ, less any part that raises the rank of a singular Σ. If f was proposed at the
root m from the normals N, then W = F N + Σ eₘ.
"""

from collections.abc import Callable
from typing import TypeAlias, cast

from ..backend import Array, Ops, checks
from ..backend.arrays import Key
from ..backend.ops import Arrays
from .extremal import GaussianField, Marks, WholeProposals
from .neighbours import ScreenedProposals
from .validity import centre

Method: TypeAlias = WholeProposals | ScreenedProposals

_ORIGIN: Marks = (lambda proposal: proposal.root, lambda proposal: proposal.turn)
_FIRST_ONLY = (
    "sample_max_stable has only a first derivative in gamma, since a second would miss the changes "
    "of the function that attains a maximum; take differences of gradients, or use "
    "sample_conditional"
)


def _velocity(ops: Ops, factor: Array, d_gamma: Array) -> Arrays:
    """A F and A Σ, which are linear in dΓ."""
    xp, matmul, factor = ops.xp, ops.matmul, factor - factor.mean(axis=0)
    # A singular Γ leaves columns of zeros, which the extra rows keep apart from the others.
    unused = xp.diag(~factor.any(axis=0)).astype(factor.dtype)
    basis, upper = xp.linalg.qr(xp.concatenate([factor, unused]))
    basis = basis[: len(factor)]
    half = matmul(centre(-d_gamma / 4), xp.linalg.solve(upper, basis.T).T)
    weights = 2 * half - matmul(basis, matmul(basis.T, half))
    return weights, matmul(weights, factor.T)


def _motion(ops: Ops, method: Method, roots: Array, turns: Array, d_gamma: Array) -> Array:
    """The `(d, n)` tangent of the maxima, from the root and the turn of the function behind each.

    The functions are drawn again, one of each draw at a time: keeping them takes n d² numbers.
    """
    from ..backend.jax_derivatives import repeat

    xp, sites = ops.xp, ops.xp.arange(len(d_gamma))
    weights, shifts = _velocity(ops, method.field.factor, d_gamma)
    counts = (roots == sites[:, None]).cumsum(axis=0)

    def move(tangent: Array, place: Array) -> Array:
        root = (counts > place).argmax(axis=0)  # a draw that has no more repeats its first
        normals = method.normals(root, turns[root, xp.arange(len(root))])
        return xp.where(roots == root, ops.matmul(weights, normals) + shifts[:, root], tangent)

    tangent = repeat(move, xp.zeros(roots.shape, shifts.dtype), counts.max(), len(sites))
    return tangent - xp.diag(shifts)[:, None]


def log_maxima(
    ops: Ops, build: Callable[[Ops, GaussianField], Method], field: GaussianField, n: int
) -> Array:
    """The logarithms of n draws, whose derivative in the field's Γ accounts for its factor."""

    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        key, gamma, factor = primals
        method = build(
            ops, GaussianField(cast(Key, key), checks.no_derivative(gamma, _FIRST_ONLY), factor)
        )
        values, *origin = ops.xp.split(method.records(n, _ORIGIN), 3, axis=1)
        roots, turns = (mark.T.astype(ops.xp.int32) for mark in origin)
        return values, _motion(ops, method, roots, turns, tangents[1]).T

    return ops.with_rule(
        lambda *arrays: build(ops, GaussianField(*arrays)).records(n), rule, *cast(Arrays, field)
    )
