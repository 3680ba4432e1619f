"""The compiled paths, each with what NumPy says that it should give.

Cheap functions share a program, since compiling is most of the time.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import jaxhr

from . import inputs

# The largest error in float32 and in float64, over the largest entry.
DIRECT = (1e-3, 1e-9)
ITERATED = (1e-2, 1e-6)  # a solver stops at about the square root of the precision
STEP = 1e-5  # of a central difference, whose error is then about its square
DRAWS = 4000
LAWS = ("gaussian", "max-stable")


class Path(NamedTuple):
    """A function of arrays that runs on either backend, and returns a list of arrays."""

    function: Callable
    arguments: tuple
    tolerances: tuple[float, float] = DIRECT
    reference: Callable | None = None
    """What NumPy runs, if that is another function."""


class Sampler(NamedTuple):
    """A function from a key, or a NumPy generator, to rows that are independent draws."""

    function: Callable


def gradient(function, point, *others):
    """Compare reverse mode in a number with a central difference on NumPy."""

    def difference(point, *others):
        return [(function(point + STEP, *others) - function(point - STEP, *others)) / (2 * STEP)]

    arguments = np.asarray(point), *others
    return Path(lambda *values: [jax.grad(function)(*values)], arguments, ITERATED, difference)


def moments(gamma):
    moment = jaxhr.clipped_moment(gamma, 1.0)
    chi = jaxhr.gamma_to_chi(gamma)
    return [
        *(moment, jaxhr.invert_moment(moment, 1.0), jaxhr.clipped_moment(gamma, 1.0, 0.5)),
        *(chi, jaxhr.chi_to_gamma(chi), jaxhr.tail_copula(1.0, 2.0, gamma)),
    ]


def matrices(gamma, sites):
    other = jaxhr.brown_resnick(sites, 0.5, 0.8)
    return [
        jaxhr.sigma_to_gamma(jaxhr.gamma_to_sigma(gamma)),
        jaxhr.theta_to_gamma(jaxhr.gamma_to_theta(gamma)),
        jaxhr.params_to_gamma(jaxhr.gamma_to_params(gamma)),
        jaxhr.is_valid_variogram(gamma) * jaxhr.relative_error(other, gamma),
        jaxhr.chi_distance(other, jaxhr.gamma_to_chi(gamma)),
    ]


def projections(gamma):
    ring = [(i, (i + 1) % len(gamma)) for i in range(len(gamma))]
    return [
        jaxhr.nearest_variogram(gamma**3),
        jaxhr.positive_variogram(gamma),
        jaxhr.complete_variogram(gamma, ring),
    ]


def theory_paths():
    gammas = inputs.rounded(np.geomspace(0.1, 10, 100))
    return {
        "moments, their inverse and χ": Path(moments, (gammas,)),
        "variance integrals": Path(
            lambda g: [jaxhr.asymptotic_variance(g, 1.0), jaxhr.asymptotic_covariance(g, 1.0, [2])],
            (gammas,),
        ),
        "predicted error": Path(
            lambda g: [f(g, 1.0, 50, 500) for f in (jaxhr.predicted_mse, jaxhr.predicted_bias)],
            (gammas,),
        ),
        "tuned clipping": Path(
            lambda g: [jaxhr.tune_clipping(g, 50, 500)], (inputs.field(4),), ITERATED
        ),
    }


def estimator_paths(n, d):
    x, k = inputs.table(n, d), n // 20
    few, gaps = x[:, :5], np.random.default_rng(1).uniform(size=(n, 5)) > 0.1

    def with_ties(x):
        ranks = jaxhr.rank(x)
        estimators = jaxhr.empirical_variogram, jaxhr.empirical_chi, jaxhr.empirical_moments
        return [estimator(ranks, k) for estimator in estimators]

    def by_pair(x, c, mask):
        return [jaxhr.clipped_variogram(x, k, c), jaxhr.clipped_variogram(x, k, mask=mask)]

    def weighted(x, weights):
        ranks = jaxhr.rank(x, weights=weights)
        return [jaxhr.clipped_variogram(ranks, k + 0.5), jaxhr.empirical_variogram(ranks, k + 0.5)]

    def uncertainty(x):
        psi = jaxhr.influence(x, k, method="empirical")
        return [jaxhr.standard_errors(x, k), (psi**2).sum(axis=0)]

    def by_likelihood(x):
        return [jaxhr.to_exceedances(x, k, all_rows=True), jaxhr.likelihood_variogram(x, k)]

    def loss(c, x):
        return jaxhr.moment_loss(inputs.field(5), x, k, c) + jaxhr.clipped_variogram(x, k, c).sum()

    return {
        "M1, from the top of each column": Path(lambda x: [jaxhr.clipped_variogram(x, k)], (x,)),
        "empirical estimators, with ties": Path(with_ties, (np.round(64 * x),)),
        "a matrix c, and a mask of cells": Path(by_pair, (few, inputs.field(5) / 4, gaps)),
        "weights, with ties": Path(weighted, (np.round(64 * few), inputs.rounded(abs(x[:, 5])))),
        "standard errors and influence": Path(uncertainty, (few,)),
        "gradient in c": gradient(loss, 1.0, few),
        "scores, and their likelihood's maximum": Path(by_likelihood, (few,)),
        "soft ranks": Path(lambda x: [jaxhr.smooth_variogram(x, k)], (few,)),
        "auto_variogram": Path(lambda x: [jaxhr.auto_variogram(x)], (few,), ITERATED),
    }


def model_paths():
    gamma, y = inputs.field(6), inputs.exceedances(20, 6)

    def likelihood(scale, gamma, y):
        return jaxhr.log_density(y, scale * gamma, censored=True, points=256).sum()

    def probabilities(gamma, y):
        return [
            jaxhr.log_density(y, gamma, censored=True, points=256),
            jaxhr.pairwise_log_density(y, gamma, q=0.1),
            jaxhr.log_density(np.ones(40), inputs.field(40) * gamma[0, 1], points=256),
            jaxhr.exceedance_probability(gamma, [1, 2], 0, points=256),
            jaxhr.joint_probability(gamma, 0.01, [1, 3], points=1024),
        ]

    return {
        "conversions of matrices": Path(matrices, (gamma, inputs.sites(6))),
        "projections and completion": Path(projections, (gamma,), ITERATED),
        "densities and probabilities": Path(probabilities, (gamma, y)),
        "gradient of the censored density": gradient(likelihood, 1.0, gamma, y),
    }


def risk_paths():
    def rate(model):
        return [jaxhr.event_rate(model, np.full(4, 14.0), 2, points=1024)]

    curves = Path(lambda x: [jaxhr.chi_curves(x, 0.01)], (inputs.table(2000, 4),), ITERATED)
    rates = {f"{law} rates": Path(rate, (inputs.event_model(law, 4),), ITERATED) for law in LAWS}
    return {"curves of χ": curves, **rates}


def samplers():
    gamma, given = inputs.field(8), [1.0, -0.5] + [np.nan] * 6

    def maxima(method):
        return Sampler(lambda key: -1 / jaxhr.sample_max_stable(key, gamma, DRAWS, method))

    def events(law):
        model = inputs.event_model(law, 20)
        return Sampler(lambda key: jaxhr.sample_events(key, model, DRAWS, progress=False))

    def replicate(first, second):
        x = jaxhr.sample_conditional(first, jaxhr.random_variogram(second, 3), 50)
        return x.mean(axis=0)

    def study(key):
        if isinstance(key, np.random.Generator):
            return np.stack([replicate(key, key) for _ in range(DRAWS // 10)])
        return jaxhr.monte_carlo(key, lambda key: replicate(*jax.random.split(key)), DRAWS // 10)

    def resampled(key):
        def chi(ranks):
            return jaxhr.empirical_chi(ranks, 40)[0]

        return jaxhr.bootstrap(key, chi, inputs.table(200, 3), DRAWS // 10)

    return {
        "max-stable draws": maxima("extremal"),
        "max-stable draws by neighbours": maxima("neighbours"),
        "Pareto draws": Sampler(lambda key: jaxhr.sample_pareto(key, gamma, DRAWS)),
        "draws given some entries": Sampler(
            lambda key: jaxhr.sample_conditional(key, gamma, DRAWS, given=given)[:, 2:]
        ),
        **{f"{law} events": events(law) for law in LAWS},
        "the bootstrap": Sampler(resampled),
        "a study of conditional draws": Sampler(study),
    }


def all_paths(small):
    """Even the small table has enough values for M1 to select the top of its columns."""
    table = (8192, 32) if small else (200_000, 64)
    return theory_paths() | estimator_paths(*table) | model_paths() | risk_paths() | samplers()
