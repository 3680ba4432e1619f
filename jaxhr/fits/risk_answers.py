"""The standard questions to a risk model, with intervals, for the command and the report."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..backend import checks
from ..backend.remarks import ExtrapolationWarning
from ..model.joint import check_count
from ..reports.risk_text import Answers
from .risk import Risk
from .risk_check import telling_counts

Interval: TypeAlias = Callable[[Callable[[Risk], np.ndarray]], tuple[np.ndarray, np.ndarray]]

PERIODS = (10.0, 50.0, 100.0)
_CURVE = 30  # points


class Questions(NamedTuple):
    periods: Sequence[float] = PERIODS
    levels: Mapping[str, float] | None = None
    at_least: int | None = None
    """Of the named levels if there are any, and otherwise of all variables."""


def _curve_years(risk: Risk, periods: Sequence[float]) -> np.ndarray:
    shortest = max(2 / risk.events_per_year, min(0.5, risk.years / 20))
    return np.geomspace(shortest, 2 * max(*periods, risk.years, shortest), _CURVE)


def answer(risk: Risk, questions: Questions, interval: Interval) -> Answers:
    periods, levels, d = np.unique(questions.periods), dict(questions.levels or {}), len(risk.names)
    wanted = len(levels) or 2 if questions.at_least is None else questions.at_least
    wanted = int(check_count(wanted, len(levels) or d))
    counts = telling_counts(d) if levels else np.union1d(telling_counts(d), wanted)
    grid = _curve_years(risk, periods.tolist())

    def joint(model: Risk, years: np.ndarray) -> np.ndarray:
        chances = [model.probability(q, at_least=counts.tolist()) for q in model._chance_in(years)]
        return np.array(chances).T * model.events_per_year

    def asked(model: Risk) -> list[np.ndarray]:
        with np.errstate(divide="ignore", over="ignore"):
            together = 1 / joint(model, periods)
        named = [model.return_period(levels, at_least=wanted)] if levels else []
        return [model.return_level(periods).to_numpy().T, together, np.array(named)]

    def curves(model: Risk) -> np.ndarray:
        return model.return_level(grid).to_numpy().T

    with warnings.catch_warnings(record=True, action="always") as caught:
        parts = asked(risk)
    remarks = list(dict.fromkeys(str(warning.message) for warning in caught))
    for remark in remarks:
        checks.warn(ExtrapolationWarning(remark))
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        parts.append(curves(risk))
        ends = interval(lambda model: np.concatenate([*asked(model), curves(model)], axis=None))
        yearly = -np.expm1(-joint(risk, grid[::3]))
    pieces = np.split(np.transpose(ends), np.cumsum([part.size for part in parts])[:-1])
    found = [
        np.concatenate([part[..., None], piece.reshape(*part.shape, 2)], axis=-1)
        for part, piece in zip(parts, pieces, strict=True)
    ]
    return Answers(
        risk.names,
        periods,
        counts,
        levels,
        wanted,
        found[0],
        found[1],
        found[2],
        found[3],
        grid,
        grid[::3],
        yearly,
        remarks,
    )
