"""A clipped variogram that is differentiable in the data.

A soft threshold is a hard one on a column with independent noise added, and soft ranks blur in the
same way. Noise N multiplies the moment of a score exp(θy) by E exp(θN), whatever the dependence,
and that of other scores nearly so. Each column paired with itself measures this factor, which is
divided out. Without clipping the noise adds to the moment, and is subtracted. So identical columns
give the hard estimator's moment at every temperature.
"""

from __future__ import annotations

import math

import numpy as np

from ..backend import Array, Arrays, Ops, Ranks, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Bool, Float, Real
from ..model.pairs import from_pairs, to_pairs
from ..theory.expected import check_correction, moment_inverse
from ..theory.moments import DEFAULT_C
from ..theory.score import ScoreFunction, check_score, usable_clipping
from .clipped import zero_if_identical
from .masks import check_mask
from .moments import pool
from .ranking import check_columns, check_k, check_levels, check_sample, check_source
from .scores import Scoring, between_whole, score_table, usable_k

_COPIES = 8  # numbers for each row of a pair that has its own c


def _decayed_counts(ops: Ops, decay: Array) -> Array:
    """Aₜ = decayₜ (Aₜ₋₁ + 1) along the last axis, from A₀ = 0, in log₂ n doubling steps."""
    xp = ops.xp
    decay = total = xp.concatenate([xp.zeros_like(decay[..., :1]), decay], axis=-1)
    shift = 1
    while shift < total.shape[-1]:
        # What the roll wraps around is multiplied by the leading 0.
        total = total + decay * xp.roll(total, shift, axis=-1)
        decay = decay * xp.roll(decay, shift, axis=-1)
        shift *= 2
    return total


def soft_ranks(ops: Ops, columns: Array, k: Array, temperature: Array, present: Array) -> Array:
    """Return ½ + Σₛ F((xₛ − xₜ)/width) along the last axis, for the Laplace distribution F.

    That kernel is exponential on both sides, so after a sort the sums are two recurrences.
    The entries that are not `present` come last, and are not summed.
    """
    xp, n, last = ops.xp, columns.shape[-1], present.sum() - 1
    order = ops.argsort(xp.where(present, -columns, math.inf))
    values = xp.take_along_axis(columns, order, axis=-1)

    def spread(k: Array) -> Array:
        ends = xp.clip(xp.nan_to_num(xp.stack([k / 2 - 1, 2 * k])), 0, last).astype(int)
        gap = values[..., ends[0], None] - values[..., ends[1], None]
        return xp.where(gap > 0, gap, values[..., :1] - values[..., last, None])

    unit = between_whole(ops, spread, k) / math.log(4)
    linked = xp.arange(n - 1) < last
    decay = linked * xp.exp(linked * xp.diff(values, axis=-1) / (temperature * unit))
    above, below = _decayed_counts(ops, decay), _decayed_counts(ops, decay[..., ::-1])[..., ::-1]
    ranks = xp.arange(1, n + 1, dtype=values.dtype) + (below - above) / 2
    return xp.take_along_axis(ranks, ops.argsort(order), axis=-1)


def _interpolate(ops: Ops, table: Array, ranks: Array) -> Array:
    """Return each row of a table of the ranks 1, ..., n at real ranks, by Catmull–Rom cubics.

    Their derivative is continuous, so that second derivatives see the bend at the clip.
    """
    xp, (count, n) = ops.xp, table.shape
    before, after = 2 * table[:, :1] - table[:, 1:2], 2 * table[:, -1:] - table[:, -2:-1]
    steps = xp.diff(xp.concatenate([before, table, after], axis=1), axis=1)
    cell = xp.clip(xp.nan_to_num(ops.stop_gradient(ranks)).astype(int) - 1, 0, n - 2)
    row, t = xp.arange(count)[:, None], ranks - (cell + 1)
    left, step, right = (steps[row, cell + shift] for shift in range(3))
    bend = (1 - t) * (left - step) + t * (step - right)
    return table[row, cell] + t * (step + (1 - t) * bend / 2)


def _scores(ops: Ops, n: Array, k: Array, c: Array, scoring: Scoring) -> Arrays:
    """Return the score of each rank, and the mean of the top k, for each of a vector of c."""
    table = score_table(ops, n, k, c, scoring).T
    shares = ops.xp.clip(k - ops.xp.arange(scoring.depth, dtype=k.dtype), 0, 1)
    return table, (shares * table).sum(axis=1) / k


def _sharpened(ops: Ops, cross: Array, own: Array, weight: Array, top: Array, c: Array) -> Array:
    """Return the moment at a hard threshold, from sums over a column's soft extremes.

    `cross` sums the other column's scores, `own` its own scores, and `weight` ones.
    """
    xp, clipped = ops.xp, c < math.inf
    divisor = xp.where(clipped, own, weight)
    # Under a large tie at the top, no row may have a score.
    divisor = xp.where(divisor > 0, divisor, math.inf)
    return xp.where(clipped, top * cross / divisor, top + (cross - own) / divisor)


def _moments(
    ops: Ops, ranks: Array, extreme: Array, n: Array, k: Array, c: Array, scoring: Scoring
) -> Arrays:
    """Return the pooled moments, and those of identical columns, for one c."""
    table, top = _scores(ops, n, k, c[None], scoring)
    sums = ops.matmul(_interpolate(ops, table, ranks), extreme.mT)
    own, weight = ops.xp.diagonal(sums, axis1=-2, axis2=-1), extreme.sum(axis=-1)
    return pool(_sharpened(ops, sums, own[..., None, :], weight[..., None, :], top, c)), top


