"""Turn standard normal numbers into events in the data's units, through a law and its margins."""

import math
from typing import NamedTuple

from ...backend import Array, Ops
from ...backend.arrays import Key
from ..dependence.draws import COPIES, Draws, draws_of
from ..dependence.grouped import JointLaw
from ..margins.distribution import Margins

# Fixed, for speed and memory.
_COLUMNS = 2048  # of a matrix product, below which it is slow
_OVERDRAFT = 8  # budgets, which the normals of a batch may take to reach so many columns
_KNOTS = 256  # of the table from a field's scores to its values


class Sampler(NamedTuple):
    """A model that is ready to draw from, which all batches of events share."""

    draws: Draws
    margins: Margins
    table: Array | None
    """For a field: each place's value at evenly spaced scores, as if it had no bound."""

    @classmethod
    def of(cls, ops: Ops, law: JointLaw, margins: Margins) -> "Sampler":
        xp, draws = ops.xp, draws_of(ops, law)
        if draws.residual is None:
            return cls(draws, margins, None)
        q = draws.probabilities(ops, xp.linspace(*draws.span, _KNOTS, dtype=law.roots.dtype))
        free = margins._replace(ceiling=margins.ceiling + math.inf, sign=xp.abs(margins.sign))
        table = free.levels(ops, xp.broadcast_to(q[:, None], (_KNOTS, len(margins.rate))))
        return cls(draws, margins, table.T.copy())

    def batch_size(self, ops: Ops, key: Key) -> int:
        """Return as many events as fit in the working memory, or more if those would be slow."""
        least = ops.fitting(self.draws.width // _OVERDRAFT, key, self)
        least = min(least, _COLUMNS // self.draws.depth)
        return max(least, ops.fitting(self.draws.size, key, self))

    def events(self, ops: Ops, normals: Array) -> Array:
        """Return an event for each column of normals, which are overwritten."""
        xp, draws, margins = ops.xp, self.draws, self.margins
        scores, (low, high) = draws.scores(ops, normals), draws.span
        if self.table is None:
            return margins.levels(ops, draws.probabilities(ops, scores.T))

        def of_places(scores: Array, table: Array, ceiling: Array) -> Array:
            place = xp.clip((scores - low) * ((_KNOTS - 1) / (high - low)), 0, _KNOTS - 1.001)
            cell = xp.floor(place)
            index = cell.astype(xp.int32) + _KNOTS * xp.arange(len(table))[:, None]
            left, right = (ops.take_clipped(table.ravel()[i:], index) for i in (0, 1))
            values = xp.minimum(left + (place - cell) * (right - left), ceiling[:, None])
            return xp.sign(margins.sign) * values + 0.0

        size = ops.fitting(COPIES * draws.depth * scores.shape[1])
        return ops.map_chunks(of_places, size, scores, self.table, margins.ceiling).T
