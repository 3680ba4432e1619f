"""Sums over the rows of a ranked sample, on the host."""

from collections.abc import Callable

import numpy as np

from .arrays import Array
from .memory import fitting
from .ops import Arrays, Scores
from .ranks import AnyRanks, Ranks, TopRanks, is_constant, map_rows
from .threads import blocks, in_parts

_COPIES = 8  # numbers for each rank in a block


def _rows_within(ranks: Ranks, top: Array) -> Ranks:
    """Return at least the rows in which some value has a share in the `top` ranks."""
    wanted = ranks.rank.min(axis=(*range(ranks.rank.ndim - 2), -1)) < top + 1
    if wanted.mean() > 0.8:
        return ranks
    rows = np.flatnonzero(wanted)
    return map_rows(
        lambda a: a[..., : len(rows), :] if is_constant(a) else a.mT.take(rows, axis=-1).mT, ranks
    )


def sum_rows(function: Callable[[Ranks], Arrays], ranks: Ranks, top: Array | None = None) -> Arrays:
    ranks = ranks if top is None else _rows_within(ranks, top)
    step = max(1024, fitting(_COPIES * ranks.fault.size))
    totals = function(ranks.block(slice(step)))
    for start in range(step, ranks.n, step):
        for total, part in zip(
            totals, function(ranks.block(slice(start, start + step))), strict=True
        ):
            total += part
    return totals


def cross(ranks: AnyRanks, left: Scores, right: Scores, top: Array) -> Array:
    if isinstance(ranks, Ranks):
        # Leaving rows out repays only where a score costs more than a look at a table.
        within = None if ranks.weights is None else top
        return sum_rows(lambda part: (left(part).mT @ right(part),), ranks, within)[0]
    from scipy import sparse

    assert isinstance(ranks, TopRanks)
    rows, weights = ranks.rows.T, right(ranks).T
    d, scores = len(rows), np.broadcast_to(left(ranks).T, rows.shape)
    used = slice(weights.any(axis=0).argmax(), None)
    # The rows that have a weight are numbered from 1. All others share the number 0.
    numbers = np.zeros(ranks.n, np.intp)
    numbers[rows[:, used]] = 1
    size = int(np.count_nonzero(numbers)) + 1
    numbers[numbers > 0] = np.arange(1, size)
    places = numbers.take(rows[:, used])
    entries = np.broadcast_to(weights[:, used], places.shape).ravel()
    pointers = np.arange(0, places.size + 1, places.shape[1])
    matrix = sparse.csr_array((entries, places.ravel(), pointers), shape=(d, size))
    if places.size > fitting(_COPIES // 2):
        matrix = matrix.tocsc()  # which reads the scores in order
    result, step = np.empty((d, d)), max(16, fitting(_COPIES * size))

    def fill(part: range) -> None:
        buffer = np.empty(min(step, len(part)) * size)
        for block in blocks(part, step):
            spread = buffer[: (block.stop - block.start) * size].reshape(size, -1)
            spread.fill(0)
            index = numbers.take(rows[block])
            index *= spread.shape[1]
            index += np.arange(len(index))[:, None]
            buffer[index] = scores[block]
            result[block] = (matrix @ spread).T

    in_parts(fill, d, places.size // 8)
    return result
