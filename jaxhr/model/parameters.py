"""Between unconstrained parameters and strictly valid variograms."""

from __future__ import annotations

import math

import numpy as np

from ..backend import Array, Ops, backend_of, checks, kernel
from ..backend.arrays import ArrayLike, Float, Real
from .conversions import nan_unless, variogram_of
from .factors import rooted_factor
from .validity import centre, check_variogram, resolution, validity_kernel


def _dimension(size: int, rank: int | None) -> int:
    if rank is None:
        d = (1 + math.isqrt(1 + 8 * size)) // 2
        if size < 1 or d * (d - 1) != 2 * size:
            raise ValueError(f"params must have d (d - 1) / 2 entries on its last axis, got {size}")
        return d
    if (size - 1) % rank or size < 1 + 2 * rank:
        raise ValueError(f"params must have d x {rank} + 1 entries on its last axis, got {size}")
    return (size - 1) // rank


def _contrasts(ops: Ops, d: int, like: Array) -> Array:
    """Return Helmert's `(d − 1, d)` orthonormal rows: each variable less the earlier ones' mean."""
    row, column = np.arange(1, d)[:, None], np.arange(d)
    contrasts = (row * (column == row) - (column < row)) / np.sqrt(row * (row + 1))
    return ops.xp.asarray(contrasts, like.dtype)


def _units(ops: Ops, d: int, rank: int | None, like: Array) -> Array:
    """Return the factor for each balanced parameter, so that no sum of squares grows with d."""
    if rank is None:
        row, column = np.tril_indices(d - 1)
        units = np.where(row == column, 0.5, np.maximum(row, 1) ** -0.5)
    else:
        units = np.append(np.full(d * rank, (2 * rank) ** -0.5), 1)
    return ops.xp.asarray(units, like.dtype)


