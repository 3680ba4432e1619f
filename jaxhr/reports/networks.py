"""Draw a graph on named variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..backend import checks
from ..backend.arrays import ArrayLike
from ..tables.formats.frames import is_pandas
from .drawing import COLOURS, axis, label

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

Coordinates: TypeAlias = "ArrayLike | Mapping[str, Sequence[float]] | pandas.DataFrame"

_MOST_LABELS = 150


def _layout(edges: np.ndarray, d: int) -> np.ndarray:
    """Points whose distances follow those in the graph, by stress majorisation."""
    from scipy.sparse import coo_array, csgraph

    adjacency = coo_array((np.ones(len(edges)), edges.T), shape=(d, d))
    hops = csgraph.shortest_path(adjacency.tocsr(), directed=False)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    # The power spreads the crowd of leaves around a hub.
    wanted, off = hops**0.8, 1 - np.eye(d)
    weights = off / (wanted + np.eye(d)) ** 2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    centred = (wanted**2 - (wanted**2).mean(axis=0)).T
    values, vectors = np.linalg.eigh((centred.mean(axis=0) - centred) / 2)
    places = vectors[:, :-3:-1] * np.sqrt(abs(values[:-3:-1]))
    places += np.random.default_rng(0).normal(scale=0.2 if d > 3 else 0.5, size=(d, 2))
    for _ in range(300 if 3 < d <= 500 else 30 * (d > 3)):
        pull = weights * wanted / (np.linalg.norm(places[:, None] - places, axis=-1) + 1e-9)
        places = inverse @ (np.diag(pull.sum(axis=1)) - pull) @ places
    return places


def places_of(names: Sequence[str], coordinates: Coordinates) -> np.ndarray:
    """Return each variable's x and y. A table whose index only counts is taken in order."""
    given: object = coordinates
    if is_pandas(coordinates) and list(coordinates.index) != list(range(len(names))):
        given = dict(coordinates.iterrows())
    if isinstance(given, Mapping):
        by_name = {str(name): place for name, place in given.items()}
        if lacking := [repr(name) for name in names if name not in by_name]:
            raise ValueError(f"coordinates has no entry for {checks.listing(lacking)}")
        given = [by_name[name] for name in names]
    places = np.asarray(checks.require("coordinates", given, np.isfinite, "finite"), float)
    if places.shape != (len(names), 2):
        raise ValueError(
            f"coordinates must hold x and y for each of {len(names)} variables, "
            f"got shape {places.shape}"
        )
    return places


def _draw_nodes(ax: Axes, names: Sequence[str], places: np.ndarray) -> None:
    d = len(names)
    if d > _MOST_LABELS:
        ax.scatter(places[:, 0], places[:, 1], s=4, color="k", zorder=3)
        return
    box = {"boxstyle": "round,pad=0.15", "facecolor": "w", "edgecolor": "0.6", "linewidth": 0.4}
    style = {"ha": "center", "va": "center", "fontsize": np.clip(42 / d**0.45, 5, 11)}
    for name, (x, y) in zip(names, places, strict=True):
        ax.text(x, y, label(name, 14 if d <= 40 else 7), bbox=box, parse_math=False, **style)


def draw_graph(
    names: Sequence[str],
    edges: np.ndarray,
    strength: np.ndarray,
    stability: np.ndarray | float,
    coordinates: Coordinates | None,
    ax: Axes | None,
) -> Axes:
    """An edge's width shows its strength, and its shade its stability. Strength 0 is dotted."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba_array

    d = len(names)
    places = _layout(edges, d) if coordinates is None else places_of(names, coordinates)
    colours = to_rgba_array(COLOURS)[(strength < 0).astype(int)]
    colours[:, 3] = 0.15 + 0.85 * stability**2
    styles = ["solid" if value else "dotted" for value in strength]
    widths = (0.6 + 3 * abs(strength)) * min(1, (20 / d) ** 0.3)
    ax, lines = axis(ax), list(places[edges])
    ax.add_collection(
        LineCollection(lines, colors=colours, linewidths=widths, linestyles=styles or "-")
    )
    _draw_nodes(ax, names, places)
    ax.update_datalim(places)
    ax.margins(0.15 if d < 10 else 0.05)
    ax.set_axis_off()
    return ax
