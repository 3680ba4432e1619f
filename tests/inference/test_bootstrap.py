"""The bootstrap: the law of its weights, and its spread against that between samples."""

import functools
import logging
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxhr
from experiments import coverage, uncertainty
from tests.estimators.test_masks import CELLS, ROWS
from tests.helpers import GAMMA, central_difference, sample


@pytest.fixture(params=[np.random.default_rng, jax.random.key], ids=["numpy", "jax"])
def key(request):
    return lambda: request.param(0)


FEW = np.arange(200) < 64


def local(ranks):
    return jaxhr.empirical_chi(jaxhr.rank(ranks, weights=FEW), 150)


def weights_of(ranks):
    return ranks.weights[..., 0]


def test_the_weights_are_exponential_in_blocks_and_keep_their_sum(key):
    x = np.stack([sample(1003)] * 2)
    weights = np.asarray(jaxhr.bootstrap(key(), weights_of, x, 30, block_length=4), float)
    assert weights.shape == (30, 2, 1003)
    assert_allclose(weights.sum(axis=-1), 1003, rtol=1e-5)
    assert_array_equal(weights, weights[..., ::4].repeat(4, axis=-1)[..., :1003])
    assert stats.kstest(weights[..., ::4].ravel(), "expon").pvalue > 0.01
    between = np.corrcoef(weights[..., ::4].reshape(60, -1)) - np.eye(60)
    assert abs(between).max() < 5 / np.sqrt(251)


def test_masks_weights_and_tie_rules_are_kept(key):
    own = np.linspace(0, 2, 300)
    ranks = jaxhr.rank(sample(300, digits=1), ties="max", mask=ROWS[0], weights=own)

    def statistic(drawn):
        assert drawn.ties == "max"
        return {"weights": weights_of(drawn), "both": (jaxhr.empirical_chi(drawn, 40), drawn.rank)}

    found = jaxhr.bootstrap(key(), statistic, ranks, 3)
    assert_allclose(found["weights"].sum(axis=1), own[ROWS[0]].sum(), rtol=1e-5)
    assert_array_equal(found["weights"] > 0, [ROWS[0] & (own > 0)] * 3)
    again = jaxhr.rank(sample(300, digits=1), ties="max", weights=np.asarray(found["weights"][2]))
    assert_allclose(found["both"][0][2], jaxhr.empirical_chi(again, 40), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "counted"),
    [
        (jaxhr.clipped_variogram, {}),
        (jaxhr.clipped_variogram, {"weights": np.exp(-(np.linspace(-2, 2, 1500) ** 2))}),
        (jaxhr.empirical_variogram, {"mask": np.tile(CELLS[:, :2], (5, 1))}),
    ],
)
def test_its_spread_is_that_between_samples(estimator, counted):
    """Each side is good to about 4%."""
    rng = np.random.default_rng(0)
    x = jaxhr.sample_pareto(rng, GAMMA[:2, :2], 500 * 1500).reshape(500, 1500, 2)
    estimate = functools.partial(estimator, k=100)
    draws = jaxhr.bootstrap(rng, estimate, jaxhr.rank(x[:30], **counted), 20)
    spread = estimate(jaxhr.rank(x, **counted))[:, 0, 1].std()
    assert_allclose(np.sqrt(draws[..., 0, 1].var(axis=0, ddof=1).mean()), spread, rtol=0.15)


@pytest.mark.slow
def test_blocks_allow_for_rows_that_repeat():
    rng = np.random.default_rng(0)
    x = np.stack([coverage.clustered(rng, 3000)[:, :2] for _ in range(300)])
    estimate = functools.partial(jaxhr.clipped_variogram, k=240)
    plain, blocks = (
        np.sqrt(jaxhr.bootstrap(rng, estimate, x[:20], 20, b)[..., 0, 1].var(0, ddof=1).mean())
        / estimate(x)[:, 0, 1].std()
        for b in (1, 30)
    )
    assert plain < 0.7 and 0.85 < blocks < 1.15


