import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from tests.helpers import GAMMA

LINE = (np.arange(4.0)[:, None] - np.arange(4.0)) ** 2
INVALID = np.array([[0, 1, 9], [1, 0, 1], [9, 1, 0.0]])


def test_covariances(xp):
    gamma, p = xp.asarray(GAMMA), np.eye(4) - 1 / 4
    assert_allclose(jaxhr.gamma_to_sigma(gamma), -p @ GAMMA @ p / 2, atol=1e-14)
    assert jaxhr.gamma_to_sigma(gamma, root=1)[0, 3] == pytest.approx((1 + 2.2 - 1.5) / 2)
    for root in (None, 0, 3):
        assert_allclose(jaxhr.sigma_to_gamma(jaxhr.gamma_to_sigma(gamma, root)), GAMMA)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_precision_matrix(xp, scale):
    theta = jaxhr.gamma_to_theta(xp.stack([GAMMA, GAMMA]) * scale)[1]
    rooted = jaxhr.gamma_to_sigma(GAMMA * scale, root=0)[1:, 1:]
    assert_allclose(theta[1:, 1:], np.linalg.inv(rooted), rtol=1e-9)
    assert_allclose(jaxhr.theta_to_gamma(theta), GAMMA * scale, rtol=1e-9)


def test_precision_matrix_of_the_danube(xp, data_reference):
    expected = data_reference("danube_graphicalExtremes.json")
    theta = jaxhr.gamma_to_theta(xp.array(expected["emp_vario"]))
    assert_allclose(theta, expected["theta"], rtol=1e-8)


@pytest.mark.parametrize("array", [np.asarray, jnp.asarray])
@pytest.mark.parametrize(
    ("gamma", "valid", "strictly"),
    [
        (GAMMA, True, True),
        (LINE, True, False),
        (0 * LINE, True, False),
        (INVALID, False, False),
        (GAMMA + np.eye(4), False, False),
        (np.triu(GAMMA), False, False),
        (-GAMMA, False, False),
        (np.where(GAMMA == 3, np.inf, GAMMA), False, False),
        (np.where(GAMMA == 3, np.nan, GAMMA), False, False),
    ],
)
def test_validity(array, gamma, valid, strictly):
    assert jaxhr.is_valid_variogram(array(gamma)) == valid
    assert jaxhr.is_valid_variogram(array(gamma), strict=True) == strictly


@pytest.mark.parametrize(
    ("function", "matrix", "message"),
    [
        (jaxhr.gamma_to_theta, INVALID, "eigenvalue -0.833.*model_gamma"),
        (jaxhr.gamma_to_theta, LINE, "is singular.*model_gamma"),
        (jaxhr.gamma_to_sigma, np.triu(GAMMA), r"symmetric, got 1.0 at \[0, 1\] and 0.0"),
        (jaxhr.gamma_to_sigma, GAMMA + np.eye(4), "0 on the diagonal"),
        (jaxhr.gamma_to_sigma, np.where(GAMMA == 3, np.inf, GAMMA), "finite"),
        (jaxhr.sigma_to_gamma, GAMMA, "positive semi-definite"),
        (jaxhr.theta_to_gamma, np.eye(3), "rows that sum to 0"),
        (jaxhr.theta_to_gamma, np.kron(np.eye(2), [[1, -1], [-1, 1]]), "connected graph"),
        (jaxhr.nearest_variogram, -GAMMA, "0 or more"),
    ],
)
@pytest.mark.slow
def test_bad_matrices_raise_or_give_nan(function, matrix, message):
    with pytest.raises(ValueError, match=message):
        function(matrix)
    assert_array_equal(jax.jit(function)(matrix), np.nan)
