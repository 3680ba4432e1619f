"""The scores of Hu and Segers, as tables with a row for each rank ρ, counted from the top.

Their empirical distribution function has 1 − F̂ = ρ/(n + 1), so a score depends on the rank alone.
"""

import math
from typing import NamedTuple

import numpy as np

from ..backend import Array, Ops, is_traced
from ..backend.arrays import ArrayLike
from ..theory.moments import split_clipping
from ..theory.quadrature import graded_rule
from ..theory.score import Score, clipped_score, just_above

DEFAULT_SHARE = 10  # rows for each extreme
_CELL_NODES = 16


def _rank_column(ops: Ops, c: Array, depth: int) -> Array:
    return ops.xp.arange(1, depth + 1, dtype=c.dtype).reshape(depth, *[1] * c.ndim)


def log_scores(ops: Ops, n: int | Array, k: Array, depth: int) -> Array:
    """Return Ŷ = log(k / (n (1 − F̂))) = log(k (n + 1) / (n ρ)), equation (2.5), to ρ = depth."""
    return ops.xp.log(k * ((n + 1) / n) / _rank_column(ops, k, depth))


def clipped_scores(ops: Ops, n: int | Array, k: Array, c: Array, depth: int, score: Score) -> Array:
    """Return (Ŷ + c)₊ˡ as in equation (3.2), or another φ(Ŷ + c). An infinite c gives Ŷˡ."""
    unclipped, shift = split_clipping(ops, c)
    shifted = log_scores(ops, n, ops.xp.broadcast_to(k, c.shape), depth) + shift
    if callable(score):
        return clipped_score(ops, score, shifted)
    return ops.xp.where((shifted <= 0) & ~unclipped, 0, shifted) ** score


def cell_scores(ops: Ops, k: Array, c: Array, depth: int, score: Score) -> Array:
    """Average φ(c − log x) over each rank's cell (ρ − 1)/k < x < ρ/k, which corrects their bias."""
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


class Scoring(NamedTuple):
    """How ranks become scores. A kernel takes it as a static option."""

    score: Score
    depth: int
    """The number of ranks in the table of scores."""
    correction: str

    def assumed(self, q: Array) -> Array | None:
        """Return the threshold at which the moments are expected, or None for the limit."""
        return q if self.correction == "max-stable" else None


def score_table(ops: Ops, n: int | Array, k: Array, c: Array, scoring: Scoring) -> Array:
    """Return the score of each rank: a vector, or a matrix with one column for each entry of c."""
    if scoring.correction == "none":
        return clipped_scores(ops, n, k, c, scoring.depth, scoring.score)
    return cell_scores(ops, k, c, scoring.depth, scoring.score)


def default_k(n: int, least: int = 1) -> int:
    if (k := n // DEFAULT_SHARE) < least:
        raise ValueError(
            f"the default k = n // {DEFAULT_SHARE} is {k} for {n} rows; give more rows, or k"
        )
    return k


def scored_depth(n: int, k: int | Array, c: ArrayLike, gaps: bool = False) -> int:
    """Count the largest values of a column that can have a score above the clip."""
    if is_traced(k, c):
        return n
    reach = int(k) + 1 if gaps else int(k) * (n + 1) / n
    return min(n, math.ceil(reach * math.exp(min(float(np.max(np.asarray(c))), 100))))


def usable_k(ops: Ops, k: Array, n: int | Array, least: int = 1) -> Array:
    """Return k, or NaN where a traced k is not a whole number in range."""
    return ops.xp.where((k >= least) & (k < n) & (k == ops.xp.floor(k)), k, math.nan)
