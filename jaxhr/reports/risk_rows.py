"""A risk model's answers as the rows of one table."""

import math
from collections.abc import Iterator

import numpy as np

from .risk_text import Answers, Change, named_levels, setting

COLUMNS = ("question", "variables", "level_years", "at_least", "estimate", "lower", "upper")


def _event_rows(
    answers: Answers, question: str, joint: np.ndarray, named: np.ndarray
) -> Iterator[list[str | float]]:
    for count, row in zip(answers.counts.tolist(), joint.tolist(), strict=True):
        for period, numbers in zip(answers.periods, row, strict=True):
            yield [question, "all", period, count, *numbers]
    for numbers in named.tolist():
        yield [question, named_levels(answers), math.nan, answers.at_least, *numbers]


def _variable_rows(
    answers: Answers, question: str, values: np.ndarray
) -> Iterator[list[str | float]]:
    for name, row in zip(answers.names, values.tolist(), strict=True):
        for period, numbers in zip(answers.periods, row, strict=True):
            yield [question, name, period, math.nan, *numbers]


def _change_rows(answers: Answers, change: Change) -> Iterator[list[str | float]]:
    yield ["covariate", change.covariate, math.nan, math.nan, change.now, math.nan, math.nan]
    for name, effect, slope in zip(
        answers.names, change.effects, change.slopes.tolist(), strict=True
    ):
        yield [f"slope of the {effect}", name, math.nan, math.nan, *slope]
    before = setting(change.covariate, change.before)
    yield from _variable_rows(answers, f"return level at {before}", change.return_levels)
    question = f"probability ratio against {before}"
    yield from _variable_rows(answers, question, change.single_ratios)
    yield from _event_rows(answers, question, change.joint_ratios, change.named_ratio)
    for numbers in change.scenario_chance.tolist():
        question = f"chance within {answers.within:g} years along the scenario"
        yield [question, named_levels(answers), math.nan, answers.at_least, *numbers]


def answer_rows(answers: Answers) -> Iterator[list[str | float]]:
    """Yield a row for each answer, under `COLUMNS`."""
    yield from _variable_rows(answers, "return level", answers.return_levels)
    if answers.placed:
        errors = np.pad(
            answers.kriging_errors[..., None], [(0, 0), (0, 0), (0, 2)], constant_values=np.nan
        )
        yield from _variable_rows(answers, "standard error of kriging", errors)
    yield from _event_rows(answers, "return period", answers.joint_periods, answers.named_period)
    if answers.within is not None:
        question = f"chance within {answers.within:g} years"
        for period, chance in zip(answers.periods, answers.single_chances.tolist(), strict=True):
            yield [question, "one", period, math.nan, chance, math.nan, math.nan]
        yield from _event_rows(answers, question, answers.joint_chances, answers.named_chance)
    if answers.change is not None:
        yield from _change_rows(answers, answers.change)
