"""Diagnostic plots. Each draws on a given matplotlib axis, or a new one, and returns it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..backend import checks
from ..backend.arrays import ArrayLike, Real
from ..graphs.edges import check_edges, minimum_spanning_tree
from ..model.pairs import to_pairs
from ..theory.copula import gamma_to_chi
from .content import ChiCurves, FittedPairs, Stability
from .drawing import COLOURS, axis, label, plain_log_ticks
from .networks import Coordinates, draw_graph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 36


def plot_heatmap(result: FittedPairs, of: str = "chi", *, ax: Axes | None = None) -> Axes:
    """A heat map of `"chi"` or `"gamma"`. Dark is strongly dependent, and grey has no estimate."""
    import matplotlib

    checks.choice("of", of, ("chi", "gamma"))
    ax, d, matrix = axis(ax), len(result.names), np.asarray(getattr(result, of), float)
    top = 1 if of == "chi" else matrix[np.isfinite(matrix)].max() or 1
    colours = matplotlib.colormaps["viridis_r" if of == "chi" else "viridis"].with_extremes(
        bad="0.8"
    )
    image = ax.imshow(np.minimum(matrix, top), cmap=colours, vmin=0, vmax=top, interpolation="none")
    extend = "max" if np.isinf(matrix).any() else "neither"
    ax.figure.colorbar(image, ax=ax, label="χ" if of == "chi" else "γ", extend=extend, shrink=0.85)
    ticks = range(0, d, math.ceil(d / _MOST_TICKS))
    names = [label(result.names[j]) for j in ticks]
    size, turn = 10 if len(ticks) <= 15 else 6.5, max(map(len, names)) * len(names) > 30
    ax.set_xticks(ticks, names, rotation=90 * turn, fontsize=size, parse_math=False)
    ax.set_yticks(ticks, names, fontsize=size, parse_math=False)
    if d <= 8:
        for (i, j), value in np.ndenumerate(matrix):
            dark = value > 0.45 if of == "chi" else value < 0.55 * top
            text = "" if math.isnan(value) else f"{value:.2f}"
            ax.text(j, i, text, ha="center", va="center", color="w" if dark else "k", fontsize=9)
    ax.set_title("Tail dependence" if of == "chi" else "Variogram")
    return ax


def plot_fit(result: FittedPairs, *, ax: Axes | None = None) -> Axes:
    """Fitted against empirical χ, with one point for each pair."""
    ax = axis(ax)
    points = [to_pairs(np.asarray(matrix, float)) for matrix in (result.empirical_chi, result.chi)]
    count = len(points[0])
    size, alpha = np.clip(1000 / count**0.7, 2, 40), np.clip(30 / count**0.6, 0.1, 1)
    ax.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    ax.scatter(
        points[0], points[1], s=size, alpha=alpha, color=COLOURS[0], linewidths=0, rasterized=True
    )
    limits = (-0.02, max(1, np.nanmax(points)) + 0.02)
    ax.set(xlim=limits, ylim=limits, aspect="equal", xlabel="empirical χ", ylabel="fitted χ")
    ax.set_title(f"Fit to the data (D = {result.chi_distance:.3f})")
    return ax


def _draw_bands(
    ax: Axes, grid: np.ndarray, curves: np.ndarray, pairs: Sequence[tuple[str, str]]
) -> None:
    lines = []
    for (value, lower, upper), colour in zip(curves.mT, itertools.cycle(COLOURS), strict=False):
        lines += ax.plot(grid, value, color=colour)
        ax.fill_between(grid, lower, upper, color=colour, alpha=0.18, linewidth=0)
    names = [" – ".join(map(label, pair)) for pair in pairs]
    for text in ax.legend(lines, names, loc="upper right", fontsize=8).get_texts():
        text.set_parse_math(False)


def draw_stability(stability: Stability, ax: Axes | None = None) -> Axes:
    ax, curves = axis(ax), np.where(np.isfinite(stability.gamma), stability.gamma, math.nan)
    _draw_bands(ax, stability.grid, curves, stability.pairs)
    ax.axvline(stability.chosen, color="0.4", linestyle=":")
    highest = np.fmax.reduce(curves[..., 0], axis=None, initial=0)
    ax.set(ylim=(0, 1.9 * highest or 1), ylabel="γ", title=f"Stability in {stability.over}")
    ax.set_xlabel("k, the number of extremes" if stability.over == "k" else "a, the clipping level")
    return ax


def draw_chi(curves: ChiCurves, ax: Axes | None = None) -> Axes:
    ax = axis(ax)
    _draw_bands(ax, curves.grid, curves.chi, curves.pairs)
    for value, colour in zip(curves.fitted, itertools.cycle(COLOURS), strict=False):
        ax.axhline(value, color=colour, linestyle="--", linewidth=0.8)
    ax.plot(curves.grid, curves.grid, color="0.4", linewidth=0.8)
    ax.annotate(
        "independence",
        (curves.grid[-1], curves.grid[-1] / 8),
        (4, 0),
        textcoords="offset points",
        color="0.4",
        fontsize=8,
    )
    if curves.chosen is not None:
        ax.axvline(curves.chosen, color="0.4", linestyle=":")
    ax.set(xscale="log", xlim=curves.grid[[-1, 0]], ylim=(0, 1.22), yticks=np.linspace(0, 1, 6))
    plain_log_ticks(ax.xaxis)
    ax.set(
        xlabel="share of the rows above the threshold", ylabel="χ", title="χ as the threshold rises"
    )
    return ax


def plot_graph(
    result: FittedPairs,
    edges: Real[ArrayLike, "m 2"] | None = None,
    *,
    coordinates: Coordinates | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A graph on the variables, by default the minimum spanning tree. Thick edges have a high χ.

    `coordinates` are as for `GraphFit.plot`.
    """
    gamma, d = np.asarray(result.gamma, float), len(result.names)
    title = "Tree of the strongest links" if edges is None else "Dependence graph"
    # Pairs with no finite estimate are the last resort, and are drawn dotted.
    last = np.where(np.isfinite(gamma), gamma, 1e9)
    edges = minimum_spanning_tree(last) if edges is None else check_edges(edges, d)
    chi = np.asarray(gamma_to_chi(last[edges[:, 0], edges[:, 1]]))
    ax = draw_graph(result.names, edges, chi, 1.0, coordinates, ax)
    ax.set_title(title)
    return ax
