"""The plots of a risk model. Each draws on a given axis, or a new one, and returns it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from ...backend import backend_of
from ...reports.drawing import COLOURS, axis, label, plain_log_ticks
from ...series import timeline
from ...series.exposure import coverage_of
from ...tables.columns import Columns
from .. import questions
from ..dependence.fitted import Dependence
from ..dependence.grouped import among
from ..dependence.validation import HeldOut, PairCounts, pair_counts, reported_pairs
from ..labels import columns_of
from ..margins.extrapolation import CEILING
from ..state import State
from . import words
from .answers import Answers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Fixed, for the look of the plots.
_POINTS = 2048  # of integration, for joint probabilities that are only drawn
_COARSER = 4  # the step between the periods of a curve that get joint probabilities
_LINES = (2.0, 20.0)  # years: the levels that are drawn against the covariate
_MOSTLY = 0.8  # of the usual number of rows, which a year needs for its maximum to be drawn
_BAND = 2  # times the range of a curve: how far beyond it its band is drawn
_MARKERS = "os^Dv"


def _legend(ax: Axes, loc: Literal["best", "upper left", "upper right"] = "best") -> None:
    for text in ax.legend(fontsize=8, loc=loc).get_texts():
        text.set_parse_math(False)


def _name(ax: Axes, state: State, gauge: int, what: str) -> Axes:
    """Title a plot of one gauge, and give its values their units."""
    ax.set_title(f"{label(state.gauges[gauge], 30)}: {what}", parse_math=False, y=1)
    ax.set_ylabel(label(state.units or "", 30), parse_math=False)
    return ax


def draw_record(answers: Answers, gauge: int, ax: Axes | None = None) -> Axes:
    """Draw one gauge's record with its threshold and its peaks, and name any that is flagged."""
    state, record, ax = answers.state, answers.state.record, axis(ax)
    times, values = np.arange(len(record.values)), state.sign * record.values[:, gauge]
    cuts, threshold = np.zeros(0, int), state.fitted.tails.threshold + 0 * record.values
    if record.dates is not None:
        times, days = record.dates, timeline.as_days(record.dates)
        cuts = 1 + np.flatnonzero(np.diff(days) > coverage_of(days).spans[:-1])
    if (trend := record.trend) is not None:
        threshold = trend.effects.moved(threshold, trend.steps(trend.covariate))
    broken = np.insert(times, cuts, times[cuts]), np.insert(values, cuts, np.nan)
    ax.plot(*broken, color="0.55", linewidth=0.5)
    rows = record.peak_rows[: record.peaks.counts[gauge], gauge]
    if record.unit == "years":  # Every maximum counts.
        rows = np.arange(len(values))
    else:
        ax.plot(times, state.sign * threshold[:, gauge], color="0.3", linestyle=":", linewidth=0.8)
    ax.plot(times[rows], values[rows], "o", color=COLOURS[1], markersize=3)
    for event in answers.largest:
        if event.flag and event.variable == state.gauges[gauge]:
            name = f"{event.date}: {event.flag}"
            ax.plot(times[event.row], event.value, "o", color="k", fillstyle="none", label=name)
            _legend(ax)
    ax.set_xlabel("row" if record.dates is None else "")
    return _name(ax, state, gauge, "the record and its peaks")


def _draw_band(ax: Axes, periods: np.ndarray, curve: np.ndarray, colour: str, name: str) -> None:
    """Draw return levels with any limits, on a logarithmic axis of their periods."""
    reach = _BAND * np.ptp(curve[:, 0])  # A wider band would flatten the curve.
    lower, upper = curve[:, 1:].clip(curve[:, 0].min() - reach, curve[:, 0].max() + reach).T
    ax.fill_between(periods, lower, upper, color=colour, alpha=0.18, linewidth=0)
    cut = ", cut off" * bool((upper < curve[:, 2]).any() or (lower > curve[:, 1]).any())
    band = f", with its 95% band{cut}" * (not np.isnan(curve).any())
    ax.plot(periods, curve[:, 0], color=colour, label=name + band)
    ax.set(xscale="log", xlim=(periods[0], periods[-1]), xlabel="return period, years")
    plain_log_ticks(ax.xaxis)


