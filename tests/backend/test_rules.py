"""The rules that every array function follows."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxhr
from jaxhr.backend import jax_ops
from tests.backend.catalogue import ALL, SMOOTH, STEPWISE
from tests.helpers import ROOT, run_python, sample


def each(entries):
    cases = [pytest.param(*entry, id=name) for name, entry in entries.items()]
    return pytest.mark.parametrize(("function", "argument"), cases)


def assert_lowers_for_accelerators(function, *arguments):
    for platform in ("cuda", "tpu"):
        text = jax.export.export(jax.jit(function), platforms=[platform])(*arguments).mlir_module()
        assert not re.search(r"custom_call @\w*callback", text)
        for product in re.findall(r"stablehlo\.dot_general.*", text):
            assert "precision = [HIGHEST, HIGHEST]" in product


def test_the_numpy_path_never_imports_jax():
    code = """
import sys, numpy as np, jaxhr
from tests.backend.catalogue import ALL, MATRIX, X
for name, (function, argument) in ALL.items():
    result = function(argument.astype(np.float32))
    assert isinstance(result, (np.ndarray, np.generic)) and result.dtype == np.float64, name
jaxhr.sample_max_stable(np.random.default_rng(0), MATRIX, 10)
jaxhr.fit(X).summary()
print([name for name in ("jax", "pandas", "matplotlib", "tqdm", "optax") if name in sys.modules])
"""
    assert run_python(code, cwd=ROOT).strip() == "[]"


@pytest.mark.slow
@pytest.mark.cpu
def test_jax_settings_are_left_alone_and_results_stay_on_their_device():
    code = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
before = dict(jax.config.values)
import jaxhr
from tests.backend.catalogue import X
x = jax.device_put(X, jax.devices()[1])
for result in (jaxhr.clipped_variogram(x, 10), jaxhr.empirical_chi(x, 10), jaxhr.fit(x).chi):
    assert result.devices() == x.devices()
print({name: value for name, value in before.items() if jax.config.values[name] != value})
"""
    assert run_python(code, cwd=ROOT).strip() == "{}"


@each(ALL)
@pytest.mark.filterwarnings("ignore:discrete ranks bias")  # as it should at so small a k
def test_jit_and_vmap_in_float32_agree_with_numpy_beside_a_member_that_is_nan(function, argument):
    result = jax.jit(jax.vmap(function))(np.stack([np.full_like(argument, np.nan), argument]))
    assert isinstance(result, jax.Array) and result.dtype == jnp.float32
    spoiled, sound = np.asarray(result)
    assert_allclose(sound, function(argument), rtol=2e-3, atol=1e-5, equal_nan=False)
    # Ranks are whole numbers, and carry their NaN in another field.
    assert np.isnan(spoiled).all() or function is ALL["rank"][0]


@pytest.mark.slow
@each(SMOOTH)
def test_no_derivative_is_nan_to_second_order(function, argument):
    def total(x):
        return function(x).sum()

    @jax.jit
    def derivatives(x):
        def forward(x):
            return jax.jvp(total, (x,), (jnp.ones_like(x),))[1]

        return jax.value_and_grad(forward)(x), jax.jvp(jax.grad(total), (x,), (jnp.ones_like(x),))

    (forward, mixed), (gradient, curvature) = derivatives(jnp.asarray(argument))
    assert np.isfinite(curvature).all()
    assert_allclose(gradient.sum(), forward, rtol=1e-3, atol=1e-3, equal_nan=False)
    assert_allclose(mixed, curvature, rtol=1e-2, atol=1e-2, equal_nan=False)


@each(STEPWISE)
def test_a_derivative_that_reaches_hard_ranks_draws_a_warning(function, argument):
    with pytest.warns(UserWarning, match="hard ranks.*smooth_variogram"):
        jax.eval_shape(jax.grad(lambda x: function(x).sum()), argument)
    jax.eval_shape(jax.grad(lambda x: function(jax.lax.stop_gradient(x)).sum()), argument)


