"""Run kernels inside the caller's mesh, `shard_map` and strict settings.

The kernels are written as if for one device and NumPy's promotion rules. This file is all that
knows otherwise.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AbstractMesh, PartitionSpec

from .arrays import Array, PyTree, is_traced
from .jax_traces import plain
from .ops import Arrays, T, Truth

_VARYING = contextvars.ContextVar[frozenset[str]]("varying", default=frozenset())
"""The axes of a `shard_map` along which the arguments of the running kernel differ."""


@contextlib.contextmanager
def usual_promotion() -> Iterator[None]:
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def _varying_axes(value: Array) -> frozenset[str]:
    return frozenset(jax.typeof(value).manual_axis_type.varying)


def varying(values: T) -> T:
    """Type the values as differing between shards wherever the kernel's arguments do.

    `shard_map` wants a loop's state, and both sides of a branch, to agree in that.
    """
    if not (axes := _VARYING.get()):
        return values
    return jax.tree.map(
        lambda leaf: lax.pcast(leaf, tuple(sorted(axes - _varying_axes(leaf))), to="varying"),
        values,
    )


def sharding_aware(function: Callable[..., T]) -> Callable[..., T]:
    """Fit a function of traced arrays alone, such as a kernel or a rule, to the caller's shards."""

    @functools.wraps(function)
    def run(*arrays: PyTree) -> T:
        axes = frozenset[str]().union(*map(_varying_axes, jax.tree.leaves(arrays)))
        token = _VARYING.set(axes)
        try:
            with usual_promotion():
                return varying(function(*varying(arrays)))
        finally:
            _VARYING.reset(token)

    return run


def _explicit_mesh(arrays: Sequence[Array]) -> AbstractMesh | None:
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(a).sharding.mesh for a in arrays)]
    return next((mesh for mesh in meshes if mesh.explicit_axes), None)


def in_callers_mesh(
    function: Callable[[Array], Array], held: Sequence[Array]
) -> Callable[[Array], Array] | None:
    """Fit a function that closes over `held` to the caller's mesh. Without one, give None."""
    if (mesh := _explicit_mesh(held)) is None:
        return None if jax.sharding.get_abstract_mesh().empty else function
    return jax.sharding.explicit_axes(
        function, axes=mesh.explicit_axes, in_sharding=(PartitionSpec(),)
    )


def _batch_sharding(result: Array, arrays: list[Array]) -> PartitionSpec:
    """Shard a result like the first sharded argument, over the leading axes that they share."""
    for array in arrays:
        axes = []
        for axis, one, other in zip(
            jax.typeof(array).sharding.spec, array.shape, result.shape, strict=False
        ):
            if one != other:
                break
            axes.append(axis)
        if any(axes):
            return PartitionSpec(*axes)
    return PartitionSpec()


def in_any_mesh(function: Callable[..., T], *arguments: PyTree) -> T:
    """Under an explicit mesh, leave the shardings inside the function to the compiler."""
    arrays = jax.tree.leaves(arguments)
    if (mesh := _explicit_mesh(arrays)) is None:
        return function(*arguments)
    with jax.sharding.use_abstract_mesh(mesh):
        automatic = jax.sharding.auto_axes(jax.jit(function), axes=mesh.explicit_axes)
        shapes = jax.eval_shape(
            functools.partial(automatic, out_sharding=PartitionSpec()), *arguments
        )
        shardings = jax.tree.map(lambda result: _batch_sharding(result, arrays), shapes)
        return automatic(*arguments, out_sharding=shardings)


@contextlib.contextmanager
def outside_mesh(values: T) -> Iterator[T]:
    """Leave the caller's mesh, for work that brings its own. Under a trace nothing changes."""
    if is_traced(values, jnp.zeros(())):
        yield values
        return
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ValueError):  # JAX refuses under `grad` too
            stack.enter_context(jax.set_mesh(None))
        yield jax.tree.map(_uncommitted, values)


def _uncommitted(value: Array) -> Array:
    if not isinstance(value, jax.Array):
        return value
    if jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        return jax.random.wrap_key_data(jnp.asarray(plain(value)), impl=jax.random.key_impl(value))
    return jnp.asarray(plain(value))


def while_loop(go_on: Callable[[T], Truth], step: Callable[[T], T], state: T) -> T:
    return lax.while_loop(go_on, lambda now: varying(step(now)), varying(state))


def fori_loop(count: int, step: Callable[[Array, T], T], state: T) -> T:
    return lax.fori_loop(0, count, lambda i, now: varying(step(i, now)), varying(state))


def cond(condition: Truth, function: Callable[[], T], otherwise: T) -> T:
    return lax.cond(condition, lambda: varying(function()), lambda: varying(otherwise))


class _Branch(NamedTuple, Generic[T]):
    pending: Truth
    value: T


def rarely(condition: Truth, function: Callable[[], T], otherwise: T) -> T:
    """Branch by a loop that runs at most once, since under `vmap` a `cond` runs both branches.

    It has no reverse-mode derivative.
    """

    def step(now: _Branch[T]) -> _Branch[T]:
        return _Branch(now.pending & False, function())

    return while_loop(lambda now: now.pending, step, _Branch(condition, otherwise)).value


def scan(step: Callable[[T, Arrays], T], state: T, items: Arrays) -> T:
    return lax.scan(lambda now, item: (varying(step(now, item)), None), varying(state), items)[0]
