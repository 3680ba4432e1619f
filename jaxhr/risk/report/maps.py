"""The maps of a model at some places, and the plot of its check on gauges that are left out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...backend import backend_of
from ...reports.drawing import COLOURS, axis, label
from ...tables.sites import Sites
from .. import questions
from ..dependence.draws import draws_of
from ..simulation.event_sets import EventSet
from ..spatial.grids import thinned
from ..spatial.link import Link
from ..spatial.validation import CHECKED_YEARS, LeftOut
from ..state import State
from . import words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection

# Fixed, for the look of the maps.
MAPPED_YEARS = 100
_STORMS = 4
_MOST_NAMED = 15  # places
_NORMALS = 2 * 10**8  # for the simulated storms at most, which is a few seconds' work
_MOSTLY = 0.5  # of the usual number of gauges, which an observed event needs to be drawn


class Storms(NamedTuple):
    """The largest events at some sites."""

    sites: Sites
    titles: list[str]
    values: np.ndarray
    years: float
    """The years that the events were chosen from."""


def observed_storms(state: State) -> Storms:
    """Return the largest observed storms, moved to the covariate's value for the answers."""
    record = state.record
    events = record.current(state.fitted.tails).events
    seen = (~np.isnan(events)).sum(axis=1)
    means = np.nansum(events - np.nanmean(events, axis=0), axis=1) / np.maximum(seen, 1)
    largest = np.argsort(np.where(seen >= _MOSTLY * np.median(seen), -means, np.inf))[:_STORMS]
    titles = [record.date_of(row) for row in record.rows[largest]]
    return Storms(state.kriged_from, titles, state.sign * events[largest], state.years)