@pytest.mark.slow
@each(ALL)
def test_lowers_for_accelerators_at_full_precision(function, argument):
    assert_lowers_for_accelerators(function, jnp.asarray(argument))


@each(SMOOTH)
def test_nan_raises_when_concrete(function, argument, xp):
    with pytest.raises(ValueError, match="must be .*, got nan"):
        function(xp.asarray(np.full(argument.shape, np.nan)))


@pytest.mark.parametrize(
    "function",
    [
        lambda v: jaxhr.clipped_moment(v, 1.0),
        lambda v: jaxhr.clipped_moment(1.0, v),
        lambda v: jaxhr.invert_moment(1.0, v),
        lambda v: jaxhr.tail_copula(v, 1.0, 1.0),
        lambda v: jaxhr.tail_copula(1.0, 1.0, v),
        jaxhr.gamma_to_chi,
        jaxhr.chi_to_gamma,
    ],
)
def test_only_the_entries_out_of_range_are_nan(function):
    values = np.array([0.5, -0.5])
    with pytest.raises(ValueError, match=r"got -0.5 at \[1\]"):
        function(values)
    assert np.isnan(jax.jit(function)(values)).tolist() == [False, True]


def test_erfcx_and_two_derivatives_match_their_integrals(x64):
    x = np.array([0, 0.5, 3, 10, 24.9, 25.1, 26.6, 100])
    erfcx = jax_ops.special.erfcx
    derivatives = jax.jvp(jax.grad(lambda x: erfcx(x).sum()), (x,), (np.ones_like(x),))
    for order, found in enumerate([erfcx(x), *derivatives]):

        def integrand(t, order=order):
            return (-2 * t) ** order * np.exp(-t * t - 2 * x * t) * 2 / np.sqrt(np.pi)

        assert_allclose(found, integrate.quad_vec(integrand, 0, 8, epsrel=1e-13)[0], rtol=1e-8)


def test_the_normal_log_cdf_and_quantile_keep_their_derivatives_digits_in_float32():
    x = np.float32([-1e6, -300, -8, -1, 0, 0.5, 5, 12, 1e20, np.inf])
    value, slope = jax.jvp(jax_ops.special.log_ndtr, (x,), (np.ones_like(x),))
    # The exponent x²/2 is rounded, which costs up to 72 roundings before the result underflows.
    assert_allclose(value, special.log_ndtr(x.astype(float)), rtol=2e-5)
    assert_allclose(slope, np.sqrt(2 / np.pi) / special.erfcx(-x.astype(float) / 2**0.5), rtol=2e-5)
    p = np.float32([1e-30, 0.01, 0.5, 0.999])
    slope = jax.jvp(jax_ops.special.ndtri, (p,), (np.ones_like(p),))[1]
    assert_allclose(slope, 1 / stats.norm.pdf(special.ndtri(p.astype(float))), rtol=1e-4)


def test_float32_stays_float32_when_float64_is_enabled(x64):
    x = jnp.asarray(sample(), jnp.float32)
    assert jaxhr.clipped_variogram(x, 20).dtype == jnp.float32
    assert jaxhr.empirical_variogram(x, 20).dtype == jnp.float32


def test_host_data_is_ranked_before_the_cast():
    x = 1 + 1e-10 * sample()
    expected = jaxhr.clipped_variogram(sample(), 20, 1.0)
    assert_allclose(jaxhr.clipped_variogram(x, 20, jnp.float32(1)), expected, rtol=1e-4)
    assert_allclose(jaxhr.fit(x, 20, c=1.0, backend="jax").gamma, expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.cpu
def test_no_array_grows_as_rows_times_pairs():
    n, d = 1000, 64
    for estimator in (jaxhr.clipped_variogram, jaxhr.empirical_variogram, jaxhr.empirical_chi):
        program = jax.jit(estimator).lower(jnp.zeros((n, d)), 50).compile()
        assert program.memory_analysis().temp_size_in_bytes < 4 * n * d * d / 4
