import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import jaxhr
from tests.helpers import central_difference, sample

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(tied at the|is estimated as|ranks bias|too little data)"
)
ESTIMATORS = {
    "M1": jaxhr.clipped_variogram,
    "M2": functools.partial(jaxhr.clipped_variogram, order=2),
    "EMP": jaxhr.empirical_variogram,
    "chi": jaxhr.empirical_chi,
    "likelihood": jaxhr.likelihood_variogram,
}
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)


def cases(test):
    draws = given(
        seed=st.integers(0, 10**6), digits=st.sampled_from([None, 0, 1]), k=st.integers(2, 50)
    )
    seeded = settings(max_examples=15, deadline=None, derandomize=True, database=None)
    return every_estimator(seeded(draws(test)))


@cases
def test_row_order_and_monotone_margins_do_not_matter(estimator, seed, digits, k):
    x = sample(seed=seed, digits=digits)
    shuffled = np.random.default_rng(seed).permutation(x)
    assert_allclose(estimator(np.arcsinh(shuffled) * [1, 2, 3, 4], k), estimator(x, k), rtol=1e-9)


@cases
def test_columns_can_be_permuted(estimator, seed, digits, k):
    x = sample(seed=seed, digits=digits)
    order = np.random.default_rng(seed).permutation(4)
    assert_allclose(estimator(x[:, order], k), estimator(x, k)[np.ix_(order, order)], rtol=1e-9)


@cases
def test_jax_agrees_with_numpy(estimator, seed, digits, k):
    x = sample(seed=seed, digits=digits).astype(np.float32)
    assert_allclose(estimator(jnp.asarray(x), k), estimator(x, k), rtol=1e-3, atol=1e-5)
    with jax.enable_x64(True):
        assert_allclose(estimator(jnp.asarray(x, float), k), estimator(x, k), rtol=1e-9)


@every_estimator
def test_leading_batch_dimensions(estimator, xp):
    x = np.stack([sample(seed=seed, digits=1) for seed in range(6)])
    expected = np.reshape([estimator(one, 20) for one in x], (2, 3, 4, 4))
    assert_allclose(estimator(xp.asarray(x.reshape(2, 3, 200, 4)), 20), expected, rtol=1e-9)


@every_estimator
def test_new_data_and_a_new_k_are_not_traced_again(estimator):
    chex.clear_trace_counter()
    compiled = jax.jit(chex.assert_max_traces(lambda x, k: estimator(x, k), n=1))
    for seed, k in [(0, 20), (1, 30)]:
        x = sample(seed=seed).astype(np.float32)
        assert_allclose(compiled(x, k), estimator(x, k), rtol=1e-3, atol=1e-5)


def test_traced_k_and_c_share_one_ranking(x64):
    x = sample(digits=1)
    ks, cs = jnp.array([10, 20, 40]), jnp.array([0.0, np.inf, 1.0])
    grid = jax.jit(jax.vmap(jaxhr.clipped_variogram, (None, 0, 0)))
    expected = [
        jaxhr.clipped_variogram(x, int(k), float(c), ties="first")
        for k, c in zip(ks, cs, strict=True)
    ]
    assert_allclose(grid(jaxhr.rank(x, ties="first"), ks, cs), expected, rtol=1e-9)


@pytest.mark.parametrize("order", [1, 2])
def test_gradient_in_c_with_pairs_at_zero_and_infinity(order, x64):
    x = sample(400)
    capped = np.minimum(x[:, 0], np.quantile(x[:, 0], 0.9))
    x = np.column_stack([x, capped, capped, -x[:, 0]])

    def total(c):
        gamma = jaxhr.clipped_variogram(x, 20, c, order, ties="max")
        return jaxhr.gamma_to_chi(gamma).sum()

    gamma = jaxhr.clipped_variogram(x, 20, 0.9, order, ties="max")
    assert gamma[4, 5] == 0 and gamma[0, 6] == np.inf
    assert_allclose(jax.grad(total)(0.9), central_difference(total, 0.9), rtol=1e-6)


def test_infinite_values_rank_as_ordinary_extremes(xp):
    x = sample()
    wild = np.where(x == x.max(axis=0), np.inf, np.where(x == x.min(axis=0), -np.inf, x))
    for estimator in ESTIMATORS.values():
        assert_allclose(estimator(xp.asarray(wild), 20), estimator(x, 20), rtol=1e-9)
