"""Influence functions: each row's first-order share in the error of each estimate.

Each function returns a matrix Ψ with a row for each row of one table, and a column for each of the
pairs `(first, second)`. It is scaled so that ΨᵀΨ estimates the covariance of the estimates. The
ranks are those of `intervals`, and n rows of them count.
"""

import math

import numpy as np

from ..backend import Array, Ops, Ranks
from ..backend.ranks import group_sizes, select
from ..estimators.intervals import exceedances, look_up
from ..estimators.scores import Scoring, between_whole, cell_scores, log_scores
from ..theory.copula import safe_root
from ..theory.expected import moment_derivative
from ..theory.moments import split_clipping

NEAR = 1 / 3  # of k: how far from the threshold a rank still counts as near it


def _gaussian_moments(ops: Ops, mean: Array, sigma: Array) -> tuple[Array, Array]:
    """Return E N₊ and E N₊² for a normal N, to an absolute accuracy."""
    z = mean / sigma
    j0 = ops.special.ndtr(z)
    j1 = mean * j0 + sigma * ops.xp.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return j1, mean * j1 + sigma**2 * j0


def moment_influence(
    ops: Ops,
    ranks: Ranks,
    k: Array,
    c: Array,
    gamma: Array,
    first: Array,
    second: Array,
    *,
    order: int,
    depth: int,
) -> Array:
    """Return the influence on (êᵢⱼ + êⱼᵢ)/2, for pairs with 0 < γ < ∞.

    With s = −log((ρ − ½)/k) and the score g, a row adds (g(sᵢ) − b) 1{ρⱼ ≤ k} − A(sᵢ) to k êᵢⱼ.
    The terms b and A are what it changes by displacing the ranks of the other rows.
    """
    xp = ops.xp
    unclipped, shift = split_clipping(ops, c)
    sigma = xp.sqrt(gamma)
    floor = -xp.where(unclipped, gamma / 2 + 40 * sigma, shift)
    s = xp.log(k / (xp.arange(depth, dtype=k.dtype)[:, None] + 0.5))
    s = xp.maximum(s, floor)
    j1, j2 = _gaussian_moments(ops, s - gamma / 2, sigma)
    floor1, floor2 = _gaussian_moments(ops, floor - gamma / 2, sigma)
    displaced = j1 - floor1 if order == 1 else 2 * (s + shift) * j1 - j2 + floor2
    plain = -gamma / 2 if order == 1 else gamma + gamma**2 / 4
    b = xp.where(unclipped, plain, _gaussian_moments(ops, shift - gamma / 2, sigma)[order - 1])
    score = (s + shift) ** order

    def one_way(own: Ranks, other: Ranks) -> Array:
        extreme = exceedances(ops, other, k)
        return (look_up(ops, score, own) - b) * extreme - look_up(ops, displaced, own)

    left, right = select(ranks, first), select(ranks, second)
    return (one_way(left, right) + one_way(right, left)) / (2 * k)


def _sum_below(ops: Ops, ranks: Ranks, effect: Array, in_order: bool = False) -> Array:
    """Sum `effect`, for each row, over itself and the rows that it outranks in the column.

    Rows that are `in_order` are sorted by each column's ranks.
    """
    xp, depth = ops.xp, len(effect)
    if in_order:
        above = ops.running_sum(xp.pad(effect.T, ((0, 0), (1, 0))).T)
    else:
        above = ops.running_sum(ops.add_by_rank(xp.minimum(ranks.rank, depth), effect))

    def after(count: Array) -> Array:
        return above[-1] - ops.take_clipped(above, count)

    total = after(ranks.rank - 1)
    if ranks.ties != "share":
        return total
    # On average, half of the rest of a tied group lies below a row.
    return ops.if_any(
        group_sizes(ranks) > 1,
        lambda: (total + after(ranks.rank - 1 + ranks.tied) + effect) / 2,
        total,
    )


def _centred(ops: Ops, ranks: Ranks, n: int | Array, rows: Array) -> Array:
    """Subtract the mean from the n rows that count, and set the others to 0."""
    counted = ranks.rank[:, :1] <= n
    return counted * (rows - (counted * rows).sum(axis=0) / n)


def near_threshold(ops: Ops, ranks: Ranks, k: Array, reach: Array) -> Array:
    """Return each observation's share in the ranks within `reach` of k."""
    return exceedances(ops, ranks, k + reach) - exceedances(ops, ranks, k - reach)


def _near_weights(ops: Ops, ranks: Ranks, n: int | Array, k: Array, part: float) -> Array:
    """Return weights that average over the rows whose rank is within `part` × k of k."""
    reach = between_whole(ops, lambda whole: ops.xp.ceil(part * whole), k)
    near = near_threshold(ops, ranks, k, reach) * (ranks.rank <= n)
    return near / ops.xp.maximum(near.sum(axis=0), 1)


