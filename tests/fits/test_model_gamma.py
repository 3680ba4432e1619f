import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxhr
from experiments import prediction, scenarios
from jaxhr.estimators.hyperplane import high_rows
from tests.helpers import GAMMA, ROOT, sample

RNG = np.random.default_rng(0)
AWKWARD = {
    "more columns than rows": sample(20, 30),
    "ten rows": sample(10),
    "two columns": sample(d=2),
    "a duplicate": sample()[:, [0, 1, 1, 2]],
    "all the same": sample()[:, [0, 0]],
    "opposites": sample()[:, [0, 0]] * [1, -1],
    "independent": RNG.normal(size=(300, 5)),
    "mostly zero": np.maximum(sample(400) - 2, 0),
    "binary": 1.0 * (sample() > 0),
    "sorted": np.sort(sample(), axis=0) + RNG.normal(size=(200, 4)),
    "never seen together": np.where(
        np.arange(400)[:, None] // 200 == [0, 1, 2, 2], np.nan, sample(400)
    ),
    "two records": np.where(np.arange(400)[:, None] // 200 == [0, 0, 1, 1], np.nan, sample(400)),
}


def condition(gamma):
    values = np.linalg.eigvalsh(jaxhr.gamma_to_sigma(np.asarray(gamma, float)))
    return values[-1] / values[1]


def test_rows_with_a_high_mean_are_gaussian_with_the_variogram():
    y = jaxhr.sample_pareto(np.random.default_rng(0), GAMMA, 100_000)
    assert_allclose(high_rows(y, (y.mean(axis=1) > 0).sum()).variogram(), GAMMA, rtol=0.03)


@pytest.mark.parametrize("truth", prediction.TRUTHS)
def test_it_is_closer_to_the_truth_than_either_peer(truth):
    found = prediction.divergences(np.random.default_rng(1), truth, "max-stable")
    assert found["model_gamma"] < min(found["empirical"], found["EMTP2"])


@pytest.mark.filterwarnings("ignore:.*tied at the threshold")
@pytest.mark.slow
def test_it_predicts_the_other_half_of_the_danube(danube):
    assert np.mean([row["gain"] for row in prediction.held_out(danube.to_numpy(), 32)]) > 0.8
    result = jaxhr.fit(danube)
    assert condition(result.model_gamma) < 1e4 < 1e6 < condition(result.valid_gamma)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data_still_gives_a_model_and_a_graph(name):
    result = jaxhr.fit(AWKWARD[name], missing="pairwise")
    graph = jaxhr.fit_graph(AWKWARD[name], missing="pairwise")
    for gamma in (result.model_gamma, graph.gamma):
        assert jaxhr.is_valid_variogram(gamma, strict=True) and condition(gamma) < 1e7
    assert "model_gamma is" in result.summary() and np.isfinite(graph.to_frame().strength).all()


@pytest.mark.slow
def test_margins_method_backend_and_the_order_of_columns_do_not_matter():
    x, order = sample(400, 6), [3, 0, 5, 1, 4, 2]
    expected = jaxhr.fit(x).model_gamma
    assert_allclose(jaxhr.fit(np.exp(x / 9), method="empirical").model_gamma, expected)
    assert_allclose(jaxhr.fit(x, backend="jax").model_gamma, expected, rtol=1e-5)
    assert_allclose(jaxhr.fit(x[:, order]).model_gamma, expected[order][:, order], rtol=1e-3)


def test_gaps_cost_little():
    rng = np.random.default_rng(2)
    gamma = scenarios.from_weights(scenarios.attachment(rng, 8) / 3)
    x = jaxhr.sample_max_stable(rng, gamma, 4000)
    gappy = jaxhr.fit(np.where(rng.random(x.shape) < 0.3, np.nan, x), missing="pairwise")
    assert prediction.divergence(gamma, gappy.model_gamma) < 0.12


@pytest.mark.parametrize("kind", ["clipped", "pairwise", "auto"])
def test_results_in_the_released_format_have_one(kind):
    result = jaxhr.load(ROOT / "tests/fixtures" / f"result_v1_{kind}.npz")
    assert jaxhr.is_valid_variogram(result.model_gamma, strict=True)
    assert jaxhr.chi_distance(result.model_gamma, result.chi) < 0.15
