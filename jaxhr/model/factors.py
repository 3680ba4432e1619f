"""Square roots of the covariance of a variogram, accurate in float32."""

import functools
from typing import NamedTuple

import numpy as np

from ..backend import Array, Ops, backend_of, is_traced, kernel
from ..backend.arrays import ArrayLike
from ..backend.ops import Truth
from .validity import Increments, centre, deviations, increments, resolution, validity_kernel

# The share of a neighbour's γ that the principal components may lose. Some millions of draws would
# be needed to show it.
_NEGLIGIBLE = 1e-3


def _accumulate(ops: Ops, steps: Increments, rows: Array) -> Array:
    """Turn a row for each increment into one for each later variable less the first."""
    return ops.xp.linalg.solve(steps.incidence[..., 1:], rows)


def rooted_factor(ops: Ops, gamma: Array) -> Array:
    """Return the Cholesky factor of the covariance of the other variables, less the first."""
    steps = increments(ops, gamma)
    return _accumulate(ops, steps, ops.xp.linalg.cholesky(steps.covariance))


def log_determinant(ops: Ops, factor: Array) -> Array:
    """Return the log determinant of the covariance that has this Cholesky factor."""
    return 2 * ops.xp.log(ops.xp.diag(factor)).sum()


def _square_root(ops: Ops, matrix: Array, floor: Array | float) -> Array:
    """Return F with F Fᵀ = matrix, less its eigenvalues up to the floor."""
    values, vectors = ops.xp.linalg.eigh(matrix)
    return vectors * ops.xp.sqrt(ops.xp.where(values > floor, values, 0))


def _points(ops: Ops, gamma: Array) -> Array:
    """Return `(d, d − 1)` rows whose squared distances are Γ, which may be singular."""
    steps = increments(ops, gamma)
    scale = deviations(ops, steps)
    rows = scale * _square_root(ops, steps.covariance / (scale * scale.T), resolution(ops, gamma))
    return ops.xp.pad(_accumulate(ops, steps, rows), ((1, 0), (0, 0)))


class Factored(NamedTuple):
    """One variogram, as the samplers and densities take it."""

    gamma: Array
    points: Array | None = None
    """For a Γ that was checked and factored on the host: rows whose squared distances are Γ."""

    def is_valid(self, ops: Ops, strict: bool) -> Truth:
        if self.points is not None:
            return np.True_
        return validity_kernel(ops, self.gamma, strict=strict)


def factored(ops: Ops, gamma: Array, *others: ArrayLike) -> Factored:
    """Put a checked Γ on this backend, in a precision in which `others` have a say."""
    cast = ops.floats(gamma, *others)[0]
    if is_traced(gamma) or len(gamma) < 2:
        return Factored(cast)
    return Factored(cast, ops.floats(cast, _points(backend_of(), np.asarray(gamma, float)))[1])


def ordered_factor(ops: Ops, model: Factored, order: Array) -> Array:
    """Return the rooted Cholesky factor of the variables in each `order`, along its last axis."""
    xp = ops.xp
    if model.points is None:
        return rooted_factor(ops, model.gamma[order[..., :, None], order[..., None, :]])
    rooted = model.points[order[..., 1:]] - model.points[order[..., :1]]
    upper = xp.linalg.qr(rooted.mT, mode="r")
    return upper.mT * xp.sign(xp.diagonal(upper, axis1=-2, axis2=-1))[..., None, :]


@kernel
def _principal_components(ops: Ops, gamma: Array) -> Array:
    # Where eigenvalues repeat, as on a grid, the last bit of the matrix decides the eigenvectors.
    gamma = ops.optimization_barrier(gamma)
    return _square_root(ops, centre(-gamma / 2), resolution(ops, gamma) * gamma.max())[:, 1:]


def _loses_small_scales(ops: Ops, gamma: Array, factor: Array) -> Array:
    """Tell for each variable whether the factor misses the γ to its nearest neighbour."""
    xp = ops.xp
    apart = xp.where(gamma > 0, gamma, np.inf) + xp.diag(xp.full_like(gamma[0], np.inf))
    nearest, wanted = apart.argmin(axis=1), apart.min(axis=1)
    found = ((factor - factor[nearest]) ** 2).sum(axis=1)
    return abs(found - wanted) > _NEGLIGIBLE * wanted


def sampling_factor(ops: Ops, model: Factored) -> Array:
    """Return a `(d, d − 1)` matrix F such that F N has the variogram Γ, for standard normal N.

    Seeded draws are defined by the principal components, unless those lose the small scales.
    """
    if model.points is not None:
        return model.points
    principal = _principal_components(ops, model.gamma)
    lost = _loses_small_scales(ops, model.gamma, principal)
    return ops.if_any(
        lost, lambda: ops.xp.where(lost.any(), _points(ops, model.gamma), principal), principal
    )


def for_sampling(ops: Ops, gamma: Array) -> Factored:
    """Return `factored(ops, gamma)`, with the `sampling_factor` of a concrete Γ as its points.

    Each solver gives the eigenvectors other signs, so the host's is used for every device. Even
    their last bits can change a sign, so it is this backend's solver, in this precision.
    """
    cast = ops.floats(gamma)[0]
    if is_traced(gamma):
        return Factored(cast)
    host, rounded = backend_of(), np.asarray(gamma, cast.dtype)
    points: Array = ops.on_cpu(functools.partial(_principal_components, ops), rounded)
    if _loses_small_scales(host, rounded, points).any():
        points = _points(host, np.asarray(gamma, float))
    return Factored(*ops.floats(cast, points))