def product_influence(
    ops: Ops,
    ranks: Ranks,
    n: int | Array,
    k: Array,
    table: Array,
    partner: Array,
    pushed: Array,
    trend: Array | None = None,
    in_order: bool = False,
) -> Array:
    """Return each column's uncentred influence on Σₜ score × partner / k, with no model.

    Args:
        ranks, in_order: as for `_sum_below`. Sorted rows that have no score may be left out.
        partner: a symmetric linear mix of each row's exceedances.
        pushed: the mean of that mix of the scores, over each column's rows near the threshold.
        trend: the table whose steps a displaced row takes, if it is not `table`.
    """
    xp, trend = ops.xp, (table if trend is None else trend).T
    steps = xp.where(xp.arange(1, trend.shape[-1] + 1) < n, -xp.diff(trend, append=0), 0).T
    lowered = _sum_below(ops, ranks, partner * look_up(ops, steps, ranks), in_order)
    displaced = (exceedances(ops, ranks, k).T * pushed[:, None]).T
    return (partner * look_up(ops, table, ranks) - displaced - lowered) / k


def _smoothed(ops: Ops, table: Array, rows: int, n: int | Array) -> Array:
    """Return each rank's mean score over the ranks near it, of which the first n count.

    A jump in the score would otherwise rest the influence of all rows above on the one row at it.
    """
    xp, rank = ops.xp, np.arange(1, rows + 1, dtype=np.int32)
    reach = xp.clip(n - rank, 0, (NEAR * rank).astype(np.int32)).astype(xp.int32)
    below = xp.cumsum(xp.concatenate([table, 0 * table[:1]])[::-1], axis=0)[::-1]
    start, end = (below[xp.minimum(at, len(table))] for at in (rank - reach - 1, rank + reach))
    return ((start - end).T / (2 * reach + 1).astype(table.dtype)).T


def free_moment_influence(
    ops: Ops,
    ranks: Ranks,
    n: int | Array,
    k: Array,
    table: Array,
    first: Array,
    second: Array,
    rough: bool = False,
) -> Array:
    """Return the influence on the moments with no model, so at any threshold and for any score.

    The table of scores may have a column for each pair. A `rough` score may have jumps.
    """
    xp, count = ops.xp, len(first)
    both = select(ranks, xp.concatenate([first, second]))
    table = xp.tile(table, 2) if table.ndim > 1 else table
    partner, scores = (
        xp.roll(v, count, axis=1) for v in (exceedances(ops, both, k), look_up(ops, table, both))
    )
    pushed = (_near_weights(ops, both, n, k, NEAR) * scores).sum(axis=0)
    trend = _smoothed(ops, table, both.n, n) if rough else None
    rows = product_influence(ops, both, n, k, table, partner, pushed, trend)
    return _centred(ops, ranks, n, rows[:, :count] + rows[:, count:]) / 2


def clipped_influence(
    ops: Ops,
    ranks: Ranks,
    n: int | Array,
    k: Array,
    c: Array,
    gamma: Array,
    first: Array,
    second: Array,
    scoring: Scoring,
) -> Array:
    """Return the influence on the clipped estimates, the matrix `gamma`. It is 0 at 0 and ∞."""
    (score, depth, _), q = scoring, scoring.assumed(k / n)
    (inside, sigma), c = safe_root(ops, gamma[first, second]), c[first, second] if c.ndim else c
    if q is not None or callable(score):
        table = cell_scores(ops, k, c, depth, score)
        rows = free_moment_influence(ops, ranks, n, k, table, first, second, callable(score))
    else:
        rows = moment_influence(ops, ranks, k, c, sigma**2, first, second, order=score, depth=depth)
    derivative = moment_derivative(ops, sigma**2, c, q, score)
    return ops.xp.where(inside, rows / derivative, 0)


def empirical_influence(
    ops: Ops,
    ranks: Ranks,
    n: int | Array,
    k: Array,
    root: Array | None,
    first: Array,
    second: Array,
) -> Array:
    """Return the influence on the empirical variogram, for one root or all. It assumes no model.

    A row changes the estimate by its own squared difference, by pushing another row across each
    threshold that it exceeds, and by lowering the score of every row below it.
    """
    matmul, roots = ops.matmul, ranks if root is None else select(ranks, root[None])
    left, right = select(ranks, first), select(ranks, second)
    table = log_scores(ops, n, ops.xp.ones_like(k), ranks.n)  # a difference is the same at every k
    gap = look_up(ops, table, left) - look_up(ops, table, right)
    extreme = exceedances(ops, roots, k)
    means = matmul((extreme / extreme.sum(axis=0)).T, gap)
    count, expected = extreme.sum(axis=1, keepdims=True), matmul(extreme, means)
    near = _near_weights(ops, roots, n, k, 1 / 2).T
    pushed = matmul(near, gap**2) - 2 * means * matmul(near, gap)
    direct = count * gap**2 - 2 * gap * expected - matmul(extreme, pushed)

    def lowered(own: Ranks) -> Array:
        middle = own.rank + (own.tied - 1) / 2 * (own.ties == "share")
        return _sum_below(ops, own, 2 * (count * gap - expected) / middle.astype(k.dtype))

    rows = (direct - lowered(left) + lowered(right)) / (extreme.shape[1] * (k - 1))
    return _centred(ops, ranks, n, rows)
