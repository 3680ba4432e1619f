"""Every public array function, with a valid argument, for the tests of the design rules.

Each entry is `(function of one array, that array)`. The arrays include the edges of the domain.
A constant that meets a tracer is copied, since JAX remembers the precision in which it last saw it.
"""

import numpy as np

import jaxhr

GAMMAS = np.array([0, 1e-3, 1, 2, 40, 3000, np.inf])
MATRIX = np.array([[0, 1, 2], [1, 0, 1.5], [2, 1.5, 0]])
EDGY = np.array([[0, 0, np.inf], [0, 0, 1.5], [np.inf, 1.5, 0]])
X = np.random.default_rng(0).normal(size=(100, 3)).cumsum(axis=1).astype(np.float32).astype(float)
C = np.array(1.0)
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
    "gamma_to_sigma": (lambda t: jaxhr.gamma_to_sigma(t * MATRIX.copy(), 1), C),
    "sigma_to_gamma": (lambda t: jaxhr.sigma_to_gamma(t * np.eye(3)), C),
    "gamma_to_theta": (lambda t: jaxhr.gamma_to_theta(t * MATRIX.copy()) ** 2, C),
    "theta_to_gamma": (lambda t: jaxhr.theta_to_gamma(t * (3 * np.eye(3) - 1)), C),
    "nearest_variogram": (lambda t: jaxhr.nearest_variogram(t * MATRIX**4), C),
    "positive_variogram": (lambda t: jaxhr.positive_variogram(t * MATRIX**4) ** 2, C),
    "corrections": (lambda c: jaxhr.clipped_variogram(X, 10, c, correction="max-stable"), C),
    "matrix of c": (lambda c: jaxhr.clipped_variogram(X, 10, c * np.ones((3, 3))), C),
    "predicted_mse": (lambda g: jaxhr.predicted_mse(g, 1.0, 50, 500), np.array([0, 1, np.inf])),
    "params_to_gamma": (jaxhr.params_to_gamma, np.array([0.1, -0.5, 0.3])),
    "gamma_to_params": (lambda t: jaxhr.gamma_to_params(t * MATRIX.copy(), 1), C),
    "brown_resnick": (lambda t: jaxhr.brown_resnick(X[:3, :2], t, t, ratio=2 * t, angle=t), C),
    "log_density": (
        lambda t: jaxhr.log_density(Y, t * MATRIX.copy(), censored=True, points=16),
        C,
    ),
    "exceedance_probability": (
        lambda t: jaxhr.exceedance_probability(t * MATRIX.copy(), [1, 2], 0, points=16),
        C,
    ),
    "joint_probability": (
        lambda t: 100 * jaxhr.joint_probability(t * MATRIX.copy(), t / 100, [1, 2], points=64),
        C,
    ),
    "complete_variogram": (
        lambda t: jaxhr.complete_variogram(t * MATRIX.copy(), [[0, 1], [1, 2]]) ** 2,
        C,
    ),
    "smooth_variogram": (lambda t: jaxhr.smooth_variogram(X, 10, temperature=t / 10), C),
    "moment_loss": (lambda c: jaxhr.moment_loss(EDGY, X, 10, c), C),
}

STEPWISE = {
    "rank": (lambda x: jaxhr.rank(x, ties="first").rank.astype(float), X),
    "clipped_variogram": (lambda x: jaxhr.clipped_variogram(x, 10), X),
    "empirical_variogram": (lambda x: jaxhr.empirical_variogram(x, 10), X),
    "empirical_chi": (lambda x: jaxhr.empirical_chi(x, 10), X),
    "auto_variogram": (jaxhr.auto_variogram, X),
}

ALL = SMOOTH | STEPWISE


def seeded(sampler, *arguments):
    def function(gamma):
        import jax

        return sampler(jax.random.key(0), gamma, *arguments)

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
    "random_variogram": (seeded(lambda key, mean: jaxhr.random_variogram(key, 3, mean)), C),
    "sites of brown_resnick": (lambda s: jaxhr.brown_resnick(s, 1.0, 1.5), X[:3, :2]),
    "weights of moment_loss": (lambda w: jaxhr.moment_loss(MATRIX, X, 10, weights=w), MATRIX),
    "rows of log_density": (lambda y: jaxhr.log_density(y, MATRIX, points=16), Y),
    "brown_resnick_model": (
        lambda v: jaxhr.brown_resnick_model(X[:3, :2], anisotropic=True)(
            {"log_scale": v[0], "logit_smoothness": v[1], "shear": v}
        ),
        np.array([0.1, 0.2]),
    ),
}

# These have second derivatives that take long to compile.
LARGE = {"predicted_mse", "log_density", "exceedance_probability", "corrections"}
LARGE |= {"asymptotic_variance", "asymptotic_variance in c"}
