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

LEVELS = 0.3 + GAMMA / 2


def test_soft_ranks_against_the_sum_over_all_pairs():
    x = sample(101, digits=1)[:, 0]
    top = np.sort(x)[::-1]
    width = 0.3 * (top[4] - top[20]) / np.log(4)
    expected = 0.5 + stats.laplace.cdf((x - x[:, None]) / width).sum(axis=1)
    assert_allclose(soft_ranks(numpy_ops, x, np.float64(10), 0.3, np.ones(101, bool)), expected)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_it_tends_to_the_exact_estimator(order, xp):
    x = xp.asarray(sample(1000))
    exact = jaxhr.clipped_variogram(x, 100, order=order)
    gaps = [
        abs(jaxhr.smooth_variogram(x, 100, order=order, temperature=t) - exact).max()
        for t in (0.3, 0.03, 1e-7)
    ]
    assert gaps[0] > gaps[1] and gaps[1] < 0.1 and gaps[2] < 1e-8


@pytest.mark.parametrize(
    ("correction", "c"), [("ranks", 1.0), ("max-stable", 1.0), ("none", LEVELS), ("ranks", LEVELS)]
)
@pytest.mark.slow
def test_it_tends_to_the_exact_estimator_with_the_same_options(correction, c, xp):
    x = xp.asarray(np.stack([sample(), sample(seed=1)]))
    found = jaxhr.smooth_variogram(x, 20, c, temperature=1e-7, correction=correction)
    assert_allclose(found, jaxhr.clipped_variogram(x, 20, c, correction=correction), rtol=1e-8)


def test_each_pair_uses_its_own_c():
    found = jaxhr.smooth_variogram(sample(), 20, LEVELS)
    for pair in zip(*np.triu_indices(4, 1), strict=True):
        assert_allclose(found[pair], jaxhr.smooth_variogram(sample(), 20, LEVELS[pair])[pair])


@pytest.mark.filterwarnings("ignore:gamma is estimated as 0")
@pytest.mark.parametrize("correction", ["none", "ranks", "max-stable"])
@pytest.mark.filterwarnings("ignore:discrete ranks bias")
def test_identical_columns_give_the_exact_estimate_at_any_temperature(correction):
    x = sample()[:, :1] * [1, 3]
    found = jaxhr.smooth_variogram(x, 20, temperature=0.5, correction=correction)
    assert_allclose(found, jaxhr.clipped_variogram(x, 20, correction=correction), rtol=1e-9)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("correction", ["none", "ranks"])
@pytest.mark.parametrize("gamma", [0.02, 0.1, 1, 6])
@pytest.mark.filterwarnings("ignore:discrete ranks bias")
def test_its_mean_is_that_of_the_exact_estimator(gamma, correction, order):
    x = jaxhr.sample_pareto(np.random.default_rng(0), [[0, gamma], [gamma, 0]], 60_000)
    soft, hard = (
        estimator(x.reshape(40, 1500, 2), 150, order=order, correction=correction).mean()
        for estimator in (jaxhr.smooth_variogram, jaxhr.clipped_variogram)
    )
    assert_allclose(soft, hard, rtol=0.05)


@pytest.mark.parametrize("c", [np.inf, np.full((2, 2), np.inf)])
def test_without_clipping_a_high_temperature_adds_no_bias(c):
    x = jaxhr.sample_pareto(np.random.default_rng(0), [[0, 1], [1, 0]], 60_000).reshape(40, -1, 2)
    soft = jaxhr.smooth_variogram(x, 150, c, temperature=0.3, correction="ranks")
    assert_allclose(soft[:, 0, 1].mean(), 1, rtol=0.1)


def test_a_tie_that_leaves_no_score_gives_no_nan():
    x = sample()
    x[:, 0] = x[:, 0] > 0
    assert not np.isnan(jaxhr.smooth_variogram(x, 20, 0.0)).any()


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.2, 1.0])
def test_its_mean_gradient_is_the_slope_of_the_exact_mean(scale):
    rng = np.random.default_rng(0)
    shock, noise = rng.exponential(size=(200, 1500, 1)), rng.normal(size=(200, 1500, 2))

    def mean(estimator):
        return lambda s: estimator(shock + s * noise, 150, correction="ranks")[:, 0, 1].mean()

    expected = central_difference(mean(jaxhr.clipped_variogram), scale, h=scale / 10)
    assert_allclose(jax.grad(mean(jaxhr.smooth_variogram))(scale), expected, rtol=0.05)


@pytest.mark.slow
def test_bad_columns_leave_the_gradients_of_the_other_pairs_alone(x64):
    x = sample()
    x[:, 2], x[5, 3] = 1, np.nan
    gradient = jax.jit(jax.grad(lambda *a: jaxhr.smooth_variogram(a[0], 20, a[1])[0, 1], (0, 1)))
    for c in (1.0, LEVELS):
        found, expected = gradient(x, c), gradient(sample(), c)
        assert_allclose(found[0], expected[0], equal_nan=False)
        assert_allclose(found[1], expected[1], equal_nan=False)
    pair = np.zeros((4, 4))
    pair[0, 1] = pair[1, 0] = 1
    slope = central_difference(lambda c: jaxhr.smooth_variogram(sample(), 20, c)[0, 1], c, pair)
    assert_allclose(found[1], slope / 2 * pair, rtol=1e-6)
    spoiled = np.isnan(jax.jit(jaxhr.smooth_variogram)(x, 20))
    assert spoiled[2:].all() and spoiled.sum() == 12


def test_an_asymmetric_c_is_refused_or_nan():
    c = LEVELS.copy()
    c[0, 1] += 0.1
    with pytest.raises(ValueError, match="c must be a symmetric matrix"):
        jaxhr.smooth_variogram(sample(), 20, c)
    found = jax.jit(jaxhr.smooth_variogram)(sample(), 20, c)
    assert np.argwhere(np.isnan(found)).tolist() == [[0, 1], [1, 0]]


@pytest.mark.slow
def test_gradient_in_the_data(x64):
    x, direction = sample(), sample(seed=1)

    def total(x):
        return jaxhr.smooth_variogram(x, 20).sum()

    slope = (jax.grad(total)(jnp.asarray(x)) * direction).sum()
    assert_allclose(slope, central_difference(total, x, direction, 1e-7), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.cpu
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
