"""The maps of a risk model, and its check on gauges that are left out."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..tables.sites import Sites
from . import html, risk_plots
from .drawing import COLOURS, axis
from .risk_text import Counts, count_rows, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection

MAPPED, CHECKED = 100, 10  # years: the levels of the map and of the check
_LEVELS = (
    "The circles are the gauges, in the colours of their own levels. The standard error is that "
    "of the kriging alone: how far the level of a gauge at that place would lie from the map."
)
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


class Storm(NamedTuple):
    title: str
    values: np.ndarray


class LeftOut(NamedTuple):
    own: np.ndarray
    kriged: np.ndarray
    stderr: np.ndarray
    nearest: np.ndarray
    counts: Counts


@dataclasses.dataclass(frozen=True, kw_only=True)
class Maps:
    gauges: Sites
    places: Sites
    automatic: bool
    """Whether the places are only a grid around the gauges."""
    lower_tail: bool
    own_levels: np.ndarray
    levels: np.ndarray
    errors: np.ndarray
    observed: Sequence[Storm]
    simulated: Sequence[Storm]
    stormed: Sites
    """The places of the simulated storms."""
    years: float
    left_out: LeftOut | None


def _plane(content: Maps, coordinates: np.ndarray) -> np.ndarray:
    """x and y. Longitudes are brought next to the first place's."""
    x, y = np.moveaxis(coordinates, -1, 0)
    if content.gauges.spherical:
        x = x - 360 * np.round((x - content.places.coordinates[0, 0]) / 360)
    return np.array([x, y])


def _paint(
    content: Maps, ax: Axes, sites: Sites, values: np.ndarray, colours: str, span: Sequence[float]
) -> Collection:
    grid, (low, high) = sites.grid, span
    if grid and min(grid.mesh.shape[:2]) > 1 and not np.isnan(grid.mesh).any():
        x, y = _plane(content, grid.mesh)
        return ax.pcolormesh(x, y, grid.spread(values), cmap=colours, vmin=low, vmax=high)
    (x, y), own = _plane(content, sites.coordinates), sites is content.gauges
    size = 28 if own else np.clip(3e4 / len(x), 4, 70)
    marks = ax.scatter(x, y, size, values, marker="o" if own else "s", zorder=2 + own)
    marks.set(cmap=colours, clim=(low, high), edgecolor="0.15", linewidth=0.5 * (size > 20))
    return marks


def _frame(content: Maps, ax: Axes, title: str) -> None:
    every = np.vstack([content.gauges.coordinates, content.places.coordinates])
    x, y = _plane(content, every)
    ax.update_datalim(np.column_stack([x, y]))
    ax.autoscale_view()
    ax.set_aspect(1 / np.cos(np.radians(y.mean())) if content.gauges.spherical else 1)
    ax.locator_params(nbins=4)
    ax.set_title(title, fontsize=10)


def _colours(content: Maps) -> str:
    return "YlGnBu" + "_r" * content.lower_tail


def draw_levels(content: Maps, errors: bool = False, ax: Axes | None = None) -> Axes:
    ax, values = axis(ax), content.errors if errors else content.levels
    own = np.zeros(len(content.own_levels)) if errors else content.own_levels
    colours, every = "Oranges" if errors else _colours(content), np.append(values, own)
    span = [every.min(), every.max()]
    ax.figure.colorbar(_paint(content, ax, content.places, values, colours, span), ax=ax)
    _paint(content, ax, content.gauges, own, colours, span)
    _frame(content, ax, "Its standard error" if errors else f"The {MAPPED}-year level")
    ax.set(xlabel=content.gauges.axes[0], ylabel=content.gauges.axes[1])
    return ax


def draw_storms(content: Maps, ax: Axes | None = None) -> Axes:
    """Draw the storms as panels in place of the axis, on one scale of colours."""
    ax, rows = axis(ax), ((content.gauges, content.observed), (content.stormed, content.simulated))
    every = np.concatenate([storm.values for _, storms in rows for storm in storms])
    span, figure = np.nanquantile(every, [0.001, 0.999]).tolist(), ax.figure
    ax.remove()
    panels = figure.subplots(2, len(content.observed), sharex=True, sharey=True, squeeze=False)
    for (sites, storms), row in zip(rows, panels, strict=True):
        for storm, panel in zip(storms, row, strict=False):
            painted = _paint(content, panel, sites, storm.values, _colours(content), span)
            _frame(content, panel, storm.title)
    figure.colorbar(painted, ax=panels, extend="both")
    return panels[0, 0]


def draw_left_out(check: LeftOut, ax: Axes | None = None) -> Axes:
    ax = axis(ax)
    ax.axline((check.own.mean(), check.own.mean()), slope=1, color="0.4", linewidth=0.8)
    lower, upper = check.kriged + np.outer([-2, 2], check.stderr)
    ax.vlines(check.own, lower, upper, COLOURS[0], alpha=0.25)
    ax.plot(check.own, check.kriged, "o", color=COLOURS[0], markersize=4)
    ax.set(xlabel="from the gauge's own record", ylabel="kriged, with two standard errors")
    ax.set_title(f"{CHECKED}-year levels of gauges left out")
    return ax


def _verdict(check: LeftOut) -> str:
    kriged, nearest = (abs(levels - check.own).mean() for levels in (check.kriged, check.nearest))
    inside = (abs(check.kriged - check.own) <= 2 * check.stderr).sum()
    return (
        f"Their {CHECKED}-year levels were missed by {number(kriged)} on average, and by "
        f"{number(nearest)} if the nearest gauge's was taken. {inside} of {len(check.own)} lay "
        "within two standard errors."
    )


def _check(check: LeftOut | None, events_per_year: float) -> str:
    if check is None:
        return "<p>There are too few gauges to test this on some that are left out.</p>"
    text = f"<p>{_LEFT_OUT} <strong>{_verdict(check)}</strong></p>"
    plots = [html.figure(functools.partial(draw_left_out, check), "")]
    if check.counts.observed.size:
        text += f"<p>{_COUNTS}</p>{html.table(count_rows(check.counts, events_per_year))}"
        title = "Joint events at gauges left out"
        plots.append(
            html.figure(functools.partial(risk_plots.draw_held_out, check.counts, title=title), "")
        )
    return text + html.plot_grid(plots)


def sections(content: Maps, events_per_year: float) -> dict[str, str]:
    bind, storms = functools.partial, _STORMS.format(number(content.years, 2))
    levels = [html.figure(bind(draw_levels, content, e), "", height=5.6) for e in (False, True)]
    picture = html.plot_grid([html.figure(bind(draw_storms, content), "", wide=True)])
    return {
        "Map": f"<p>{_LEVELS}{_AUTOMATIC * content.automatic}</p>{html.plot_grid(levels)}",
        "Observed and simulated events": f"<p>{storms}</p>{picture}",
        "Does the model predict gauges that it has not seen?": _check(
            content.left_out, events_per_year
        ),
    }
