"""The clipped sample moments, equation (3.2) of Hu and Segers.

`sample_moments` is that equation. The rest of the file brings it a table with a mask or weights, or
with a clipping level for each pair.
"""

import functools
import math
from typing import NamedTuple

from ..backend import AnyRanks, Array, Arrays, Ops, Ranks, kernel
from ..backend.ranks import select
from ..model.pairs import to_pairs
from ..theory.score import usable_clipping
from .intervals import exceedances, intervals, weighted
from .masks import counts_every_row, each_table, with_faults
from .overlap import map_pairs, overlaps, pair_moments
from .scores import Scoring, score_reader, usable_k

_COPIES = 4  # numbers for each row of a pair that has its own c


def sample_moments(
    ops: Ops, ranks: AnyRanks, n: int | Array, k: Array, c: Array, scoring: Scoring
) -> Array:
    """Return the matrix of êᵢⱼ = (1/k) Σₜ (Ŷₜᵢ + c)₊ˡ 1{ρₜⱼ ≤ k}, equation (3.2)."""
    scores = score_reader(ops, ranks, n, k, c, scoring)
    return ops.cross(ranks, scores, lambda part: weighted(part, exceedances(ops, part, k)), k) / k


def pool(moments: Array) -> Array:
    """Return (êᵢⱼ + êⱼᵢ)/2 for each pair, the right side of equation (3.6)."""
    return to_pairs(moments + moments.mT) / 2


class SampleMoments(NamedTuple):
    moments: Array
    """Entry [i, j] is the mean score of column i over the extremes of column j."""
    own: Array
    """Entry [i, j] is the mean score of column i over its own extremes, with that pair's c."""
    q: Array
    """k/n, with a last axis that broadcasts against the pairs."""


def pair_levels(ops: Ops, c: Array) -> Array:
    """Return the one c, or each pair's, which is NaN where a traced matrix is not symmetric."""
    return ops.xp.where(to_pairs(c == c.T), to_pairs(c), math.nan) if c.ndim else c


def _with_many_levels(
    ops: Ops, ranks: AnyRanks, n: int | Array, k: Array, c: Array, scoring: Scoring
) -> Arrays:
    """Return `moments` and `own` for a matrix of c, whose entries each need their own scores."""
    assert isinstance(ranks, Ranks)
    xp, d, extreme = ops.xp, len(c), weighted(ranks, exceedances(ops, ranks, k))

    def sums(first: Array, second: Array, c: Array) -> Array:
        own = select(ranks, first)
        scores = score_reader(ops, own, n, k, c, scoring)(own)
        both = [(scores * extreme[..., given]).sum(axis=-2) for given in (second, first)]
        return xp.moveaxis(xp.stack(both), -1, 0)

    step = ops.fitting(_COPIES * extreme.size // d)
    flat = ops.map_chunks(sums, step, *divmod(xp.arange(d * d), d), c.ravel())
    return tuple(xp.moveaxis(flat, 0, -1).reshape(*flat.shape[1:], d, d) / k)


def _over_rows(
    ops: Ops, k: Array, c: Array, scoring: Scoring, ranks: AnyRanks, n: int | Array
) -> Arrays:
    """Return the fields of `SampleMoments` where all pairs have the same n rows."""
    xp, k = ops.xp, usable_k(ops, k, n)
    safe_k = xp.where(k > 0, k, 1)
    if c.ndim:
        moments, own = _with_many_levels(ops, ranks, n, safe_k, c, scoring)
    else:
        moments = sample_moments(ops, ranks, n, safe_k, c, scoring)
        own = xp.broadcast_to(xp.diagonal(moments, axis1=-2, axis2=-1)[..., None], moments.shape)
    return with_faults(ops, moments + 0 * k, ranks), own, (k / n)[None]


def _of_table(
    ops: Ops, k: Array, c: Array, scoring: Scoring, ranks: Ranks, n: int | Array
) -> Arrays:
    """Return the fields of `SampleMoments` for one table with a mask or weights."""
    if ranks.gaps != "cells":
        return _over_rows(ops, k, c, scoring, intervals(ops, ranks), n)
    k = usable_k(ops, k, n)
    moments, own = map_pairs(ops, ranks, k, n, functools.partial(pair_moments, ops, c, scoring))
    rows, counts, enough = overlaps(ops, ranks, k, n)
    q = to_pairs(ops.xp.where(enough, counts / rows, math.nan))
    return with_faults(ops, moments, ranks), own, q


@kernel
def moments_kernel(
    ops: Ops, ranks: AnyRanks, k: Array, c: Array, *, scoring: Scoring
) -> SampleMoments:
    """Return the sample moments of any ranks, with NaN wherever a traced argument is bad."""
    xp, (usable, c) = ops.xp, usable_clipping(ops, c, scoring.score)
    if isinstance(ranks, Ranks) and not counts_every_row(ranks):
        moments, own, q = each_table(ops, functools.partial(_of_table, ops, k, c, scoring), ranks)
    else:
        over_rows = functools.partial(_over_rows, ops, k, c, scoring, n=ranks.n)
        moments, own, q = ops.with_fallback(over_rows, ranks)
    # Where k/n is NaN the moments are too, and it must not reach their gradients.
    return SampleMoments(xp.where(usable, moments, math.nan), own, xp.where(q > 0, q, 0.5))
