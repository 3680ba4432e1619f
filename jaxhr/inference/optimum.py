"""The best parameters of a model for some ranks, with their uncertainty."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..backend import Array, Ranks, backend_of
from ..estimators.empirical import to_exceedances
from ..estimators.intervals import intervals
from ..estimators.moments import moments_kernel, pool
from ..estimators.scores import Scoring, log_score_reader, score_table
from ..theory.score import Score
from . import sandwich
from .bootstrap import bootstrap
from .descent import Data, Optimiser, Problem, linearise, minimise, padded, total_score
from .influence import free_moment_influence
from .multipliers import Multipliers

_CLOSE = 0.1  # standard errors from the optimum, within which a fit has converged
_DRAWS = 100
_SPARE = 3  # standard deviations of the number of extreme rows, so that the draws share one size


class Search(NamedTuple):
    problem: Problem
    optimiser: Optimiser | None
    start: Array
    max_steps: int
    score: Score
    """The score, in its form for JAX."""


class Optimum(NamedTuple):
    vector: Array
    loss: float
    steps: int
    uncertainty: sandwich.Uncertainty

    @property
    def converged(self) -> bool:
        identified = len(self.uncertainty.null_space) < len(self.vector)
        return bool(self.uncertainty.remaining < _CLOSE) and identified


def _descend(search: Search, data: Data) -> tuple[Array, float, int, Array, Array]:
    """Return the parameters, the loss and the steps taken; then the terms and their Jacobian."""
    problem = search.problem
    vector, loss, steps = minimise(problem, search.optimiser, search.start, data, search.max_steps)
    terms, jacobian = (np.asarray(part, float) for part in linearise(problem, vector, data))
    if not (np.isfinite(loss) and np.isfinite(jacobian).all()):
        raise ValueError(
            f"the loss or its gradient is not finite after {steps} steps; check that model has "
            "finite gradients and, for a likelihood, returns a strictly valid variogram"
        )
    return vector, float(loss), int(steps), terms, jacobian


def by_moments(
    search: Search, ranks: Ranks, k: Array, c: Array, scoring: Scoring, weights: Array, block: int
) -> Optimum:
    """Fit the moments, with a weight for each pair and errors that keep `block` rows together."""
    host, (n, d) = backend_of(), ranks.rank.shape
    moments = pool(moments_kernel(host, ranks, k, c, scoring=scoring).moments)
    data = {"moments": moments, "weights": weights, "c": c, "q": scoring.assumed(k / n)}
    vector, loss, steps, terms, jacobian = _descend(search, data | {"score": search.score})
    table = score_table(host, n, k, c, scoring)
    influence = functools.partial(
        free_moment_influence, host, ranks, n, k, table, rough=callable(scoring.score)
    )
    source, pairs = Multipliers(host, influence, n, block), np.transpose(np.triu_indices(d, 1))
    eps = float(np.finfo(vector.dtype).eps)
    spread = sandwich.for_moments(source, pairs, weights, moments - terms, jacobian, eps)
    return Optimum(vector, loss, steps, spread)


def _weighted_exceedances(ranks: Ranks, k: int) -> tuple[Array, Array]:
    """Return `to_exceedances` for weighted ranks, and the weight of each of its rows."""
    closed = intervals(host := backend_of(), ranks)
    scores = log_score_reader(host, closed, ranks.n, np.asarray(k, float))(closed)
    extreme = np.flatnonzero((scores > 0).any(axis=1))
    return scores[extreme], np.asarray(ranks.weights)[extreme, 0]


def by_likelihood(search: Search, ranks: Ranks, k: int, block: int) -> Optimum:
    """Maximise a likelihood, with errors from a bootstrap that includes the ranking."""
    y, problem = to_exceedances(ranks, k), search.problem
    vector, loss, steps, _, jacobian = _descend(search, padded(y))
    most = round(len(y) * (1 + _SPARE / math.sqrt(k)))

    def score(at: Array, rows: Array, weights: Array | None = None) -> np.ndarray:
        return np.asarray(total_score(problem, at, padded(rows, most, weights)), float)

    def resampled(drawn: Ranks) -> np.ndarray:
        rows, weights = _weighted_exceedances(drawn, k)
        return score(vector, rows, weights) if len(rows) else np.zeros(len(vector))

    def score_at(shift: Array) -> np.ndarray:
        return score(vector + shift.astype(vector.dtype), y)

    sums = bootstrap(np.random.default_rng(0), resampled, ranks, _DRAWS, block)
    eps = float(np.finfo(vector.dtype).eps)
    spread = sandwich.for_likelihood(jacobian[: len(y)], sums, score_at, eps)
    return Optimum(vector, loss, steps, spread)
