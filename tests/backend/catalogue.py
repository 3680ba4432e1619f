"""Every public array function, with a valid argument, for the tests of the design rules.

Each entry is `(function of one array, that array)`. The arrays include the edges of the domain.
A constant that meets a tracer is copied, since JAX remembers the precision in which it last saw it.
"""

import numpy as np

import jaxhr
from tests.events import field_events, gaussian_events, stable_events, with_roots

GAMMAS = np.array([0, 1e-3, 1, 2, 40, 3000, np.inf])
MATRIX = np.array([[0, 1, 2], [1, 0, 1.5], [2, 1.5, 0]])
EDGY = np.array([[0, 0, np.inf], [0, 0, 1.5], [np.inf, 1.5, 0]])
X = np.random.default_rng(0).normal(size=(100, 3)).cumsum(axis=1).astype(np.float32).astype(float)
C = np.array(1.0)
WEIGHTS = np.maximum(X[:, 0] + 1, 0).astype(np.float32).astype(float)
LEVELS = np.array([2.0, 3, 4])
Y = np.array([[1, -np.inf, 0], [0.5, 2, 1], [-9, -1, 0.1]])

SMOOTH = {
    "clipped_moment": (lambda g: jaxhr.clipped_moment(g, 1.0), GAMMAS),
    "clipped_moment order 2": (lambda g: jaxhr.clipped_moment(g, 0.0, 2), GAMMAS),
    "clipped_moment in c": (
        lambda c: jaxhr.clipped_moment(GAMMAS[:, None], c, 2),
        np.array([0, 1, np.inf]),
    ),
    "invert_moment": (lambda m: jaxhr.invert_moment(m, 1.0), np.array([0, 1e-6, 1, 2, 3])),
    "invert_moment in c": (
        lambda c: jaxhr.invert_moment(np.array([[0], [1], [2.5], [9]]), c, 2),
        np.array([0, 1, np.inf]),
    ),
    "tail_copula": (lambda g: jaxhr.tail_copula(1.0, np.array([[0], [1], [np.inf]]), g), GAMMAS),
    "tail_copula in x": (lambda x: jaxhr.tail_copula(x, 1.0, GAMMAS[:, None]), GAMMAS),
    "gamma_to_chi": (jaxhr.gamma_to_chi, GAMMAS),
    "chi_to_gamma": (jaxhr.chi_to_gamma, np.array([0, 0.01, 0.5, 1])),
    "empirical_moments": (lambda c: jaxhr.empirical_moments(X, 10, c), C),
    "clipped_variogram in c": (lambda c: jaxhr.clipped_variogram(X, 10, c, 2), C),
    "relative_error": (lambda g: jaxhr.relative_error(g, MATRIX), np.stack([MATRIX, EDGY])),
    "chi_distance": (lambda g: jaxhr.chi_distance(g, np.full((3, 3), 0.4)), EDGY),
    "asymptotic_variance": (lambda g: jaxhr.asymptotic_variance(g, 1.0), GAMMAS),
    "asymptotic_variance in c": (
        lambda c: jaxhr.asymptotic_variance(2.0, c, 2),
        np.array([0, 1, np.inf]),
    ),
    "gamma_to_sigma": (lambda g: jaxhr.gamma_to_sigma(g, 1), MATRIX),
    "sigma_to_gamma": (lambda t: jaxhr.sigma_to_gamma(t * np.eye(3)), C),
    "sigma_to_gamma in sigma": (jaxhr.sigma_to_gamma, 3 - MATRIX),
    "gamma_to_theta": (lambda g: jaxhr.gamma_to_theta(g) ** 2, MATRIX),
    "theta_to_gamma in theta": (jaxhr.theta_to_gamma, np.diag(MATRIX.sum(axis=0)) - MATRIX),
    "theta_to_gamma": (lambda t: jaxhr.theta_to_gamma(t * (3 * np.eye(3) - 1)), C),
    "nearest_variogram": (jaxhr.nearest_variogram, np.stack([MATRIX**4, MATRIX])),
    "positive_variogram": (lambda g: jaxhr.positive_variogram(g) ** 2, MATRIX**4),
    "corrections": (lambda c: jaxhr.clipped_variogram(X, 10, c, correction="max-stable"), C),
    "matrix of c": (lambda c: jaxhr.clipped_variogram(X, 10, c * np.ones((3, 3))), C),
    "predicted_mse": (lambda g: jaxhr.predicted_mse(g, 1.0, 50, 500), np.array([0, 1, np.inf])),
    "params_to_gamma": (jaxhr.params_to_gamma, np.array([0.1, -0.5, 0.3])),
    "gamma_to_params": (lambda g: jaxhr.gamma_to_params(g, 1), MATRIX),
    "balanced params_to_gamma": (lambda p: jaxhr.params_to_gamma(p, balanced=True), X[0]),
    "balanced gamma_to_params": (lambda g: jaxhr.gamma_to_params(g, balanced=True), MATRIX),
    "brown_resnick": (lambda t: jaxhr.brown_resnick(X[:3, :2], t, t, ratio=2 * t, angle=t), C),
    "log_density": (lambda g: jaxhr.log_density(Y, g, censored=True, points=16), MATRIX),
    "pairwise_log_density": (lambda g: jaxhr.pairwise_log_density(Y, g), MATRIX),
    "pairs of pairwise_log_density": (
        lambda g: jaxhr.pairwise_log_density(Y, g[:, None, None], q=0.1, pairs=[[2, 1]]),
        GAMMAS[1:],
    ),
    "likelihood_variogram": (lambda c: jaxhr.likelihood_variogram(X, 10, c), C),
    "to_exceedances in k": (lambda k: jaxhr.to_exceedances(X, k, all_rows=True), np.array(10.5)),
    "exceedance_probability": (
        lambda g: jaxhr.exceedance_probability(g, [1, 2], 0, points=16),
        MATRIX,
    ),
    "joint_probability": (
        lambda t: 100 * jaxhr.joint_probability(t * MATRIX.copy(), t / 100, [1, 2], points=64),
        C,
    ),
    "complete_variogram": (lambda g: jaxhr.complete_variogram(g, [[0, 1], [1, 2]]) ** 2, MATRIX),
    "smooth_variogram": (lambda t: jaxhr.smooth_variogram(X, 10, temperature=t / 10), C),
    "order of clipped_moment": (lambda order: jaxhr.clipped_moment(GAMMAS, 1.0, order / 2), C),
    "order of clipped_variogram": (
        lambda order: jaxhr.clipped_variogram(X, 10, order=order / 2, correction="ranks"),
        C,
    ),
    "score of invert_moment": (
        lambda t: jaxhr.invert_moment(0.5, 1.0, score=lambda u: u / (t + u)),
        C,
    ),
    "asymptotic_covariance": (
        lambda g: jaxhr.asymptotic_covariance(g, 1.0, [0.5]),
        np.array([0, 1, np.inf]),
    ),
    "mask of cells": (lambda c: jaxhr.clipped_variogram(X, 10, c, mask=X > -2), C),
    "chi_curves in q": (lambda q: jaxhr.chi_curves(X, q), np.array([1e-9, 0.01, 0.7])),
    "moment_loss": (lambda c: jaxhr.moment_loss(EDGY, X, 10, c), C),
    "weights": (lambda w: jaxhr.empirical_variogram(jaxhr.rank(X, weights=w), 9.5), WEIGHTS),
    "standard_errors in k": (lambda k: jaxhr.standard_errors(X, k), np.array(10.5)),
    "influence in k": (lambda k: jaxhr.influence(X, k, method="empirical") ** 2, np.array(10.5)),
}

