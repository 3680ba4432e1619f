"""What the plots share: axes, labels, colours, and a layout for graphs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def axis(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def label(name: str, longest: int = 16) -> str:
    """A name that fits. Its middle goes first, since names often differ only at the end."""
    name, head = printable(name), (longest - 1) // 2
    return name if len(name) <= longest else f"{name[:head]}…{name[head + 1 - longest :]}"


def graph_layout(edges: np.ndarray, d: int) -> np.ndarray:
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
