"""Two joint laws whose dependence changes with the level: Gaussian, and max-stable.

Under both, one standard normal vector Z drives all levels. Variable i has a vector aᵢ(q) for each
level, and aᵢ(q) · Z decides whether it passes that level. So the margins are exact, and any set of
levels has a valid matrix.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..backend import Array, Arrays, Ops
from ..backend.arrays import Key
from ..model.bivariate import normal_chi, stable_chi
from ..model.conversions import variogram_of
from ..model.extremal import exponentials
from ..model.normal_counts import normal_counts
from ..model.stable_counts import stable_counts
from ..theory.copula import chi_kernel

# The levels at which a draw is solved, in stages that take fewer and fewer Poisson points.
_STAGES = (
    [0.5],
    [0.25, 0.12],
    [0.06, 0.03, 0.01],
    [3e-3, 1e-3, 2e-4, 3e-5, 3e-6, 1e-7, 1e-9, 1e-12],
)
_GRID = np.concatenate(_STAGES)
_CHUNK = 2**18  # numbers at a time
_POINTS = 2  # at each root. A later one all but never attains a maximum.
_SURE = 5  # standard deviations, by which a stage takes more points than are expected to count
# Tuned: over Δ in log q, the centre of some neighbours may move by _SPEED Δ / √(1 + Δ / _SLOWING).
_SPEED, _SLOWING = 0.25, 2.0
_NEAR = 2.0  # the γ, at the first knot, over which a neighbour's weight falls by the factor e


def depth_of(ops: Ops, q: Array) -> Array:
    """log(−log q), on which the laws are interpolated."""
    info = ops.xp.finfo(q.dtype)
    return ops.xp.log(-ops.xp.log(ops.xp.clip(q, float(info.tiny), 1 - float(info.epsneg))))


def _between(ops: Ops, depths: Array, depth: Array) -> tuple[Array, Array]:
    """The knot before each depth, and the share of the way to the next."""
    xp = ops.xp
    knot = (depth[..., None] >= depths[1:-1]).sum(axis=-1)
    share = (depth - depths[knot]) / (depths[knot + 1] - depths[knot])
    return knot, xp.clip(share, 0, 1)


def _length(ops: Ops, vectors: Array) -> Array:
    return ops.xp.sqrt((vectors**2).sum(axis=-1, keepdims=True) + 1e-15)


def _squares(ops: Ops, vectors: Array) -> Array:
    return variogram_of(ops, ops.matmul(vectors, vectors.mT))


def _vectors(ops: Ops, law: "Law", depth: Array) -> Array:
    """aᵢ at depths whose last axis runs over the variables. Lengths are interpolated in logs."""
    (knot, share), variable = _between(ops, law.depths, depth), ops.xp.arange(law.roots.shape[1])
    low, high, share = law.roots[knot, variable], law.roots[knot + 1, variable], share[..., None]
    short, long = _length(ops, low), _length(ops, high)
    direction = (1 - share) * low / short + share * high / long
    return direction / _length(ops, direction) * short * (long / short) ** share


def _at_levels(ops: Ops, law: "Law", q: Sequence[float] | np.ndarray) -> Array:
    return _vectors(ops, law, ops.xp.asarray(np.log(-np.log(q))[:, None], law.roots.dtype))


def _crossing(ops: Ops, values: Array, levels: Array) -> Array:
    """Where values along a grid of rising levels meet them: the length of what is passed.

    That is continuous, and if they meet more than once, the errors on both sides cancel.
    """
    xp, gaps = ops.xp, values - levels
    above, size = xp.maximum(gaps, 0), xp.abs(gaps) + 1e-12
    passed = (above[..., :-1] + above[..., 1:]) / (size[..., :-1] + size[..., 1:])
    inside = (passed * xp.diff(levels)).sum(axis=-1)
    return levels[0] + xp.minimum(gaps[..., 0], 0) + inside + above[..., -1]


def _log_maxima(ops: Ops, stage: Arrays, z: Array, roots: Array, log_times: Array) -> Array:
    """Over each event's Poisson points, as (level, variable, event).

    A stage holds the vectors and half of Γ at some levels. The other arrays begin with a point's
    place in its event, and end with the event.
    """
    xp, (vectors, halves), (count, d, width) = ops.xp, stage, stage[0].shape
    logs = ops.matmul(vectors.reshape(-1, width), z.transpose(1, 0, 2).reshape(width, -1))
    logs = logs.reshape(count, d, -1) - xp.take(halves, roots.ravel(), axis=2)
    logs = logs - ops.constant(logs).max(axis=1, keepdims=True)
    scales = xp.log(xp.exp(logs).sum(axis=1, keepdims=True)) + log_times.ravel()
    return (logs - scales).reshape(count, d, *roots.shape).max(axis=2)


class Gaussian(NamedTuple):
    """Variable i passes its level q if aᵢ(q) · Z / |aᵢ(q)| passes the normal level."""

    depths: Array
    """(L,): the knots, as rising values of log(−log q). Beyond them nothing changes."""
    roots: Array
    """(L, d, r): each variable's vector at each knot."""

    @property
    def name(self) -> str:
        return "gaussian"

    def correlation(self, ops: Ops, q: Array) -> Array:
        vectors = _vectors(ops, self, depth_of(ops, q))
        vectors = vectors / _length(ops, vectors)
        return ops.matmul(vectors, vectors.mT)

    def chi(self, ops: Ops, q: Array) -> Array:
        return normal_chi(ops, self.correlation(ops, q[None]), q)

    def counts(self, ops: Ops, q: Array, points: int) -> Array:
        return normal_counts(ops, self.correlation(ops, q), q, points)

    def draw(self, ops: Ops, key: Key, n: int) -> Array:
        """n events, each value as its own tail probability."""
        vectors, (d, width) = _at_levels(ops, self, _GRID), self.roots.shape[1:]
        vectors = (vectors / _length(ops, vectors)).transpose(2, 1, 0).reshape(width, -1)
        levels = -ops.ndtri(ops.xp.asarray(_GRID, vectors.dtype))

        def of_rows(rows: Array) -> Array:
            values = ops.matmul(ops.normal_rows(key, 0, rows, width, vectors.dtype).T, vectors)
            return ops.ndtr(-_crossing(ops, values.reshape(len(rows), d, -1), levels))

        return ops.map_chunks(of_rows, max(1, _CHUNK // (d * len(_GRID))), ops.xp.arange(n))


class MaxStable(NamedTuple):
    """Hüsler–Reiss: the maximum over Poisson points, each with a radius R and its own Z.

    Variable i passes its level q if R + aᵢ(q) · Z − |aᵢ(q)|² / 2 passes the Gumbel level.
    """

    depths: Array
    roots: Array

    @property
    def name(self) -> str:
        return "max-stable"

    def variogram(self, ops: Ops, q: Array) -> Array:
        """For one level in each variable.

        A group that is far from the rest moves far as the level changes. That would part its
        members where their levels differ, so that a chance could fall as one q rises. So the motion
        that a variable shares with its neighbours is limited, counted from their mean level.
        """
        xp, depth = ops.xp, depth_of(ops, q)
        vectors = _vectors(ops, self, depth)
        if ops.possibly(depth != depth[0]):
            near = xp.exp(-_squares(ops, self.roots[0]) / _NEAR) * (q > 0) + 1e-12
            near = near / near.sum(axis=1, keepdims=True)
            centres = self._replace(roots=ops.matmul(near, self.roots))
            mean = ops.matmul(near, depth)
            motion = _vectors(ops, centres, depth) - _vectors(ops, centres, mean)
            apart = xp.abs(xp.exp(depth) - xp.exp(mean))[:, None]
            excess = 1 - _SPEED * apart / xp.sqrt(1 + apart / _SLOWING) / _length(ops, motion)
            vectors = vectors - xp.maximum(excess, 0) * motion
        return _squares(ops, vectors)

    def chi(self, ops: Ops, q: Array) -> Array:
        gamma = self.variogram(ops, ops.xp.broadcast_to(q, self.roots.shape[1]))
        return stable_chi(ops, chi_kernel(ops, gamma), q)

    def counts(self, ops: Ops, q: Array, points: int) -> Array:
        return stable_counts(ops, self.variogram(ops, q), q, points)

    def draw(self, ops: Ops, key: Key, n: int) -> Array:
        """n events, each value as its own tail probability.

        Each root has the first points of its own Poisson process. At every level a point's values
        are scaled to a sum of 1, so only one whose time is below that level's rate can pass it.
        """
        xp, (d, width), dtype = ops.xp, self.roots.shape[1:], self.roots.dtype
        count, vectors = _POINTS * d, [_at_levels(ops, self, stage) for stage in _STAGES]
        stages = [(part, _squares(ops, part) / 2) for part in vectors]
        expected = [-d * math.log1p(-stage[-1]) for stage in _STAGES[:-1]]
        sizes = [count, *(math.ceil(mean + _SURE * math.sqrt(mean) + 2) for mean in expected)]
        levels = xp.asarray(-np.log(-np.log1p(-_GRID)), dtype)

        def of_rows(rows: Array) -> Array:
            normals = ops.normal_rows(key, 0, rows, count * (width + 2), dtype)
            gaps = exponentials(ops, normals[: 2 * count]).reshape(_POINTS, d, -1)
            times = gaps.cumsum(axis=0).reshape(count, -1)
            z, order = normals[2 * count :].reshape(count, width, -1), xp.argsort(times, axis=0)
            points = (z, order % d, xp.log(xp.take_along_axis(times, order, axis=0)))
            values = [
                _log_maxima(ops, stage, *(part[:size] for part in points))
                for stage, size in zip(stages, sizes, strict=True)
            ]
            return -xp.expm1(-xp.exp(-_crossing(ops, xp.concatenate(values).T, levels)))

        return ops.map_chunks(
            of_rows, max(1, _CHUNK // (count * max(width, len(_GRID)))), xp.arange(n)
        )


Law: TypeAlias = Gaussian | MaxStable
