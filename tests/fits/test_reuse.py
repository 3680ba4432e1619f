"""Nothing that is kept between calls goes stale, and every result can leave its process."""

import json
import pickle
import shutil
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from jaxhr.inference.descent import Problem
from jaxhr.storage import trees
from tests.helpers import GAMMA, ROOT

X = jaxhr.sample_pareto(np.random.default_rng(0), GAMMA, 1000)
# While compiled code holds an array, JAX remembers the precision in which it saw it.
GAMMA = GAMMA.copy()


@pytest.mark.slow
def test_a_closure_is_fitted_as_it_is_now():
    shape, factor = GAMMA.copy(), 1.0

    def model(log_scale):
        return factor * jnp.exp(log_scale) * shape

    first = jaxhr.fit_model(X, model, 0.0).params
    factor = 2.0
    assert_allclose(jaxhr.fit_model(X, model, 0.0).params, first - np.log(2), atol=1e-3)
    shape *= 2
    assert_allclose(jaxhr.fit_model(X, model, 0.0).params, first - np.log(4), atol=1e-3)


def test_a_problem_is_shared_only_while_it_computes_the_same():
    table, slope = np.ones(50_000), [1.0]

    @jax.custom_jvp
    def bent(x):
        return x

    bent.defjvps(lambda dx, *_: slope[0] * dx)

    def model(x):
        return bent(x) * jnp.asarray(table.copy()).mean() * GAMMA

    def problem(model=model):
        return Problem.of(model, jnp.ones(()), "moments", 1)

    first = problem()
    assert problem() == first
    table[-1] = 2
    assert (second := problem()) != first
    slope[0] = 3.0
    assert problem() != second

    def opaque(x):
        return x * jax.pure_callback(lambda: np.float32(slope[0]), jnp.ones(())) * GAMMA

    assert problem(opaque) != problem(opaque)


@pytest.mark.filterwarnings("ignore:fit_model did not converge")
def test_an_optimiser_is_used_as_it_is_now():
    rate = 0.0
    optimiser = optax.sgd(lambda step: rate)

    def model(log_scale):
        return jnp.exp(log_scale) * GAMMA

    assert jaxhr.fit_model(X, model, 1.0, optimizer=optimiser).params == 1
    rate = 1.0
    assert abs(jaxhr.fit_model(X, model, 1.0, optimizer=optimiser).params) < 0.3


def test_a_result_first_read_under_jit_keeps_no_tracer():
    result = jaxhr.fit(X, backend="jax")
    inside = jax.jit(lambda: result.chi + result.empirical_chi)()
    assert_allclose(result.chi + result.empirical_chi, inside, rtol=1e-6)


@pytest.fixture(scope="module")
def model_fit():
    return jaxhr.fit_model(X, jaxhr.brown_resnick_model([0.0, 1, 2, -1.5]))


def reopened(result, how, path):
    if how == "pickle":
        return pickle.loads(pickle.dumps(result))
    result.save(path / "saved.npz")
    return jaxhr.load(path / "saved.npz")


both_ways = pytest.mark.parametrize("how", ["pickle", "save"])


@both_ways
def test_a_model_fit_comes_back_whole(model_fit, how, tmp_path):
    def everything(fit):
        limits = fit.interval(lambda params: jnp.exp(params["log_scale"]))
        return fit.params, fit.gamma, fit.stderr, fit.covariance(), limits, fit.loss, fit.p_value

    again = reopened(model_fit, how, tmp_path)
    jax.tree.map(assert_array_equal, everything(again), everything(model_fit))
    assert again.summary() == model_fit.summary()
    assert again.to_frame(0.9).equals(model_fit.to_frame(0.9))


@both_ways
def test_a_graph_choice_comes_back_whole(how, tmp_path):
    choice = jaxhr.select_graph(GAMMA, 100)
    again = reopened(choice, how, tmp_path)
    assert isinstance(again, jaxhr.GraphChoice)
    jax.tree.map(assert_array_equal, again, choice)


@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"backend": "jax", "ties": "max"}])
def test_a_result_can_be_pickled(options):
    result = jaxhr.fit(X, **options)
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


def test_any_container_of_parameters_can_be_stored():
    class Pair(NamedTuple):
        left: float
        right: list

    arrays = {}
    outline = trees.pack({"a": Pair(1.0, [np.ones(2), None, ()]), "b": {3: (4.0,)}}, "p", arrays)
    found = trees.unpack(json.loads(json.dumps(outline)), arrays)
    expected = {"a": {"left": 1.0, "right": [np.ones(2), None, ()]}, "b": {3: (4.0,)}}
    jax.tree.map(assert_array_equal, found, expected)


def test_the_first_formats_open(tmp_path):
    fit = jaxhr.load(ROOT / "tests" / "fixtures" / "model_fit_v1.npz")
    assert list(fit.to_frame().index) == ["scale", "smoothness"]
    assert_allclose(jaxhr.brown_resnick_model([0.0, 1, 2, -1.5])(fit.params), fit.gamma, rtol=1e-5)
    choice = jaxhr.load(ROOT / "tests" / "fixtures" / "graph_choice_v1.npz")
    assert choice.edges.tolist() == [[0, 1], [1, 2], [2, 3]] and len(choice.graphs) == 13


def test_a_model_fit_that_lacks_an_entry_is_damaged(tmp_path):
    path = shutil.copy(ROOT / "tests" / "fixtures" / "model_fit_v1.npz", tmp_path)
    np.savez(path, **{name: v for name, v in np.load(path).items() if name != "params_0"})
    with pytest.raises(ValueError, match="damaged"):
        jaxhr.load(path)
