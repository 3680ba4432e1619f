"""The model on a given graph, and tests of its edges, on the host.

With k rows behind Γ, the weights have the covariance (2/k) H⁻¹, where H is the `hessian`.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..backend import Array, backend_of
from .completion import fit_weights
from .laplacian import covariance, deviance, differences, hessian, laplacian, weight_matrix

_FULL_STEP = 0.25  # a Newton decrement below which the whole step is safe


class SparseModel(NamedTuple):
    edges: np.ndarray
    weights: np.ndarray
    sigma: np.ndarray

    @property
    def gamma(self) -> np.ndarray:
        return np.asarray(differences(backend_of(), self.sigma))

    @property
    def theta(self) -> np.ndarray:
        weights = weight_matrix(backend_of(), self.edges, self.weights, len(self.sigma))
        return np.asarray(laplacian(backend_of(), weights))

    @property
    def partial_correlations(self) -> np.ndarray:
        """Return −Θᵢⱼ / √(Θᵢᵢ Θⱼⱼ) for each edge."""
        return self.weights / np.sqrt(self.theta.diagonal())[self.edges].prod(axis=1)


def _is_definite(weights: Array) -> bool:
    """Return whether a matrix of weights gives a precision matrix, clear of rounding."""
    theta = laplacian(backend_of(), weights)[1:, 1:]
    try:
        pivots = np.linalg.cholesky(theta).diagonal() ** 2
    except np.linalg.LinAlgError:
        return False
    return bool((pivots > 1e-10 * theta.diagonal()).all())


def refit(
    gamma: np.ndarray, edges: np.ndarray, start: np.ndarray, tolerance: float
) -> SparseModel | None:
    """Fit the weights to a Newton decrement of `tolerance`; return None if there is no optimum."""
    host, d, target = backend_of(), len(gamma), gamma[*edges.T]
    matrix = functools.partial(weight_matrix, host, edges, d=d)

    def loss(weights: Array) -> Array | float:
        return deviance(host, full, gamma) if _is_definite(full := matrix(weights)) else np.inf

    def rescaled(weights: Array) -> Array:
        return weights * (d - 1) / total if (total := weights @ target) > 0 else weights

    def backtrack(weights: Array, move: Array, decrement: Array) -> Array:
        """Halve a Newton step until it gains enough, or is as short as the damped one."""
        length = 1.0
        if decrement > _FULL_STEP:
            now, damped, gain = loss(weights), 1 / (1 + decrement), decrement**2 / 10
            while length > damped and loss(weights + length * move) > now - length * gain:
                length /= 2
        return rescaled(weights + length * move)

    guess = next((w for w in (start, abs(start), 1 / target) if _is_definite(matrix(w))), None)
    if guess is None:
        return None
    try:
        best, found = fit_weights(host, edges, target, rescaled(guess), tolerance, backtrack, d=d)
        sigma = covariance(host, matrix(best))
    except np.linalg.LinAlgError:
        return None
    return SparseModel(edges, np.asarray(best), np.asarray(sigma)) if found else None


def inverse_hessian(sigma: np.ndarray, edges: np.ndarray) -> np.ndarray:
    from scipy.linalg import lapack

    factor = lapack.dpotrf(hessian(sigma, edges, edges), overwrite_a=True)[0]
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    return upper + np.triu(upper, 1).T


def eliminate(
    weights: np.ndarray, spread: np.ndarray, least: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Set the weakest weight to 0 while some weight² / variance is below `least`.

    The others adjust through their covariance, `spread`. The result is a mask of the weights
    that are left, and the adjusted weights.
    """
    weights, variances = weights.copy(), spread.diagonal().copy()
    kept, factor = np.ones(len(weights), bool), np.empty_like(spread)
    for count in range(len(weights)):
        evidence = np.where(kept, weights**2 / np.maximum(variances * least, 1e-300), np.inf)
        if evidence[weakest := evidence.argmin()] >= 1:
            break
        # One step of a pivoted Cholesky factorisation conditions on that weight.
        column = spread[weakest] - factor[:count, weakest] @ factor[:count]
        weights -= column * (weights[weakest] / column[weakest])
        factor[count] = column / np.sqrt(column[weakest])
        variances -= factor[count] ** 2
        kept[weakest] = False
    return kept, weights


def score_tests(gamma: np.ndarray, model: SparseModel, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the most promising pairs that are no edge, and the score statistic of each.

    Its square is the pair's evidence, and its sign is that of the weight that the pair would get.
    """
    theta, gap = model.theta, model.gamma - gamma
    own = np.sqrt(theta.diagonal())
    # The correlations left between the variables' residuals are close to the tests, and cheap.
    promise = np.triu(abs(theta @ gap @ theta) / own / own[:, None] + 1, 1)
    promise[*model.edges.T] = 0
    best = np.argsort(-promise, axis=None, kind="stable")[: min(count, np.count_nonzero(promise))]
    pairs = np.transpose(np.unravel_index(best, gamma.shape))
    shared, whole = hessian(model.sigma, model.edges, pairs), model.gamma[*pairs.T] ** 2
    explained = (shared * (inverse_hessian(model.sigma, model.edges) @ shared)).sum(axis=0)
    return pairs, gap[*pairs.T] / np.sqrt(np.maximum(whole - explained, 1e-10 * whole))
