"""Rank only the rows, or the cells, that a mask lets count. A gap gets the rank 0."""

import math
from collections.abc import Callable

import numpy as np

from ..backend import AnyRanks, Array, Arrays, Ops, Ranks, backend_of, checks, kernel
from ..backend.arrays import ArrayLike
from ..backend.ranks import KINDS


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


@kernel
def _rank_present(ops: Ops, x: Array, present: Array, spoiled: Array, *, ties: str) -> Ranks:
    """Rank with the gaps put below all values, and then strike out their ranks."""
    xp, gaps = ops.xp, "rows" if present.shape[-1] == 1 else "cells"
    if x.dtype.kind == "f":
        lowered = xp.where(present & ~spoiled, xp.maximum(x, xp.finfo(x.dtype).min), -math.inf)
    else:
        lowered = xp.where(present, x, -x.shape[-2] - 1)
    ranks = ops.rank(lowered, ties)
    rank, tied = (xp.where(present, field, 0) for field in ranks[:2])
    unusable = (present & spoiled).any(axis=-2) | (tied.max(axis=-2) == (rank > 0).sum(axis=-2))
    return KINDS[ties, gaps](rank, tied, xp.where(unusable, math.nan, xp.zeros_like(ranks.fault)))


def rank_present(source: Array | Ranks, present: Array, ties: str) -> Ranks:
    """Rank the values that are present. Whatever stands in the gaps is ignored."""
    ops, own = backend_of(source, present), backend_of(source)
    if isinstance(source, Ranks):
        seen = {"none": True, "rows": source.rank[..., :1] > 0, "cells": source.rank > 0}
        values, spoiled = -source.rank, source.fault[..., None, :] != 0
        return _rank_present(ops, values, present & seen[source.gaps], spoiled, ties=source.ties)
    spoiled = own.xp.isnan(source)
    if source.dtype.kind != "f" or own is not ops:  # a cast would make ties
        source = -own.rank(own.xp.where(spoiled, 0, source), "max").rank
    return _rank_present(ops, source, present, spoiled, ties=ties)


def rank_with_gaps(x: Array, ties: str) -> Ranks:
    """Rank the values that are not NaN, on the host. No column is refused."""
    x = np.asarray(x, float)
    rank, tied, fault = rank_present(x, ~np.isnan(x), ties)
    return KINDS[ties, "none"](rank, tied, np.zeros_like(fault))


def complete_rows(ranks: Ranks) -> Ranks:
    """Return the ranks among the rows that have no gap."""
    if ranks.gaps != "cells":
        return ranks
    return rank_present(ranks, ranks.rank.min(axis=-1, keepdims=True) > 0, ranks.ties)


def rows_counted(ranks: Ranks) -> int | Array:
    """Count the rows of each table in which some value counts."""
    return ranks.n if ranks.gaps == "none" else (ranks.rank > 0).any(axis=-1).sum(axis=-1)


def gaps_last(ops: Ops, ranks: Ranks) -> Ranks:
    """Give each gap a rank beyond any table of scores, so that it adds nothing to a sum."""
    if ranks.gaps == "none":
        return ranks
    seen = ranks.rank > 0
    fields = ops.xp.where(seen, ranks.rank, ranks.n + 1), ops.xp.where(seen, ranks.tied, 1)
    return KINDS[ranks.ties, "none"](*fields, ranks.fault)


def each_table(ops: Ops, function: Callable[[Ranks, int | Array], Arrays], ranks: Ranks) -> Arrays:
    """Apply a function of one table's ranks, and of its `rows_counted`, over the batch."""

    def one(rank: Array, tied: Array, fault: Array) -> Arrays:
        table = type(ranks)(rank, tied, fault[0])
        n = rows_counted(table)
        return function(table, n if isinstance(n, int) else n.astype(fault.dtype))

    return ops.map_matrices(one, ranks.rank, ranks.tied, ranks.fault[..., None, :])


def with_faults(ops: Ops, matrix: Array, ranks: AnyRanks) -> Array:
    """Return a d × d result, with NaN for any column that could not be ranked.

    That comes last, since within a sum NaN would reach the other columns' gradients.
    """
    bad = ranks.fault != 0
    if not ops.possibly(bad):
        return matrix
    return ops.xp.where(bad[..., None] | bad[..., None, :], math.nan, matrix)
