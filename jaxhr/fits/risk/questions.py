"""The standard questions to a risk model, and what they need of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...backend import checks
from ...risk.resampling import RESAMPLES, fewest_resamples
from ...series.covariates import Covariate
from . import climate
from .model import Model

Found: TypeAlias = dict[str, np.ndarray]

PERIODS = (10.0, 50.0, 100.0)
LEVEL = 0.95


class Questions(NamedTuple):
    periods: Sequence[float] = PERIODS
    levels: Mapping[str, float] | None = None
    at_least: int | None = None
    """How many must pass: of the named levels if there are any, or else of all variables."""
    within: float | None = None
    """A design life, in years."""
    resamples: int = RESAMPLES
    before: float | None = None
    """The value of the covariate to compare with."""
    scenario: Covariate | None = None


def check_questions(questions: Questions) -> None:
    if questions.within is not None:
        checks.scalar("within", checks.positive("within", questions.within))
    if questions.before is not None:
        climate.check_value("before", questions.before)
    if questions.scenario is not None and (questions.within is None or not questions.levels):
        raise ValueError("a scenario needs levels to pass, and the years within which to pass them")
    fewest = fewest_resamples(LEVEL)
    if 0 < checks.size("resamples", questions.resamples, 0) < fewest:
        raise ValueError(
            f"resamples must be at least {fewest}, or 0 for no intervals; got {questions.resamples}"
        )


def joint_periods(
    risk: Model, levels: np.ndarray, counts: np.ndarray, points: int | None = None
) -> np.ndarray:
    """Return the joint periods for each count, and each tail probability or row of them."""
    if not len(counts):
        return np.empty((0, len(levels)))
    chances = [risk.probability(q, at_least=counts.tolist(), points=points) for q in levels]
    return risk._arrivals.period(np.array(chances).T)
