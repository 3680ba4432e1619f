"""The model on a given graph, and tests of its edges, on the host.

With k rows behind Γ, the weights have the covariance (2/k) H⁻¹, where H[e, f] = (b_eᵀ Σ b_f)².
"""

from typing import NamedTuple

import numpy as np

from ..backend import backend_of
from .laplacian import covariance, deviance, differences, laplacian

_MOST_STEPS = 100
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
        weights = as_weights(self.edges, self.weights, len(self.sigma))
        return np.asarray(laplacian(backend_of(), weights))

    @property
    def partial_correlations(self) -> np.ndarray:
        """−Θᵢⱼ / √(Θᵢᵢ Θⱼⱼ) for each edge."""
        return self.weights / np.sqrt(self.theta.diagonal())[self.edges].prod(axis=1)


def as_weights(edges: np.ndarray, values: np.ndarray, d: int) -> np.ndarray:
    matrix = np.zeros((d, d))
    matrix[*edges.T] = values
    return matrix + matrix.T


def hessian(sigma: np.ndarray, edges: np.ndarray, others: np.ndarray) -> np.ndarray:
    across = (sigma[edges[:, 0]] - sigma[edges[:, 1]]).T.copy()
    block = across[others[:, 0]]
    block -= across[others[:, 1]]
    return np.square(block, out=block).T


def is_model(edges: np.ndarray, weights: np.ndarray, d: int) -> bool:
    """Whether the weights give a precision matrix, clear of rounding."""
    theta = laplacian(backend_of(), as_weights(edges, weights, d))[1:, 1:]
    try:
        pivots = np.linalg.cholesky(theta).diagonal() ** 2
    except np.linalg.LinAlgError:
        return False
    return bool((pivots > 1e-10 * theta.diagonal()).all())


def refit(
    gamma: np.ndarray, edges: np.ndarray, start: np.ndarray, tolerance: float
) -> SparseModel | None:
    """By Newton steps, until their decrement is within `tolerance`. None if there is no optimum."""
    from scipy.linalg import cho_factor, cho_solve

    host, d, wanted = backend_of(), len(gamma), gamma[*edges.T]

    def loss(weights: np.ndarray) -> float:
        usable = is_model(edges, weights, d)
        return float(deviance(host, as_weights(edges, weights, d), gamma)) if usable else np.inf

    weights = next((w for w in (start, abs(start), 1 / wanted) if is_model(edges, w, d)), None)
    if weights is None:
        return None
    size = np.inf
    for _ in range(_MOST_STEPS):
        if (total := weights @ wanted) <= 0:
            return None
        weights = weights * (d - 1) / total
        sigma = np.asarray(covariance(host, as_weights(edges, weights, d)))
        if size < tolerance:
            return SparseModel(edges, weights, sigma)
        gap = differences(host, sigma)[*edges.T] - wanted
        try:
            factor = cho_factor(hessian(sigma, edges, edges), overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        move = cho_solve(factor, gap, check_finite=False)
        size, length = np.sqrt(abs(move @ gap)), 1.0
        if size > _FULL_STEP:
            now = loss(weights)
            # The function is self-concordant, so the length 1/(1 + size) always lowers it.
            while (
                length > 1 / (1 + size)
                and loss(weights + length * move) > now - length * size**2 / 10
            ):
                length /= 2
        weights = weights + length * move
    return None


def inverse_hessian(sigma: np.ndarray, edges: np.ndarray) -> np.ndarray:
    from scipy.linalg import lapack

    factor = lapack.dpotrf(hessian(sigma, edges, edges), overwrite_a=True)[0]
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    return upper + np.triu(upper, 1).T


def eliminate(
    weights: np.ndarray, spread: np.ndarray, least: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Set the weakest weight to 0 while some weight² / variance is below `least`.

    `spread` is their covariance, by which the others adjust. The result is a mask of the weights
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
    """The most promising pairs that are no edge, and for each the root of `eliminate`'s ratio.

    Its sign is that of the weight that the pair would get.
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