def draw_return_levels(answers: Answers, gauge: int, ax: Axes | None = None) -> Axes:
    """Draw one gauge's return levels, and its peaks at their empirical periods."""
    state, record, ax = answers.state, answers.state.record, axis(ax)
    peaks = record.peaks.values[: record.peaks.counts[gauge]]
    if (trend := record.trend) is not None:
        moved = trend.effects.bounded(peaks, trend.steps(trend.value))
        peaks = moved.clip(max=record.peaks.ceiling)
    years = record.peaks.exposure[gauge] / state.arrivals.per_year
    periods = years / (np.arange(len(peaks)) + 0.5)
    _draw_band(ax, answers.curve_periods, answers.numbers["curves"][gauge], COLOURS[0], "fitted")
    shown = periods >= answers.curve_periods[0]
    heights = state.sign * peaks[shown, gauge]
    ax.plot(periods[shown], heights, "o", color=COLOURS[1], markersize=3, label="observed")
    _legend(ax, "upper left" if state.sign > 0 else "upper right")
    return _name(ax, state, gauge, "return levels")


def draw_maxima(answers: Answers, gauge: int, ax: Axes | None = None) -> Axes:
    """Draw one gauge's extreme of each year against the covariate, with two fitted levels."""
    state, record, ax = answers.state, answers.state.record, axis(ax)
    trend, tails, values = state.trend_for("a plot"), state.fitted.tails, record.values[:, gauge]
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.lexsort((-values[rows], trend.years[rows]))]
    _, firsts, counts = np.unique(trend.years[rows], return_index=True, return_counts=True)
    rows = rows[firsts[counts >= _MOSTLY * np.median(counts)]]
    ax.plot(trend.covariate[rows], state.sign * values[rows], "o", color="0.45", markersize=3)
    grid = np.linspace(trend.covariate.min(), trend.covariate.max())
    unbounded = tails._replace(ceiling=tails.ceiling + np.inf).margins(1)
    for years, style in zip(_LINES, ("-", "--"), strict=True):
        q = np.full(len(state.gauges), min(1 / (state.arrivals.per_year * years), 1))
        levels = np.asarray(unbounded.levels(backend_of(), q))
        line = trend.effects.bounded(levels, trend.steps(grid))
        line = state.sign * line.clip(max=tails.ceiling)[:, gauge]
        ax.plot(grid, line, style, color=COLOURS[2], label=f"{years:g}-year level")
    _legend(ax)
    ax.set_xlabel(label(trend.name, 40), parse_math=False)
    return _name(ax, state, gauge, f"yearly {'maxima' if state.sign > 0 else 'minima'}")


def draw_before_and_now(answers: Answers, gauge: int, ax: Axes | None = None) -> Axes:
    """Draw one gauge's return levels at both values of the covariate."""
    ax, trend = axis(ax), answers.state.trend_for("a plot")
    values = {"curves_before": answers.request.before or 0.0, "curves": trend.value}
    for (key, value), colour in zip(values.items(), COLOURS, strict=False):
        name = label(trend.setting(value), 34)
        _draw_band(ax, answers.curve_periods, answers.numbers[key][gauge], colour, name)
    _legend(ax)
    return _name(ax, answers.state, gauge, "levels, before and now")


def draw_yearly_probabilities(answers: Answers, ax: Axes | None = None) -> Axes:
    """Draw the probability of a year in which several variables pass their levels together."""
    ax, state, periods = axis(ax), answers.state, answers.curve_periods[::_COARSER]
    q = state.arrivals.probability_of_period(periods)
    joint = questions.joint_periods(state, q, answers.counts, _POINTS).value
    joint = state.arrivals.within(1, joint)
    ax.plot(
        periods, state.arrivals.within(1, periods), ":", color="0.4", label="one given variable"
    )
    for count, row, colour in zip(answers.counts, joint, itertools.cycle(COLOURS), strict=False):
        ax.plot(periods, row, color=colour, label=words.count_label(count, len(state.names)))
    floor = max(min(joint.min(), 1 / periods[-1]) / 2, min(2 / CEILING, 0.1 / periods[-1]))
    ax.set(xscale="log", yscale="log", xlim=(periods[0], periods[-1]), ylim=(floor, 1.2))
    ax.set(xlabel="return period of each variable's level, years", ylabel="probability in a year")
    plain_log_ticks(ax.xaxis)
    plain_log_ticks(ax.yaxis)
    _legend(ax)
    ax.set_title("Several variables in one event")
    return ax


