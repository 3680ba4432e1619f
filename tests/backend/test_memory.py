"""One budget sizes every chunk, changes no answer, and follows the device."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend import core
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from jaxhr.backend import jax_devices, jax_ops, memory
from tests.backend.catalogue import ALL, OTHERS
from tests.events import field_events, gaussian_events, layout_of, stable_events
from tests.helpers import GAMMA, sample

GIB = 2**30


@dataclasses.dataclass(frozen=True)
class Card:
    """What jaxhr asks of a GPU."""

    limit: int
    platform = "gpu"
    device_kind = "test card"

    def memory_stats(self):
        return {"bytes_limit": self.limit}


@pytest.fixture
def budget(monkeypatch):
    monkeypatch.delenv("JAXHR_WORKING_MEMORY", raising=False)
    return lambda size: monkeypatch.setenv("JAXHR_WORKING_MEMORY", str(size))


def test_the_budget_follows_the_device_unless_it_is_stated(budget):
    assert memory.working_memory() == memory.working_memory(jax.devices("cpu")[0]) == 2**23
    assert [memory.working_memory(Card(size * GIB)) for size in (12, 16, 60)] == [
        size * GIB for size in (2, 4, 8)
    ]
    budget(12345)
    assert memory.working_memory() == memory.working_memory(Card(60 * GIB)) == 12345


@pytest.mark.parametrize("stated", ["4GiB", "0", "-1", "1e9"])
def test_a_budget_that_is_no_count_of_bytes_is_refused(stated, budget, xp):
    budget(stated)
    with pytest.raises(ValueError, match=f"JAXHR_WORKING_MEMORY must be .* bytes.*got '{stated}'"):
        jaxhr.clipped_variogram(xp.asarray(sample()), 20)


@pytest.mark.parametrize(
    "job",
    [
        lambda key: jaxhr.monte_carlo(key, lambda key: jax.random.normal(key, (10**4,)), 4000),
        lambda key: jaxhr.sample_events(key, gaussian_events(np.eye(3)), 10**7, progress=False),
    ],
)
def test_guards_measure_the_device(job, monkeypatch):
    total = memory.total_memory
    monkeypatch.setattr(memory, "total_memory", lambda d: total(d and Card(GIB // 10)))
    with pytest.raises(ValueError, match="needs about 0.1 GiB of memory, and .* has 0.1 GiB"):
        job(jax.random.key(0))


@pytest.mark.slow
def test_intervals_size_their_chunks_for_the_device_that_computes_them(monkeypatch):
    result, asked = jaxhr.fit(jnp.asarray(sample()), 20), []
    monkeypatch.setattr(jax_ops, "fitting", lambda size, *values: asked.extend(values) or 99)
    result.conf_int(simultaneous=True)
    assert any(isinstance(value, jax.Array) for value in asked)


def test_a_guard_names_the_card():
    memory.check_fits(GIB, "the job", "do less", Card(2 * GIB))
    with pytest.raises(ValueError, match="3.0 GiB of memory, and the test card has 2.0 GiB; do l"):
        memory.check_fits(3 * GIB, "the job", "do less", Card(2 * GIB))


@pytest.mark.filterwarnings("ignore:discrete ranks bias")
@pytest.mark.parametrize("name", ALL)
def test_no_answer_depends_on_the_budget(name, budget):
    function, argument = ALL[name]
    expected = function(argument)
    budget(2**13)
    assert_allclose(function(argument), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:discrete ranks bias")
@pytest.mark.parametrize(
    "name", ["rank", "matrix of c", "mask of cells", "levels of smooth_variogram", "gaussian field"]
)
def test_nor_does_one_in_jax(name, budget, x64):
    function, argument = (ALL | OTHERS)[name]
    expected = function(jnp.asarray(argument))
    budget(2**12)
    assert_allclose(function(jnp.asarray(argument)), expected, rtol=1e-9, atol=1e-12)


def test_nor_does_a_graph_or_an_event_set(budget):
    gamma = jaxhr.empirical_variogram(sample(500, 8), 50)
    model = field_events(stable_events(GAMMA[:3, :3]))

    def answers():
        events = jaxhr.sample_events(np.random.default_rng(0), model, 20, progress=False)
        return jaxhr.learn_graph(gamma, 0.05), events

    edges, events = answers()
    budget(1)
    assert_array_equal(answers()[0], edges)
    assert_allclose(answers()[1], events, rtol=1e-9)


def turns(jaxpr):
    """Count the turns of the loops of fixed length. Of several branches, the longest counts."""
    total = 0
    for equation in jaxpr.eqns:
        inner = max(map(turns, core.jaxprs_in_params(equation.params)), default=0)
        is_loop = equation.primitive.name == "scan"
        total += equation.params["length"] * (inner + 1) if is_loop else inner
    return total


def shape(*sizes, dtype=jnp.float32):
    return jax.ShapeDtypeStruct(sizes, dtype)


def field_of(events):
    rng = np.random.default_rng(0)
    gauges = rng.uniform(size=(10, 2))
    layout = layout_of(gauges, rng.uniform(size=(1000, 2)))
    model = field_events(events(jaxhr.brown_resnick(gauges, 0.5, 1.0)), layout)
    return jaxhr.sample_events(jax.random.key(0), model, 10**5)


TABLE = shape(10**6, 100)
LARGE_JOBS = {
    "variance": (lambda g: jaxhr.asymptotic_variance(g, 1.0), shape(10**5)),
    "predicted_mse": (lambda g: jaxhr.predicted_mse(g, 1.0, 50, 500), shape(10**5)),
    "auto": (jaxhr.auto_variogram, TABLE),
    "matrix c": (lambda x, c: jaxhr.clipped_variogram(x, 10**4, c), TABLE, shape(100, 100)),
    "mask": (lambda x: jaxhr.clipped_variogram(x, 10**4, mask=x > 0), TABLE),
    "density": (partial(jaxhr.log_density, censored=True), shape(1000, 31), shape(31, 31)),
    "Gaussian events": (lambda: field_of(lambda gamma: gaussian_events(np.exp(-gamma))),),
    "max-stable events": (lambda: field_of(stable_events),),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGE_JOBS)
def test_a_card_takes_large_jobs_in_few_turns(name, monkeypatch):
    function, *shapes = LARGE_JOBS[name]

    def count(device):
        monkeypatch.setattr(jax_devices, "device_of", lambda *values: device)
        return turns(jax.make_jaxpr(lambda *arrays: function(*arrays))(*shapes).jaxpr)

    assert 10 * count(Card(16 * GIB)) < count(jax.devices("cpu")[0])


@pytest.mark.slow
@pytest.mark.parametrize("d", [3, 31])
@pytest.mark.cpu
def test_a_gradient_of_the_censored_density_fits_on_the_card(d, budget, x64):
    budget(GIB)
    gradient = jax.jit(jax.grad(lambda g, y: jaxhr.log_density(y, g, censored=True).sum()))
    program = gradient.lower(shape(d, d, dtype=float), shape(10**5, d, dtype=float)).compile()
    assert GIB / 4 < program.memory_analysis().temp_size_in_bytes < 4 * GIB
