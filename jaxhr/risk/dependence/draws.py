"""Turn standard normal numbers into scores, under either law, at gauges or at many places."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from ...backend import Array, Arrays, Ops, backend_of
from ...model.extremal import exponentials
from ...model.integration import log_sum
from .fields import AnyLaw, FieldLaw, Residual, anchors_of
from .grouped import JointLaw, parts_of
from .laws import Gaussian, Law, depth_of, vectors_at

# Fixed: the levels at which a draw is solved, in stages that take fewer and fewer Poisson points.
_STAGES = (
    [0.5],
    [0.25, 0.12],
    [0.06, 0.03, 0.01],
    [3e-3, 1e-3, 2e-4, 3e-5, 3e-6, 1e-7, 1e-9],
)
_GRID = np.concatenate(_STAGES)
_POINTS = 4  # at each anchor. Later ones would move a probability in the body by under 0.001.
_SURE = 5  # standard deviations, by which a stage takes more points than are expected to count
_MIDDLE, _ROUNDS = 3.0, 4  # the normal score about which the series runs; steps to solve it
_NORMAL_SPAN = (-6.0, 7.5)
COPIES = 4  # numbers for each normal of an event, and for each that one of its places holds
# Tuned: so many terms leave errors of up to 0.01 in the correlations, and five twice that.
_TERMS = 6


class Normal(NamedTuple):
    """The Gaussian law, ready to draw from. Its scores are standard normal."""

    vectors: Array
    """(d, level, r), of length 1. For a field, the terms of their series in the level instead."""
    residual: Residual | None

    @classmethod
    def of_field(cls, ops: Ops, vectors: Array, residual: Residual) -> "Normal":
        """Prepare a field. A place's vector is smooth in the level, so a few terms will do."""
        powers = np.vander(-np.asarray(backend_of().special.ndtri(_GRID)) - _MIDDLE, _TERMS)
        fitting = ops.xp.asarray(np.linalg.pinv(powers), vectors.dtype)
        return cls(ops.matmul(fitting, vectors), residual)

    @property
    def span(self) -> tuple[float, float]:
        """The range of scores, outside which they are too rare to be drawn."""
        return _NORMAL_SPAN

    @property
    def width(self) -> int:
        """The number of normals in one event."""
        return _width(self.vectors, self.residual)

    @property
    def depth(self) -> int:
        """The numbers that a place needs at once, for one event."""
        return self.vectors.shape[1]

    @property
    def size(self) -> int:
        """The numbers that one event needs at once, if all its places are drawn together."""
        return COPIES * self.width + 2 * len(self.vectors) * self.depth

    @staticmethod
    def probabilities(ops: Ops, scores: Array) -> Array:
        return ops.special.ndtr(-scores)

    def scores(self, ops: Ops, normals: Array) -> Array:
        """Turn normals into scores, with a row for each variable and a column for each event."""
        z, *rest = _fields(ops, self.vectors, self.residual, normals)

        def of_places(vectors: Array, *rest: Array) -> Array:
            by_level = vectors.transpose(1, 0, 2)
            values = ops.matmul(by_level[..., : len(z)], z)
            if len(values) == 1:
                return values[0]
            if not rest:
                return _crossing(ops, values, -ops.special.ndtri(ops.xp.asarray(_GRID, z.dtype)))
            values += by_level[..., -1:] * rest[0]
            return _fixed_point(ops, values)

        size = ops.fitting(COPIES * self.depth * normals.shape[1])
        return ops.map_chunks(of_places, size, self.vectors, *rest)


def _largest(ops: Ops, x: Array, axis: int) -> Array:
    """Return the maximum, with the derivative of the entry that attains it."""

    # The rule of `max` looks for entries that equal it. XLA may compute those again, round them
    # otherwise, find none and give NaN.
    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        best = ops.xp.argmax(primals[0], axis, keepdims=True)
        value, tangent = (ops.xp.take_along_axis(a[0], best, axis) for a in (primals, tangents))
        return value.squeeze(axis), tangent.squeeze(axis)

    return ops.with_rule(lambda x: x.max(axis), rule, x)


