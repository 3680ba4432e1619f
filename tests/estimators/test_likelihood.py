"""The scores of all rows, and the estimate that maximises their pairwise likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import jaxhr
from jaxhr import likelihood_variogram, to_exceedances
from tests.helpers import GAMMA, C, by_rank, sample

pytestmark = pytest.mark.filterwarnings("ignore:.*(tied at the|ranks bias)")
X, K = sample(300, digits=1), 30
WEIGHTS = np.random.default_rng(1).integers(0, 4, len(X))
CELLS = np.random.default_rng(2).random(X.shape) > 0.15
UPPER = np.triu_indices(4, 1)


def searched(y, c=C, q=0, weights=1):
    """Maximise each pair's likelihood over a grid, and then between its best point's neighbours."""
    grid, found = np.linspace(-8, 5, 66), []
    for pair in np.transpose(np.triu_indices(y.shape[1], 1)):

        def loss(t, pair=pair):
            values = jaxhr.pairwise_log_density(y, [np.exp(t)], c, q, [pair], mask=~np.isnan(y))
            return -(weights * values[:, 0]).sum()

        best = grid[np.argmin([loss(t) for t in grid])]
        options = {"bounds": (best - 0.2, best + 0.2), "options": {"xatol": 1e-9}}
        found.append(np.exp(optimize.minimize_scalar(loss, **options).x))
    return found


def test_all_rows_are_the_scores_and_hold_the_exceedances(xp):
    expected = by_rank(X, "share", lambda rank: np.log(K * 301 / (300 * rank)))
    found = to_exceedances(xp.asarray([X, X[::-1]]), K, all_rows=True)
    assert_allclose(found, [expected, expected[::-1]], atol=1e-12)
    assert_array_equal(to_exceedances(xp.asarray(X), K), found[0][found[0].max(axis=1) > 0])


def test_scores_with_weights_and_masks_are_those_of_the_rows_that_count(xp):
    weighted = to_exceedances(jaxhr.rank(xp.asarray(X), weights=WEIGHTS), K, all_rows=True)
    repeated = to_exceedances(X.repeat(WEIGHTS, axis=0), K, all_rows=True)
    assert_allclose(np.repeat(weighted, WEIGHTS, axis=0), repeated, atol=1e-10)
    rows = to_exceedances(jaxhr.rank(xp.asarray(X), mask=CELLS[:, 0]), K, all_rows=True)
    assert_allclose(rows[CELLS[:, 0]], to_exceedances(X[CELLS[:, 0]], K, all_rows=True), atol=1e-10)
    cells = np.asarray(to_exceedances(xp.asarray(X), K, all_rows=True, mask=CELLS))
    assert np.isnan(rows[~CELLS[:, 0]]).all() and np.isnan(cells[~CELLS]).all()
    for column, seen in enumerate(CELLS.T):
        own = to_exceedances(X[seen], K * seen.sum() / CELLS.any(axis=1).sum(), all_rows=True)
        assert_allclose(cells[seen, column], own[:, column], atol=1e-10)


def test_a_trace_needs_all_rows_and_a_bad_column_or_k_is_nan_there():
    with pytest.raises(TypeError, match="pass all_rows=True"):
        jax.jit(lambda x: to_exceedances(x, K))(X)
    scores = jax.jit(jax.vmap(lambda x, k: to_exceedances(x, k, all_rows=True), (None, 0)))
    found = np.isnan(scores(X * [1, 0, 1, 1], np.array([K, 0.5, 300])))
    assert_array_equal(found.mean(axis=1), [[0, 1, 0, 0], [1] * 4, [1] * 4])


@pytest.mark.parametrize("c", [0, C, np.inf])
@pytest.mark.parametrize(("correction", "q"), [("none", 0), ("max-stable", K / len(X))])
def test_it_is_the_maximum_of_the_pairwise_likelihood(xp, c, correction, q):
    found = likelihood_variogram(xp.asarray(X), K, c, correction=correction)
    # A maximum is found to the square root of the precision.
    assert_allclose(found[UPPER], searched(to_exceedances(X, K), c, q), rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-3, 0.05, 5])
def test_float32_finds_it_from_strong_dependence_to_weak(scale):
    x = jaxhr.sample_max_stable(np.random.default_rng(0), scale * GAMMA, 1000)
    found = likelihood_variogram(x, jnp.float32(100), correction="max-stable")
    assert_allclose(found[UPPER], searched(to_exceedances(x, 100), q=0.1), rtol=1e-3)


def test_it_finds_the_truth_with_the_form_that_suits_the_data():
    rng, k = np.random.default_rng(0), 3000
    error = np.sqrt(jaxhr.asymptotic_variance(GAMMA[UPPER], C) / k)  # M1's, which is the larger
    for sampler, right, wrong in (
        (jaxhr.sample_max_stable, "max-stable", "none"),
        (jaxhr.sample_pareto, "none", "max-stable"),
    ):
        ranks = jaxhr.rank(sampler(rng, GAMMA, 10 * k))
        good, bad = (likelihood_variogram(ranks, k, correction=one) for one in (right, wrong))
        assert (
            abs((good - GAMMA)[UPPER] / error).max() < 3 < abs((bad - GAMMA)[UPPER] / error).max()
        )


def test_weights_masks_batches_and_a_c_for_each_pair(xp):
    x, options = xp.asarray(X), {"correction": "max-stable"}
    found = likelihood_variogram(jaxhr.rank(x, weights=[WEIGHTS, CELLS[:, 0]]), K, **options)
    for gamma, weights in zip(found, [WEIGHTS, CELLS[:, 0]], strict=True):
        assert_allclose(gamma, likelihood_variogram(X.repeat(weights, 0), K, **options), rtol=1e-8)
    ranks = jaxhr.rank(X, mask=CELLS, weights=WEIGHTS / 1.5)
    expected = searched(to_exceedances(ranks, K, all_rows=True), weights=WEIGHTS)
    assert_allclose(likelihood_variogram(ranks, xp.asarray(K))[UPPER], expected, rtol=1e-6)
    mixed = likelihood_variogram(x, K, np.where(GAMMA > 1.6, 0.0, C))
    expected = np.where(GAMMA > 1.6, likelihood_variogram(X, K, 0), likelihood_variogram(X, K))
    assert_allclose(mixed, expected, rtol=1e-8)


@pytest.mark.parametrize("correction", ["none", "max-stable"])
def test_equal_columns_give_zero_and_opposed_ones_infinity(xp, correction):
    x = xp.asarray(sample(300)[:, [0, 0, 0]] * [1, 2, -1])
    with pytest.warns(UserWarning, match="estimated as (0|inf)"):
        found = likelihood_variogram(x, K, correction=correction)
    assert found[0].tolist() == [0, 0, np.inf]


def test_a_pair_that_is_never_seen_together_has_no_estimate():
    seen = np.ones(X.shape, bool)
    seen[:150, 0] = seen[150:, 1] = False
    with pytest.warns(UserWarning, match=r"too little data.*1 pair: \(0, 1\)"):
        assert np.isnan(likelihood_variogram(X, K, mask=seen)).sum() == 2


@pytest.mark.slow
def test_bad_traced_input_spoils_its_own_entries_alone():
    def first(c, k, x):
        gamma = likelihood_variogram(x, k, c)
        return gamma[0, 1], gamma

    function = jax.jit(jax.grad(first, (0, 1), has_aux=True))
    gradients, found = function(C, 30.5, X * [1, 1, 0, 1])
    assert np.isfinite(gradients).all() and np.isnan(found).sum() == 7
    for c, k in ((-1.0, 30.5), (C, 0.5), (C, 300.0)):
        assert np.isnan(function(c, k, X)[1]).all()


@pytest.mark.slow
def test_derivatives_in_k_and_in_weights_also_where_those_are_zero(x64):
    def estimate(v):
        ranks = jaxhr.rank(sample(300), weights=WEIGHTS / 1.37 + v[0] * (WEIGHTS == 0))
        return likelihood_variogram(ranks, 30.41 + v[1], correction="max-stable")[UPPER]

    for found, step in zip(
        jax.jit(jax.jacrev(estimate))(np.zeros(2)).T, 1e-7 * np.eye(2), strict=True
    ):
        assert_allclose(found, (estimate(step) - estimate(0 * step)) / 1e-7, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
def test_the_mean_derivative_in_c_opposes_the_trend_as_the_manual_warns():
    x = jaxhr.sample_max_stable(np.random.default_rng(0), 3 * (1 - np.eye(2)), 50_000)

    def mean(c):
        return jnp.log(likelihood_variogram(x.reshape(50, -1, 2), 100, c)[:, 0, 1]).mean()

    assert mean(1.4) - mean(0.6) < 0 < jax.grad(mean)(1.0)


@pytest.mark.slow
def test_a_study_names_it():
    def own(ranks, k, c):
        return likelihood_variogram(ranks, k, c, correction="max-stable")

    options = {"n": 300, "k": [20, 40], "a": [0.25, 1], "replications": 3, "model": "pareto"}
    estimators = {"named": "likelihood", "own": own}
    table = jaxhr.simulation_study(
        jax.random.key(0), GAMMA / 4, estimators=estimators, correction="max-stable", **options
    )
    assert_allclose(table.L[:4], table.L[4:], rtol=1e-4, equal_nan=False)
    assert table.L.nunique() >= 4
