import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxhr
from tests.helpers import GAMMA, central_difference

Q = np.array([0.01, 0.002, 0.0005])


def union(gamma, q):
    """The exponent function, from SciPy's normal distribution function."""
    total = 0
    for j in range(len(q)):
        rest = np.delete(np.arange(len(q)), j)
        sigma = (gamma[j, rest, None] + gamma[j, rest] - gamma[np.ix_(rest, rest)]) / 2
        limits = np.log(q[j] / q[rest]) + gamma[j, rest] / 2
        total += q[j] * (
            stats.multivariate_normal.cdf(limits, cov=sigma, abseps=1e-8) if rest.size else 1
        )
    return total


@pytest.mark.parametrize("scale", [0.05, 1, 8])
def test_two_and_three_variables_exactly(scale, xp):
    gamma = scale * GAMMA[:3, :3]
    pairs = [union(gamma[np.ix_(p, p)], Q[list(p)]) for p in itertools.combinations(range(3), 2)]
    any_one = union(gamma, Q)
    every = any_one + Q.sum() - sum(pairs)
    found = jaxhr.joint_probability(xp.asarray(gamma), Q, [1, 2, 3])
    assert_allclose(found, [any_one, Q.sum() - any_one - every, every], rtol=5e-3)
    both = jaxhr.joint_probability(xp.asarray(gamma[:2, :2]), Q[:2], 2)
    assert_allclose(both, jaxhr.tail_copula(*Q[:2], gamma[0, 1]), rtol=1e-3)


@pytest.mark.slow
def test_thirty_variables_against_brute_force():
    rng = np.random.default_rng(0)
    gamma = jaxhr.brown_resnick(rng.random((30, 2)), 0.25, 1.2)
    counts = (jaxhr.sample_pareto(rng, gamma, 300_000) > 0).sum(axis=1)
    wanted = np.array([1, 2, 5, 15, 25])
    expected = 0.03 * (counts[:, None] >= wanted).mean(axis=0) / counts.mean()
    assert_allclose(jaxhr.joint_probability(gamma, 0.001, wanted), expected, rtol=0.02)


def test_a_rare_event_against_the_orthant_formula():
    gamma = jaxhr.random_variogram(np.random.default_rng(0), 30, 8)
    expected = 0.001 * jaxhr.exceedance_probability(gamma, range(1, 30), 0)
    assert_allclose(jaxhr.joint_probability(gamma, 0.001, 30), expected, rtol=0.02)


@pytest.mark.slow
def test_three_hundred_variables_add_up_to_their_margins():
    gamma = jaxhr.random_variogram(np.random.default_rng(0), 300)
    chances = jaxhr.joint_probability(gamma, 1e-4, np.arange(1, 301))
    assert (np.diff(chances) < 0).all() and chances.sum() == pytest.approx(0.03, rel=0.01)


def test_the_edges_of_the_domain():
    assert jaxhr.joint_probability([[0]], 0.01, 1) == 0.01
    assert_allclose(jaxhr.joint_probability(np.zeros((3, 3)), Q, [1, 2, 3]), Q, rtol=1e-4)
    apart = jaxhr.joint_probability([[0, np.inf], [np.inf, 0]], 0.01, [1, 2])
    assert_allclose(apart, [0.02, 0], atol=1e-5)
    assert_allclose(
        jaxhr.joint_probability(GAMMA, [1, 1, 0.01, 0], [1, 2, 3, 4]), [1, 1, 0.01, 0], atol=1e-4
    )


@pytest.mark.slow
def test_gradients_in_gamma_and_q(x64):
    def f(t, s):
        return jaxhr.joint_probability(t * GAMMA[:2, :2], s * np.array([1, 2]), 2)

    def exact(t, s):
        return jaxhr.tail_copula(s, 2 * s, t)

    expected = central_difference(lambda t: exact(t, 0.01), 1.0), exact(1.0, 1.0)
    assert_allclose(jax.grad(f, (0, 1))(1.0, 0.01), expected, rtol=5e-3)


def pair(v):
    """γ and both q."""
    return jaxhr.joint_probability(v[0] * (1 - np.eye(2)), v[1:], 2)


@pytest.mark.slow
def test_the_slope_at_a_chance_of_zero():
    # A far rarer variable never passes alone, so the chance of both is its own.
    assert_allclose(jax.grad(pair)(jnp.array([1, 0, 0.01])), [0, 1, 0], atol=1e-6)


MODES = (jax.jacfwd, jax.jacrev)


@pytest.mark.parametrize(("outer", "inner"), list(itertools.product(MODES, MODES)))
@pytest.mark.slow
def test_the_hessian_of_a_pair_is_that_of_the_tail_copula(outer, inner):
    found = jax.jit(outer(inner(pair)))
    assert_allclose(found(jnp.array([1, 0.01, 0.01]))[1, 1:], [-35.21, 35.21], rtol=0.01)
    for v in jnp.array([[1, 0.01, 0.01], [0.1, 0.01, 0.005], [8, 0.01, 0.001]]):
        # The kernel's bias is below 0.1%, and some thousands of points lie within its width.
        assert_allclose(found(v), exact_hessian(v), rtol=0.01)


@jax.jit
@jax.hessian
def exact_hessian(v):
    return jaxhr.tail_copula(v[1], v[2], v[0])


@pytest.mark.slow
@pytest.mark.parametrize("smoothness", [1, 2])
def test_second_derivatives_of_many_variables_against_wide_differences(smoothness):
    rng = np.random.default_rng(0)
    gamma, shift = jaxhr.brown_resnick(rng.random((8, 2)), 0.4, smoothness), rng.normal(size=8) / 2

    def chances(t, xp=jnp):
        return 1e3 * jaxhr.joint_probability(xp.exp(t) * gamma, xp.exp(t * shift) / 1e3, [1, 3, 8])

    h = 0.05  # well below the deviation between the nearest two sites
    expected = (chances(h, np) - 2 * chances(0.0, np) + chances(-h, np)) / h**2
    found = jax.jit(jax.jacfwd(jax.jacfwd(chances)))(0.0)
    assert (abs(found - expected) < 0.05 * chances(0.0, np)).all()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
def test_a_third_derivative_is_refused(mode):
    with pytest.raises(TypeError, match="second order only"):
        jax.eval_shape(mode(mode(mode(pair))), jnp.array([1, 0.01, 0.01]))


def test_bad_input_is_refused_or_nan():
    for arguments, message in [
        ((GAMMA**4, 0.01, 2), "not a valid variogram"),
        ((GAMMA, 1.5, 2), "tail probability"),
        ((GAMMA, Q, 2), "one for each of 4"),
        ((GAMMA, 0.01, 5), "from 1 to 4"),
    ]:
        with pytest.raises(ValueError, match=message):
            jaxhr.joint_probability(*arguments)
    traced = jax.jit(jax.vmap(lambda m: jaxhr.joint_probability(GAMMA, 0.01, m, points=256)))
    assert np.isnan(traced(jnp.array([0, 2, 5]))).tolist() == [True, False, True]
