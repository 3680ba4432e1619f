"""The clipped sample moments: of a complete table, of some of its rows, or pair by pair."""

import functools
import math
from typing import NamedTuple

from ..backend import AnyRanks, Array, Arrays, Ops, Ranks, kernel
from ..model.pairs import to_pairs
from ..theory.integrated import usable_clipping
from .masks import each_table, gaps_last
from .overlap import PairRanks, map_pairs, overlaps
from .scores import (
    Scoring,
    exceedances,
    look_up,
    score_reader,
    score_table,
    select,
    usable_k,
    with_faults,
)

CHUNK = 2**18  # scores held at a time when each pair has its own c


class SampleMoments(NamedTuple):
    moments: Array
    """Entry [i, j] is the mean score of column i over the extremes of column j."""
    own: Array
    """The same over the extremes of column i itself."""
    q: Array
    """k/n, with a last axis that broadcasts against the pairs."""


def pool(moments: Array) -> Array:
    """(êᵢⱼ + êⱼᵢ)/2 for each pair."""
    return to_pairs(moments + moments.mT) / 2


def pair_levels(ops: Ops, c: Array) -> Array:
    """The one c, or each pair's. That is NaN where a traced matrix is not symmetric."""
    return ops.xp.where(to_pairs(c == c.T), to_pairs(c), math.nan) if c.ndim else c


def _with_one_level(
    ops: Ops, ranks: AnyRanks, n: int | Array, k: Array, c: Array, scoring: Scoring
) -> Arrays:
    scores = score_reader(ops, score_table(ops, n, k, c, scoring), ranks)
    sums = ops.cross(ranks, scores, functools.partial(exceedances, ops, k=k))
    own = ops.xp.diagonal(sums, axis1=-2, axis2=-1)[..., None]
    return sums / k, ops.xp.broadcast_to(own / k, sums.shape)


def _with_many_levels(
    ops: Ops, ranks: AnyRanks, n: int | Array, k: Array, c: Array, scoring: Scoring
) -> Arrays:
    assert isinstance(ranks, Ranks)
    xp, d, extreme = ops.xp, len(c), exceedances(ops, ranks, k)

    def sums(first: Array, second: Array, c: Array) -> Array:
        scores = look_up(ops, score_table(ops, n, k, c, scoring), select(ranks, first))
        both = [(scores * extreme[..., given]).sum(axis=-2) for given in (second, first)]
        return xp.moveaxis(xp.stack(both), -1, 0)

    step = max(1, CHUNK * d // extreme.size)
    flat = ops.map_chunks(sums, step, *divmod(xp.arange(d * d), d), c.ravel())
    return tuple(xp.moveaxis(flat, 0, -1).reshape(*flat.shape[1:], d, d) / k)


def pair_moments(ops: Ops, c: Array, scoring: Scoring, pairs: PairRanks) -> list[Arrays]:
    """`moments` and `own`, as a `Statistic`."""

    def table(levels: Array) -> Array:
        return score_table(ops, pairs.n, pairs.k, levels, scoring)

    if c.ndim:
        tables = table(c[pairs.columns]), table(c.T[pairs.columns])
    else:
        tables = (table(c + 0 * pairs.k),) * 2
    one, other = (look_up(ops, *side) for side in zip(tables, pairs.ranks, strict=True))
    return [
        ((one * first).sum(axis=0) / pairs.k, (other * second).sum(axis=0) / pairs.k)
        for first, second in (pairs.extreme[::-1], pairs.extreme)
    ]


@kernel
def moments_kernel(
    ops: Ops, ranks: AnyRanks, k: Array, c: Array, *, scoring: Scoring
) -> SampleMoments:
    xp, (usable, c) = ops.xp, usable_clipping(ops, c, scoring.score)

    def over_rows(ranks: AnyRanks, n: int | Array) -> Arrays:
        count = usable_k(ops, k, n)
        form = _with_many_levels if c.ndim else _with_one_level
        moments, own = form(ops, ranks, n, xp.where(count > 0, count, 1), c, scoring)
        return with_faults(ops, moments + 0 * count, ranks), own, (count / n)[None]

    def with_gaps(ranks: Ranks, n: int | Array) -> Arrays:
        if ranks.gaps == "rows":
            return over_rows(gaps_last(ops, ranks), n)
        count = usable_k(ops, k, n)
        moments, own = map_pairs(
            ops, ranks, count, n, functools.partial(pair_moments, ops, c, scoring)
        )
        rows, counts, enough = overlaps(ops, ranks, count, n)
        return (
            with_faults(ops, moments, ranks),
            own,
            to_pairs(xp.where(enough, counts / rows, math.nan)),
        )

    if isinstance(ranks, Ranks) and ranks.gaps != "none":
        moments, own, q = each_table(ops, with_gaps, ranks)
    else:
        moments, own, q = ops.with_fallback(functools.partial(over_rows, n=ranks.n), ranks)
    # Where k/n is NaN the moments are too, and it must not reach their gradients.
    return SampleMoments(xp.where(usable, moments, math.nan), own, xp.where(q > 0, q, 0.5))
