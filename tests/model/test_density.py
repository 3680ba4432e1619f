import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import jaxhr
from jaxhr import exceedance_probability, log_density
from tests.helpers import GAMMA, central_difference
from tests.model.test_samplers import assert_proportions, exponent

Y = jaxhr.sample_pareto(np.random.default_rng(0), GAMMA, 12)
conditional = functools.partial(jaxhr.sample_conditional, np.random.default_rng(0), GAMMA, 5)


@pytest.mark.slow
def test_against_graphical_extremes(xp, data_reference):
    case = data_reference("danube_graphicalExtremes.json")["likelihood"]
    y, gamma = xp.array(case["y"]), case["gamma"]
    assert abs(log_density(y, gamma).sum() - y.sum() - case["loglik"]) < 0.05
    censored = log_density(y, gamma, censored=True).sum() - y[y > 0].sum()
    assert abs(censored - case["loglik_censored"]) < 0.05


def test_plain_density_from_another_root(xp):
    law = stats.multivariate_normal(-GAMMA[3, :3] / 2, jaxhr.gamma_to_sigma(GAMMA, 3)[:3, :3])
    expected = law.logpdf(Y[:, :3] - Y[:, 3:]) - Y[:, 3] - np.log(exponent(GAMMA, np.ones(4)))
    assert_allclose(log_density(xp.asarray(Y), GAMMA), expected, atol=1e-4)


def test_censoring_integrates_the_plain_density(xp):
    grid = np.linspace(-14, 0, 281)
    rows = np.stack(np.broadcast_arrays(grid[:, None], 0.7, grid, 0.2), axis=-1)
    mass = integrate.simpson(integrate.simpson(np.exp(log_density(rows, GAMMA)), x=grid), x=grid)
    y = xp.array([[-3, 0.7, 0, 0.2], [-np.inf, 0.7, -1, 0.2]])
    assert_allclose(log_density(y, GAMMA, censored=True), np.log(mass), atol=1e-3)


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.slow
def test_gradient_and_rows_outside_the_support(censored, x64):
    def total(t):
        return log_density(Y, GAMMA + t * GAMMA**2, censored=censored, points=128).sum()

    assert_allclose(jax.grad(total)(0.0), central_difference(total, 0.0), rtol=1e-6)
    assert_array_equal(log_density(-abs(Y), GAMMA, censored=censored), -np.inf)


@pytest.mark.slow
def test_the_danube_in_float32_with_a_gradient(danube):
    y, gamma = jaxhr.to_exceedances(danube, 42)[:30], jaxhr.empirical_variogram(danube, 42)

    def total(gamma):
        return log_density(y, gamma, censored=True, points=256).sum()

    value, gradient = jax.value_and_grad(total)(jnp.asarray(gamma))
    assert_allclose(value, total(gamma), rtol=1e-3)
    slope = central_difference(total, gamma, gamma, 1e-5)
    assert_allclose((gradient * gamma).sum(), slope, rtol=0.01, atol=0.05)


def test_conditional_sampler(xp):
    key = np.random.default_rng(0) if xp is np else jax.random.key(0)
    y = np.asarray(jaxhr.sample_conditional(key, GAMMA, 40_000, root=2))
    assert stats.kstest(y[:, 2], "expon").pvalue > 1e-3
    assert_allclose(y.mean(axis=0), 1 - GAMMA[2] / 2, atol=0.04)
    assert_allclose(np.cov(y.T), 1 + jaxhr.gamma_to_sigma(GAMMA, 2), atol=0.1)


@pytest.mark.slow
def test_conditional_sampler_has_the_gradient_of_the_moment():
    def moment(scale):
        y = jaxhr.sample_conditional(jax.random.key(0), scale * jnp.array(GAMMA), 100_000)
        return jnp.maximum(y[:, 1] + 1, 0).mean()

    expected = jax.grad(jaxhr.clipped_moment)(1.0, 1.0)
    assert_allclose(jax.grad(moment)(1.0), expected, rtol=0.02)


