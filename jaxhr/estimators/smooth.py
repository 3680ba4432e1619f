"""A clipped variogram that is differentiable in the data."""

from __future__ import annotations

import math

import numpy as np

from ..backend import Array, Ops, backend_of, checks, kernel
from ..backend.arrays import ArrayLike, Float, Real
from ..model.pairs import from_pairs
from ..theory.inverse import invert_kernel
from ..theory.moments import DEFAULT_C, split_clipping
from .moments import pool
from .ranking import check_k, check_sample
from .scores import usable_k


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


def soft_ranks(ops: Ops, columns: Array, k: Array, temperature: Array) -> Array:
    """½ + Σₛ F((xₛ − xₜ)/width) along the last axis, where F is the Laplace distribution function.

    That kernel is exponential on both sides, so after a sort the sums are two recurrences.
    """
    xp, n = ops.xp, columns.shape[-1]
    order = xp.argsort(ops.constant(-columns), axis=-1)
    values = xp.take_along_axis(columns, order, axis=-1)
    ends = xp.clip(xp.nan_to_num(xp.stack([k / 2 - 1, 2 * k])), 0, n - 1).astype(int)
    unit = values[..., ends[0], None] - values[..., ends[1], None]
    unit = xp.where(unit > 0, unit, values[..., :1] - values[..., -1:]) / math.log(4)
    decay = xp.exp(xp.diff(values, axis=-1) / (temperature * unit))
    above, below = _decayed_counts(ops, decay), _decayed_counts(ops, decay[..., ::-1])[..., ::-1]
    ranks = xp.arange(1, n + 1, dtype=values.dtype) + (below - above) / 2
    return xp.take_along_axis(ranks, xp.argsort(order, axis=-1), axis=-1)


@kernel
def _smooth(ops: Ops, x: Array, k: Array, c: Array, temperature: Array, *, order: int) -> Array:
    xp, (n, d) = ops.xp, x.shape[-2:]
    k = xp.where(temperature > 0, usable_k(ops, k, n), math.nan)
    log_rank = xp.log(soft_ranks(ops, x.mT, k, temperature))
    log_rank = xp.where(xp.all(xp.isfinite(x), axis=-2)[..., None], log_rank, math.nan)
    unclipped, shift = split_clipping(ops, c)
    scores = xp.log(k * ((n + 1) / n)) - log_rank + shift
    scores = xp.where((scores <= 0) & ~unclipped, 0, scores) ** order
    extreme = ops.expit((xp.log(k + 0.5) - log_rank) / temperature)
    moments = ops.matmul(scores, extreme.mT) / extreme.sum(axis=-1)[..., None, :]
    gamma = invert_kernel(ops, pool(moments), c, order=order)
    return xp.where(xp.isnan(moments) | ~(c >= 0), math.nan, from_pairs(ops, gamma, d))


def smooth_variogram(
    x: Real[ArrayLike, "*batch n d"],
    k: int | Array,
    c: Real[ArrayLike, ""] = DEFAULT_C,
    order: int = 1,
    *,
    temperature: Real[ArrayLike, ""] = 0.1,
) -> Float[Array, "*batch d d"]:
    """`clipped_variogram` with soft ranks and a soft threshold, so that it has a gradient in x.

    On data without ties it tends to the exact estimator as the temperature falls to 0. Time and
    memory grow as n log n for each column. The temperature is measured in each column's own tail
    scale, so units do not matter; but other changes of margin do, so take logs of heavy tails.

    Examples:
        >>> x = [[1, 1], [2, 3], [3, 2], [4, 4]]
        >>> smooth_variogram(x, k=2, c=0.0, temperature=1e-3).round(2).tolist()
        [[0.0, 4.34], [4.34, 0.0]]
    """
    sample = check_sample(x)
    checks.require("x", x, np.isfinite, "finite for soft ranks")
    k, c = check_k(k, sample.shape[-2]), checks.scalar("c", checks.clipping(c))
    temperature = checks.scalar("temperature", checks.positive("temperature", temperature))
    ops = backend_of(sample, k, c, temperature)
    return _smooth(ops, *ops.floats(sample, k, c, temperature), order=order)
