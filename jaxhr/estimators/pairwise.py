"""Data with gaps: each pair is ranked on its own complete rows. It runs on the host."""

from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, Ranks, named_backend
from .clipped import invert_pooled
from .empirical import mean_rooted_variogram, rooted_sums
from .scores import exceedances, log_scores, look_up, score_table, scored_depth

FEWEST_EXTREMES = 5
_OPS = named_backend("numpy")
_CHUNK = 2**16  # rows times pairs at a time


class Overlap(NamedTuple):
    """For each pair: its complete rows, its extremes, and its empirical χ."""

    n: Array
    k: Array
    chi: Array


def rank_with_gaps(x: Array, ties: str) -> Ranks:
    """Each column's ranks among its observed values. A gap has rank 0."""
    gaps = np.isnan(x)
    lowest = _OPS.rank(np.where(gaps, -np.inf, x), "max").rank
    ranks = _OPS.rank(np.where(gaps, -len(x) - 1, -lowest), ties)
    return ranks._replace(rank=np.where(gaps, 0, ranks.rank), tied=np.where(gaps, 0, ranks.tied))


def as_data(ranks: Ranks) -> Array:
    """Values with these ranks, under the same tie rule, and NaN in the gaps."""
    rank = np.asarray(ranks.rank)
    return np.where(rank > 0, -rank, np.nan)


def _within(ranks: Ranks, order: Array, own: Array, both: Array) -> Any:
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
    n, d = ranks.rank.shape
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
        extreme = [exceedances(_OPS, side, count) for side in (left, right)]
        if method == "empirical":
            table = log_scores(_OPS, n, np.float64(k), n)
            scores = np.stack([look_up(_OPS, table, side).T for side in (left, right)], axis=-1)
            weights = np.transpose(extreme)
            totals = weights.sum(axis=1)
            sums = rooted_sums(_OPS, scores, weights, totals)
            value = top = mean_rooted_variogram(_OPS, *sums, totals)[:, 0, 1]
        else:
            depth = max(scored_depth(int(m), j, c) for m, j in set(zip(size, count, strict=True)))
            table = score_table(_OPS, size, count, np.full_like(count, c), depth, order, correction)
            one, other = (look_up(_OPS, table, side) for side in (left, right))
            value = (one * extreme[1] + other * extreme[0]).sum(axis=0) / (2 * count)
            top = (one * extreme[0] + other * extreme[1]).sum(axis=0) / (2 * count)
        highest = [side.rank.max(axis=0, where=both, initial=0) for side in (left, right)]
        chi = (extreme[0] * extreme[1]).sum(axis=0) / count
        return np.where(np.minimum(*highest) == 1, np.nan, [value, top, chi]).T

    gamma, top, chi = np.full((3, len(first)), np.nan)
    if enough.size:
        found = _OPS.map_chunks(statistics, max(1, _CHUNK // n), enough)
        gamma[enough], top[enough], chi[enough] = found.T
    if method != "empirical":
        level, q = _OPS.floats(c, counts / rows)
        gamma = invert_pooled(_OPS, gamma, top, level, q, order, correction)
    return gamma, Overlap(rows.astype(int), counts.astype(int), chi)
