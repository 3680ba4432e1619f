"""Give a model another value of its covariate, other places or units, with their messages."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import cast

from ..backend import checks
from ..backend.messages import Message
from ..tables.places import Places, file_of
from . import provenance
from .arguments import check_units, finite
from .dependence.grouped import LAW_NAMES
from .margins.trend import Trend
from .questions import any_left_out
from .simulation.resampling import Resample
from .spatial.diagnostics import PLACE_KINDS, place_notes, place_warnings, skill_warnings
from .spatial.link import Link
from .spatial.sites import other_places
from .state import State


def covariate_note(trend: Trend) -> Message:
    """Say for which value of the covariate the answers are."""
    text = f"the margins follow {trend.name!r}, and the answers are for {trend.when}"
    return Message("covariate", text, [trend.name])


def at_value(state: State, value: float) -> State:
    """Return the state for another value of the covariate, with a note that says so."""
    note = covariate_note((moved := state.at(value)).trend_for("at"))
    notes = tuple(note if old.kind == note.kind else old for old in state.notes)
    return dataclasses.replace(moved, notes=notes).after(provenance.step(f"at({value!r})"))


def at_sites(
    state: State,
    given: Places,
    covariates: Sequence[str] | None,
    law: str | None,
    short_range: float | None,
    call: str,
) -> State:
    """Return the state at other places. Their messages replace those of any earlier places."""
    checks.choice("law", law, (None, *LAW_NAMES))
    if short_range is not None:
        short_range = finite("short_range", checks.positive("short_range", short_range))
    warnings, notes = (
        [message for message in messages if message.kind not in PLACE_KINDS]
        for messages in (state.warnings, state.notes)
    )
    places = other_places(given, state.gauge_sites(covariates), notes, warnings)
    link = cast(Link, (moved := state.at_places(places, law, short_range)).link)
    if not isinstance(state.fitted, Resample):
        warnings += place_warnings(link)
        warnings += skill_warnings(any_left_out(moved)) if link.distance.any() else []
    inputs = provenance.of_input("places", given, file_of(given), *places.columns.values())
    return dataclasses.replace(
        moved.after(provenance.step(call, inputs)),
        warnings=tuple(warnings),
        notes=(*notes, *place_notes(link)),
        other_sources=(*state.other_sources, file_of(given)),
    )


def in_units(state: State, units: str | None) -> State:
    """Return the state with these units, if any are given. Replacing others draws a warning."""
    if check_units(units) is None or units == state.units:
        return state
    text = (
        f"the values are in {state.units}, and were only relabelled as {units}; to convert them, "
        "convert the data and fit again"
    )
    warnings = [Message("relabelled", text)] * (state.units is not None)
    for warning in warnings:
        checks.warn(warning)
    return dataclasses.replace(state, units=units, warnings=(*state.warnings, *warnings))
