"""The plots of a risk model. Each draws on a given axis, or a new one, and returns it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from .drawing import COLOURS, axis, label, plain_log_ticks
from .risk_text import Answers, Counts, count_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "os^Dv"


class PairCurve(Protocol):
    """χ(q) on a grid, and the joint exceedances among so many extremes at some levels."""

    @property
    def label(self) -> str: ...
    @property
    def grid(self) -> np.ndarray: ...
    @property
    def curve(self) -> np.ndarray: ...
    @property
    def levels(self) -> np.ndarray: ...
    @property
    def joint(self) -> np.ndarray: ...
    @property
    def extremes(self) -> np.ndarray: ...


class Series(NamedTuple):
    """One variable, in the data's units."""

    name: str
    times: np.ndarray
    values: np.ndarray
    breaks: np.ndarray
    """Whether each row follows a gap."""
    peak_rows: np.ndarray
    peaks: np.ndarray
    """The peaks, most extreme first, at the value of any covariate for which the answers are."""
    threshold: np.ndarray
    """The threshold at each row."""
    years: float


def draw_series(series: Series, ax: Axes | None = None) -> Axes:
    ax, cuts = axis(ax), np.flatnonzero(series.breaks)
    times, values = (
        np.insert(series.times, cuts, series.times[cuts]),
        np.insert(series.values, cuts, np.nan),
    )
    ax.plot(times, values, color="0.55", linewidth=0.5)
    rows = series.peak_rows
    ax.plot(series.times[rows], series.values[rows], "o", color=COLOURS[1], markersize=3)
    ax.plot(series.times, series.threshold, color="0.3", linestyle=":", linewidth=0.8)
    ax.set_title(f"{label(series.name, 30)}: the record and its peaks", parse_math=False)
    ax.set_xlabel("" if series.times.dtype.kind == "M" else "row")
    return ax


def draw_band(ax: Axes, grid: np.ndarray, curve: np.ndarray, colour: str, name: str) -> None:
    ax.fill_between(grid, curve[:, 1], curve[:, 2], color=colour, alpha=0.18, linewidth=0)
    band = ", with its 95% band" * (not np.isnan(curve).any())
    ax.plot(grid, curve[:, 0], color=colour, label=name + band)


def period_axis(ax: Axes, grid: np.ndarray) -> None:
    """Set up a logarithmic axis of return periods, and the legend."""
    ax.set(xscale="log", xlim=(grid[0], grid[-1]), xlabel="return period, years")
    plain_log_ticks(ax.xaxis)
    for text in ax.legend(fontsize=8).get_texts():
        text.set_parse_math(False)


def draw_return_levels(
    series: Series, grid: np.ndarray, curve: np.ndarray, ax: Axes | None = None
) -> Axes:
    ax, periods = axis(ax), series.years / (np.arange(len(series.peaks)) + 0.5)
    draw_band(ax, grid, curve, COLOURS[0], "fitted")
    shown = periods >= grid[0]
    ax.plot(
        periods[shown], series.peaks[shown], "o", color=COLOURS[1], markersize=3, label="observed"
    )
    period_axis(ax, grid)
    ax.set_title(f"{label(series.name, 30)}: return levels", parse_math=False)
    return ax


def draw_yearly_chances(answers: Answers, ax: Axes | None = None) -> Axes:
    ax, grid = axis(ax), answers.coarse_grid
    ax.plot(grid, answers.yearly_chances[0], ":", color="0.4", label="one given variable")
    for count, chances, colour in zip(
        answers.counts, answers.yearly_chances[1:], itertools.cycle(COLOURS), strict=False
    ):
        ax.plot(grid, chances, color=colour, label=count_label(count, len(answers.names)))
    floor = max(answers.yearly_chances.min() / 2, 1e-3 / grid[-1])
    ax.set(xscale="log", yscale="log", xlim=(grid[0], grid[-1]), ylim=(floor, 1.2))
    ax.set(xlabel="return period of each variable's level, years", ylabel="chance in a year")
    plain_log_ticks(ax.xaxis)
    plain_log_ticks(ax.yaxis)
    ax.legend(fontsize=8)
    ax.set_title("Several variables in one event")
    return ax


def draw_held_out(
    check: Counts, ax: Axes | None = None, title: str = "Check on held-out events"
) -> Axes:
    from scipy import stats

    ax, top = axis(ax), 1.5 * max(check.observed.max(), check.predicted.max(), 2)
    means = np.append(np.linspace(1e-3, 1, 20), np.geomspace(1, top, 100))
    ax.fill_between(
        means, *stats.poisson.interval(0.95, means), color="0.9", label="95% of Poisson counts"
    )
    ax.plot(means, means, color="0.4", linewidth=0.8)
    for place, (marker, colour) in enumerate(zip(_MARKERS, COLOURS, strict=False)):
        if place < len(check.counts):
            name = count_label(check.counts[place], check.counts[-1])
            ax.plot(
                check.predicted[:, place],
                check.observed[:, place],
                marker,
                color=colour,
                label=name,
                clip_on=False,
            )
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


def draw_curves(pairs: Sequence[PairCurve], ax: Axes | None = None) -> Axes:
    """Draw the curves χ(q), with Jeffreys' 95% intervals that are moved aside for each pair."""
    from scipy import special

    ax, styles = axis(ax), zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS))
    for place, (pair, (colour, marker)) in enumerate(zip(pairs, styles, strict=False)):
        levels = pair.levels * 1.05 ** (place - (len(pairs) - 1) / 2)
        hits, misses = pair.joint + 0.5, np.maximum(pair.extremes - pair.joint, 0) + 0.5
        ax.plot(pair.grid, pair.curve, color=colour)
        lower, upper = special.betaincinv(hits, misses, [[0.025], [0.975]])
        ax.vlines(levels, lower, upper, colors=colour, alpha=0.35)
        ax.plot(
            levels,
            pair.joint / pair.extremes,
            marker,
            color=colour,
            markersize=4,
            label=label(pair.label, 40),
            clip_on=False,
        )
    ax.plot(grid := pairs[0].grid, grid, ":", color="0.4", label="independence")
    ax.set(xscale="log", xlim=(1.3 * grid[0], grid[-1]), ylim=(0, 1), ylabel="χ(q)")
    ax.set(xlabel="tail probability q", title="Pairs: fitted curves, and counts with 95% bars")
    plain_log_ticks(ax.xaxis)
    for text in ax.legend(fontsize=8).get_texts():
        text.set_parse_math(False)
    return ax
