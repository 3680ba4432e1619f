"""Render the table of answers as text, CSV or JSON."""

import math
from collections.abc import Callable, Iterable

from ...backend.arrays import ArrayLike
from ...reports.export import csv_text, json_text
from ...reports.text import align
from . import reading, summary
from .answers import Answers
from .reading import Titled
from .table import effects, table_of

_COLUMNS = ("question", "variables", "level_years", "at_least", "estimate", "lower", "upper")
_WITHOUT_LIMITS = ("kriging_stderr", "single_chances", "at")


def _written(table: Titled, left: int = 1) -> str:
    return f"{table.title}\n{align(table.rows, left)}"


def as_text(answers: Answers) -> str:
    """Return the answers for a terminal. Of a grid or of many places, only a few are shown."""
    state, table = answers.state, table_of(answers)
    many = state.link and (state.link.places.grid or len(state.names) > summary.MOST_ROWS)
    shown = reading.foremost(answers) if many else None
    present, change = (
        [*map(_written, reading.tables(answers, table, reading.keys_of(table, of_change), shown))]
        for of_change in (False, True)
    )
    parts = [f"Data: {summary.describe_data(state)}", *reading.sentences(table), *present]
    parts += [reading.verdict(answers), *change] if change else []
    parts += ["CSV, JSON and NetCDF hold the answers at every place."] * bool(many)
    if any(note.kind == "own windows" for note in state.notes) and state.link is None:
        parts += [_written(reading.level_counts(state, summary.MOST_ROWS)[0])]
    parts += [_written(reading.largest_events(answers), left=2), reading.caveat(answers)]
    return "\n\n".join([*parts, f"Method\n{align(summary.method(state), left=2)}"]) + "\n"


def as_csv(answers: Answers) -> str:
    """Return a row for each answer, with its 95% limits."""
    rows: Iterable[list[str | float]] = (
        [row.question, row.variables, period, row.at_least, *estimate]
        for block in table_of(answers).values()
        for row, estimates in zip(block.rows, block.values.tolist(), strict=True)
        for period, estimate in zip(block.periods, estimates, strict=True)
    )
    return csv_text(_COLUMNS, rows)


def _facts(answers: Answers) -> dict[str, object]:
    state, request, record = answers.state, answers.request, answers.state.record
    facts = {name: getattr(state, name) for name in ("names", "k", "tail", "units", "notes")}
    facts |= {"n": len(record.events), "window": record.window, "law": state.law_name}
    facts["groups"] = state.groups.tolist()
    facts["windows"] = None if record.windows is None else record.windows[state.nearest].tolist()
    facts |= {"warnings": [*state.warnings, *answers.warnings], "counts": answers.counts.tolist()}
    if request.named:
        facts |= {"levels": request.named, "at_least": request.at_least}
    if record.trend is not None:
        facts |= {"covariate": record.trend.name, "effects": effects(answers)}
    facts["largest_events"] = [
        {name: _finite(value) for name, value in event._asdict().items() if name != "row"}
        for event in answers.largest
    ]
    return facts | {"provenance": [step.as_dict() for step in state.steps]}


def _finite(value: str | float) -> str | float | None:
    return value if isinstance(value, str) or math.isfinite(value) else None


def as_json(answers: Answers) -> str:
    """Return the settings and the answers. The last axis of each is the estimate and its limits."""
    state, request = answers.state, answers.request
    numbers: dict[str, ArrayLike] = {
        "years": state.years,
        "events_per_year": state.arrivals.per_year,
    }
    numbers |= {"exposure": state.exposure, "fading": state.fitted.dependence.fading}
    if state.link is None:
        numbers["gamma"] = state.dependence.gamma_at(state.dependence.q0)
    else:
        numbers["coordinates"] = state.link.places.coordinates
    asked = {"periods": request.periods, "within": request.within, "before": request.before}
    numbers |= {name: value for name, value in asked.items() if value is not None}
    for key in table_of(answers):
        numbers[key] = answers.numbers[key][..., 0 if key in _WITHOUT_LIMITS else slice(None)]
    return json_text(_facts(answers), numbers)


FORMATS: dict[str, Callable[[Answers], str]] = {"summary": as_text, "csv": as_csv, "json": as_json}
