"""The scores of Hu and Segers, as tables with a row for each rank ρ, counted from the top.

Their empirical distribution function has 1 − F̂ = ρ/(n + 1), so a score depends on the rank alone.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend import AnyRanks, Array, Ops, Ranks, is_traced
from ..backend.arrays import ArrayLike
from ..backend.ops import Scores
from ..theory.moments import split_clipping
from ..theory.quadrature import graded_rule
from ..theory.score import Score, clipped_score, just_above
from .intervals import table_reader

DEFAULT_SHARE = 10  # rows for each extreme
_CELL_NODES = 16
_WEIGHTED_RANKS = 4096  # in a table for weighted ranks, beyond which a score is off by 1/(24ρ²)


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


def score_integral(
    ops: Ops, k: Array, c: Array, low: Array, width: int | Array, score: Score
) -> Array:
    """Integrate φ(c − log(x/k)) over each interval of rank, from `low` to `low + width`."""
    xp = ops.xp
    unclipped, shift = split_clipping(ops, c)
    left = xp.where(unclipped, math.inf, k * xp.exp(xp.minimum(shift, 40))) - low
    width = xp.where(left < width, xp.where(left > 0, left, 0), width)
    if callable(score):
        nodes, weights = (xp.asarray(part, k.dtype) for part in graded_rule(_CELL_NODES))
        u = xp.log(k[..., None] / (low[..., None] + width[..., None] * nodes)) + shift[..., None]
        return width * (just_above(ops, score, u) * weights).sum(axis=-1)
    # The antiderivative is x P(c − log x); this form of its increment does not cancel.
    y, drop = xp.log(k / (low + width)) + shift, xp.log1p(width / xp.where(low > 0, low, 1))
    if score == 1:
        return width * (y + 1) - low * drop
    return width * (y**2 + 2 * y + 2) - low * drop * (2 * y + drop + 2)


def cell_scores(ops: Ops, k: Array, c: Array, depth: int, score: Score) -> Array:
    """Average φ(c − log x) over each rank's cell (ρ − 1)/k < x < ρ/k, which corrects their bias."""
    return score_integral(ops, k, c, _rank_column(ops, c, depth) - 1, 1, score)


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


def score_reader(
    ops: Ops, ranks: AnyRanks, n: int | Array, k: Array, c: Array, scoring: Scoring
) -> Scores:
    """Return a function from any rows of these ranks to the mean score over each interval."""
    xp, (score, depth, correction) = ops.xp, scoring
    if ranks.weights is not None and correction != "none":
        return lambda part: score_integral(ops, k, c, part.rank - 1, part.tied, score) / part.tied
    read = table_reader(ops, score_table(ops, n, k, c, scoring), ranks)
    if ranks.weights is None:
        return read
    # Weights may sum to more ranks than a table holds. Beyond it the steps are so small that the
    # curve through their middles stands in for them.
    scale = k * ((n + 1) / n)
    outgrown = (n + 1 > depth) & (xp.log(scale / depth) + c > 0)

    def scores(part: AnyRanks) -> Array:
        values, passed = read(part), xp.where(part.rank > depth, 0, depth + 1 - part.rank)

        def with_rest() -> Array:
            rest = xp.where(part.tied > passed, part.tied - passed, 0)
            low = part.rank + passed - 0.5
            return values + score_integral(ops, scale, c, low, rest, score) / part.tied

        return ops.if_any(outgrown, with_rest, values)

    return scores


def log_score_reader(ops: Ops, ranks: Ranks, n: int | Array, k: Array) -> Scores:
    """Return `score_reader` for Ŷ itself."""
    unclipped = ops.xp.full_like(k, math.inf)
    return score_reader(ops, ranks, n, k, unclipped, Scoring(1, longest_table(ranks), "none"))


def longest_table(source: Array | Ranks) -> int:
    """Count the ranks that a table of scores needs at most, for a sample or its ranks."""
    if not isinstance(source, Ranks):
        return source.shape[-2]
    return source.n if source.weights is None else max(source.n + 1, _WEIGHTED_RANKS)


def default_k(n: int, least: int = 1) -> int:
    if (k := n // DEFAULT_SHARE) < least:
        raise ValueError(
            f"the default k = n // {DEFAULT_SHARE} is {k} for {n} rows; give more rows, or k"
        )
    return k


def scored_depth(n: int, k: ArrayLike, c: ArrayLike, gaps: bool = False) -> int:
    """Count the largest values of a column that can have a score above the clip."""
    if is_traced(k, c):
        return n
    count = np.asarray(k).item()
    reach = count + 1 if gaps else count * (n + 1) / n
    return min(n, math.ceil(reach * math.exp(min(float(np.max(np.asarray(c))), 100))))


def usable_k(ops: Ops, k: Array, n: int | Array, least: int = 1) -> Array:
    """Return k, or NaN where a traced k is out of range."""
    return ops.xp.where((k >= least) & (k < n), k, math.nan)


def between_whole(ops: Ops, function: Callable[[Array], Array], k: Array) -> Array:
    """Extend a function of a whole k to any real one, by straight lines."""
    whole = ops.xp.floor(k)
    start = function(whole)
    return start + (k - whole) * (function(whole + 1) - start)
