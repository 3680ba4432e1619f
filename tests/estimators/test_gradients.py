"""A derivative of an estimate is right, or says that it is not."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from tests.helpers import GAMMA, central_difference, sample

X, LEVELS = sample(), 0.5 + GAMMA / 4
CLEAN = np.outer(*[np.arange(4) != 2] * 2)  # the pairs without column 2
OF_MATRIX = {
    "c": (lambda c: jaxhr.clipped_variogram(X, 20, c).sum(), LEVELS),
    "c of the loss": (lambda c: jaxhr.moment_loss(GAMMA, X, 20, c), LEVELS),
    "gamma of the loss": (lambda g: jaxhr.moment_loss(g, X, 20), GAMMA),
    "estimate": (lambda g: jaxhr.relative_error(g, GAMMA), 1.3 * GAMMA),
    "truth": (lambda g: jaxhr.relative_error(GAMMA, g), 1.3 * GAMMA),
    "distance": (lambda g: jaxhr.chi_distance(g, np.full((4, 4), 0.4)), GAMMA),
}


@pytest.mark.parametrize("name", OF_MATRIX)
@pytest.mark.slow
def test_a_gradient_in_a_symmetric_matrix_is_symmetric_and_hollow(name, x64):
    function, matrix = OF_MATRIX[name]
    gradient = jax.jit(jax.grad(function))(matrix)
    assert_array_equal(gradient, gradient.T)
    assert not np.diag(gradient).any()
    assert_allclose(
        (gradient * GAMMA**2).sum(), central_difference(function, matrix, GAMMA**2), 1e-5
    )
    assert jax.jit(function)(matrix - 1e-3 * gradient) < function(matrix)


@pytest.mark.parametrize("name", ["c", "c of the loss", "gamma of the loss"])
def test_an_asymmetric_traced_matrix_gives_nan(name):
    function, matrix = OF_MATRIX[name]
    assert np.isnan(jax.jit(function)(matrix + np.triu(GAMMA) / 10))


def test_an_upper_triangle_alone_keeps_its_whole_gradient(x64):
    function, upper = OF_MATRIX["estimate"][0], np.triu(1.3 * GAMMA)
    assert_allclose(
        (jax.grad(function)(upper) * upper).sum(), central_difference(function, upper, upper)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"order": 0.5, "correction": "ranks"}, {"c": LEVELS}, {"mask": sample(seed=1) < 3}],
    ids=["M1", "score", "matrix", "cells"],
)
def test_a_bad_column_leaves_the_other_pairs_their_gradient(options, x64):
    def both(scale, x):
        own = options | {"c": scale * options.get("c", 1.0)}
        estimate = jnp.where(CLEAN, jaxhr.clipped_variogram(x, 20, **own), 0).sum()
        return estimate + jaxhr.moment_loss(scale * GAMMA, x, 20, weights=1.0 * CLEAN, **own)

    expected = central_difference(functools.partial(both, x=X), 1.0)
    gradient = jax.jit(jax.grad(both))
    for value in (np.nan, 1.0):
        assert_allclose(gradient(1.0, np.where(np.arange(4) == 2, value, X)), expected, rtol=1e-5)


def test_a_bad_entry_of_c_or_gamma_leaves_the_other_pairs_their_gradient(x64):
    def loss(scale, shift):
        return jaxhr.moment_loss(
            scale * GAMMA + shift, X, 20, scale * LEVELS + shift, weights=1.0 * CLEAN
        )

    gradient = jax.jit(jax.grad(loss))
    assert_allclose(gradient(1.0, np.where(CLEAN, 0, np.nan)), gradient(1.0, 0 * GAMMA))


@pytest.mark.slow
def test_a_derivative_through_a_sample_warns_unless_it_is_stopped():
    def estimate(scale, hold):
        x = jaxhr.sample_conditional(jax.random.key(0), scale * GAMMA, 200)
        return scale * jaxhr.clipped_variogram(hold(x), 20)[0, 1]

    for derivative in (jax.grad, jax.jacfwd, lambda f: jax.grad(jax.jit(f))):
        with pytest.warns(UserWarning, match="hard ranks.*smooth_variogram.*stop_gradient"):
            derivative(functools.partial(estimate, hold=jnp.asarray))(1.0)
    held = functools.partial(estimate, hold=jax.lax.stop_gradient)
    assert_allclose(jax.grad(held)(1.0), held(1.0))


def test_a_derivative_in_a_whole_number_warns():
    with pytest.warns(UserWarning, match="root is a whole number"):
        assert jax.grad(lambda root: jaxhr.empirical_variogram(X, 20, root=root)[0, 1])(2.0) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"correction": "ranks"}, {"order": 2}, {"score": lambda u: u * jnp.tanh(5 * u)}]
)
def test_the_remedies_give_the_second_derivative_in_c_of_the_mean(options, x64):
    """M1's own is that between its kinks, which leaves out what the kinks add."""
    x = jaxhr.sample_max_stable(np.random.default_rng(0), [[0, 2], [2, 0]], 400 * 2000)
    ranks, c, h = jaxhr.rank(x.reshape(400, 2000, 2)), 0.9, 0.2

    def each(c, options=options):
        return jaxhr.clipped_variogram(ranks, 200, c, **options)[:, 0, 1]

    def gap(options):
        function = functools.partial(each, options=options)
        exact = jax.jacfwd(jax.jacfwd(function))(c)
        errors = exact - (function(c + h) - 2 * function(c) + function(c - h)) / h**2
        return abs(errors.mean()) - 3 * errors.std() / np.sqrt(len(errors))

    assert gap(options) < h**2 < gap({})
