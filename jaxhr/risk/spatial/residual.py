"""The kriging residual, as a standard normal field by Vecchia's approximation in blocks.

The places go from a coarse cover to finer ones. Each block of close places is drawn given its
nearest earlier ones, so the cost is linear. Up to 192 places, that is exact.
"""

import numpy as np

from ..dependence.fields import Residual
from .kriging import Kriging

# Fixed, for speed and precision.
_BLOCK, _NEIGHBOURS = 64, 128
_FINER = 4  # times as many places in each cover as in the one before
_SEARCHED = 64  # around each member of a block. A quarter of them at least are earlier.
_JITTER = 1e-9


def spatial_order(places: np.ndarray) -> np.ndarray:
    """Return an order in which every run of places lies close together."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(places, leafsize=1).indices)


def _covers(places: np.ndarray) -> list[np.ndarray]:
    """Return the places that each finer cover adds."""
    order, covers = spatial_order(places), list[np.ndarray]()
    while len(order) > _NEIGHBOURS:
        kept = np.arange(len(order)) % _FINER == _FINER // 2
        order, covers = order[kept], [order[~kept], *covers]
    return [order, *covers]


def _candidates(places: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return each place's nearest others in the same cover or a coarser one."""
    from scipy.spatial import KDTree

    parts = zip([0, *ends], ends, strict=False)
    return np.vstack([KDTree(places[:end]).query(places[i:end], _SEARCHED)[1] for i, end in parts])


def _neighbours(candidates: np.ndarray, start: int, count: int) -> np.ndarray:
    """Choose a block's neighbours: its members take turns to name their nearest earlier places."""
    if start <= count:
        return np.arange(start)
    turns = np.cumsum(earlier := candidates < start, axis=1)
    named = candidates[earlier][np.argsort(turns[earlier], kind="stable")]
    return named[np.sort(np.unique(named, return_index=True)[1])[:count]]


def residual_of(kriging: Kriging) -> Residual:
    """Return the sampler of what this kriging leaves unexplained. Twins share their values."""
    from scipy import linalg

    _, firsts, twins = np.unique(kriging.points, return_index=True, return_inverse=True, axis=0)
    covers, d = _covers(places := kriging.places[firsts]), len(firsts)
    order, size, count = np.concatenate(covers), min(_BLOCK, d), min(_NEIGHBOURS, d)
    candidates = _candidates(places[order], np.cumsum([len(cover) for cover in covers]))
    starts = range(0, d, size)
    # A neighbour that is lacking is a slot of the block itself, with no weight.
    neighbours = np.repeat(np.array(starts, float)[:, None], count, axis=1)
    weights, factors = np.zeros((len(starts), size, count)), np.zeros((len(starts), size, size))
    for block, start in enumerate(starts):
        own = np.arange(start, min(start + size, d))
        given = _neighbours(candidates[own], start, count)
        b, m = len(own), len(given)
        joint = kriging.correlation(firsts[order[np.concatenate([given, own])]])
        factor = np.linalg.cholesky(joint + _JITTER * np.eye(m + b))
        solved = linalg.solve_triangular(factor[:m, :m].T, factor[m:, :m].T)
        neighbours[block, :m], weights[block, :b, :m] = given, solved.T
        factors[block, :b, :b] = factor[m:, m:]
    return Residual(np.argsort(order)[twins].astype(float), neighbours, weights, factors)
