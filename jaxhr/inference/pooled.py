"""Each row's influence on a weighted mean of all pairs' moments, in time n d² at most."""

from typing import NamedTuple

from ..backend import Array, Arrays, Ops, Ranks
from ..backend.ranks import group_sizes
from ..estimators.intervals import exceedances, table_reader
from ..estimators.moments import pool
from .influence import NEAR, near_threshold, product_influence

_COPIES = 4  # numbers for each row of a sorted column


class Arranged(NamedTuple):
    """Ranks in two orders, in each of which all that a high threshold needs comes first."""

    rows: Array
    """The rows of the data, by the best rank in each."""
    best: Array
    by_row: Ranks
    order: Array
    """For each column, the rows of `by_row` from its largest value down."""
    by_column: Ranks
    """The ranks in `order`. If nothing is tied, one column may serve for all."""

    def within(self, ops: Ops, top: Array) -> Ranks:
        """Return at least the rows in which some rank is `top` or better."""
        return self.by_row.block(
            slice(ops.static_depth(ops.xp.sum(self.best <= top), len(self.rows)))
        )


def arrange(ops: Ops, ranks: Ranks) -> Arranged:
    xp, best = ops.xp, ranks.rank.min(axis=1)
    rows = ops.argsort(best)
    by_row = ranks._replace(rank=ranks.rank.T.take(rows, axis=1).T)
    order = ops.argsort(by_row.rank.T).T
    if ops.possibly(group_sizes(ranks) > 1):
        by_row = by_row._replace(tied=ranks.tied.T.take(rows, axis=1).T)
        rank, tied = (
            xp.take_along_axis(a.T, order.T, axis=1).T for a in (by_row.rank, by_row.tied)
        )
    else:
        rank, tied = xp.arange(1, ranks.n + 1)[:, None], ranks.tied[:, :1]
    return Arranged(rows, best[rows], by_row, order, ranks._replace(rank=rank, tied=tied))


def _sum_over_columns(
    ops: Ops, sample: Arranged, k: Array, table: Array, partner: Array, pushed: Array
) -> Array:
    """Sum `product_influence`, a few sorted columns at a time. `partner` is `(d, first rows)`."""
    xp, n, (d, held) = ops.xp, len(sample.rows), partner.shape
    depth = ops.static_depth(ops.xp.max((sample.by_column.rank <= len(table)).sum(axis=0)), n)
    top, groups = sample.by_column.block(slice(depth)), -(-d // ops.fitting(_COPIES * depth))

    def add(total: Array, item: Arrays) -> Array:
        (group,) = item
        columns = xp.minimum(group, d - 1)
        order = sample.order[:depth].T[columns].T
        rank, tied = (a if a.shape[1] == 1 else a.T[columns].T for a in (top.rank, top.tied))
        own = type(top)(rank, tied, top.fault[columns])
        mixed = ops.take_clipped(partner.ravel(), order + columns * held) * (order < held)
        terms = product_influence(ops, own, n, k, table, mixed, pushed[columns], in_order=True)
        return total + ops.add_by_index(order, terms * (group < d), n)

    columns = xp.arange(groups * -(-d // groups)).reshape(groups, -1)
    return ops.scan(add, xp.zeros(n, table.dtype), (columns,))


def pooled_influence(ops: Ops, sample: Arranged, weights: Array, k: Array, table: Array) -> Arrays:
    """Return each pair's moment, and each `by_row` row's uncentred influence on their mean."""
    xp = ops.xp
    read, reach = table_reader(ops, table, sample.by_row), xp.ceil(NEAR * k)

    def sums(part: Ranks) -> Arrays:
        scores, near = read(part).T, near_threshold(ops, part, k, reach)
        extreme = exceedances(ops, part, k)
        return ops.matmul(scores, extreme), ops.matmul(scores, near), near.sum(axis=0)

    moments, near_scores, near_count = ops.sum_rows(sums, sample.within(ops, k + reach))
    pushed = (weights * near_scores).sum(axis=0) / xp.maximum(near_count, 1)
    partner = ops.matmul(weights, exceedances(ops, sample.within(ops, k), k).T)
    influence = _sum_over_columns(ops, sample, k, table, partner, pushed)
    return pool(moments) / k, influence
