"""A law kriged to other places, and its events."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import jaxhr
from jaxhr.backend import backend_of, named_backend
from jaxhr.risk.dependence.fields import of_variables
from jaxhr.risk.simulation import event_sets
from jaxhr.risk.spatial.interpolation import PowerVariogram, fit_variograms
from jaxhr.risk.spatial.kriging import arcs, points_of
from jaxhr.risk.spatial.residual import residual_of
from tests.backend.test_rules import assert_lowers_for_accelerators
from tests.events import field_events, gaussian_events, layout_of, stable_events, with_roots
from tests.helpers import central_difference

HOST = backend_of()
GAUGES, PLACES = np.split(np.random.default_rng(0).random((612, 2)), [12])
COMMON, RARE = PowerVariogram(1.5, 1.0, 0.05, (0.0, 0.0)), PowerVariogram(0.7, 0.8, 0.1, (0.0, 0.0))
BETWEEN = cdist(GAUGES, GAUGES)


def field(law, d, fading=0.0):
    """The gauges follow the kernels exactly."""
    layout = layout_of(GAUGES, PLACES[:d])
    if law == "gaussian":
        model = gaussian_events(COMMON.correlation(BETWEEN), RARE.correlation(BETWEEN))
        return field_events(model, layout, [COMMON, RARE])
    model = stable_events(PowerVariogram(0.3, 1.0, 0.2, (0.0, 0.0)).variogram(BETWEEN), fading)
    return field_events(model, layout, fit_variograms(model.law, layout.network))


def test_distances_on_the_globe():
    """A degree of the equator, half that at 60°, and the same across the date line."""
    starts = np.array([[0, 0], [10, 60], [179.5, 0], [359.5, 0]])
    ends = np.array([[1, 0], [11, 60], [-179.5, 0], [0.5, 0]])
    chords = np.linalg.norm(points_of(starts, True) - points_of(ends, True), axis=1)
    assert_allclose(arcs(chords), [111.195, 55.597, 111.195, 111.195], atol=1e-3)


def test_the_gauges_correlation_is_extended_by_kriging():
    """The gauges differ from the kernel here, and what they saw is kept."""
    own = np.corrcoef(
        np.random.default_rng(1).multivariate_normal([0] * 12, np.exp(-BETWEEN), 30).T
    )
    every = np.vstack([GAUGES, PLACES[:40]])
    law = field_events(gaussian_events(own), layout := layout_of(GAUGES, every), [COMMON] * 2).law
    kernel = COMMON.correlation(cdist(every, every), layout.network.short)
    weights = np.linalg.solve(kernel[:12, :12], kernel[:12]).T
    wanted = kernel + weights @ (own - kernel[:12, :12]) @ weights.T
    wanted /= np.sqrt(np.outer(wanted.diagonal(), wanted.diagonal()))
    found = of_variables(HOST, law, np.arange(52)).correlation(HOST, np.full(52, 0.01))
    assert_allclose(found, wanted, atol=1e-7)


def test_a_brown_resnick_field_is_found_again_between_its_gauges():
    found = of_variables(HOST, field("max-stable", 40).law, np.arange(40))
    short = layout_of(GAUGES, PLACES).network.spacing / 10
    nugget = -0.2 * np.expm1(-cdist(PLACES[:40], PLACES[:40]) / short)
    wanted = jaxhr.brown_resnick(PLACES[:40], 0.3, 1.0) + nugget
    # The prior that settles a fit to few pairs pulls a little on these 66.
    assert_allclose(found.variogram(HOST, np.full(40, 0.01)), wanted, rtol=0.1, atol=1e-9)


def test_the_kernel_and_its_anisotropy_are_recovered():
    gauges = PLACES[:60]
    gamma = jaxhr.brown_resnick(gauges, 0.8, 1.3, ratio=2.0, angle=0.5) + 0.1 * (1 - np.eye(60))
    network = layout_of(gauges, gauges).network
    shape = fit_variograms(gaussian_events(np.exp(-gamma)).law, network)[0]
    assert_allclose([*shape[:3], np.exp(np.hypot(*shape.shear))], [0.8, 1.3, 0.1, 2], rtol=0.01)
    assert_allclose(shape.variogram(network.apart(shape.shear)), gamma, rtol=0.01)


@pytest.mark.parametrize(("d", "error"), [(1, 1e-8), (65, 1e-8), (192, 1e-7), (600, 0.04)])
def test_the_remainder_has_the_covariance_that_kriging_leaves(d, error):
    kriging = COMMON.kriging(layout_of(GAUGES, PLACES[:d]), gaussian_events(np.eye(2)).law)
    remainder = residual_of(kriging)
    factor = remainder.draw(HOST, np.eye(remainder.size))
    assert_allclose(factor @ factor.T, kriging.correlation(np.arange(d)), atol=error)
    assert_allclose(remainder.loadings(HOST, np.arange(d)), factor.T, atol=1e-12)


@pytest.mark.parametrize(
    ("law", "fading", "n"),
    [
        ("gaussian", 0, 60_000),
        ("max-stable", 0, 6000),
        ("max-stable", 0.8, 20_000),
    ],
)
@pytest.mark.slow
def test_event_fields_have_the_models_margins_and_joint_rates(law, fading, n):
    model = field(law, 130, fading)
    x = jaxhr.sample_events(np.random.default_rng(0), model, n)
    some, counts = np.argsort(cdist(PLACES[:1], PLACES[:130])[0])[[0, 1, 2, 9, 60]], [1, 2, 4]
    for q in (0.4, 0.05, 0.01):
        levels = np.full(130, np.inf)
        levels[some] = -np.log(q * np.array([1, 1, 0.7, 1, 1.2]))
        seen = np.column_stack(
            [(x > -np.log(q)).mean(axis=1), (x > levels).sum(1)[:, None] >= counts]
        )
        wanted = np.append(q, jaxhr.event_rate(model, levels, counts, points=4096))
        assert (abs(seen.mean(axis=0) - wanted) < 0.03 * wanted + 4 * seen.std(0) / n**0.5).all()


def test_weaker_dependence_takes_more_anchors():
    layout, counts = layout_of(GAUGES, PLACES), []
    for scale in (3.0, 0.03):
        model = stable_events(BETWEEN / scale)
        counts.append(
            len(field_events(model, layout, [PowerVariogram(scale, 1, 0, (0, 0))] * 2).law.anchors)
        )
    assert counts[0] == 8 and counts[1] >= 32


@pytest.mark.parametrize(
    "model",
    [field("gaussian", 70), field("max-stable", 40, 0.5), stable_events(BETWEEN)],
    ids=["gaussian", "max-stable", "gauges"],
)
def test_the_batch_size_changes_nothing_and_passing_only_selects(model):
    def draw(**options):
        return jaxhr.sample_events(np.random.default_rng(0), model, 50, **options)

    whole = draw()
    for size in (1, 7, 1000):
        assert_allclose(draw(batch_size=size, progress=True), whole, rtol=1e-10, atol=1e-12)
    large = (whole > 3).any(axis=1)
    assert 0 < large.sum() < 50
    assert_allclose(draw(passing=3, batch_size=7), whole[large], rtol=1e-10, atol=1e-12)
    only_first = np.where(np.arange(whole.shape[1]), np.inf, 1)
    assert_array_equal(draw(passing=only_first), whole[whole[:, 0] > 1])
    assert draw(passing=1e3).shape == (0, whole.shape[1])


@pytest.mark.parametrize("law", ["gaussian", pytest.param("max-stable", marks=pytest.mark.slow)])
def test_jax_in_float32_draws_what_numpy_does_from_its_normals_in_any_batches(law):
    model, key, ops = field(law, 140, 0.5), jax.random.key(0), named_backend("jax")
    sampler = event_sets._prepare(HOST, model)
    normals = ops.normal_rows(ops.stream(key), 0, jnp.arange(20), sampler.draws.width, jnp.float32)
    wanted = sampler.events(HOST, np.array(normals, float))
    found = jaxhr.sample_events(key, model, 20, batch_size=8, passing=-1)
    assert isinstance(found, jax.Array) and found.dtype == jnp.float32
    # A score is a sum of about a hundred rounded products, and the table's slope is up to 8.
    assert_allclose(found, wanted, atol=2e-3)


@pytest.mark.slow
def test_a_max_stable_field_is_differentiable_and_lowers_for_accelerators(x64):
    model = field("max-stable", 40, 0.5)
    direction = np.random.default_rng(0).normal(size=model.law.roots.shape) * model.law.roots

    def mean(t):
        moved = with_roots(model, model.law.roots + t * direction)
        return jaxhr.sample_events(jax.random.key(0), moved, 10, batch_size=4).mean()

    both = jax.jit(jax.value_and_grad(mean))
    assert_allclose(both(0.0)[1], central_difference(lambda t: both(t)[0], 0.0), rtol=1e-4)
    assert_lowers_for_accelerators(mean, 0.0)


def test_what_cannot_be_drawn_is_refused():
    model, rng = field("gaussian", 70), np.random.default_rng(0)
    with pytest.raises(
        ValueError, match=r"10,000,000,000 events at 70 places needs about 5,\d+.* GiB"
    ):
        jaxhr.sample_events(rng, model, 10**10)
    with pytest.raises(ValueError, match="needs about.*passing="):
        jaxhr.sample_events(rng, model, 10**11, passing=2)
    with pytest.raises(ValueError, match="needs about.*passing="):
        jaxhr.sample_events(jax.random.key(0), model, 10**10)
    with pytest.raises(ValueError, match="one for each of 70"):
        jaxhr.sample_events(rng, model, 5, passing=[1, 2])
    with pytest.raises(ValueError, match="batch_size must be"):
        jaxhr.sample_events(rng, model, 5, batch_size=0)
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(lambda: jaxhr.sample_events(jax.random.PRNGKey(0), model, 5, passing=1))()
