"""A derivative is right, or says that it is not, for every entry of the catalogue.

An argument that is a symmetric matrix is taken for Γ (or a level or weight for each pair) if its
diagonal is 0, for Θ if its rows sum to 0, and otherwise for Σ.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxhr
from tests.backend.catalogue import MATRIX, OTHERS, SMOOTH
from tests.helpers import central_difference

# These have no second derivative. The max-stable sampler has its own tests of the first.
REFUSED = {"sample_max_stable", "neighbours", "sample_pareto"}
# The second derivatives of these are too slow to compile here, and have their own tests.
COSTLY = {"tune_clipping", "predicted_mse", "standard_errors in k"}
COSTLY |= {"asymptotic_variance", "asymptotic_variance in c", "asymptotic_covariance"}
LEFT_OUT = REFUSED | COSTLY | {"is_valid_variogram"}
ENTRIES = {name: entry for name, entry in (SMOOTH | OTHERS).items() if name not in LEFT_OUT}

# Their curvature is that of a mean over points, which a short step does not see. They have their
# own tests against exact values.
AVERAGED = {"joint_probability", "gamma of joint_probability", "max-stable events"}

# Differences of second order with this relative step err by STEP² times a third derivative, and by
# a solver's tolerance, 1e-11, over STEP.
STEP, TOLERANCE = 1e-5, 1e-4


def is_symmetric(x):
    return x.ndim > 1 and x.shape == x.mT.shape and np.array_equal(x, x.mT)


def is_hollow(x):
    return not np.diagonal(x, axis1=-2, axis2=-1).any()


def is_precision(x):
    return not x.sum(axis=-1).any()


def valid_direction(x):
    """It shrinks each entry by a random share, so entries on an edge stay there or move inside."""
    direction = -np.random.default_rng(0).uniform(0.5, 1.5, x.shape) * np.where(np.isinf(x), 0, x)
    if is_symmetric(x):
        direction = (direction + direction.mT) / 2
        if is_precision(x):
            direction -= direction.sum(axis=-1, keepdims=True) * np.eye(x.shape[-1])
    return direction


def near(x):
    """A point beside the argument, which may itself lie on a kink."""
    return x + 0.01 * valid_direction(x)


@functools.cache
def derivatives(name):
    """From x to a random sum of the finite outputs, its gradient, and both their slopes."""
    function, argument = ENTRIES[name]

    def total(x):
        values = function(x)
        weights = np.random.default_rng(1).uniform(0.5, 1.5, values.shape)
        return jnp.where(jnp.isinf(values), 0, weights * values).sum()

    def both(x):
        return jax.jvp(jax.value_and_grad(total), (x,), (valid_direction(argument),))

    compiled = jax.jit(both)
    return lambda x: jax.device_get(compiled(np.array(x)))


def assert_is_slope(found, values):
    """`values` are at 0, 1 and 2 steps."""
    first, second, third = values
    rounding = 1e-11 / STEP * abs(first).max()
    expected = (4 * second - 3 * first - third) / (2 * STEP)
    assert_allclose(found, expected, rtol=TOLERANCE, atol=rounding, equal_nan=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ENTRIES)
def test_two_derivatives_agree_with_differences(name, x64):
    x, direction = near(ENTRIES[name][1]), valid_direction(ENTRIES[name][1])
    results = [derivatives(name)(x + steps * STEP * direction) for steps in range(3)]
    values, gradients = zip(*(primals for primals, _ in results), strict=True)
    slope, curvature = results[0][1]
    assert_is_slope(slope, values)
    assert_is_slope((gradients[0] * direction).sum(), values)
    if name not in AVERAGED:
        assert_is_slope(curvature, gradients)


# The loss reads its weights above the diagonal alone, so any step in them is valid.
MATRICES = [n for n, (_, x) in ENTRIES.items() if is_symmetric(x) and n != "weights of moment_loss"]


@pytest.mark.slow
@pytest.mark.parametrize("name", MATRICES)
def test_a_step_along_the_gradient_stays_valid(name, x64):
    x = near(ENTRIES[name][1])
    (_, gradient), (_, curvature) = derivatives(name)(x)
    assert gradient.any()
    for matrix in (gradient, curvature):
        assert is_symmetric(matrix)
        assert is_hollow(matrix) or not is_hollow(x)
    inside = np.isfinite(x) & (x != 0)
    (value, _), _ = derivatives(name)(x - 1e-2 * inside * gradient / abs(gradient).max())
    assert np.isfinite(value)


@pytest.mark.parametrize("name", sorted(REFUSED))
def test_a_derivative_that_would_be_wrong_is_refused(name):
    function, argument = OTHERS[name]
    with pytest.raises(TypeError, match="derivative"):
        jax.eval_shape(jax.hessian(function), argument.copy())


def test_descent_in_a_precision_matrix_stays_valid_in_float32():
    def loss(theta):
        return ((jaxhr.theta_to_gamma(theta) - MATRIX) ** 2).sum()

    def step(_, theta):
        return theta - 0.005 * jax.grad(loss)(theta)

    found = jax.lax.fori_loop(0, 3000, step, (3 * jnp.eye(3) - 1) / 2)
    assert_allclose(found, jaxhr.gamma_to_theta(MATRIX), atol=1e-3)


def test_an_entry_that_rounds_below_zero_keeps_its_slope(x64):
    sigma = np.array([[1, 1 + 1e-15], [1 + 1e-15, 1]])
    value, gradient = jax.value_and_grad(lambda s: jaxhr.sigma_to_gamma(s)[0, 1])(sigma)
    assert value == 0 and gradient.tolist() == [[1, -1], [-1, 1]]


@pytest.mark.slow
def test_a_completion_of_the_upper_triangle_alone_has_the_whole_slope(x64):
    gradient = jax.grad(lambda g: jaxhr.complete_variogram(g, [[0, 1], [1, 2]])[0, 2])
    upper = np.where(np.triu(MATRIX) > 0, MATRIX, np.nan)
    assert_allclose(gradient(upper), np.eye(3, k=1), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("function", [jaxhr.nearest_variogram, jaxhr.positive_variogram])
def test_the_stand_in_for_an_infinite_entry_moves_with_the_others(function, x64):
    gamma = np.array([[0, 40, np.inf], [40, 0, np.inf], [np.inf, np.inf, 0]])

    def total(t):
        return function(gamma + t * MATRIX).sum()

    assert_allclose(jax.grad(total)(0.0), central_difference(total, 0.0, h=1e-3), rtol=TOLERANCE)
