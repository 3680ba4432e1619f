"""The method of neighbours, and the derivative of either method."""

import copy
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxhr
from jaxhr.backend import jax_ops
from tests.backend.test_rules import assert_lowers_for_accelerators
from tests.model.test_samplers import assert_proportions

KEY = jax.random.key(0)
GAMMA = jaxhr.paper_variogram(2)
FIELD = jaxhr.brown_resnick(np.random.default_rng(0).uniform(size=(30, 2)), 0.3, 1.0)
UNSTRUCTURED = jaxhr.random_variogram(np.random.default_rng(0), 30)  # many false survivors
SIGMAS = 4.5

either_method = pytest.mark.parametrize("method", ["extremal", "neighbours"])


def extremal_coefficient(gamma, n=200_000):
    """E maxⱼ exp(Wⱼ − W₀ − γ₀ⱼ/2), as d times a mean of bounded terms, and its standard error."""
    rng, d = np.random.default_rng(5), len(gamma)
    w = rng.multivariate_normal(np.zeros(d), jaxhr.gamma_to_sigma(gamma, 0), n)
    spectral = np.exp(w - gamma[rng.integers(d, size=n)] / 2)
    shares = d * spectral.max(axis=1) / spectral.sum(axis=1)
    return shares.mean(), shares.std() / np.sqrt(n)


@pytest.mark.parametrize("key", [np.random.default_rng(1), KEY], ids=["numpy", "jax"])
@pytest.mark.parametrize("gamma", [FIELD, UNSTRUCTURED], ids=["field", "unstructured"])
@pytest.mark.slow
def test_neighbours_margins_pairs_and_the_maximum_of_all(key, gamma):
    n = 6000
    z = np.asarray(jaxhr.sample_max_stable(copy.deepcopy(key), gamma, n, "neighbours"), float)
    assert stats.kstest(1 / z, "expon").pvalue.min() > 1e-5
    below = (z <= 1).astype(float)
    assert_proportions(below.T @ below / n, np.exp(jaxhr.gamma_to_chi(gamma) - 2), n)
    theta, error = extremal_coefficient(gamma)
    waits = theta / z.max(axis=1)
    assert abs(waits.mean() - 1) < SIGMAS * np.hypot(error / theta, n**-0.5)
    assert stats.kstest(waits, "expon").pvalue > 1e-4
    assert abs(stats.spearmanr(waits[:-1], waits[1:]).statistic) < SIGMAS / np.sqrt(n)


def test_an_unknown_method():
    with pytest.raises(ValueError, match="method must be one of 'extremal', 'neighbours'"):
        jaxhr.sample_max_stable(KEY, GAMMA, 5, method="neighbors")


def pair_slope(gamma):
    """The slope of E log max(Z₀, Z₁) = log 2Φ(√γ/2) + a constant."""
    root = np.sqrt(gamma)
    return stats.norm.pdf(root / 2) / (4 * root * stats.norm.cdf(root / 2))


@functools.partial(jax.jit, static_argnums=(2, 3))
def motion(gamma, direction, method, n):
    def logs(gamma):
        return jnp.log(jaxhr.sample_max_stable(KEY, gamma, n, method))

    return jax.jvp(logs, (gamma,), (direction,))


def assert_mean(samples, expected):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (abs(samples.mean(axis=0) - expected) <= SIGMAS * error + 1e-6).all()


def assert_unbiased(gamma, direction, method, n=20_000):
    """Every pair's maximum moves as it should, and the margins stay where they are."""
    values, tangents = (np.asarray(a, float) for a in motion(gamma, direction, method, n))
    for i, j in zip(*np.nonzero(np.triu(gamma)), strict=True):
        larger = np.where(values[:, i] > values[:, j], tangents[:, i], tangents[:, j])
        assert_mean(larger, pair_slope(gamma[i, j]) * direction[i, j])
    for slope in (1, np.exp(-values), stats.norm.pdf(values)):
        assert_mean(slope * tangents, 0)


@either_method
@pytest.mark.slow
def test_the_derivative_is_unbiased(method):
    entry = np.zeros((5, 5))
    entry[0, 1] = entry[1, 0] = 1
    assert_allclose(pair_slope(GAMMA[0, 1]) * np.array([GAMMA[0, 1], 1]), [0.1472, 0.0491], 1e-3)
    assert_unbiased(GAMMA, GAMMA, method)
    assert_unbiased(GAMMA, entry, method)


