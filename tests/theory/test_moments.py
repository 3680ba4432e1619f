import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from jaxhr import clipped_moment, invert_moment, tail_copula
from jaxhr.backend import jax_ops, numpy_ops
from jaxhr.theory.moments import ClosedForm, closed_form, invert_kernel
from tests.helpers import central_difference, reference

pytestmark = pytest.mark.parametrize("order", [1, 2])


def table(order):
    return reference("moments.csv").query(f"order == {order}")


def test_values_match_the_reference(order, xp):
    t = table(order)
    values = clipped_moment(xp.asarray(t.gamma), xp.asarray(t.c), order)
    assert_allclose(values, t.moment, rtol=1e-9)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives_match_the_reference(order, mode, x64):
    t = table(order)
    partials = jax.vmap(mode(lambda g, c: clipped_moment(g, c, order), (0, 1)))
    d_gamma, d_c = partials(jnp.asarray(t.gamma), jnp.asarray(t.c))
    assert_allclose(d_gamma, t.d_gamma, rtol=1e-9)
    assert_allclose(d_c, t.d_c, rtol=1e-9)


def test_float32_values(order):
    t = table(order).query("gamma <= 50")
    values = clipped_moment(jnp.asarray(t.gamma), jnp.asarray(t.c), order)
    assert values.dtype == jnp.float32
    assert_allclose(values, t.moment, rtol=1e-4)


def test_moment_is_the_integral_of_the_tail_copula(order):
    def integrand(s):
        return tail_copula(np.exp(-s), 1, 2.5) * order * (s + 0.7) ** (order - 1)

    assert_allclose(clipped_moment(2.5, 0.7, order), integrate.quad(integrand, -0.7, 60)[0])


def test_round_trip(order, xp):
    gamma, c = np.meshgrid(np.geomspace(1e-3, 1000, 200), [0, 1e-3, 0.1, 0.5, 1.4, 3, 5])
    moment = clipped_moment(xp.asarray(gamma), c, order)
    assert_allclose(invert_moment(moment, c, order), gamma, rtol=1e-8)


def test_round_trip_in_float32(order):
    gamma, c = np.meshgrid(np.geomspace(0.05, 50, 200), [0, 1e-3, 0.1, 0.5, 1.4, 3, 5])
    moment = clipped_moment(jnp.asarray(gamma), c, order)
    assert_allclose(invert_moment(moment, c, order), gamma, rtol=1e-3)


@pytest.mark.parametrize(("wide", "smallest", "rtol"), [(True, 1e-305, 1e-8), (False, 1e-36, 0.05)])
def test_inverse_reaches_down_to_underflow(order, wide, smallest, rtol):
    moment = np.geomspace(smallest, 1, 3000)
    with jax.enable_x64(wide):
        gamma = np.asarray(invert_moment(jnp.asarray(moment), 1.0, order), float)
    assert_allclose(clipped_moment(gamma, 1.0, order), moment, rtol=rtol)


def test_ends_are_exact(order, xp):
    top = {1: 3.0, 2: 10.0}[order]
    assert_array_equal(clipped_moment(xp.array([0, np.inf]), 2.0, order), [top, 0])
    moments = xp.array([np.inf, top + 1, top, 0, -1, -np.inf])
    assert_array_equal(invert_moment(moments, 2.0, order), [0, 0, 0, np.inf, np.inf, np.inf])


def test_slope_at_zero_is_the_limit(order, x64):
    slope = jax.grad(lambda g, c: clipped_moment(g, c, order))
    assert_allclose(slope(0.0, 2.0), {1: -0.5, 2: -2.0}[order])
    assert_allclose(slope(0.0, 0.0), {1: -0.25, 2: 0}[order], atol=1e-12)


@pytest.mark.slow
def test_inverse_derivatives_match_finite_differences(order, x64):
    def f(p):
        return invert_moment(p[0], p[1], order)

    point, direction = jnp.array([1.3, 0.9]), jnp.array([0.6, -0.8])
    assert_allclose(jax.grad(f)(point) @ direction, central_difference(f, point, direction), 1e-7)
    expected = central_difference(jax.jit(jax.grad(f)), point, direction)
    assert_allclose(jax.hessian(f)(point) @ direction, expected, 1e-6)


def test_unclipped_moments(order, xp):
    gamma = xp.array([0, 0.5, 3, np.inf])
    expected = 1 - gamma / 2 if order == 1 else gamma**2 / 4 + 2
    assert_allclose(clipped_moment(gamma, np.inf, order), expected)
    assert_allclose(invert_moment(expected, np.inf, order), gamma)


@pytest.mark.parametrize("c", [0, 0.1, 1.4, 5])
def test_autodiff_of_the_moment_functions_gives_their_closed_form_derivatives(order, c, x64):
    def moment(gamma, c):
        form = closed_form(jax_ops, gamma, c)
        return jnp.exp(form.log_scale) * form.e(order)

    gamma = np.append(np.geomspace(1e-4, 500, 40), 2 * c or 1)  # at γ = 2c the branches meet
    d_gamma, d_c = jax.jit(jax.vmap(jax.grad(moment, (0, 1)), (0, None)))(gamma, float(c))
    form = closed_form(numpy_ops, gamma, np.float64(c))
    # Terms cancel by a factor of up to 1/γ at one end, and γ³ at the other. On JAX erfcx is a
    # polynomial, whose derivative has up to its squared degree times its error.
    rtol = 5 * 23**2 * np.finfo(float).eps * np.maximum(1 / gamma, gamma**3)
    for found, expected in ((d_gamma, form.d_gamma(order)), (d_c, form.d_c(order))):
        assert (abs(found / (np.exp(form.log_scale) * expected) - 1) < rtol).all()


def test_jax_inverts_and_differentiates_without_the_closed_form_derivatives(order, monkeypatch):
    moment, form = clipped_moment(2.0, 1.0, order), closed_form(numpy_ops, *np.array([2.0, 1]))
    expected = np.array([1, -form.d_c(order)]) / form.d_gamma(order)
    for name in ("d_gamma", "d_c"):
        monkeypatch.delattr(ClosedForm, name)
    uncompiled = functools.partial(invert_kernel.__wrapped__, jax_ops, order=order)
    gamma, partials = jax.jit(jax.value_and_grad(uncompiled, (0, 1)))(moment, 1.0)
    assert_allclose([gamma, *partials], [2, *expected], rtol=1e-5)
    with pytest.raises(AttributeError, match="d_gamma"):
        invert_moment(moment, 1.0, order)


def test_float32_keeps_two_derivatives_where_autodiff_would_cancel(order):
    gamma = np.geomspace(1e-8, 1e-3, 6)
    derivative = jax.grad(lambda g: clipped_moment(g, 0.0, order))
    first, second = jax.jit(jax.vmap(jax.value_and_grad(derivative)))(gamma)
    sigma = np.sqrt(gamma)
    cdf, pdf = stats.norm.cdf(-sigma / 2), stats.norm.pdf(sigma / 2)
    assert_allclose(first, -cdf / 2 if order == 1 else gamma / 2 * cdf - sigma * pdf, rtol=1e-5)
    assert_allclose(second, pdf / (8 * sigma) if order == 1 else (cdf - pdf / sigma) / 2, rtol=1e-5)


def test_an_entry_does_not_depend_on_the_others_that_are_solved_with_it(order, xp):
    moments = np.geomspace(1e-30, 1.9, 8)
    together = invert_moment(xp.asarray(moments), 1.0, order)
    for place in (0, 4, 7):
        alike = invert_moment(xp.full(8, moments[place]), 1.0, order)
        assert alike[place] == together[place]
