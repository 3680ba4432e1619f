"""A risk model as one self-contained page: the answers and the doubts first, the method last."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence

from ..storage.files import Origin
from . import climate_plots, html, maps, risk_plots, risk_text
from .climate_plots import Maxima
from .maps import Maps
from .risk_plots import Series
from .risk_text import Answers, Change, Counts, Rows

_JOINT = (
    "The chance that a year holds an event in which so many variables pass their own levels. "
    "Further right, the levels are rarer."
)
_CHECK = (
    "Each half of the record was predicted from the other half. The table counts the events in "
    "which so many variables passed their own levels: first as observed, then as predicted."
)
_POINTS = (
    "Each point is one cell of the table. Points in the grey band agree with the model; below it, "
    "the model expects too many."
)
_VARIABLES = (
    "For each variable: the record, with a dot for each peak beyond the dotted threshold, and then "
    "the return levels that were fitted to those peaks."
)
_ADJUSTED = " On the right, each peak has been moved to the value that the answers are for."
_CHANGE = (
    "For each variable: the extreme of each year against the covariate, with two fitted levels, "
    "and then the return levels at both values. The two bands share most of their error, so they "
    "can overlap where the slope is clear."
)
_METHOD = (
    "Each variable's tail is fitted to its own peaks, and its shape is drawn towards those of "
    "variables of the same kind. Readings that lie close in time are joined into events, whose "
    "ranks give the dependence."
)
_PANEL = 3.2  # inches high
_MOST_PLACES = 500
_FIRST = 8  # with more variables than this, the full table of levels comes later


@dataclasses.dataclass(frozen=True, kw_only=True)
class RiskPage:
    data: str
    method: Sequence[tuple[str, str]]
    notes: Sequence[str]
    warnings: Sequence[str]
    answers: Answers
    shown: Sequence[int]
    """The variables that stand for all, if they are many."""
    series: Mapping[int, Series]
    """The variables that are drawn, by their index."""
    maxima: Mapping[int, Maxima]
    """The annual maxima of the variables that are drawn, if the model follows a covariate."""
    maps: Maps | None
    check: Counts | None
    events_per_year: float


def _titled(title: str, rows: Sequence[Sequence[str]]) -> str:
    return f"<p>{html.escaped(title)}.</p>{html.table(rows)}"


def _is_listed(answers: Answers) -> bool:
    """Whether the page ends with a row for every variable."""
    return _FIRST < len(answers.names) <= (_MOST_PLACES if answers.placed else math.inf)


def _shortened(content: RiskPage, title: str, rows: Rows) -> str:
    """A table with a row for each variable, cut to those that are drawn if they are many."""
    if (d := len(content.answers.names)) > _FIRST:
        title += f". These are {len(content.shown)} of the {d:,}"
        title += "; all follow below" * _is_listed(content.answers)
        rows = [rows[0], *(rows[1 + column] for column in content.shown)]
    return _titled(title, rows)


def _answers(content: RiskPage) -> str:
    answers = content.answers
    named = (
        f"<p><strong>{html.escaped(s)}</strong></p>" for s in risk_text.named_sentences(answers)
    )
    levels, *others = risk_text.tables(answers)
    return "".join([*named, _shortened(content, *levels), *(_titled(*one) for one in others)])


def _change(content: RiskPage, change: Change) -> str:
    *joint, slopes, levels = risk_text.change_tables(content.answers, change)
    figures = [
        html.figure(draw, "", height=_PANEL)
        for column, maxima in content.maxima.items()
        for draw in (
            functools.partial(climate_plots.draw_maxima, maxima, change),
            functools.partial(climate_plots.draw_before_and_now, content.answers, change, column),
        )
    ]
    return (
        f"<p><strong>{html.escaped(risk_text.verdict(change))}</strong></p>"
        + "".join([_shortened(content, *slopes), *(_titled(*table) for table in joint)])
        + _shortened(content, *levels)
        + f"<p>{_CHANGE}</p>{html.plot_grid(figures)}" * bool(figures)
    )


def _joint(content: RiskPage) -> str:
    draw = functools.partial(risk_plots.draw_yearly_chances, content.answers)
    plots = [html.figure(draw, _JOINT)] if len(content.answers.counts) else []
    if content.check is None:
        untested = "There are too few events without gaps to test this on a half that is held out."
        return f"{html.plot_grid(plots)}<p>{untested}</p>"
    plots.append(html.figure(functools.partial(risk_plots.draw_held_out, content.check), _POINTS))
    table = html.table(risk_text.count_rows(content.check, content.events_per_year))
    return f"<p>{_CHECK}</p>{table}{html.plot_grid(plots)}"


def _variables(content: RiskPage) -> str:
    figures, answers = [], content.answers
    for column, series in content.series.items():
        draws = (
            functools.partial(risk_plots.draw_series, series),
            functools.partial(
                risk_plots.draw_return_levels, series, answers.grid, answers.curves[column]
            ),
        )
        figures += [html.figure(draw, "", height=_PANEL) for draw in draws]
    shown = f" {len(content.series)} of the {len(answers.names)} variables are drawn."
    shown *= len(content.series) < len(answers.names)
    return f"<p>{_VARIABLES}{_ADJUSTED * bool(answers.change)}{shown}</p>{html.plot_grid(figures)}"


def page(content: RiskPage, source: Origin) -> bytes:
    answers, d = content.answers, len(content.answers.names)
    doubts = [*content.warnings, *answers.warnings]
    count = f"{len(doubts)} doubts" if len(doubts) > 1 else "doubt"
    lead = f"The data: {html.escaped(content.data)}."
    lead += f" <strong>Read the {count} below the answers.</strong>" * bool(doubts)
    sections = {
        "Answers": _answers(content),
        "Doubts": html.items(doubts, "warnings") + f"<p>{risk_text.caveat(answers)}</p>",
        "What was assumed": html.items(content.notes, "notes"),
    }
    if (change := answers.change) is not None:
        sections["What has changed?"] = _change(content, change)
    if content.maps is not None:
        sections |= maps.sections(content.maps, content.events_per_year)
    if content.series:
        sections["Records and return levels"] = _variables(content)
    if d > 1:
        sections["Does the model predict joint events?"] = _joint(content)
    if _is_listed(answers):
        sections["All return levels"] = _titled(*risk_text.tables(answers)[0])
    if _is_listed(answers) and change is not None:
        every = risk_text.change_tables(answers, change)[-2:]
        sections["All changes"] = "".join(_titled(*table) for table in every)
    sections["Method"] = f"<p>{_METHOD}</p>" * (d > 1) + html.facts(content.method)
    return html.document("Return levels" if d == 1 else "Joint extremes", source, lead, sections)
