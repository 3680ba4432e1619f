"""A risk model as one self-contained page."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..storage.files import Origin
from . import html, risk_plots, risk_text
from .risk_plots import HeldOut, Series
from .risk_text import Answers

_INTRODUCTION = (
    "How high each variable gets, and how often several get that high in one event. "
    + risk_text.CAVEAT
)
_JOINT = (
    "The chance that a year holds an event in which so many variables pass their own levels. "
    "Further right, the levels are rarer."
)
_CHECK = (
    "Each half of the events was predicted by a fit to the other half. Each point is one row of "
    "the table. Points in the grey band agree with the model; below it, the model expects too many."
)
_VARIABLES = (
    "For each variable: the record, with a dot for each event, and then the fitted return levels. "
    "The large dots, beyond the dotted threshold, give the tail."
)
_PANEL = 3.2  # inches high


class RiskPage(NamedTuple):
    facts: Sequence[tuple[str, str]]
    notes: Sequence[str]
    warnings: Sequence[str]
    answers: Answers
    series: Mapping[int, Series]
    """The variables that are drawn, by their index."""
    years: float
    check: HeldOut | None


def check_rows(check: HeldOut) -> list[list[str]]:
    rows = [["level", "variables", "observed", "predicted", "without fading"]]
    for place, level in enumerate(check.levels):
        for column, count in enumerate(check.counts):
            seen, *predicted = (part[place, column] for part in check[2:])
            names = [f"1 in {1 / level:g}", risk_text.count_label(count, check.counts[-1])]
            rows.append([*names, f"{seen:.0f}", *(f"{value:.1f}" for value in predicted)])
    return rows


def _check(check: HeldOut | None) -> str:
    if check is None:
        return "<p>There are too few events without gaps to hold half of them out.</p>"
    plot = html.figure(functools.partial(risk_plots.draw_held_out, check), _CHECK)
    return html.plot_grid([plot, html.table(check_rows(check), left=2)])


def _variables(content: RiskPage) -> str:
    figures, answers = [], content.answers
    for column, series in content.series.items():
        curve = series, content.years, answers.grid, answers.curves[column]
        draws = (
            functools.partial(risk_plots.draw_series, series),
            functools.partial(risk_plots.draw_return_levels, *curve),
        )
        figures += [html.figure(draw, "", height=_PANEL) for draw in draws]
    shown = f" {len(content.series)} of the {len(answers.names)} variables are drawn."
    shown *= len(content.series) < len(answers.names)
    return f"<p>{_VARIABLES}{shown}</p>{html.plot_grid(figures)}"


def page(content: RiskPage, source: Origin) -> bytes:
    answers = content.answers
    named = "".join(
        f"<p><strong>{html.escaped(s)}</strong></p>" for s in risk_text.named_sentences(answers)
    )
    chances = html.figure(functools.partial(risk_plots.draw_yearly_chances, answers), _JOINT)
    joint = f"<p>{risk_text.JOINT}:</p>{html.table(risk_text.joint_rows(answers))}"
    levels = html.table(risk_text.level_rows(answers))
    sections = {
        "Data and model": html.facts(content.facts) + html.items(content.notes, "notes"),
        "Warnings": html.warning_list([*content.warnings, *answers.warnings]),
        "Several at once": named + joint + html.plot_grid([chances]),
        "Does the model predict?": _check(content.check),
        "Events and return levels": _variables(content),
        "All return levels": f"<p>{risk_text.LEVELS}.</p>{levels}",
    }
    return html.document("Joint extremes", source, _INTRODUCTION, sections)
