"""The precision matrix as a Laplacian, Θ = Σ wₑ bₑ bₑᵀ, with bₑ the difference of two unit vectors.

The deviance Σ wₑ γₑ − log Det Θ is convex in the weights w. Its gradient is γₑ − bₑᵀ Σ bₑ, and its
Hessian is H[e, f] = (b_eᵀ Σ b_f)². Here the weights are a symmetric matrix with a zero diagonal.
"""

import math

from ..backend import Array, Ops
from ..model.conversions import centred_inverse


def weight_matrix(ops: Ops, edges: Array, values: Array, d: int) -> Array:
    upper = ops.put(ops.xp.zeros((d, d), values.dtype), (edges[:, 0], edges[:, 1]), values)
    return upper + upper.T


def laplacian(ops: Ops, weights: Array) -> Array:
    return ops.xp.diag(weights.sum(axis=0)) - weights


def covariance(ops: Ops, weights: Array) -> Array:
    return centred_inverse(ops, laplacian(ops, weights))


def differences(ops: Ops, sigma: Array) -> Array:
    """Return bₑᵀ Σ bₑ for every pair. Unlike `variogram_of`, this is linear in Σ."""
    own = ops.xp.diag(sigma)
    return (own[:, None] + own) - (sigma + sigma.T)


def deviance(ops: Ops, weights: Array, gamma: Array) -> Array:
    """Return Σ wₑ γₑ − log Det Θ, up to a constant, or inf if Θ is singular."""
    sign, log_det = ops.xp.linalg.slogdet(laplacian(ops, weights)[1:, 1:])
    return ops.xp.where(sign > 0, (weights * gamma).sum() / 2 - log_det, math.inf)


def hessian(sigma: Array, edges: Array, others: Array) -> Array:
    """Return the block of H that has a row for each edge and a column for each of the others."""
    across = (sigma[edges[:, 0]] - sigma[edges[:, 1]]).T.copy()
    block = across[others[:, 0]]
    block -= across[others[:, 1]]
    block **= 2
    return block.T


def hessian_product(ops: Ops, sigma: Array, change: Array) -> Array:
    """Return H times a change of all weights, which is how far that change lowers Γ."""
    return differences(ops, ops.matmul(ops.matmul(sigma, laplacian(ops, change)), sigma))
