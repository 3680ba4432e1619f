"""The estimators with any score."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jaxhr
from jaxhr.backend import jax_top, numpy_ops
from jaxhr.estimators.scores import cell_scores
from tests.helpers import GAMMA, C, by_rank, central_difference, sample


def jump(u):
    return 1 + 0.2 * u**2


@pytest.mark.parametrize("ties", ["share", "first", "max"])
def test_the_moments_follow_their_definition(ties, xp):
    x, k = sample(digits=1), 30

    def score(rank):
        u = np.log(k * 201 / (200 * rank)) + C
        return np.where(u > 0, jump(u), 0)

    expected = by_rank(x, ties, score).T @ by_rank(x, ties, lambda rank: rank <= k) / k
    assert_allclose(jaxhr.empirical_moments(xp.asarray(x), k, score=jump, ties=ties), expected)


@pytest.mark.parametrize("correction", ["none", "ranks", "max-stable"])
@pytest.mark.parametrize("c", [C, GAMMA / 3], ids=["one c", "matrix"])
@pytest.mark.filterwarnings("ignore:discrete ranks bias")
def test_a_multiple_of_the_second_power_gives_m2(correction, c):
    found = jaxhr.clipped_variogram(
        sample(), 20, c, score=lambda u: 7 * u**2, correction=correction
    )
    assert_allclose(found, jaxhr.clipped_variogram(sample(), 20, c, 2, correction=correction), 1e-5)


@pytest.mark.parametrize("score", [np.sqrt, jump])
def test_cell_scores_are_means_over_the_cells(score):
    k, c = np.array(3.0), np.array(0.4)
    ends = np.minimum(np.arange(7), k * np.exp(c))
    expected = [
        integrate.quad(lambda x: score(max(np.log(k / x) + c, 0)), *ends[i : i + 2])[0]
        for i in range(6)
    ]
    assert_allclose(
        cell_scores(numpy_ops, k, c, 6, score), expected, rtol=1e-6
    )  # log x is singular


@pytest.mark.parametrize("correction", ["none", "ranks"])
@pytest.mark.slow
def test_the_gradient_in_the_score_where_the_top_alone_would_be_ranked(
    correction, x64, monkeypatch
):
    monkeypatch.setattr(jax_top, "WORTHWHILE", 0)
    x = sample(1500, 3)

    def estimate(p, x=x):
        options = {"score": lambda u: p[0] + u ** p[1], "correction": correction}
        return jaxhr.clipped_variogram(x, 20, **options).sum()

    point = np.array([0.5, 0.7])
    expected = [central_difference(estimate, point, e) for e in np.eye(2)]
    assert_allclose(jax.jit(jax.grad(estimate))(point, x), expected, rtol=1e-5)


def test_the_smooth_estimator_tends_to_the_exact_one():
    found = jaxhr.smooth_variogram(sample(), 20, score=jump, temperature=1e-6)
    assert_allclose(found, jaxhr.clipped_variogram(sample(), 20, score=jump))


def test_the_loss_is_zero_at_the_estimate():
    options = {"order": 0.5, "correction": "max-stable"}
    gamma = jaxhr.clipped_variogram(sample(), 20, **options)
    assert jaxhr.moment_loss(gamma, sample(), 20, **options) < 1e-20
    assert jaxhr.moment_loss(gamma, sample(), 20, order=0.7, correction="max-stable") > 1e-6


@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_fit_gives_the_estimate_and_its_standard_errors(backend, x64):
    result = jaxhr.fit(sample(), 20, score=jump, backend=backend)
    gamma = jaxhr.clipped_variogram(sample(), 20, score=jump)
    assert_allclose(result.gamma, gamma)
    expected = np.sqrt(jaxhr.asymptotic_variance(gamma, C, score=jump) / 20)
    assert_allclose(result.stderr, expected, rtol=1e-4)
    assert_allclose(pickle.loads(pickle.dumps(result)).covariance(), result.covariance())
    assert "order 0.5," in jaxhr.fit(sample(), order=0.5).summary()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "options"),
    [
        (jaxhr.sample_pareto, {"score": jump, "correction": "ranks"}),
        (jaxhr.sample_max_stable, {"order": 0.5, "correction": "max-stable"}),
    ],
)
def test_both_kinds_of_standard_error_are_the_spread_of_the_estimates(sampler, options):
    rng, count = np.random.default_rng(0), 300
    fits = [jaxhr.fit(sampler(rng, GAMMA[:2, :2], 4000), 200, **options) for _ in range(count)]
    spread = np.std([fit.gamma[0, 1] for fit in fits])
    formula = np.mean([fit.stderr[0, 1] for fit in fits])
    influence = np.sqrt(np.mean([fit.covariance()[0, 0] for fit in fits]))
    assert_allclose([formula, influence], spread, rtol=3 / np.sqrt(2 * count))
    covered = np.mean([fit.conf_int()[0][0, 1] < 1 < fit.conf_int()[1][0, 1] for fit in fits])
    assert abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / count)


@pytest.mark.slow
def test_a_full_model_reproduces_the_pairwise_fit(x64):
    x = jaxhr.sample_pareto(np.random.default_rng(0), GAMMA[:3, :3], 4000)
    model = jaxhr.fit_model(x, jaxhr.full_model(), score=jump)
    pairs = jaxhr.fit(x, score=jump, correction="ranks")
    assert_allclose(model.gamma, pairs.gamma, rtol=1e-3)
    lower, upper = model.interval(lambda params: jaxhr.params_to_gamma(params)[0, 1])
    assert_allclose((upper - lower) / 3.92, pairs.stderr[0, 1], rtol=0.2)


def test_a_bad_traced_score_gives_nan():
    estimate = jax.vmap(lambda w: jaxhr.clipped_variogram(sample(), 20, score=lambda u: w * u))
    good, bad = estimate(jnp.array([1.0, -1.0]))
    assert np.isfinite(good).all() and np.isnan(bad).all()
