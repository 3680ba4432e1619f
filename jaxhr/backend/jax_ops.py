"""The JAX side of the seam. `ops.Ops` documents the names."""

import functools
import math
from collections.abc import Callable
from typing import TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy import special
from numpy.typing import DTypeLike

from .arrays import Array, ArrayLike, Key, PyTree, is_jax
from .jax_closures import closure as closure
from .jax_guest import (
    as_guest,
    cond,
    in_any_mesh,
    usual_promotion,
    varying,
    while_loop as while_loop,
)
from .jax_random import normal_rows as normal_rows, stream as stream
from .jax_ranks import argsort_ranks as argsort_ranks, rank as rank
from .jax_sums import cross as cross, rows_within as rows_within, sum_rows as sum_rows
from .jax_top import exactly as exactly, rank_top as rank_top
from .ops import (
    Arrays,
    Index,
    LinearSolver,
    Namespace,
    Ops,
    P,
    Rule,
    Sloped,
    T,
    Truth,
    WithPartials,
)

_Static: TypeAlias = tuple[jax.tree_util.PyTreeDef, tuple[object, ...]]
_HELD = object()  # among a kernel's static options, the place of an array
_BRANCHES = 32  # at each level of a search. XLA splits a longer sum into several programs.

name = "jax"
xp = cast(Namespace, jnp)
ndtri = special.ndtri
log_ndtr = special.log_ndtr
logsumexp = special.logsumexp
expit = special.expit
matmul = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)
constant = lax.stop_gradient
opaque = lax.optimization_barrier


def gram(rows: Array, weights: Array) -> Array:
    return matmul((rows * weights).mT, rows)


@functools.cache
def _compiled(function: Callable[..., T]) -> Callable[..., T]:
    def traced(ops: Ops, static: _Static, held: list[Array], *arrays: PyTree) -> T:
        def call(held: list[Array], *arrays: PyTree) -> T:
            rest = iter(held)
            leaves = [next(rest) if leaf is _HELD else leaf for leaf in static[1]]
            return function(ops, *arrays, **jax.tree.unflatten(static[0], leaves))

        return in_any_mesh(as_guest(call), held, *arrays)

    traced.__name__ = function.__name__
    return jax.jit(traced, static_argnums=(0, 1))


def run(function: Callable[P, T], /, *arrays: P.args, **options: P.kwargs) -> T:
    leaves, structure = jax.tree.flatten(options)
    held = [leaf for leaf in leaves if isinstance(leaf, jax.Array)]
    static = structure, tuple(_HELD if isinstance(leaf, jax.Array) else leaf for leaf in leaves)
    with usual_promotion():
        return _compiled(function)(arrays[0], static, held, *arrays[1:])


@usual_promotion()
def floats(*values: ArrayLike) -> Arrays:
    arrays = [jnp.asarray(value) for value in values if is_jax(value)]
    inexact = [array for array in arrays if jnp.issubdtype(array.dtype, jnp.floating)]
    dtype = jnp.promote_types(jnp.result_type(float, *inexact), jnp.float32)
    return tuple(jnp.asarray(value, dtype=dtype) for value in values)


def evaluate(function: Callable[..., T], *arrays: ArrayLike) -> T:
    with jax.ensure_compile_time_eval(), usual_promotion():
        return jax.device_get(function(jnp, *arrays))


def possibly(mask: Truth) -> bool:
    return True


def largest(x: Array, axis: int) -> Array:
    # The rule of `max` looks for entries that equal it. XLA may compute those again, round them
    # otherwise, find none and give NaN.
    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        best = jnp.argmax(primals[0], axis, keepdims=True)
        value, slope = (jnp.take_along_axis(a[0], best, axis) for a in (primals, tangents))
        return value.squeeze(axis), slope.squeeze(axis)

    return with_rule(lambda x: x.max(axis), rule, x)


def running_max(x: Array) -> Array:
    return lax.cummax(jnp.asarray(x), x.ndim - 1)


