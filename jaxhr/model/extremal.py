"""The method of extremal functions (Dombry, Engelke and Oesting, 2016), on the log scale.

The sites take turns as the root. A Poisson point above the maximum there proposes a function, which
counts unless it reaches the maximum at an earlier site. So each root adds one function at most.
"""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from ..backend import Array, Arrays, Ops
from ..backend.arrays import Key

_LIGHT = 2**18  # normals in all, up to which a third stage saves little beside its compilation


class GaussianField(NamedTuple):
    """A Gaussian vector, and the source of its normals."""

    key: Key
    gamma: Array
    factor: Array
    """A `(d, d − 1)` square root of its covariance, as from `sampling_factor`."""


class Proposal(NamedTuple):
    """One function for each draw, with the draws on the last axis."""

    values: Array
    root: Array
    turn: Array
    """The turn of the loop whose random numbers made the function."""


class Draws(NamedTuple):
    """The state of a rejection sampler, with the draws on the last axis, where they vectorise."""

    values: Array
    done: Array


class _Walk(NamedTuple):
    """`Draws` of records, each of which walks over the sites at its own pace."""

    values: Array
    done: Array
    site: Array
    point: Array  # the Poisson point that is on trial at that site
    first: Array  # the highest Poisson point of every site


State = TypeVar("State", Draws, _Walk)


class _Stage(NamedTuple, Generic[State]):
    turn: Array
    draws: State


def _stage_sizes(ops: Ops, n: int, width: int) -> list[int]:
    """Return the shrinking numbers of draws on which the stages work, starting with n."""
    if ops.compiles:  # each stage is one more loop to compile, so there are few
        parts = (2, 4, 12, 48) if n * width**2 > _LIGHT else (5,)
        return [n] + [n // part for part in parts if n // part >= 8]
    sizes = [n]
    while sizes[-1] > 4:
        sizes.append(sizes[-1] * 7 // 8)
    return sizes


def run_until_done(
    ops: Ops, key: Key, width: int, step: Callable[[Array, Array, State], State], state: State
) -> Array:
    """Repeat `step(turn, normals, state)` until every draw is done, and return the values as rows.

    A step gets `width` fresh normals for each draw, and must leave finished values alone. A
    vectorised loop waits for its slowest draw, so it runs in stages, each of which passes only its
    unfinished draws to the next.
    """
    xp = ops.xp
    rows: Array = xp.arange(len(state.done))
    result, turn = state.values.T, xp.asarray(1)

    def run_stage(stage: _Stage[State], rows: Array, left: int) -> _Stage[State]:
        def advance(now: _Stage[State]) -> _Stage[State]:
            normals = ops.normal_rows(key, now.turn, rows, width, result.dtype)
            return _Stage(now.turn + 1, step(now.turn, normals, now.draws))

        return ops.while_loop(lambda now: (~now.draws.done).sum() > left, advance, stage)

    for left in [*_stage_sizes(ops, len(rows), width)[1:], 0]:
        turn, state = run_stage(_Stage(turn, state), rows, left)
        result = ops.put(result, rows, state.values.T)
        kept = ops.argsort(state.done)[:left]
        # Indexing would hand NumPy the draws on its slow axis.
        state = type(state)(*(field.take(kept, axis=-1, mode="clip") for field in state))
        rows = rows[kept]
    return result


def _at(ops: Ops, columns: Array, sites: Array) -> Array:
    return columns[sites, ops.xp.arange(len(sites))]


def spectral(ops: Ops, field: GaussianField, normals: Array, roots: Array, top: Array) -> Array:
    """Return the spectral function `top` + Z⁽ᵐ⁾ of each root m, from the first d − 1 normals."""
    values = ops.matmul(field.factor, normals[: len(field.factor) - 1])
    values -= _at(ops, values, roots)
    values += top
    values -= ops.xp.take(field.gamma / 2, roots, axis=1, mode="clip")
    return values


def exponentials(ops: Ops, normals: Array) -> Array:
    """Return a row of standard exponentials, none exactly 0, for each two rows of normals."""
    least = float(ops.xp.finfo(normals.dtype).eps) ** 2
    return (normals.reshape(2, len(normals) // 2, -1) ** 2).sum(axis=0) / 2 + least


def next_point(ops: Ops, point: Array, normals: Array) -> Array:
    """Return the Poisson point below this one, from the last two rows of normals."""
    return -ops.xp.log(ops.xp.exp(-point) + exponentials(ops, normals[-2:])[0])


def try_proposal(ops: Ops, records: Array, proposal: Proposal, live: Array | bool) -> Arrays:
    """Return the new records, and which of the live proposals were accepted.

    The records are d rows of maxima, and may go on with d of their roots and d of their turns.
    """
    xp, trial, d = ops.xp, proposal.values, len(proposal.values)
    z, earlier = records[:d], xp.arange(d, dtype=xp.int32)[:, None] < proposal.root
    accepted = ~xp.any((trial >= z) & earlier, axis=0) & live
    trial += xp.where(accepted, 0, -math.inf)
    if len(records) == d:
        return xp.maximum(z, trial), accepted
    roots = xp.where(trial > z, proposal.root.astype(z.dtype), records[d : 2 * d])
    turns = xp.where(trial > z, proposal.turn.astype(z.dtype), records[2 * d :])
    return xp.concatenate([xp.maximum(z, trial), roots, turns]), accepted


class WholeProposals:
    """Draws every proposal at all sites, and takes the sites in the order given."""

    def __init__(self, ops: Ops, field: GaussianField) -> None:
        self.ops, self.field = ops, field

    def normals(self, roots: Array, turns: Array) -> Array:
        """Draw again the d − 1 normals behind one proposal of each draw. Only JAX can do so."""
        key, gamma, _ = self.field
        rows = self.ops.xp.arange(len(turns))
        return self.ops.normal_rows(key, turns, rows, len(gamma) - 1, gamma.dtype)

    def records(self, n: int, origins: bool = False) -> Array:
        """Return n rows of d log maxima, and with `origins` also their d roots and d turns."""
        ops, xp, (key, gamma, _) = self.ops, self.ops.xp, self.field
        d = len(gamma)
        sites = xp.arange(d, dtype=xp.int32)[:, None]

        def step(turn: Array, normals: Array, state: _Walk) -> _Walk:
            records, done, site, point, first = state
            proposal = Proposal(spectral(ops, self.field, normals, site, point), site, turn)
            records, accepted = try_proposal(ops, records, proposal, ~done)
            z, point = records[:d], next_point(ops, point, normals)
            stay = ~accepted & (point > _at(ops, z, site))
            following = d - (((first > z) & (sites > site)) * (d - sites)).max(axis=0)
            site = xp.where(stay, site, xp.minimum(following, d - 1))
            point = xp.where(stay, point, _at(ops, first, site))
            return _Walk(records, done | (~stay & (following == d)), site, point, first)

        normals = ops.normal_rows(key, 0, xp.arange(n), 2 * d, gamma.dtype)
        first = -xp.log(exponentials(ops, normals))
        records = xp.full((3 * d if origins else d, n), -math.inf, gamma.dtype)
        state = _Walk(records, xp.zeros(n, bool), xp.zeros(n, xp.int32), first[0], first)
        return run_until_done(ops, key, d + 1, step, state)
