"""Turn estimates for each pair into valid matrices, as points with nearly those distances."""

import numpy as np

from ...backend import Array
from ...model.validity import centre
from ...theory.copula import chi_to_gamma, gamma_to_chi

# Tuned, on the results in the manual.
_ROUNDS = 8
_OWN = 0.25  # the share of the squared distance to its nearest neighbour that is a variable's own
_LEAST = 1e-6  # squared distance
_LEAST_WEIGHT = 1e-3  # keeps independent groups apart. A pair with χ = 1/2 has about 2.
_NEGLIGIBLE = 0.01  # of the joint probability of independent variables


def _factor(matrix: Array) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :], vectors


def symmetric_root(matrix: Array) -> np.ndarray:
    """Return the symmetric square root, which is smooth in the matrix and keeps its blocks."""
    factor, vectors = _factor(matrix)
    return factor @ vectors.mT


def _squares(points: np.ndarray) -> np.ndarray:
    products = points @ points.mT
    own = np.diagonal(products, axis1=-2, axis2=-1)[..., None]
    return np.maximum(own + own.mT - 2 * products, 0)


def _own_parts(squares: np.ndarray) -> np.ndarray:
    """Return each variable's nugget, without which errors in the pairs leave the fit singular."""
    return _OWN / 2 * np.where(np.eye(squares.shape[-1]), np.inf, squares).min(axis=-1)[..., None]


def _nearest_squares(squares: np.ndarray, weights: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Fit squared distances by weighted least squares (SMACOF), from classical scaling."""
    eye = np.eye(squares.shape[-1])
    weights, nugget = weights * (1 - eye), (own + own.mT) * (1 - eye)
    rest = (squares - nugget) * (1 - eye)
    points, pulls = _factor(centre(-rest / 2))[0], weights * np.sqrt(rest)
    total = weights.sum(axis=-1, keepdims=True)
    inverse = np.linalg.inv(eye * total - weights + total.mean(axis=-2, keepdims=True) / len(eye))
    for _ in range(_ROUNDS):
        ratios = pulls / np.sqrt(_squares(points) + _LEAST**2)
        points = inverse @ (ratios.sum(axis=-1, keepdims=True) * points - ratios @ points)
    return _squares(points) + nugget


def nearest_correlation(correlation: np.ndarray) -> np.ndarray:
    """Fit a correlation matrix, as points at distance 1 from one more, on the scale artanh ρ."""
    d, edge = correlation.shape[-1], [(0, 0)] * (correlation.ndim - 2) + [(1, 0), (1, 0)]
    squares = np.maximum(2 - 2 * correlation, _LEAST)
    weights = np.pad(1 / (squares * np.maximum(1 + correlation, 0.5) ** 2), edge, constant_values=d)
    own = np.pad(_own_parts(squares), [*edge[:-1], (0, 0)])
    fitted = _nearest_squares(np.pad(squares, edge, constant_values=1), weights, own)
    norms = fitted[..., :1, 1:]
    return (norms + norms.mT - fitted[..., 1:, 1:]) / (2 * np.sqrt(norms * norms.mT))


def pair_gamma(limit: Array, q: np.ndarray) -> np.ndarray:
    """Return γ from the limit of χ. Independent pairs get a γ at which χ is negligible."""
    return np.asarray(chi_to_gamma(np.clip(limit, _NEGLIGIBLE * q, 1))) + _LEAST


def precision(gamma: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Return the precision of √γ, if it comes from a binomial count at the level q."""
    limit = np.asarray(gamma_to_chi(gamma))
    return np.exp(-gamma / 4) / ((limit + q) * (1 - limit))


def nearest_gamma(gamma: Array, q: np.ndarray) -> np.ndarray:
    """Fit a strictly valid variogram to each pair's γ at the level q."""
    squares = np.maximum(gamma, _LEAST)
    return _nearest_squares(squares, precision(squares, q) + _LEAST_WEIGHT, _own_parts(squares))