def simulated_storms(state: State, link: Link) -> Storms:
    """Return the largest simulated storms, of as many years as the record has if that is cheap."""
    if (places := thinned(link.places)).names != link.places.names:
        state = state.at_places(places, link.law_name, link.given_short_range)
    model, d = state.event_model, len(places.names)
    n = min(len(state.record.events), _NORMALS // draws_of(backend_of(), model.law).width)
    n, top = max(n, _STORMS), np.zeros((0, d))
    for batch in EventSet(np.random.default_rng(0), model, n).batches(lambda count: None):
        top = np.vstack([top, batch.values])
        top = top[np.argsort(-state.sign * top.mean(axis=1))[:_STORMS]]
    return Storms(places, ["simulated"] * len(top), top, n / state.arrivals.per_year)


def _plane(link: Link, coordinates: np.ndarray) -> np.ndarray:
    """Return x and y, with longitudes brought next to the first place's."""
    x, y = np.moveaxis(coordinates, -1, 0)
    if link.gauges.spherical:
        x = x - 360 * np.round((x - link.places.coordinates[0, 0]) / 360)
    return np.array([x, y])


def _is_meshed(sites: Sites) -> bool:
    grid = sites.grid
    return bool(grid and min(grid.mesh.shape[:2]) > 1 and not np.isnan(grid.mesh).any())


def _paint(
    link: Link, ax: Axes, sites: Sites, values: np.ndarray, colours: str, span: Sequence[float]
) -> Collection:
    """Colour the cells of a grid, a square for each other place, or a circle for each gauge."""
    low, high = span
    if sites.grid and _is_meshed(sites):
        x, y = _plane(link, sites.grid.mesh)
        return ax.pcolormesh(x, y, sites.grid.spread(values), cmap=colours, vmin=low, vmax=high)
    (x, y), own = _plane(link, sites.coordinates), sites is link.gauges
    size = 28 if own else np.clip(3e4 / len(x), 4, 70)
    marks = ax.scatter(x, y, size, values, marker="o" if own else "s", zorder=2 + own)
    marks.set(cmap=colours, clim=(low, high), edgecolor="0.15", linewidth=0.5 * (size > 20))
    return marks


def _hatch_far(link: Link, ax: Axes) -> None:
    """Hatch the cells that lie far from any gauge, or cross out such places."""
    if (grid := link.places.grid) and _is_meshed(link.places):
        far = np.nan_to_num(grid.spread(link.far * 1.0))
        hatched = ax.contourf(
            *_plane(link, grid.mesh), far, [0.5, 2], colors="none", hatches=["//"]
        )
        hatched.set(edgecolor="0.35", linewidth=0)
    else:
        ax.plot(*_plane(link, link.places.coordinates[link.far]), "x", color="k", zorder=4)


def _frame(link: Link, ax: Axes, title: str) -> None:
    x, y = _plane(link, np.vstack([link.gauges.coordinates, link.places.coordinates]))
    ax.update_datalim(np.column_stack([x, y]))
    ax.use_sticky_edges = False
    ax.margins(0.02 if link.places.grid else 0.06)
    ax.set_aspect(1 / np.cos(np.radians(y.mean())) if link.gauges.spherical else 1)
    ax.locator_params(nbins=4)
    ax.set_title(title, fontsize=10)


def _colours(state: State) -> str:
    return "YlGnBu" if state.sign > 0 else "YlGnBu_r"


def draw_levels(state: State, link: Link, errors: bool, ax: Axes | None = None) -> Axes:
    """Map a return level with the gauges' own, or else its standard error of kriging."""
    ax, colours = axis(ax), "Oranges" if errors else _colours(state)
    if errors:
        values, own = questions.kriging_errors(state, MAPPED_YEARS)[0], np.zeros(len(state.gauges))
    else:
        values = questions.return_levels(state, MAPPED_YEARS).value[0]
        own = questions.gauge_levels(state, MAPPED_YEARS)[0]
    span = np.quantile(np.append(values, own), [0, 1]).tolist()
    bar = ax.figure.colorbar(_paint(link, ax, link.places, values, colours, span), ax=ax)
    bar.set_label(label(state.units or "", 30), parse_math=False)
    _paint(link, ax, link.gauges, own, colours, span)
    if not errors and len(state.names) <= _MOST_NAMED:
        for name, (x, y) in zip(state.names, _plane(link, link.places.coordinates).T, strict=True):
            ax.text(x, y, f"  {label(name)}", fontsize=8, zorder=5, parse_math=False)
    if link.far.any():
        _hatch_far(link, ax)
    _frame(link, ax, "Its standard error" if errors else f"The {MAPPED_YEARS}-year level")
    ax.set(xlabel=link.gauges.axes[0], ylabel=link.gauges.axes[1])
    return ax


def draw_storms(state: State, link: Link, rows: Sequence[Storms], ax: Axes | None = None) -> Axes:
    """Draw rows of storms as panels in place of the axis, on one scale of colours."""
    every = np.concatenate([storms.values for storms in rows], axis=None)
    span, figure = np.nanquantile(every, [0.001, 0.999]).tolist(), (ax := axis(ax)).figure
    ax.remove()
    panels = figure.subplots(
        len(rows), len(rows[0].titles), sharex=True, sharey=True, squeeze=False
    )
    for storms, row in zip(rows, panels, strict=True):
        for title, values, panel in zip(storms.titles, storms.values, row, strict=False):
            painted = _paint(link, panel, storms.sites, values, _colours(state), span)
            _frame(link, panel, title)
    bar = figure.colorbar(painted, ax=panels, extend="both")
    bar.set_label(label(state.units or "", 30), parse_math=False)
    return panels[0, 0]


def draw_left_out(check: LeftOut, units: str | None, ax: Axes | None = None) -> Axes:
    """Draw the levels that are kriged for gauges left out, against their own."""
    ax, mean = axis(ax), float(check.own.mean())
    ax.axline((mean, mean), slope=1, color="0.4", linewidth=0.8, label="a perfect map")
    ax.axhline(mean, color=COLOURS[1], linestyle="--", linewidth=0.8, label="the network's mean")
    lower, upper = check.kriged + np.outer([-2, 2], check.stderr)
    ax.vlines(check.own, lower, upper, COLOURS[0], alpha=0.25)
    ax.plot(check.own, check.kriged, "o", color=COLOURS[0], markersize=4)
    own = label(f"from the gauge's own record{words.in_units(units)}", 60)
    ax.set_xlabel(own, parse_math=False)
    ax.set(ylabel="kriged, with two standard errors")
    ax.set_title(f"{CHECKED_YEARS}-year levels of gauges left out")
    ax.legend(fontsize=8)
    return ax