def interp(x: Array, grid: Array, values: Array) -> Array:
    # `jnp.interp` searches in a loop, which takes several times as long to compile.
    last, cell = len(grid) - 2, jnp.zeros(x.shape, jnp.int32)
    for stride in _BRANCHES ** np.arange(math.ceil(math.log(last + 1, _BRANCHES)))[::-1]:
        probes = cell[..., None] + np.arange(stride, min(stride * _BRANCHES, last + 1), stride)
        passed = (take_clipped(grid, probes) <= x[..., None]) & (probes <= last)
        cell = cell + int(stride) * passed.sum(axis=-1, dtype=cell.dtype)
    low, high, first, second = (take_clipped(a, cell + i) for a in (grid, values) for i in (0, 1))
    share = (x - low) / jnp.where(high > low, high - low, 1)
    return jnp.where(x >= high, second, jnp.where(x < low, first, first + share * (second - first)))


def ndtr(x: Array) -> Array:
    # JAX's own version also evaluates erf, which doubles the code to compile.
    return lax.erfc(x * -math.sqrt(0.5)) / 2


# The rule in JAX 0.12.1 fails on the second derivative of an array.
_near_erfcx = jax.custom_jvp(lambda x: special.erfcx(x))
_near_erfcx.defjvps(lambda dx, value, x: dx * (2 * x * value - 2 / math.sqrt(math.pi)))


def erfcx(x: Array) -> Array:
    # JAX's own version returns 0 where erfc is subnormal, just before it changes to this series.
    limit = 25.0 if x.dtype == jnp.float64 else 8.0
    far = x > limit
    large = jnp.where(far, x, limit)
    series: Array | float = 1.0
    for odd in (13, 11, 9, 7, 5, 3, 1):
        series = 1 - odd * series * (0.5 / large**2)
    near = jnp.where(far, 0.0, x)
    return jnp.where(far, series / (large * math.sqrt(math.pi)), _near_erfcx(near))


def with_rule(function: Callable[..., Array], rule: Rule, *arrays: Array) -> Array:
    ruled = jax.custom_jvp(as_guest(function))
    ruled.defjvp(as_guest(rule))
    return ruled(*arrays)


def with_partials(function: WithPartials, *arrays: Array) -> tuple[Array, Arrays]:
    def value(*primals: Array) -> Array:
        return with_rule(lambda *primals: function(*primals)[0], rule, *primals)

    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        partials = function(*primals)[1]
        first, *others = (p * t for p, t in zip(partials, tangents, strict=True))
        return value(*primals), sum(others, first)

    return value(*arrays), function(*arrays)[1]


def by_rows(function: Callable[..., Array], *vectors: Array) -> Array:
    def with_slope(primals: Arrays, moves: dict[int, Array]) -> tuple[Array, Array]:
        def of_moving(stacked: Array) -> Array:
            given = dict(enumerate(primals)) | dict(zip(moves, stacked, strict=True))
            return function(*given.values())

        def along(unit: Array) -> tuple[Array, Array]:
            return jax.jvp(of_moving, (start,), (varying(jnp.zeros_like(start) + unit[:, None]),))

        start = jnp.stack([primals[i] for i in moves])
        value, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(moves), dtype=start.dtype))
        return value, (slopes * jnp.stack(list(moves.values()))[..., None]).sum(axis=0)

    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        moves = {i: move for i, move in enumerate(tangents) if not isinstance(move, SymbolicZero)}
        return as_guest(with_slope)(primals, moves)

    ruled = jax.custom_jvp(as_guest(function))
    ruled.defjvp(rule, symbolic_zeros=True)
    return ruled(*vectors)


def value_and_slope(function: Sloped, x: Array, *params: Array | None) -> tuple[Array, Array]:
    return jax.jvp(lambda x: function(x, *params)[0], (x,), (jnp.ones_like(x),))


