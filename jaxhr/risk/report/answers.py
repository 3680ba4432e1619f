"""Ask a model the standard questions, with intervals, for the command and the report."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...backend import backend_of, checks
from ...backend.messages import Message, about_columns
from ...model.joint import check_count
from .. import intervals, questions
from ..arguments import finite
from ..dependence.validation import reported_counts
from ..margins.rates import ratio
from ..records.covariates import Covariate
from ..simulation.resampling import RESAMPLES, fewest_resamples
from ..spatial.diagnostics import skill_warnings
from ..spatial.grids import grid_around
from ..spatial.validation import FEWEST_CHECKED, LeftOut
from ..state import State
from . import words
from .observed import Observed, flag_warnings, largest_events

Numbers: TypeAlias = dict[str, np.ndarray]
"""Arrays by their keys in `table.QUESTIONS`, and the `curves` of the plots."""

# Fixed, for reading.
PERIODS = (10.0, 50.0, 100.0)
_LEVEL = 0.95
_MOST_JOINED = 100  # places. Among more, joint periods are given only if they are asked for.
_CURVE = 30  # points


class Request(NamedTuple):
    """What a report is to answer."""

    periods: Sequence[float] = PERIODS
    levels: Mapping[str, float] | None = None
    at_least: int | None = None
    """How many must pass: of the named levels if there are any, or else of all variables."""
    within: float | None = None
    """A design life, in years."""
    resamples: int = RESAMPLES
    before: float | None = None
    """The value of the covariate to compare with."""
    scenario: Covariate | None = None

    def check(self) -> None:
        """Refuse what no model could answer, before one is fitted."""
        if not checks.numeric("periods", self.periods).size:
            raise ValueError("periods is empty; give at least one, in years")
        if self.within is not None:
            checks.scalar("within", checks.positive("within", self.within))
        if self.before is not None:
            finite("before", self.before)
        if self.scenario is not None and (self.within is None or not self.named):
            raise ValueError(
                "a scenario needs levels to pass, and the years within which to pass them"
            )
        if 0 < checks.draws("resamples", self.resamples, 0) < (fewest := fewest_resamples(_LEVEL)):
            raise ValueError(
                f"resamples must be at least {fewest}, or 0 for no intervals; got {self.resamples}"
            )

    @property
    def named(self) -> dict[str, float]:
        """The named levels, of which there may be none."""
        return {} if self.levels is None else dict(self.levels.items())


@dataclasses.dataclass(frozen=True, kw_only=True)
class Answers:
    """All that a report holds. The last axis of each of `numbers` is an estimate and its limits."""

    state: State
    request: Request
    """What was asked, with sorted periods, a count, and with a trend a value for `before`."""
    counts: np.ndarray
    """The numbers of variables in the joint events."""
    curve_periods: np.ndarray
    numbers: Numbers
    largest: list[Observed]
    mapped: State | None
    """The model at the places of a map, if one is to be drawn."""
    left_out: LeftOut | None
    """The check of that map."""
    warnings: list[Message]
    """The warnings of these answers, beside those of the state."""


def _settled(state: State, request: Request) -> tuple[Request, np.ndarray]:
    """Fill in a request's defaults, and choose the counts of the joint events."""
    levels, d, before = request.named, len(state.names), request.before
    wanted = len(levels) or min(d, 2) if request.at_least is None else request.at_least
    wanted = int(check_count(wanted, len(levels) or d))
    counts = reported_counts(d) if levels or d == 1 else np.union1d(reported_counts(d), wanted)
    if state.link is not None and d > _MOST_JOINED:
        counts = np.array([] if levels or request.at_least is None else [wanted], int)
    if state.record.trend or before is not None or request.scenario is not None:
        start = state.trend_for("a scenario" if before is None else "before").start
        before = start if before is None else before
    periods = np.unique(checks.numeric("periods", request.periods)).astype(float).tolist()
    return request._replace(periods=periods, levels=levels, at_least=wanted, before=before), counts


def _curve_periods(state: State, periods: Sequence[float]) -> np.ndarray:
    shortest = max(1.1 / state.arrivals.per_year, min(0.5, state.years / 20))
    return np.geomspace(shortest, 2 * max(*periods, state.years, shortest), _CURVE)


def _asked(state: State, earlier: State | None, request: Request) -> dict[str, questions.Answer]:
    """Answer what the user asked for by name. Only these draw warnings of rare levels."""
    levels, wanted, within = request.named, request.at_least, request.within
    found = {"return_levels": questions.return_levels(state, request.periods)}
    if levels:
        event = questions.event_probability(state, levels, wanted)
        found["return_period"] = event._replace(value=state.arrivals.period(event.value))
    if earlier is not None:
        found["return_levels_before"] = questions.return_levels(earlier, request.periods)
    if earlier is not None and levels:
        then = questions.event_probability(earlier, levels, wanted)
        found["probability_ratio"] = then._replace(value=ratio(event.value, then.value))
    if within is not None and request.scenario is not None:
        ahead = questions.along_scenario(state, within, levels, wanted, request.scenario)
        found["scenario_chance"] = ahead
    return found


