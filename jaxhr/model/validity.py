"""Whether a matrix is a variogram: symmetric, hollow and conditionally negative definite.

Differences from one root are nearly equal at nearby sites, so their covariance is close to
singular. The *increments*, each variable less its nearest earlier one, keep the small scales of Γ.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..backend import Array, Ops, backend_of, checks, is_jax, is_traced, kernel
from ..backend.arrays import ArrayLike, Bool, JaxArray, Real
from .pairs import kept_symmetric, to_pairs


def centre(matrix: Array) -> Array:
    """Return P M P, where P removes the mean."""
    matrix = matrix - matrix.mean(axis=-1, keepdims=True)
    return matrix - matrix.mean(axis=-2, keepdims=True)


def is_symmetric(ops: Ops, matrix: Array) -> Array:
    """Return whether each entry equals its mirror image, up to the rounding of a computation."""
    xp = ops.xp
    mirror = matrix.mT
    return (matrix == mirror) | (xp.abs(matrix - mirror) <= rounding_slack(ops, matrix))


def symmetric_pairs(ops: Ops, matrix: Array) -> Array:
    """Return the entries above the diagonal, with NaN where a traced matrix is not symmetric."""
    return to_pairs(ops.xp.where(is_symmetric(ops, matrix), matrix, math.nan))


def rounding_slack(ops: Ops, matrix: Array) -> Array:
    xp = ops.xp
    largest = xp.where(xp.isfinite(matrix), xp.abs(matrix), 0).max(axis=(-2, -1), keepdims=True)
    return max(1e-6, math.sqrt(xp.finfo(matrix.dtype).eps)) * largest


def well_formed(ops: Ops, gamma: Array) -> Array:
    """Return whether each matrix is symmetric, zero on the diagonal, and in [0, inf] off it."""
    xp = ops.xp
    diagonal = xp.eye(gamma.shape[-1], dtype=bool)
    in_range = xp.where(diagonal, xp.abs(gamma) <= rounding_slack(ops, gamma), gamma >= 0)
    return xp.all(in_range & is_symmetric(ops, gamma), axis=(-2, -1))


def resolution(ops: Ops, matrix: Array) -> float:
    """Return the rounding error of an eigenvalue, relative to the matrix's largest entry."""
    return 4 * matrix.shape[-1] * float(ops.xp.finfo(matrix.dtype).eps)


def is_definite(ops: Ops, centred: Array, scale: Array, strict: bool) -> Array:
    """Return whether a symmetric matrix with zero row sums is positive in all other directions."""
    lifted = centred + scale[..., None, None] / centred.shape[-1]
    smallest = ops.xp.linalg.eigvalsh(lifted)[..., 0]
    if strict:
        return smallest > resolution(ops, centred) * scale
    return smallest >= -max(resolution(ops, centred), 1e-10) * scale


class Increments(NamedTuple):
    """The increments, one for each variable but the first. The leading axes are a batch."""

    incidence: Array
    """(d − 1, d): the map from the variables to their increments."""
    covariance: Array
    magnitude: Array
    """The size of the entries of Γ that cancel in each covariance, which sets its rounding."""


def increments(ops: Ops, gamma: Array) -> Increments:
    xp, places = ops.xp, ops.xp.arange(gamma.shape[-1])
    earlier = places < places[1:, None]
    parents = xp.where(earlier, ops.stop_gradient(gamma)[..., 1:, :], math.inf).argmin(axis=-1)

    def combine(matrix: Array, sign: int) -> Array:
        return matrix[..., 1:, :] + sign * xp.take_along_axis(matrix, parents[..., None], axis=-2)

    incidence = (places == places[1:, None]).astype(gamma.dtype) - (places == parents[..., None])
    difference, total = (combine(combine(gamma, sign).mT, sign) for sign in (-1, 1))
    return Increments(incidence, -(difference + difference.mT) / 4, total / 2)


def deviations(ops: Ops, steps: Increments) -> Array:
    """Return the standard deviation of each increment as a column, or 1 where that is 0."""
    variances = ops.xp.diagonal(steps.covariance, axis1=-2, axis2=-1)[..., None]
    return ops.xp.sqrt(ops.xp.where(variances > 0, variances, 1))


def _has_definite_increments(ops: Ops, gamma: Array) -> Array:
    """Return whether the increments' correlation stays definite under the rounding of Γ."""
    xp, steps = ops.xp, increments(ops, gamma)
    scale = deviations(ops, steps)
    units = scale * scale.mT
    # Errors of random sign add up along a row like the root of a sum of squares.
    rounding = xp.linalg.norm(xp.finfo(gamma.dtype).eps * steps.magnitude / units, axis=-1)
    margin = xp.minimum(rounding, 1)[..., None] * xp.eye(units.shape[-1], dtype=gamma.dtype)
    correlation = xp.clip(steps.covariance / units, -1, 1)
    return xp.linalg.eigvalsh(correlation - margin)[..., 0] > resolution(ops, gamma)


