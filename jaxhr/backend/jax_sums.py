"""Sums over the rows of a ranked sample, in JAX."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from .arrays import Array
from .jax_devices import fitting
from .jax_sharding import fori_loop, varying, while_loop
from .jax_top import Selection
from .ops import Arrays, Scores
from .ranks import AnyRanks, Ranks, map_rows

_COPIES = 4  # numbers for each rank in a block
_GROUP = 64  # columns of scores that a CPU spreads out side by side, to fill its vector registers
_TERMS = 8  # rows added in one pass over the sums

_matmul = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)


def sum_rows(function: Callable[[Ranks], Arrays], ranks: Ranks, top: Array | None = None) -> Arrays:
    step = max(512, fitting(_COPIES * ranks.fault.size))
    blocks = (ranks.n - 1) // step
    if not blocks:
        return function(ranks)

    @jax.checkpoint
    def part(start: Array) -> Arrays:
        return function(map_rows(lambda a: lax.dynamic_slice_in_dim(a, start, step, -2), ranks))

    last = function(ranks.block(slice(blocks * step, None)))
    return fori_loop(blocks, lambda i, sums: jax.tree.map(jnp.add, sums, part(i * step)), last)


def add_by_rank(rank: Array, values: Array) -> Array:
    (n, d), values = rank.shape, jnp.broadcast_to(values, rank.shape)
    places = jnp.zeros((n + 1) * d, values.dtype).at[(rank * d + jnp.arange(d)).ravel()]
    return places.add(values.ravel(), mode="promise_in_bounds").reshape(n + 1, d)


def _compensated_sum(x: Array) -> Array:
    """Add the rows one by one by Kahan's method, which a CPU does faster than XLA's `cumsum`."""

    def add(state: Arrays, row: jax.Array) -> tuple[Arrays, Array]:
        total, excess = state
        added = total + (term := row - excess)
        return (added, (added - total) - term), added

    start: Arrays = jnp.zeros_like(x[0]), jnp.zeros_like(x[0])
    return lax.scan(add, varying(start), jnp.asarray(x))[1]


def running_sum(x: Array) -> Array:
    in_parallel = functools.partial(jnp.cumsum, axis=0, dtype=x.dtype)
    return lax.platform_dependent(x, cpu=_compensated_sum, default=in_parallel)


def _in_parts(array: Array, count: int) -> Array:
    """Cut the first axis into equal parts, and fill the last of them with zeros."""
    step = -(-len(array) // count)
    return jnp.pad(array, ((0, count * step - len(array)), (0, 0))).reshape(count, step, -1)


def _dense_cross(n: int, rows: Array, left: Array, right: Array) -> Array:
    def by_column(values: Array) -> Array:  # each column's writes then stay in cache
        blank = jnp.zeros((rows.shape[1], n), values.dtype)
        return blank.at[jnp.arange(len(blank))[:, None], rows.T].set(values.T, mode="drop")

    return _matmul(by_column(left), by_column(right).T)


class _Sum(NamedTuple):
    total: Array
    passes: Array


def _sparse_cross(n: int, rows: Array, left: Array, right: Array) -> Array:
    """For each column, add up only the rows in which `right` has weight. Those come first."""
    d, spare = rows.shape[1], -len(rows) % _TERMS + _TERMS  # the last pass finds only zeros
    places, weights = (
        jnp.pad(array, ((0, spare), (0, 0))).reshape(-1, _TERMS, d) for array in (rows, right)
    )

    def of_group(group: Arrays) -> Array:
        own_rows, scores = group
        blank, columns = jnp.zeros((n, len(scores)), left.dtype), jnp.arange(len(scores))[:, None]
        table = blank.at[own_rows, columns].set(scores, mode="drop")

        # Written out, the terms become one vectorised loop. A product would first copy the rows.
        def add_terms(now: _Sum) -> _Sum:
            terms = zip(weights[now.passes], places[now.passes], strict=True)
            added = sum(w[:, None] * table.at[p].get(mode="clip") for w, p in terms)
            return _Sum(now.total + added, now.passes + 1)

        start = _Sum(jnp.zeros((d, len(scores)), left.dtype), jnp.asarray(0))
        return while_loop(lambda now: (weights[now.passes] != 0).any(), add_terms, start).total.T

    groups = tuple(_in_parts(array.T, -(-d // _GROUP)) for array in (rows, left))
    return lax.map(of_group, groups).reshape(-1, d)[:d]


def _cross_top(n: int, rows: Array, left: Array, right: Array) -> Array:
    dense, sparse = (functools.partial(form, n) for form in (_dense_cross, _sparse_cross))
    return lax.platform_dependent(rows, left, right, cpu=sparse, default=dense)


def cross(ranks: AnyRanks, left: Scores, right: Scores, top: Array) -> Array:
    if isinstance(ranks, Selection):
        sparse = jnp.vectorize(
            functools.partial(_cross_top, ranks.n), signature="(w,d),(w,d),(w,d)->(d,d)"
        )
        return sparse(ranks.rows, left(ranks), right(ranks))
    assert isinstance(ranks, Ranks)

    def product(part: Ranks) -> tuple[Array]:
        return (_matmul(left(part).mT, right(part)),)

    return sum_rows(product, ranks)[0]
