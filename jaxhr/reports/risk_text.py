"""A risk model's answers as tables of words and numbers."""

import dataclasses
import functools
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from .text import align, printable

Rows: TypeAlias = list[list[str]]

SHOWN = 40  # rows of a long table, in text
_HUGE = 1_000_000  # A larger ratio says only that the event lay near an end point.
_LEVELS = "Return levels: each is passed once in so many years on average"
_JOINT = "Years between events in which several variables pass their own return levels"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Change:
    """The change between two values of a covariate. Last axes are as in `Answers`, for `now`."""

    covariate: str
    before: float
    now: float
    effects: Sequence[str]
    slopes: np.ndarray
    """(variable, 3): each variable's slope in the covariate."""
    return_levels: np.ndarray
    """(variable, period, 3): the return levels at `before`."""
    curves: np.ndarray
    single_ratios: np.ndarray
    """(variable, period, 3): how many times as often the levels of now are passed as before."""
    joint_ratios: np.ndarray
    """(count, period, 3): how many times as often the joint events come now as before."""
    named_ratio: np.ndarray
    """The ratio for the named levels: (1, 3), or (0, 3) without any."""
    scenario_chance: np.ndarray
    """The probability of the named levels within the design life, along a scenario."""
    first_year: int | None
    """The first year of the scenario."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Answers:
    """What a report shows. An estimate's last axis holds its value and its 95% limits, or NaN."""

    names: Sequence[str]
    placed: bool
    """Whether the variables are places without gauges, which have no `curves`."""
    exposure: np.ndarray
    periods: np.ndarray
    counts: np.ndarray
    levels: Mapping[str, float]
    at_least: int
    """How many of the named levels must be passed."""
    within: float | None
    """The design life of the chances, if one was asked about."""
    resamples: int
    return_levels: np.ndarray
    """(variable, period, 3)"""
    kriging_errors: np.ndarray
    """(variable, period)"""
    joint_periods: np.ndarray
    """(count, period, 3)"""
    named_period: np.ndarray
    """The return period of the named levels: (1, 3), or (0, 3) without any."""
    single_chances: np.ndarray
    """(period,): that one given variable passes its return level within the design life."""
    joint_chances: np.ndarray
    named_chance: np.ndarray
    curves: np.ndarray
    """(variable, grid, 3): return levels."""
    grid: np.ndarray
    coarse_grid: np.ndarray
    yearly_chances: np.ndarray
    """(1 + count, coarse grid): the chance of a year with such an event; first for one variable."""
    change: Change | None
    warnings: Sequence[str]


class Counts(Protocol):
    """Counts of held-out events, as (level, count)."""

    @property
    def levels(self) -> np.ndarray: ...
    @property
    def counts(self) -> np.ndarray: ...
    @property
    def observed(self) -> np.ndarray: ...
    @property
    def predicted(self) -> np.ndarray: ...


def number(value: float, digits: int = 3) -> str:
    """To a few significant digits, with an exponent only where it must."""
    if not math.isfinite(value):
        return "never" if value > 0 else str(value)
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.9g}" if abs(rounded) < 1e9 else f"{rounded:.{digits}g}"


def setting(covariate: str, value: float) -> str:
    return f"{printable(covariate)} = {value:.{4 if abs(value) < 100 else 6}g}"


def _times(ratio: float) -> str:
    if not math.isfinite(ratio):
        return "undefined" if math.isnan(ratio) else "infinite"
    return f">{_HUGE:,}" if ratio > _HUGE else number(ratio)


def _cell(estimate: Sequence[float], spell: Callable[[float], str] = number) -> str:
    value, lower, upper = map(spell, estimate)
    return value if math.isnan(estimate[1]) or lower == upper else f"{value} ({lower} to {upper})"


def _percent(chance: float) -> str:
    return ">99.9%" if chance > 0.999 else f"{number(100 * chance, 3 if chance > 0.99 else 2)}%"


def count_label(count: int, d: int) -> str:
    return ("both" if d == 2 else f"all {d}") if count == d else f"{count} or more"


def period_label(years: float) -> str:
    count, unit = (years, "years") if years >= 1 else (365.25 * years, "days")
    return f"{number(count, 2)} {unit}"


def count_rows(check: Counts, events_per_year: float) -> Rows:
    rows = [["level passed once in", *(count_label(m, check.counts[-1]) for m in check.counts)]]
    for level, seen, predicted in zip(check.levels, check.observed, check.predicted, strict=True):
        cells = (f"{one:.0f} / {other:.1f}" for one, other in zip(seen, predicted, strict=True))
        rows.append([period_label(1 / (level * events_per_year)), *cells])
    return rows


def caveat(answers: Answers) -> str:
    intervals = (
        "The 95% intervals, in brackets, allow for the length of the record"
        f"{' and for the kriging' * answers.placed}, but not for the model being wrong."
        if answers.resamples
        else "No intervals were computed, so these figures do not show how uncertain they are."
    )
    return f"Answers for rare events are extrapolations. {intervals}"


