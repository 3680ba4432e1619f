"""The programs that a GPU would get have the forms that it runs well."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from jaxhr.backend import backend_of
from jaxhr.model.sobol import Sobol
from tests.backend.catalogue import MATRIX
from tests.events import field_events, gaussian_events, stable_events
from tests.helpers import GAMMA, sample

KEY = jax.random.key(0)
ROWS = 40_001
EVERY = np.ones(ROWS, bool)
X = jax.ShapeDtypeStruct((ROWS, 7), jnp.float32)
SOLVER = re.compile(r"custom_call @\w*(syev|eigh)")
SORT = re.compile(
    r'"stablehlo\.sort".*?dimension = (\d+).*?\n(.*?)\}\) : \((.*?)\) ->', flags=re.DOTALL
)


def for_cuda(function, *arguments):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


def study(key):
    def replicate(key):
        return jaxhr.clipped_variogram(jaxhr.sample_max_stable(key, GAMMA, ROWS), 2000, mask=EVERY)

    return jaxhr.monte_carlo(key, replicate, 6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "argument"),
    [
        (lambda x: jaxhr.rank(x).rank, X),
        (lambda x: jaxhr.clipped_variogram(x, 2000, mask=x > 0), X),
        (lambda x: jaxhr.smooth_variogram(x, 2000), X),
        (jaxhr.auto_variogram, X),
        (jax.vmap(jaxhr.rank, 2), jax.ShapeDtypeStruct((ROWS, 7, 3), jnp.float32)),
        (study, KEY),
    ],
)
def test_long_sorts_have_the_form_of_the_radix_sort(function, argument):
    """XLA asks for the last axis, an unsigned key with at most one value, and one comparison."""
    sorts = [sort for sort in SORT.findall(for_cuda(function, argument)) if str(ROWS) in sort[2]]
    sorts = [sort for sort in sorts if sort[2] != f"tensor<{ROWS}xf32>"]  # one vector's quantile
    assert sorts
    for axis, comparator, operands in sorts:
        (*sizes, key_type), *values = (t.split("x") for t in re.findall("<(.*?)>", operands))
        assert int(axis) == len(sizes) - 1 and key_type == "ui32" and len(values) == 1
        assert re.findall(r"stablehlo\.(\w+)", comparator) == ["compare", "return"]


@pytest.mark.slow
def test_auto_adds_no_floats_at_one_index():
    scatters = re.findall(
        r'"stablehlo\.scatter".*?\n(.*?)\}\) :',
        for_cuda(jaxhr.auto_variogram, X),
        flags=re.DOTALL,
    )
    assert scatters
    assert not [body for body in scatters if re.search("add.*f32", body)]


@pytest.mark.parametrize("sampler", [jaxhr.sample_max_stable, jaxhr.sample_pareto])
def test_the_device_does_not_factor_a_concrete_gamma(sampler):
    assert not SOLVER.search(for_cuda(lambda key: sampler(key, GAMMA, 5), KEY))
    assert SOLVER.search(for_cuda(lambda gamma: sampler(KEY, gamma, 5), jnp.asarray(GAMMA)))


@pytest.mark.slow
@pytest.mark.parametrize("model", [gaussian_events(np.exp(-MATRIX)), stable_events(MATRIX, 1)])
def test_nor_does_it_find_eigenvectors_for_events(model):
    for one in (model, field_events(model)):
        assert not SOLVER.search(for_cuda(lambda model: jaxhr.sample_events(KEY, model, 5), one))


def test_joint_probability_holds_no_large_table_of_points():
    assert len(for_cuda(lambda g: jaxhr.joint_probability(g, 0.01, 3), np.ones((100, 100)))) < 2e6


@pytest.mark.parametrize("points", [1, 2, 128, 1024])
def test_the_points_are_scipys(points, xp):
    from scipy.stats import norm, qmc

    expected = qmc.Sobol(6, rng=np.random.default_rng(3)).random(points)
    sobol, ops = Sobol(5, points, np.random.default_rng(3), spare=1), backend_of(xp.zeros(1))
    assert_array_equal(
        np.column_stack([sobol.spare, np.asarray(sobol.cells(ops)) / 2**30]), expected
    )
    assert_allclose(sobol.normals(ops, float), norm.ppf(expected[:, 1:] + 2**-31), atol=1e-9)


def test_argsort_orders_floats_and_ranks(xp):
    ops, x = backend_of(xp.zeros(1)), sample(40, 6, digits=1).T.reshape(2, 3, 40)
    x[0, 0, :4] = np.inf, -np.inf, -0.0, 0.0
    for values in (x, (x > 0), np.isfinite(x).cumsum(axis=-1)[..., ::-1]):
        order = np.asarray(ops.argsort(xp.asarray(values)))
        assert_array_equal(np.take_along_axis(values, order, axis=-1), np.sort(values))
        assert (np.sort(order) == np.arange(40)).all()
