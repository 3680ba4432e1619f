"""Explain how a pooled moment drifts with the threshold, by averaging over hypotheses.

At the thresholds q, the pooled moment less its fitted value is modelled as

    level × θ  +  (its slope in γ) × ν(q)  +  misfit(q)  +  sampling error.

θ rescales all γ. The noise ν(q) adds to every γ and vanishes in the tail. The misfit is a smooth
Gaussian process of size q². Given a kind of copula, a shape of ν and a size of misfit, all of this
is linear and Gaussian, so each hypothesis has its evidence in closed form.

The priors were chosen by simulation.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..backend import Array

# ν(q) = size × q^p / (q^p + bend^p), as (p, bend, size, prior weight); sizes vary by _SPREAD.
_NOISE = np.array(
    [
        (power, bend * stretch, size * stretch, weight)
        for power, stretch, weight in ((1, 2.5, 0.8), (2, 1, 1.0), (3, 1, 1.5))
        for bend, size in itertools.product((0.25, 0.6), (0.45, 2.6))
    ]
)
_SPREAD = 0.6
_MISFITS = np.array([0, 1.5, 6])
_RIDGE = 0.03  # added to the diagonal of the estimated covariance, relative to it


class Drift(NamedTuple):
    """The posterior. All but `weight` are given the kind, with axes (kind, threshold, ...)."""

    weight: Array
    mean: Array
    """(..., 2): the pooled error in log γ, from misfit and sampling; and the noise ν."""
    covariance: Array
    misfit: Array
    """The mean square of the misfit, in log γ."""


def hypotheses(bulk: float, n: int, chi: float) -> tuple[Array, Array]:
    """The kinds of copula, and weights over (kind, shape of noise, size of misfit).

    The kinds are Pareto, max-stable, and both sides of what the bulk of the data suggests. The
    weights are the prior times the likelihood of that suggestion, given the mean χ.
    """
    error = (4.5 / n) ** 0.5

    def bell(centre: float, width: float) -> float:
        return np.exp(-(((bulk - centre) / width) ** 2) / 2) / width

    def misfits(chance: float) -> Array:
        return np.array([1 - chance, 0.6 * chance, 0.4 * chance])

    shapes = np.append(0.6, 0.4 * _NOISE[:, 3] / _NOISE[:, 3].sum())[:, None]
    # Without noise the bulk shows the kind itself; noise draws it inwards, the more so when
    # dependence is strong.
    clean = np.array([0.6 * bell(0, error), 0.6 * bell(1, error), 0.1, 0.1])
    noisy = np.array([0.6 * bell(0.25, 0.12), 0.6 * bell(1 - 0.6 * chi, 0.12 + 0.2 * chi), 0, 0])
    prior = noisy[:, None, None] * shapes * misfits(0.4)
    prior[:, 0] = clean[:, None] * shapes[0] * misfits(0.1)
    # The bulk may also have nothing to do with the tail.
    prior += np.array([0.03, 0.01, 0.003, 0.003])[:, None, None] * shapes * misfits(0.6)
    return np.clip([0, 1, bulk - error, bulk + error], 0, 2), prior


def _outer(vector: Array) -> Array:
    return vector[..., :, None] * vector[..., None, :]


def _diagonal(matrix: Array) -> Array:
    return np.diagonal(matrix, axis1=-2, axis2=-1)


def explain_drift(
    q: Array, residual: Array, level: Array, slope: Array, covariance: Array, prior: Array
) -> Drift:
    """`residual`, and its slopes `level` in log γ and `slope` in γ, have axes (kind, threshold)."""
    power, bend, size, _ = _NOISE.T[..., None]
    shapes = np.vstack([0 * q, size * q**power / (q**power + bend**power)])[:, None]
    smooth = np.exp(-(np.subtract.outer(np.log(q), np.log(q)) ** 2) / 2)
    misfit = _MISFITS[:, None, None] ** 2 * smooth * _outer(q**2 * level[0])
    sampling = covariance + _RIDGE * np.diag(np.diag(covariance))

    # From here the axes are (kind, shape of noise, size of misfit, threshold, ...).
    residual, level, slope = (array[:, None, None] for array in (residual, level, slope))
    noise = _SPREAD**2 * _outer(slope * shapes)
    total = sampling + misfit + noise + 9 * _outer(level)
    inverse, gap = np.linalg.inv(total), residual - slope * shapes
    pull = (inverse @ gap[..., None])[..., 0]
    evidence = -((pull * gap).sum(axis=-1) + np.linalg.slogdet(total)[1]) / 2
    # The wide prior of θ must not favour a kind for being flat in γ.
    evidence += np.log(np.linalg.norm(level / np.sqrt(_diagonal(sampling)), axis=-1))
    posterior = np.exp(evidence - evidence.max()) * prior + 1e-300
    weight = posterior.sum(axis=(1, 2))
    within = posterior / weight[:, None, None]

    def average(values: Array) -> Array:
        return np.einsum("ksm,ksm...->k...", within, values)

    def moments(one: Array, other: Array, before: Array) -> Array:
        return _diagonal(before) - ((one @ inverse) * other).sum(axis=-1)

    def expected(matrix: Array) -> Array:
        return (matrix @ pull[..., None])[..., 0]

    error = sampling + misfit
    means = np.stack([expected(error) / level, shapes + expected(noise) / slope], axis=-1)
    cross = moments(error, noise, 0 * noise) / (level * slope)
    spreads = [moments(error, error, error) / level**2, moments(noise, noise, noise) / slope**2]
    joint = np.stack([spreads[0], cross, cross, spreads[1]], axis=-1).reshape(*cross.shape, 2, 2)
    mean = average(means)
    return Drift(
        weight / weight.sum(),
        mean,
        average(joint + _outer(means)) - _outer(mean),
        average((expected(misfit) ** 2 + moments(misfit, misfit, misfit)) / level**2),
    )
