import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from experiments import scenarios
from jaxhr.graphs import search, sparse

WEIGHTS = scenarios.cliques(np.random.default_rng(0), 3)
GAMMA, EDGES = scenarios.from_weights(WEIGHTS), np.argwhere(np.triu(WEIGHTS))


def test_an_exact_model_is_found_with_its_negative_weights():
    model = search.search(GAMMA, search.starting_model(GAMMA), 1e-5)
    assert_array_equal(model.edges, EDGES)
    assert_allclose(model.weights, WEIGHTS[*EDGES.T], atol=0.01)
    assert model.weights.min() < 0


def test_a_refit_is_the_completion():
    gamma = GAMMA**0.7
    model = sparse.refit(gamma, EDGES, -np.ones(len(EDGES)), 1e-9)
    assert_allclose(model.gamma, jaxhr.complete_variogram(gamma, EDGES), rtol=1e-8)
    assert sparse.refit(GAMMA**9, EDGES, np.ones(len(EDGES)), 1e-9) is None


def test_both_tests_are_standard_normal_on_gaussian_rows():
    rng, k, scores, walds = np.random.default_rng(1), 500, [], []
    for _ in range(150):
        rows = rng.multivariate_normal(np.zeros(10), jaxhr.gamma_to_sigma(GAMMA), k)
        gamma = jaxhr.sigma_to_gamma(np.cov(rows.T))
        model = sparse.refit(gamma, EDGES, WEIGHTS[*EDGES.T], 1e-6)
        scores.append(sparse.score_tests(gamma, model, 100)[1])
        variances = sparse.inverse_hessian(model.sigma, EDGES).diagonal()
        walds.append((model.weights - WEIGHTS[*EDGES.T]) / np.sqrt(variances))
    assert_allclose([np.std(scores), np.std(walds)], np.sqrt(2 / k), rtol=0.06)


def test_no_penalty_disconnects_the_graph():
    assert len(search.search(GAMMA, search.starting_model(GAMMA), 1e9).edges) >= 9
