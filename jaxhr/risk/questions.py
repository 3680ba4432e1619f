"""The questions that a risk model answers, as pure functions of its state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backend import backend_of, checks
from ..backend.arrays import ArrayLike
from ..backend.messages import Message
from ..model.joint import check_count
from ..series import timeline
from ..tables.columns import listed
from .arguments import ByName
from .dependence.groups import numbered
from .dependence.probabilities import joint_probabilities
from .labels import columns_of, entries
from .margins.extrapolation import CEILING, FAR, ExtrapolationWarning, beyond
from .margins.rates import along, ratio
from .margins.trend import Trend
from .records import covariates
from .simulation.event_model import level_probabilities
from .simulation.resampling import Resample, resample_points
from .spatial.validation import CHECKED_YEARS, FEWEST_CHECKED, LeftOut, left_out_levels
from .state import State

# Fixed, by judgement.
_IMPRECISE = 0.2  # the relative standard error of an integration that draws a warning
_HANGS = 10  # the factor by which other groups must change an answer to draw a warning
_NEVER = 1e-300
_COUNTED = np.array([1.0, 3.0, 10.0])  # years: the levels at which each gauge's events are counted

WEAK_LINK = "weak link"


class Answer(NamedTuple):
    """An answer, with the reasons to distrust it."""

    value: np.ndarray
    warnings: list[Message]
    error: np.ndarray | float = 0.0
    """The standard error of any integration, over the value."""


class LevelCounts(NamedTuple):
    """The events beyond some return levels, as (period, gauge)."""

    periods: np.ndarray
    levels: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    dispersion: np.ndarray
    """A count's variance over its mean, if the sizes of its clusters are geometric."""


def _too_rare(state: State, columns: np.ndarray, q: np.ndarray) -> list[Message]:
    """Warn of levels far rarer than the record of their own gauge, or of the nearest."""
    record, gauges = state.record, state.nearest[columns]
    events = record.peaks.exposure[gauges]
    factors = np.divide(1, q * events, where=q > 0, out=np.zeros(len(q))).round(6)
    if not (far := np.argsort(-factors, kind="stable")[: (factors > FAR).sum()]).size:
        return []
    held = f"{events[far[0]]:.0f} events"
    if record.exposure is not None:
        held = f"{record.exposure[gauges[far[0]]]:.1f} years"
    times = f"over {CEILING:,}" if factors.max() > CEILING else f"about {factors.max():,.0f}"
    names = [state.names[column] for column in columns[far]]
    others = f", and so for {checks.name_columns(columns[far[1:]], state.names)}" * (len(far) > 1)
    text = (
        f"a level of {names[0]!r} is {times} times rarer than the rarest that its {held} are "
        f"likely to hold. The answer rests on the model alone{others}"
    )
    return [Message("rare level", text, names, ExtrapolationWarning)]


def _weak_links(
    state: State, columns: np.ndarray, q: np.ndarray, counts: np.ndarray, value: np.ndarray
) -> list[Message]:
    """Warn if groups that the record cannot tell from the fitted ones give quite another answer."""
    gauges, warnings = state.nearest[columns], []
    own = numbered(state.fitted.dependence.groups[gauges])
    for rival in state.rivals(lambda groups: (numbered(groups[gauges]) != own).any()):
        law, points = rival.law_among(columns), resample_points(len(columns))
        other = np.asarray(joint_probabilities(backend_of(), law, q, counts, points).probability)
        factors = np.ravel(np.maximum(other, _NEVER) / np.maximum(value, _NEVER))
        if abs(np.log(factor := factors[abs(np.log(factors)).argmax()])) > math.log(_HANGS):
            finer = rival.fitted.dependence.groups.max() > state.fitted.dependence.groups.max()
            text = (
                "a joint answer hangs on a link between groups that the record's extremes cannot "
                f"tell from none: {'without' if finer else 'with'} it, the event would be far "
                f"{'likelier' if factor > 1 else 'rarer'}. Read its interval, which allows for both"
            )
            names = [state.names[column] for column in np.sort(columns)]
            warnings.append(Message(WEAK_LINK, text, names, ExtrapolationWarning))
    return warnings


