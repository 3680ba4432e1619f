"""The paper's two measures of error, L and D."""

from __future__ import annotations

import math

import numpy as np

from ..backend import Array, Arrays, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from ..model.pairs import kept_symmetric, to_pairs
from ..model.validity import is_symmetric
from ..theory.copula import chi_kernel, safe_root


@kernel
def _by_pair(ops: Ops, matrix: Array) -> Array:
    """Let each entry above the diagonal share its gradient with a mirror image that agrees."""
    return ops.xp.where(is_symmetric(ops, matrix), kept_symmetric(matrix), matrix)


def _matrices(**matrices: ArrayLike) -> tuple[Ops, Arrays]:
    arrays = {
        name: checks.square(name, checks.nonnegative(name, m)) for name, m in matrices.items()
    }
    checks.broadcastable(**arrays)
    ops = backend_of(arrays)
    return ops, tuple(_by_pair(ops, m) if is_traced(m) else m for m in ops.floats(*arrays.values()))


@kernel
def _relative_error(ops: Ops, estimate: Array, truth: Array) -> Array:
    xp = ops.xp
    estimate, truth = to_pairs(estimate), to_pairs(truth)
    infinite = estimate == math.inf
    mean = xp.mean(((xp.where(infinite, 0, estimate) - truth) / truth) ** 2, axis=-1)
    inside, root = safe_root(ops, mean)
    error = xp.where(infinite.any(axis=-1), math.inf, xp.where(inside, root, mean))
    usable = (estimate >= 0) & (truth > 0) & (truth < math.inf)
    return xp.where(usable.all(axis=-1), error, math.nan)


def relative_error(
    estimate: Real[ArrayLike, "*#batch d d"], truth: Real[ArrayLike, "*#batch d d"]
) -> Float[Array, "*batch"]:
    """L: the root mean square of γ̂ᵢⱼ/γᵢⱼ − 1 over the pairs i < j, for each matrix of a batch.

    Examples:
        >>> float(relative_error([[0, 3], [3, 0]], [[0, 2], [2, 0]]))
        0.5

    Reference: Hu and Segers, section 5.
    """
    ops, arrays = _matrices(estimate=estimate, truth=truth)
    checks.require(
        "truth",
        truth,
        lambda v: ((v > 0) & np.isfinite(v)) | np.eye(v.shape[-1], dtype=bool),
        "positive and finite off the diagonal, since L divides by it",
    )
    return _relative_error(ops, *arrays)


@kernel
def distance_kernel(ops: Ops, gamma: Array, chi: Array, *, skip_missing: bool) -> Array:
    """Return D of equation (5.1). `skip_missing` leaves out the pairs that have no estimate."""
    xp, chi = ops.xp, to_pairs(chi)
    gaps = xp.where(chi >= 0, xp.abs(chi_kernel(ops, to_pairs(gamma)) - chi), math.nan)
    return (xp.nanmean if skip_missing else xp.mean)(gaps, axis=-1)


def chi_distance(
    gamma: Real[ArrayLike, "*#batch d d"], chi: Real[ArrayLike, "*#batch d d"]
) -> Float[Array, "*batch"]:
    """D: the mean of |χ(γᵢⱼ) − χᵢⱼ| over the pairs i < j, for each matrix of a batch.

    Examples:
        >>> round(float(chi_distance([[0, 1], [1, 0]], [[1, 0.5], [0.5, 1]])), 4)
        0.1171

    Reference: Hu and Segers, section 5.
    """
    ops, arrays = _matrices(gamma=gamma, chi=chi)
    return distance_kernel(ops, *arrays, skip_missing=False)