@pytest.mark.parametrize("given", [[np.nan, -0.5, np.nan, 2], [np.nan, np.nan, 0.3, np.nan]])
def test_given_some_entries_the_others_have_the_law_that_the_density_implies(xp, given):
    key, n = np.random.default_rng(0) if xp is np else jax.random.key(0), 40_000
    y, free = np.asarray(jaxhr.sample_conditional(key, GAMMA, n, given=given)), np.isnan(given)
    assert (y[:, ~free] == np.array(given)[~free]).all()
    precision = jaxhr.gamma_to_theta(GAMMA)[np.ix_(free, free)]
    assert_allclose(np.cov(y[:, free].T) @ precision, np.eye(free.sum()), atol=0.03)
    for unit in np.eye(4)[free]:  # the mean is the mode, up to its standard error
        slope = central_difference(lambda row: log_density(row, GAMMA), y.mean(axis=0), unit)
        assert abs(slope) < 4 * np.sqrt(precision.max() / n)


def test_given_entries_may_be_traced_and_then_bad_ones_give_nan():
    def draw(given):
        return jaxhr.sample_conditional(jax.random.key(0), GAMMA, 3, given=given)

    rows = [[1, 2, -3, 4], [np.nan, 1, 0, np.nan], [0, -1, np.nan, np.nan], [np.inf, 1, np.nan, 0]]
    found = jax.jit(jax.vmap(draw))(np.array(rows))
    assert (found[0] == np.array(rows[0])).all() and np.isnan(found[2:]).all()
    assert_allclose(found[1], draw(rows[1]), rtol=1e-5, equal_nan=False)


@pytest.mark.parametrize("rarity", [0.5, 1, 5])
@pytest.mark.parametrize("variables", [[0], [1], [3, 0, 2], [1, 2]])
def test_probabilities_against_simulation(variables, rarity):
    n = 200_000
    above = jaxhr.sample_conditional(np.random.default_rng(0), GAMMA, n, 1) > np.log(rarity)
    for event, combine in (("all", np.all), ("any", np.any)):
        chance = exceedance_probability(GAMMA, variables, 1, event=event, rarity=rarity)
        assert_proportions(combine(above[:, variables], axis=1).mean(), chance, n)


@pytest.mark.parametrize("array", [np.asarray, jnp.asarray])
@pytest.mark.parametrize("rarity", [1e-8, 1e8, 1e20])
def test_any_keeps_its_relative_precision_at_distant_levels(array, rarity):
    # So far apart, the lower level is passed whenever the higher one is.
    for variables in ([1, 2], [0, 1, 2]):
        coefficient = exponent(GAMMA[np.ix_(variables, variables)], np.ones(len(variables)))
        found = exceedance_probability(array(GAMMA), variables, 0, event="any", rarity=rarity)
        assert_allclose(found, min(1, coefficient / rarity), rtol=1e-3)


@pytest.mark.parametrize("rarity", [1.0, 1e8])
def test_weak_dependence_in_float32(rarity):
    gamma = 100 * GAMMA[:3, :3]
    both = exceedance_probability(gamma, [1, 2], 0, rarity=rarity)
    either = jaxhr.tail_copula(1.0, 1 / rarity, gamma[0, 1:]).sum() - both
    # Beyond 6 deviations, float32 takes Mills's ratio as 1/|x|, which is within 1/x² of it.
    for event, expected, rtol in (("all", both, 1 / 36), ("any", either, 1e-3)):
        found = exceedance_probability(jnp.asarray(gamma), [1, 2], 0, event=event, rarity=rarity)
        assert_allclose(found, expected, rtol=rtol)


def test_the_probability_of_one_variable_is_chi(xp):
    for event in ("all", "any"):
        chance = exceedance_probability(xp.asarray(GAMMA), 3, given=2, event=event)
        assert_allclose(chance, jaxhr.gamma_to_chi(3.0), rtol=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: log_density(Y[:, :3], GAMMA), "4 columns"),
        (lambda: log_density(Y, GAMMA**4), "model_gamma"),
        (lambda: log_density(Y * np.nan, GAMMA), "y must be finite"),
        (lambda: log_density(Y, GAMMA, points=1000), "power of two"),
        (lambda: conditional(given=[1, 2, np.nan]), "one entry for each of the 4"),
        (lambda: conditional(given=[-1, 0, np.nan, np.nan]), "must have a positive entry"),
        (lambda: conditional(given=[1, -np.inf, 0, 0]), "given must be finite, or NaN"),
        (lambda: conditional(given=Y[0], root=1), "root or given, not both"),
        (lambda: exceedance_probability(GAMMA, [4], 0), "from 0 to 3"),
        (lambda: exceedance_probability(GAMMA, [], 0), "empty"),
        (lambda: exceedance_probability(GAMMA, [1], 0, event="some"), "event must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
