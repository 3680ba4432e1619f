"""Undirected graphs as `(m, 2)` arrays of edges, and the minimum spanning tree, on the host."""

from __future__ import annotations

import numpy as np

from ..backend import Array, checks, is_traced
from ..backend.arrays import ArrayLike, Int, Real
from ..model.validity import check_estimate, check_single


def host_estimate(gamma: ArrayLike) -> np.ndarray:
    if is_traced(gamma):
        raise TypeError("a graph cannot be computed under jit, vmap or grad; find it outside")
    return np.asarray(check_single(check_estimate(gamma)), float)


def unreachable(edges: Array, d: int) -> np.ndarray:
    """Return the variables that no path joins to variable 0."""
    from scipy.sparse import coo_array, csgraph

    adjacency = coo_array((np.ones(len(edges)), edges.T), shape=(d, d))
    labels = csgraph.connected_components(adjacency, directed=False)[1]
    return np.flatnonzero(labels != labels[0])


def check_edges(edges: ArrayLike, d: int) -> np.ndarray:
    """Return the distinct edges, each with its smaller end first, in order."""
    if is_traced(edges):
        raise TypeError("edges cannot be traced; close over them, or mark them static")
    edges = checks.require(
        "edges",
        np.asarray(edges).reshape(0, 2) if np.size(edges) == 0 else edges,
        lambda v: (v >= 0) & (v < d) & (v == np.floor(v)),
        f"indices from 0 to {d - 1}",
    )
    if edges.ndim != 2 or edges.shape[1] != 2:
        raise ValueError(f"edges must have shape (m, 2), got {edges.shape}")
    edges = np.unique(np.sort(np.asarray(edges, int), axis=1), axis=0)
    if (loops := edges[edges[:, 0] == edges[:, 1]]).size:
        raise ValueError(f"edges must join two different variables, got {loops[0].tolist()}")
    return edges


def check_connected(edges: ArrayLike, d: int) -> np.ndarray:
    edges = check_edges(edges, d)
    if (apart := unreachable(edges, d)).size:
        raise ValueError(
            f"the graph is disconnected: no path joins variable 0 to {checks.listing(apart)}; "
            "add edges, or treat each part alone"
        )
    return edges


def minimum_spanning_tree(gamma: Real[ArrayLike, "d d"]) -> Int[np.ndarray, "d-1 2"]:
    """Return the `(d − 1, 2)` edges of the tree with the least sum of γ, in order.

    Γ need not be valid.

    Examples:
        >>> minimum_spanning_tree([[0, 1, 3], [1, 0, 2], [3, 2, 0]]).tolist()
        [[0, 1], [1, 2]]

    Reference: Engelke and Volgushev, as cited by Hu and Segers.
    """
    from scipy.sparse import csgraph

    gamma = host_estimate(gamma)
    # SciPy reads 0 as no edge, so it is given the places of the values in their order.
    places = np.unique(gamma, return_inverse=True)[1].reshape(gamma.shape) + 1
    tree = csgraph.minimum_spanning_tree(np.triu(np.where(np.isinf(gamma), 0, places), 1))
    edges = np.transpose(tree.nonzero()).astype(int)
    if (apart := unreachable(edges, len(gamma))).size:
        raise ValueError(
            f"the graph is disconnected: only infinite gamma joins variable 0 to "
            f"{checks.listing(apart)}; treat each part alone"
        )
    return check_edges(edges, len(gamma))
