"""The standard questions to a risk model, with intervals, for the command and the report."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

import numpy as np

from ...backend import checks
from ...backend.arrays import ArrayLike
from ...backend.remarks import Remark
from ...model.joint import check_count
from ...reports.risk_text import Answers
from ...risk.rates import Arrivals, ExtrapolationWarning
from ...risk.resampling import RESAMPLES, fewest_resamples
from ...risk.validation import telling_counts

if TYPE_CHECKING:
    import pandas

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


class Asked(Protocol):
    """What the questions need of a `RiskModel`."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def years(self) -> float: ...
    @property
    def exposure(self) -> pandas.Series: ...
    @property
    def _arrivals(self) -> Arrivals: ...
    def _telling(self, listener: Callable[[Remark], None]) -> Self: ...
    def return_level(self, years: ArrayLike) -> pandas.Series | pandas.DataFrame: ...
    def probability(
        self, q: ArrayLike, *, at_least: Sequence[int], points: int | None
    ) -> float | np.ndarray | tuple[float | np.ndarray, float | np.ndarray]: ...
    def return_period(
        self, levels: Mapping[str, float], *, at_least: int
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
    fewest = fewest_resamples(_LEVEL)
    if 0 < checks.size("resamples", questions.resamples, 0) < fewest:
        raise ValueError(
            f"resamples must be at least {fewest}, or 0 for no intervals; got {questions.resamples}"
        )


def _curve_years(risk: Asked, periods: Sequence[float]) -> np.ndarray:
    shortest = max(1.1 / risk._arrivals.per_year, min(0.5, risk.years / 20))
    return np.geomspace(shortest, 2 * max(*periods, risk.years, shortest), _CURVE)


def _joint_periods(
    risk: Asked, years: np.ndarray, counts: np.ndarray, points: int | None = None
) -> np.ndarray:
    """For each count and period."""
    if not len(counts):
        return np.empty((0, len(years)))
    levels = risk._arrivals.chance_of_period(years)
    chances = [risk.probability(q, at_least=counts.tolist(), points=points) for q in levels]
    return risk._arrivals.period(np.array(chances).T)


def _with_limits(
    risk: Asked, ask: Callable[[Asked], list[np.ndarray]], resamples: int, progress: bool
) -> list[np.ndarray]:
    """Each answer gains an axis for its estimate and its two limits."""
    parts = ask(risk)
    flat = np.concatenate(parts, axis=None)
    ends = np.full((2, len(flat)), np.nan)
    if resamples:
        ends[:] = risk.interval(
            lambda one: np.concatenate(ask(one), axis=None),
            _LEVEL,
            resamples=resamples,
            progress=progress,
        )
    pieces = np.split(np.column_stack([flat, *ends]), np.cumsum([part.size for part in parts])[:-1])
    return [piece.reshape(*part.shape, 3) for part, piece in zip(parts, pieces, strict=True)]


def answer(risk: Asked, questions: Questions, progress: bool) -> Answers:
    check_questions(questions)
    periods, levels, d = np.unique(questions.periods), dict(questions.levels or {}), len(risk.names)
    wanted = len(levels) or min(d, 2) if questions.at_least is None else questions.at_least
    wanted = int(check_count(wanted, len(levels) or d))
    counts = telling_counts(d) if levels or d == 1 else np.union1d(telling_counts(d), wanted)
    grid, doubts = _curve_years(risk, periods.tolist()), list[Remark]()

    def asked(one: Asked) -> list[np.ndarray]:
        named = [one.return_period(levels, at_least=wanted)] if levels else []
        return [one.return_level(periods).to_numpy().T, np.array(named)]

    def every(one: Asked) -> list[np.ndarray]:
        curves = one.return_level(grid).to_numpy().T
        return [*asked(one), _joint_periods(one, periods, counts), curves]

    asked(risk._telling(doubts.append))
    for doubt in (remarks := list(dict.fromkeys(map(str, doubts)))):
        checks.warn(ExtrapolationWarning(doubt))
    silent, arrivals = risk._telling(lambda _: None), risk._arrivals
    heights, named, joint, curves = _with_limits(silent, every, questions.resamples, progress)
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
        return_levels=heights,
        joint_periods=joint,
        named_period=named,
        single_chances=arrivals.within(life, periods),
        joint_chances=arrivals.within(life, joint[..., [0, 2, 1]]),
        named_chance=arrivals.within(life, named[..., [0, 2, 1]]),
        curves=curves,
        grid=grid,
        coarse_grid=grid[::_COARSER],
        yearly_chances=arrivals.within(
            1, [grid[::_COARSER], *_joint_periods(silent, grid[::_COARSER], counts, _PLOTTED)]
        ),
        warnings=remarks,
    )
