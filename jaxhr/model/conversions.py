"""Between the variogram Γ, a covariance Σ and the precision matrix Θ."""

from __future__ import annotations

import math

import numpy as np

from ..backend import Array, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from ..backend.ops import Truth
from .pairs import kept_symmetric
from .validity import (
    centre,
    check_estimate,
    check_symmetric,
    check_variogram,
    deviations,
    increments,
    is_definite,
    is_symmetric,
    on_host,
    rounding_slack,
    validity_kernel,
    well_formed,
)


def nan_unless(ops: Ops, usable: Truth, matrix: Array) -> Array:
    """Return each matrix, or NaN where it is not usable. Its gradient is then NaN as well."""
    return matrix * ops.xp.where(usable, 1, math.nan).astype(matrix.dtype)[..., None, None]


def symmetrise(matrix: Array) -> Array:
    return (matrix + matrix.mT) / 2


def variogram_of(ops: Ops, sigma: Array) -> Array:
    own = ops.xp.diagonal(sigma, axis1=-2, axis2=-1)
    gamma = (own[..., None] + own[..., None, :]) - (sigma + sigma.mT)
    # An entry that rounds below 0 is raised to it, and keeps its derivative.
    gamma = gamma - ops.stop_gradient(ops.xp.minimum(gamma, 0))
    return ops.xp.where(ops.xp.eye(own.shape[-1], dtype=bool), 0 * abs(gamma), gamma)


def centred_inverse(ops: Ops, matrix: Array) -> Array:
    """Return the pseudo-inverse of a matrix whose null space is the constant vectors."""
    xp = ops.xp
    lift = ops.stop_gradient(xp.trace(matrix, axis1=-2, axis2=-1)) / matrix.shape[-1] ** 2
    return symmetrise(centre(xp.linalg.inv(matrix + lift[..., None, None])))


def rooted_covariance(ops: Ops, gamma: Array, root: int | Array) -> Array:
    row = ops.xp.take(gamma, root, axis=-2)
    return (row[..., None] + row[..., None, :] - gamma) / 2


@kernel
def _to_sigma(ops: Ops, gamma: Array, root: int | Array | None) -> Array:
    usable = well_formed(ops, gamma) & ops.xp.isfinite(gamma).all(axis=(-2, -1))
    if root is None:
        return nan_unless(ops, usable, symmetrise(centre(-gamma / 2)))
    chosen = ops.xp.arange(gamma.shape[-1]) == root
    sigma = rooted_covariance(ops, gamma, ops.xp.argmax(chosen))
    return nan_unless(ops, usable & chosen.any(), sigma)


def gamma_to_sigma(
    gamma: Real[ArrayLike, "*batch d d"], root: int | Array | None = None
) -> Float[Array, "*batch d d"]:
    """Return the d × d covariance of a Gaussian vector with variogram Γ.

    By default it is that of the vector which sums to 0: Σ = −PΓP/2, where P removes the mean. With
    a root m it is Σᵢⱼ = (γᵢₘ + γⱼₘ − γᵢⱼ)/2, whose row and column m are 0. The map is linear, so it
    also takes an invalid Γ, and then Σ has a negative eigenvalue.

    Examples:
        >>> gamma_to_sigma([[0, 1, 3], [1, 0, 2], [3, 2, 0]], root=0).tolist()
        [[0.0, 0.0, 0.0], [0.0, 1.0, 1.0], [0.0, 1.0, 3.0]]
    """
    gamma = check_estimate(gamma)
    checks.require("gamma", gamma, np.isfinite, "finite (nearest_variogram replaces inf)")
    if root is not None:
        root = checks.whole("root", root, 0, gamma.shape[-1] - 1, " (a variable's index)")
    ops = backend_of(gamma, root)
    return _to_sigma(ops, ops.floats(gamma)[0], root)


def _check_symmetric(name: str, matrix: ArrayLike) -> Array:
    array = checks.square(name, checks.require(name, matrix, np.isfinite, "finite"))
    if not is_traced(matrix):
        check_symmetric(name, on_host(matrix))
    return kept_symmetric(array, hollow=False)


