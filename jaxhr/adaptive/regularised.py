"""A Γ to predict with: a cross-validated mixture of three variograms, moved to the extremes."""

import itertools
from typing import NamedTuple

import numpy as np

from ..backend import backend_of
from ..estimators.hyperplane import WeightedScores, high_rows
from ..graphs.laplacian import covariance, differences
from ..graphs.positive import rough_positive_weights
from ..graphs.search import search, starting_model
from ..model.conversions import rooted_covariance
from .graph import least_evidence
from .spectrum import Spectrum, extreme_shares, fit_power, towards_pairs

# Tuned: times k, the rank at which the weight of the rows ends. The second is taken if the first
# needs a power above `_NOISY`, which shows noise in the lower rows.
_DEPTH, _SHALLOW, _NOISY = 6, 4, 1.2
_FOLDS = 5  # Fixed: runs of consecutive rows, so that one event is seldom on both sides.
_FEWEST_ROWS = 10  # Fixed: with fewer in some fold's training set, only the positive model is used.
_STEPS = 10
_MIXTURES = (
    np.array([m for m in itertools.product(range(_STEPS + 1), repeat=3) if sum(m) == _STEPS])
    / _STEPS
)
# Fixed, as in Efron's .632 rule: a fit is too good on its own rows, and too poor on those held out.
_HELD_OUT = 0.632


class Regularised(NamedTuple):
    gamma: np.ndarray
    mixture: np.ndarray
    """The shares of the plain variogram, the positive model and the sparse graph."""
    power: float
    """The exponent that the eigenvalues were given."""
    depth: int
    """The rank at which the weight of the rows ended."""


def _candidates(sample: WeightedScores) -> np.ndarray:
    host, gamma = backend_of(), sample.variogram()
    weights = rough_positive_weights(gamma)
    sparse = search(gamma, starting_model(gamma, weights), least_evidence(sample, sample.size))
    return np.stack([gamma, differences(host, covariance(host, weights)), sparse.gamma])


def _rooted(gamma: np.ndarray) -> np.ndarray:
    return np.asarray(rooted_covariance(backend_of(), gamma, 0)[..., 1:, 1:])


def _deviances(
    candidates: np.ndarray, training: WeightedScores, held_out: WeightedScores
) -> np.ndarray:
    """Return twice the held-out rows' negative Gaussian log likelihood, for each mixture."""
    from scipy.linalg import lapack

    sigmas, scatter = _rooted(candidates), _rooted(held_out.scatter(training.mean()))
    lower = np.tril(2 * scatter) - np.diag(scatter.diagonal())

    def deviance(mixture: np.ndarray) -> float:
        factor, failed = lapack.dpotrf(np.tensordot(mixture, sigmas, 1), lower=True)
        if failed:
            return np.inf
        log_det = 2 * np.log(factor.diagonal()).sum()
        return (
            lapack.dpotri(factor, lower=True)[0] * lower
        ).sum() + held_out.weights.sum() * log_det

    return np.array([deviance(mixture) for mixture in _MIXTURES])


def _cross_validate(
    sample: WeightedScores, folds: list[np.ndarray]
) -> tuple[np.ndarray, list[Spectrum]]:
    """Return the best mixture, and its spectrum without each fold."""
    fits = [_candidates(sample.part(~fold)) for fold in folds]
    losses = [
        _deviances(fit, sample.part(~fold), sample.part(fold))
        for fit, fold in zip(fits, folds, strict=True)
    ]
    mixture = _MIXTURES[np.argmin(np.sum(losses, axis=0))]
    return mixture, [Spectrum.of(np.tensordot(mixture, fit, 1)) for fit in fits]


def _from_depth(scores: np.ndarray, k: int, pairwise: np.ndarray, depth: int) -> Regularised:
    n = len(scores)
    sample = high_rows(scores, min(n, depth * k))
    folds = [np.arange(n) * _FOLDS // n == fold for fold in range(_FOLDS)]
    shares = extreme_shares(scores, k, folds)
    mixture, evidence, own = np.array([0.0, 1, 0]), [], 1.0
    if min(np.count_nonzero(sample.weights[~fold]) for fold in folds) >= _FEWEST_ROWS:
        mixture, spectra = _cross_validate(sample, folds)
        evidence = [(fit, _HELD_OUT * share) for fit, share in zip(spectra, shares, strict=True)]
        own -= _HELD_OUT
    spectrum = Spectrum.of(np.tensordot(mixture, _candidates(sample), 1))
    spectrum, power = fit_power(spectrum, [*evidence, (spectrum, own * np.sum(shares, axis=0))])
    return Regularised(
        towards_pairs(spectrum, pairwise).variogram(), mixture, power, min(n, depth * k)
    )


def regularise(scores: np.ndarray, k: int, pairwise: np.ndarray) -> Regularised:
    """Regularise Γ from complete Gumbel scores, and an estimate of each γ for the level."""
    deep = _from_depth(scores, k, pairwise, _DEPTH)
    return deep if deep.power <= _NOISY else _from_depth(scores, k, pairwise, _SHALLOW)