@pytest.mark.slow
def test_students_quantile_restores_the_coverage_when_few_blocks_hold_the_joint_extremes():
    rng, (count, n) = np.random.default_rng(0), (1000, 2000)
    x = jaxhr.sample_pareto(rng, [[0, 8], [8, 0]], count * n).reshape(count, n, 2)
    rows = np.maximum.accumulate(np.arange(n) * (rng.random((count, n)) < 1 / 3), axis=1)
    ranks = jaxhr.rank(np.take_along_axis(x, rows[..., None], axis=1), ties="first")
    with warnings.catch_warnings(action="ignore"):  # of ties, and of the odd infinite estimate
        gamma = jaxhr.clipped_variogram(ranks, 200, correction="ranks")[:, 0, 1]
        psi = jaxhr.influence(ranks, 200, correction="ranks")
    squares = psi.reshape(count, -1, 50).sum(axis=-1) ** 2
    freedom = 2 * squares.shape[1] * squares.mean(axis=1) ** 2 / squares.var(axis=1)
    errors = abs(np.log(gamma / 8)) * gamma / np.sqrt(squares.sum(axis=1))
    normal, student = np.mean(errors < 1.96), np.mean(errors < stats.t.ppf(0.975, freedom))
    assert normal < student and 0.92 < student < 0.97


@pytest.mark.slow
def test_the_intervals_cover_inside_a_compiled_study():
    found = uncertainty.coverage([(1, 60)], 300, n=600)
    assert (abs(found - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 300)).all(axis=None)


@pytest.mark.slow
def test_a_key_gives_the_same_draws_in_any_batches_and_compiles_once(monkeypatch, caplog, x64):
    def total(k, draws=4):
        chi = functools.partial(jaxhr.empirical_chi, k=k)
        return jaxhr.bootstrap(jax.random.key(0), chi, sample(), draws)[:4].std(axis=0).sum()

    expected, nearby = total(jnp.asarray(20.5)), jnp.asarray(21.5)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        assert total(nearby) != expected
    assert "_map_draws" not in caplog.text
    derivative = central_difference(lambda k: total(jnp.asarray(k)), 20.5)
    assert_allclose(jax.jit(jax.grad(total))(20.5), derivative, rtol=1e-5)
    monkeypatch.setenv("JAXHR_WORKING_MEMORY", "1")
    assert_allclose(total(20.5, 7), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"key": 0}, TypeError, "key must be one JAX key"),
        ({"statistic": GAMMA}, TypeError, "statistic must be a function of ranks"),
        ({"draws": 0}, ValueError, "draws must be a whole number of at least 1"),
        ({"block_length": 21}, ValueError, "block_length.*from 1 to 20.*at least 10 blocks"),
        ({"statistic": lambda r: jaxhr.empirical_chi(r, 250)}, ValueError, "k must be.*below 200"),
        ({"x": jaxhr.rank(sample(), weights=FEW), "block_length": 8}, ValueError, "fewer than 10"),
        ({"x": jaxhr.rank(sample(), mask=FEW), "block_length": 8}, ValueError, "fewer than 10"),
        ({"statistic": local}, ValueError, "k must be.*total weight"),
        ({"statistic": jaxhr.auto_variogram}, ValueError, "takes no ranks with weights"),
        ({"statistic": lambda r: None}, TypeError, "statistic must return"),
    ],
)
def test_bad_arguments(change, error, message, key):
    arguments = {"key": key(), "statistic": weights_of, "x": sample(), "draws": 2}
    with pytest.raises(error, match=message):
        jaxhr.bootstrap(**arguments | change)


def test_draws_of_different_shapes_are_refused():
    with pytest.raises(ValueError, match="same shapes"):
        jaxhr.bootstrap(np.random.default_rng(0), lambda r: r.weights[r.weights > 1], sample(), 9)


def test_a_statistic_that_jax_cannot_trace_is_sent_to_numpy():
    def largest(ranks):
        return np.sort(jaxhr.empirical_chi(ranks, 20)[0])[-2]

    with pytest.raises(TypeError, match="jax.numpy, or pass a NumPy Generator"):
        jaxhr.bootstrap(jax.random.key(0), largest, sample(), 2)
    draws = jaxhr.bootstrap(np.random.default_rng(0), largest, sample(), 50)
    assert abs(draws.mean() - largest(sample())) < draws.std()