def draw_held_out(
    check: HeldOut, title: str = "Check on held-out events", ax: Axes | None = None
) -> Axes:
    """Draw observed counts of joint events against the predicted ones."""
    from scipy import stats

    ax, top = axis(ax), 1.5 * max(check.observed.max(), check.predicted.max(), 2)
    means = np.append(np.linspace(1e-3, 1, 20), np.geomspace(1, top, 100))
    ax.fill_between(
        means, *stats.poisson.interval(0.95, means), color="0.9", label="95% of Poisson counts"
    )
    ax.plot(means, means, color="0.4", linewidth=0.8)
    styles = zip(check.counts, check.predicted.T, check.observed.T, _MARKERS, COLOURS, strict=False)
    for count, predicted, observed, marker, colour in styles:
        name = words.count_label(count, check.counts[-1])
        ax.plot(predicted, observed, marker, color=colour, label=name, clip_on=False)
    ticks = [tick for tick in (0, *np.outer(10 ** np.arange(6), (1, 3)).ravel()) if tick < top]
    for scale, set_scale, set_limits in (
        (ax.xaxis, ax.set_xscale, ax.set_xlim),
        (ax.yaxis, ax.set_yscale, ax.set_ylim),
    ):
        set_scale("symlog", linthresh=1, linscale=0.4)
        set_limits(0, top)
        scale.set_ticks(ticks, [f"{tick:,}" for tick in ticks])
    ax.set(xlabel="predicted events", ylabel="observed events", title=title)
    ax.legend(fontsize=8, loc="upper left")
    return ax


def _pair(state: State, pair: Columns) -> tuple[str, PairCounts]:
    if len(columns := columns_of(state.gauges, pair)) != 2:
        raise ValueError(f"each of pairs must name two variables, as in [(0, 1)]; got {pair!r}")
    fitted = state.fitted.dependence
    own = Dependence(among(backend_of(), fitted.law, columns), fitted.q0)
    name = " and ".join(state.gauges[column] for column in columns)
    return label(name, 40), pair_counts(state.record.events[:, columns], own)


def draw_curves(state: State, pairs: Sequence[Columns] | None, ax: Axes | None = None) -> Axes:
    """Draw some curves χ(q), with Jeffreys' 95% intervals that are moved aside for each pair."""
    from scipy import special

    if pairs is None:
        pairs = reported_pairs(state.fitted.dependence.chi(state.fitted.dependence.q0))
    if not (found := [_pair(state, pair) for pair in pairs]):
        raise ValueError("there is no pair to draw: it needs two variables")
    ax, styles = axis(ax), zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS))
    for place, ((name, pair), (colour, marker)) in enumerate(zip(found, styles, strict=False)):
        levels, shares = pair.levels * 1.05 ** (place - (len(found) - 1) / 2), pair.chi
        hits, misses = shares * pair.extremes + 0.5, np.maximum(1 - shares, 0) * pair.extremes + 0.5
        ax.plot(pair.grid, pair.curve, color=colour)
        lower, upper = special.betaincinv(hits, misses, [[0.025], [0.975]])
        ax.vlines(levels, lower, upper, colors=colour, alpha=0.35)
        ax.plot(levels, shares, marker, color=colour, markersize=4, label=name, clip_on=False)
    ax.plot(grid := found[0][1].grid, grid, ":", color="0.4", label="independence")
    ax.set(xscale="log", xlim=(1.3 * grid[0], grid[-1]), ylim=(0, 1), ylabel="χ(q)")
    ax.set(xlabel="tail probability q", title="Pairs: fitted curves, and counts with 95% bars")
    plain_log_ticks(ax.xaxis)
    _legend(ax)
    return ax
