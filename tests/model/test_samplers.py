import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxhr
from jaxhr.backend.jax_random import threefry
from tests.backend.test_rules import assert_lowers_for_accelerators
from tests.helpers import GAMMA, ROOT, run_python

NEIGHBOURS = functools.partial(jaxhr.sample_max_stable, method="neighbours")
SAMPLERS = [jaxhr.sample_max_stable, pytest.param(NEIGHBOURS, id="neighbours"), jaxhr.sample_pareto]
SITES = np.concatenate([[0], np.geomspace(0.01, 50, 49)])
SITES[2:] = np.maximum(SITES[2:], 0.01 * np.arange(2, 50))
WIDE = abs(SITES[:, None] - SITES)


@pytest.fixture(params=["numpy", "float32", "float64"])
def key(request):
    with jax.enable_x64(request.param == "float64"):
        yield np.random.default_rng(1) if request.param == "numpy" else jax.random.key(1)


def assert_proportions(observed, expected, n, sigmas=4.5):
    assert (
        abs(observed - expected) <= sigmas * np.sqrt(expected * (1 - expected) / n) + 2 / n
    ).all()


def exponent(gamma, z):
    """V(z) = Σₘ P(the spectral vector rooted at m is largest at m) / zₘ."""
    total = 0
    for m in range(len(z)):
        rest = np.arange(len(z)) != m
        sigma = jaxhr.gamma_to_sigma(gamma, m)[np.ix_(rest, rest)]
        upper = np.log(z[rest] / z[m]) + gamma[m, rest] / 2
        total += stats.multivariate_normal(cov=sigma, seed=0).cdf(upper) / z[m]
    return total


@pytest.mark.slow
def test_max_stable_margins_pairs_and_a_triple(key):
    n = 20_000
    z = np.asarray(jaxhr.sample_max_stable(key, WIDE, n), float)
    assert stats.kstest(1 / z, "expon").pvalue.min() > 1e-4
    below = (z <= 1).astype(float)
    assert_proportions(below.T @ below / n, np.exp(jaxhr.gamma_to_chi(WIDE) - 2), n)
    columns, levels = [3, 28, 36], np.array([2.0, 1.0, 3.0])
    expected = np.exp(-exponent(WIDE[np.ix_(columns, columns)], levels))
    assert_proportions((z[:, columns] <= levels).all(axis=1).mean(), expected, n, 3.5)
    assert abs(stats.spearmanr(z[:-1, 0], z[1:, 0]).statistic) < 4 / np.sqrt(n)


@pytest.mark.slow
def test_pareto_conditional_law_and_chi(key):
    y = np.asarray(jaxhr.sample_pareto(key, WIDE, 40_000), float)
    assert (y.max(axis=1) > 0).all()
    above = y > 0
    assert_proportions(above.mean(axis=0), above.mean(), len(y))
    for m in (0, 30, 49):
        given, rest = y[above[:, m]], np.arange(50) != m
        assert stats.kstest(given[:, m], "expon").pvalue > 1e-3
        assert_proportions((given > 0).mean(axis=0), jaxhr.gamma_to_chi(WIDE[m]), len(given))
        factor = np.linalg.cholesky(jaxhr.gamma_to_sigma(WIDE, m)[np.ix_(rest, rest)])
        white = np.linalg.solve(factor, (given - given[:, [m]] + WIDE[m] / 2)[:, rest].T)
        assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3
        assert_allclose(np.cov(white, given[:, m]), np.eye(50), atol=0.12)


@pytest.mark.slow
def test_pareto_trivariate_probability(key):
    gamma, levels, n = GAMMA[:3, :3], np.array([2.0, 1.2, 3.0]), 50_000
    y = np.asarray(jaxhr.sample_pareto(key, gamma, n))
    expected = exponent(gamma, levels) / exponent(gamma, np.ones(3))
    assert_proportions((y > np.log(levels)).any(axis=1).mean(), expected, n, 3.5)


