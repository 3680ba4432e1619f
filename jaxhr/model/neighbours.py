"""Extremal functions that are first drawn at a few neighbours, where nearly all are rejected.

A survivor is completed from its law given those values, so the method stays exact.
"""

import math
from typing import NamedTuple

from ..backend import Array, Arrays, Ops
from .extremal import GaussianField, Proposal, exponentials, try_proposal

_NEIGHBOURS = 6
# Where shapes are fixed, a turn of the loop takes one in so many draws, and screens so many
# proposals of each. Tuned, for few turns and little wasted work.
_PARTS, _DEPTH = 32, 5
_LANES = 16  # Their number is a multiple of this, which fills vector registers.
_SEARCHING, _SURVIVED, _DONE = range(3)


class _Trials(NamedTuple):
    """The latest proposal of each draw at one root."""

    status: Array
    turn: Array
    point: Array
    local: Array
    """`(neighbours, n)`: the normals that decide its values at the neighbours."""


class _Limits(NamedTuple):
    """What the proposals at one root are screened by."""

    floors: Array
    """Each draw's maximum at the root, which a Poisson point must exceed."""
    ceilings: Array
    """`(neighbours, n)`: the bounds that its maxima at the neighbours set."""
    loadings: Array
    """The weights of the local normals in the neighbours' values."""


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
        self.axes, self.loadings = parts[0], parts[1].mT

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

    def _screen(self, limits: _Limits, trials: _Trials, rows: Array) -> _Trials:
        """Take these draws one Poisson point down, or up to `_DEPTH` where shapes are fixed."""
        ops, xp = self.ops, self.ops.xp
        steps = xp.arange(1, _DEPTH + 1)[:, None] if ops.compiles else 1
        # A proposal takes an even turn and the next, which no other root or proposal shares.
        turns = trials.turn + 2 * len(self.near) * steps
        normals = self._draw(turns, rows, self.width + 2)
        local, gaps = normals[: self.width], exponentials(ops, normals[-2:]).reshape(turns.shape)
        points = -xp.log(xp.exp(-trials.point) + (gaps.cumsum(axis=0) if ops.compiles else gaps))
        values = ops.matmul(limits.loadings, local.reshape(self.width, -1)).reshape(local.shape)
        below = ((points + values).swapaxes(0, -2) < _at(limits.ceilings, rows)).all(axis=-2)
        status = xp.where(below, _SURVIVED, _SEARCHING).astype(trials.status.dtype)
        found = _Trials(xp.where(points > limits.floors[rows], status, _DONE), turns, points, local)
        return _first_settled(ops, trials, found) if ops.compiles else found

    def _complete(self, records: Array, trials: _Trials, rows: Array, root: Array) -> _Sweep:
        """Accept or reject the survivors among these draws, by their values at all sites."""
        ops, xp, (_, gamma, factor) = self.ops, self.ops.xp, self.field
        normals = self._completed(self.axes[root], trials.local, trials.turn, rows)
        values = ops.matmul(factor, normals)
        values = values - values[root] + trials.point - gamma[root, :, None] / 2
        proposal, survived = Proposal(values, root, trials.turn), trials.status == _SURVIVED
        new, accepted = try_proposal(ops, records[rows].T, proposal, survived)
        status = xp.where(survived, xp.where(accepted, _DONE, _SEARCHING), trials.status)
        return _Sweep(ops.put(records, rows, new.T), trials._replace(status=status))

    def _visit(self, records: Array, root: Array) -> Array:
        """Add this root's function, if there is one, to the records of every draw."""
        ops, xp, n, near = self.ops, self.ops.xp, len(records), self.near[root]
        ceilings = records[:, near] + self.field.gamma[root, near] / 2
        ceilings = xp.where(near < root, ceilings, math.inf).T
        limits = _Limits(records[:, root], ceilings, self.loadings[root])

        def step(state: _Sweep) -> _Sweep:
            rows, screens, completes = _next_work(ops, state.trials.status)
            records, own = state.records, _Trials(*(_at(field, rows) for field in state.trials))
            if screens:
                own = self._screen(limits, own, rows)
            if completes:
                records, own = self._complete(records, own, rows, root)
            fields, index = zip(state.trials, own, strict=True), (..., rows)
            return _Sweep(records, _Trials(*(ops.put(old, index, new) for old, new in fields)))

        point, local = xp.full(n, math.inf, records.dtype), xp.zeros_like(ceilings)
        start = _Trials(xp.full(n, _SEARCHING, xp.int32), xp.full(n, 2 * root), point, local)
        first = _Sweep(records, self._screen(limits, start, xp.arange(n)))
        return ops.while_loop(lambda now: (now.trials.status != _DONE).any(), step, first).records

    def records(self, n: int, origins: bool = False) -> Array:
        xp, d = self.ops.xp, len(self.near)
        records = xp.full((n, 3 * d if origins else d), -math.inf, self.field.gamma.dtype)
        roots = xp.arange(d, dtype=xp.int32)
        return self.ops.scan(lambda now, item: self._visit(now, *item), records, (roots,))


def _at(field: Array, rows: Array) -> Array:
    """Return what a field holds for some draws, which are on its last axis."""
    return field.take(rows, axis=-1, mode="clip")


def _first_settled(ops: Ops, trials: _Trials, found: _Trials) -> _Trials:
    """Move each searching draw to the first proposal that ends its search, or else the last."""
    xp, draws = ops.xp, ops.xp.arange(len(trials.status))
    steps = xp.where(found.status == _SEARCHING, _DEPTH - 1, xp.arange(_DEPTH)[:, None]).min(axis=0)
    moves, fields = trials.status == _SEARCHING, zip(found, trials, strict=True)
    return _Trials(*(xp.where(moves, new[..., steps, draws], old) for new, old in fields))


def _next_work(ops: Ops, status: Array) -> tuple[Array, bool, bool]:
    """Choose some unfinished draws, and say whether to screen them and whether to complete them.

    NumPy completes the survivors once no draw is searching. Where shapes are fixed, a turn does
    both, since a GPU waits for the host at each. Its rows are filled up with one beyond the end,
    which can be read and which `put` ignores.
    """
    xp, n = ops.xp, len(status)
    if not ops.compiles:
        if (searching := (status == _SEARCHING).nonzero()[0]).size:
            return searching, True, False
        return (status == _SURVIVED).nonzero()[0], False, True
    size, unfinished = min(n, _LANES * math.ceil(n / (_PARTS * _LANES))), status != _DONE
    places = xp.where(unfinished, xp.cumsum(unfinished) - 1, size)
    return ops.put(xp.full(size, n), places, xp.arange(n)), True, True
