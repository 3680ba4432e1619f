"""Statistics of a table with gaps, in which each pair is ranked on its own complete rows."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..backend import Array, Arrays, Ops, Ranks
from ..backend.ranks import select
from ..model.pairs import pair_index
from .intervals import exceedances, intervals, weighted
from .scores import Scoring, between_whole, score_reader

FEWEST_EXTREMES = 5
_COPIES = 16  # numbers for each row of a pair


class PairRanks(NamedTuple):
    """Some pairs, along the last axis of each array. The tuples hold their two sides."""

    columns: Arrays
    ranks: tuple[Ranks, ...]
    extreme: Arrays
    n: Array
    k: Array


Statistic: TypeAlias = Callable[[PairRanks], list[Arrays]]
"""For each of some matrices: its entries [i, j] and its entries [j, i]."""


def overlaps(ops: Ops, ranks: Ranks, k: Array, n: int | Array) -> Arrays:
    """Count each pair's complete rows and its extremes at the same k/n, and say if they suffice."""
    seen = (ranks.rank > 0).astype(k.dtype)
    rows = ops.matmul(weighted(ranks, seen).T, seen)
    counts = between_whole(ops, lambda whole: ops.xp.floor(whole * rows / n + 0.5), k)
    return rows, counts, (counts >= ops.xp.minimum(k, FEWEST_EXTREMES)) & (counts < rows)


def map_pairs(ops: Ops, ranks: Ranks, k: Array, n: int | Array, statistic: Statistic) -> Array:
    """Return a statistic's matrices, with NaN where a pair has too few extremes, or is constant."""
    xp, d = ops.xp, ranks.rank.shape[1]
    seen = ranks.rank.T > 0
    rows, counts, enough = overlaps(ops, ranks, k, n)
    # A stand-in keeps NaN out of the other pairs' gradients.
    rows, counts = xp.where(enough, rows, 2), xp.where(enough, counts, 1)

    def of_pairs(*columns: Array) -> Array:
        both = (seen[columns[0]] & seen[columns[1]]).T
        sides = tuple(intervals(ops, select(ranks, own), both) for own in columns)
        extreme = tuple(exceedances(ops, side, counts[columns]) for side in sides)
        values = xp.asarray(
            statistic(PairRanks(columns, sides, extreme, rows[columns], counts[columns]))
        )
        counted = weighted(ranks, both) > 0
        one, other = (xp.any((side.rank > 1) & counted, axis=0) for side in sides)
        return xp.moveaxis(xp.where(enough[columns] & one & other, values, math.nan), -1, 0)

    size = ops.fitting(_COPIES * ranks.n)
    found = ops.map_chunks(of_pairs, size, *xp.asarray(np.triu_indices(d)))
    i, j = xp.arange(d)[:, None], xp.arange(d)
    # With the diagonal, the pairs are ordered like those of d + 1 variables without it.
    place = pair_index(ops, xp.minimum(i, j), xp.maximum(i, j) + 1, d + 1)
    return xp.moveaxis(found[place, :, (i > j).astype(int)], -1, 0)


def joint_exceedances(pairs: PairRanks) -> list[Arrays]:
    """Return χ̂ of some pairs, as a `Statistic`."""
    chi = weighted(pairs.ranks[0], pairs.extreme[0] * pairs.extreme[1]).sum(axis=0) / pairs.k
    return [(chi, chi)]


def pair_moments(ops: Ops, c: Array, scoring: Scoring, pairs: PairRanks) -> list[Arrays]:
    """Return equation (3.2) for some pairs, and each column's mean score on its own extremes."""
    levels = (c[pairs.columns], c.T[pairs.columns]) if c.ndim else (c + 0 * pairs.k,) * 2
    one, other = (
        weighted(side, score_reader(ops, side, pairs.n, pairs.k, level, scoring)(side))
        for side, level in zip(pairs.ranks, levels, strict=True)
    )
    return [
        ((one * first).sum(axis=0) / pairs.k, (other * second).sum(axis=0) / pairs.k)
        for first, second in (pairs.extreme[::-1], pairs.extreme)
    ]
