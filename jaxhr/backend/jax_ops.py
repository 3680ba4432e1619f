"""The JAX side of the seam. `ops.Ops` documents the names."""

import functools
import math
from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy import special

from .arrays import Array, ArrayLike, is_jax
from .jax_random import normal_rows as normal_rows, stream as stream
from .jax_ranks import rank as rank, rank_top as rank_top
from .jax_sums import cross as cross, rows_within as rows_within, sum_rows as sum_rows
from .ops import Arrays, Index, LinearSolver, Namespace, P, Sloped, T, Truth, WithPartials

name = "jax"
xp = cast(Namespace, jnp)
ndtr = special.ndtr
ndtri = special.ndtri
log_ndtr = special.log_ndtr
logsumexp = special.logsumexp
expit = special.expit
matmul = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)
constant = lax.stop_gradient


def gram(rows: Array, weights: Array) -> Array:
    return matmul((rows * weights).mT, rows)


@functools.cache
def _compiled(function: Callable[..., T], options: tuple[str, ...]) -> Callable[..., T]:
    return jax.jit(function, static_argnums=0, static_argnames=options)


def run(function: Callable[P, T], /, *arrays: P.args, **options: P.kwargs) -> T:
    return _compiled(function, tuple(options))(*arrays, **options)


def floats(*values: ArrayLike) -> Arrays:
    arrays = [jnp.asarray(value) for value in values if is_jax(value)]
    inexact = [array for array in arrays if jnp.issubdtype(array.dtype, jnp.floating)]
    dtype = jnp.promote_types(jnp.result_type(float, *inexact), jnp.float32)
    return tuple(jnp.asarray(value, dtype=dtype) for value in values)


def evaluate(function: Callable[..., T], *arrays: ArrayLike) -> T:
    with jax.ensure_compile_time_eval():
        return jax.device_get(function(jnp, *arrays))


def possibly(mask: Truth) -> bool:
    return True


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


def with_partials(function: WithPartials, *arrays: Array) -> tuple[Array, Arrays]:
    @jax.custom_jvp
    def value(*primals: Array) -> Array:
        return function(*primals)[0]

    @value.defjvp
    def _(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        partials = function(*primals)[1]
        first, *others = (p * t for p, t in zip(partials, tangents, strict=True))
        return value(*primals), sum(others, first)

    return value(*arrays), function(*arrays)[1]


def value_and_slope(function: Sloped, x: Array, *params: Array) -> tuple[Array, Array]:
    return jax.jvp(lambda x: function(x, *params)[0], (x,), (jnp.ones_like(x),))


def implicit_root(
    solve: Callable[..., Array], function: Sloped, target: Array, *params: Array
) -> Array:
    root = jax.custom_jvp(solve)

    @root.defjvp
    def _(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        x = root(*primals)
        _, slope = value_and_slope(function, x, *primals[1:])
        _, shift = jax.jvp(lambda *p: function(x, *p)[0], primals[1:], tangents[1:])
        return x, (tangents[0] - shift) / slope

    return root(target, *params)


def static_depth(depth: int, n: int) -> int:
    return n


def no_derivative(array: Array, message: str) -> Array:
    identity = jax.custom_jvp(lambda x: x)

    @identity.defjvp
    def _(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        raise TypeError(message)

    return identity(array)


def put(array: Array, index: Index, values: Array) -> Array:
    return jnp.asarray(array).at[index].set(values)


def stage_sizes(n: int) -> list[int]:
    # Each stage is one more loop to compile, so there are few.
    return [n] + [n // part for part in (2, 4, 12, 48) if n // part >= 8]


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
    def tangent_solve(matvec: Callable[[Array], Array], b: Array) -> Array:
        return lax.custom_linear_solve(matvec, b, solve_linear, transpose_solve=solve_linear)

    return lax.custom_root(residual, lax.stop_gradient(solution), lambda _, x: x, tangent_solve)


def while_loop(go_on: Callable[[T], Truth], step: Callable[[T], T], state: T) -> T:
    return lax.while_loop(go_on, step, state)


def scan(step: Callable[[T, Arrays], T], state: T, items: Arrays) -> T:
    return lax.scan(lambda state, item: (step(state, item), None), state, items)[0]


def take_clipped(table: Array, index: Array) -> Array:
    return jnp.take(table, index, mode="clip")


def solve_many(
    solve: Callable[..., Array], start: Callable[..., Array], target: Array, *params: Array
) -> Array:
    return solve(target, start(target, *params), *params)


def if_any(mask: Truth, function: Callable[[], Array], otherwise: Array) -> Array:
    return lax.cond(mask.any(), function, lambda: otherwise)


def evaluate_many(function: Callable[[Array], Array], x: Array, span: tuple[float, float]) -> Array:
    return function(x)
