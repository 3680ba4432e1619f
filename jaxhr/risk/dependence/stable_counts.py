"""The probabilities that at least 1, 2, ... entries of a max-stable vector pass their levels.

The vector is the maximum of Poisson points. Those rooted at variable j come at its rate
λⱼ = −log(1 − qⱼ). Each has shares of λᵢWᵢ that add up to 1, and a uniform time, and passes variable
i if its share there exceeds its time. `order_rates` gives the probability that one point reaches
m variables. This file adds the event that several do together, though none does alone.

The points are drawn at rounded rates, with more of them forced in, and weighted back. A common
factor of their times is integrated exactly, so the result is continuous between the roundings.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...backend import Array, Arrays, Ops, backend_of
from ...model import sobol
from ...model.factors import rooted_factor
from ...model.integration import BATCHES, by_batch, log_sum
from ...model.joint import order_rates, with_nugget

# Tuned for a small error of integration. They do not move the mean.
_COPIES = 32  # numbers for each draw and variable
_ROUNDING = 0.125  # of the logarithm of a rate
_EARLY = 1.5  # points of a draw, on average, whose times are drawn early
_SCALES, _WIDEST = 3, 30  # of those times: how many, and their greatest range in logs
_NOTHING = -1e4  # the logarithm of what no point reaches
_DRAWS = 2  # Sobol points of the single term for each draw of several points
_FEWEST_DRAWS = 256  # in a chunk, below which its overhead counts for more


class _Design(NamedTuple):
    normals: Array
    """For a pool of points, whose roots take turns."""
    marks: Array
    """A table through which each draw walks in its own steps. A row gives a point's place among
    its root's in the pool, and two uniform numbers for its time."""
    uniforms: Array
    """For each draw and root: the quantile of its Poisson number of points."""
    forced: Array
    """For each draw and root: whether it gets one more."""
    grid: Array
    """The grid of probabilities of a forced point, each for an equal share of the draws."""


@functools.lru_cache(maxsize=8)
def _design(d: int, draws: int) -> _Design:
    from scipy import stats

    rng, each = np.random.default_rng(0), 2 ** math.ceil(math.log2(max(draws / d, 2)))
    pool = np.stack([sobol.uniforms(d - 1, each, rng) for _ in range(d)], axis=1)
    count = 2 ** math.ceil(math.log2(max(math.log2(d), 4)))
    grid = np.geomspace(min(2 / d, 0.25), 1, count)
    place = (np.arange(draws) + 0.5) * count / draws
    sizes = stats.binom.ppf(place % 1, d, grid[place.astype(int)])
    marks = rng.permutation(sobol.uniforms(3, draws, rng))
    marks[:, 0] = np.floor(each * marks[:, 0])
    quantiles = sobol.uniforms(d, draws, rng).reshape(count, -1, d)
    return _Design(
        normals=backend_of().special.ndtri(pool.reshape(-1, d - 1)),
        marks=marks,
        uniforms=rng.permuted(quantiles, axis=1).reshape(-1, d),
        forced=rng.random((draws, d)).argsort(axis=1) < sizes[:, None],
        grid=grid,
    )


def _log_shares(ops: Ops, gamma: Array, log_rates: Array, normals: Array) -> Array:
    """Return the logarithms of the variables' shares, in a row for each point of the pool."""
    xp, d = ops.xp, len(gamma)
    factor = xp.pad(rooted_factor(ops, with_nugget(ops, gamma)), ((1, 0), (0, 0)))
    logs = ops.matmul(normals, factor.T).reshape(-1, d, d) + (log_rates - gamma / 2)
    return (logs - log_sum(ops, logs, axis=-1)).reshape(-1, d)


class _Inversion(NamedTuple):
    k: Array
    mass: Array  # the probability of k points
    left: Array  # each uniform, less the probability of fewer
    numbers: Array


def _poisson_quantiles(ops: Ops, rates: Array, uniforms: Array) -> Array:
    def step(state: _Inversion) -> _Inversion:
        k, mass, left, numbers = state
        return _Inversion(k + 1, mass * rates / (k + 1), left - mass, numbers + (left > mass))

    xp = ops.xp
    start = _Inversion(xp.zeros((), rates.dtype), xp.exp(-rates), uniforms, xp.zeros_like(uniforms))
    return ops.while_loop(lambda s: ((s.left > 0) & (s.mass > 1e-12)).any(), step, start).numbers


def _log_weights(ops: Ops, numbers: Array, log_rates: Array, rounded: Array, grid: Array) -> Array:
    """Return the log importance weight of each draw's numbers of points at the roots."""
    xp = ops.xp
    plain = ops.matmul(numbers, log_rates - rounded) - (xp.exp(log_rates) - xp.exp(rounded)).sum()
    gains = grid[:, None, None] * (numbers * xp.exp(-rounded) - 1)
    return plain - log_sum(ops, xp.log1p(gains).sum(axis=-1), axis=0)[0] + math.log(len(grid))