def _change(
    state: State, earlier: State, found: Numbers, q: np.ndarray, counts: np.ndarray
) -> Numbers:
    """Compare how often the present return levels are passed, now and at the earlier value."""
    now, before = (
        np.asarray(one.margins.probabilities(backend_of(), found["return_levels"].T))
        for one in (state, earlier)
    )
    plain = np.allclose(now.T, q, atol=0)  # A level at a bound is reached more often than q says.
    joint = found["joint_periods"] if plain else questions.joint_periods(state, now, counts).value
    return {
        "slopes": state.slopes,
        "single_ratios": ratio(now, before).T,
        "joint_ratios": ratio(questions.joint_periods(earlier, before, counts).value, joint),
    }


def _estimates(
    state: State, request: Request, counts: np.ndarray, curve_periods: np.ndarray
) -> tuple[Numbers, list[Message]]:
    """Return every number that has an interval, and the warnings."""
    earlier = None if request.before is None else state.at(request.before)
    asked, arrivals = _asked(state, earlier, request), state.arrivals
    found = {key: np.asarray(one.value).T for key, one in asked.items()}
    q = arrivals.probability_of_period(request.periods)
    found["joint_periods"], weak_links, _ = questions.joint_periods(state, q, counts)
    found["curves"] = questions.gauge_levels(state, curve_periods).T
    if request.within is not None:
        found["joint_chances"] = arrivals.within(request.within, found["joint_periods"])
    if request.within is not None and request.named:
        found["chance_within"] = arrivals.within(request.within, found["return_period"])
    if earlier is not None:
        found |= _change(state, earlier, found, q, counts)
        found["curves_before"] = questions.gauge_levels(earlier, curve_periods).T
    return found, [warning for one in asked.values() for warning in one.warnings] + weak_links


def _exact(state: State, request: Request) -> Numbers:
    """Return the numbers that have no interval."""
    found = {}
    if state.link is not None:
        found["kriging_stderr"] = questions.kriging_errors(state, request.periods).T
    if request.within is not None:
        found["single_chances"] = state.arrivals.within(request.within, request.periods)
    if state.record.trend is not None:
        found["at"] = np.array(state.record.trend.value)
    return found


def _with_limits(
    state: State, ask: Callable[[State], Numbers], found: Numbers, resamples: int, progress: bool
) -> Numbers:
    """Give each of the numbers that `ask` has found an axis for its estimate and its limits."""
    estimates = np.concatenate([*found.values()], axis=None)
    ends = np.full((2, len(estimates)), np.nan)

    def flat(one: State) -> np.ndarray:
        return np.concatenate([*ask(one).values()], axis=None)

    if resamples:
        drawn = intervals.resamples_of(state, resamples, seed=0)
        ends = intervals.limits(state, flat, estimates, _LEVEL, drawn, progress).value
    cuts = np.cumsum([part.size for part in found.values()])
    pieces = np.split(np.column_stack([estimates, *ends]), cuts[:-1])
    return {
        key: piece.reshape(*found[key].shape, 3) for key, piece in zip(found, pieces, strict=True)
    }


def _bound_warnings(state: State, levels: np.ndarray) -> list[Message]:
    """Warn of return levels that lie at a bound, which comes more often than their periods say."""
    if not (reached := (state.sign * levels >= state.tails.ceiling[:, None]).any(axis=1)).any():
        return []
    first = int(reached.argmax())
    bound = state.sign * state.tails.ceiling[first] + 0.0
    q = questions.event_probability(state, {state.names[first]: bound}, 1).value
    text = (
        "some return levels of {columns} lie at a bound, which is reached more often than their "
        f"periods say: {state.names[first]!r} reaches {bound:g} once in "
        f"{words.years(float(state.arrivals.period(q)))} years. The joint periods of those levels "
        "are too long as well, so ask about the bound as a named level"
    )
    return about_columns("level at a bound", text, reached, state.names)


def _mapped(state: State) -> State | None:
    """Return the model at its own places, or else on a small grid if that map can be checked."""
    if state.link is not None:
        return state
    if state.obstacle or len(state.gauges) < FEWEST_CHECKED:
        return None
    return state.at_places(grid_around(state.kriged_from), state.law_name, None)


def answer(state: State, request: Request, progress: bool, mapped: bool) -> Answers:
    """Answer a request. If the answers are to be `mapped`, check that map too."""
    request.check()
    request, counts = _settled(state, request)
    curve_periods = _curve_periods(state, request.periods)
    found, warnings = _estimates(state, request, counts, curve_periods)

    def ask(one: State) -> Numbers:
        return _estimates(one, request, counts, curve_periods)[0]

    numbers = _with_limits(state, ask, found, request.resamples, progress)
    no_limits = np.array([1, np.nan, np.nan])
    numbers |= {key: one[..., None] * no_limits for key, one in _exact(state, request).items()}
    if (trend := state.record.trend) is not None:
        warnings += questions.far_covariate(trend, [trend.value, request.before or 0.0])
    warnings += _bound_warnings(state, found["return_levels"])
    on_map, largest = _mapped(state) if mapped else None, largest_events(state)
    left_out = None if on_map is None else questions.any_left_out(on_map)
    warnings += flag_warnings(state, largest) + skill_warnings(left_out)
    return Answers(
        state=state,
        request=request,
        counts=counts,
        curve_periods=curve_periods,
        numbers=numbers,
        largest=largest,
        mapped=on_map,
        left_out=left_out,
        warnings=[one for one in dict.fromkeys(warnings) if one not in state.warnings],
    )
