"""The probabilities that at least 1, 2, ... entries of a normal vector pass their levels.

The vector is split into a shared part and independent noise, with as much noise as its correlation
allows. Given the shared part, the count is a sum of independent trials, whose distribution is
exact and smooth. The shared part is integrated over fixed Sobol points. They are shifted towards
likely sets of each size, and weighted back. That all pass is an orthant event.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...backend import Array, Arrays, Ops
from ...model.integration import BATCHES, ShiftedPoints, by_batch
from ...model.orthant import orthant_probabilities

# Fixed, for the numerics.
_COPIES = 16  # numbers for each point and variable
_NEVER = 20.0  # stands for the level of q = 0
_NEAR_SINGULAR = 0.99  # the share of the largest possible noise that is taken
_GRID_RATIO = 1.6  # the ratio between the sizes of the sets that the shifts aim at
_SEEDS, _WANING = 4, 0.6  # the variables from which a set grows, and the ratio of their weights
_LONGEST_ODDS = 20.0  # in logs. Their cube, in a second derivative, still fits float32.
# Tuned. These only steer the points, and halving or doubling any moves the error by about a tenth.
_PULL, _BLUR, _SHARP = 0.7, 0.1, 3.0
_FINE, _ROUGH = (32, 8), (8, 4)  # the fewest shifts for each size, and the rounds that aim them
_FEW_POINTS = 1024  # up to which the rough steering is as good as the fine
_ORTHANT_SHARE = 4  # The probability that all pass takes one in so many of the points.


class _Design(NamedTuple):
    points: ShiftedPoints
    sizes: np.ndarray
    """The number of variables that each shift is to take past their levels."""
    seeds: np.ndarray
    """The variables from which each shift's set grows, the first foremost."""
    rounds: int


@functools.lru_cache(maxsize=8)
def _design(d: int, points: int) -> _Design:
    rng = np.random.default_rng(0)
    fewest, rounds = _FINE if points > _FEW_POINTS else _ROUGH
    grid = np.unique(np.geomspace(1, d, 1 + math.ceil(math.log(d, _GRID_RATIO))).round())
    roots = [rng.permutation(d)[: max(fewest, round(4 * d / size))] for size in grid]
    counts = [len(part) for part in roots]
    seeds = np.column_stack(
        [np.concatenate(roots), rng.integers(d, size=(sum(counts), _SEEDS - 1))]
    )
    shifted = ShiftedPoints(d, points, rng, np.repeat(1 / np.multiply(counts, len(counts)), counts))
    sizes = np.repeat(grid, counts)
    return _Design(shifted, sizes[shifted.used], seeds[shifted.used].astype(np.int32), rounds)


def _spectral_bounds(ops: Ops, matrix: Array, squarings: int) -> Arrays:
    """Return diag(Mᵖ) and tr(Mᵖ) to the power 1/p, as smooth stand-ins for top eigenvalues."""

    def square(state: Arrays, item: Arrays) -> Arrays:
        power, log_size = state
        trace = ops.xp.trace(power := ops.matmul(power, power))
        return power / trace, log_size + ops.xp.log(trace) * item[0]

    weights = ops.xp.asarray(0.5 ** np.arange(1, squarings + 1), matrix.dtype)
    start: Arrays = (matrix, ops.xp.zeros((), matrix.dtype))
    power, log_size = ops.scan(square, start, (weights,))
    return ops.xp.diag(power) ** weights[-1], ops.xp.exp(log_size)


def _noise(ops: Ops, correlation: Array) -> Array:
    """Return the largest variances that leave the matrix positive when taken off its diagonal."""
    xp, precision = ops.xp, ops.xp.linalg.inv(correlation)

    def scaled(noise: Array) -> Array:
        return precision * xp.sqrt(noise[:, None] * noise)

    noise = 1 / xp.diag(precision)
    noise = noise / _spectral_bounds(ops, scaled(noise), 3)[0]
    return _NEAR_SINGULAR * noise / _spectral_bounds(ops, scaled(noise), 9)[1]


def _members(ops: Ops, scores: Array, sizes: Array) -> Array:
    """Return shares in [0, 1] that rise with the scores, and sum to about `sizes` in each row."""
    xp = ops.xp
    edge = xp.take_along_axis(xp.sort(scores), -sizes.astype(int), axis=1)
    odds = xp.exp(xp.minimum(edge - scores, _LONGEST_ODDS))  # against each variable's membership
    for _ in range(2):
        odds = odds * ((1 / (1 + odds)).sum(axis=1, keepdims=True) / sizes)
    return 1 / (1 + odds)