def _is_covariance(ops: Ops, sigma: Array) -> Array:
    """Return whether all differences of the variables have a variance; Γ uses nothing else."""
    sigma = ops.stop_gradient(sigma)
    definite = is_definite(ops, centre(sigma), ops.xp.abs(sigma).max(axis=(-2, -1)), strict=False)
    return definite & is_symmetric(ops, sigma).all(axis=(-2, -1))


@kernel
def _from_sigma(ops: Ops, sigma: Array) -> Array:
    return nan_unless(ops, _is_covariance(ops, sigma), variogram_of(ops, sigma))


def sigma_to_gamma(sigma: Real[ArrayLike, "*batch d d"]) -> Float[Array, "*batch d d"]:
    """γᵢⱼ = Σᵢᵢ + Σⱼⱼ − 2Σᵢⱼ, for any d × d covariance matrix.

    Examples:
        >>> sigma_to_gamma([[1, 0.5], [0.5, 2]]).tolist()
        [[0.0, 2.0], [2.0, 0.0]]
    """
    array = _check_symmetric("sigma", sigma)
    if not is_traced(sigma) and not np.all(_is_covariance(backend_of(), on_host(sigma))):
        raise ValueError(
            "sigma must be positive semi-definite, got the eigenvalue "
            f"{np.linalg.eigvalsh(on_host(sigma)).min():.3g}; pass a covariance matrix"
        )
    ops = backend_of(array)
    return _from_sigma(ops, *ops.floats(array))


@kernel
def _to_theta(ops: Ops, gamma: Array) -> Array:
    steps = increments(ops, gamma)
    scale = ops.stop_gradient(deviations(ops, steps))
    incidence, correlation = steps.incidence / scale, steps.covariance / (scale * scale.mT)
    theta = symmetrise(ops.matmul(incidence.mT, ops.xp.linalg.solve(correlation, incidence)))
    return nan_unless(ops, validity_kernel(ops, gamma, strict=True), theta)


def gamma_to_theta(gamma: Real[ArrayLike, "*batch d d"]) -> Float[Array, "*batch d d"]:
    """Return the precision matrix Θ, the pseudo-inverse of `gamma_to_sigma(gamma)`.

    Θᵢⱼ = 0 means that i and j are conditionally independent in the extremes. Γ must be strictly
    valid.

    Examples:
        >>> gamma_to_theta([[0, 2], [2, 0]]).round(6).tolist()
        [[0.5, -0.5], [-0.5, 0.5]]

    Reference: Hentschel, Engelke and Segers, on Hüsler–Reiss graphical models.
    """
    gamma = check_variogram(gamma, strict=True)
    ops = backend_of(gamma)
    return _to_theta(ops, *ops.floats(gamma))


def _is_precision(ops: Ops, theta: Array) -> Array:
    theta = ops.stop_gradient(theta)
    balanced = ops.xp.abs(theta.sum(axis=-1, keepdims=True)) <= rounding_slack(ops, theta)
    definite = is_definite(ops, centre(theta), ops.xp.abs(theta).max(axis=(-2, -1)), strict=True)
    return definite & (balanced & is_symmetric(ops, theta)).all(axis=(-2, -1))


@kernel
def _from_theta(ops: Ops, theta: Array) -> Array:
    gamma = variogram_of(ops, centred_inverse(ops, centre(theta)))
    return nan_unless(ops, _is_precision(ops, theta), gamma)


def theta_to_gamma(theta: Real[ArrayLike, "*batch d d"]) -> Float[Array, "*batch d d"]:
    """Return the variogram Γ whose precision matrix is Θ, which inverts `gamma_to_theta`.

    Examples:
        >>> theta_to_gamma([[0.5, -0.5], [-0.5, 0.5]]).round(6).tolist()
        [[0.0, 2.0], [2.0, 0.0]]
    """
    array = _check_symmetric("theta", theta)
    if not is_traced(theta) and not np.all(_is_precision(backend_of(), host := on_host(theta))):
        raise ValueError(
            "theta must have rows that sum to 0 and d - 1 positive eigenvalues, as from a "
            f"connected graph; got row sums up to {abs(host.sum(axis=-1)).max():.3g} and the "
            f"smallest eigenvalues {np.linalg.eigvalsh(host)[..., :2].round(6).tolist()}"
        )
    ops = backend_of(array)
    return _from_theta(ops, *ops.floats(array))
