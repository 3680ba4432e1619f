"""Ranking in JAX, with static shapes."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .arrays import Array as AnyArray
from .jax_devices import budget_for
from .jax_sharding import cond, fori_loop, in_any_mesh, rarely, sharding_aware, while_loop
from .memory import fitting
from .ranks import TIE_RULES, Ranks

_EXCHANGES = 6
_COPIES = 4  # numbers for each value that is being ranked
_TWO_CORES = 2**18  # values that it takes to repay a second sort


def sort_keys(x: Array) -> Array:
    """Return integers that ascend as the values descend. They sort much faster than floats."""
    if not jnp.issubdtype(x.dtype, jnp.floating):
        return ~x.astype(jnp.int32 if x.dtype.itemsize < 4 else x.dtype)
    x = x.astype(jnp.promote_types(x.dtype, jnp.float32))
    bits = lax.bitcast_convert_type(x, jnp.int64 if x.dtype == jnp.float64 else jnp.int32)
    # Sign and magnitude to two's complement, which also makes -0.0 equal to 0.0.
    return jnp.where(bits < 0, bits & jnp.iinfo(bits.dtype).max, -bits)


def _sort_pairs(keys: Array) -> tuple[Array, Array]:
    """Sort keys along the last axis, with their rows. Among equals, the later row comes first.

    XLA gives a GPU's radix sort only this form: the last axis, one unsigned key and one value.
    """
    sign = np.array(np.iinfo(keys.dtype).min, keys.dtype)
    unsigned = lax.bitcast_convert_type(keys[..., ::-1] ^ sign, f"uint{8 * keys.dtype.itemsize}")
    places = lax.broadcasted_iota(jnp.int32, keys.shape, keys.ndim - 1)
    unsigned, places = lax.sort((unsigned, places), num_keys=1, is_stable=True)
    return lax.bitcast_convert_type(unsigned, keys.dtype) ^ sign, keys.shape[-1] - 1 - places


def _sort_in_halves(values: Array) -> Array:
    """XLA gives a sort one core, but runs two sorts side by side."""
    if values.size < _TWO_CORES or len(values) < 2:
        return lax.sort(values, is_stable=False)
    return jnp.concatenate([lax.sort(part, is_stable=False) for part in jnp.array_split(values, 2)])


class _Mending(NamedTuple):
    keys: Array
    rows: Array
    passes: int | Array


def _sort_packed(keys: Array) -> tuple[Array, Array]:
    """Sort keys packed with their rows, which XLA does several times faster on a CPU."""
    n, wide = keys.shape[-1], keys.dtype.itemsize == 8
    bits = n.bit_length()
    with jax.enable_x64(True):
        head = (keys >> bits if wide else keys).astype(jnp.int64)
        packed = _sort_in_halves(head << bits | jnp.arange(n - 1, -1, -1, dtype=jnp.int64))
        rows = n - 1 - (packed & (2**bits - 1)).astype(jnp.int32)
        if not wide:
            return (packed >> bits).astype(keys.dtype), rows

    # A 64-bit key gave up its last bits, so a few neighbours may be the wrong way round.
    def disordered(now: _Mending) -> Array:
        return (now.keys[..., 1:] < now.keys[..., :-1]).any()

    def exchange(now: _Mending) -> _Mending:
        place = jnp.arange(n)
        compared = (place % 2 == now.passes % 2) & (place < n - 1)
        ahead = compared & (now.keys > jnp.roll(now.keys, -1, -1))
        behind = jnp.roll(ahead, 1, -1)
        keys, rows = (
            jnp.where(ahead, jnp.roll(a, -1, -1), jnp.where(behind, jnp.roll(a, 1, -1), a))
            for a in (now.keys, now.rows)
        )
        return _Mending(keys, rows, now.passes + 1)

    start = _Mending(jnp.take_along_axis(keys, rows, axis=-1, mode="promise_in_bounds"), rows, 0)
    end = while_loop(lambda now: (now.passes < _EXCHANGES) & disordered(now), exchange, start)

    def sort_again() -> tuple[Array, Array]:
        keys, places = lax.sort((end.keys, -end.rows), num_keys=2)
        return keys, -places

    return rarely(disordered(end), sort_again, (end.keys, end.rows))


def _sort(keys: Array) -> tuple[Array, Array]:
    return lax.platform_dependent(keys, cpu=_sort_packed, default=_sort_pairs)


def argsort(x: AnyArray) -> Array:
    x = lax.stop_gradient(jnp.asarray(x))
    keys = sort_keys(-x) if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(jnp.int32)
    return _sort(keys.reshape(-1, x.shape[-1]))[1].reshape(x.shape)


class _Runs(NamedTuple):
    lengths: Array
    reach: Array
    """The longest run that can have been found so far."""


def _run_lengths(same: Array, direction: int) -> Array:
    """Count the marked entries in a row that end at each place, or start there for direction −1."""

    def double(now: _Runs) -> _Runs:
        beyond = jnp.roll(now.lengths, direction * now.reach, -1)
        return _Runs(now.lengths + jnp.where(now.lengths == now.reach, beyond, 0), 2 * now.reach)

    start = _Runs(same.astype(jnp.int32), jnp.int32(1))
    return while_loop(lambda now: (now.lengths == now.reach).any(), double, start).lengths


def sorted_ranks(keys: Array, ties: str) -> tuple[Array, Array, Array]:
    """Sort from the largest value down, and give each value's row, rank and number of equals."""
    keys, rows = _sort(keys)
    place = jnp.arange(1, keys.shape[-1] + 1, dtype=jnp.int32)
    repeats = (keys == jnp.roll(keys, 1, -1)) & (place > 1)
    above, below = _run_lengths(repeats, 1), _run_lengths(jnp.roll(repeats, -1, -1), -1)
    return rows, place - above * (ties != "first"), above + below + 1


