"""The standard questions to a risk model, and what they need of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from ...backend import checks
from ...backend.arrays import ArrayLike
from ...backend.remarks import Remark
from ...risk.margins import Margins
from ...risk.rates import Arrivals
from ...risk.resampling import RESAMPLES, fewest_resamples
from ...series.covariates import Covariate
from ...series.record import Record
from . import climate

if TYPE_CHECKING:
    import pandas

Found: TypeAlias = dict[str, np.ndarray]

PERIODS = (10.0, 50.0, 100.0)
LEVEL = 0.95


class Questions(NamedTuple):
    periods: Sequence[float] = PERIODS
    levels: Mapping[str, float] | None = None
    at_least: int | None = None
    """Of the named levels if there are any, and otherwise of all variables."""
    within: float | None = None
    """A design life, in years."""
    resamples: int = RESAMPLES
    before: float | None = None
    """The value of the covariate to compare with."""
    scenario: Covariate | None = None


class Asked(Protocol):
    """What the questions need of a `RiskModel`."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def years(self) -> float: ...
    @property
    def exposure(self) -> pandas.Series: ...
    @property
    def slope(self) -> pandas.Series: ...
    @property
    def _record(self) -> Record: ...
    @property
    def _arrivals(self) -> Arrivals: ...
    @property
    def _marginal(self) -> Margins: ...
    def at(self, value: float) -> Self: ...
    def _telling(self, listener: Callable[[Remark], None]) -> Self: ...
    def return_level(self, years: ArrayLike) -> pandas.Series | pandas.DataFrame: ...
    def probability(
        self, q: ArrayLike, *, at_least: Sequence[int], points: int | None
    ) -> float | np.ndarray | tuple[float | np.ndarray, float | np.ndarray]: ...
    def return_period(
        self, levels: Mapping[str, float], *, at_least: int
    ) -> float | np.ndarray: ...
    def chance_within(
        self, years: float, levels: Mapping[str, float], at_least: int, *, scenario: Covariate
    ) -> float | np.ndarray: ...
    def probability_ratio(
        self, levels: Mapping[str, float], before: float, after: float, at_least: int
    ) -> float | np.ndarray: ...
    def interval(
        self,
        function: Callable[[Self], np.ndarray],
        level: float,
        *,
        resamples: int,
        progress: bool,
    ) -> tuple[np.ndarray, np.ndarray]: ...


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
    risk: Asked, levels: np.ndarray, counts: np.ndarray, points: int | None = None
) -> np.ndarray:
    """For each count, and each tail probability or row of them."""
    if not len(counts):
        return np.empty((0, len(levels)))
    chances = [risk.probability(q, at_least=counts.tolist(), points=points) for q in levels]
    return risk._arrivals.period(np.array(chances).T)
