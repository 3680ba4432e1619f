"""Ranking on the host: in full, or by partial selection where only the top is needed."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .dispatch import Array
from .ranks import TIE_RULES, Ranks, TopRanks

_BLOCK = 2**17  # values ranked at a time, so that the temporaries stay in cache
_SPARE = 16  # values selected beyond the top, which usually closes a tied group at its edge


def _blocks(x: Array) -> Iterator[tuple[slice, Array]]:
    """Groups of columns of a matrix, each column as a contiguous row."""
    n, d = x.shape
    step = max(8, _BLOCK // n)
    for start in range(0, d, step):
        block = slice(start, min(start + step, d))
        yield block, np.ascontiguousarray(x[:, block].T)


def _descending(columns: Array, width: int) -> tuple[Array, Array]:
    """Positions and values of the `width` largest entries of each row, largest first."""
    n = columns.shape[1]
    if 2 * width >= n:
        rows = np.argsort(columns, axis=1)[:, ::-1][:, :width]
    else:
        rows = np.argpartition(columns, n - width, axis=1)[:, n - width :]
        order = np.argsort(np.take_along_axis(columns, rows, axis=1), axis=1)[:, ::-1]
        rows = np.take_along_axis(rows, order, axis=1)
    return rows, np.take_along_axis(columns, rows, axis=1)


def _resolve_ties(rows: Array, values: Array, n: int, ties: str) -> tuple[Array, Array, Array]:
    """Rows, ranks and group sizes, from values in descending order."""
    place = np.broadcast_to(np.arange(1, values.shape[1] + 1, dtype=np.int32), values.shape)
    starts = np.ones(values.shape, bool)
    np.not_equal(values[:, 1:], values[:, :-1], out=starts[:, 1:])
    if starts.all():
        return rows, place, np.broadcast_to(np.int32(1), values.shape)
    sizes = np.diff(np.flatnonzero(starts), append=starts.size).astype(np.int32)
    tied = np.repeat(sizes, sizes).reshape(values.shape)
    best = np.repeat(place[starts], sizes).reshape(values.shape)
    if ties != "first":
        return rows, best, tied
    offset = best.astype(np.int64) * n
    return offset - np.sort(offset - rows, axis=1), place, tied


def rank(x: Array, ties: str) -> Ranks:
    """Rank the columns of `(..., n, d)` data that holds no NaN."""
    n = x.shape[-2]
    matrix = np.moveaxis(x, -2, 0).reshape(n, -1)
    fields = np.empty((2, matrix.shape[1], n), np.int32)
    for block, columns in _blocks(matrix):
        rows, best, tied = _resolve_ties(*_descending(columns, n), n, ties)
        np.put_along_axis(fields[0, block], rows, best, axis=1)
        np.put_along_axis(fields[1, block], rows, tied, axis=1)
    shape = (*x.shape[:-2], x.shape[-1])
    best, tied = fields.reshape(2, *shape, n).swapaxes(-1, -2)
    return TIE_RULES[ties](best, tied, np.zeros(shape))


def rank_top(x: Array, ties: str, top: int) -> Ranks | TopRanks:
    """Ranks that are exact for every tied group that reaches into the `top` largest values."""
    n, d = x.shape[-2:]
    width = top + _SPARE
    if x.ndim > 2 or 2 * width >= n:
        return rank(x, ties)
    rows = np.empty((d, width), np.int32)
    best, tied = np.empty_like(rows), np.empty_like(rows)
    for block, columns in _blocks(x):
        positions, values = _descending(columns, width)
        edge = values[:, top - 1 : top]
        if (edge == values[:, -1:]).any():
            return rank_top(x, ties, max(2 * top, (columns >= edge).sum(axis=1).max()))
        rows[block], best[block], tied[block] = _resolve_ties(positions, values, n, ties)
    return TopRanks(best.T, tied.T, np.zeros(d), rows.T, n, ties)


def cross(ranks: Ranks | TopRanks, left: Array, right: Array) -> Array:
    """Σ over rows t of `left[t, i] * right[t, j]`, for values laid out like the ranks."""
    if isinstance(ranks, Ranks):
        return left.swapaxes(-1, -2) @ right
    width, d = ranks.rows.shape
    dense = np.zeros((ranks.n, d))
    dense[ranks.rows, np.arange(d)] = left
    kept = right.T != 0
    pointers = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
    weights = sparse.csr_array((right.T[kept], ranks.rows.T[kept], pointers), shape=(d, ranks.n))
    return (weights @ dense).T
