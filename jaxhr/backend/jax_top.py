"""Rank only the top of each column in JAX, with static shapes.

A search finds a bound that leaves a few more values than are wanted. Those are gathered into a
buffer of fixed size, and sorted. Where there is no such bound, as with heavy ties, all is ranked.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .arrays import Array as AnyArray, is_traced
from .jax_ranks import rank, sort_keys, sorted_ranks, working_type
from .jax_sharding import in_any_mesh, rarely, sharding_aware, while_loop
from .ops import T
from .ranks import AnyRanks

WORTHWHILE = 2**18  # values in a table that it takes to repay the longer compilation
_SPARE = 1 / 16  # of the top, by which the buffer is longer
_SAMPLED = 64  # values of the subsample that lie in the top
_BRACKET = (27, 105)  # places in the subsample that enclose the bound, all but once in 1e6
_LEAST_SHARE = 1 / 64  # of the rows that are selected, which keeps the subsample short
_MOST_PASSES = 16
_BITS = 32


@jax.tree_util.register_static
class _Rule(str):
    """A tie rule that stays static under a trace."""


class Selection(NamedTuple):
    """Ranks of the largest values: entry `[..., p, j]` describes row `rows[..., p, j]` of x.

    The values descend with p. Unused entries have row n, and a rank beyond it.
    """

    rank: Array
    tied: Array
    fault: Array
    rows: Array
    x: Array
    failed: Array
    """For each table, whether the selection is of no use."""
    ties: str
    weights: None = None

    @property
    def n(self) -> int:
        return self.x.shape[-2]


def _marks(x: Array, bound: Array) -> list[Array]:
    """Set a bit for each value that is not below its column's bound, in words of successive rows.

    The last rows come apart, since XLA would not vectorise their concatenation with the rest.
    """
    whole, d = len(x) // _BITS * _BITS, x.shape[1]

    def pack(rows: Array) -> Array:
        bits = (~(rows.astype(bound.dtype) < bound)).astype(jnp.uint32)
        shifts = jnp.arange(rows.shape[1], dtype=jnp.uint32)[:, None]
        return (bits << shifts).sum(axis=1, dtype=jnp.uint32)

    return [pack(x[:whole].reshape(-1, _BITS, d)), pack(x[None, whole:])]


def _counts(words: Array) -> Array:
    return lax.population_count(words).astype(jnp.int32)


def _bracket(x: Array, wanted: float) -> Array:
    """Find a value above each column's bound, and one below, from a subsample."""
    n = len(x)
    size = min(n, math.ceil(_SAMPLED * n / wanted))
    # One row at random from each stretch suits sorted and periodic data alike.
    rows = ((np.arange(size) + np.random.default_rng(0).random(size)) * n / size).astype(np.int32)
    values = x[rows].T.astype(working_type(x))
    order = sorted_ranks(sort_keys(values), "first")[0][:, np.minimum(_BRACKET, size - 1)]
    return jnp.take_along_axis(values, order, axis=1).T


class _Search(NamedTuple):
    ends: Array
    """For each column, a bound that is too high and one that is too low."""
    errors: Array
    """At each end, the logarithm of the count over the one that is wanted."""
    words: list[Array]
    unfinished: Array
    passes: Array


