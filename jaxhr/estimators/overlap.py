"""Statistics of a table with gaps, in which each pair is ranked on its own complete rows."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..backend import TIE_RULES, Array, Arrays, Ops, Ranks
from ..model.pairs import pair_index
from .scores import Scoring, score_table
from .ties import exceedances, look_up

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
    rows = ops.matmul(seen.T, seen)
    counts = ops.xp.floor(k * rows / n + 0.5)
    return rows, counts, (counts >= ops.xp.minimum(k, FEWEST_EXTREMES)) & (counts < rows)


def _within(ops: Ops, ranks: Ranks, order: Array, own: Array, both: Array) -> Ranks:
    """Return the ranks of the columns `own` among the rows marked in the columns of `both`."""
    xp = ops.xp
    marks = xp.pad(xp.take_along_axis(both.T, order[own], axis=1), ((0, 0), (1, 0)))
    counts, above = xp.cumsum(marks, axis=1, dtype=xp.int32), xp.maximum(ranks.rank.T[own] - 1, 0)
    rank = xp.take_along_axis(counts, above, axis=1).T
    tied = xp.ones_like(rank)
    if ranks.ties != "first":
        tied = xp.take_along_axis(counts, above + ranks.tied.T[own], axis=1).T - rank
    fields = xp.where(both, rank + 1, ranks.n + 1), xp.where(both, tied, 1)
    return TIE_RULES[ranks.ties](*fields, ranks.fault[own])


def map_pairs(ops: Ops, ranks: Ranks, k: Array, n: int | Array, statistic: Statistic) -> Array:
    """Return a statistic's matrices, with NaN where a pair has too few extremes, or is constant."""
    xp, d = ops.xp, ranks.rank.shape[1]
    seen = ranks.rank.T > 0
    order = ops.argsort(xp.where(seen, ranks.rank.T, ranks.n + 1))
    rows, counts, enough = overlaps(ops, ranks, k, n)
    # A stand-in keeps NaN out of the other pairs' gradients.
    rows, counts = xp.where(enough, rows, 2), xp.where(enough, counts, 1)

    def of_pairs(*columns: Array) -> Array:
        both = (seen[columns[0]] & seen[columns[1]]).T
        sides = tuple(_within(ops, ranks, order, own, both) for own in columns)
        extreme = tuple(exceedances(ops, side, counts[columns]) for side in sides)
        values = xp.asarray(
            statistic(PairRanks(columns, sides, extreme, rows[columns], counts[columns]))
        )
        one, other = (side.rank.max(axis=0, where=both, initial=0) > 1 for side in sides)
        return xp.moveaxis(xp.where(enough[columns] & one & other, values, math.nan), -1, 0)

    size = ops.fitting(_COPIES * ranks.n)
    found = ops.map_chunks(of_pairs, size, *xp.asarray(np.triu_indices(d)))
    i, j = xp.arange(d)[:, None], xp.arange(d)
    # With the diagonal, the pairs are ordered like those of d + 1 variables without it.
    place = pair_index(ops, xp.minimum(i, j), xp.maximum(i, j) + 1, d + 1)
    return xp.moveaxis(found[place, :, (i > j).astype(int)], -1, 0)


def joint_exceedances(pairs: PairRanks) -> list[Arrays]:
    """Return χ̂ of some pairs, as a `Statistic`."""
    chi = (pairs.extreme[0] * pairs.extreme[1]).sum(axis=0) / pairs.k
    return [(chi, chi)]


def pair_moments(ops: Ops, c: Array, scoring: Scoring, pairs: PairRanks) -> list[Arrays]:
    """Return equation (3.2) for some pairs, and each column's mean score on its own extremes."""

    def table(levels: Array) -> Array:
        return score_table(ops, pairs.n, pairs.k, levels, scoring)

    if c.ndim:
        tables = table(c[pairs.columns]), table(c.T[pairs.columns])
    else:
        tables = (table(c + 0 * pairs.k),) * 2
    one, other = (look_up(ops, *side) for side in zip(tables, pairs.ranks, strict=True))
    return [
        ((one * first).sum(axis=0) / pairs.k, (other * second).sum(axis=0) / pairs.k)
        for first, second in (pairs.extreme[::-1], pairs.extreme)
    ]
