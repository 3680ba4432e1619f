"""`fit` on a table with gaps: each pair's estimate, rows and χ in one pass, on the host."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, Arrays, Ranks, backend_of
from ..model.pairs import to_pairs
from ..theory.expected import moment_inverse
from .clipped import zero_if_identical
from .empirical import mean_rooted_variogram, rooted_sums
from .intervals import look_up
from .moments import pool
from .overlap import PairRanks, joint_exceedances, map_pairs, overlaps, pair_moments
from .scores import Scoring, log_scores


class Overlap(NamedTuple):
    """For each pair: its complete rows, its extremes, and its empirical χ."""

    n: Array
    k: Array
    chi: Array


def as_data(ranks: Ranks) -> Array:
    """Return values with these ranks, under the same tie rule, and NaN in the gaps."""
    rank = np.asarray(ranks.rank)
    return np.where(rank > 0, -rank, np.nan)


def _empirical(table: Array, pairs: PairRanks) -> list[Arrays]:
    """Return the empirical variogram of each pair alone, as a `Statistic`."""
    ops, weights = backend_of(), np.transpose(pairs.extreme)
    scores = np.stack([look_up(ops, table, side).T for side in pairs.ranks], axis=-1)
    totals = weights.sum(axis=1)
    gamma = mean_rooted_variogram(ops, *rooted_sums(ops, scores, weights, totals), totals)
    return [(gamma[:, 0, 1], gamma[:, 1, 0])]


def estimate(ranks: Ranks, k: Array, c: Array, scoring: Scoring | None) -> tuple[Array, Overlap]:
    """Estimate each pair's γ at the same k/n. With no scoring it is the empirical variogram.

    It is NaN where there are too few extremes.
    """
    ops, n = backend_of(), ranks.n
    rows, counts, _ = map(to_pairs, overlaps(ops, ranks, k, n))
    table = log_scores(ops, n, k, n)

    def statistics(pairs: PairRanks) -> list[Arrays]:
        own = _empirical(table, pairs) if scoring is None else pair_moments(ops, c, scoring, pairs)
        return joint_exceedances(pairs) + own

    chi, pooled, *own = map(pool, map_pairs(ops, ranks, k, n, statistics))
    overlap = Overlap(rows.astype(int), counts.astype(int), chi)
    if scoring is None:
        return pooled, overlap
    gamma = moment_inverse(ops, pooled, c, scoring.assumed(counts / rows), scoring.score)
    if scoring.correction != "none":
        gamma = zero_if_identical(ops, gamma, pooled, *own)
    return gamma, overlap
