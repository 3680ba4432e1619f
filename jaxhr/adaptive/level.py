"""The pairwise estimate that sets the level of a model."""

import numpy as np

from ..backend import Ranks, backend_of
from ..estimators import pairwise
from ..estimators.clipped import variogram_kernel
from ..estimators.scores import Scoring, scored_depth
from ..model.pairs import from_pairs
from ..theory.moments import DEFAULT_C
from . import auto


def corrected_m1(ranks: Ranks, k: int) -> np.ndarray:
    """From ranks on the host, which may have gaps. A pair with too few rows gets NaN."""
    host, c, correction = backend_of(), DEFAULT_C, "ranks"
    if (ranks.rank == 0).any():
        pairs = host.run(pairwise.estimate, ranks, k, c, "clipped", 1, correction)[0]
        return np.asarray(from_pairs(host, pairs, ranks.rank.shape[1]))
    scoring = Scoring(1, scored_depth(ranks.n, k, c), correction)
    return np.asarray(variogram_kernel(host, ranks, *host.floats(k, c), scoring=scoring))


def allows_auto(ranks: Ranks) -> bool:
    return ranks.n >= auto.FEWEST_ROWS and bool(ranks.rank.all())


def best_pairwise(ranks: Ranks, k: int) -> np.ndarray:
    """`auto` where the rows allow it, and otherwise M1 with its correction for ranks."""
    host = backend_of()
    if not allows_auto(ranks):
        return corrected_m1(ranks, k)
    pairs = host.run(auto.estimate, host, ranks).gamma
    return np.asarray(from_pairs(host, pairs, ranks.rank.shape[1]))