class Maxima(NamedTuple):
    """The max-stable law, ready to draw from. Its scores are standard Gumbel.

    Each anchor has the first points of its own Poisson process. At every level a point's values at
    the anchors are scaled to a sum of 1, so only one whose time is under the level's rate passes.
    """

    vectors: Array
    """(d, level, r), with one level if they are known to be the same at all."""
    residual: Residual | None
    anchors: Array
    ties: Array | None
    """(d, anchor): the residual's correlation."""

    @property
    def span(self) -> tuple[float, float]:
        return -3.0, 28.0

    @property
    def depth(self) -> int:
        return _POINTS * len(self.anchors)

    @property
    def width(self) -> int:
        return self.depth * (2 + _width(self.vectors, self.residual))

    @property
    def size(self) -> int:
        """Every point of a stage has a shifted vector, and a value at each place, at each level."""
        (d, levels, r), stages = self.vectors.shape, _stages(len(self.anchors))
        points = sum((at.stop - at.start) * count for at, count in stages[:levels])
        return COPIES * self.width + 2 * (
            points * (r + d + len(self.anchors)) + COPIES * levels * d
        )

    @staticmethod
    def probabilities(ops: Ops, scores: Array) -> Array:
        return -ops.xp.expm1(-ops.xp.exp(-scores))

    def scores(self, ops: Ops, normals: Array) -> Array:
        xp, count, anchors, events = ops.xp, self.depth, self.anchors, normals.shape[1]
        gaps = exponentials(ops, normals[: 2 * count]).reshape(_POINTS, len(anchors), -1)
        times = gaps.cumsum(axis=0).reshape(count, -1)
        order = xp.argsort(times, axis=0)
        # From here on the last axis runs over the points, with every event's earliest first.
        roots, log_times = order.ravel() % len(anchors), xp.log(xp.sort(times, axis=0)).ravel()
        own = normals[2 * count :].reshape(-1, count * events)
        z, *rest = _fields(ops, self.vectors, self.residual, own)
        rest = rest if self.ties is None else [*rest, self.ties]
        rooted, stages = self.vectors[anchors].transpose(1, 2, 0), []
        for levels, size in _stages(len(anchors))[: self.vectors.shape[1]]:
            points = slice(size * events)
            shifts = rooted[levels][..., roots[points]]
            stage = _Stage(
                levels, z[:, points] + shifts[:, : len(z)], shifts[:, -1:], roots[points]
            )
            logs = stage.logs(ops, self.vectors[anchors], *(part[anchors] for part in rest))
            stages.append((stage, logs, log_sum(ops, logs, axis=1) + log_times[points]))

        def of_places(vectors: Array, *rest: Array) -> Array:
            maxima = []
            for stage, own, scales in stages:
                logs = (stage.logs(ops, vectors, *rest) if rest else own) - scales
                maxima.append(_largest(ops, logs.reshape(*logs.shape[:2], -1, events), axis=2))
            if len(maxima) == 1:
                return maxima[0][0]
            levels = xp.asarray(-np.log(-np.log1p(-_GRID)), z.dtype)
            return _crossing(ops, xp.concatenate(maxima), levels)

        # Without a residual, all places are anchors.
        size = ops.fitting(COPIES * sum(s.size for *_, s in stages)) if rest else len(anchors)
        return ops.map_chunks(of_places, size, self.vectors, *rest)


class _Stage(NamedTuple):
    """The earliest points at some levels, each shifted by the vector of its anchor."""

    levels: slice
    normals: Array
    """(level, r, point)"""
    loadings: Array
    """(level, 1, point): the anchor's, on any residual."""
    roots: Array

    def logs(self, ops: Ops, vectors: Array, *rest: Array) -> Array:
        """Return the log values as (level, place, point), up to a constant for each point."""
        vectors = vectors[:, self.levels].transpose(1, 0, 2)
        logs = ops.matmul(vectors[..., : self.normals.shape[1]], self.normals)
        logs -= (vectors**2).sum(axis=-1, keepdims=True) / 2
        if rest:
            field, ties = rest[0][:, : len(self.roots)], ops.xp.take(rest[1], self.roots, axis=1)
            residual = field + self.loadings * ties
            logs += vectors[..., -1:] * residual
        return logs


def _stages(anchors: int) -> list[tuple[slice, int]]:
    """Return the levels of each stage, and the number of points that it takes."""
    expected = [-anchors * math.log1p(-stage[-1]) for stage in _STAGES[:-1]]
    sizes = [math.inf, *(mean + _SURE * math.sqrt(mean) + 2 for mean in expected)]
    ends = np.cumsum([len(stage) for stage in _STAGES]).tolist()
    return [
        (slice(end - len(stage), end), math.ceil(min(size, _POINTS * anchors)))
        for stage, end, size in zip(_STAGES, ends, sizes, strict=True)
    ]


def _width(vectors: Array, residual: Residual | None) -> int:
    return vectors.shape[-1] + (0 if residual is None else residual.size - 1)


def _fields(ops: Ops, vectors: Array, residual: Residual | None, normals: Array) -> Arrays:
    """Return the normals that all variables share, and any kriging residual at each place."""
    if residual is None:
        return (normals,)
    shared = vectors.shape[-1] - 1
    return normals[:shared], residual.draw(ops, normals[shared:])


