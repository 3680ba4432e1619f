import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jaxhr
from jaxhr.backend import numpy_ops
from jaxhr.theory.integrated import integrated_inverse
from jaxhr.theory.threshold import archimax_moment
from tests.helpers import C, central_difference

SAMPLERS = {"max-stable": jaxhr.sample_max_stable, "pareto": jaxhr.sample_pareto}


def finite_moment(gamma, c, q, order):
    def integrand(s):
        u = min(q * np.exp(-s), 1 - 1e-15)
        a, b = -np.log1p(-u), -np.log1p(-q)
        both = u + q + np.expm1(-a - b + jaxhr.tail_copula(a, b, gamma))
        return both / q * order * (s + c) ** (order - 1)

    return integrate.quad(integrand, -c, 40, points=[0, np.log(q)], limit=200, epsabs=1e-11)[0]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_the_finite_threshold_inverse_against_the_definition(order, xp):
    gamma, c, q = np.array(
        [[0.01, C, 0.1], [1, 0, 0.3], [3, C, 0.25], [8, 3, 0.1], [25, 1, 0.02]]
    ).T
    moments = [finite_moment(*point, order) for point in zip(gamma, c, q, strict=True)]
    ops = jaxhr.backend.backend_of(xp.ones(1))
    assert_allclose(
        integrated_inverse(ops, *ops.floats(moments, c, q), score=order), gamma, rtol=2e-5
    )


def test_the_archimax_family_joins_the_two_models():
    setting = np.array([2.0]), np.array([0.7]), np.array([0.2])
    moments = archimax_moment(numpy_ops, *setting, np.array([[0.0], [1.0]]))[:, 0]
    assert_allclose(moments, [jaxhr.clipped_moment(2, 0.7), finite_moment(2, 0.7, 0.2, 1)], 1e-4)


@pytest.mark.parametrize("gamma", [0.3, 3.0])
@pytest.mark.parametrize("model", SAMPLERS)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:discrete ranks bias")
def test_predictions_against_simulation(gamma, model):
    runs, n = 1500, 1000
    x = SAMPLERS[model](np.random.default_rng(0), [[0, gamma], [gamma, 0]], runs * n)
    ranks = jaxhr.rank(x.reshape(runs, n, 2))
    settings = [(100, C, 1, "none"), (60, 0.8, 2, "none"), (100, 1.0, 1, "ranks")]
    if model == "max-stable":
        settings += [(200, 1.0, 1, "max-stable"), (200, 1.0, 2, "max-stable")]
    for k, c, order, correction in settings:
        errors = jaxhr.clipped_variogram(ranks, k, c, order, correction=correction)[:, 0, 1] - gamma
        options = {"correction": correction, "model": model}
        bias = jaxhr.predicted_bias(gamma, c, k, n, order, **options)
        assert abs(errors.mean() - bias) < 4 * errors.std() / np.sqrt(runs) + 0.03 * abs(bias)
        mse = jaxhr.predicted_mse(gamma, c, k, n, order, **options)
        assert_allclose(np.mean(errors**2), mse, rtol=0.17)


def test_the_variance_tends_to_the_asymptotic_one():
    mse = jaxhr.predicted_mse(2.0, C, 1e6, 1e13)
    assert_allclose(1e6 * mse, jaxhr.asymptotic_variance(2.0, C), rtol=1e-3)


@pytest.mark.slow
def test_gradient_in_every_argument(x64):
    def f(logs):
        return jaxhr.predicted_mse(*jnp.exp(logs), correction="max-stable")

    point = jnp.log(jnp.array([2.0, 1.0, 100, 1000]))
    expected = [central_difference(f, point, direction, 1e-5) for direction in np.eye(4)]
    assert_allclose(jax.grad(f)(point), expected, rtol=1e-5)


def test_bad_settings():
    with pytest.raises(ValueError, match="k/n must be below 1"):
        jaxhr.predicted_bias(1.0, C, 100, 100)
    with pytest.raises(ValueError, match="model must be"):
        jaxhr.predicted_bias(1.0, C, 10, 100, model="t")
    with pytest.raises(ValueError, match="c must be finite for order 2"):
        jaxhr.predicted_bias(1.0, np.inf, 10, 100, 2, correction="max-stable")
