"""The variogram of the rows whose mean score is high, on the host.

Given that the mean of a Hüsler–Reiss Pareto vector is high, the differences of its entries are
exactly Gaussian, with variogram Γ. So any weights that depend on the mean alone give a Gaussian
sample, in which each row counts once, however many of its entries are extreme.
"""

from typing import NamedTuple

import numpy as np

from ..backend import Ranks, backend_of
from ..model.conversions import variogram_of

# Added to every γ. It is below what ranks can resolve, and gives identical columns a density.
NUGGET = 1e-4


class WeightedScores(NamedTuple):
    """Rows of scores in their order in time, each with a weight that may be 0."""

    scores: np.ndarray
    weights: np.ndarray

    @property
    def size(self) -> float:
        """The number of equally weighted rows that would be as informative."""
        return float(self.weights.sum() ** 2 / (self.weights**2).sum())

    def part(self, rows: np.ndarray) -> "WeightedScores":
        return WeightedScores(self.scores, self.weights * rows)

    def mean(self) -> np.ndarray:
        return self.weights @ self.scores / self.weights.sum()

    def scatter(self, centre: np.ndarray) -> np.ndarray:
        """Return the weighted sum of squares of each difference, about that of `centre`."""
        host, used = backend_of(), self.weights > 0
        gram = host.gram(self.scores[used] - centre, self.weights[used, None])
        return np.asarray(variogram_of(host, gram))

    def variogram(self) -> np.ndarray:
        degrees = self.weights.sum() * max(1 - 1 / self.size, 0.5)
        return self.scatter(self.mean()) / degrees + NUGGET * (1 - np.eye(self.scores.shape[1]))


def tail_probabilities(ranks: Ranks) -> np.ndarray:
    """Return the middle rank over n + 1 among each column's observed values, and NaN in gaps."""
    rank, tied = np.asarray(ranks.rank), np.asarray(ranks.tied)
    middle = rank + (tied - 1) / 2 * (ranks.ties != "first")
    return np.where(rank > 0, middle / ((rank > 0).sum(axis=0) + 1), np.nan)


def gumbel_scores(ranks: Ranks) -> np.ndarray:
    """Put the ranks on the Gumbel scale, where the low ones do not pile up against 0."""
    return -np.log(-np.log1p(-tail_probabilities(ranks)))


def tapered(levels: np.ndarray, depth: float) -> np.ndarray:
    """Return weights that fall evenly from 1 at the highest level to 0 at the rank `depth`."""
    # Rounding must not order the rows whose scores are the same numbers in another order.
    ranks = backend_of().rank(levels.round(9)[:, None], "share")
    rank, tied = ranks.rank[:, 0], ranks.tied[:, 0]
    middle = rank + (tied - 1) / 2
    return np.asarray(np.maximum(1 - (middle - 1) / max(depth, 2 * middle.min()), 0))


def high_rows(scores: np.ndarray, depth: float) -> WeightedScores:
    return WeightedScores(scores, tapered(scores.mean(axis=1), depth))