def probability(
    state: State, columns: np.ndarray, q: np.ndarray, at_least: ArrayLike, points: int | None = None
) -> Answer:
    """Return the probability that, in one event, so many of the columns pass their levels q."""
    counts, order = np.asarray(check_count(at_least, len(columns)), int), np.argsort(columns)
    warnings = _too_rare(state, columns, q)
    if len(columns) == 1:  # which spares a resample the fit of its dependence
        return Answer(q[counts - 1], warnings, np.zeros(counts.shape))
    points = resample_points(len(state.names)) if isinstance(state.fitted, Resample) else points
    law = state.law_among(columns[order])
    value, error = map(np.asarray, joint_probabilities(backend_of(), law, q[order], counts, points))
    warnings += _weak_links(state, columns[order], q[order], counts, value)
    if (worst := error.max(initial=0)) > _IMPRECISE:
        text = (
            f"the event is so rare that its probability was integrated only to about {worst:.0%}; "
            "probability and event_rate take more points="
        )
        warnings.append(Message("imprecise", text, (), ExtrapolationWarning))
    return Answer(value, warnings, error)


def joint_periods(
    state: State, levels: np.ndarray, counts: np.ndarray, points: int | None = None
) -> Answer:
    """Return the periods among all variables, by count and by level, with any weak link.

    A level is its probability among each variable's own peaks, or a row of those.
    """
    if not len(counts):
        return Answer(np.empty((0, len(levels))), [])
    every = np.arange(len(state.names))
    rows = (state.event_margins.in_events(backend_of(), np.full(len(every), q)) for q in levels)
    found = [probability(state, every, np.asarray(q), counts, points) for q in rows]
    weak = (one for answer in found for one in answer.warnings if one.kind == WEAK_LINK)
    periods = state.arrivals.period(np.array([answer.value for answer in found]).T)
    return Answer(periods, list(dict.fromkeys(weak)))


def _by_period(state: State, years: ArrayLike, columns: int) -> np.ndarray:
    return np.outer(state.arrivals.probability_of_period(years), np.ones(columns))


def return_levels(state: State, years: ArrayLike) -> Answer:
    """Return each variable's level, with a row for each period."""
    q = _by_period(state, years, len(state.names))
    warnings = _too_rare(state, np.arange(len(state.names)), q.min(axis=0, initial=1))
    return Answer(np.asarray(state.margins.levels(backend_of(), q)), warnings)


def gauge_levels(state: State, years: ArrayLike) -> np.ndarray:
    """Return the gauges' own levels, with a row for each period, also for a model at places."""
    q = _by_period(state, years, len(state.gauges))
    return np.asarray(state.gauge_margins.levels(backend_of(), q))


def kriging_errors(state: State, years: ArrayLike) -> np.ndarray:
    """Return the standard errors of kriging for `return_levels`, which are 0 at the gauges."""
    q = _by_period(state, years, len(state.names))
    return 0 * q if state.kriged_tails is None else state.kriged_tails.level_errors(q)


def levels_by_name(state: State, levels: ByName) -> tuple[np.ndarray, np.ndarray]:
    """Return the named columns, and a level for all, which the others never pass."""
    if not hasattr(levels, "items"):
        raise TypeError(f"levels must map names to values, as in {{{state.names[0]!r}: 100}}")
    given, values = entries("levels", levels), np.full(len(state.names), state.sign * math.inf)
    columns = columns_of(state.names, listed(list(given)))
    values[columns] = checks.require("levels", list(given.values()), np.isfinite, "finite")
    return columns, values


def _never_passed(state: State, column: int, level: float) -> Message:
    end, trend, name = state.tails.end_point[column], state.record.trend, state.names[column]
    bounded = end == state.tails.ceiling[column]
    at = "" if trend is None or bounded else f" at {trend.setting(trend.value)}"
    advice = "" if bounded else "; that end point is uncertain, so see the interval"
    text = (
        f"{level:g} lies beyond the {'bound' if bounded else 'fitted end point'} of {name!r}, "
        f"{state.sign * end + 0.0:.4g}, so the model never passes it{at}{advice}"
    )
    return Message("never passed", text, [name], ExtrapolationWarning)


def event_probability(state: State, levels: ByName, at_least: int | Sequence[int] | None) -> Answer:
    """Return the probability that one event passes so many of the levels, or by default all.

    For one level it counts that variable's own peaks, so that it inverts `return_levels`.
    """
    columns, values = levels_by_name(state, levels)
    margins = state.margins if len(columns) == 1 else state.event_margins
    q = np.asarray(level_probabilities(backend_of(), margins, values))[columns]
    found = probability(state, columns, q, len(columns) if at_least is None else at_least)
    never = [_never_passed(state, column, values[column]) for column in columns[q == 0]]
    return found._replace(warnings=never + found.warnings)