@either_method
@pytest.mark.slow
def test_at_a_singular_variogram_the_sites_can_move(method):
    sites = np.array([[0, 0], [1, 0], [1, 0], [0.5, 2], [2, 1]])
    velocity = np.array([[0, 1], [1, 0], [-1, 2], [0, 0], [3, 1]])
    gaps, changes = sites[:, None] - sites, velocity[:, None] - velocity
    assert_unbiased((gaps**2).sum(axis=-1), 2 * (gaps * changes).sum(axis=-1), method)


@pytest.mark.slow
def test_the_derivative_where_most_sites_are_not_neighbours(x64):
    direction = FIELD * np.log(np.where(FIELD > 0, FIELD, 1))  # a change of smoothness
    assert_unbiased(FIELD[:12, :12], direction[:12, :12], "neighbours", 5000)


def total(gamma, method="extremal"):
    return jnp.log(jaxhr.sample_max_stable(KEY, gamma, 6, method)[:, :3].max(axis=1)).sum()


@pytest.mark.slow
@either_method
def test_reverse_mode_under_jit_and_vmap_agrees_with_forward_mode(method):
    function, direction = functools.partial(total, method=method), np.sqrt(GAMMA)
    gammas = jnp.stack([GAMMA, GAMMA**4])
    values, (good, bad) = jax.jit(jax.vmap(jax.value_and_grad(function)))(gammas)
    assert_allclose(values[0], function(GAMMA), rtol=1e-5)
    forward = jax.jvp(function, (GAMMA,), (direction,))[1]
    assert_allclose((good * direction).sum(), forward, rtol=1e-4, equal_nan=False)
    assert_array_equal(good, good.T)
    assert not good.diagonal().any() and np.isnan(bad[0, 1:]).all()


@pytest.mark.slow
@either_method
def test_a_batch_of_keys_has_the_sum_of_their_gradients(method):
    def one(gamma, key):
        return jnp.log(jaxhr.sample_max_stable(key, gamma, 3, method)).std()

    keys = jax.random.split(KEY, 3)
    together = jax.jit(jax.grad(lambda g: jax.vmap(one, (None, 0))(g, keys).sum()))(GAMMA)
    apart = jax.jit(jax.grad(one))
    assert_allclose(together, sum(apart(GAMMA, key) for key in keys), atol=1e-5, equal_nan=False)


@either_method
@pytest.mark.slow
def test_the_gradient_lowers_for_accelerators(method):
    assert_lowers_for_accelerators(jax.grad(lambda g: total(g, method)), jnp.array(GAMMA))


@pytest.mark.slow
@pytest.mark.cpu
def test_reverse_mode_does_not_keep_the_functions():
    n, d = 100, 100
    gradient = jax.jit(jax.grad(lambda g: jaxhr.sample_max_stable(KEY, g, n).sum()))
    used = gradient.lower(jnp.ones((d, d))).compile().memory_analysis().temp_size_in_bytes
    assert used < 4 * n * d * d / 2


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.grad])
def test_a_second_derivative_is_refused(outer, inner):
    with pytest.raises(TypeError, match="only a first derivative"):
        jax.eval_shape(outer(inner(total)), GAMMA)


def test_a_derivative_at_a_singular_variogram_warns():
    with pytest.raises(UserWarning, match="singular.*keep its rank"):
        jax.grad(total)(jnp.zeros((5, 5)))


@pytest.mark.slow
def test_neighbours_wait_for_the_host_at_most_twice_as_often_as_the_default(monkeypatch):
    """A GPU waits for the host at each test of a loop whose length depends on the data."""
    waits, loop = [], jax_ops.while_loop

    def counted(go_on, step, state):
        def test(now):
            jax.debug.callback(lambda: waits.append(method))
            return go_on(now)

        return loop(test, step, state)

    sites = np.random.default_rng(0).uniform(size=(100, 2))
    monkeypatch.setattr(jax_ops, "while_loop", counted)
    monkeypatch.setenv("JAXHR_WORKING_MEMORY", str(2**32))
    for method in ("extremal", "neighbours"):
        gamma = jaxhr.brown_resnick(sites, 0.3, 1.0)
        jaxhr.sample_max_stable(jax.random.key(0), gamma, 1000, method).block_until_ready()
        jax.effects_barrier()
    assert 0 < waits.count("neighbours") < 2 * waits.count("extremal")
