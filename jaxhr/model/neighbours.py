"""Extremal functions that are first drawn at a few neighbours, where nearly all are rejected.

A survivor is completed from its law given those values, so the method stays exact.
"""

import math
from typing import NamedTuple

from ..backend import Array, Arrays, Ops
from .extremal import GaussianField, Proposal, next_point, try_proposal

_NEIGHBOURS = 6
# Where shapes are fixed, one in so many draws is screened, or completed, at a time.
_SCREENED, _COMPLETED = 16, 32
_FEWEST = 8  # draws at a time
_SEARCHING, _SURVIVED, _DONE = range(3)


class _Trials(NamedTuple):
    """The latest proposal of each draw at one root."""

    status: Array
    turn: Array
    point: Array
    local: Array
    """`(n, neighbours)`: the normals that decide its values at the neighbours."""


class _Sweep(NamedTuple):
    records: Array
    trials: _Trials


class _Ordering(NamedTuple):
    order: Array
    distances: Array  # from each site to the nearest that is chosen


def maximin_order(ops: Ops, gamma: Array) -> Array:
    """Order the sites so that each is the farthest from those before it, which surround it."""
    xp, sites = ops.xp, ops.xp.arange(len(gamma))

    def choose(state: _Ordering, item: Arrays) -> _Ordering:
        (place,), site = item, state.distances.argmax()
        distances = xp.where(sites == site, -math.inf, xp.minimum(state.distances, gamma[site]))
        return _Ordering(xp.where(sites == place, site, state.order), distances)

    return ops.scan(choose, _Ordering(sites, xp.full_like(gamma[0], math.inf)), (sites,)).order


class ScreenedProposals:
    """Takes all draws through one root at a time. It offers what `WholeProposals` does."""

    def __init__(self, ops: Ops, field: GaussianField) -> None:
        xp, d = ops.xp, len(field.gamma)
        self.ops, self.field, self.width = ops, field, min(_NEIGHBOURS, d - 1)
        sites = xp.arange(d)
        distances = xp.where(sites < sites[:, None], field.gamma, math.inf)
        self.near = xp.argsort(distances, axis=1, stable=True)[:, : self.width]
        # A root's neighbours see the normals only along its `axes`. These are orthonormal even if
        # Γ is singular, so nothing is inverted.
        parts = xp.linalg.qr((field.factor[self.near] - field.factor[:, None]).mT)
        self.axes, self.loadings = parts[0], parts[1]

    def _draw(self, turns: Array, rows: Array, width: int) -> Array:
        return self.ops.normal_rows(self.field.key, turns, rows, width, self.field.gamma.dtype)

    def _completed(self, axes: Array, local: Array, turns: Array, rows: Array) -> Array:
        """Draw fresh normals that equal `local` along the axes: kriging, in white coordinates.

        `local` has a column for each draw, and leading axes if the draws' axes differ.
        """
        matmul, free = self.ops.matmul, self._draw(turns + 1, rows, len(self.near) - 1)
        free = free if axes.ndim == 2 else free.T[..., None]
        return free + matmul(axes, local - matmul(axes.mT, free))

    def normals(self, roots: Array, turns: Array) -> Array:
        rows = self.ops.xp.arange(len(turns))
        local = self._draw(turns, rows, self.width).T[..., None]
        return self._completed(self.axes[roots], local, turns, rows)[..., 0].T

    def _screen(self, records: Array, trials: _Trials, root: Array) -> _Trials:
        """Go down the Poisson points until each draw has a survivor, or is below its maximum."""
        ops, xp, near = self.ops, self.ops.xp, self.near[root]
        ceilings = xp.where(
            near < root, records[:, near] + self.field.gamma[root, near] / 2, math.inf
        )
        floors, loadings = records[:, root], self.loadings[root]

        def step(trials: _Trials) -> _Trials:
            rows = _some_rows(ops, trials.status == _SEARCHING, _SCREENED)
            turns = trials.turn[rows] + 2 * len(self.near)
            normals = self._draw(turns, rows, self.width + 2)
            point, local = next_point(ops, trials.point[rows], normals), normals[: self.width]
            below = (point + ops.matmul(loadings.T, local) < ceilings[rows].T).all(axis=0)
            status = xp.where(point > floors[rows], xp.where(below, _SURVIVED, _SEARCHING), _DONE)
            news = (status.astype(xp.int32), turns, point, local.T)
            return _Trials(*(ops.put(a, rows, new) for a, new in zip(trials, news, strict=True)))

        return ops.while_loop(lambda now: (now.status == _SEARCHING).any(), step, trials)

    def _complete(self, sweep: _Sweep, root: Array) -> _Sweep:
        """Accept or reject each survivor by its values at all sites."""
        ops, xp, axes, (_, gamma, factor) = self.ops, self.ops.xp, self.axes[root], self.field

        def step(state: _Sweep) -> _Sweep:
            records, trials = state
            rows = _some_rows(ops, trials.status == _SURVIVED, _COMPLETED)
            turns = trials.turn[rows]
            values = ops.matmul(factor, self._completed(axes, trials.local[rows].T, turns, rows))
            values = values - values[root] + trials.point[rows] - gamma[root, :, None] / 2
            new, accepted = try_proposal(ops, records[rows].T, Proposal(values, root, turns), True)
            verdict = xp.where(accepted, _DONE, _SEARCHING).astype(xp.int32)
            status = ops.put(trials.status, rows, verdict)
            return _Sweep(ops.put(records, rows, new.T), trials._replace(status=status))

        return ops.while_loop(lambda now: (now.trials.status == _SURVIVED).any(), step, sweep)

    def records(self, n: int, origins: bool = False) -> Array:
        ops, xp, d, dtype = self.ops, self.ops.xp, len(self.near), self.field.gamma.dtype

        def visit(records: Array, item: Arrays) -> Array:
            (root,) = item

            def step(state: _Sweep) -> _Sweep:
                trials = self._screen(state.records, state.trials, root)
                return self._complete(_Sweep(state.records, trials), root)

            # A proposal takes an even turn and the next, which no other root or proposal shares.
            status, turn = xp.full(n, _SEARCHING, xp.int32), xp.full(n, 2 * root)
            local = xp.zeros((n, self.width), dtype)
            start = _Sweep(records, _Trials(status, turn, xp.full(n, math.inf, dtype), local))
            return ops.while_loop(lambda s: (s.trials.status != _DONE).any(), step, start).records

        records = xp.full((n, 3 * d if origins else d), -math.inf, dtype)
        return ops.scan(visit, records, (xp.arange(d, dtype=xp.int32),))


def _some_rows(ops: Ops, mask: Array, parts: int) -> Array:
    """Return the places where a vector is true, or 1/`parts` of its length if shapes are fixed.

    Those are filled up with a place beyond the end, which can be read and which `put` ignores.
    """
    if not ops.compiles:
        return mask.nonzero()[0]
    n = len(mask)
    return ops.xp.flatnonzero(mask, size=min(n, max(_FEWEST, n // parts)), fill_value=n)