def far_covariate(trend: Trend, values: ArrayLike) -> list[Message]:
    """Warn if a value of the covariate lies far outside those that the record saw."""
    values, low, high = np.ravel(values), trend.covariate.min(), trend.covariate.max()
    if (excess := beyond(values, low, high)).max() <= 0:
        return []
    text = (
        f"{trend.setting(values[excess.argmax()])} lies far outside the record, which saw "
        f"{trend.seen}. The answer assumes that the slopes hold all the way"
    )
    return [Message("far covariate", text, [trend.name], ExtrapolationWarning)]


def probability_ratio(
    state: State, levels: ByName, before: float, after: float, at_least: int | Sequence[int] | None
) -> Answer:
    """Return an event's probability at one value of the covariate, over that at another."""
    warnings = far_covariate(state.trend_for("probability_ratio"), [before, after])
    earlier, later = (event_probability(state.at(z), levels, at_least) for z in (before, after))
    return Answer(ratio(later.value, earlier.value), warnings + earlier.warnings + later.warnings)


def _path(state: State, scenario: covariates.Given, years: int) -> Answer:
    """Return the covariate in the first years of a scenario."""
    trend, dates = state.trend_for("a scenario"), state.record.dates
    values, first = covariates.by_year(covariates.read_covariate("scenario", scenario))
    if years > len(values):
        span = "" if first is None else f", {first} to {first + len(values) - 1}"
        raise ValueError(
            f"the scenario covers {checks.counted(len(values), 'year')}{span}, and {years} are "
            "asked about; extend it, or ask about fewer"
        )
    warnings = far_covariate(trend, values[:years])
    if first is not None and dates is not None and years < len(values):
        last = covariates.years_of(timeline.as_days(dates[-1]))
        text = (
            f"the {years} years are counted from {first}, where the scenario starts, and the "
            f"record ends in {last}; for years to come, cut the scenario"
        )
        warnings += [Message("early scenario", text)] * bool(first < last)
    return Answer(values[:years], warnings)


def along_scenario(
    state: State,
    years: ArrayLike,
    levels: ByName,
    at_least: int | Sequence[int] | None,
    scenario: covariates.Given,
) -> Answer:
    """Return the probability of an event within so many years, as the covariate follows a path."""
    path, warnings, _ = _path(state, scenario, math.ceil(np.asarray(years).max()))
    yearly = along(path, lambda value: event_probability(state.at(value), levels, at_least).value)
    if not isinstance(state.fitted, Resample):  # The likeliest year decides on the warnings.
        likeliest = path[yearly.reshape(len(path), -1)[:, 0].argmax()]
        warnings += event_probability(state.at(likeliest), levels, at_least).warnings
    return Answer(state.arrivals.within_path(years, yearly), warnings)


def level_counts(state: State) -> LevelCounts:
    """Count the events that pass each gauge's own return levels, in the record and by the model."""
    host, record, fitted = backend_of(), state.record, state.fitted
    periods = _COUNTED[(_COUNTED * state.arrivals.per_year > 1) & (state.years > _COUNTED)]
    margins = fitted.tails.margins(1)
    levels = np.asarray(margins.levels(host, _by_period(state, periods, len(state.gauges))))
    q = np.asarray(margins._replace(clusters=fitted.clusters).probabilities(host, levels))
    reached = np.where(levels == margins.ceiling, np.nextafter(levels, -np.inf), levels)
    sizes = np.ones(len(state.gauges)) if fitted.clusters is None else fitted.clusters.size
    return LevelCounts(
        periods=periods,
        levels=state.sign * levels + 0.0,
        observed=(record.events > reached[:, None]).sum(axis=1),
        predicted=q * record.peaks.exposure,
        dispersion=2 * np.asarray(sizes) - 1,
    )


def left_out(state: State, years: float = CHECKED_YEARS) -> LeftOut:
    """Predict each gauge's level from the others; with a covariate, for the end of the record."""
    gauges, q = state.kriged_from, float(state.arrivals.probability_of_period(years))
    return left_out_levels(gauges, state.record.peaks, state.fitted.tails, q, state.sign)


def any_left_out(state: State) -> LeftOut | None:
    """Return `left_out`, or None if the record has too few gauges for it, or no years."""
    possible = len(state.gauges) >= FEWEST_CHECKED and state.record.years is not None
    return left_out(state) if possible and state.arrivals.per_year * CHECKED_YEARS >= 1 else None
