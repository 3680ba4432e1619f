"""Kinds of data with known chances of joint extremes, and the copulas that practitioners fit."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import jaxhr

from . import scenarios

DEGREES = 4


def _from_counts(counts, q, d):
    """P(N ≥ m) for m = 1, ..., d, from draws of N given that a random variable is extreme."""
    shares = np.bincount(counts, minlength=d + 1)[1:] / len(counts) / np.arange(1, d + 1)
    return q * d * shares[::-1].cumsum()[::-1]


def elliptical_chances(rng, correlation, degrees, q, draws=100_000):
    """For a Student copula, or with `degrees=None` a Gaussian one."""
    d, law = len(correlation), stats.norm if degrees is None else stats.t(degrees)
    roots, x = rng.integers(d, size=draws), law.isf(q * (np.arange(draws) + 0.5) / draws)
    z = rng.multivariate_normal(np.zeros(d), correlation, draws, method="eigh")
    rest = z - z[np.arange(draws), roots, None] * correlation[roots]
    if degrees is not None:
        rest *= np.sqrt((degrees + x**2) / rng.chisquare(degrees + 1, draws))[:, None]
    return _from_counts((x[:, None] * correlation[roots] + rest > law.isf(q)).sum(axis=1), q, d)


def negated_chances(rng, gamma, q, draws=200_000):
    """A max-stable variable is low if no Poisson point reaches it, so the root's are left out."""
    d, rate = len(gamma), -np.log(q)
    pool = jaxhr.sample_pareto(rng, gamma, 50_000) > 0
    roots, reached = rng.integers(d, size=draws), np.zeros((draws, d), bool)
    numbers = rng.poisson(rate / pool.mean(), draws)
    for turn in range(numbers.max()):
        sets = pool[rng.integers(len(pool), size=draws)]
        reached |= sets & (~sets[np.arange(draws), roots] & (turn < numbers))[:, None]
    return _from_counts(d - reached.sum(axis=1), q, d)


def chances(rng, kind, gamma, q):
    """The true P(N ≥ m) for m = 1, ..., d. Under Hüsler–Reiss it is the limit for small q."""
    if kind in ("Gaussian", "Student"):
        return elliptical_chances(
            rng, np.exp(-gamma / 4), DEGREES if kind == "Student" else None, q
        )
    if kind == "negated":
        return negated_chances(rng, gamma, q)
    counts = (jaxhr.sample_pareto(rng, gamma, 100_000) > 0).sum(axis=1)
    return (
        np.array([(counts >= m + 1).mean() for m in range(len(gamma))])
        * q
        * len(gamma)
        / counts.mean()
    )


def draw(rng, kind, gamma, n):
    if kind in ("Gaussian", "Student"):
        z = rng.multivariate_normal(np.zeros(len(gamma)), np.exp(-gamma / 4), n)
        return z / np.sqrt(rng.chisquare(DEGREES, (n, 1))) if kind == "Student" else z
    if kind == "negated":
        return -jaxhr.sample_max_stable(rng, gamma, n)
    return scenarios.draw(rng, kind, gamma, n)


def fit_elliptical(x):
    """The correlation of the normal scores, and the Student copula's best degrees of freedom."""
    table = pd.DataFrame(x)
    u = table.rank() / (table.count() + 1)
    values, vectors = np.linalg.eigh(special.ndtri(u).corr())
    root = vectors * np.sqrt(values.clip(1e-4))  # gaps can leave negative eigenvalues
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    correlation, u = root @ root.T, u.dropna().to_numpy()

    def loss(log_degrees):
        degrees = np.exp(log_degrees)
        t = stats.t.ppf(u, degrees)
        return (
            stats.t.logpdf(t, degrees).sum()
            - stats.multivariate_t(shape=correlation, df=degrees).logpdf(t).sum()
        )

    return correlation, np.exp(
        optimize.minimize_scalar(loss, bounds=(0.7, 4.5), options={"xatol": 0.02}).x
    )
