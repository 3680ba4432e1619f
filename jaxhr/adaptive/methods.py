"""Run the estimator that some settings name, on ranks that may have gaps."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, Ops, Ranks, backend_of
from ..estimators import maxima, pairwise
from ..estimators.clipped import variogram_kernel
from ..estimators.empirical import empirical_chi_kernel, empirical_kernel
from ..estimators.masks import rank_with_gaps
from ..estimators.ranking import check_sample, move_ranks
from ..estimators.scores import Scoring, scored_depth
from ..model.pairs import from_pairs
from ..theory.score import ScoreFunction, score_on
from . import auto


class Settings(NamedTuple):
    k: int
    method: str
    order: float
    c: float
    correction: str
    score: ScoreFunction | None = None

    def scoring(self, ops: Ops, n: int) -> Scoring:
        """Return the scoring, with a table that is deep enough for any pair's own rows."""
        depth = ops.static_depth(scored_depth(n, self.k, self.c, gaps=True), n)
        return Scoring(score_on(ops, self.order, self.score), depth, self.correction)


class Run(NamedTuple):
    """What an estimator gave, with all that its errors depend on."""

    gamma: Array
    ranks: Ranks
    settings: Settings
    choices: auto.Choices | None = None
    overlap: pairwise.Overlap | None = None

    def as_matrix(self, values: Array) -> Array:
        """Return values for all pairs as a matrix on the backend of Γ."""
        matrix = from_pairs(backend_of(), values, len(self.gamma))
        return backend_of(self.gamma).floats(self.gamma, matrix)[1]

    def empirical_chi(self) -> Array:
        if self.overlap is not None:
            return self.as_matrix(self.overlap.chi) + np.eye(len(self.gamma), dtype=bool)
        ops = backend_of(self.gamma)
        return empirical_chi_kernel(ops, self.ranks, ops.floats(self.gamma, self.settings.k)[1])


def rank_table(matrix: Array, names: tuple[str, ...] | None, ties: str, with_gaps: bool) -> Ranks:
    if with_gaps:
        return rank_with_gaps(matrix, ties)
    return backend_of(matrix).rank(check_sample(matrix, names), ties)


def _complete(ops: Ops, ranks: Ranks, settings: Settings) -> Array:
    k, c, _ = ops.floats(settings.k, settings.c, ranks.fault)
    if settings.method == "empirical":
        return empirical_kernel(ops, ranks, k, None)
    return variogram_kernel(ops, ranks, k, c, scoring=settings.scoring(ops, ranks.n))


def _pairwise(ranks: Ranks, settings: Settings) -> tuple[Array, pairwise.Overlap]:
    host = backend_of()
    scoring = None if settings.method == "empirical" else settings.scoring(host, ranks.n)
    k, c = host.floats(settings.k, settings.c)
    return host.run(pairwise.estimate, ranks, k, c, scoring)


def _auto(ranks: Ranks) -> tuple[Array, Settings, auto.Choices]:
    host = backend_of()
    pairs, k, c, choices = host.run(auto.estimate, host, ranks, ranks.n)
    correction = "max-stable" if choices.kind > auto.MAX_STABLE_FROM else "ranks"
    return pairs, Settings(int(k), "auto", 1, float(c), correction), choices


def run_method(ops: Ops, ranks: Ranks, settings: Settings, with_gaps: bool) -> Run:
    """Return the estimate on the backend of `ops`. Only the paper's methods compute there."""
    host, moved = backend_of(), move_ranks(ops, ranks)
    if not with_gaps and settings.method in ("clipped", "empirical"):
        return Run(_complete(ops, moved, settings), moved, settings)
    pairs: Array
    choices = overlap = None
    if settings.method == "maxima":
        pairs, overlap = maxima.estimate(move_ranks(host, ranks))
    elif with_gaps:
        pairs, overlap = _pairwise(move_ranks(host, ranks), settings)
    else:
        pairs, settings, choices = _auto(move_ranks(host, ranks))
    gamma = ops.floats(moved.fault, from_pairs(host, pairs, ranks.rank.shape[1]))[1]
    return Run(gamma, moved, settings, choices, overlap)
