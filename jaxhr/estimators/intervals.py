"""Each observation takes an interval of rank, which settles ties, masks and weights alike.

If the larger values of its column weigh W in all, and its tied group w, the interval is (W, W + w].
Its score is the mean score over that interval, and its exceedance is the share that lies below k.
A mask gives the weights 0 and 1. With no weights and no ties, the rank ρ has (ρ − 1, ρ].

Ranks hold an interval as `rank` = W + 1 and `tied` = w. The rule `"first"` makes each row a group
of its own, and `"max"` reads every group at (W, W + 1].
"""

import functools

from ..backend import AnyRanks, Array, Arrays, Ops, Ranks
from ..backend.ops import Scores
from ..backend.ranks import group_sizes, ranks_of

_ROUNDINGS = 4  # that a difference of two cumulative sums may hold


def intervals_among(ops: Ops, rank: Array, weights: Array) -> Arrays:
    """Return `rank` and `tied` for one table whose rows or cells have weights, with no sort."""
    by_rank = ops.add_by_rank(rank, weights)
    above = ops.take_clipped(ops.running_sum(by_rank), ops.xp.maximum(rank - 1, 0))
    return above + 1, ops.take_clipped(by_rank, rank)


def intervals(ops: Ops, ranks: Ranks, present: Array | None = None) -> Ranks:
    """Return one table's ranks as the sums take them, or those among the cells that are `present`.

    A gap gets the weight 0, or else an interval beyond any table of scores.
    """
    xp, weights = ops.xp, ranks.weights
    if weights is None and ranks.gaps == "none" and present is None:
        return ranks
    counted, (rank, tied) = ranks.rank > 0 if present is None else present, ranks[:2]
    if weights is None:
        if present is not None:
            rank, tied = intervals_among(ops, rank, present.astype(xp.int32))
        fields = xp.where(counted, rank, ranks.n + 1), xp.where(counted, tied, 1)
        return ranks_of(ranks.ties, "none", *fields, ranks.fault)
    weights = counted * weights if ranks.gaps == "cells" else weights
    rank, tied = intervals_among(ops, rank, weights)
    shortest = xp.finfo(tied.dtype).eps  # A weight of 0 takes the limit of a short interval.
    tied = xp.ones_like(tied) if ranks.ties == "max" else xp.where(tied > shortest, tied, shortest)
    return ranks_of(ranks.ties, "none", rank, tied, ranks.fault, weights)


def weighted(ranks: AnyRanks, values: Array) -> Array:
    """Return each observation's value times the weight of its row."""
    return values if ranks.weights is None else values * ranks.weights


def exceedances(ops: Ops, ranks: AnyRanks, k: Array) -> Array:
    """Return the share of each observation's interval that lies below k."""
    places = (k + 1) - ranks.rank
    if ranks.weights is not None or ranks.ties == "share" and ops.possibly(group_sizes(ranks) > 1):
        places = places / ranks.tied
    return ops.xp.clip(places, 0, 1)


def _mean_over_real(ops: Ops, table: Array, sums: Array, part: AnyRanks) -> Array:
    """Average a table over intervals whose first and last ranks may be covered in part.

    The mean is the last rank's entry plus a gain, a form that keeps the digits of a short interval.
    """
    xp, beyond = ops.xp, len(table) - 1
    first, last = (xp.floor(xp.minimum(at, beyond)) for at in (part.rank, part.rank + part.tied))
    first_at, last_at = first.astype(xp.int32), last.astype(xp.int32)
    high, low = ops.take_clipped(table, first_at), ops.take_clipped(table, last_at)
    start, end = (ops.take_clipped(sums, at) for at in (first_at, last_at - 1))
    between, count = end - start, last - first - 1
    trapezoid = count * (high + low) / 2
    # In a long table the cumulative sums round by more than neighbouring scores differ.
    rounding = _ROUNDINGS * xp.finfo(table.dtype).eps * xp.abs(start)
    between = xp.where(xp.abs(between - trapezoid) <= rounding, trapezoid, between)
    gain = (first + 1 - part.rank) * (high - low) + xp.where(count > 0, between - count * low, 0)
    return low + gain / part.tied


def table_reader(ops: Ops, table: Array, ranks: AnyRanks) -> Scores:
    """Return `look_up` as a function of any rows of these ranks, with the table prepared once."""
    xp = ops.xp
    table = xp.concatenate([table[:1], table, xp.zeros_like(table[:1])])  # ranks start at 1
    if ranks.weights is not None:
        return functools.partial(_mean_over_real, ops, table, xp.cumsum(table, axis=0))
    if ranks.ties != "share":
        return lambda part: ops.take_clipped(table, part.rank)
    any_tied = group_sizes(ranks).max() > 1
    # Summing from the bottom keeps the groups that are wholly clipped at exactly 0.
    below = ops.if_any(any_tied, lambda: xp.cumsum(table[::-1], axis=0)[::-1], table)

    def scores(part: AnyRanks) -> Array:
        values = ops.take_clipped(table, part.rank)

        def shared() -> Array:
            start, end = (ops.take_clipped(below, at) for at in (part.rank, part.rank + part.tied))
            return xp.where(part.tied > 1, (start - end) / part.tied, values)

        return ops.if_any(any_tied, shared, values)

    return scores


def look_up(ops: Ops, table: Array, ranks: AnyRanks) -> Array:
    """Return the mean, over each observation's interval, of a table with a row for each rank.

    The table is a vector for all columns, or a matrix with one column for each. It is 0 beyond its
    end.
    """
    return table_reader(ops, table, ranks)(ranks)
