"""Run the estimator that a fit's settings name."""

from typing import NamedTuple

import numpy as np

from ..adaptive import auto
from ..backend import Array, Ops, Ranks, backend_of
from ..estimators import maxima, pairwise
from ..estimators.clipped import variogram_kernel
from ..estimators.empirical import empirical_kernel
from ..estimators.ranking import check_sample, move_ranks
from ..estimators.scores import Scoring, scored_depth
from ..model.pairs import from_pairs
from .estimate import Estimate


class Settings(NamedTuple):
    k: int
    method: str
    order: int
    c: float
    correction: str


def rank_table(matrix: Array, names: tuple[str, ...], ties: str, with_gaps: bool) -> Ranks:
    if with_gaps:
        return pairwise.rank_with_gaps(np.asarray(matrix), ties)
    return backend_of(matrix).rank(check_sample(matrix, names), ties)


def _complete(ops: Ops, ranks: Ranks, settings: Settings) -> Array:
    k, c, _ = ops.floats(settings.k, settings.c, ranks.fault)
    if settings.method == "empirical":
        return empirical_kernel(ops, ranks, k, None)
    depth = ops.static_depth(scored_depth(ranks.n, settings.k, settings.c), ranks.n)
    scoring = Scoring(settings.order, depth, settings.correction)
    return variogram_kernel(ops, ranks, k, c, scoring=scoring)


def _pairwise(ranks: Ranks, settings: Settings) -> tuple[Array, pairwise.Overlap]:
    k, method, order, c, correction = settings
    pairs, overlap = backend_of().run(pairwise.estimate, ranks, k, c, method, order, correction)
    if np.isnan(pairs).all():
        raise ValueError(
            f"no pair has enough complete rows: the most is {overlap.n.max()}; use a larger k"
        )
    return pairs, overlap


def _maxima(ranks: Ranks) -> tuple[Array, pairwise.Overlap]:
    pairs, overlap = maxima.estimate(ranks)
    if np.isnan(pairs).all():
        raise ValueError(
            f"method='maxima' needs at least {maxima.FEWEST_ROWS} rows that a pair has in common; "
            f"the most is {overlap.n.max()}"
        )
    return pairs, overlap


def _auto(ranks: Ranks) -> tuple[Array, Settings, auto.Choices]:
    host = backend_of()
    pairs, k, c, choices = host.run(auto.estimate, host, ranks)
    correction = "max-stable" if choices.kind > auto.MAX_STABLE_FROM else "ranks"
    return pairs, Settings(int(k), "auto", 1, float(c), correction), choices


def run_method(
    ops: Ops, ranks: Ranks, names: tuple[str, ...], settings: Settings, with_gaps: bool
) -> Estimate:
    """The estimate on the backend of `ops`. Only the paper's methods are computed there."""
    host, moved = backend_of(), move_ranks(ops, ranks)
    if not with_gaps and settings.method in ("clipped", "empirical"):
        return Estimate(_complete(ops, moved, settings), names, *settings, moved)
    choices = overlap = None
    if settings.method == "maxima":
        pairs, overlap = _maxima(move_ranks(host, ranks))
    elif with_gaps:
        pairs, overlap = _pairwise(move_ranks(host, ranks), settings)
    else:
        pairs, settings, choices = _auto(move_ranks(host, ranks))
    gamma = ops.floats(moved.fault, from_pairs(host, pairs, len(names)))[1]
    return Estimate(gamma, names, *settings, moved, choices=choices, overlap=overlap)