def _times(ops: Ops, marks: Array, span: Array, early: Array) -> Arrays:
    """Return the logarithms of some points' times, and of the density that they were drawn with.

    A point passes a variable that is rarer than its root only at an early time. So with probability
    `early` its odds are scaled down, by a factor of up to exp(`span`).
    """
    xp, uniform = ops.xp, marks[:, 1:2]
    steps = xp.arange(1, _SCALES + 1, dtype=span.dtype) / _SCALES
    step = xp.where(marks[:, 2:] < early, xp.ceil(_SCALES * marks[:, 2:] / early) / _SCALES, 0)
    scale, scales = xp.exp(-span * step), xp.exp(-span * steps)
    time = scale * uniform / (1 - uniform + scale * uniform)
    density = (scales / (scales + time * (1 - scales)) ** 2).mean(axis=1, keepdims=True)
    return xp.log(time), xp.log(1 - early + early * density)


class _Maxima(NamedTuple):
    slot: Array  # the number of points taken so far
    best: Array
    winner: Array  # the point of the pool behind each best value
    last: Array  # the logarithm of the latest time
    density: Array


def _maxima(
    ops: Ops, pool: Array, marks: Array, spans: Array, draw: Array, numbers: Array
) -> Arrays:
    """Return the most that each draw's points reach in each column of the pool, on the log scale
    and with their last time scaled to 1, and the log density of their times."""
    xp, d, fixed = ops.xp, len(spans), ops.stop_gradient(pool)
    ends, total = xp.cumsum(numbers, axis=1), numbers.sum(axis=1, keepdims=True)
    early = _EARLY / xp.maximum(total, 2 * _EARLY)

    def add(state: _Maxima) -> _Maxima:
        slot, best, winner, last, density = state
        own = marks[(draw * (2 * slot + 1) + slot * (len(marks) // 3)) % len(marks)]
        root, live = xp.minimum((ends <= slot).sum(axis=1), d - 1), slot < total
        point = (root + d * own[:, 0].astype(root.dtype)).astype(winner.dtype)
        time, drawn = _times(ops, own, spans[root, None], early)
        value = fixed[point] - xp.where(live, time, math.inf)
        winner, best = xp.where(value > best, point[:, None], winner), xp.maximum(value, best)
        last = xp.where(live, xp.maximum(time, last), last)
        return _Maxima(slot + 1, best, winner, last, density + live * drawn)

    zero, low = xp.zeros((), xp.int32), xp.full((len(draw), 2 * d), _NOTHING, pool.dtype)
    start = _Maxima(zero, low, xp.zeros_like(low, xp.int32), low[:, :1], 0 * total)
    end = ops.while_loop(lambda now: now.slot < total.max(), add, start)
    moving = pool[end.winner, xp.arange(2 * d)]  # The loop has no derivative, and needs none.
    return end.best + end.last + (moving - ops.stop_gradient(moving)), end.density


def _coincidences(ops: Ops, gamma: Array, rates: Array, possible: Array, draws: int) -> Array:
    xp, d, log_rates = ops.xp, len(gamma), ops.xp.log(rates)
    design = _Design(*(xp.asarray(part, rates.dtype) for part in _design(d, draws)))
    rounded = xp.round(ops.stop_gradient(log_rates) / _ROUNDING) * _ROUNDING
    spans = xp.clip(rounded - xp.where(possible, rounded, 0).min(), 0, _WIDEST)
    shares = _log_shares(ops, gamma, log_rates, design.normals)
    # Beside a point's shares stand the same in order, which tell how many it passes alone.
    pool = xp.concatenate([shares, xp.sort(shares)], axis=1)

    def weighted(draw: Array, uniforms: Array, forced: Array) -> Array:
        numbers = _poisson_quantiles(ops, xp.exp(rounded), uniforms) + forced
        logs, density = _maxima(ops, pool, design.marks, spans, draw, numbers)
        weights = _log_weights(ops, numbers, log_rates, rounded, design.grid)[:, None] - density
        total = numbers.sum(axis=1, keepdims=True)
        together, alone = (
            xp.exp(total * xp.minimum(part, 0) + weights)
            for part in (xp.sort(logs[:, :d]), logs[:, d:])
        )
        return xp.where(total > 1, together - alone, 0)[:, ::-1]

    # Later draws have more points, and a chunk's loop runs as long as its fullest draw needs.
    size = min(ops.fitting(_COPIES * d), max(draws // 4, _FEWEST_DRAWS))
    every = xp.arange(draws, dtype=xp.int32)
    found = ops.map_chunks(weighted, size, every, design.uniforms, design.forced)
    return found.reshape(-1, BATCHES, d).mean(axis=0)


def stable_counts(ops: Ops, gamma: Array, q: Array, points: int) -> Array:
    """Return the probabilities for m = 1, ..., d in each of the `BATCHES`, for q in [0, 1)."""
    xp = ops.xp
    rates = xp.maximum(-xp.log1p(-q), math.sqrt(xp.finfo(q.dtype).tiny) * 1e-12)
    single = by_batch(order_rates(ops, gamma, rates, points))
    mean = single.mean(axis=0)
    alone = (single - mean) * xp.exp(-mean) - xp.expm1(-mean)
    return alone + _coincidences(ops, gamma, rates, q > 0, max(points // _DRAWS, BATCHES))
