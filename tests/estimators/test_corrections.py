import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import jaxhr
from experiments import coverage
from tests.helpers import C, by_rank, central_difference, plain_moments, sample

CORRECTIONS = ["none", "ranks", "max-stable"]
LEVELS = np.array([[1, 0, 0.5, 2], [0, 1, np.inf, 1], [0.5, np.inf, 1, 0.2], [2, 1, 0.2, 1]])


@pytest.mark.filterwarnings("ignore:gamma is estimated")
@pytest.mark.parametrize("array", [np.asarray, jnp.asarray], ids=["float64", "float32"])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("correction", CORRECTIONS[1:])
@pytest.mark.slow
def test_identical_columns_give_zero(array, order, correction):
    for digits in (None, 1):
        x = array(sample(2000, digits=digits)[:, [0, 0, 1]])
        for k, c in [(43, 0.0), (43, C), (500, C), (200, 0.123), (43, np.full((3, 3), 0.7))]:
            gamma = jaxhr.clipped_variogram(x, k, c, order, correction=correction)
            assert gamma[0, 1] == 0 and gamma[0, 2] > 0.1


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_rank_correction_averages_the_score_over_each_cell(order, xp):
    x, k, c = sample(digits=1), 20, 0.9

    def cell(rank):
        ends = np.minimum([(rank - 1) / k, rank / k], np.exp(c))
        return k * integrate.quad(lambda u: (c - np.log(u)) ** order, *ends)[0]

    moments = by_rank(x, "share", np.vectorize(cell)).T @ by_rank(x, "share", lambda r: r <= k) / k
    gamma = jaxhr.clipped_variogram(xp.asarray(x), k, c, order, correction="ranks")
    assert_allclose(gamma[0, 1:], jaxhr.invert_moment((moments + moments.T)[0, 1:] / 2, c, order))


def test_max_stable_correction_removes_the_threshold_bias():
    truth = jaxhr.paper_variogram(2)
    ranks = jaxhr.rank(jaxhr.sample_max_stable(np.random.default_rng(0), truth, 50_000))
    assert jaxhr.relative_error(jaxhr.clipped_variogram(ranks, 12_500), truth) > 0.5
    for c, order in [(C, 1), (C, 2), (np.inf, 1)]:
        gamma = jaxhr.clipped_variogram(ranks, 12_500, c, order, correction="max-stable")
        assert jaxhr.relative_error(gamma, truth) < 0.04


@pytest.mark.slow
def test_its_standard_errors_allow_for_the_flatter_slope():
    found = coverage.measure(coverage.max_stable, 2000, 400, 200, correction="max-stable")
    assert 0.92 < found["pointwise"] < 0.98 and found["covariance gap"] < 0.3


@pytest.mark.parametrize("correction", CORRECTIONS[1:])
@pytest.mark.slow
def test_backends_agree_and_the_gradient_is_right(correction, x64):
    x = sample(digits=1)

    def total(c):
        return jaxhr.clipped_variogram(x, 20, c, 2, correction=correction).sum()

    value, slope = jax.value_and_grad(total)(0.9)
    assert_allclose(value, total(0.9), rtol=1e-9)
    assert_allclose(slope, central_difference(total, 0.9), rtol=1e-6)


@pytest.mark.slow
def test_moments_with_a_matrix_of_c(xp):
    x = np.stack([sample(seed=seed, digits=1) for seed in (0, 1)])
    levels = np.triu(LEVELS)
    moments = jaxhr.empirical_moments(xp.asarray(x), 20, levels, 2)
    for (i, j), c in np.ndenumerate(levels):
        assert_allclose(moments[1, i, j], plain_moments(x[1], 20, c, 2)[i, j])


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.slow
def test_variogram_with_a_matrix_of_c(correction, xp):
    x = sample(digits=1)
    gamma = jaxhr.clipped_variogram(xp.asarray(x), 20, LEVELS, correction=correction)
    for (i, j), c in np.ndenumerate(LEVELS):
        assert_allclose(gamma[i, j], jaxhr.clipped_variogram(x, 20, c, correction=correction)[i, j])


def test_a_bad_matrix_of_c():
    with pytest.raises(ValueError, match="symmetric"):
        jaxhr.clipped_variogram(sample(), 20, np.triu(LEVELS))
    with pytest.raises(ValueError, match="a 4 x 4 matrix"):
        jaxhr.clipped_variogram(sample(), 20, np.ones(4))
    gamma = jax.jit(lambda c: jaxhr.clipped_variogram(sample(), 20, c))(np.triu(LEVELS))
    assert_array_equal(np.isnan(gamma), np.triu(LEVELS) != np.triu(LEVELS).T)


def pareto_pair(gamma, n=4000):
    return jaxhr.sample_pareto(np.random.default_rng(0), [[0, gamma], [gamma, 0]], n)


@pytest.mark.parametrize(
    "estimator", [jaxhr.clipped_variogram, lambda *a, **options: jaxhr.fit(*a, **options).gamma]
)
@pytest.mark.parametrize(
    ("gamma", "k", "options"),
    [
        (1, 250, {"order": 5}),
        (1, 40, {"order": 5}),
        (1, 250, {"order": 10}),
        (1, 250, {"score": lambda u: u**4}),
        (0.1, 250, {"order": 2}),
        (0.01, 250, {}),
    ],
)
def test_a_large_bias_of_the_ranks_draws_a_warning_whose_remedy_works(estimator, gamma, k, options):
    x = pareto_pair(gamma)
    stderr = np.sqrt(jaxhr.asymptotic_variance(gamma, np.log(4), **options) / k)
    with pytest.warns(UserWarning, match="discrete ranks bias.*correction='ranks'"):
        assert estimator(x, k, **options)[0, 1] > gamma + 3 * stderr
    assert abs(estimator(x, k, correction="ranks", **options)[0, 1] - gamma) < 3 * stderr


@pytest.mark.parametrize(("gamma", "order"), [(1, 0.5), (0.2, 1), (1, 1), (1, 2), (4, 3)])
def test_a_bias_within_the_noise_draws_no_warning(gamma, order, recwarn):
    estimate = jaxhr.clipped_variogram(pareto_pair(gamma), 250, order=order)[0, 1]
    stderr = np.sqrt(jaxhr.asymptotic_variance(gamma, np.log(4), order) / 250)
    assert not recwarn and abs(estimate - gamma) < 3 * stderr


@pytest.mark.parametrize("seed", range(10))
def test_a_high_order_draws_the_warning_under_weak_dependence_too(seed):
    x = jaxhr.sample_pareto(np.random.default_rng(seed), jaxhr.paper_variogram(2), 4000)
    with pytest.warns(UserWarning, match="discrete ranks bias"):
        jaxhr.clipped_variogram(x, 250, order=5)


def test_the_bias_of_the_ranks_draws_the_warning_on_jax_too():
    with pytest.warns(UserWarning, match="discrete ranks bias"):
        jaxhr.clipped_variogram(jnp.asarray(pareto_pair(0.01)), 250)
