import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from experiments.models import f_score, random_graph
from jaxhr.graphs.edges import unreachable
from jaxhr.graphs.lasso import graphical_lasso
from tests.helpers import GAMMA, central_difference

CYCLE = np.array([[0, 1], [1, 2], [2, 3], [3, 0]])


def test_against_graphical_extremes(xp, data_reference):
    expected = data_reference("danube_graphicalExtremes.json")
    gamma = xp.array(expected["emp_vario"])
    assert_array_equal(jaxhr.minimum_spanning_tree(gamma), expected["tree_edges"])
    on_tree = jaxhr.complete_variogram(gamma, expected["flow_edges"])
    assert_allclose(on_tree, expected["completed_on_flow_tree"], atol=1e-6)
    part = gamma[np.ix_(*[expected["cycle_columns"]] * 2)]
    on_cycle = jaxhr.complete_variogram(part, [[i, (i + 1) % 6] for i in range(6)])
    assert_allclose(on_cycle, expected["completed_on_6_cycle"], atol=1e-6)


def test_the_tree_beats_every_other_and_takes_zeros_and_infinities():
    upper = np.zeros((5, 5))
    upper[np.triu_indices(5, 1)] = [3, 0, np.inf, 9, 2, 7, np.inf, 4, 8, 50]
    gamma = upper + upper.T
    subsets = map(np.array, itertools.combinations(itertools.combinations(range(5), 2), 4))
    trees = [edges for edges in subsets if not unreachable(edges, 5).size]
    best = min(trees, key=lambda edges: gamma[*edges.T].sum())
    assert_array_equal(jaxhr.minimum_spanning_tree(gamma), best)


@pytest.mark.parametrize("extra", [0, 6, 25])
def test_completion_restores_a_graphical_model_from_its_edges(extra, xp):
    edges, gamma = random_graph(np.random.default_rng(extra), 12, extra, 1.0)
    edges = np.array(sorted(edges))
    partial = np.full((12, 12), np.nan)
    partial[*edges.T] = gamma[*edges.T]
    assert_allclose(jaxhr.complete_variogram(xp.asarray(partial), edges[:, ::-1]), gamma, 1e-9)


def test_completion_of_a_repaired_estimate_on_the_full_graph():
    gamma = jaxhr.nearest_variogram(GAMMA**3)
    assert_allclose(jaxhr.complete_variogram(gamma, np.argwhere(GAMMA)), gamma, rtol=1e-6)


def test_completion_has_implicit_derivatives(x64):
    def f(t):
        return jaxhr.complete_variogram(GAMMA + t * GAMMA**2, CYCLE)[0, 2]

    assert_allclose(jax.grad(f)(0.0), central_difference(f, 0.0), rtol=1e-6)


def test_completion_refuses_what_has_none():
    with pytest.raises(ValueError, match="disconnected: no path joins variable 0 to 2, 3"):
        jaxhr.complete_variogram(GAMMA, [[0, 1], [2, 3]])
    with pytest.raises(ValueError, match="no strictly valid variogram"):
        jaxhr.complete_variogram(GAMMA**9, CYCLE)
    assert np.isnan(jax.jit(lambda g: jaxhr.complete_variogram(g, CYCLE))(GAMMA**9)).all()
    for edges, message in [([[0, 4]], "from 0 to 3"), ([[1, 1]], "different"), ([0, 1], "shape")]:
        with pytest.raises(ValueError, match=message):
            jaxhr.complete_variogram(GAMMA, edges)


def test_the_lasso_meets_its_optimality_conditions():
    s = np.corrcoef(np.random.default_rng(0).normal(size=(6, 30)).cumsum(axis=0))
    penalty = 0.1 * (1 - np.eye(6))
    theta, _, converged = graphical_lasso(s[None], penalty, np.zeros((1, 6, 6)))
    pull, used = np.linalg.inv(theta[0]) - s, theta[0] != 0
    assert converged and not used.all() and (abs(pull) <= penalty + 1e-4).all()
    assert_allclose(pull[used], (penalty * np.sign(theta[0]))[used], atol=1e-4)


@pytest.mark.parametrize("extra", [0, 3])
@pytest.mark.parametrize("estimator", [jaxhr.clipped_variogram, jaxhr.empirical_variogram])
def test_graphs_are_recovered_from_data(extra, estimator):
    rng = np.random.default_rng(extra)
    edges, gamma = random_graph(rng, 8, extra, 0.7)
    estimate = estimator(jaxhr.sample_max_stable(rng, gamma, 30_000), 1500)
    if estimator is jaxhr.clipped_variogram:  # the other's bias is significant at this k
        choice = jaxhr.select_graph(estimate, 1500)
        assert f_score(choice.edges, edges) == 1
        assert jaxhr.relative_error(choice.gamma, gamma) < 0.15
    assert max(f_score(e, edges) for e in jaxhr.learn_graph(estimate, [0.05, 0.2, 0.1])) == 1
    if not extra:
        assert f_score(jaxhr.minimum_spanning_tree(estimate), edges) == 1


def test_the_plain_lasso_keeps_false_edges_of_an_exact_tree():
    edges, gamma = random_graph(np.random.default_rng(0), 12, 0, 1.0)
    assert f_score(jaxhr.learn_graph(gamma, 0.1), edges) == 1
    assert f_score(jaxhr.learn_graph(gamma, 0.1, adaptive=False), edges) < 0.9


def test_disconnected_and_traced_graphs_are_never_silent():
    with pytest.warns(UserWarning, match="disconnected at penalty 2"):
        assert jaxhr.learn_graph(GAMMA, 2.0).shape == (0, 2)
    with pytest.raises(ValueError, match="only infinite gamma"):
        jaxhr.minimum_spanning_tree(np.where(np.eye(3), 0, np.inf))
    with pytest.raises(TypeError, match="under jit"):
        jax.jit(jaxhr.minimum_spanning_tree)(jnp.array(GAMMA))


def test_an_invalid_estimate_is_accepted():
    assert jaxhr.is_valid_variogram(jaxhr.select_graph(GAMMA**3, 100).gamma, strict=True)