def _rank_columns(keys: Array, ties: str) -> tuple[Array, Array]:
    rows, best, tied = sorted_ranks(keys, ties)
    places = (rows + keys.shape[-1] * jnp.arange(len(rows), dtype=rows.dtype)[:, None]).ravel()

    def unsort(values: Array) -> Array:
        result = jnp.zeros_like(values.ravel()).at[places]
        flat = result.set(values.ravel(), unique_indices=True, mode="promise_in_bounds")
        return flat.reshape(rows.shape)

    return unsort(best), cond(tied.max() > 1, lambda: unsort(tied), jnp.ones_like(tied))


def _rank_matrix(x: Array, ties: str, budget: int) -> tuple[Array, Array]:
    """Find ranks and tied groups for as many columns at a time as fit in the budget."""
    n, d = x.shape
    groups = -(-d // max(fitting(_COPIES * n, budget), min(4, d // 48)))
    step = -(-d // groups)
    if groups == 1:
        best, tied = _rank_columns(sort_keys(x).T, ties)
        return best.T, tied.T

    def fill(group: AnyArray, fields: tuple[Array, Array]) -> tuple[Array, Array]:
        # The last group is shifted back to fit, and repeats a few columns.
        found = _rank_columns(
            sort_keys(lax.dynamic_slice_in_dim(x, group * step, step, axis=1)).T, ties
        )
        best, tied = (
            lax.dynamic_update_slice_in_dim(field, part.T, group * step, axis=1)
            for field, part in zip(fields, found, strict=True)
        )
        return best, tied

    return fori_loop(groups, fill, (jnp.zeros((n, d), jnp.int32),) * 2)


def working_type(x: AnyArray) -> np.dtype:
    return jnp.promote_types(jnp.result_type(float, x.dtype), jnp.float32)


def _rank(x: AnyArray, ties: str, budget: int) -> Ranks:
    x = lax.stop_gradient(jnp.asarray(x))
    *batch, n, d = x.shape
    fields = _rank_matrix(jnp.moveaxis(x, -2, 0).reshape(n, -1), ties, budget)
    best, tied = (jnp.moveaxis(field.reshape(n, *batch, d), 0, -2) for field in fields)
    unusable = jnp.isnan(x).any(axis=-2) | (tied[..., 0, :] == n)
    return TIE_RULES[ties](best, tied, jnp.where(unusable, jnp.nan, 0).astype(working_type(x)))


@functools.partial(jax.jit, static_argnums=(1, 2))
def _rank_within(x: AnyArray, ties: str, budget: int) -> Ranks:
    return in_any_mesh(sharding_aware(functools.partial(_rank, ties=ties, budget=budget)), x)


def rank(x: AnyArray, ties: str) -> Ranks:
    return _rank_within(x, ties, budget_for(x))
