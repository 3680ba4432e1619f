"""Influence functions: each row's first-order share in the error of each estimate.

Each kernel returns an `(n, pairs)` matrix Ψ for the pairs `(first, second)`, scaled so that
ΨᵀΨ estimates the covariance of the estimates.
"""

from collections.abc import Callable

from ..backend import Array, Ops, Ranks, kernel
from ..backend.ranks import group_sizes
from ..estimators.scores import Scoring, cell_scores, exceedances, log_scores, look_up, select
from ..theory.copula import safe_root
from ..theory.moments import gaussian_moments, moment_slope, split_clipping
from ..theory.threshold import excess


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
    """The influence on (êᵢⱼ + êⱼᵢ)/2, for pairs with 0 < γ < ∞.

    With s = −log((ρ − ½)/k) and the score g, a row adds (g(sᵢ) − b) 1{ρⱼ ≤ k} − A(sᵢ) to k êᵢⱼ.
    The terms b and A are what it changes by displacing the ranks of the other rows.
    """
    xp = ops.xp
    unclipped, shift = split_clipping(ops, c)
    sigma = xp.sqrt(gamma)
    floor = -xp.where(unclipped, gamma / 2 + 40 * sigma, shift)
    s = xp.log(k / (xp.arange(depth, dtype=k.dtype)[:, None] + 0.5))
    s = xp.maximum(s, floor)
    j1, j2 = gaussian_moments(ops, s - gamma / 2, sigma)
    floor1, floor2 = gaussian_moments(ops, floor - gamma / 2, sigma)
    displaced = j1 - floor1 if order == 1 else 2 * (s + shift) * j1 - j2 + floor2
    plain = -gamma / 2 if order == 1 else gamma + gamma**2 / 4
    b = xp.where(unclipped, plain, gaussian_moments(ops, shift - gamma / 2, sigma)[order - 1])
    score = (s + shift) ** order

    def one_way(own: Ranks, other: Ranks) -> Array:
        extreme = exceedances(ops, other, k)
        return (look_up(ops, score, own) - b) * extreme - look_up(ops, displaced, own)

    left, right = select(ranks, first), select(ranks, second)
    return (one_way(left, right) + one_way(right, left)) / (2 * k)


def _sum_below(ops: Ops, ranks: Ranks, effect: Array, order: Array) -> Array:
    """For each row, the sum of `effect` over itself and the rows that it outranks in the column.

    `order` sorts each column's ranks, and may stop where the effect becomes 0.
    """
    xp = ops.xp
    in_order = xp.pad(xp.take_along_axis(effect.T, order.T, axis=1), ((0, 0), (0, 1)))
    below = xp.cumsum(in_order[:, ::-1], axis=1)[:, ::-1].ravel()
    starts = xp.arange(len(in_order)) * in_order.shape[1]

    def after(count: Array) -> Array:
        return ops.take_clipped(below, xp.minimum(count, len(order)) + starts)

    total = after(ranks.rank - 1)
    if ranks.ties != "share" or not ops.possibly(group_sizes(ranks) > 1):
        return total
    # On average, half of the rest of a tied group lies below a row.
    return (total + after(ranks.rank - 1 + ranks.tied) + effect) / 2


def _near_threshold(ops: Ops, ranks: Ranks, k: Array, part: float) -> Array:
    """Weights that average over the rows whose rank is within `part` × k of k."""
    reach = ops.xp.ceil(part * k)
    near = exceedances(ops, ranks, k + reach) - exceedances(ops, ranks, k - reach)
    return near / ops.xp.maximum(near.sum(axis=0), 1)


def product_influence(
    ops: Ops, ranks: Ranks, order: Array, k: Array, table: Array, mix: Callable[[Array], Array]
) -> Array:
    """Column by column, the influence on Σₜ score × mix(exceedance) / k. It assumes no model.

    `mix` is a symmetric linear map of the columns, and `order` sorts each column's ranks, at least
    those within the table.
    """
    scores, extreme = look_up(ops, table, ranks), exceedances(ops, ranks, k)
    partner = mix(extreme)
    pushed = (_near_threshold(ops, ranks, k, 1 / 3) * mix(scores)).sum(axis=0)
    steps = -ops.xp.diff(table, append=table[-1:] * (len(table) == ranks.n))
    lowered = _sum_below(ops, ranks, look_up(ops, steps, ranks) * partner, order)
    rows = (scores * partner - extreme * pushed - lowered) / k
    return rows - rows.mean(axis=0)


def free_moment_influence(
    ops: Ops, ranks: Ranks, k: Array, table: Array, first: Array, second: Array
) -> Array:
    """As `moment_influence`, but at any threshold, since it assumes no model."""
    xp, count = ops.xp, len(first)
    both = select(ranks, xp.concatenate([first, second]))
    order = xp.argsort(both.rank, axis=0)
    rows = product_influence(ops, both, order, k, table, lambda v: xp.roll(v, count, axis=1))
    return (rows[:, :count] + rows[:, count:]) / 2


@kernel
def clipped_influence(
    ops: Ops,
    ranks: Ranks,
    k: Array,
    c: Array,
    gamma: Array,
    first: Array,
    second: Array,
    *,
    scoring: Scoring,
) -> Array:
    """The influence on M1 or M2, whose estimates are the matrix `gamma`. It is 0 at 0 and ∞."""
    order, depth, correction = scoring
    inside, sigma = safe_root(ops, gamma[first, second])
    if correction == "max-stable":
        table = cell_scores(ops, k, c, depth, order)
        rows = free_moment_influence(ops, ranks, k, table, first, second)
        slope = excess(ops, sigma**2, c, k / ranks.n, order)[2]
    else:
        rows = moment_influence(ops, ranks, k, c, sigma**2, first, second, order=order, depth=depth)
        slope = moment_slope(ops, sigma**2, c, order)
    return ops.xp.where(inside, rows / slope, 0)


@kernel
def empirical_influence(ops: Ops, ranks: Ranks, k: Array, first: Array, second: Array) -> Array:
    """The influence on the averaged empirical variogram. It assumes no model.

    A row changes the estimate by its own squared difference, by pushing another row across each
    threshold that it exceeds, and by lowering the score of every row below it.
    """
    xp, matmul = ops.xp, ops.matmul
    left, right = select(ranks, first), select(ranks, second)
    table = log_scores(ops, ranks.n, k, ranks.n)
    gap = look_up(ops, table, left) - look_up(ops, table, right)
    extreme = exceedances(ops, ranks, k)
    means = matmul((extreme / extreme.sum(axis=0)).T, gap)
    count, expected = extreme.sum(axis=1, keepdims=True), matmul(extreme, means)
    near = _near_threshold(ops, ranks, k, 1 / 2).T
    pushed = matmul(near, gap**2) - 2 * means * matmul(near, gap)
    direct = count * gap**2 - 2 * gap * expected - matmul(extreme, pushed)

    def lowered(own: Ranks) -> Array:
        middle = own.rank + (own.tied - 1) / 2 * (own.ties == "share")
        effect = 2 * (count * gap - expected) / middle.astype(k.dtype)
        return _sum_below(ops, own, effect, xp.argsort(own.rank, axis=0))

    rows = (direct - lowered(left) + lowered(right)) / (extreme.shape[1] * (k - 1))
    return rows - rows.mean(axis=0)
