"""The dependence of a risk model: a regularised Γ, its level, and its fading."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..adaptive.fading import Decay, fit_decay, matching_intercept, shrink
from ..adaptive.imputation import complete_scores
from ..adaptive.level import best_method, extremes_among_maxima, pairwise_gamma
from ..adaptive.regularised import Regularised, follower, regularise
from ..backend import Ranks
from ..estimators.masks import rank_with_gaps
from .fading import FadingModel

Unit: TypeAlias = Literal["rows", "windows", "years"]
"""What an event is: one row or day, a window of several, or the maximum of a year."""

_DEEPEST = 0.5
_LEAST_OFFSET = -0.7  # Tuned: about what weakly dependent Pareto data needs.
# Tuned: how many times k the counts go down. Many windows are quiet, so their lower levels mislead.
_REACH = {"rows": 3, "windows": 1, "years": 1}
EXTREMES_A_YEAR, ENOUGH_EXTREMES = 2, 60


class Dependence(NamedTuple):
    model: FadingModel
    shape: Regularised
    offset: float
    """For a constant Γ: the log of `auto`'s level over the one that matches χ at finite levels."""
    slope: float
    stderr: float
    """That of the slope, or NaN if the fading was given."""

    @property
    def given_fading(self) -> float | None:
        return self.model.fading if math.isnan(self.stderr) else None


class Evidence(NamedTuple):
    """What some ranks say, before the fading is settled."""

    shape: Regularised
    q0: float
    decay: Decay
    offset: float

    def dependence(self, given: float | None) -> Dependence:
        decay = self.decay
        weight, exponent = shrink(decay) if given is None else (float(given > 0), given)
        fading = float(weight * exponent)
        constant = decay.intercept(0) + self.offset
        intercept = weight * decay.intercept(fading) + (1 - weight) * constant
        return Dependence(
            model=FadingModel(self.shape.gamma * math.exp(intercept), self.q0, fading),
            shape=self.shape,
            offset=self.offset,
            slope=decay.slope,
            stderr=decay.stderr if given is None else math.nan,
        )


def event_ranks(events: np.ndarray) -> Ranks:
    return rank_with_gaps(events, "share")


def default_k(events: np.ndarray, unit: Unit, years: float | None) -> int:
    """Most windows may hold no real event, and most days no rain, so those limit it."""
    if unit == "years":
        return extremes_among_maxima(len(events))
    wet = (events > np.nanmin(events, axis=0)).sum(axis=0) / (~np.isnan(events)).sum(axis=0)
    k = min(len(events) // 10, int(len(events) * np.median(wet) / _REACH[unit]))
    if unit == "windows" and years is not None:
        k = min(k, max(round(EXTREMES_A_YEAR * years), ENOUGH_EXTREMES))
    return max(k, 2)


def _pairs(ranks: Ranks, k: int, unit: Unit) -> tuple[str, np.ndarray]:
    # Quiet windows mislead `auto` too, which reads the kind of copula from the bulk.
    method = {"rows": best_method(ranks), "windows": "clipped", "years": "maxima"}[unit]
    return method, pairwise_gamma(ranks, k, method)


def _offset(gamma: np.ndarray, pairwise: np.ndarray, decay: Decay) -> float:
    return matching_intercept(gamma, pairwise) - decay.intercept(0)


def weigh(ranks: Ranks, k: int, unit: Unit) -> Evidence:
    q0, (method, pairwise) = min(k / ranks.n, _DEEPEST), _pairs(ranks, k, unit)
    shape = regularise(complete_scores(ranks), k, pairwise)
    decay = fit_decay(ranks, shape.gamma, q0, _REACH[unit])
    offset = 0.0 if method == "clipped" else _offset(shape.gamma, pairwise, decay)
    return Evidence(shape, q0, decay, max(offset, _LEAST_OFFSET) if method == "auto" else offset)


def fit_dependence(ranks: Ranks, k: int, fading: float | None, unit: Unit) -> Dependence:
    """Annual maxima are too few to show any fading, and one column has no dependence."""
    if ranks.rank.shape[1] > 1:
        return weigh(ranks, k, unit).dependence(fading or 0.0 if unit == "years" else fading)
    gamma = np.zeros((1, 1))
    model = FadingModel(gamma, min(k / ranks.n, _DEEPEST), 0.0)
    return Dependence(model, Regularised(gamma, np.zeros(3), 1.0, 0), 0.0, 0.0, math.nan)


def refitter(fit: Dependence, ranks: Ranks, unit: Unit) -> Callable[[Ranks], FadingModel]:
    """For resamples of these ranks. It estimates Γ and the fading again, but tunes nothing."""
    if ranks.rank.shape[1] == 1:
        return lambda _: fit.model
    shape_of, q0 = follower(fit.shape, complete_scores(ranks)), fit.model.q0

    def refit(resample: Ranks) -> FadingModel:
        gamma, offset = shape_of(complete_scores(resample)), fit.offset
        decay = fit_decay(resample, gamma, q0, _REACH[unit])
        if unit == "years":
            offset = _offset(gamma, _pairs(resample, resample.n, unit)[1], decay)
        evidence = Evidence(fit.shape._replace(gamma=gamma), q0, decay, offset)
        return evidence.dependence(fit.given_fading).model

    return refit