def _level_rows(answers: Answers, heights: np.ndarray) -> Rows:
    title = "years at the nearest gauge" if answers.placed else "years of data"
    rows = [["", title, *(f"{years:g}-year level" for years in answers.periods)]]
    for name, years, levels in zip(answers.names, answers.exposure, heights, strict=True):
        # Levels far from 0, such as heights above the sea, need more digits to differ.
        known = levels[~np.isnan(levels)]
        spread = np.ptp(known) / (abs(known).max() or 1)
        spell = functools.partial(number, digits=int(np.clip(3 - math.log10(spread or 1), 3, 7)))
        rows.append([printable(name), f"{years:.1f}", *(_cell(level, spell) for level in levels)])
    return rows


def _joint_rows(answers: Answers, values: np.ndarray, spell: Callable[[float], str]) -> Rows:
    rows = [["", *(f"{years:g}-year levels" for years in answers.periods)]]
    for count, row in zip(answers.counts, values, strict=True):
        rows.append([count_label(count, len(answers.names)), *(_cell(one, spell) for one in row)])
    return rows


def tables(answers: Answers) -> list[tuple[str, Rows]]:
    """Return the tables with their titles, first the one of the return levels."""
    found = [(_LEVELS, _level_rows(answers, answers.return_levels))]
    if len(answers.counts):
        found.append((_JOINT, _joint_rows(answers, answers.joint_periods, number)))
    if answers.within is not None:
        rows = _joint_rows(answers, answers.joint_chances, _percent)
        rows.insert(1, ["one given variable", *map(_percent, answers.single_chances)])
        title = f"Chance that the levels are passed within {answers.within:g} years"
        found.append((title + _unchanged(answers), rows))
    return found


def _unchanged(answers: Answers) -> str:
    change = answers.change
    return "" if change is None else f", if {setting(change.covariate, change.now)} throughout"


def verdict(change: Change) -> str:
    """Whether the slopes differ from 0."""
    name, d = printable(change.covariate), len(change.slopes)
    if np.isnan(change.slopes).any():
        return f"Without intervals, nothing here says whether {name} has any effect."
    if not (seen := int((change.slopes[:, 1] * change.slopes[:, 2] > 0).sum())):
        which = "the slope" if d == 1 else "every slope"
        return f"No effect of {name} is seen: the interval of {which} holds 0."
    which = f"{seen} of the {d} variables, where chance alone gives up to one in twenty"
    return (
        f"The slope on {name} differs from 0{f' for {which}' * (d > 1)}. That shows a common "
        "movement, and not its cause."
    )


def change_tables(answers: Answers, change: Change) -> list[tuple[str, Rows]]:
    """Return the tables of a change, of which the last two have a row for each variable."""
    before, now = (setting(change.covariate, value) for value in (change.before, change.now))
    rows = [["", "effect", "slope", *(f"{years:g}-year level" for years in answers.periods)]]
    for name, effect, slope, ratios in zip(
        answers.names, change.effects, change.slopes, change.single_ratios, strict=True
    ):
        rows.append([printable(name), effect, _cell(slope), *(_cell(r, _times) for r in ratios)])
    often = f"at {now} as at {before}"
    found = [
        (f"Slopes, and how many times as often each return level is passed {often}", rows),
        (f"Return levels at {before}", _level_rows(answers, change.return_levels)),
    ]
    if len(answers.counts):
        title = f"How many times as often several variables pass their levels together {often}"
        found.insert(0, (title, _joint_rows(answers, change.joint_ratios, _times)))
    return found


def named_levels(answers: Answers) -> str:
    return ", ".join(f"{printable(name)} = {value:g}" for name, value in answers.levels.items())


def named_sentences(answers: Answers) -> list[str]:
    if not (count := len(answers.levels)):
        return []
    several = f"{count_label(answers.at_least, count)} of these levels are"
    event = f"{'this level is' if count == 1 else several} passed ({named_levels(answers)})"
    sentences = [f"Years between events in which {event}: {_cell(answers.named_period[0])}"]
    if (change := answers.change) is not None:
        before = setting(change.covariate, change.before)
        sentences.append(
            f"Its probability ratio against {before}: {_cell(change.named_ratio[0], _times)}"
        )
    if answers.within is None:
        return sentences
    life = f"Chance of such an event within {answers.within:g} years"
    sentences.append(f"{life}{_unchanged(answers)}: {_cell(answers.named_chance[0], _percent)}")
    if change is not None and len(change.scenario_chance):
        start = "" if change.first_year is None else f" from {change.first_year}"
        chance = _cell(change.scenario_chance[0], _percent)
        sentences.append(f"{life}, along the scenario{start}: {chance}")
    return sentences


def answer_text(answers: Answers, data: str, method: Sequence[tuple[str, str]]) -> str:
    def written(found: list[tuple[str, Rows]]) -> list[str]:
        return [f"{title}\n{align(rows[:end])}{rest * bool(rows[end:])}" for title, rows in found]

    end = 1 + SHOWN if answers.placed else sys.maxsize
    rest = f"\nThese are {SHOWN} of the {len(answers.names):,}. CSV, JSON and NetCDF hold all."
    change = answers.change
    parts = [
        f"Data: {data}",
        *named_sentences(answers),
        *written(tables(answers)),
        *([verdict(change), *written(change_tables(answers, change))] if change else []),
        caveat(answers),
        f"Method\n{align(method, left=2)}",
    ]
    return "\n\n".join(parts) + "\n"
