import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

import jaxhr
from jaxhr import asymptotic_variance
from jaxhr.backend import numpy_ops
from jaxhr.theory.interpolation import interpolate, tabulated
from jaxhr.theory.variance import moment_variance
from tests.helpers import C, central_difference, reference

each_order = pytest.mark.parametrize("order", [1, 2])


@each_order
def test_reference(order, xp):
    t = reference("asymptotic_variance.csv").query(f"order == {order}")
    assert_allclose(asymptotic_variance(xp.asarray(t.gamma), t.c, order), t.variance, rtol=1e-6)


@each_order
def test_reference_in_float32(order):
    t = reference("asymptotic_variance.csv").query(f"order == {order} and gamma >= 0.1")
    assert_allclose(asymptotic_variance(jnp.asarray(t.gamma), t.c, order), t.variance, rtol=1e-2)


@each_order
@pytest.mark.parametrize("array", [np.asarray, jnp.asarray], ids=["float64", "float32"])
def test_positive_and_increasing(order, array):
    gamma = array(np.geomspace(1e-4, 200, 40))
    variance = asymptotic_variance(gamma, np.array([[0], [C], [5], [np.inf]]), order)
    assert (variance > 0).all() and np.isfinite(variance).all()
    assert (np.diff(variance[:3]) > 0).all()


@each_order
@pytest.mark.parametrize("c", [0, C, 6, np.inf])
def test_many_values_at_once_equal_each_alone(c, order):
    gamma = np.concatenate([[0, 1e-4, 150, np.inf], np.geomspace(1e-3, 100, 196)]).reshape(4, 50)
    expected = [asymptotic_variance(row, c, order) for row in gamma]
    assert_allclose(asymptotic_variance(gamma, c, order), expected, rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"order": 1.5}, {"score": np.tanh}])
def test_many_values_that_can_all_be_interpolated(options):
    gamma = np.linspace(0.5, 3, 200)
    expected = asymptotic_variance(gamma[::20], C, **options)
    assert_allclose(asymptotic_variance(gamma, C, **options)[::20], expected, rtol=1e-6)


@pytest.mark.parametrize("rough", [lambda x: 1 + abs(x - 3), lambda x: np.where(x < 50, x, np.nan)])
def test_a_rough_function_is_not_interpolated(rough):
    x = np.linspace(1, 9, 500)
    table = tabulated(numpy_ops, rough, x.dtype)
    assert_array_equal(interpolate(numpy_ops, rough, table, x), rough(x))


@each_order
def test_the_rule_has_converged(order):
    gamma, c = (a.ravel() for a in np.meshgrid(np.geomspace(1e-3, 100, 11), [0, C, 10, np.inf]))
    fine = moment_variance(numpy_ops, gamma, c, None, order, nodes=48)
    assert_allclose(moment_variance(numpy_ops, gamma, c, None, order), fine, rtol=1e-8)


@each_order
@pytest.mark.slow
def test_without_clipping_a_large_gamma_has_the_error_of_a_normal_variance(order):
    gamma = np.array([1e3, 1e4, 1e6, 1e8])
    assert_allclose(asymptotic_variance(gamma, np.inf, order), 2 * gamma, rtol=3e-3)
    slope = jax.grad(lambda g: asymptotic_variance(g, np.inf, order).sum())
    assert_allclose(slope(jnp.array([70, 100, 200, 1e3, 1e4])), 2, rtol=0.05)


@pytest.mark.slow
def test_curvature_in_c_at_zero(x64):
    h = 1e-3
    values = asymptotic_variance(1.0, h * np.arange(4))
    curvature = jax.jacfwd(jax.jacfwd(lambda c: asymptotic_variance(1.0, c)))(0.0)
    assert_allclose(curvature, values @ [2, -5, 4, -1] / h**2, rtol=1e-3)


def test_ends(xp):
    assert_array_equal(asymptotic_variance(xp.array([0, np.inf]), C), [0, np.inf])


def test_no_clipping_is_the_limit_of_little_clipping():
    assert_allclose(asymptotic_variance(3.0, np.inf), asymptotic_variance(3.0, 30.0), rtol=1e-9)


@each_order
@pytest.mark.slow
def test_gradient(order, x64):
    def f(p):
        return asymptotic_variance(p[0], p[1], order)

    point = np.array([1.7, 0.8])
    expected = [central_difference(f, point, direction) for direction in np.eye(2)]
    assert_allclose(jax.grad(f)(jnp.asarray(point)), expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.cpu
def test_memory_does_not_grow_with_the_grid():
    count = 20_000
    gradient = jax.jit(jax.grad(lambda g: asymptotic_variance(g, C).sum()))
    used = gradient.lower(jnp.ones(count)).compile().memory_analysis().temp_size_in_bytes
    assert used < 1000 * count


def printed_minus_corrected(gamma):
    """What the paper's two misprinted terms add to the variance of M1, by the midpoint rule."""
    s = -C + (np.arange(1500) + 0.5) * 0.01
    x, y, sigma = np.exp(-s)[:, None], np.exp(-s), np.sqrt(gamma)
    r = jaxhr.tail_copula
    term = ndtr(np.log(y) / sigma - sigma / 2) * (
        r(np.minimum(x, 1), 1, gamma) - r(np.minimum(x, 1), y, gamma)
    )
    return term.sum() * 0.01**2 / (ndtr((C - gamma / 2) / sigma) / 2) ** 2


def simulated_variance(gamma, c, order, k=400, runs=1200):
    y = jaxhr.sample_pareto(np.random.default_rng(1), [[0, gamma], [gamma, 0]], runs * 8 * k)
    return k * jaxhr.clipped_variogram(y.reshape(runs, -1, 2), k, c, order)[:, 0, 1].var()


@pytest.mark.slow
def test_simulation_confirms_the_corrected_kernel_and_refutes_the_printed_one():
    simulated, corrected = simulated_variance(1.0, C, 1), asymptotic_variance(1.0, C)
    printed = corrected + printed_minus_corrected(1.0)
    assert_allclose(printed, 1.348, atol=0.02)
    assert_allclose(simulated, corrected, rtol=0.12)
    assert simulated > 1.7 * printed


@pytest.mark.parametrize("order", [1, 2])
def test_float32_stays_right_for_a_large_gamma(order):
    gamma, c = np.meshgrid([30, 85, 100, 200, 270], [0, 1, 20, 100, np.inf])
    gamma, c = np.append(gamma, [400, 1000, 1e4]), np.append(c, [100, np.inf, np.inf])

    def variance(gamma):
        return jaxhr.asymptotic_variance(gamma, c, order)

    found, pullback = jax.vjp(variance, jnp.asarray(gamma))
    assert_allclose(found, variance(gamma), rtol=5e-4)
    slope = (variance(gamma + 1e-3) - variance(gamma - 1e-3)) / 2e-3
    assert_allclose(pullback(jnp.ones_like(found))[0], slope, rtol=5e-3, equal_nan=False)
