import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import jaxhr
from jaxhr import nearest_variogram
from jaxhr.model import repair
from tests.helpers import GAMMA, central_difference


def symmetric(seed, d=5, low=0.1, high=5):
    upper = np.triu(np.random.default_rng(seed).uniform(low, high, (d, d)), 1)
    return upper + upper.T


def by_convex_solver(gamma, weights):
    cvxpy = pytest.importorskip("cvxpy")
    d = len(gamma)
    sigma = cvxpy.Variable((d, d), PSD=True)
    own = cvxpy.outer(cvxpy.diag(sigma), np.ones(d))
    fitted = own + own.T - 2 * sigma
    loss = cvxpy.sum_squares(cvxpy.multiply(np.sqrt(weights), fitted - gamma))
    cvxpy.Problem(cvxpy.Minimize(loss)).solve(solver="SCS", eps=1e-10)
    return fitted.value


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("weighted", [False, True])
def test_agrees_with_a_convex_solver(xp, seed, weighted):
    gamma = symmetric(seed, 6)
    weights = symmetric(seed + 9, 6) ** 2 if weighted else np.ones((6, 6))
    assert not jaxhr.is_valid_variogram(gamma)
    repaired = nearest_variogram(xp.asarray(gamma), weights=weights if weighted else None)
    assert_allclose(repaired, by_convex_solver(gamma, weights), atol=5e-5)


def test_a_zero_weight_frees_an_entry():
    gamma = np.array([[0, 1, 9], [1, 0, 1], [9, 1, 0.0]])
    repaired = nearest_variogram(gamma, weights=gamma < 9)
    assert_allclose(repaired[[0, 1], [1, 2]], 1, atol=1e-6)
    assert jaxhr.is_valid_variogram(repaired, strict=True)


def test_no_valid_matrix_in_a_local_search_is_nearer():
    gamma = symmetric(4)

    def loss(points):
        points = points.reshape(5, 4)
        return ((((points[:, None] - points) ** 2).sum(axis=-1) - gamma) ** 2).sum()

    best = optimize.minimize(loss, np.random.default_rng(0).normal(size=20)).fun
    assert_allclose(((nearest_variogram(gamma) - gamma) ** 2).sum(), best, rtol=1e-4)


def test_a_valid_matrix_is_unchanged_even_in_a_batch(xp):
    repaired = nearest_variogram(xp.stack([GAMMA, symmetric(1, 4) ** 3]))
    assert_array_equal(repaired[0], GAMMA)
    assert_allclose(repaired[1], nearest_variogram(symmetric(1, 4) ** 3), rtol=1e-8)


@pytest.mark.parametrize("array", [np.asarray, jnp.asarray], ids=["float64", "float32"])
@pytest.mark.parametrize(
    "gamma",
    [symmetric(0, 30), 1e-6 * symmetric(0), np.zeros((5, 5)), np.where(np.eye(5), 0, np.inf)],
    ids=["large", "tiny", "zero", "infinite"],
)
@pytest.mark.slow
def test_the_result_has_a_precision_matrix(array, gamma):
    repaired = nearest_variogram(array(gamma))
    assert jaxhr.is_valid_variogram(repaired, strict=True)
    assert np.isfinite(jaxhr.gamma_to_theta(repaired)).all()
    assert_array_equal(nearest_variogram(repaired), repaired)


def test_independent_groups_stay_weakly_dependent():
    gamma = np.where(np.kron(np.eye(2), np.ones((2, 2))), 0.5 - 0.5 * np.eye(4), np.inf)
    repaired = nearest_variogram(gamma)
    assert_allclose(repaired[0, 1], 0.5)
    assert_allclose(jaxhr.gamma_to_chi(repaired[0, 2]), 0.01, rtol=1e-3)


@pytest.mark.slow
def test_implicit_derivatives(x64):
    gamma, weights, direction = symmetric(0), symmetric(1), symmetric(2, low=-1, high=1)

    def f(t):
        moved = nearest_variogram(gamma + t * direction, weights=weights + t * direction / 20)
        return (moved**2).sum()

    slope = jax.jit(jax.value_and_grad(jax.grad(f)))
    assert_allclose(slope(0.0)[0], central_difference(f, 0.0, h=1e-4), rtol=1e-5)
    assert_allclose(slope(0.0)[1], central_difference(lambda t: slope(t)[0], 0.0, h=1e-4), 1e-4)


def test_stopping_early_warns(monkeypatch):
    monkeypatch.setattr(repair, "_MOST_STEPS", 2)
    with pytest.warns(UserWarning, match="did not converge"):
        assert jaxhr.is_valid_variogram(nearest_variogram(symmetric(0)), strict=True)


@pytest.mark.parametrize("weights", [-np.ones((4, 4)), np.eye(4), np.ones((3, 3))])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="weights"):
        nearest_variogram(GAMMA, weights=weights)
