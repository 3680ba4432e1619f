import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxhr
from jaxhr.backend import numpy_ops
from jaxhr.estimators.smooth import soft_ranks
from tests.helpers import GAMMA, by_rank, central_difference, sample


def test_soft_ranks_against_the_sum_over_all_pairs():
    x = sample(101, digits=1)[:, 0]
    top = np.sort(x)[::-1]
    width = 0.3 * (top[4] - top[20]) / np.log(4)
    expected = 0.5 + stats.laplace.cdf((x - x[:, None]) / width).sum(axis=1)
    assert_allclose(soft_ranks(numpy_ops, x, np.float64(10), 0.3), expected)


@pytest.mark.parametrize("order", [1, 2])
def test_it_tends_to_the_exact_estimator(order, xp):
    x = xp.asarray(sample(1000))
    exact = jaxhr.clipped_variogram(x, 100, order=order)
    gaps = [
        abs(jaxhr.smooth_variogram(x, 100, order=order, temperature=t) - exact).max()
        for t in (0.3, 0.03, 1e-7)
    ]
    assert gaps[0] > gaps[1] and gaps[1] < 0.1 and gaps[2] < 1e-8


def test_gradient_in_the_data(x64):
    x, direction = sample(), sample(seed=1)

    def total(x):
        return jaxhr.smooth_variogram(x, 20).sum()

    slope = (jax.grad(total)(jnp.asarray(x)) * direction).sum()
    assert_allclose(slope, central_difference(total, x, direction, 1e-7), rtol=1e-5)


def test_memory_of_the_gradient_is_far_below_n_squared():
    n = 100_000
    gradient = jax.jit(jax.grad(lambda x: jaxhr.smooth_variogram(x, 1000).sum()))
    assert (
        gradient.lower(jnp.zeros((n, 2))).compile().memory_analysis().temp_size_in_bytes < 2000 * n
    )


def test_exceedances(xp):
    x = sample(digits=1)
    scores = by_rank(x, "share", lambda rank: np.log(20 * 201 / (200 * rank)))
    assert_allclose(jaxhr.to_exceedances(xp.asarray(x), 20), scores[(scores > 0).any(axis=1)])


@pytest.mark.parametrize("correction", ["none", "ranks", "max-stable"])
def test_the_loss_vanishes_at_the_estimate(correction, xp):
    x = xp.asarray(sample())
    gamma = jaxhr.clipped_variogram(x, 20, correction=correction)
    assert jaxhr.moment_loss(gamma, x, 20, correction=correction) < 1e-20


def test_the_loss_and_its_gradient(x64):
    x, weights = sample(), np.arange(16.0).reshape(4, 4)
    moments, upper = jaxhr.empirical_moments(x, 20, 0.9), np.triu_indices(4, 1)
    squares = ((moments + moments.T) / 2 - jaxhr.clipped_moment(GAMMA, 0.9))[upper] ** 2

    def loss(p):
        return jaxhr.moment_loss(p[0] * GAMMA, x, 20, p[1], weights=weights)

    point = np.array([1, 0.9])
    assert_allclose(loss(point), np.average(squares, weights=weights[upper]))
    expected = [central_difference(loss, point, direction) for direction in np.eye(2)]
    assert_allclose(jax.grad(loss)(jnp.asarray(point)), expected, rtol=1e-6)
