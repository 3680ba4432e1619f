"""The answers as one self-contained page: first the answers and the warnings, last the method."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from ...backend import checks
from ...reports import html
from ...reports.text import number
from ...storage.files import PathLike, atomic_write
from ..dependence.validation import CHECK_NEEDS, HeldOut, can_check
from ..provenance import IN_MEMORY, Step
from ..spatial.link import Link
from ..spatial.validation import CHECKED_YEARS, LeftOut
from ..state import State
from . import maps, observed, plots, reading, summary, words
from .answers import Answers
from .reading import Titled
from .table import Block, table_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Fixed, for reading.
_FIRST = 8  # variables. With more, the page opens with a few, and the full tables come later.
_MOST_PLACES = 500  # in a full table
_MOST_DRAWN = 8  # gauges

_JOINT = (
    "The probability that a year holds an event in which so many variables pass their own levels. "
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
_RECORDS = (
    "For each gauge: the record, with a dot for each peak beyond the dotted threshold, and then "
    "the return levels that were fitted to those peaks."
)
_MAXIMA = "For each gauge: the extreme of each year, and then the return levels fitted to those."
_ADJUSTED = " On the right, each peak has been moved to the value that the answers are for."
_CHANGE = (
    "For each gauge: the extreme of each year against the covariate, with two fitted levels, and "
    "then the return levels at both values. The two bands share most of their error, so they can "
    "overlap where the slope is clear."
)
_MAP = (
    "The circles are the gauges, in the colours of their own levels, and any squares are the "
    "places. The standard error is that of the kriging alone: how far the level of a gauge at that "
    "place would lie from the map."
)
_FAR = " Hatching or a cross marks what lies over twice the gauges' spacing from any of them."
_AUTOMATIC = (
    " This map was kriged from the coordinates alone. For one that uses covariates such as "
    "elevation, report on the model at a grid that has them."
)
_STORMS = (
    "Above, the events with the most extreme mean over the gauges. Below, those with the most "
    "extreme mean over the map in {} simulated years. They should be alike in size and extent, "
    "and not in position."
)
_LEFT_OUT = "Each third of the gauges was left out in turn, and predicted from the others."
_COUNTS = (
    "The table counts the events in which so many of the gauges left out passed their own levels: "
    "first as observed, then as predicted."
)
_METHOD = (
    "Each variable's tail is fitted to its own peaks, and its shape is drawn towards those of "
    "variables of the same kind. The ranks of the events give the dependence."
)
_REPEAT = (
    "These steps, on inputs with these SHA-256 checksums, give this page again. Options that are "
    "not named had their defaults, and all random numbers have fixed seeds."
)
_UNRECORDED = " The saved model is older than this record, so its own fit is not among them."


def _strong(text: str) -> str:
    return f"<p><strong>{html.escaped(text)}</strong></p>"


def _tables(tables: Iterable[Titled], left: int = 1) -> str:
    return "".join(f"<p>{html.escaped(t.title)}.</p>{html.table(t.rows, left)}" for t in tables)


def _figure(draw: Callable[..., Axes], *arguments: object, caption: str = "") -> str:
    return html.figure(functools.partial(draw, *arguments), caption)


def _panels(answers: Answers, gauges: Sequence[int], *draws: Callable[..., Axes]) -> str:
    """Draw a row of small plots for each of some gauges."""
    bound = (functools.partial(draw, answers, gauge) for gauge in gauges for draw in draws)
    return html.plot_grid([html.figure(draw, "", shape=html.PANEL) for draw in bound])


def _drawn(answers: Answers, shown: Mapping[int, str] | None) -> list[int]:
    """Choose the gauges to draw: any with a flagged event, and then those that are shown."""
    state = answers.state
    flagged = [state.gauges.index(event.variable) for event in answers.largest if event.flag]
    others = [] if state.link else list(shown or range(len(state.names)))
    return list(dict.fromkeys([*flagged[: _MOST_DRAWN // 2], *others]))[:_MOST_DRAWN]


def _count_table(check: HeldOut, state: State) -> str:
    """Return the observed and the predicted counts, and say how many of them disagree."""
    rows = [
        ["level passed once in", *(words.count_label(m, check.counts[-1]) for m in check.counts)]
    ]
    for q, seen, predicted in zip(check.levels, check.observed, check.predicted, strict=True):
        cells = (f"{one:.0f} / {other:.1f}" for one, other in zip(seen, predicted, strict=True))
        rows.append([words.period_label(float(state.arrivals.period(q))), *cells])
    verdict = reading.count_verdict(check.observed, *reading.poisson_range(check.predicted))
    return html.table(rows) + _strong(verdict)


def _skill(check: LeftOut, units: str | None) -> str:
    kriged, mean, nearest = (
        number(check.error(levels)) + f" {units}" * bool(units)
        for levels in (check.kriged, check.network_mean, check.nearest)
    )
    inside = (abs(check.kriged - check.own) <= 2 * check.stderr).sum()
    return (
        f"The map does {'' if check.has_skill else 'no '}better than the network's mean. It missed "
        f"their {CHECKED_YEARS}-year levels by {kriged} on average, where the mean of the others "
        f"missed by {mean}, and the nearest gauge by {nearest}. {inside} of {len(check.own)} lay "
        "within two standard errors."
    )


def _left_out(check: LeftOut | None, state: State) -> str:
    if check is None:
        return "<p>There are too few gauges to test this on some that are left out.</p>"
    text = f"<p>{_LEFT_OUT}</p>{_strong(_skill(check, state.units))}"
    figures = [_figure(maps.draw_left_out, check, state.units)]
    counts = state.left_out_counts(state.given_fading)
    if counts.observed.size:
        text += f"<p>{_COUNTS}</p>{_count_table(counts, state)}"
        figures.append(_figure(plots.draw_held_out, counts, "Joint events at gauges left out"))
    return text + html.plot_grid(figures)


def _maps(answers: Answers, state: State, link: Link) -> dict[str, str]:
    draws = (functools.partial(maps.draw_levels, state, link, errors) for errors in (False, True))
    levels = html.plot_grid([html.figure(draw, "", shape=html.TALL) for draw in draws])
    about = _MAP + _FAR * bool(link.far.any()) + _AUTOMATIC * (answers.state.link is None)
    sections = {
        "Map": f"<p>{about}</p>{levels}",
        "Does the map predict gauges that it has not seen?": _left_out(answers.left_out, state),
    }
    if link.places.grid or len(state.names) >= len(state.gauges):  # Fewer show no storm's extent.
        rows = maps.observed_storms(state), maps.simulated_storms(state, link)
        storms = html.figure(functools.partial(maps.draw_storms, state, link, rows), "", html.WIDE)
        about = _STORMS.format(number(rows[1].years, 2))
        sections["Observed and simulated events"] = f"<p>{about}</p>{html.plot_grid([storms])}"
    return sections


def _joint(answers: Answers) -> str:
    state, figures = answers.state, []
    if len(answers.counts):
        figures.append(_figure(plots.draw_yearly_probabilities, answers, caption=_JOINT))
    if not can_check(state.record.events):
        return f"<p>This was not tested, since {CHECK_NEEDS}.</p>{html.plot_grid(figures)}"
    check = state.held_out(state.given_fading)
    figures.append(_figure(plots.draw_held_out, check, caption=_POINTS))
    return f"<p>{_CHECK}</p>{_count_table(check, state)}{html.plot_grid(figures)}"


def _step(step: Step) -> str:
    facts = [("Run", f"on {step.date}, with jaxhr {step.version}")]
    facts += [(one.role.capitalize(), f"{one.name}: {one.sha256}") for one in step.inputs]
    return f"<li><code>{html.escaped(step.call)}</code>{html.facts(facts)}</li>"


def _provenance(steps: Sequence[Step]) -> str:
    fitted = any(one.role == "data" for step in steps for one in step.inputs)
    return f"<p>{_REPEAT}{_UNRECORDED * (not fitted)}</p><ol>{''.join(map(_step, steps))}</ol>"


def _lead(answers: Answers, warnings: int) -> str:
    state, last = answers.state, answers.state.steps[-1]
    lead = f"The data: {html.escaped(summary.describe_data(state))}."
    lead += " No units were given, so levels are in those of the data." * (not state.units)
    lead += f" Written on {last.date}, with jaxhr {last.version}."
    count = checks.counted(warnings, "warning") if warnings > 1 else "warning"
    return lead + f" <strong>Read the {count} below the answers.</strong>" * bool(warnings)


def _sections(answers: Answers, table: Mapping[str, Block], warnings: list[str]) -> dict[str, str]:
    state, d = answers.state, len(answers.state.names)
    shown = reading.foremost(answers) if d > _FIRST else None
    gauges, flagged = _drawn(answers, shown), any(event.flag for event in answers.largest)
    present, change = (reading.keys_of(table, of_change) for of_change in (False, True))
    sections = {
        "Answers": "".join(map(_strong, reading.sentences(table)))
        + _tables(reading.tables(answers, table, present, shown)),
        "Warnings": html.warning_list(warnings) + f"<p>{reading.caveat(answers)}</p>",
        "The most extreme events": _tables([reading.largest_events(answers)], left=2)
        + f"<p>{observed.FLAGS}{' None is flagged.' * (not flagged)}</p>",
        "What was assumed": html.items(state.notes, "notes"),
    }
    if change:
        panels = _panels(answers, gauges, plots.draw_maxima, plots.draw_before_and_now)
        sections["What has changed?"] = (
            _strong(reading.verdict(answers))
            + _tables(reading.tables(answers, table, change, shown))
            + f"<p>{_CHANGE}</p>{panels}" * bool(gauges)
        )
    if answers.mapped and answers.mapped.link:
        sections |= _maps(answers, answers.mapped, answers.mapped.link)
    if gauges:
        some = f" {len(gauges)} of the {len(state.gauges)} are drawn."
        about = _MAXIMA if state.record.unit == "years" else _RECORDS
        about += _ADJUSTED * bool(change) + some * (len(gauges) < len(state.gauges))
        panels = _panels(answers, gauges, plots.draw_record, plots.draw_return_levels)
        sections["Records and return levels"] = f"<p>{about}</p>{panels}"
    if state.record.unit != "years" and state.years > 1:
        counts, verdict = reading.level_counts(state, summary.MOST_ROWS)
        sections["Does the model count each variable's events?"] = _tables([counts]) + _strong(
            verdict
        )
    if d > 1:
        sections["Does the model predict joint events?"] = _joint(answers)
    if shown and (state.link is None or d <= _MOST_PLACES and not state.link.places.grid):
        keys = [key for key, block in table.items() if block.question.about == "variables"]
        sections["Answers"] += "<p>The last tables hold all variables.</p>"
        sections["All variables"] = _tables(reading.tables(answers, table, keys, None))
    sections["Method"] = f"<p>{_METHOD}</p>" * (d > 1) + html.facts(summary.method(state))
    return sections | {"How to repeat this": _provenance(state.steps)}


def write(path: PathLike, answers: Answers) -> None:
    """Write the page, whose title names the file of the data."""
    state, warnings = answers.state, [*answers.state.warnings, *answers.warnings]
    inputs = (one for step in state.steps for one in step.inputs)
    names = [one.name for one in inputs if one.role == "data" and one.name != IN_MEMORY]
    subject = "Return levels" if len(state.names) == 1 else "Joint extremes"
    sections = _sections(answers, table_of(answers), list(warnings))
    source = names[0] if len(names) == 1 else None
    page = html.document(subject, source, _lead(answers, len(warnings)), sections)
    with atomic_write(path) as file:
        file.write(page)
