"""Rank only the rows, or the cells, that a mask lets count. A gap gets the rank 0."""

import math
from collections.abc import Callable

import numpy as np

from ..backend import TIE_RULES, AnyRanks, Array, Arrays, Ops, Ranks, backend_of, checks, kernel
from ..backend.arrays import ArrayLike
from ..backend.ranks import ranks_of
from .intervals import intervals_among
from .weights import with_weights


def _fits(shape: tuple[int, ...], target: tuple[int, ...], exact: int) -> bool:
    """Tell whether a shape broadcasts to the target, with its last `exact` axes in full."""
    pairs = zip(shape[::-1], target[::-1], strict=False)
    agrees = all(one in (1, other) for one, other in pairs)
    return agrees and len(shape) <= len(target) and shape[-exact:] == target[-exact:]


def check_mask(mask: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Check a mask, and give it a last axis of 1 for rows, or of d for cells."""
    array = checks.numeric("mask", mask)
    if array.dtype != bool:
        raise TypeError(f"mask must hold booleans, True where a value counts; got {array.dtype}")
    if _fits(array.shape, shape[:-1], 1):
        return array[..., None]
    if _fits(array.shape, shape, 2) or _fits(array.shape, (*shape[:-1], 1), 2):
        return array
    raise ValueError(
        f"mask must have the shape {shape[:-1]} to mark rows, or {shape} to mark cells; "
        f"got {array.shape}"
    )


def _struck_out(ops: Ops, ranks: Ranks, present: Array, spoiled: Array) -> Ranks:
    """Give the gaps the rank 0, and mark the columns that are `spoiled` or left constant."""
    xp, gaps = ops.xp, "rows" if present.shape[-1] == 1 else "cells"
    rank, tied = (xp.where(present, field, 0) for field in ranks[:2])
    unusable = spoiled | (tied.max(axis=-2) == (rank > 0).sum(axis=-2))
    fault = xp.where(unusable, math.nan, xp.zeros_like(ranks.fault))
    return ranks_of(ranks.ties, gaps, rank, tied, fault)


@kernel
def _ranks_among(ops: Ops, ranks: Ranks, present: Array) -> Ranks:
    """Find the intervals for the weights 0 and 1 that a mask gives."""
    xp, seen = ops.xp, ranks.rank > 0
    if ranks.gaps != "none":
        present = present & (seen[..., :1] if ranks.gaps == "rows" else seen)

    def of_table(rank: Array, weights: Array) -> Arrays:
        return intervals_among(ops, rank, weights.astype(rank.dtype))

    rank, tied = ops.map_matrices(of_table, ranks.rank, xp.broadcast_to(present, seen.shape))
    return _struck_out(ops, ranks._replace(rank=rank, tied=tied), present, ranks.fault != 0)


@kernel
def _rank_present(ops: Ops, x: Array, present: Array, spoiled: Array, *, ties: str) -> Ranks:
    """Rank with the gaps put below all values, so that the sort itself gives those intervals."""
    xp = ops.xp
    if x.dtype.kind == "f":
        lowered = xp.where(present & ~spoiled, xp.maximum(x, xp.finfo(x.dtype).min), -math.inf)
    else:
        lowered = xp.where(present, x, -x.shape[-2] - 1)
    return _struck_out(ops, ops.rank(lowered, ties), present, xp.any(present & spoiled, axis=-2))


def rank_present(source: Array | Ranks, present: Array, ties: str) -> Ranks:
    """Rank the values that are present. Whatever stands in the gaps is ignored."""
    ops, own = backend_of(source, present), backend_of(source)
    if isinstance(source, Ranks):
        ranks = _ranks_among(ops, source, present)
        return ranks if source.weights is None else with_weights(ranks, source.weights)
    spoiled = own.xp.isnan(source)
    if source.dtype.kind != "f" or own is not ops:  # a cast would make ties
        source = -own.rank(own.xp.where(spoiled, 0, source), "max").rank
    return _rank_present(ops, source, present, spoiled, ties=ties)


def rank_with_gaps(x: Array, ties: str) -> Ranks:
    """Rank the values that are not NaN, on the host. No column is refused."""
    x = np.asarray(x, float)
    rank, tied, fault = rank_present(x, ~np.isnan(x), ties)
    return TIE_RULES[ties](rank, tied, np.zeros_like(fault))


def complete_rows(ranks: Ranks) -> Ranks:
    """Return the ranks among the rows that have no gap."""
    if ranks.gaps != "cells":
        return ranks
    return rank_present(ranks, ranks.rank.min(axis=-1, keepdims=True) > 0, ranks.ties)


def rows_counted(ranks: Ranks) -> int | Array:
    """Count the rows of each table in which some value counts, or add up their weights."""
    if ranks.weights is not None:
        return ranks.weights.sum(axis=(-2, -1))
    return ranks.n if ranks.gaps == "none" else (ranks.rank > 0).any(axis=-1).sum(axis=-1)


def each_table(ops: Ops, function: Callable[..., Arrays], ranks: Ranks, *others: Array) -> Arrays:
    """Apply a function of one table's ranks, `rows_counted` and other matrices over the batch."""

    def one(rank: Array, tied: Array, fault: Array, *rest: Array) -> Arrays:
        table = type(ranks)(rank, tied, fault[0], *rest[len(others) :])
        n = rows_counted(table)
        n = n if isinstance(n, int) else n.astype(fault.dtype)
        return function(table, n, *rest[: len(others)])

    return ops.map_matrices(one, *ranks[:2], ranks.fault[..., None, :], *others, *ranks[3:])


def counts_every_row(ranks: Array | AnyRanks) -> bool:
    """Tell whether there is neither a mask nor weights, so that all tables have the same n."""
    return not isinstance(ranks, Ranks) or (ranks.gaps == "none" and ranks.weights is None)


def with_faults(ops: Ops, matrix: Array, ranks: AnyRanks) -> Array:
    """Return a d × d result, with NaN for any column that could not be ranked.

    That comes last, since within a sum NaN would reach the other columns' gradients.
    """
    bad = ranks.fault != 0
    if not ops.possibly(bad):
        return matrix
    return ops.xp.where(bad[..., None] | bad[..., None, :], math.nan, matrix)
