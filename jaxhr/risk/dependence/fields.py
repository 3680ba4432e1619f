"""A law at many places: a part that they share with the gauges, and a kriging residual."""

from typing import NamedTuple, TypeAlias

import numpy as np

from ...backend import Array, Arrays, Ops, kernel
from .laws import Law


class Residual(NamedTuple):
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
        """Return a row for each place, from `size` rows of normals, which are overwritten."""

        def step(state: Array, block: Arrays) -> Array:
            own, neighbours, weights, factor = block
            values = ops.matmul(weights, state[neighbours]) + ops.matmul(factor, state[own])
            return ops.put(state, own, values)

        return ops.scan(step, normals, self._blocks(ops))[indices(ops, self.slots)]

    def loadings(self, ops: Ops, places: Array) -> Array:
        """Return a column for each of these places, with its weights on the normals of `draw`."""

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


class FieldLaw(NamedTuple):
    """A law at many places, in memory and time that grow linearly with their number."""

    kriged: Law
    """The last entry of each vector is the loading on the kriging residual."""
    remainder: Residual
    """The kriging residual."""
    anchors: Array
    """The places at which the max-stable law roots its Poisson points."""

    @property
    def name(self) -> str:
        return self.kriged.name

    @property
    def depths(self) -> Array:
        return self.kriged.depths

    @property
    def roots(self) -> Array:
        return self.kriged.roots


AnyLaw: TypeAlias = Law | FieldLaw


@kernel
def _dense(ops: Ops, field: FieldLaw, places: Array) -> Array:
    xp, loadings, roots = ops.xp, field.remainder.loadings(ops, places), field.roots[:, places]
    products = ops.matmul(loadings.T, loadings)
    floor = len(places) * float(xp.finfo(roots.dtype).eps)
    factor = xp.linalg.cholesky(products + floor * xp.eye(len(places), dtype=roots.dtype))
    return xp.concatenate([roots[..., :-1], roots[..., -1:] * factor], axis=-1)


def of_variables(ops: Ops, law: AnyLaw, variables: np.ndarray) -> Law:
    """Return the law of some variables, with all of its vectors written out."""
    if isinstance(law, FieldLaw):
        return law.kriged._replace(roots=_dense(ops, law, variables))
    return law._replace(roots=law.roots[:, variables])


def anchors_of(ops: Ops, law: AnyLaw) -> Array:
    if isinstance(law, FieldLaw):
        return indices(ops, law.anchors)
    return ops.xp.arange(law.roots.shape[1])