def implicit_root(
    solve: Callable[..., Array], function: Sloped, target: Array, *params: Array | None
) -> Array:
    root = jax.custom_jvp(as_guest(solve))

    @root.defjvp
    @as_guest
    def _(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        x = root(*primals)
        _, slope = value_and_slope(function, x, *primals[1:])
        _, shift = jax.jvp(lambda *p: function(x, *p)[0], primals[1:], tangents[1:])
        return x, (tangents[0] - shift) / slope

    return root(target, *params)


def static_depth(depth: int | Array, n: int) -> int:
    return n


def next_normals(stream: Key, rows: Array, width: int, dtype: DTypeLike) -> Array:
    return normal_rows(stream, 0, rows, width, dtype)


def no_derivative(array: Array, message: str) -> Array:
    def refuse() -> None:
        raise TypeError(message)

    return stepwise(array, refuse)


def stepwise(array: Array, complain: Callable[[], None]) -> Array:
    identity = jax.custom_jvp(lambda x: x)

    @functools.partial(identity.defjvp, symbolic_zeros=True)
    def _(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        if not isinstance(tangents[0], SymbolicZero):
            complain()
        return primals[0], tangents[0]

    return lax.stop_gradient(identity(array))


def put(array: Array, index: Index, values: Array) -> Array:
    return jnp.asarray(array).at[index].set(values)


def add_by_index(index: Array, values: Array, size: int) -> Array:
    return jnp.zeros(size, values.dtype).at[index].add(values)


def stage_sizes(n: int) -> list[int]:
    # Each stage is one more loop to compile, so there are few.
    return [n] + [n // part for part in (2, 4, 12, 48) if n // part >= 8]


def some_rows(mask: Array, size: int) -> Array:
    return jnp.flatnonzero(mask, size=size, fill_value=len(mask))


# Under `vmap`, a `cond` whose members differ runs both sides, and loses its transpose.
_largest_in_batch = jax.custom_batching.custom_vmap(lambda count: count)
_largest_in_batch.def_vmap(lambda size, batched, counts: (_largest_in_batch(counts.max()), False))


def repeat(step: Callable[[T, Array], T], state: T, count: Array, most: int) -> T:
    count = _largest_in_batch(count)

    def turn(now: T, item: Arrays) -> T:
        return cond(item[0] < count, lambda: step(now, item[0]), now)

    return scan(jax.checkpoint(turn, prevent_cse=False), state, (jnp.arange(most),))


def map_chunks(function: Callable[..., Array], size: int, *arrays: Array) -> Array:
    count = arrays[0].shape[0]
    if count <= size:
        return function(*arrays)
    chunks = -(-count // size)
    # The last chunk is filled by repeating a real row, on which the function is well behaved.
    rows = jnp.minimum(jnp.arange(chunks * size), count - 1).reshape(chunks, size)
    result = lax.map(jax.checkpoint(lambda part: function(*part)), [a[rows] for a in arrays])
    return result.reshape(chunks * size, *result.shape[2:])[:count]


def map_matrices(function: Callable[..., Arrays], *matrices: Array) -> Arrays:
    for _ in matrices[0].shape[:-2]:
        function = jax.vmap(function)
    return function(*matrices)


def implicit_solution(
    solution: Array, residual: Callable[[Array], Array], solve_linear: LinearSolver
) -> Array:
    def solve(matvec: Callable[[Array], Array], b: Array) -> Array:
        return as_guest(functools.partial(solve_linear, matvec))(b)

    def tangent_solve(matvec: Callable[[Array], Array], b: Array) -> Array:
        return lax.custom_linear_solve(matvec, b, solve, transpose_solve=solve)

    return lax.custom_root(
        as_guest(residual), lax.stop_gradient(solution), lambda _, x: x, tangent_solve
    )


def scan(step: Callable[[T, Arrays], T], state: T, items: Arrays) -> T:
    return lax.scan(lambda now, item: (varying(step(now, item)), None), varying(state), items)[0]


def take_clipped(table: Array, index: Array) -> Array:
    return jnp.take(table, index, mode="clip")


def solve_many(
    solve: Callable[..., Array], start: Callable[..., Array], target: Array, *params: Array
) -> Array:
    return solve(target, start(target, *params), *params)


def if_any(mask: Truth, function: Callable[[], Array], otherwise: Array) -> Array:
    return cond(mask.any(), function, otherwise)


def evaluate_many(function: Callable[[Array], Array], x: Array, span: tuple[float, float]) -> Array:
    return function(x)
