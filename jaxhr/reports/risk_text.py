"""A risk model's answers as tables of words and numbers."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .text import align, printable

CAVEAT = (
    "Answers for rare events are extrapolations from a model that goes beyond the published "
    "method. The 95% intervals allow for the margins, the dependence and its fading, but not for "
    "the model being wrong."
)
LEVELS = "Return levels: each is passed once in so many years on average"
JOINT = "Years between events in which several variables pass their own return levels"
COLUMNS = ("question", "variables", "level_years", "at_least", "estimate", "lower", "upper")


class Answers(NamedTuple):
    """The last axis of each estimate holds its value and its 95% limits."""

    names: Sequence[str]
    periods: np.ndarray
    counts: np.ndarray
    levels: Mapping[str, float]
    at_least: int
    """Of the named levels."""
    return_levels: np.ndarray
    """(variable, period, 3)"""
    joint_periods: np.ndarray
    """(count, period, 3)"""
    named_period: np.ndarray
    """(1, 3), or (0, 3) without named levels."""
    curves: np.ndarray
    """(variable, grid, 3): return levels."""
    grid: np.ndarray
    coarse_grid: np.ndarray
    yearly_chances: np.ndarray
    """(count, coarse grid): the chance of a year with such an event."""
    warnings: Sequence[str]


def number(value: float, digits: int = 3) -> str:
    """To a few significant digits, with an exponent only where it must."""
    if not math.isfinite(value):
        return "never" if value > 0 else str(value)
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"


def _cell(estimate: np.ndarray, digits: int = 3) -> str:
    value, lower, upper = (number(part, digits) for part in estimate)
    return f"{value} ({lower} to {upper})"


def level_rows(answers: Answers) -> list[list[str]]:
    rows = [["", *(f"{years:g} years" for years in answers.periods)]]
    for name, levels in zip(answers.names, answers.return_levels, strict=True):
        # Levels far from 0, such as heights above the sea, need more digits to differ.
        spread = np.ptp(levels) / (abs(levels).max() or 1)
        digits = int(np.clip(2 - math.log10(spread or 1), 3, 7))
        rows.append([printable(name), *(_cell(level, digits) for level in levels)])
    return rows


def count_label(count: int, d: int) -> str:
    return ("both" if d == 2 else f"all {d}") if count == d else f"{count} or more"


def joint_rows(answers: Answers) -> list[list[str]]:
    rows = [["", *(f"{years:g}-year levels" for years in answers.periods)]]
    for count, periods in zip(answers.counts, answers.joint_periods, strict=True):
        rows.append([count_label(count, len(answers.names)), *map(_cell, periods)])
    return rows


def _named_levels(answers: Answers) -> str:
    return ", ".join(f"{printable(name)} = {value:g}" for name, value in answers.levels.items())


def named_sentences(answers: Answers) -> list[str]:
    count = len(answers.levels)
    which = (
        "this level is"
        if count == 1
        else f"{count_label(answers.at_least, count)} of these levels are"
    )
    return [
        f"Years between events in which {which} passed ({_named_levels(answers)}): {_cell(period)}"
        for period in answers.named_period
    ]


def answer_parts(answers: Answers) -> list[str]:
    tables = (LEVELS, level_rows(answers)), (JOINT, joint_rows(answers))
    return [
        *(f"{title}\n{align(rows)}" for title, rows in tables),
        *named_sentences(answers),
        CAVEAT,
    ]


def answer_rows(answers: Answers) -> list[list[str | float]]:
    """One for each answer, under `COLUMNS`."""
    rows: list[list[str | float]] = []
    for (variable, period), _ in np.ndenumerate(answers.return_levels[..., 0]):
        numbers = answers.return_levels[variable, period].tolist()
        rows.append(
            ["return level", answers.names[variable], answers.periods[period], math.nan, *numbers]
        )
    for (count, period), _ in np.ndenumerate(answers.joint_periods[..., 0]):
        numbers = answers.joint_periods[count, period].tolist()
        rows.append(
            ["return period", "all", answers.periods[period], int(answers.counts[count]), *numbers]
        )
    for numbers in answers.named_period.tolist():
        rows.append(["return period", _named_levels(answers), math.nan, answers.at_least, *numbers])
    return rows
