"""The increments of a Gaussian vector between neighbours, which keep the small scales of Γ.

Differences from one root are nearly equal at nearby sites, so their covariance is close to
singular. Each variable less its nearest earlier one gives a far better conditioned matrix.
"""

import math
from typing import NamedTuple

from ..backend import Array, Ops


class Increments(NamedTuple):
    """One for each variable but the first. The leading axes are a batch."""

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
    """The standard deviation of each increment as a column, or 1 where that is 0."""
    variances = ops.xp.diagonal(steps.covariance, axis1=-2, axis2=-1)[..., None]
    return ops.xp.sqrt(ops.xp.where(variances > 0, variances, 1))


def accumulate(ops: Ops, steps: Increments, rows: Array) -> Array:
    """From a row for each increment to one for each later variable less the first."""
    return ops.xp.linalg.solve(steps.incidence[..., 1:], rows)