def _find_marks(x: Array, top: int, width: int) -> tuple[Array, Array]:
    """Mark from `top` to `width` values in each column, and tell whether that failed for any."""
    wanted = (top + width) / 2

    def step(now: _Search) -> _Search:
        """False position on the errors. A column that is done stays put."""
        share = jnp.clip(now.errors[0] / (now.errors[0] - now.errors[1]), 0.1, 0.9)
        bound = now.ends[0] + share * (now.ends[1] - now.ends[0])
        words = _marks(x, bound)
        count = _counts(words[0]).sum(axis=0) + _counts(words[1][0])
        moved = jnp.stack([count < top, count > width])
        error = jnp.log(jnp.maximum(count, 1).astype(bound.dtype) / wanted)
        ends, errors = jnp.where(moved, bound, now.ends), jnp.where(moved, error, now.errors)
        return _Search(ends, errors, words, moved.any(), now.passes + 1)

    ends = _bracket(x, wanted)
    errors = jnp.log(jnp.asarray(_BRACKET, ends.dtype) / _SAMPLED)[:, None] + jnp.zeros_like(ends)
    words = [jnp.zeros((count, x.shape[1]), jnp.uint32) for count in (len(x) // _BITS, 1)]
    start = _Search(ends, errors, words, jnp.asarray(True), jnp.asarray(0))
    end = while_loop(lambda now: now.unfinished & (now.passes < _MOST_PASSES), step, start)
    return jnp.concatenate(end.words), end.unfinished


def _nth_bit(words: Array, index: Array) -> Array:
    """Find the place of the set bit that has `index` set bits below it."""
    place = jnp.zeros_like(index)
    for half in (16, 8, 4, 2, 1):
        below = _counts(words & ((jnp.uint32(1) << (place + half).astype(jnp.uint32)) - 1))
        place = jnp.where(below <= index, place + half, place)
    return place


def _marked_rows(words: Array, width: int) -> tuple[Array, Array]:
    """List each column's marked rows in order, and the slots they fill, for `(d, words)` marks."""
    ends, slots = jnp.cumsum(_counts(words), axis=1), jnp.arange(width, dtype=jnp.int32)
    columns = jnp.arange(len(words))[:, None]
    closed = jnp.zeros((len(words), width), jnp.int32).at[columns, ends].add(1, mode="drop")
    word = jnp.cumsum(closed, axis=1)
    bits, end = (jnp.take_along_axis(a, word, axis=1, mode="clip") for a in (words, ends))
    return word * _BITS + _nth_bit(bits, slots - end + _counts(bits)), slots < ends[:, -1:]


def _select(x: Array, ties: str, top: int) -> tuple[Array, ...]:
    n, width = len(x), top + math.ceil(_SPARE * top) + _BITS
    words, failed = _find_marks(x, top, width)
    rows, used = _marked_rows(words.T, width)
    rows = jnp.where(used, rows, n)
    values = jnp.take_along_axis(x, rows.T, axis=0, mode="clip").T
    keys = sort_keys(values)
    # The unused slots come last, each with a key of its own so that they make no tied group.
    spare = jnp.iinfo(keys.dtype).max - jnp.arange(width, dtype=keys.dtype)
    failed |= (used & (jnp.isnan(values) | (keys >= spare[-1]))).any()
    places, best, tied = sorted_ranks(jnp.where(used, keys, spare), ties)
    rows = jnp.take_along_axis(rows, places, axis=1, mode="promise_in_bounds")
    return jnp.where(used, best, n + 1).T, tied.T, rows.T, failed


@functools.partial(jax.jit, static_argnums=(1, 2))
def _select_all(x: Array, ties: str, top: int) -> tuple[Array, ...]:
    function = functools.partial(_select, ties=ties, top=top)
    batched = jnp.vectorize(function, signature="(n,d)->(w,d),(w,d),(w,d),()")
    return in_any_mesh(sharding_aware(batched), x)


def rank_top(x: AnyArray, ties: str, top: int) -> AnyRanks:
    x, (n, d) = lax.stop_gradient(jnp.asarray(x)), x.shape[-2:]
    top = max(top, math.ceil(_LEAST_SHARE * n))
    if not is_traced(x):  # so that a loop over k compiles few programs
        top = 1 << (top - 1).bit_length()
    if n * d < WORTHWHILE or 2 * top > n or top < _SAMPLED:
        return rank(x, ties)
    best, tied, rows, failed = _select_all(x, ties, top)
    if not is_traced(failed) and np.any(failed):
        return rank(x, ties)
    fault = np.zeros((*x.shape[:-2], d), working_type(x))
    return Selection(best, tied, jnp.asarray(fault), rows, x, failed, _Rule(ties))


def with_fallback(function: Callable[[AnyRanks], T], ranks: AnyRanks) -> T:
    if not isinstance(ranks, Selection):
        return function(ranks)
    return rarely(ranks.failed.any(), lambda: function(rank(ranks.x, ranks.ties)), function(ranks))
