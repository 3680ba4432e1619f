"""Scores and exceedance weights as functions of the ranks, under each tie rule."""

import math
from typing import NamedTuple

import numpy as np

from ..backend import AnyRanks, Array, Ops, Ranks, is_traced
from ..backend.arrays import ArrayLike
from ..backend.ops import Scores
from ..backend.ranks import group_sizes
from ..theory.moments import split_clipping
from ..theory.quadrature import graded_rule
from ..theory.score import Score, clipped_score, just_above

DEFAULT_SHARE = 10  # rows for each extreme
_CELL_NODES = 16


class Scoring(NamedTuple):
    """How ranks become scores. A kernel takes it as a static option."""

    score: Score
    depth: int
    """The number of ranks in the table of scores."""
    correction: str

    def assumed(self, q: Array) -> Array | None:
        """The threshold at which the moments are expected, or None for the limit."""
        return q if self.correction == "max-stable" else None


def select(ranks: Ranks, columns: Array) -> Ranks:
    return type(ranks)(*(field[..., columns] for field in ranks))


def default_k(n: int, least: int = 1) -> int:
    if (k := n // DEFAULT_SHARE) < least:
        raise ValueError(
            f"the default k = n // {DEFAULT_SHARE} is {k} for {n} rows; give more rows, or k"
        )
    return k


def scored_depth(n: int, k: int | Array, c: ArrayLike, gaps: bool = False) -> int:
    """How many of the largest values of a column can have a score above the clip."""
    if is_traced(k, c):
        return n
    reach = int(k) + 1 if gaps else int(k) * (n + 1) / n
    return min(n, math.ceil(reach * math.exp(min(float(np.max(np.asarray(c))), 100))))


def usable_k(ops: Ops, k: Array, n: int | Array, least: int = 1) -> Array:
    """k, or NaN where a traced k is not a whole number in range."""
    return ops.xp.where((k >= least) & (k < n) & (k == ops.xp.floor(k)), k, math.nan)


def log_scores(ops: Ops, n: int | Array, k: Array, depth: int) -> Array:
    """Ŷ = log(k (n + 1) / (n ρ)) for the ranks ρ = 1, ..., depth."""
    return ops.xp.log(k * ((n + 1) / n) / _rank_column(ops, k, depth))


def _rank_column(ops: Ops, c: Array, depth: int) -> Array:
    return ops.xp.arange(1, depth + 1, dtype=c.dtype).reshape(depth, *[1] * c.ndim)


def clipped_scores(ops: Ops, n: int | Array, k: Array, c: Array, depth: int, score: Score) -> Array:
    """φ(Ŷ + c) for the ranks 1, ..., depth, or Ŷˡ where c is infinite."""
    unclipped, shift = split_clipping(ops, c)
    shifted = log_scores(ops, n, ops.xp.broadcast_to(k, c.shape), depth) + shift
    if callable(score):
        return clipped_score(ops, score, shifted)
    return ops.xp.where((shifted <= 0) & ~unclipped, 0, shifted) ** score


def cell_scores(ops: Ops, k: Array, c: Array, depth: int, score: Score) -> Array:
    """The mean of φ(c − log x) over each rank's cell (ρ − 1)/k < x < ρ/k."""
    xp = ops.xp
    unclipped, shift = split_clipping(ops, c)
    low = _rank_column(ops, c, depth) - 1
    end = xp.where(unclipped, depth, k * xp.exp(xp.minimum(shift, 40)))
    high = xp.where(end < low + 1, end, low + 1)
    width = xp.where(high > low, high - low, 0)
    if callable(score):
        nodes, weights = (xp.asarray(part, k.dtype) for part in graded_rule(_CELL_NODES))
        u = xp.log(k[..., None] / (low[..., None] + width[..., None] * nodes)) + shift[..., None]
        return width * (just_above(ops, score, u) * weights).sum(axis=-1)
    # The antiderivative is x P(c − log x); this form of its increment does not cancel.
    y, drop = xp.log(k / high) + shift, xp.log1p(width / xp.maximum(low, 1))
    if score == 1:
        return width * (y + 1) - low * drop
    return width * (y**2 + 2 * y + 2) - low * drop * (2 * y + drop + 2)


def score_table(ops: Ops, n: int | Array, k: Array, c: Array, scoring: Scoring) -> Array:
    """The score of each rank: a vector, or a matrix with one column for each entry of c."""
    if scoring.correction == "none":
        return clipped_scores(ops, n, k, c, scoring.depth, scoring.score)
    return cell_scores(ops, k, c, scoring.depth, scoring.score)


def _read(ops: Ops, table: Array, index: Array) -> Array:
    if table.ndim == 1:
        return ops.take_clipped(table, index)
    return table[ops.xp.minimum(index, len(table) - 1), ops.xp.arange(table.shape[1])]


def score_reader(ops: Ops, table: Array, ranks: AnyRanks) -> Scores:
    """`look_up` as a function of any rows of these ranks, with the table prepared once."""
    xp = ops.xp
    table = xp.concatenate([table[:1], table, xp.zeros_like(table[:1])])  # ranks start at 1
    if ranks.ties != "share":
        return lambda part: _read(ops, table, part.rank)
    any_tied = group_sizes(ranks).max() > 1
    # Summing from the bottom keeps the groups that are wholly clipped at exactly 0.
    below = ops.if_any(any_tied, lambda: xp.cumsum(table[::-1], axis=0)[::-1], table)

    def scores(part: AnyRanks) -> Array:
        values = _read(ops, table, part.rank)

        def shared() -> Array:
            total = _read(ops, below, part.rank) - _read(ops, below, part.rank + part.tied)
            return xp.where(part.tied > 1, total / part.tied, values)

        return ops.if_any(any_tied, shared, values)

    return scores


def look_up(ops: Ops, table: Array, ranks: AnyRanks) -> Array:
    """Each observation's entry in a table indexed by rank, which is 0 beyond its end.

    The table is a vector for all columns, or a matrix with one column for each.
    """
    return score_reader(ops, table, ranks)(ranks)


def with_faults(ops: Ops, matrix: Array, ranks: AnyRanks) -> Array:
    """A d × d result, with NaN for any column that could not be ranked.

    That comes last, since within a sum NaN would reach the other columns' gradients.
    """
    bad = ranks.fault != 0
    if not ops.possibly(bad):
        return matrix
    return ops.xp.where(bad[..., None] | bad[..., None, :], math.nan, matrix)


def exceedances(ops: Ops, ranks: AnyRanks, k: Array) -> Array:
    """Each observation's share in the top k of its column: 0 or 1, apart from shared ties."""
    places = (k + 1) - ranks.rank
    if ranks.ties == "share" and ops.possibly(group_sizes(ranks) > 1):
        places = places / ranks.tied
    return ops.xp.clip(places, 0, 1)
