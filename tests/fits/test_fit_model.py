import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxhr
from experiments import models
from tests.helpers import GAMMA

SITES = models.SITES[:8]
STRETCHED = {"scale": 0.5, "smoothness": 1.2, "ratio": 2.5, "angle": 0.5}
X = jaxhr.sample_pareto(np.random.default_rng(0), GAMMA, 3000)


def scaled(params):
    return jnp.exp(params) * GAMMA.astype(np.float32)


@pytest.mark.slow
def test_brown_resnick_at_thirty_sites():
    found = models.brown_resnick(jaxhr.sample_pareto, 30, n=1500, k=120)
    assert_allclose(found[["scale", "smoothness"]], [0.5, 1.2], rtol=0.05)
    assert found["scale covered"] > 0.8 and found["smoothness covered"] > 0.8
    assert found["rejected"] < 0.2


@pytest.mark.slow
def test_anisotropy_is_found_and_its_absence_rejected():
    x = jaxhr.sample_pareto(np.random.default_rng(0), jaxhr.brown_resnick(SITES, **STRETCHED), 6000)
    right = jaxhr.fit_model(x, jaxhr.brown_resnick_model(SITES, anisotropic=True))
    table = right.to_frame()
    assert (abs(table.estimate - pd.Series(STRETCHED)) < 3 * table.stderr).all()
    assert right.p_value > 0.01 and "ratio" in right.summary()
    assert jaxhr.fit_model(x, jaxhr.brown_resnick_model(SITES)).p_value < 0.01


@pytest.mark.slow
def test_the_full_model_is_the_pairwise_estimate_when_that_is_valid():
    fit, pairwise = jaxhr.fit_model(X, jaxhr.full_model()), jaxhr.fit(X, correction="ranks")
    assert_allclose(fit.gamma, pairwise.gamma, rtol=1e-3)
    lower, upper = fit.interval(jaxhr.params_to_gamma)
    assert_allclose((upper - lower) / 3.92, pairwise.stderr, rtol=0.2)
    assert np.isnan(fit.p_value)


@pytest.mark.slow
def test_what_is_not_identified_has_an_infinite_error():
    fit = jaxhr.fit_model(X, lambda p: scaled(p["a"] + p["b"]), {"a": 0.5, "b": 0.0})
    assert fit.stderr["a"] == np.inf
    lower, upper = fit.interval(lambda p: p["a"] + p["b"])
    assert lower < 0 < upper < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(("loss", "d"), [("likelihood", 4), ("censored", 3)])
def test_likelihood_fits_reach_the_maximum(loss, d):
    x, gamma = X[:, :d], GAMMA[:d, :d]
    fit = jaxhr.fit_model(x, lambda params: scaled(params)[:d, :d], 0.5, k=100, loss=loss)
    y = jaxhr.to_exceedances(x, 100)
    best, step = float(fit.params), 0.05
    left, peak, right = (
        jaxhr.log_density(y, np.exp(p) * gamma, censored=loss == "censored").sum()
        for p in (best - step, best, best + step)
    )
    assert peak > left and abs(left - right) < 0.2 * (peak - left)
    assert fit.stderr > step / np.sqrt(2 * peak - left - right)  # the error for known margins


@pytest.mark.slow
def test_likelihood_errors_allow_for_the_ranks():
    assert 0.8 < models.likelihood("likelihood", 40, 1500, 100)["stated over true error"] < 1.25


@pytest.mark.slow
def test_the_full_model_by_pairs_is_their_own_estimate_with_the_bootstraps_errors():
    options = {"k": 200, "c": 1.0, "correction": "max-stable"}
    fit = jaxhr.fit_model(X, jaxhr.full_model(), loss="pairwise", **options)
    assert_allclose(fit.gamma, jaxhr.likelihood_variogram(X, **options), rtol=3e-3)
    draws = jaxhr.bootstrap(
        np.random.default_rng(0), lambda r: jaxhr.likelihood_variogram(r, **options), X, 100
    )
    lower, upper = fit.interval(jaxhr.params_to_gamma)
    assert_allclose((upper - lower) / 3.92, draws.std(axis=0), rtol=0.1)