@pytest.mark.parametrize("sampler", SAMPLERS)
class TestBoth:
    @pytest.mark.slow
    def test_singular_variograms(self, sampler, key):
        sites = np.array([0, 1, 1, 2.5])
        x = np.asarray(sampler(key, (sites[:, None] - sites) ** 2, 15))
        assert_allclose(x[:, 1], x[:, 2], rtol=1e-4, atol=1e-5, equal_nan=False)
        assert not np.ptp(np.asarray(sampler(key, np.zeros((4, 4)), 15)), axis=1).any()

    @pytest.mark.slow
    def test_jit_and_vmap_with_one_invalid_member(self, sampler):
        keys, gammas = jax.random.split(jax.random.key(0), 2), jnp.stack([GAMMA, GAMMA**4])
        good, bad = jax.jit(jax.vmap(lambda key, gamma: sampler(key, gamma, 15)))(keys, gammas)
        assert_allclose(good, sampler(keys[0], GAMMA, 15), rtol=1e-4, atol=1e-5)
        assert np.isnan(bad).all()

    @pytest.mark.slow
    def test_lowers_for_accelerators(self, sampler):
        assert_lowers_for_accelerators(
            lambda g: sampler(jax.random.key(0), g, 50), jnp.array(GAMMA)
        )

    @pytest.mark.slow
    def test_the_first_rows_do_not_depend_on_n(self, sampler):
        key = jax.random.PRNGKey(3)
        assert_allclose(sampler(key, GAMMA, 40)[:15], sampler(key, GAMMA, 15), 1e-4, 1e-5)

    def test_bad_input(self, sampler):
        rng = np.random.default_rng(0)
        with pytest.raises(ValueError, match="not a valid variogram.*nearest_variogram"):
            sampler(rng, GAMMA**4, 10)
        with pytest.raises(ValueError, match="n must be a whole number"):
            sampler(rng, GAMMA, 0)
        with pytest.raises(TypeError, match="key must be"):
            sampler(0, GAMMA, 10)
        with pytest.raises(TypeError, match="frozen into the trace"):
            jax.jit(lambda g: sampler(rng, g, 10))(GAMMA)


def test_sample_pareto_refuses_a_derivative():
    with pytest.raises(TypeError, match="no unbiased derivative.*smooth_variogram"):
        jax.grad(lambda g: jaxhr.sample_pareto(jax.random.key(0), g, 10).sum())(jnp.array(GAMMA))


def test_the_hash_is_jaxs_threefry():
    words = jax.random.bits(jax.random.key(0), (12,))
    ours = jnp.concatenate(threefry(words[:2], words[2:7], words[7:]))
    assert_array_equal(ours, threefry_2x32(words[:2], words[2:]))


@pytest.mark.parametrize("d", [2, 60])
@pytest.mark.slow
def test_random_variogram(key, d):
    gamma = jaxhr.random_variogram(key, d, mean=3.0)
    assert jaxhr.is_valid_variogram(gamma, strict=True)
    assert_allclose(gamma.sum() / (d * (d - 1)), 3, rtol=1e-5)


def test_paper_variograms():
    first, second = jaxhr.paper_variogram(1), jaxhr.paper_variogram(2)
    assert_array_equal(first[9], [0.75, 1.64, 1.58, 1.37, 1.74, 1.81, 1.00, 1.45, 1.83, 0])
    assert_array_equal(second[4], [6, 5, 8, 11, 0])
    assert jaxhr.is_valid_variogram(first, strict=True)
    assert jaxhr.is_valid_variogram(second, strict=True)


@pytest.mark.slow
def test_a_thread_can_draw_after_the_main_one_has_ended():
    code = """
import threading, jax, jaxhr
def draw():
    return jaxhr.sample_pareto(jax.random.key(0), [[0, 1], [1, 0]], 5).shape
draw()
threading.Thread(target=lambda: threading.main_thread().join() or print(draw())).start()
"""
    assert run_python(code, cwd=ROOT).strip() == "(5, 2)"
