"""Influence functions: each row's first-order share in the error of each estimate.

Each kernel returns an `(n, pairs)` matrix Ψ for the pairs `(first, second)`, scaled so that
ΨᵀΨ estimates the covariance of the estimates.
"""

from typing import Any

from ..backend import Array, Ops, Ranks, kernel
from ..theory.copula import safe_root
from ..theory.moments import gaussian_moments, moment_slope, split_clipping
from .scores import exceedances, log_scores, look_up


def select(ranks: Ranks, columns: Array) -> Any:
    return type(ranks)(*(field[..., columns] for field in ranks))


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
    order: int,
    depth: int,
) -> Array:
    """The influence on M1 or M2, whose estimates are the matrix `gamma`. It is 0 at 0 and ∞."""
    inside, sigma = safe_root(ops, gamma[first, second])
    rows = moment_influence(ops, ranks, k, c, sigma**2, first, second, order=order, depth=depth)
    return ops.xp.where(inside, rows / moment_slope(ops, sigma**2, c, order), 0)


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

    reach = xp.ceil(k / 2)
    near = exceedances(ops, ranks, k + reach) - exceedances(ops, ranks, k - reach)
    near = (near / xp.maximum(near.sum(axis=0), 1)).T
    pushed = matmul(near, gap**2) - 2 * means * matmul(near, gap)
    direct = count * gap**2 - 2 * gap * expected - matmul(extreme, pushed)

    def lowered(own: Ranks) -> Array:
        effect = 2 * (count * gap - expected) / (own.rank + (own.tied - 1) / 2).astype(k.dtype)
        in_order = xp.take_along_axis(effect, xp.argsort(own.rank, axis=0), axis=0)
        below = xp.cumsum(xp.pad(in_order, ((0, 1), (0, 0)))[::-1], axis=0)[::-1]
        total = xp.take_along_axis(below, own.rank - 1, axis=0)
        if own.ties != "share":
            return total
        # On average, half of the rest of a tied group lies below a row.
        return (total + xp.take_along_axis(below, own.rank - 1 + own.tied, axis=0) + effect) / 2

    rows = (direct - lowered(left) + lowered(right)) / (extreme.shape[1] * (k - 1))
    return rows - rows.mean(axis=0)
