"""The normalising constant of the density, beyond the size at which orthants give it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxhr
from tests.helpers import GAMMA, central_difference
from tests.model.test_samplers import exponent

D = 40
ERROR = 0.01  # about three times the root mean square that the manual states
EQUAL = 1 - np.eye(D)


def log_constant(gamma, **options):
    y = np.ones(len(gamma))
    whole = jaxhr.log_density(y, gamma, **options)
    return jaxhr.log_density(y, gamma, normalised=False) - whole


def exact(gamma):
    """With one γ for all pairs, the Gaussian variables are independent given the root's."""

    def integrand(x):
        return stats.norm.pdf(x) * stats.norm.cdf(x + np.sqrt(gamma / 2)) ** (D - 1)

    return np.log(D * integrate.quad(integrand, -10, 10, epsabs=1e-13)[0])


def test_without_it_the_density_is_larger_by_the_extremal_coefficient(xp):
    assert_allclose(log_constant(xp.asarray(GAMMA)), np.log(exponent(GAMMA, np.ones(4))), atol=1e-4)


@pytest.mark.parametrize("gamma", [1e-3, 1, 10, 1e4])
def test_equal_pairs_from_strong_dependence_to_none(gamma):
    assert_allclose(log_constant(gamma * EQUAL), exact(gamma), atol=ERROR)


def test_a_field_against_its_simulated_maxima():
    rng = np.random.default_rng(0)
    gamma = jaxhr.brown_resnick(rng.random((D, 2)), 0.3, 1.0)
    largest = jaxhr.sample_max_stable(rng, gamma, 10_000).max(axis=1)
    assert_allclose(log_constant(gamma), -np.log(np.mean(1 / largest)), atol=0.03 + ERROR)


@pytest.mark.slow
def test_two_derivatives_in_float32_are_those_of_the_exact_constant():
    def slope(t):
        return central_difference(lambda t: exact(np.exp(t)), t, h=0.01)

    def value(t):
        return log_constant(jnp.exp(t) * EQUAL)

    both = jax.jit(lambda t: jax.jvp(jax.value_and_grad(value), (t,), (1.0,)))
    for t in np.log([0.01, 1, 10, 1e4]):
        (found, first), (_, second) = both(t)
        # The two densities whose difference this is grow like D γ, and round accordingly.
        slack = ERROR + 4 * np.finfo(np.float32).eps * D * np.exp(t)
        assert_allclose([found, first], [exact(np.exp(t)), slope(t)], atol=slack)
        assert_allclose(second, central_difference(slope, t, h=0.01), atol=2 * slack)
