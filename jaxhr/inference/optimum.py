"""The best parameters of a model for some ranks, with their uncertainty."""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..backend import Array, Ranks, backend_of
from ..estimators.empirical import to_exceedances
from ..estimators.moments import moments_kernel, pool
from ..estimators.scores import Scoring, log_scores, score_table
from ..estimators.ties import look_up
from ..theory.score import Score
from . import sandwich
from .bootstrap import Multipliers
from .descent import Data, Optimiser, Problem, linearise, minimise, padded, total_score
from .influence import free_moment_influence

_CLOSE = 0.1  # standard errors from the optimum, within which a fit has converged
_HALVES = 100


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
        free_moment_influence, host, ranks, k, table, rough=callable(scoring.score)
    )
    source, pairs = Multipliers(host, influence, n, block), np.transpose(np.triu_indices(d, 1))
    eps = float(np.finfo(vector.dtype).eps)
    spread = sandwich.for_moments(source, pairs, weights, moments - terms, jacobian, eps)
    return Optimum(vector, loss, steps, spread)


def _half_exceedances(ranks: Ranks, k: int, block_length: int) -> Iterator[np.ndarray]:
    """Yield `to_exceedances` at the same k/n, for random halves that keep blocks together.

    A statistic varies between halves as much as it does between whole samples. Since each half has
    its own ranks and its own threshold, that includes the error in the margins.
    """
    host, rng = backend_of(), np.random.default_rng(0)
    blocks = np.arange(ranks.n) // block_length
    for _ in range(_HALVES):
        rows = (rng.permutation(blocks[-1] + 1) % 2 == 0)[blocks]
        half = host.rank(-ranks.rank[rows], ranks.ties)
        count = np.asarray(k * half.n / ranks.n)
        scores = np.asarray(look_up(host, log_scores(host, half.n, count, half.n), half))
        yield scores[(scores > 0).any(axis=1)]


def _likelihood_errors(
    problem: Problem, vector: Array, y: Array, scores: Array, halves: Iterable[np.ndarray]
) -> sandwich.Uncertainty:
    def score(at: Array, rows: Array) -> np.ndarray:
        return np.asarray(total_score(problem, at, padded(rows, len(y))), float)

    def score_at(shift: Array) -> np.ndarray:
        return score(vector + shift.astype(vector.dtype), y)

    sums = np.array([score(vector, half) for half in halves if len(half)])
    return sandwich.for_likelihood(scores, sums, score_at, float(np.finfo(vector.dtype).eps))


def by_likelihood(search: Search, ranks: Ranks, k: int, block: int) -> Optimum:
    y = to_exceedances(ranks, k)
    vector, loss, steps, _, jacobian = _descend(search, padded(y))
    halves = _half_exceedances(ranks, k, block)
    spread = _likelihood_errors(search.problem, vector, y, jacobian[: len(y)], halves)
    return Optimum(vector, loss, steps, spread)