def _triangle_points(ops: Ops, params: Array, d: int, balanced: bool) -> Array:
    """Return d points whose squared distances are Γ."""
    xp, row, column = ops.xp, np.arange(d - 1)[:, None], np.arange(d - 1)
    entries = params[..., np.where(column <= row, row * (row + 1) // 2 + column, 0)]
    below = xp.where(column < row, entries, 0)
    spread = xp.exp(xp.diagonal(entries, axis1=-2, axis2=-1))[..., None]
    if balanced:
        factor = spread * xp.where(column == row, 1, below)
        return ops.matmul(_contrasts(ops, d, params).T, factor) / math.sqrt(2)
    factor = xp.where(column == row, spread, below)
    return xp.concatenate([xp.zeros_like(factor[..., :1, :]), factor], axis=-2)


@kernel
def _to_gamma(ops: Ops, params: Array, *, d: int, rank: int | None, balanced: bool) -> Array:
    xp = ops.xp
    params = params * _units(ops, d, rank, params) if balanced else params
    if rank is None:
        points, nugget = _triangle_points(ops, params, d, balanced), xp.zeros((), params.dtype)
    else:
        points = params[..., :-1].reshape(*params.shape[:-1], d, rank)
        points = points - points[..., :1, :]  # a common offset would cancel in every distance
        nugget = xp.exp(params[..., -1:, None]) * (1 - xp.eye(d, dtype=params.dtype))
    gamma = variogram_of(ops, ops.matmul(points, points.mT)) + nugget
    return nan_unless(ops, xp.isfinite(params).all(axis=-1), gamma)


def params_to_gamma(
    params: Real[ArrayLike, "*batch p"], rank: int | None = None, *, balanced: bool = False
) -> Float[Array, "*batch d d"]:
    """Map any real vector to a strictly valid variogram, so that a network can output one.

    By default the d (d − 1)/2 parameters are the rows of the Cholesky factor of Σ rooted at 0, with
    logarithms on its diagonal. With a `rank` r, the d r + 1 parameters are d points in r dimensions
    and a last one, ν: then γᵢⱼ = ‖pᵢ − pⱼ‖² + exp ν.

    With `balanced=True`, standard normal parameters give a well-conditioned Γ with entries of about
    3, whatever d is, so use it for a prior or a network. The factor is then that of the covariance
    of Helmert's contrasts, times 2. It is D (I + N), where log D² holds the diagonal parameters,
    and each row of N holds the others over the root of their number. With a `rank`, the points are
    divided by √(2r).

    Examples:
        >>> params_to_gamma([0.0, 0.0, 0.0]).tolist()
        [[0.0, 1.0, 1.0], [1.0, 0.0, 2.0], [1.0, 2.0, 0.0]]
        >>> params_to_gamma([0.0, 0.0, 0.0], balanced=True).round(6).tolist()
        [[0.0, 1.0, 1.0], [1.0, 0.0, 1.0], [1.0, 1.0, 0.0]]
    """
    params = checks.require("params", params, np.isfinite, "finite")
    rank = None if rank is None else checks.size("rank", rank)
    d, ops = _dimension(params.shape[-1] if params.ndim else 0, rank), backend_of(params)
    return _to_gamma(ops, *ops.floats(params), d=d, rank=rank, balanced=bool(balanced))


def _leading_factors(ops: Ops, sigma: Array, rank: int) -> tuple[Array]:
    """Return the leading eigenvectors times √λ. Equal eigenvalues further down do no harm."""
    xp, matmul = ops.xp, ops.matmul
    values, vectors = xp.linalg.eigh(ops.stop_gradient(sigma))
    values, vectors = values[::-1], vectors[:, ::-1]
    largest = xp.take_along_axis(vectors, xp.argmax(abs(vectors), axis=0)[None], axis=0)
    vectors = vectors * xp.sign(largest)

    def solve_linear(_: object, b: Array) -> Array:
        gaps = values[:, None] - values[:rank] * (1 + 2 * xp.eye(len(sigma), rank, dtype=b.dtype))
        gaps = xp.where(abs(gaps) > resolution(ops, sigma) * values[0], gaps, math.inf)
        return matmul(vectors, matmul(vectors.T, b) / gaps)

    factors = vectors[:, :rank] * xp.sqrt(values[:rank])
    residual = lambda p: matmul(sigma, p) - p * (p**2).sum(axis=0)  # noqa: E731
    return (ops.implicit_solution(factors, residual, solve_linear),)


def _triangle_params(ops: Ops, gamma: Array, balanced: bool) -> Array:
    xp, d = ops.xp, gamma.shape[-1]
    factor = rooted_factor(ops, gamma)
    if balanced:
        factor = ops.matmul(_contrasts(ops, d, gamma)[:, 1:], factor) * math.sqrt(2)
    spread = xp.diagonal(factor, axis1=-2, axis2=-1)[..., None]
    below = factor / spread if balanced else factor
    entries = xp.where(xp.eye(d - 1, dtype=bool), xp.log(spread), below)
    return entries[..., *np.tril_indices(d - 1)]


def _low_rank_params(ops: Ops, gamma: Array, rank: int) -> Array:
    xp, d = ops.xp, gamma.shape[-1]
    sigma = centre(-gamma / 2)
    (factors,) = ops.map_matrices(lambda one: _leading_factors(ops, one, rank), sigma)
    values = (factors**2).sum(axis=-2, keepdims=True)
    rest = xp.trace(sigma, axis1=-2, axis2=-1)[..., None] - values.sum(axis=-1)
    rest = rest / (d - 1 - rank)
    points = factors * xp.sqrt(xp.maximum(1 - rest[..., None] / values, xp.finfo(rest.dtype).eps))
    return xp.concatenate([points.reshape(*gamma.shape[:-2], -1), xp.log(2 * rest)], axis=-1)


@kernel
def _to_params(ops: Ops, gamma: Array, *, rank: int | None, balanced: bool) -> Array:
    gamma = nan_unless(ops, validity_kernel(ops, gamma, strict=True), gamma)
    if rank is None:
        params = _triangle_params(ops, gamma, balanced)
    else:
        params = _low_rank_params(ops, gamma, rank)
    return params / _units(ops, gamma.shape[-1], rank, params) if balanced else params


def gamma_to_params(
    gamma: Real[ArrayLike, "*batch d d"], rank: int | None = None, *, balanced: bool = False
) -> Float[Array, "*batch p"]:
    """Return the parameters that `params_to_gamma` maps to a strictly valid Γ.

    With a `rank`, from 1 to d − 2, it keeps that many principal components and spreads the rest
    evenly. That is exact if Γ has the low-rank form.

    Examples:
        >>> gamma_to_params([[0, 1, 2], [1, 0, 1], [2, 1, 0]]).tolist()
        [0.0, 1.0, 0.0]
    """
    gamma = check_variogram(gamma, strict=True)
    if rank is not None:
        rank = int(checks.whole("rank", checks.size("rank", rank), 1, gamma.shape[-1] - 2))
    ops = backend_of(gamma)
    return _to_params(ops, *ops.floats(gamma), rank=rank, balanced=bool(balanced))
