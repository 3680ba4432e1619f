"""Data with gaps: each pair is ranked on its own complete rows. It runs on the host."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, Ranks, backend_of
from .clipped import invert_pooled
from .empirical import mean_rooted_variogram, rooted_sums
from .scores import Scoring, exceedances, log_scores, look_up, score_table, scored_depth

FEWEST_EXTREMES = 5
_CHUNK = 2**16  # rows times pairs at a time


class Overlap(NamedTuple):
    """For each pair: its complete rows, its extremes, and its empirical χ."""

    n: Array
    k: Array
    chi: Array


def rank_with_gaps(x: Array, ties: str) -> Ranks:
    """Each column's ranks among its observed values. A gap has rank 0."""
    ops, gaps = backend_of(), np.isnan(x)
    lowest = ops.rank(np.where(gaps, -np.inf, x), "max").rank
    ranks = ops.rank(np.where(gaps, -len(x) - 1, -lowest), ties)
    return ranks._replace(rank=np.where(gaps, 0, ranks.rank), tied=np.where(gaps, 0, ranks.tied))


def as_data(ranks: Ranks) -> Array:
    """Values with these ranks, under the same tie rule, and NaN in the gaps."""
    rank = np.asarray(ranks.rank)
    return np.where(rank > 0, -rank, np.nan)


def _within(ranks: Ranks, order: np.ndarray, own: Array, both: Array) -> Ranks:
    """The ranks of the columns `own` among the rows marked in the columns of `both`."""
    counts = np.zeros((len(both) + 1, both.shape[1]), np.int32)
    np.cumsum(np.take_along_axis(both, order[:, own], axis=0), axis=0, out=counts[1:])
    above = np.maximum(ranks.rank[:, own] - 1, 0)
    rank = np.take_along_axis(counts, above, axis=0)
    tied = np.ones_like(rank)
    if ranks.ties != "first":
        tied = np.take_along_axis(counts, above + ranks.tied[:, own], axis=0) - rank
    fields = np.where(both, rank + 1, len(both) + 1), np.where(both, tied, 1)
    return type(ranks)(*fields, np.zeros(len(own)))


def estimate(
    ranks: Ranks, k: int, c: float, method: str, order: int, correction: str
) -> tuple[Array, Overlap]:
    """γ for each pair, at the same k/n. It is NaN where there are too few extremes."""
    ops, (n, d) = backend_of(), ranks.rank.shape
    seen = np.asfortranarray(ranks.rank > 0)
    sorting = np.argsort(np.where(seen, ranks.rank, n + 1), axis=0)
    first, second = np.triu_indices(d, 1)
    rows = (seen.T.astype(float) @ seen)[first, second]
    counts = np.floor(k * rows / n + 0.5)
    enough = np.flatnonzero((counts >= min(k, FEWEST_EXTREMES)) & (counts < rows))

    def statistics(pairs: Array) -> Array:
        both, size, count = (
            seen[:, first[pairs]] & seen[:, second[pairs]],
            rows[pairs],
            counts[pairs],
        )
        left, right = (_within(ranks, sorting, ends[pairs], both) for ends in (first, second))
        extreme = [exceedances(ops, side, count) for side in (left, right)]
        if method == "empirical":
            table = log_scores(ops, n, np.asarray(k, float), n)
            scores = np.stack([look_up(ops, table, side).T for side in (left, right)], axis=-1)
            weights = np.transpose(extreme)
            totals = weights.sum(axis=1)
            sums = rooted_sums(ops, scores, weights, totals)
            value = top = mean_rooted_variogram(ops, *sums, totals)[:, 0, 1]
        else:
            depth = max(scored_depth(int(m), j, c) for m, j in set(zip(size, count, strict=True)))
            scoring = Scoring(order, depth, correction)
            table = score_table(ops, size, count, np.full_like(count, c), scoring)
            one, other = (look_up(ops, table, side) for side in (left, right))
            value = (one * extreme[1] + other * extreme[0]).sum(axis=0) / (2 * count)
            top = (one * extreme[0] + other * extreme[1]).sum(axis=0) / (2 * count)
        highest = [side.rank.max(axis=0, where=both, initial=0) for side in (left, right)]
        chi = (extreme[0] * extreme[1]).sum(axis=0) / count
        return np.where(np.min(highest, axis=0) == 1, np.nan, [value, top, chi]).T

    gamma, top, chi = np.full((3, len(first)), np.nan)
    if enough.size:
        found = ops.map_chunks(statistics, max(1, _CHUNK // n), enough)
        gamma[enough], top[enough], chi[enough] = found.T
    if method != "empirical":
        level, q = ops.floats(c, counts / rows)
        gamma = invert_pooled(ops, gamma, top, level, q, order, correction)
    return gamma, Overlap(rows.astype(int), counts.astype(int), chi)
