"""What kriging leaves: a standard normal field, by Vecchia's approximation in blocks.

The places go from a coarse cover to finer ones. Each block of close places is drawn given its
nearest earlier ones, so the cost is linear. Up to 192 places, that is exact.
"""

from typing import NamedTuple

import numpy as np

from ..backend import Array, Arrays, Ops
from .kriging import Kriging

_BLOCK, _NEIGHBOURS = 64, 128
_FINER = 4  # times as many places in each cover as in the one before
_SEARCHED = 64  # around each member of a block. A quarter of them at least are earlier.
_JITTER = 1e-9


class Remainder(NamedTuple):
    """A sampler of the kriging residual. Its indices are floats, so that it has a gradient."""

    slots: Array
    """(d,): where each place comes in the order of drawing."""
    neighbours: Array
    """(blocks, m): the slots on which each block is conditioned."""
    weights: Array
    """(blocks, b, m): the weights of a block's places on its neighbours."""
    factors: Array
    """(blocks, b, b): of a block's covariance, given its neighbours."""

    @property
    def size(self) -> int:
        """The number of normals in one draw."""
        return self.factors.shape[0] * self.factors.shape[1]

    def _blocks(self, ops: Ops) -> Arrays:
        own = ops.xp.arange(self.size).reshape(self.factors.shape[:2])
        return own, indices(ops, self.neighbours), self.weights, self.factors

    def draw(self, ops: Ops, normals: Array) -> Array:
        """A row for each place, from `size` rows of normals, which must not be used again."""

        def step(state: Array, block: Arrays) -> Array:
            own, neighbours, weights, factor = block
            values = ops.matmul(weights, state[neighbours]) + ops.matmul(factor, state[own])
            return ops.put(state, own, values)

        return ops.scan(step, normals, self._blocks(ops))[indices(ops, self.slots)]

    def loadings(self, ops: Ops, places: Array) -> Array:
        """A column for each of these places: its weights on the normals of `draw`."""

        def step(state: Array, block: Arrays) -> Array:
            own, neighbours, weights, factor = block
            values = state[own]
            state = ops.put(state, neighbours, state[neighbours] + ops.matmul(weights.T, values))
            return ops.put(state, own, ops.matmul(factor.T, values))

        start = ops.xp.arange(self.size)[:, None] == indices(ops, self.slots)[places]
        backwards = tuple(part[::-1] for part in self._blocks(ops))
        return ops.scan(step, start.astype(self.factors.dtype), backwards)


def indices(ops: Ops, values: Array) -> Array:
    return ops.xp.round(values).astype(ops.xp.int32)


def spatial_order(places: np.ndarray) -> np.ndarray:
    """Return an order in which every run of places lies close together."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(places, leafsize=1).indices)


def _covers(places: np.ndarray) -> list[np.ndarray]:
    """The places that each finer cover adds."""
    order, covers = spatial_order(places), list[np.ndarray]()
    while len(order) > _NEIGHBOURS:
        kept = np.arange(len(order)) % _FINER == _FINER // 2
        order, covers = order[kept], [order[~kept], *covers]
    return [order, *covers]


def _candidates(places: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For places in their order: the nearest of those in the same cover or a coarser one."""
    from scipy.spatial import KDTree

    parts = zip([0, *ends], ends, strict=False)
    return np.vstack([KDTree(places[:end]).query(places[i:end], _SEARCHED)[1] for i, end in parts])


def _neighbours(candidates: np.ndarray, start: int, count: int) -> np.ndarray:
    """The members of a block take turns to name their nearest earlier places."""
    if start <= count:
        return np.arange(start)
    turns = np.cumsum(earlier := candidates < start, axis=1)
    named = candidates[earlier][np.argsort(turns[earlier], kind="stable")]
    return named[np.sort(np.unique(named, return_index=True)[1])[:count]]


def remainder_of(kriging: Kriging) -> Remainder:
    from scipy import linalg

    covers, d = _covers(kriging.places), len(kriging.places)
    order, size, count = np.concatenate(covers), min(_BLOCK, d), min(_NEIGHBOURS, d)
    candidates = _candidates(kriging.places[order], np.cumsum([len(cover) for cover in covers]))
    starts = range(0, d, size)
    # A neighbour that is lacking is a slot of the block itself, with no weight.
    neighbours = np.repeat(np.array(starts, float)[:, None], count, axis=1)
    weights, factors = np.zeros((len(starts), size, count)), np.zeros((len(starts), size, size))
    for block, start in enumerate(starts):
        own = np.arange(start, min(start + size, d))
        given = _neighbours(candidates[own], start, count)
        b, m = len(own), len(given)
        joint = kriging.correlation(order[np.concatenate([given, own])])
        factor = np.linalg.cholesky(joint + _JITTER * np.eye(m + b))
        solved = linalg.solve_triangular(factor[:m, :m].T, factor[m:, :m].T)
        neighbours[block, :m], weights[block, :b, :m] = given, solved.T
        factors[block, :b, :b] = factor[m:, m:]
    return Remainder(np.argsort(order).astype(float), neighbours, weights, factors)
