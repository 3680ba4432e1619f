"""The dependence of a risk model: a regularised Γ, its level, and its fading."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend import Ranks
from ..model.fading import FadingModel
from .fading import Decay, fit_decay, matching_intercept, shrink
from .imputation import complete_scores
from .level import allows_auto, best_pairwise, corrected_m1
from .regularised import Regularised, follower, regularise

_DEEPEST = 0.5
_LEAST_OFFSET = -0.7  # Tuned: about what weakly dependent Pareto data needs.


class Dependence(NamedTuple):
    model: FadingModel
    shape: Regularised
    offset: float
    """For a constant Γ: the log of `auto`'s level over the one that matches χ at finite levels."""
    slope: float
    stderr: float
    """That of the slope, or NaN if the fading was given."""


def _model(
    gamma: np.ndarray, q0: float, decay: Decay, offset: float, given: float | None
) -> FadingModel:
    weight, exponent = shrink(decay) if given is None else (float(given > 0), given)
    fading = float(weight * exponent)
    intercept = weight * decay.intercept(fading) + (1 - weight) * (decay.intercept(0) + offset)
    return FadingModel(gamma * math.exp(intercept), q0, fading)


def _reach(window: int) -> int:
    """Tuned. Many of the windows cut from a record are quiet, so their lower levels mislead."""
    return 3 if window == 1 else 1


def fit_dependence(ranks: Ranks, k: int, fading: float | None, window: int) -> Dependence:
    # Quiet windows mislead `auto` too, which reads the kind of copula from the bulk.
    with_auto = window == 1 and allows_auto(ranks)
    q0, pairwise = (
        min(k / ranks.n, _DEEPEST),
        (best_pairwise if with_auto else corrected_m1)(ranks, k),
    )
    shape = regularise(complete_scores(ranks), k, pairwise)
    decay, offset = fit_decay(ranks, shape.gamma, q0, _reach(window)), 0.0
    if with_auto:
        offset = max(matching_intercept(shape.gamma, pairwise) - decay.intercept(0), _LEAST_OFFSET)
    error = decay.stderr if fading is None else math.nan
    return Dependence(
        _model(shape.gamma, q0, decay, offset, fading), shape, offset, decay.slope, error
    )


def given_fading(fit: Dependence) -> float | None:
    return fit.model.fading if math.isnan(fit.stderr) else None


def refitter(fit: Dependence, ranks: Ranks, window: int) -> Callable[[Ranks], Dependence]:
    """For resamples of these ranks. It estimates Γ and the fading again, but tunes nothing."""
    shape_of, q0 = follower(fit.shape, complete_scores(ranks)), fit.model.q0

    def refit(resample: Ranks) -> Dependence:
        gamma = shape_of(complete_scores(resample))
        decay = fit_decay(resample, gamma, q0, _reach(window))
        return fit._replace(model=_model(gamma, q0, decay, fit.offset, given_fading(fit)))

    return refit
