"""The uncertainty of a parametric fit and of functions of it, by linearising at the optimum."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend import Array
from ..backend.arrays import PyTree
from .multipliers import Multipliers

_DRAWS = 1000
_STEP = 0.2  # standard errors, for the differences that give the curvature
_FLATTEST = 1e-9  # curvature, which keeps the errors on a plateau finite


class Uncertainty(NamedTuple):
    factor: Array
    """F, such that FᵀF is the covariance of the parameters, in the identified directions."""
    null_space: Array
    """A basis of the directions that the data does not identify, as rows."""
    remaining: float
    """The length of one more Gauss–Newton step, in standard errors."""
    p_value: float

    def stderr(self, gradients: Array) -> Array:
        """Return the errors of quantities with these gradients as rows; inf if unidentified."""
        size = np.linalg.norm(gradients, axis=1)
        unseen = np.linalg.norm(gradients @ self.null_space.T, axis=1) > 1e-2 * size
        return np.where(unseen, math.inf, np.linalg.norm(gradients @ self.factor.T, axis=1))


def _triangle(matrix: Array) -> np.ndarray:
    """Return a short triangular R with RᵀR = MᵀM."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _pseudo_inverse(jacobian: Array, eps: float) -> tuple[Array, Array, Array]:
    """Return the `(parameters, terms)` least-squares map, the null space and the whitening.

    The last two are directions, as rows. Those of the whitening change the terms by orthonormal
    vectors.
    """
    scale = np.linalg.norm(jacobian, axis=0)
    scale = np.maximum(scale, 1e-3 * scale.max() + 1e-300)
    wide = jacobian.shape[0] < jacobian.shape[1]
    left, values, right = np.linalg.svd(jacobian / scale, full_matrices=wide)
    rank = int((values > max(1e-7, 100 * eps) * values[0]).sum())
    whitening = right[:rank] / scale / values[:rank, None]
    return whitening.T @ left[:, :rank].T, np.linalg.qr((right[rank:] / scale).T)[0].T, whitening


def for_moments(
    source: Multipliers, pairs: Array, weights: Array, residual: Array, jacobian: Array, eps: float
) -> Uncertainty:
    """Return sandwich errors, and a p-value by a multiplier bootstrap of the sum of squares."""
    root = np.sqrt(weights)
    design = root[:, None] * jacobian
    inverse, null_space, _ = _pseudo_inverse(design, eps)
    saturated = np.count_nonzero(weights) <= jacobian.shape[1] - len(null_space)
    multipliers = source.normals(0 if saturated else _DRAWS, seed=0)
    rows, squares = source.combine_and_square(pairs, (inverse * root).T, weights, multipliers)
    factor = _triangle(rows)
    step = np.linalg.norm(design @ (inverse @ (root * residual)))
    remaining = float(step / (np.linalg.norm(design @ factor.T) + 1e-300))
    if saturated:
        return Uncertainty(factor, null_space, remaining, math.nan)
    # The fit is a projection, so its sum of squares and the residual one add up to the whole.
    explained = ((multipliers @ rows @ _triangle(design).T) ** 2).sum(axis=1)
    p_value = (1 + (squares - explained >= weights @ residual**2).sum()) / (1 + _DRAWS)
    return Uncertainty(factor, null_space, remaining, float(p_value))


def _inverse_curvature(whitening: Array, score_at: Callable[[Array], Array]) -> np.ndarray:
    """Invert the negative Hessian, in units in which the score's covariance is the identity."""
    changes = [score_at(-_STEP * row) - score_at(_STEP * row) for row in whitening]
    matrix = np.reshape(changes, whitening.shape) @ whitening.T / (2 * _STEP)
    # Away from a maximum, or at the edge of the model, the errors can only be rough.
    if not np.isfinite(matrix).all():
        return np.eye(len(matrix))
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors / np.maximum(abs(values), _FLATTEST) @ vectors.T


def for_likelihood(
    score: Array, resampled: Array, score_at: Callable[[Array], Array], eps: float
) -> Uncertainty:
    """Return sandwich errors that allow for the ranks, and for rows that count several times.

    Args:
        score: the gradient of the log likelihood.
        resampled: that gradient in each draw of a bootstrap.
        score_at: that gradient after a shift of the parameters, by the method of the draws.
    """
    spread = (resampled - resampled.mean(axis=0)) / math.sqrt(len(resampled))
    _, null_space, whitening = _pseudo_inverse(spread, eps)
    inverse, white = _inverse_curvature(whitening, score_at), whitening @ score
    # What one more step would gain, over what it gains in a typical draw.
    remaining = math.sqrt(white @ inverse @ white / (np.trace(inverse) + 1e-300))
    return Uncertainty(_triangle(inverse @ whitening), null_space, remaining, math.nan)


class Description(NamedTuple):
    """The quantities that a summary shows. It holds no function, so it can be stored."""

    names: tuple[str, ...]
    values: np.ndarray
    errors: np.ndarray


def linearised(
    function: Callable[[PyTree], PyTree], params: PyTree, uncertainty: Uncertainty
) -> tuple[Array, Array, Callable[..., PyTree]]:
    """Return the entries of `function(params)`, their errors, and the way back to a pytree."""
    import jax
    from jax.flatten_util import ravel_pytree

    vector, unpack = ravel_pytree(params)
    values, rebuild = ravel_pytree(function(unpack(vector)))
    gradients = jax.jacfwd(lambda v: ravel_pytree(function(unpack(v)))[0])(vector)
    errors = uncertainty.stderr(np.asarray(gradients, float))
    return values, jax.numpy.asarray(errors, values.dtype), rebuild


def describe(
    function: Callable[[PyTree], PyTree] | None, params: PyTree, uncertainty: Uncertainty
) -> Description:
    """Describe what a family's `function` makes of the parameters, or else the parameters."""
    import jax

    function = function or (lambda params: {"params": params})
    names = tuple(
        jax.tree_util.keystr(path, simple=True, separator=".") + (str(list(at)) if at else "")
        for path, leaf in jax.tree.leaves_with_path(function(params))
        for at in np.ndindex(np.shape(leaf))
    )
    values, errors, _ = linearised(function, params, uncertainty)
    return Description(names, np.asarray(values), np.asarray(errors))
