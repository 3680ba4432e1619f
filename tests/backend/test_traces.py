"""Each question that we ask of JAX's traces has a known answer, so a change in JAX fails here."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.experimental import io_callback
from jax.experimental.buffer_callback import buffer_callback
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from jaxhr.backend import jax_traces as traces
from jaxhr.backend.jax_closures import keyed

X = np.ones(1000, np.float32)
LIKE = jax.ShapeDtypeStruct(X.shape, X.dtype)


def trace(function, x=X):
    return jax.make_jaxpr(lambda x: function(x))(x)


def buried(function):
    """The function inside a branch, inside a loop, inside `jit`."""

    def step(x, _):
        return lax.cond(x[0] > 0, function, lambda x: x, x), None

    return jax.jit(lambda x: lax.scan(step, x, length=3)[0])


def mesh():
    return jax.make_mesh((1,), ("one",), (AxisType.Auto,), devices=jax.devices()[:1])


def drawing(kind):
    return lambda x: x + jax.random.normal(jax.random.key(0, impl=kind))


def with_jvp(factor, value=jnp.sin):
    function = jax.custom_jvp(value)
    function.defjvps(lambda tangent, *_: factor * tangent)
    return function


def with_vjp():
    function = jax.custom_vjp(lambda x: x)
    function.defvjp(lambda x: (x, None), lambda _, cotangent: (cotangent,))
    return function


QUESTIONS = {
    "calls_host": traces.calls_host,
    "does_io": traces.does_io,
    "draws_with_rbg": traces.draws_with_rbg,
    "has_rules": lambda closed: traces.has_rules(closed.jaxpr),
    "uses_shard_map": traces.uses_shard_map,
}
FUNCTIONS = {
    "plain": (jnp.sin, set()),
    "pure_callback": (lambda x: jax.pure_callback(np.sin, LIKE, x), {"calls_host"}),
    "io_callback": (lambda x: io_callback(np.sin, LIKE, x), {"calls_host", "does_io"}),
    "buffer_callback": (lambda x: buffer_callback(print, LIKE)(x), {"calls_host"}),
    "debug.callback": (lambda x: jax.debug.callback(print, x) or x, {"calls_host"}),
    "debug.print": (lambda x: jax.debug.print("{}", x) or x, {"calls_host"}),
    "threefry": (drawing("threefry2x32"), set()),
    "rbg": (drawing("rbg"), {"draws_with_rbg"}),
    "unsafe_rbg": (drawing("unsafe_rbg"), {"draws_with_rbg"}),
    "custom_jvp": (with_jvp(2), {"has_rules"}),
    "custom_vjp": (with_vjp(), {"has_rules"}),
    "shard_map": (
        lambda x: jax.shard_map(jnp.sin, mesh=mesh(), out_specs=jax.P(), in_specs=jax.P())(x),
        {"uses_shard_map"},
    ),
}


@pytest.mark.parametrize("wrap", [lambda function: function, buried], ids=["bare", "buried"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_a_trace_holds_is_found_at_any_depth(name, wrap):
    function, expected = FUNCTIONS[name]
    jaxpr = trace(wrap(function))
    assert {question for question, ask in QUESTIONS.items() if ask(jaxpr)} == expected


def test_a_mesh_counts_only_where_it_enters_a_loop():
    placed = jax.device_put(X, NamedSharding(mesh(), PartitionSpec()))
    assert traces.loops_over_auto_mesh(trace(buried(jnp.sin), placed))
    assert not traces.loops_over_auto_mesh(trace(jax.jit(jnp.sin), placed))
    assert not traces.loops_over_auto_mesh(trace(buried(jnp.sin)))


def test_memory_counts_nested_values_and_every_turn_of_a_loop():
    def loop(turns):
        return trace(lambda x: lax.scan(lambda x, _: (lax.sin(x), None), x, length=turns)[0]).jaxpr

    assert traces.reverse_bytes(loop(30)) - traces.reverse_bytes(loop(10)) == 20 * X.nbytes
    outer = trace(buried(lambda x: jnp.outer(x, x).sum(axis=0))).jaxpr
    assert len(X) * X.nbytes < traces.peak_bytes(outer) < 1.1 * len(X) * X.nbytes


def test_dependence_and_data():
    assert traces.depends_on_first(trace(jnp.sin))
    assert not traces.depends_on_first(trace(lambda x: jnp.ones(3)))
    held = [traces.holds_data(trace(lambda x, by=by: x * by)) for by in (2, 0.3, X)]
    assert held == [False, True, True]


def computations():
    """Functions that all differ, each in one constant, step or parameter."""
    functions = [lambda x, by=by: x * by for by in (2.0, 3.0, 2 * X, 3 * X)]
    functions += [lambda x: x**2, lambda x: x**3, with_jvp(2), with_jvp(2, jnp.cos)]
    return [*functions, *map(buried, functions)]


@pytest.mark.parametrize(
    "key", [traces.fingerprint, traces.digest, lambda jaxpr: keyed(None, jaxpr)]
)
def test_a_key_is_shared_by_new_copies_of_a_function_and_by_no_other(key):
    first, second = ([key(trace(function)) for function in computations()] for _ in range(2))
    assert first == second and len(set(first)) == len(first)


def test_a_callers_function_is_also_keyed_by_its_derivative_rule():
    keys = [keyed(None, trace(buried(with_jvp(factor)))) for factor in (2.0, 2.0, 3.0)]
    assert keys[0] == keys[1] != keys[2]