@kernel
def validity_kernel(ops: Ops, gamma: Array, *, strict: bool) -> Array:
    xp = ops.xp
    gamma = ops.stop_gradient(gamma)
    formed = well_formed(ops, gamma) & xp.isfinite(gamma).all(axis=(-2, -1))
    gamma = xp.where(formed[..., None, None], gamma, 0)
    plainly = is_definite(ops, centre(-gamma / 2), gamma.max(axis=(-2, -1)), strict)
    if not strict:
        return formed & plainly
    # The small eigenvalues of a smooth field are lost in the rounding of the large ones.
    return formed & ops.if_any(
        ~plainly, lambda: plainly | _has_definite_increments(ops, gamma), plainly
    )


def _is_valid_on_host(gamma: ArrayLike, strict: bool) -> Array:
    """Test Γ in NumPy. A singular Γ that comes in float32 is allowed that rounding."""
    narrow = not strict and np.asarray(gamma).dtype == np.float32
    host = np.asarray(gamma) if narrow else on_host(gamma)
    return validity_kernel(backend_of(), host, strict=strict)


def is_valid_variogram(
    gamma: Real[ArrayLike, "*batch d d"], *, strict: bool = False
) -> Bool[Array, "*batch"]:
    """Return whether each matrix is the variogram of some Gaussian vector, up to rounding.

    That is: finite, symmetric, zero on the diagonal, and uᵀΓu ≤ 0 whenever u sums to 0. With
    `strict=True` the last inequality must be strict, which a precision matrix or a density needs.

    Examples:
        >>> bool(is_valid_variogram([[0, 1, 9], [1, 0, 1], [9, 1, 0]]))
        False
    """
    gamma = checks.square("gamma", checks.numeric("gamma", gamma))
    if not is_jax(gamma):
        return _is_valid_on_host(gamma, strict)
    ops = backend_of(gamma)
    return validity_kernel(ops, *ops.floats(gamma), strict=strict)


def on_host(matrix: ArrayLike) -> np.ndarray:
    """Return a concrete matrix in NumPy, in the precision in which its backend would compute."""
    narrow = isinstance(matrix, JaxArray) and matrix.itemsize <= 4
    return np.asarray(matrix, np.float32 if narrow else float)


def check_symmetric(name: str, matrix: Array) -> None:
    ops = backend_of()
    with np.errstate(invalid="ignore"):
        uneven = np.argwhere(~is_symmetric(ops, matrix))
    if uneven.size:
        *batch, i, j = map(int, uneven[0])
        raise ValueError(
            f"{name} must be symmetric, got {matrix[*batch, i, j]} at {[i, j]} and "
            f"{matrix[*batch, j, i]} at {[j, i]}; average it with its transpose"
        )


def check_estimate(gamma: ArrayLike) -> Array:
    """Check that Γ is well formed. It may have infinite entries, and need not be valid."""
    array = checks.square("gamma", checks.numeric("gamma", gamma))
    if not is_traced(gamma):
        host = on_host(gamma)
        diagonal = np.eye(host.shape[-1], dtype=bool)
        slack = rounding_slack(backend_of(), host)
        checks.require("gamma", host, lambda v: (v >= 0) | diagonal, "0 or more")
        checks.require("gamma", host, lambda v: (abs(v) <= slack) | ~diagonal, "0 on the diagonal")
        check_symmetric("gamma", host)
    return kept_symmetric(array)


def check_single(gamma: Array) -> Array:
    if gamma.ndim != 2:
        raise ValueError(f"gamma must be one matrix, got shape {gamma.shape}; vmap over several")
    return gamma


def check_variogram(gamma: ArrayLike, strict: bool = False) -> Array:
    """Check that Γ is a valid variogram, and return it as an array."""
    array = check_estimate(gamma)
    if is_traced(gamma):
        return array
    host = on_host(gamma)
    if np.all(_is_valid_on_host(gamma, strict)):
        return array
    if np.isinf(host).any():
        cause = "is not a valid variogram: it has infinite entries"
    elif np.all(_is_valid_on_host(gamma, strict=False)):
        cause = "is singular, as when a variable is a duplicate, which should be removed"
    else:
        smallest = np.linalg.eigvalsh(centre(-host / 2)).min()
        cause = f"is not a valid variogram: its covariance has the eigenvalue {smallest:.3g}"
    raise ValueError(
        f"gamma {cause}. For samples and probabilities, repair it with nearest_variogram(gamma). "
        "That is nearly singular, so for a precision matrix or a density use fit(data).model_gamma"
    )
