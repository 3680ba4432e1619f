"""Diagnostic plots. Each draws on a given matplotlib axis, or a new one, and returns it."""

import math
import warnings
from typing import Any

import numpy as np

from ..backend import Array, checks
from ..estimators.pairwise import as_data
from ..model.graphs import check_edges, minimum_spanning_tree
from ..theory.copula import gamma_to_chi
from . import uncertainty
from .drawing import COLOURS, axis, graph_layout, label
from .fitting import fit
from .result import Result

_MOST_TICKS = 36


def plot_heatmap(result: Result, of: str = "chi", *, ax: Any = None) -> Any:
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
    style = {"fontsize": 10 if len(ticks) <= 15 else 6.5, "parse_math": False}
    ax.set_xticks(
        ticks, names, rotation=90 if max(map(len, names)) * len(names) > 30 else 0, **style
    )
    ax.set_yticks(ticks, names, **style)
    if d <= 8:
        for (i, j), value in np.ndenumerate(matrix):
            dark = value > 0.45 if of == "chi" else value < 0.55 * top
            text = "" if math.isnan(value) else f"{value:.2f}"
            ax.text(j, i, text, ha="center", va="center", color="w" if dark else "k", fontsize=9)
    ax.set_title("Tail dependence" if of == "chi" else "Variogram")
    return ax


def plot_fit(result: Result, *, ax: Any = None) -> Any:
    """Fitted against empirical χ, with one point for each pair."""
    ax, pairs = axis(ax), uncertainty.all_pairs(result)
    points = [uncertainty.at_pairs(matrix, pairs) for matrix in (result.empirical_chi, result.chi)]
    size, alpha = np.clip(1000 / len(pairs) ** 0.7, 2, 40), np.clip(30 / len(pairs) ** 0.6, 0.1, 1)
    ax.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    ax.scatter(*points, s=size, alpha=alpha, color=COLOURS[0], linewidths=0, rasterized=True)
    limits = (-0.02, max(1, np.nanmax(points)) + 0.02)
    ax.set(xlim=limits, ylim=limits, aspect="equal", xlabel="empirical χ", ylabel="fitted χ")
    ax.set_title(f"Fit to the data (D = {result.chi_distance:.3f})")
    return ax


def _typical_pairs(result: Result) -> Array:
    """A strong, a middling and a weak pair. The very ends would be there by chance."""
    pairs = uncertainty.all_pairs(result)
    gamma = uncertainty.at_pairs(result.gamma, pairs)
    count = np.isfinite(gamma).sum() or (~np.isnan(gamma)).sum()
    return pairs[
        np.argsort(gamma)[
            np.unique(np.round(np.array([0.05, 0.5, 0.95]) * (count - 1))).astype(int)
        ]
    ]


def _refit(result: Result, data: Array, k: int, c: float) -> tuple[float, ...]:
    """γ and its limits for two columns, or for the first two of more."""
    options: dict[str, Any] = {
        "ties": result.ties,
        "missing": "raise" if result.overlap is None else "pairwise",
    }
    if result.method == "empirical":
        options |= {"method": "empirical"}
    else:
        options |= {"order": result.order, "c": c, "correction": result.correction}
    try:
        with warnings.catch_warnings(action="ignore"):
            again = fit(data, k, **options)
    except ValueError:  # a pair with gaps has too few extremes at this k
        return (math.nan,) * 3
    return tuple(uncertainty.pointwise(again, np.array([[0, 1]]))[0])


def plot_stability(result: Result, over: str = "k", *, pairs: Any = None, ax: Any = None) -> Any:
    """γ with 95% bands as `"k"` or `"a"` varies. A good choice lies where the curves are flat.

    `pairs` lists pairs of names or indices; by default a strong, a middling and a weak one. For
    `method="auto"` it shows the clipped estimator with the nearest correction.
    """
    checks.choice("over", over, ("k",) if result.method == "empirical" else ("k", "a"))
    pairs = _typical_pairs(result) if pairs is None else uncertainty.check_pairs(result, pairs)
    ax, n, data = axis(ax), result.n, as_data(result.ranks)
    if over == "k":
        ends = max(2, min(result.k / 2, max(10, n / 50))), min(n - 1, max(n / 4, 1.2 * result.k))
        grid = np.unique(np.append(np.linspace(*ends, 16).astype(int), result.k))
        settings, chosen = [(k, result.c) for k in grid], float(result.k)
    else:
        grid = np.linspace(result.k / n, 1, 16)
        settings, chosen = [(result.k, abs(math.log(a))) for a in grid], result.a
    lines, highest = [], 0.0
    for place, pair in enumerate(pairs):
        columns = list(pair)
        if result.method == "empirical" and result.overlap is None:  # every column is a root
            columns += [j for j in range(data.shape[1]) if j not in pair]
        curves = np.array([_refit(result, data[:, columns], *setting) for setting in settings]).T
        gamma, lower, upper = np.where(np.isfinite(curves), curves, math.nan)
        colour = COLOURS[place % len(COLOURS)]
        lines += ax.plot(grid, gamma, color=colour)
        ax.fill_between(grid, lower, upper, color=colour, alpha=0.18, linewidth=0)
        highest = np.fmax.reduce(gamma, initial=highest)
    ax.axvline(chosen, color="0.4", linestyle=":")
    names = [" – ".join(label(result.names[j]) for j in pair) for pair in pairs]
    for text in ax.legend(lines, names, loc="upper right", fontsize=8).get_texts():
        text.set_parse_math(False)
    ax.set(ylim=(0, 1.9 * highest or 1), ylabel="γ", title=f"Stability in {over}")
    ax.set_xlabel("k, the number of extremes" if over == "k" else "a, the clipping level")
    return ax


def plot_graph(result: Result, edges: Any = None, *, ax: Any = None) -> Any:
    """A graph on the variables, by default the minimum spanning tree. Thick edges have a high χ."""
    from matplotlib.collections import LineCollection

    gamma, d = np.asarray(result.gamma, float), len(result.names)
    title = "Tree of the strongest links" if edges is None else "Dependence graph"
    # Pairs with no finite estimate are the last resort, and are drawn dotted.
    last = np.where(np.isfinite(gamma), gamma, 1e9)
    edges = minimum_spanning_tree(last) if edges is None else check_edges(edges, d)
    ax, places, chi = axis(ax), graph_layout(edges, d), gamma_to_chi(last[edges[:, 0], edges[:, 1]])
    styles = ["solid" if value > 0 else "dotted" for value in chi]
    widths = (0.6 + 3 * chi) * min(1, (20 / d) ** 0.3)
    ax.add_collection(
        LineCollection(
            list(places[edges]), colors=COLOURS[0], linewidths=widths, linestyles=styles or "-"
        )
    )
    if d > 150:
        ax.scatter(*places.T, s=4, color="k", zorder=3)
    else:
        box = {"boxstyle": "round,pad=0.15", "facecolor": "w", "edgecolor": "0.6", "linewidth": 0.4}
        style = {"ha": "center", "va": "center", "fontsize": np.clip(42 / d**0.45, 5, 11)}
        for name, (x, y) in zip(result.names, places, strict=True):
            ax.text(x, y, label(name, 14 if d <= 40 else 7), bbox=box, parse_math=False, **style)
    ax.update_datalim(places)
    ax.margins(0.15 if d < 10 else 0.05)
    ax.set_axis_off()
    ax.set_title(title)
    return ax