def _pulls(ops: Ops, shared: Array, noise: Array, levels: Array, design: _Design) -> Array:
    """Return rows w with `shared` w near the shared part's mean in a likely set of each size.

    The members of the set are those nearest to their levels. The shift takes their weighted mean to
    its level, and the weight grows for the members that it leaves short.
    """
    xp, sizes = ops.xp, ops.xp.asarray(design.sizes[:, None], levels.dtype)
    spread = xp.sqrt(noise + _BLUR)
    decay = xp.asarray(_WANING ** np.arange(_SEEDS)[:, None], levels.dtype)
    start = (shared[design.seeds] * decay * xp.maximum(levels, 0)[design.seeds, None]).max(axis=1)

    def improve(state: Arrays, item: Arrays) -> Arrays:
        means, needs, _ = state
        members = _members(ops, _SHARP * (means - levels) / spread, sizes) * (levels < _NEVER)
        weights = members * (pressure := xp.exp(needs))
        moves, own = ops.matmul(weights, shared), pressure * noise
        reach = xp.maximum((weights * levels).sum(axis=1), 0)
        scale = (reach / ((weights * (moves + own)).sum(axis=1) + 1e-30))[:, None]
        reached = scale * (moves + own)
        short = xp.tanh(levels - reached)
        return scale * moves, needs + _PULL * members * short, scale * weights

    first: Arrays = (start, xp.zeros_like(start), xp.zeros_like(start))
    return ops.scan(improve, first, (xp.arange(design.rounds),))[2]


def _poisson_binomial(ops: Ops, margins: Array) -> Array:
    """Return the law of the count, from each variable's distance above its level in its noise.

    The distances and the law have a column for each point.
    """
    xp, passing = ops.xp, ops.special.ndtr(margins)
    masses = xp.pad(xp.ones_like(margins[:1]), ((0, len(margins)), (0, 0)))

    def add(masses: Array, trial: Arrays) -> Array:
        moved = masses * trial[0]
        return masses - moved + xp.roll(moved, 1, axis=0)

    if ops.compiles:
        return ops.scan(add, masses, (passing,))
    for count, trial in enumerate(passing, 1):  # NumPy can skip the counts not yet reached.
        moved = masses[:count] * trial
        masses[:count] -= moved
        masses[1 : count + 1] += moved
    return masses


def _towards_the_mean(ops: Ops, factor: Array) -> Array:
    """Reflect the factor so that the first normal, which Sobol points favour, moves the mean."""
    xp, axis = ops.xp, factor.sum(axis=0)
    axis = axis / xp.linalg.norm(axis) + (xp.arange(len(axis)) == 0)
    return factor - ops.matmul(factor, axis)[:, None] * (axis / axis[0])


def normal_counts(ops: Ops, correlation: Array, q: Array, points: int) -> Array:
    """Return the probabilities for m = 1, ..., d in each of the `BATCHES`, for q in [0, 1)."""
    xp, d, design = ops.xp, len(q), _design(len(q), points)
    own, floor = xp.eye(d, dtype=q.dtype), max(1e-9, 32 * d * float(xp.finfo(q.dtype).eps))
    correlation = (1 - floor) * correlation + floor * own
    levels = xp.where(q > 0, -ops.special.ndtri(xp.where(q > 0, q, 0.5)), _NEVER)
    noise = _noise(ops, correlation)
    shared = correlation - own * noise
    factor = _towards_the_mean(ops, xp.linalg.cholesky(shared))
    shifts = ops.matmul(_pulls(ops, shared, noise, levels, design), factor)

    def masses(z: Array, log_weights: Array) -> Array:
        margins = (ops.matmul(factor, z.T) - levels[:, None]) / xp.sqrt(noise)[:, None]
        return _poisson_binomial(ops, margins)[1:].T * xp.exp(log_weights)

    exactly = by_batch(design.points.map(ops, masses, shifts, ops.fitting(_COPIES * d)))
    limit = xp.where(q > 0, -levels, _NEVER)
    every = orthant_probabilities(ops, correlation, limit, max(points // _ORTHANT_SHARE, BATCHES))
    last = xp.arange(1, d + 1) == (q > 0).sum()
    exactly = xp.where(last, by_batch(every[:, None]), exactly)
    return xp.cumsum(exactly[:, ::-1], axis=1)[:, ::-1]
