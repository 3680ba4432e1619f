"""The answers to the standard questions, with intervals, for the command and the report."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...backend import checks
from ...backend.checks import WarningText
from ...model.joint import check_count
from ...reports.risk_text import Answers
from ...risk.rates import ExtrapolationWarning
from ...risk.validation import telling_counts
from . import climate
from .comparison import comparison_of
from .model import Model, ignore
from .questions import LEVEL, Found, Questions, check_questions, joint_periods

_PLOTTED = 4096  # points of integration, for joint chances that are only drawn
_MOST_JOINED = 100  # places. Among more, joint periods are given only if they are asked for.
_CURVE, _COARSER = 30, 3  # points, and the step between those that get joint chances


def _curve_years(risk: Model, periods: Sequence[float]) -> np.ndarray:
    shortest = max(1.1 / risk._arrivals.per_year, min(0.5, risk.years / 20))
    return np.geomspace(shortest, 2 * max(*periods, risk.years, shortest), _CURVE)


def _with_limits(
    risk: Model, ask: Callable[[Model], Found], resamples: int, progress: bool
) -> Found:
    """Each answer gains an axis for its estimate and its two limits."""
    parts = ask(risk)
    flat = np.concatenate([*parts.values()], axis=None)
    ends = np.full((2, len(flat)), np.nan)
    if resamples:
        ends[:] = risk.interval(
            lambda one: np.concatenate([*ask(one).values()], axis=None),
            LEVEL,
            resamples=resamples,
            progress=progress,
        )
    pieces = np.split(np.column_stack([flat, *ends]), np.cumsum([p.size for p in parts.values()]))
    return {
        name: piece.reshape(*part.shape, 3)
        for (name, part), piece in zip(parts.items(), pieces, strict=False)
    }


def answer(risk: Model, questions: Questions, progress: bool) -> Answers:
    check_questions(questions)
    periods, levels, d = np.unique(questions.periods), dict(questions.levels or {}), len(risk.names)
    wanted = len(levels) or min(d, 2) if questions.at_least is None else questions.at_least
    wanted = int(check_count(wanted, len(levels) or d))
    counts = telling_counts(d) if levels or d == 1 else np.union1d(telling_counts(d), wanted)
    if (placed := risk._link is not None) and d > _MOST_JOINED:
        counts = np.array([] if levels or questions.at_least is None else [wanted], int)
    grid, arrivals = _curve_years(risk, periods.tolist()), risk._arrivals
    doubts: list[WarningText] = []
    coarse, grid = grid[::_COARSER], grid[:0] if placed else grid  # places have no record to draw
    settled = questions._replace(periods=periods.tolist(), levels=levels, at_least=wanted)
    comparison, trend = comparison_of(risk._record, settled), risk._record.trend

    def asked(one: Model) -> Found:
        named = [one.return_period(levels, at_least=wanted)] if levels else []
        found = {"heights": one.return_level(periods).to_numpy().T, "named": np.array(named)}
        return found | (comparison.asked(one) if comparison else {})

    def every(one: Model) -> Found:
        found = asked(one) | {"curves": one.return_level(grid).to_numpy().T}
        found["joint"] = joint_periods(one, arrivals.chance_of_period(periods), counts)
        return found | (comparison.others(one, found, counts, grid) if comparison else {})

    asked(risk._telling(doubts.append))
    if trend is not None:
        doubts += climate.far_warnings(trend, np.array([trend.value]))
    for doubt in (warnings := list(dict.fromkeys(map(str, doubts)))):
        checks.warn(ExtrapolationWarning(doubt))
    silent = risk._telling(ignore)
    found = _with_limits(silent, every, questions.resamples, progress)
    joint, named = found["joint"], found["named"]
    life = 1 if questions.within is None else questions.within
    return Answers(
        names=risk.names,
        placed=placed,
        exposure=risk.exposure.to_numpy(),
        periods=periods,
        counts=counts,
        levels=levels,
        at_least=wanted,
        within=questions.within,
        resamples=questions.resamples,
        return_levels=found["heights"],
        kriging_errors=silent.return_level(periods, return_error=True)[1].to_numpy().T,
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
            [coarse, *joint_periods(silent, arrivals.chance_of_period(coarse), counts, _PLOTTED)],
        ),
        change=comparison.change(trend, risk._nearest, found) if comparison and trend else None,
        warnings=warnings,
    )
