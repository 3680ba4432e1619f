"""The precision matrix as a Laplacian, Θ = Σ wₑ bₑ bₑᵀ, with bₑ the difference of two unit vectors.

Here the weights are a symmetric matrix with a zero diagonal.
"""

import math

from ..backend import Array, Ops
from ..model.conversions import centred_inverse


def laplacian(ops: Ops, weights: Array) -> Array:
    return ops.xp.diag(weights.sum(axis=0)) - weights


def covariance(ops: Ops, weights: Array) -> Array:
    return centred_inverse(ops, laplacian(ops, weights))


def differences(ops: Ops, sigma: Array) -> Array:
    """bₑᵀ Σ bₑ for every pair. Unlike `variogram_of`, it is linear in Σ."""
    own = ops.xp.diag(sigma)
    return (own[:, None] + own) - (sigma + sigma.T)


def curvature(ops: Ops, sigma: Array, change: Array) -> Array:
    """The Hessian of `deviance` times a change of the weights: how far that change lowers Γ."""
    return differences(ops, ops.matmul(ops.matmul(sigma, laplacian(ops, change)), sigma))


def deviance(ops: Ops, weights: Array, gamma: Array) -> Array:
    """Σ wₑ γₑ − log Det Θ, up to a constant, or inf if Θ is singular."""
    sign, log_det = ops.xp.linalg.slogdet(laplacian(ops, weights)[1:, 1:])
    return ops.xp.where(sign > 0, (weights * gamma).sum() / 2 - log_det, math.inf)
