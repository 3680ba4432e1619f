"""The best parameters of a model for some ranks, with their uncertainty."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from ..backend import Array, Ranks, backend_of
from ..backend.jax_closures import Keyed
from ..estimators.exceedances import table_scores, to_exceedances
from ..estimators.moments import moments_kernel, pool
from ..estimators.scores import Scoring, score_table
from ..theory.score import Score
from . import sandwich
from .bootstrap import bootstrap
from .descent import Data, Optimiser, Point, Problem, linearise, minimise, padded
from .influence import free_moment_influence
from .multipliers import Multipliers

_CLOSE = 0.1  # standard errors from the optimum, within which a fit has converged
_DRAWS = 100  # of the bootstrap, or twice the number of parameters if that is more
_ROUGH_POINTS = 32  # for the censored rows of those draws, which give only a standard error
_SPARE = 3  # standard deviations of the number of extreme rows, so that the draws share one size


class Search(NamedTuple):
    problem: Problem
    optimiser: Keyed[Optimiser] | None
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


def _descend(search: Search, data: Data) -> tuple[Point, int]:
    best, steps = minimise(search.problem, search.optimiser, search.start, data, search.max_steps)
    if not (np.isfinite(best.loss) and np.isfinite(best.gradient).all()):
        raise ValueError(
            f"the loss or its gradient is not finite after {steps} steps; check that model has "
            "finite gradients and, for a likelihood, returns a strictly valid variogram"
        )
    return best, int(steps)


def by_moments(
    search: Search, ranks: Ranks, k: Array, c: Array, scoring: Scoring, weights: Array, block: int
) -> Optimum:
    """Fit the moments, with a weight for each pair and errors that keep `block` rows together."""
    host, (n, d) = backend_of(), ranks.rank.shape
    moments = pool(moments_kernel(host, ranks, k, c, scoring=scoring).moments)
    data: Data = {"moments": moments, "weights": weights, "c": c, "q": scoring.assumed(k / n)}
    data["score"] = search.score
    (vector, loss, _), steps = _descend(search, data)
    terms, jacobian = (np.asarray(part, float) for part in linearise(search.problem, vector, data))
    table = score_table(host, n, k, c, scoring)
    influence = functools.partial(
        free_moment_influence, host, ranks, n, k, table, rough=callable(scoring.score)
    )
    source, pairs = Multipliers(host, influence, n, block), np.transpose(np.triu_indices(d, 1))
    eps = float(np.finfo(vector.dtype).eps)
    spread = sandwich.for_moments(source, pairs, weights, moments - terms, jacobian, eps)
    return Optimum(vector, float(loss), steps, spread)


def pairwise_settings(n: int, k: Array, c: Array, scoring: Scoring, weights: Array, d: int) -> Data:
    """Return what the pairwise loss needs besides the rows. It leaves out the pairs of weight 0."""
    pairs, kept = np.transpose(np.triu_indices(d, 1))[weights > 0], weights[weights > 0]
    return {"c": c, "q": scoring.assumed(k / n), "pairs": pairs, "pair_weights": kept / kept.mean()}


def by_likelihood(search: Search, ranks: Ranks, k: Array, settings: Data, block: int) -> Optimum:
    """Maximise a likelihood, with errors from a bootstrap that includes the ranking."""
    y, problem = to_exceedances(ranks, k), search.problem
    most = round(len(y) * (1 + _SPARE / math.sqrt(k)))
    sample = settings | padded(y, most) | {"shift": np.zeros(len(search.start))}
    (vector, loss, gradient), steps = _descend(search, sample)
    if problem.loss == "censored":
        problem = dataclasses.replace(problem, points=_ROUGH_POINTS)

    def score(at: Array, data: Data) -> np.ndarray:
        """Sum the rows' gradients by one step of the descent, which is compiled already."""
        point = minimise(problem, search.optimiser, at, data, 1)[0]
        return -np.asarray(point.gradient, float) * data["weights"].sum()

    def resampled(drawn: Ranks) -> np.ndarray:
        scores = table_scores(backend_of(), drawn, drawn.n, k)
        if not (extreme := (scores > 0).any(axis=1)).any():
            return np.zeros(len(vector))
        weights = np.asarray(drawn.weights)[extreme, 0]
        return score(vector, sample | padded(scores[extreme], most, weights))

    def score_at(shift: Array) -> np.ndarray:
        if problem.loss == "pairwise":  # which shifts its linearised model, and not the parameters
            return score(vector, sample | {"shift": shift})
        return score(vector + shift.astype(vector.dtype), sample)

    draws = max(_DRAWS, 2 * len(vector))
    sums = bootstrap(np.random.default_rng(0), resampled, ranks, draws, block)
    total, eps = -len(y) * np.asarray(gradient, float), float(np.finfo(vector.dtype).eps)
    return Optimum(vector, float(loss), steps, sandwich.for_likelihood(total, sums, score_at, eps))
