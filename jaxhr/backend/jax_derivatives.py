"""Derivative rules in JAX. `ops.Ops` documents those that the seam offers."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from .arrays import Array
from .jax_sharding import cond, scan, sharding_aware, varying
from .ops import Arrays, Elementwise, LinearSolver, Rule, T, WithDerivative


def value_and_derivative(
    function: Callable[..., Array], closed_form: WithDerivative
) -> WithDerivative:
    return lambda x, *params: jax.jvp(lambda x: function(x, *params), (x,), (jnp.ones_like(x),))


def with_rule(function: Callable[..., Array], rule: Rule, *arrays: Array) -> Array:
    ruled = jax.custom_jvp(sharding_aware(function))
    ruled.defjvp(sharding_aware(rule))
    return ruled(*arrays)


def by_rows(function: Callable[..., Array], *vectors: Array) -> Array:
    def with_tangent(primals: Arrays, moves: dict[int, Array]) -> tuple[Array, Array]:
        def of_moving(stacked: Array) -> Array:
            given = dict(enumerate(primals)) | dict(zip(moves, stacked, strict=True))
            return function(*given.values())

        def along(unit: Array) -> tuple[Array, Array]:
            return jax.jvp(of_moving, (start,), (varying(jnp.zeros_like(start) + unit[:, None]),))

        start = jnp.stack([primals[i] for i in moves])
        units = jnp.eye(len(moves), dtype=start.dtype)
        value, partials = jax.vmap(along, out_axes=(None, 0))(units)
        return value, (partials * jnp.stack(list(moves.values()))[..., None]).sum(axis=0)

    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        moves = {i: move for i, move in enumerate(tangents) if not isinstance(move, SymbolicZero)}
        return sharding_aware(with_tangent)(primals, moves)

    ruled = jax.custom_jvp(sharding_aware(function))
    ruled.defjvp(rule, symbolic_zeros=True)
    return ruled(*vectors)


def implicit_solution(
    solution: Array, residual: Elementwise, solve_linear: LinearSolver | None = None
) -> Array:
    def tangent_solve(matvec: Elementwise, b: Array) -> Array:
        if solve_linear is None:
            return b / matvec(jnp.ones_like(b))

        def solve(matvec: Elementwise, b: Array) -> Array:
            return sharding_aware(functools.partial(solve_linear, matvec))(b)

        return lax.custom_linear_solve(matvec, b, solve, transpose_solve=solve)

    return lax.custom_root(
        sharding_aware(residual), lax.stop_gradient(solution), lambda _, x: x, tangent_solve
    )


def stop_gradient_and_call(array: Array, complain: Callable[[], None]) -> Array:
    """Return `stop_gradient(array)`, and call `complain` if a derivative reaches it."""
    identity = jax.custom_jvp(lambda x: x)

    @functools.partial(identity.defjvp, symbolic_zeros=True)
    def _(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        if not isinstance(tangents[0], SymbolicZero):
            complain()
        return primals[0], tangents[0]

    return lax.stop_gradient(identity(array))


# Under `vmap`, a `cond` whose members differ runs both sides, and loses its transpose.
largest_in_batch = jax.custom_batching.custom_vmap(lambda count: count)
largest_in_batch.def_vmap(lambda size, batched, counts: (largest_in_batch(counts.max()), False))


def repeat(step: Callable[[T, Array], T], state: T, count: Array, most: int) -> T:
    """Fold `step` over 0, 1, ..., at least `count` times and at most `most`, inside a rule.

    Reverse mode runs each step again, rather than keep what it has computed.
    """
    count = largest_in_batch(count)

    def turn(now: T, item: Arrays) -> T:
        return cond(item[0] < count, lambda: step(now, item[0]), now)

    return scan(jax.checkpoint(turn, prevent_cse=False), state, (jnp.arange(most),))
