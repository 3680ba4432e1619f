"""The method of extremal functions (Dombry, Engelke and Oesting, 2016), on the log scale.

The sites take turns as the root. A Poisson point above the maximum there proposes a function, which
counts unless it reaches the maximum at an earlier site. So each root adds one function at most.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from ..backend import Array, Ops
from ..backend.arrays import Key
from ..backend.ops import Truth
from .rejection import State, run_until_done


class GaussianField(NamedTuple):
    """A Gaussian vector, and the source of its normals."""

    key: Key
    gamma: Array
    factor: Array
    """`(d, d − 1)`, as from `sampling_factor`."""


class Proposal(NamedTuple):
    """One function for each draw, with the draws on the last axis."""

    values: Array
    root: Array
    turn: Array
    """Which of the draw's random numbers made it."""


Marks: TypeAlias = tuple[Callable[[Proposal], Array], ...]
"""The numbers to keep about the function behind each maximum."""


def _at(ops: Ops, columns: Array, sites: Array) -> Array:
    return columns[sites, ops.xp.arange(len(sites))]


def spectral(ops: Ops, field: GaussianField, normals: Array, roots: Array, top: Array) -> Array:
    """A column `top` + Z⁽ᵐ⁾ for each root m, from the first d − 1 rows of normals."""
    values = ops.matmul(field.factor, normals[: len(field.factor) - 1])
    values -= _at(ops, values, roots)
    values += top
    values -= ops.xp.take(field.gamma / 2, roots, axis=1, mode="clip")
    return values


def exponentials(ops: Ops, normals: Array) -> Array:
    """A row of standard exponentials from each two rows of normals. None is exactly 0."""
    return (normals.reshape(2, len(normals) // 2, -1) ** 2).sum(axis=0) / 2 + float(
        ops.xp.finfo(normals.dtype).eps
    ) ** 2


def next_point(ops: Ops, point: Array, normals: Array) -> Array:
    """The Poisson point below this one, from the last two rows of normals."""
    return -ops.xp.log(ops.xp.exp(-point) + exponentials(ops, normals[-2:])[0])


def judge(
    ops: Ops, records: Array, proposal: Proposal, live: Array | bool, marks: Marks
) -> tuple[Array, Truth]:
    """The new records, and which of the live proposals were accepted.

    The records are d rows of maxima, and then d rows for each mark.
    """
    xp, trial, d = ops.xp, proposal.values, len(proposal.values)
    z, earlier = records[:d], xp.arange(d, dtype=xp.int32)[:, None] < proposal.root
    accepted = ~((trial >= z) & earlier).any(axis=0) & live
    trial += xp.where(accepted, 0, -math.inf)
    kept = [
        xp.where(trial > z, mark(proposal).astype(z.dtype), records[place * d : (place + 1) * d])
        for place, mark in enumerate(marks, 1)
    ]
    z = xp.maximum(z, trial)
    return xp.concatenate([z, *kept]) if marks else z, accepted


class WholeProposals:
    """Draws every proposal at all sites, and takes the sites in the order given."""

    def __init__(self, ops: Ops, field: GaussianField) -> None:
        self.ops, self.field = ops, field

    @staticmethod
    def order(ops: Ops, gamma: Array) -> Array | None:
        """The order in which to put the sites first, if it matters."""
        return None

    def normals(self, roots: Array, turns: Array) -> Array:
        """The d − 1 normals behind one proposal of each draw, a second time. For JAX alone."""
        key, gamma, _ = self.field
        rows = self.ops.xp.arange(len(turns))
        return self.ops.normal_rows(key, turns, rows, len(gamma) - 1, gamma.dtype)

    def records(self, n: int, marks: Marks = ()) -> Array:
        """A row for each of n draws: the logarithms of its d maxima, then d of each mark."""
        ops, xp, (key, gamma, _) = self.ops, self.ops.xp, self.field
        d = len(gamma)
        sites = xp.arange(d, dtype=xp.int32)[:, None]

        # Each draw walks over the sites at its own pace. `first` holds the highest Poisson point
        # of every site, and `point` the one that is on trial at the current site.
        def step(turn: Array, normals: Array, state: State) -> State:
            records, done, site, point, first = state
            proposal = Proposal(spectral(ops, self.field, normals, site, point), site, turn)
            records, accepted = judge(ops, records, proposal, ~done, marks)
            z, point = records[:d], next_point(ops, point, normals)
            stay = ~accepted & (point > _at(ops, z, site))
            following = d - (((first > z) & (sites > site)) * (d - sites)).max(axis=0)
            site = xp.where(stay, site, xp.minimum(following, d - 1))
            point = xp.where(stay, point, _at(ops, first, site))
            return records, done | (~stay & (following == d)), site, point, first

        normals = ops.normal_rows(key, 0, xp.arange(n), 2 * d, gamma.dtype)
        first = -xp.log(exponentials(ops, normals))
        records = xp.full(((1 + len(marks)) * d, n), -math.inf, gamma.dtype)
        state = (records, xp.zeros(n, bool), xp.zeros(n, xp.int32), first[0], first)
        return run_until_done(ops, key, d + 1, step, state)