STEPWISE = {
    "rank": (lambda x: jaxhr.rank(x, ties="first").rank.astype(float), X),
    "clipped_variogram": (lambda x: jaxhr.clipped_variogram(x, 10), X),
    "empirical_variogram": (lambda x: jaxhr.empirical_variogram(x, 10), X),
    "empirical_chi": (lambda x: jaxhr.empirical_chi(x, 10), X),
    "mask of rows": (lambda x: jaxhr.empirical_variogram(x, 10, mask=X[:, 0] > -1), X),
    "auto_variogram": (jaxhr.auto_variogram, X),
}

ALL = SMOOTH | STEPWISE


def seeded(sampler, *arguments, **options):
    def function(gamma):
        import jax

        return sampler(jax.random.key(0), gamma, *arguments, **options)

    return function


def chi_at(k):
    return lambda ranks: jaxhr.empirical_chi(ranks, k)


def rate_and_events(model):
    def function(levels):
        import jax

        steps = levels[np.arange(model.law.roots.shape[-1]) % 3]
        moved = with_roots(model, model.law.roots + steps[None, None] / 50)
        events = jaxhr.sample_events(jax.random.key(0), moved, 2)
        return events + 100 * jaxhr.event_rate(moved, levels, 2, points=64)

    return function


# These need JAX, or give no number that has a derivative.
OTHERS = {
    "is_valid_variogram": (lambda g: jaxhr.is_valid_variogram(g, strict=True), MATRIX),
    "predicted_bias": (lambda g: jaxhr.predicted_bias(g, 1.0, 50, 500, model="pareto"), C),
    "tune_clipping": (lambda g: jaxhr.tune_clipping(g, 50, 500, per_pair=True), MATRIX),
    "sample_max_stable": (seeded(jaxhr.sample_max_stable, 5), MATRIX),
    "neighbours": (seeded(jaxhr.sample_max_stable, 5, "neighbours"), MATRIX),
    "sample_pareto": (seeded(jaxhr.sample_pareto, 5), MATRIX),
    "sample_conditional": (seeded(jaxhr.sample_conditional, 5), MATRIX),
    "given": (seeded(jaxhr.sample_conditional, 5, given=[np.nan, 1.0, -0.5]), MATRIX),
    "random_variogram": (seeded(lambda key, mean: jaxhr.random_variogram(key, 3, mean)), C),
    "bootstrap": (seeded(lambda key, c: jaxhr.bootstrap(key, chi_at(20.5 * c), X, 2)), C),
    "gaussian events": (rate_and_events(gaussian_events(np.exp(-MATRIX))), LEVELS),
    "max-stable events": (rate_and_events(stable_events(MATRIX, 1)), LEVELS),
    "gaussian field": (rate_and_events(field_events(gaussian_events(np.exp(-MATRIX)))), LEVELS),
    "sites of brown_resnick": (lambda s: jaxhr.brown_resnick(s, 1.0, 1.5), X[:3, :2]),
    "weights of moment_loss": (lambda w: jaxhr.moment_loss(MATRIX, X, 10, weights=w), MATRIX),
    "rows of log_density": (lambda y: jaxhr.log_density(y, MATRIX, points=16), Y),
    "weights of nearest_variogram": (
        lambda w: jaxhr.nearest_variogram(MATRIX**4, weights=w),
        MATRIX,
    ),
    "gamma of joint_probability": (lambda g: jaxhr.joint_probability(g, 0.1, 2, points=64), MATRIX),
    "any of exceedance_probability": (
        lambda g: jaxhr.exceedance_probability(g, [1, 2], 0, event="any", rarity=3, points=16),
        MATRIX,
    ),
    "levels of clipped_variogram": (lambda c: jaxhr.clipped_variogram(X, 10, c), MATRIX / 2),
    "levels of smooth_variogram": (lambda c: jaxhr.smooth_variogram(X, 10, c), MATRIX / 2),
    "brown_resnick_model": (
        lambda v: jaxhr.brown_resnick_model(X[:3, :2], anisotropic=True)(
            {"log_scale": v[0], "logit_smoothness": v[1], "shear": v}
        ),
        np.array([0.1, 0.2]),
    ),
}

# These have second derivatives that take long to compile.
LARGE = {"predicted_mse", "log_density", "exceedance_probability", "corrections"}
LARGE |= {"asymptotic_variance", "asymptotic_variance in c", "asymptotic_covariance"}
LARGE |= {"standard_errors in k"}
