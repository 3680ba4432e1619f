import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxhr
from jaxhr.backend import backend_of
from jaxhr.graphs import laplacian, sparse
from jaxhr.graphs.linear import conjugate_gradients, solve_definite
from tests.helpers import GAMMA, central_difference

ROOTS = np.random.default_rng(0).normal(size=(3, 6, 12))
MATRICES, SIDES = ROOTS @ ROOTS.mT, ROOTS[..., :2]
EDGES = np.array([[0, 1], [1, 2], [2, 3], [0, 3]])


@pytest.mark.parametrize("preconditioned", [False, True])
def test_conjugate_gradients_agree_with_a_direct_solver(preconditioned, xp):
    matrix, b = xp.asarray(MATRICES[0]), xp.asarray(SIDES[0].copy())
    diagonal = xp.diag(matrix)[:, None] if preconditioned else None
    found = conjugate_gradients(backend_of(b), lambda x: matrix @ x, b, 1e-12, 50, diagonal)
    assert_allclose(found, np.linalg.solve(matrix, SIDES[0]), rtol=1e-8)
    assert_allclose(b, SIDES[0], rtol=0)


def test_conjugate_gradients_solve_a_stack_in_which_one_system_is_solved_already(xp):
    b = xp.asarray(SIDES * np.array([1, 0, 100])[:, None, None])
    found = conjugate_gradients(backend_of(b), lambda x: MATRICES @ x, b, 1e-12, 50)
    assert_allclose(found, np.linalg.solve(MATRICES, b), rtol=1e-8)


@pytest.mark.parametrize("shift", [0, 10], ids=["definite", "indefinite"])
def test_the_direct_solver_does_not_depend_on_a_cholesky_factor(shift, xp):
    matrix, b = xp.asarray(MATRICES[0] - shift * np.eye(6)), xp.asarray(SIDES[0, :, 0])
    assert_allclose(matrix @ solve_definite(backend_of(b), matrix, b), b, rtol=1e-10)


def test_the_hessian_is_the_derivative_of_the_fitted_variogram(xp):
    host, weights, change = backend_of(), np.array([1, 2, 0.5, -0.1]), np.array([3, -1, 2, 1.0])

    def sigma(t):
        return laplacian.covariance(
            host, laplacian.weight_matrix(host, EDGES, weights + t * change, 4)
        )

    expected = central_difference(lambda t: -jaxhr.sigma_to_gamma(sigma(t))[*EDGES.T], 0.0)
    assert_allclose(laplacian.hessian(xp.asarray(sigma(0)), EDGES, EDGES) @ change, expected, 1e-6)


def test_both_step_rules_reach_the_conditions_that_define_the_completion(xp):
    damped = jaxhr.complete_variogram(xp.asarray(GAMMA), EDGES)
    for found in (damped, sparse.refit(GAMMA, EDGES, np.array([9, 0.1, 3, 1]), 1e-9).gamma):
        assert_allclose(found[*EDGES.T], GAMMA[*EDGES.T], rtol=1e-10)
        assert_allclose(np.asarray(jaxhr.gamma_to_theta(found))[[0, 1], [2, 3]], 0, atol=1e-10)
