"""Sums over the rows of a ranked sample, in JAX."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from .arrays import Array
from .jax_ranks import BLOCK
from .ops import Arrays, Scores
from .ranks import AnyRanks, Ranks


def rows_within(ranks: Ranks, top: Array) -> Ranks:
    return ranks


def sum_rows(function: Callable[[Ranks], Arrays], ranks: Ranks) -> Arrays:
    step = max(512, BLOCK // ranks.fault.size)
    blocks = (ranks.n - 1) // step
    if not blocks:
        return function(ranks)

    @jax.checkpoint
    def part(start: Array) -> Arrays:
        best, tied = (lax.dynamic_slice_in_dim(a, start, step, axis=-2) for a in ranks[:2])
        return function(ranks._replace(rank=best, tied=tied))

    last = function(ranks.block(slice(blocks * step, None)))
    return lax.fori_loop(
        0, blocks, lambda i, sums: jax.tree.map(jnp.add, sums, part(i * step)), last
    )


def cross(ranks: AnyRanks, left: Scores, right: Scores) -> Array:
    assert isinstance(ranks, Ranks)

    def product(part: Ranks) -> tuple[Array]:
        return (jnp.matmul(left(part).mT, right(part), precision=lax.Precision.HIGHEST),)

    return sum_rows(product, ranks)[0]
