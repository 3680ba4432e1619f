"""The JAX side of the seam. `ops.Ops` documents the names."""

import functools
import math
from collections.abc import Callable
from typing import TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .arrays import Array, ArrayLike, PyTree, is_jax
from .jax_closures import closure as closure
from .jax_derivatives import (
    by_rows as by_rows,
    implicit_solution as implicit_solution,
    largest_in_batch,
    value_and_derivative as value_and_derivative,
    with_rule as with_rule,
)
from .jax_devices import (
    budget_for,
    device_of as device_of,
    fitting as fitting,
    on_cpu as on_cpu,
    with_budget,
)
from .jax_random import (
    map_exponentials as map_exponentials,
    normal_rows as normal_rows,
    stream as stream,
)
from .jax_ranks import argsort as argsort, rank as rank
from .jax_sharding import (
    cond,
    in_any_mesh,
    scan as scan,
    sharding_aware,
    usual_promotion,
    while_loop as while_loop,
)
from .jax_special import special as special
from .jax_sums import (
    add_by_rank as add_by_rank,
    cross as cross,
    running_sum as running_sum,
    sum_rows as sum_rows,
)
from .jax_top import rank_top as rank_top, with_fallback as with_fallback
from .ops import Arrays, Index, Namespace, Ops, P, T, Truth

_Static: TypeAlias = tuple[jax.tree_util.PyTreeDef, tuple[object, ...]]
_HELD = object()  # among a kernel's static options, the place of an array
_BRANCHES = 32  # at each level of a search. XLA splits a longer sum into several programs.

compiles = True
xp = cast(Namespace, jnp)
matmul = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)
stop_gradient = lax.stop_gradient
optimization_barrier = lax.optimization_barrier


def gram(rows: Array, weights: Array) -> Array:
    return matmul((rows * weights).mT, rows)


@functools.cache
def _compiled(function: Callable[..., T]) -> Callable[..., T]:
    def traced(ops: Ops, static: _Static, budget: int, held: list[Array], *arrays: PyTree) -> T:
        def call(held: list[Array], *arrays: PyTree) -> T:
            rest = iter(held)
            leaves = [next(rest) if leaf is _HELD else leaf for leaf in static[1]]
            return function(ops, *arrays, **jax.tree.unflatten(static[0], leaves))

        with with_budget(budget):
            return in_any_mesh(sharding_aware(call), held, *arrays)

    traced.__name__ = function.__name__
    return jax.jit(traced, static_argnums=(0, 1, 2))


def run(function: Callable[P, T], /, *arrays: P.args, **options: P.kwargs) -> T:
    leaves, structure = jax.tree.flatten(options)
    held = [leaf for leaf in leaves if isinstance(leaf, jax.Array)]
    static = structure, tuple(_HELD if isinstance(leaf, jax.Array) else leaf for leaf in leaves)
    with usual_promotion():
        return _compiled(function)(arrays[0], static, budget_for(arrays, held), held, *arrays[1:])


@usual_promotion()
def floats(*values: ArrayLike) -> Arrays:
    arrays = [jnp.asarray(value) for value in values if is_jax(value)]
    inexact = [array for array in arrays if jnp.issubdtype(array.dtype, jnp.floating)]
    dtype = jnp.promote_types(jnp.result_type(float, *inexact), jnp.float32)
    return tuple(jnp.asarray(value, dtype=dtype) for value in values)


def possibly(mask: Truth) -> bool:
    return True


def running_max(x: Array) -> Array:
    return lax.cummax(jnp.asarray(x), x.ndim - 1)


def interp(x: Array, grid: Array, values: Array) -> Array:
    # `jnp.interp` searches in a loop, which takes several times as long to compile.
    last, cell = len(grid) - 2, jnp.zeros(x.shape, jnp.int32)
    for stride in [_BRANCHES**j for j in range(math.ceil(math.log(last + 1, _BRANCHES)))][::-1]:
        probes = cell[..., None] + np.arange(stride, min(stride * _BRANCHES, last + 1), stride)
        passed = (take_clipped(grid, probes) <= x[..., None]) & (probes <= last)
        cell = cell + int(stride) * passed.sum(axis=-1, dtype=cell.dtype)
    low, high, first, second = (take_clipped(a, cell + i) for a in (grid, values) for i in (0, 1))
    share = (x - low) / jnp.where(high > low, high - low, 1)
    return jnp.where(x >= high, second, jnp.where(x < low, first, first + share * (second - first)))


def static_depth(depth: int | Array, n: int) -> int:
    return n


def put(array: Array, index: Index, values: Array) -> Array:
    return jnp.asarray(array).at[index].set(values)


def add_by_index(index: Array, values: Array, size: int) -> Array:
    # Adding at one index would take atomic steps on a GPU, in an order that changes the rounding.
    blank, columns = jnp.zeros((index.shape[1], size), values.dtype), jnp.arange(index.shape[1])
    return blank.at[columns[:, None], index.T].set(values.T, unique_indices=True).sum(axis=0)


def vmap(function: Callable[..., Array], first: Array, *others: Array | None) -> Array:
    axes = [None if a is None or len(a) != len(first) else 0 for a in others]
    shared = (a if a is None or axis == 0 else a[0] for a, axis in zip(others, axes, strict=True))
    return jax.vmap(function, (0, *axes))(first, *shared)


def map_chunks(function: Callable[..., Array], size: int, *arrays: Array) -> Array:
    count = arrays[0].shape[0]
    if count <= size:
        return function(*arrays)
    chunks = -(-count // size)
    size = -(-count // chunks)
    # The last chunk is filled by repeating a real row, on which the function is well behaved.
    rows = jnp.minimum(jnp.arange(chunks * size), count - 1).reshape(chunks, size)
    result = lax.map(jax.checkpoint(lambda part: function(*part)), [a[rows] for a in arrays])
    return result.reshape(chunks * size, *result.shape[2:])[:count]


def map_matrices(function: Callable[..., Arrays], *matrices: Array) -> Arrays:
    for _ in matrices[0].shape[:-2]:
        function = jax.vmap(function)
    return function(*matrices)


def take_clipped(table: Array, index: Array) -> Array:
    if table.ndim > 1:
        index = jnp.minimum(index, len(table) - 1) * table.shape[1] + jnp.arange(table.shape[1])
    return jnp.take(table.ravel(), index, mode="clip")


def if_any(mask: Truth, function: Callable[[], Array], otherwise: Array) -> Array:
    return cond(largest_in_batch(mask.any()), function, otherwise)
