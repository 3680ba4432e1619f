"""`fit` on a table with gaps: each pair's estimate, rows and χ in one pass, on the host."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, Arrays, Ranks, backend_of
from ..model.pairs import to_pairs
from .clipped import invert_pooled
from .empirical import mean_rooted_variogram, rooted_sums
from .moments import pair_moments, pool
from .overlap import PairRanks, joint_exceedances, map_pairs, overlaps
from .scores import Scoring, log_scores, look_up


class Overlap(NamedTuple):
    """For each pair: its complete rows, its extremes, and its empirical χ."""

    n: Array
    k: Array
    chi: Array


def as_data(ranks: Ranks) -> Array:
    """Values with these ranks, under the same tie rule, and NaN in the gaps."""
    rank = np.asarray(ranks.rank)
    return np.where(rank > 0, -rank, np.nan)


def _empirical(table: Array, pairs: PairRanks) -> list[Arrays]:
    """The empirical variogram of each pair alone, as a `Statistic`."""
    ops, weights = backend_of(), np.transpose(pairs.extreme)
    scores = np.stack([look_up(ops, table, side).T for side in pairs.ranks], axis=-1)
    totals = weights.sum(axis=1)
    gamma = mean_rooted_variogram(ops, *rooted_sums(ops, scores, weights, totals), totals)
    return [(gamma[:, 0, 1], gamma[:, 1, 0])]


def estimate(ranks: Ranks, k: Array, c: Array, scoring: Scoring | None) -> tuple[Array, Overlap]:
    """γ for each pair, at the same k/n; with no scoring, the empirical one.

    It is NaN where there are too few extremes.
    """
    ops, n = backend_of(), ranks.n
    rows, counts, _ = map(to_pairs, overlaps(ops, ranks, k, n))
    table = log_scores(ops, n, k, n)

    def statistics(pairs: PairRanks) -> list[Arrays]:
        own = _empirical(table, pairs) if scoring is None else pair_moments(ops, c, scoring, pairs)
        return joint_exceedances(pairs) + own

    chi, gamma, *top = map(pool, map_pairs(ops, ranks, k, n, statistics))
    if scoring is not None:
        gamma = invert_pooled(ops, gamma, top[0], c, counts / rows, scoring)
    return gamma, Overlap(rows.astype(int), counts.astype(int), chi)
