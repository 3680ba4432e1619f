"""The standard questions to a risk model, with intervals, for the command and the report."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from ...backend import backend_of, checks
from ...backend.arrays import ArrayLike
from ...backend.remarks import Remark
from ...model.joint import check_count
from ...reports.risk_text import Answers, Change
from ...risk.margins import Margins
from ...risk.rates import Arrivals, ExtrapolationWarning, ratio
from ...risk.resampling import RESAMPLES, fewest_resamples
from ...risk.trend import Trend
from ...risk.validation import telling_counts
from ...series import covariates
from ...series.covariates import Covariate
from ...series.record import Record
from . import climate
from .arguments import EFFECTS

if TYPE_CHECKING:
    import pandas

Found: TypeAlias = dict[str, np.ndarray]

PERIODS = (10.0, 50.0, 100.0)
_LEVEL = 0.95
_PLOTTED = 4096  # points of integration, for joint chances that are only drawn
_CURVE, _COARSER = 30, 3  # points, and the step between those that get joint chances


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
    fewest = fewest_resamples(_LEVEL)
    if 0 < checks.size("resamples", questions.resamples, 0) < fewest:
        raise ValueError(
            f"resamples must be at least {fewest}, or 0 for no intervals; got {questions.resamples}"
        )


def _curve_years(risk: Asked, periods: Sequence[float]) -> np.ndarray:
    shortest = max(1.1 / risk._arrivals.per_year, min(0.5, risk.years / 20))
    return np.geomspace(shortest, 2 * max(*periods, risk.years, shortest), _CURVE)


def _joint_periods(
    risk: Asked, levels: np.ndarray, counts: np.ndarray, points: int | None = None
) -> np.ndarray:
    """For each count, and each tail probability or row of them."""
    if not len(counts):
        return np.empty((0, len(levels)))
    chances = [risk.probability(q, at_least=counts.tolist(), points=points) for q in levels]
    return risk._arrivals.period(np.array(chances).T)


def _with_limits(
    risk: Asked, ask: Callable[[Asked], Found], resamples: int, progress: bool
) -> Found:
    """Each answer gains an axis for its estimate and its two limits."""
    parts = ask(risk)
    flat = np.concatenate([*parts.values()], axis=None)
    ends = np.full((2, len(flat)), np.nan)
    if resamples:
        ends[:] = risk.interval(
            lambda one: np.concatenate([*ask(one).values()], axis=None),
            _LEVEL,
            resamples=resamples,
            progress=progress,
        )
    pieces = np.split(np.column_stack([flat, *ends]), np.cumsum([p.size for p in parts.values()]))
    return {
        name: piece.reshape(*part.shape, 3)
        for (name, part), piece in zip(parts.items(), pieces, strict=False)
    }


class _Comparison(NamedTuple):
    """The questions about a change of the covariate."""

    before: float
    now: float
    questions: Questions
    """With sorted periods, and a count for any named levels."""

    def asked(self, risk: Asked) -> Found:
        levels, wanted = self.questions.levels or {}, self.questions.at_least or 1
        within, scenario = self.questions.within, self.questions.scenario
        earlier = risk.at(self.before).return_level(self.questions.periods).to_numpy().T
        ratios = [risk.probability_ratio(levels, self.before, self.now, wanted)] if levels else []
        ahead = []
        if within is not None and scenario is not None:
            ahead = [risk.chance_within(within, levels, wanted, scenario=scenario)]
        return {"earlier": earlier, "ratio": np.array(ratios), "ahead": np.array(ahead)}

    def others(self, risk: Asked, found: Found, counts: np.ndarray, grid: np.ndarray) -> Found:
        """The ratios are those of the return levels of now, which have been `found`."""
        earlier, arrivals = risk.at(self.before), risk._arrivals
        now, before = (
            np.asarray(one._marginal.chances(backend_of(), found["heights"].T))
            for one in (risk, earlier)
        )
        joint = _joint_periods(earlier, before, counts)
        # A level at a bound is reached more often than its period says.
        plain = np.allclose(now.T, arrivals.chance_of_period(self.questions.periods), atol=0)
        return {
            "slopes": risk.slope.to_numpy(),
            "single": ratio(now, before).T,
            "joint ratios": ratio(
                joint, found["joint"] if plain else _joint_periods(risk, now, counts)
            ),
            "earlier curves": earlier.return_level(grid).to_numpy().T,
        }

    def change(self, trend: Trend, found: Found) -> Change:
        scenario = self.questions.scenario
        return Change(
            covariate=trend.name,
            before=self.before,
            now=self.now,
            effects=[EFFECTS[int(scaled)] for scaled in trend.effects.scaled],
            slopes=found["slopes"],
            return_levels=found["earlier"],
            curves=found["earlier curves"],
            single_ratios=found["single"],
            joint_ratios=found["joint ratios"],
            named_ratio=found["ratio"],
            scenario_chance=found["ahead"],
            first_year=None if scenario is None else covariates.by_year(scenario)[1],
        )


def _comparison(record: Record, questions: Questions) -> _Comparison | None:
    if record.trend is None and questions.before is None and questions.scenario is None:
        return None
    trend = climate.trend_of(record, "a scenario" if questions.before is None else "before")
    before = climate.start_of(trend) if questions.before is None else questions.before
    return _Comparison(before, trend.value, questions)


def answer(risk: Asked, questions: Questions, progress: bool) -> Answers:
    check_questions(questions)
    periods, levels, d = np.unique(questions.periods), dict(questions.levels or {}), len(risk.names)
    wanted = len(levels) or min(d, 2) if questions.at_least is None else questions.at_least
    wanted = int(check_count(wanted, len(levels) or d))
    counts = telling_counts(d) if levels or d == 1 else np.union1d(telling_counts(d), wanted)
    grid, doubts, arrivals = _curve_years(risk, periods.tolist()), list[Remark](), risk._arrivals
    settled = questions._replace(periods=periods.tolist(), levels=levels, at_least=wanted)
    comparison, trend = _comparison(risk._record, settled), risk._record.trend

    def asked(one: Asked) -> Found:
        named = [one.return_period(levels, at_least=wanted)] if levels else []
        found = {"heights": one.return_level(periods).to_numpy().T, "named": np.array(named)}
        return found | (comparison.asked(one) if comparison else {})

    def every(one: Asked) -> Found:
        found = asked(one) | {"curves": one.return_level(grid).to_numpy().T}
        found["joint"] = _joint_periods(one, arrivals.chance_of_period(periods), counts)
        return found | (comparison.others(one, found, counts, grid) if comparison else {})

    asked(risk._telling(doubts.append))
    if trend is not None:
        doubts += climate.far_remarks(trend, np.array([trend.value]))
    for doubt in (remarks := list(dict.fromkeys(map(str, doubts)))):
        checks.warn(ExtrapolationWarning(doubt))
    silent = risk._telling(lambda _: None)
    found = _with_limits(silent, every, questions.resamples, progress)
    joint, named, coarse = found["joint"], found["named"], grid[::_COARSER]
    life = 1 if questions.within is None else questions.within
    return Answers(
        names=risk.names,
        exposure=risk.exposure.to_numpy(),
        periods=periods,
        counts=counts,
        levels=levels,
        at_least=wanted,
        within=questions.within,
        resamples=questions.resamples,
        return_levels=found["heights"],
        joint_periods=joint,
        named_period=named,
        single_chances=arrivals.within(life, periods),
        joint_chances=arrivals.within(life, joint[..., [0, 2, 1]]),
        named_chance=arrivals.within(life, named[..., [0, 2, 1]]),
        curves=found["curves"],
        grid=grid,
        coarse_grid=coarse,
        yearly_chances=arrivals.within(
            1,
            [coarse, *_joint_periods(silent, arrivals.chance_of_period(coarse), counts, _PLOTTED)],
        ),
        change=comparison.change(trend, found) if comparison and trend else None,
        warnings=remarks,
    )