def _moments_by_pair(
    ops: Ops, ranks: Array, extreme: Array, n: Array, k: Array, c: Array, scoring: Scoring
) -> Arrays:
    """Return the pooled moments, and those of identical columns, with one c for each pair."""
    xp, d = ops.xp, ranks.shape[-2]

    def moments(pairs: Array, c: Array) -> Array:
        table, top = _scores(ops, n, k, c, scoring)
        scores = _interpolate(ops, table, ranks[..., pairs.T, :])
        weights = extreme[..., pairs.T, :]
        cross, own, weight = ((s * weights).sum(axis=-1) for s in (xp.flip(scores, -3), scores, 1))
        pooled = _sharpened(ops, cross, own, weight, top, c).mean(axis=-2)
        return xp.moveaxis(xp.stack(xp.broadcast_arrays(pooled, top)), -1, 0)

    step, pairs = ops.fitting(_COPIES * ranks.size // d), xp.stack(np.triu_indices(d, 1), axis=1)
    return tuple(xp.moveaxis(ops.map_chunks(moments, step, pairs, c), 0, -1))


@kernel
def _smooth(
    ops: Ops, x: Array, present: Array, k: Array, c: Array, temperature: Array, *, scoring: Scoring
) -> Array:
    """Estimate Γ from the rows that are `present`, which has the shape (..., n, 1)."""
    xp, (rows, d) = ops.xp, x.shape[-2:]
    if present.ndim > 2:

        def one(x: Array, present: Array) -> Arrays:
            return (_smooth(ops, x, present, k, c, temperature, scoring=scoring),)

        return ops.map_matrices(one, x, xp.broadcast_to(present, (*x.shape[:-1], 1)))[0]
    n = present.sum().astype(k.dtype)
    k = xp.where(temperature > 0, usable_k(ops, k, n), math.nan)
    # Bad columns and levels get stand-ins, or their NaN would reach the other pairs' gradients.
    x = xp.where(present, x, x[..., present.argmax(), None, :])
    rankable = xp.isfinite(x).all(axis=-2) & (x != x[..., :1, :]).any(axis=-2)
    columns = xp.where(rankable[..., None], x.mT, xp.arange(rows, dtype=x.dtype))
    allowed, c = usable_clipping(ops, xp.where(c == c.T, c, math.nan), scoring.score)

    ranks = soft_ranks(ops, columns, k, temperature, present[:, 0])
    extreme = present[:, 0] * ops.special.expit(xp.log((k + 0.5) / ranks) / temperature)
    c, moments = (to_pairs(c), _moments_by_pair) if c.ndim else (c, _moments)
    pooled, top = moments(ops, ranks, extreme, n, k, c, scoring)
    gamma = moment_inverse(ops, pooled, c, scoring.assumed(k / n), scoring.score)
    if scoring.correction != "none":
        gamma = zero_if_identical(ops, gamma, pooled, top)
    usable = rankable[..., None] & rankable[..., None, :] & allowed & (k > 0)
    return xp.where(usable, from_pairs(ops, gamma, d), math.nan)


def _check_rows(x: ArrayLike, mask: ArrayLike | None) -> tuple[Array, Array, float]:
    """Return the sample, a column that marks its complete rows, and the fewest known in a table."""
    if isinstance(x, Ranks):
        raise TypeError(
            "smooth_variogram needs the data, and takes neither ranks nor weights; "
            "use clipped_variogram, which is differentiable in the weights"
        )
    sample = check_sample(x) if mask is None else checks.numeric("x", x)
    checks.sample_shape(sample.shape)
    check_columns(sample)
    rows = sample.shape[-2]
    present = np.ones((rows, 1), bool) if mask is None else check_mask(mask, sample.shape)
    present = present.min(axis=-1, keepdims=True)
    if not is_traced(x, present):
        gaps = ~np.asarray(present)
        checks.require("x", x, lambda v: np.isfinite(v) | gaps, "finite for soft ranks")
        if mask is not None:
            return sample, present, check_source(sample, "share", present)[1]
    return sample, present, rows


def smooth_variogram(
    x: Real[ArrayLike, "*batch n d"],
    k: Real[ArrayLike, ""],
    c: Real[ArrayLike, ""] | Real[ArrayLike, "d d"] = DEFAULT_C,
    order: Real[ArrayLike, ""] = 1,
    *,
    score: ScoreFunction | None = None,
    mask: Bool[ArrayLike, "..."] | None = None,
    temperature: Real[ArrayLike, ""] = 0.1,
    correction: str = "none",
) -> Float[Array, "*batch d d"]:
    """`clipped_variogram` with soft ranks and a soft threshold, so that it has a gradient in x.

    On data without ties it tends to the exact estimator, with the same other arguments, as the
    temperature falls to 0. What softening does to the moments is measured on each column paired
    with itself, and undone. Under strong dependence use `correction="ranks"`, since the exact
    estimator's own bias is then large. Under a `mask` of cells only the complete rows count.

    Time and memory grow as n log n for each column. The temperature is measured in each column's
    own tail scale, so units do not matter; but other changes of margin do, so take logs of heavy
    tails.

    Examples:
        >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
        >>> smooth_variogram(x, k=2, c=0.0, temperature=1e-3).round(2).tolist()
        [[0.0, 4.34], [4.34, 0.0]]
    """
    sample, present, fewest = _check_rows(x, mask)
    n, d = sample.shape[-2:]
    k, levels = check_k(k, fewest), check_levels(c, d, symmetric=True)
    temperature = checks.scalar("temperature", checks.positive("temperature", temperature))
    ops, phi = check_score(order, score, c, sample, mask, k, temperature)
    check_correction(correction, c, phi)
    sample, k, levels, temperature = ops.floats(sample, k, levels, temperature)
    return _smooth(
        ops, sample, present, k, levels, temperature, scoring=Scoring(phi, n, correction)
    )
