"""Carry a variogram from many rows over to the extremes, by correcting its eigenvalues.

Rows below the threshold tell the eigenvectors of Σ well, but flatten or steepen its spectrum. The
extreme rows are enough to correct that with two numbers, and a pairwise estimate then adjusts the
large eigenvalues, where it is the more accurate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backend import backend_of
from ..estimators.hyperplane import NUGGET, high_rows
from ..model.conversions import variogram_of
from ..model.pairs import to_pairs
from ..model.repair import WEAKEST
from ..model.validity import centre

_DEPTH = 1.5  # Tuned: times k, the rank at which the weight of the extreme rows ends.
_POWERS = np.linspace(-0.5, 0.5, 201)  # Fixed: the changes of the exponent that are tried.
_RIDGE = 0.01  # Fixed: holds the exponent at 1 when the eigenvalues are nearly equal.
_TRUST = 0.6  # Tuned: how far the large eigenvalues move towards the pairwise estimate.
_SMALL = 0.2  # Tuned: of the mean eigenvalue. Below it, that estimate is mostly noise.
_OWN = 0.2  # Tuned: of the sum of the eigenvalues. Above it, one is adjusted by its own ratio.
_FURTHEST = 10  # Fixed: the largest factor that a pairwise estimate is believed.


class Spectrum(NamedTuple):
    """The d − 1 eigenvalues of Σ, and their eigenvectors as columns."""

    values: np.ndarray
    vectors: np.ndarray

    @classmethod
    def of(cls, gamma: np.ndarray) -> "Spectrum":
        # The constant direction is given the eigenvalue −1, which puts it first.
        values, vectors = np.linalg.eigh(centre(-gamma / 2) - 1 / len(gamma))
        return cls(np.maximum(values[1:], NUGGET / 2), vectors[:, 1:])

    @property
    def logs(self) -> np.ndarray:
        return np.log(self.values) - np.log(self.values).mean()

    def variogram(self) -> np.ndarray:
        values = np.maximum(self.values, NUGGET / 2)
        return np.asarray(variogram_of(backend_of(), self.vectors * values @ self.vectors.T))

    def ratios(self, gamma: np.ndarray) -> np.ndarray:
        """Return another variogram's variance along each eigenvector, over the eigenvalue."""
        return -(gamma @ self.vectors * self.vectors).sum(axis=0) / (2 * self.values)


def extreme_shares(scores: np.ndarray, k: int, parts: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return what each set of rows adds to a variogram of the extremes.

    That variogram is the mean of two whose biases differ: the one of the rows with a high mean, and
    the empirical variogram.
    """
    host, high = backend_of(), high_rows(scores, _DEPTH * k)
    logs = -np.log(-np.expm1(-np.exp(-scores)))
    k = min(k, len(scores))
    roots = scores >= np.partition(scores, -k, axis=0)[-k]
    used = roots.any(axis=1)
    logs, roots = logs[used], roots[used] / roots.sum(axis=0)
    means = roots.T @ logs

    def share(rows: np.ndarray) -> np.ndarray:
        own, weights = logs[rows[used]], roots[rows[used]]
        gram = host.gram(own, weights.sum(axis=1, keepdims=True))
        gram += means.T @ (weights.sum(axis=0)[:, None] * means - 2 * weights.T @ own)
        empirical = variogram_of(host, gram / len(means))
        return (high.part(rows).scatter(high.mean()) / high.weights.sum() + empirical) / 2

    return [share(rows) for rows in parts]


def fit_power(
    spectrum: Spectrum, evidence: Sequence[tuple[Spectrum, np.ndarray]]
) -> tuple[Spectrum, float]:
    """Return the spectrum a λᵇ with the best Gaussian likelihood, and b.

    Each piece of evidence is a spectrum and a share of the extremes' variogram to test it on.
    """
    logs = np.concatenate([fitted.logs for fitted, _ in evidence])
    ratios = np.concatenate([fitted.ratios(share) for fitted, share in evidence])
    if ratios.sum() <= 0:  # all columns are the same
        return spectrum, 1.0
    scales = np.exp(-_POWERS[:, None] * logs) @ np.maximum(ratios, 0) / len(spectrum.values)
    best = np.argmin(np.log(scales) + _RIDGE * _POWERS**2)
    values = spectrum.values * scales[best] * np.exp(_POWERS[best] * spectrum.logs)
    return spectrum._replace(values=np.maximum(values, NUGGET / 2)), float(1 + _POWERS[best])


def towards_pairs(spectrum: Spectrum, pairwise: np.ndarray) -> Spectrum:
    """Move the large eigenvalues towards `pairwise`, which may be invalid, 0, inf or NaN."""
    if to_pairs(np.isnan(pairwise)).all():
        return spectrum
    gamma, values = spectrum.variogram(), spectrum.values
    bounded = np.clip(np.minimum(pairwise, WEAKEST), gamma / _FURTHEST, gamma * _FURTHEST)
    common = np.nanmedian(to_pairs(bounded) / to_pairs(gamma))
    own = spectrum.ratios(np.where(np.isnan(bounded), common * gamma, bounded))
    own = np.clip(own, 1 / _FURTHEST, _FURTHEST)
    alone, large = (
        values / (values + _OWN * values.sum()),
        values / (values + _SMALL * values.mean()),
    )
    change = alone * np.log(own) + (1 - alone) * large * np.log(common)
    return spectrum._replace(values=values * np.exp(_TRUST * change))