def _crossing(ops: Ops, values: Array, levels: Array) -> Array:
    """Find where values along their first axis meet rising levels, as the length that is passed.

    That is continuous, and if they meet more than once, the errors on both sides cancel.
    """
    xp, gaps = ops.xp, values - levels[:, None, None]
    above, size = xp.maximum(gaps, 0), xp.abs(gaps) + 1e-12
    rises, spans = above[:-1] + above[1:], size[:-1] + size[1:]
    passed = rises / spans
    inside = (passed * xp.diff(levels)[:, None, None]).sum(axis=0)
    return levels[0] + xp.minimum(gaps[0], 0) + inside + above[-1]


def _fixed_point(ops: Ops, terms: Array) -> Array:
    """Solve score = series(level), highest term first. The series' derivative is far under 1."""
    scores = terms[-1]
    for _ in range(_ROUNDS):
        level = ops.xp.clip(scores - _MIDDLE, -_MIDDLE, _MIDDLE)
        scores = terms[0] * level
        for term in terms[1:-1]:
            scores += term
            scores *= level
        scores += terms[-1]
    return scores


class Stacked(NamedTuple):
    """Independent groups, ready to draw from. Its scores are standard normal."""

    parts: tuple[Normal | Maxima, ...]
    order: Array
    """Where each variable comes among those of all parts."""

    @property
    def span(self) -> tuple[float, float]:
        return _NORMAL_SPAN

    @property
    def residual(self) -> Residual | None:
        return self.parts[0].residual

    @property
    def width(self) -> int:
        return sum(part.width for part in self.parts)

    @property
    def depth(self) -> int:
        return max(part.depth for part in self.parts)

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    @staticmethod
    def probabilities(ops: Ops, scores: Array) -> Array:
        return Normal.probabilities(ops, scores)

    def scores(self, ops: Ops, normals: Array) -> Array:
        xp, info, start, found = ops.xp, ops.xp.finfo(normals.dtype), 0, []
        for part in self.parts:
            scores, start = (
                part.scores(ops, normals[start : start + part.width]),
                start + part.width,
            )
            if isinstance(part, Maxima):
                q = xp.clip(part.probabilities(ops, scores), float(info.tiny), 1 - float(info.eps))
                scores = -ops.special.ndtri(q)
            found.append(scores)
        return xp.concatenate(found)[self.order]


Draws: TypeAlias = Normal | Maxima | Stacked


def draws_of(ops: Ops, law: JointLaw) -> Draws:
    """Prepare a law for drawing, at all levels."""
    parts = parts_of(ops, law)
    draws = tuple(_prepared(ops, part.law) for part in parts)
    if len(parts) == 1:
        return draws[0]
    return Stacked(draws, ops.xp.argsort(ops.xp.concatenate([part.variables for part in parts])))


def _prepared(ops: Ops, law: AnyLaw) -> Normal | Maxima:
    xp, (kriged, residual) = ops.xp, law[:2] if isinstance(law, FieldLaw) else (law, None)
    depths = xp.asarray(np.log(-np.log(_GRID))[:, None], law.roots.dtype)

    def of_places(roots: Array) -> Array:
        part: Law = kriged._replace(roots=roots.transpose(1, 0, 2))
        return vectors_at(ops, part, depths, isinstance(part, Gaussian)).transpose(1, 0, 2)

    size = ops.fitting(COPIES * len(_GRID) * law.roots.shape[-1])
    vectors = ops.map_chunks(of_places, size, law.roots.transpose(1, 0, 2))
    if isinstance(kriged, Gaussian):
        return Normal.of_field(ops, vectors, residual) if residual else Normal(vectors, None)
    anchors = anchors_of(ops, law)
    ties = None if residual is None else residual.draw(ops, residual.loadings(ops, anchors))
    vectors = vectors if ops.possibly(law.roots != law.roots[0]) else vectors[:, :1]
    return Maxima(vectors, residual, anchors, ties)


def count_exceedances(rng: np.random.Generator, law: Law, q: float, events: int) -> np.ndarray:
    """Draw some events on the host, and count the variables that pass the level q in each.

    Of the max-stable law it draws only the few points that are early enough to pass that level.
    """
    host, (_, d, r), gaussian = backend_of(), law.roots.shape, isinstance(law, Gaussian)
    vectors = vectors_at(host, law, depth_of(host, np.array([q])), gaussian).astype(np.float32)
    count = events if gaussian else math.ceil(-events * d * math.log1p(-q))
    normals = rng.standard_normal((count, r), np.float32).T
    if gaussian:
        scores = Normal(vectors[:, None], None).scores(host, -normals)
        return np.asarray(scores > -host.special.ndtri(np.asarray(q))).sum(axis=0)
    roots = np.arange(count) % d
    stage = _Stage(slice(1), (normals + vectors[roots].T)[None], np.zeros(0), roots)
    logs = stage.logs(host, vectors[:, None])[0]
    variables, points = np.nonzero(logs - log_sum(host, logs, axis=0) > np.log(rng.random(count)))
    above = np.zeros((events, d), bool)
    above[rng.integers(events, size=count)[points], variables] = True
    return above.sum(axis=1)
