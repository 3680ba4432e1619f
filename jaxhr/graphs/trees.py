"""The tree of the strongest links."""

from __future__ import annotations

import numpy as np

from ..backend import checks
from ..backend.arrays import ArrayLike, Int, Real
from .edges import check_edges, host_estimate, unreachable


def minimum_spanning_tree(gamma: Real[ArrayLike, "d d"]) -> Int[np.ndarray, "d-1 2"]:
    """The `(d − 1, 2)` edges of the tree with the least sum of γ, in order. Γ need not be valid.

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
            f"{checks.listing(apart)}; treat each part alone, or use nearest_variogram(gamma)"
        )
    return check_edges(edges, len(gamma))
