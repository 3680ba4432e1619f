import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxhr
from experiments import scenarios
from tests.helpers import GAMMA, central_difference, sample

RNG = np.random.default_rng(0)
CASES = {
    "invalid": jaxhr.clipped_variogram(sample(300, 12), 30),
    "smooth": jaxhr.brown_resnick(RNG.random((12, 2)), 0.4, 1.9),
    "constant": 1 - np.eye(12),
    "graphical": scenarios.from_weights(scenarios.attachment(RNG, 12)),
    "apart": abs(np.subtract.outer(*[np.arange(12.0)] * 2)) ** 3,
}


@pytest.mark.parametrize("name", CASES)
def test_the_optimality_conditions_hold(name, xp):
    gamma = CASES[name]
    fit = np.asarray(jaxhr.positive_variogram(xp.asarray(gamma)))
    shares = -jaxhr.gamma_to_theta(fit) * gamma
    assert shares.min() > -1e-8 and (fit <= gamma * (1 + 1e-8)).all()
    assert abs(shares * (fit - gamma)).max() < 1e-8


def test_against_a_convex_solver():
    import cvxpy

    gamma, (first, second) = CASES["invalid"][:6, :6] ** 2, np.triu_indices(6, 1)
    incidence, weights = (
        (np.eye(6)[first] - np.eye(6)[second])[:, 1:],
        cvxpy.Variable(15, nonneg=True),
    )
    theta = incidence.T @ cvxpy.diag(weights) @ incidence
    cvxpy.Problem(cvxpy.Minimize(gamma[first, second] @ weights - cvxpy.log_det(theta))).solve(
        "CLARABEL"
    )
    expected = (incidence @ np.linalg.inv(theta.value) * incidence).sum(axis=1)
    assert_allclose(jaxhr.positive_variogram(gamma)[first, second], expected, rtol=1e-3)


def test_float32_on_a_batch_and_a_permutation():
    order, batch = RNG.permutation(12), np.stack(list(CASES.values()))
    found = jax.jit(jaxhr.positive_variogram)(batch[:, order][:, :, order].astype(np.float32))
    assert_allclose(found, jaxhr.positive_variogram(batch)[:, order][:, :, order], rtol=2e-3)


@pytest.mark.slow
def test_derivatives_are_implicit_in_both_modes(x64):
    def f(t):
        return (jaxhr.positive_variogram(GAMMA**3 + t * GAMMA) ** 2).sum()

    assert_allclose([jax.grad(f)(0.0), jax.jacfwd(f)(0.0)], central_difference(f, 0.0), rtol=1e-6)


@pytest.mark.parametrize("entry", [0.0, np.inf])
def test_the_ends_give_a_model_and_a_finite_gradient(entry):
    gamma = GAMMA.copy()
    gamma[0, 1] = gamma[1, 0] = entry
    for matrix in (gamma, np.where(np.eye(4), 0, entry)):
        assert jaxhr.is_valid_variogram(jaxhr.positive_variogram(matrix), strict=True)
        gradient = jax.grad(lambda g: jaxhr.positive_variogram(g).sum())(jnp.array(matrix))
        assert np.isfinite(gradient).all()
    if entry:
        assert abs(jaxhr.gamma_to_theta(jaxhr.positive_variogram(gamma))[0, 1]) < 1e-9
