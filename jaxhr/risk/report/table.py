"""The one table of answers, from which the text, CSV, JSON and HTML are all rendered."""

import math
from typing import Literal, NamedTuple

import numpy as np

from ...reports.text import number
from ..arguments import EFFECTS
from ..records.covariates import by_year
from . import words
from .answers import Answers
from .words import Speller


class Question(NamedTuple):
    """One kind of answer. Its words may hold any of the fields in `_fields`."""

    name: str
    """Its name in the first column of a CSV file."""
    title: str
    """What stands above its table, or before its one number."""
    about: Literal["variables", "counts", "levels", "one variable", "covariate"]
    """What it has a row for."""
    spell: Speller | None = None
    """How its numbers are spelled; by default as levels."""
    of_change: bool = False


_WITHIN = "chance within {within} years"
_PASSED_WITHIN = "Probability that the levels are passed within {within} years{throughout}"
_RATIO = "probability ratio against {before}"
_OFTEN = "How many times as often {what} at {{now}} as at {{before}}"

QUESTIONS = {
    "return_levels": Question(
        "return level",
        "Return levels{units}: each is passed{downwards} once in so many years on average",
        "variables",
    ),
    "kriging_stderr": Question(
        "standard error of kriging", "Standard errors of kriging{units}", "variables", number
    ),
    "joint_periods": Question(
        "return period",
        "Years between events in which several variables pass their own return levels",
        "counts",
        words.years,
    ),
    "return_period": Question(
        "return period", "Years between events in which {event}", "levels", words.years
    ),
    "single_chances": Question(_WITHIN, _PASSED_WITHIN, "one variable", words.percent),
    "joint_chances": Question(_WITHIN, _PASSED_WITHIN, "counts", words.percent),
    "chance_within": Question(
        _WITHIN,
        "Probability of such an event within {within} years{throughout}",
        "levels",
        words.percent,
    ),
    "at": Question("covariate", "", "covariate"),
    "slopes": Question(
        "slope of the {effect}",
        "Slopes: for one unit of {covariate}, the shift{units} or the log of the factor",
        "variables",
        number,
        of_change=True,
    ),
    "return_levels_before": Question(
        "return level at {before}", "Return levels{units} at {before}", "variables", of_change=True
    ),
    "single_ratios": Question(
        _RATIO,
        _OFTEN.format(what="each present return level is passed"),
        "variables",
        words.times,
        of_change=True,
    ),
    "joint_ratios": Question(
        _RATIO,
        _OFTEN.format(what="several variables pass those levels together"),
        "counts",
        words.times,
        of_change=True,
    ),
    "probability_ratio": Question(
        _RATIO, "Its probability ratio against {before}", "levels", words.times
    ),
    "scenario_chance": Question(
        _WITHIN + " along the scenario",
        "Probability of such an event within {within} years, along the scenario{start}",
        "levels",
        words.percent,
    ),
}
"""Every kind of answer, by its key in JSON, in the order of a CSV file."""


class RowKey(NamedTuple):
    """What one row of answers is about."""

    question: str
    variables: str
    at_least: float
    label: str
    """What stands before it in a table for reading."""


class Block(NamedTuple):
    """The answers to one question."""

    question: Question
    title: str
    rows: list[RowKey]
    periods: list[float]
    """The period of each column, or one NaN if the answers are for none."""
    values: np.ndarray
    """(row, period, 3): each estimate with its 95% limits, which may be NaN."""


def effects(answers: Answers) -> list[str]:
    """Name the effect of any covariate on each variable."""
    if (trend := answers.state.record.trend) is None:
        return [""] * len(answers.state.names)
    return [EFFECTS[int(scaled)] for scaled in trend.effects.scaled[answers.state.nearest]]


def _named_levels(answers: Answers) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in answers.request.named.items())


def _fields(answers: Answers) -> dict[str, str]:
    """Return the words that fill the names and the titles of `QUESTIONS`."""
    state, request, count = answers.state, answers.request, len(answers.request.named)
    several = f"{words.count_label(request.at_least or 1, count)} of these levels are"
    levels = _named_levels(answers) + f" {state.units}" * bool(state.units)
    fields = {
        "units": words.in_units(state.units),
        "within": f"{request.within or 0:g}",
        "event": f"{'this level is' if count == 1 else several} passed ({levels})",
        "throughout": "",
        "downwards": " downwards" * (state.sign < 0),
    }
    if (trend := state.record.trend) is not None and request.before is not None:
        now, first = trend.setting(trend.value), request.scenario and by_year(request.scenario)[1]
        fields |= {"covariate": trend.name, "before": trend.setting(request.before), "now": now}
        fields |= {"throughout": f", if {now} throughout", "start": f" from {first}" * bool(first)}
    return fields


def _rows(answers: Answers, question: Question, fields: dict[str, str]) -> list[RowKey]:
    names, named = answers.state.names, "{effect}" in question.name
    spelled = {effect: question.name.format(**fields, effect=effect) for effect in ("", *EFFECTS)}
    if question.about == "variables":
        return [
            RowKey(spelled[effect], name, math.nan, name + f" ({effect})" * named)
            for name, effect in zip(names, effects(answers), strict=True)
        ]
    if question.about == "counts":
        counts = answers.counts.tolist()
        return [RowKey(spelled[""], "all", m, words.count_label(m, len(names))) for m in counts]
    if question.about == "levels":
        return [RowKey(spelled[""], _named_levels(answers), answers.request.at_least or 1, "")]
    subject = fields["covariate"] if question.about == "covariate" else "one"
    return [RowKey(spelled[""], subject, math.nan, "one given variable")]


def table_of(answers: Answers) -> dict[str, Block]:
    """Arrange the answers in blocks of rows, by their keys in `QUESTIONS`."""
    fields, table = _fields(answers), {}
    for key, question in QUESTIONS.items():
        if key in answers.numbers:
            rows = _rows(answers, question, fields)
            by_period = key != "slopes" and question.about not in ("levels", "covariate")
            periods = list(answers.request.periods) if by_period else [math.nan]
            values = answers.numbers[key].reshape(len(rows), len(periods), 3)
            table[key] = Block(question, question.title.format(**fields), rows, periods, values)
    return table