@pytest.mark.slow
def test_pairs_of_weight_0_are_left_out_and_what_only_they_say_is_not_identified():
    def model(params):
        return jnp.where(weights > 0, scaled(params["near"]), scaled(params["far"]))

    weights = np.where(GAMMA == 2, 3.0, 0)
    fit = jaxhr.fit_model(X, model, {"near": 1.0, "far": 0.0}, loss="pairwise", weights=weights)
    assert_allclose(fit.gamma[0, 2], jaxhr.likelihood_variogram(X, 300)[0, 2], rtol=3e-3)
    assert fit.stderr["near"] < 0.2 and fit.stderr["far"] == np.inf


@pytest.mark.slow
def test_pairwise_errors_are_true_where_the_best_gamma_is_singular():
    rng, gamma = np.random.default_rng(0), jaxhr.brown_resnick(SITES, 0.5, 1.7)
    samples = [jaxhr.sample_max_stable(rng, gamma, 1000) for _ in range(40)]
    options = {"k": 50, "correction": "max-stable"}
    estimates = jaxhr.likelihood_variogram(np.stack(samples), **options)
    assert not jaxhr.is_valid_variogram(estimates[0])
    fit = jaxhr.fit_model(samples[0], jaxhr.full_model(), loss="pairwise", **options)
    lower, upper = fit.interval(jaxhr.params_to_gamma)
    pairs = np.triu_indices(len(gamma), 1)
    ratios = ((upper - lower) / 3.92)[pairs] / estimates[:, *pairs].std(axis=0)
    # One sample's error scales with its own estimate, which at this k varies by about 30%.
    assert (abs(np.log(np.quantile(ratios, [0.1, 0.9]))) < 0.6).all()


@pytest.mark.slow
def test_columns_missing_and_tail_are_as_in_fit(tmp_path):
    table = pd.DataFrame(-X, columns=list("abcd")).assign(e=1.5)
    table.reindex(range(len(X) + 1)).fillna({"a": 0.0}).to_csv(tmp_path / "x.csv", index=False)
    options = {"columns": list("abcd"), "missing": "drop", "tail": "lower"}
    found = jaxhr.fit_model(tmp_path / "x.csv", scaled, 1.0, **options)
    assert_allclose(found.params, jaxhr.fit_model(X, scaled, 1.0).params, rtol=1e-5)


def test_any_optax_optimiser_and_a_flag_if_it_stops_short():
    optimizer = optax.adam(0.05)
    fit = jaxhr.fit_model(X, scaled, 1.0, optimizer=optimizer)
    assert fit.converged
    assert_allclose(fit.params, jaxhr.fit_model(X, scaled, 1.0).params, atol=2e-3)
    with pytest.warns(UserWarning, match="did not converge"):
        short = jaxhr.fit_model(X, scaled, 1.0, optimizer=optimizer, max_steps=3)
    assert not short.converged and "NOT CONVERGED" in short.summary()


def test_a_start_on_a_plateau_is_not_called_converged():
    with pytest.warns(UserWarning, match="did not converge"):
        assert not jaxhr.fit_model(X, scaled, 12.0).converged


def test_bad_models():
    with pytest.raises(TypeError, match="init is needed"):
        jaxhr.fit_model(X, scaled)
    with pytest.raises(ValueError, match="4 columns but there are 8 sites"):
        jaxhr.fit_model(X, jaxhr.brown_resnick_model(SITES))
    with pytest.raises(ValueError, match="3 x 3 matrix"):
        jaxhr.fit_model(X[:, :3], scaled, 0.0)
    with pytest.raises(ValueError, match="takes no c"):
        jaxhr.fit_model(X, scaled, 0.0, loss="censored", order=2)
    with pytest.raises(ValueError, match="takes no order or score"):
        jaxhr.fit_model(X, scaled, 0.0, loss="pairwise", order=2)


def test_risk_questions_by_name():
    result = jaxhr.fit(pd.DataFrame(X, columns=list("abcd")))
    expected = jaxhr.exceedance_probability(result.gamma, [1, 3], 2, event="any", rarity=2)
    assert result.probability(["b", 3], given="c", event="any", rarity=2) == expected
    with pytest.raises(ValueError, match="no column 'e'"):
        result.probability(["e"], "a")
