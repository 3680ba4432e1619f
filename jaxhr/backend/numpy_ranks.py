"""Ranking on the host: in full, or by partial selection where only the top is needed.

Sorting floats is several times faster than `argsort`. So each value's last bits are replaced by
its row, and the few values that this blurs together are then put in order by their true values.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .dispatch import Array
from .ranks import TIE_RULES, Ranks, TopRanks

_BLOCK = 2**17  # values handled at a time, so that the temporaries stay in cache
_TILE = 2048  # rows transposed at a time, for the same reason
_SPARE = 16  # values selected beyond the top, which usually closes a tied group at its edge


def _sorted_keys(columns: Array, keys: Array, width: int) -> Array:
    """The `width` largest blurred values of each column, as bits, with the largest first."""
    n, bits = len(columns), keys.view(np.int64)
    for row in range(0, n, _TILE):
        keys[:, row : row + _TILE] = columns[row : row + _TILE].T
    bits &= -1 << n.bit_length()
    bits |= np.arange(n)
    if 4 * width < 3 * n:
        keys.partition(n - width, axis=1)
        keys = keys[:, n - width :]
    keys.sort(axis=1)
    if np.isnan(keys[:, -1]).any():  # a row number turns an infinity into NaN
        largest = np.finfo(float).max
        finite = np.clip(columns, -largest, largest, dtype=float)
        return _sorted_keys(finite, bits.view(float), width)
    return keys.view(np.int64)[:, : -width - 1 : -1]


def _descending(x: Array, width: int) -> Iterator[tuple[slice, Array, Array]]:
    """For groups of columns: the rows of the largest values, and which neighbours are blurred."""
    n, d = x.shape
    step, mask = max(8, _BLOCK // n), (1 << n.bit_length()) - 1
    keys = np.empty((min(step, d), n))
    for start in range(0, d, step):
        block = slice(start, min(start + step, d))
        bits = _sorted_keys(x[:, block], keys[: block.stop - start], width)
        blurred = (bits & ~mask).view(float)
        yield block, bits & mask, blurred[:, 1:] == blurred[:, :-1]


def _resolve(columns: Array, rows: Array, ties: str) -> tuple[Array, Array, Array]:
    """The rows in their true order, their ranks and the sizes of their tied groups."""
    values = np.take_along_axis(columns.T, rows, axis=1)
    for j in np.flatnonzero((values[:, 1:] > values[:, :-1]).any(axis=1)):
        order = np.argsort(values[j, ::-1], kind="stable")[::-1]
        rows[j], values[j] = rows[j, ::-1][order], values[j, ::-1][order]
    place = np.broadcast_to(np.arange(1, values.shape[1] + 1, dtype=np.int32), values.shape)
    starts = np.ones(values.shape, bool)
    np.not_equal(values[:, 1:], values[:, :-1], out=starts[:, 1:])
    sizes = np.diff(np.flatnonzero(starts), append=starts.size).astype(np.int32)
    tied = np.repeat(sizes, sizes).reshape(values.shape)
    best = np.repeat(place[starts], sizes).reshape(values.shape)
    if ties != "first":
        return rows, best, tied
    offset = best.astype(np.int64) * len(columns)
    return offset - np.sort(offset - rows, axis=1), place, tied


def rank(x: Array, ties: str) -> Ranks:
    """Rank the columns of `(..., n, d)` data that holds no NaN."""
    n = x.shape[-2]
    matrix = np.moveaxis(x, -2, 0).reshape(n, -1)
    best, tied = (np.ones((matrix.shape[1], n), np.int32) for _ in range(2))
    for block, rows, close in _descending(matrix, n):
        offsets, places = np.arange(0, rows.size, n)[:, None], np.arange(1, n + 1, dtype=np.int32)
        if close.any():
            rows, places, sizes = _resolve(matrix[:, block], rows, ties)
            tied[block].ravel()[rows + offsets] = sizes
        best[block].ravel()[rows + offsets] = places
    shape = (*x.shape[:-2], x.shape[-1])
    return TIE_RULES[ties](best.reshape(*shape, n).mT, tied.reshape(*shape, n).mT, np.zeros(shape))


def rank_top(x: Array, ties: str, top: int) -> Ranks | TopRanks:
    """Ranks that are exact for every tied group that reaches into the `top` largest values."""
    n, d = x.shape[-2:]
    width = top + _SPARE
    if x.ndim > 2 or 2 * width > n:
        return rank(x, ties)
    rows = np.empty((d, width), np.int32)
    # Until a tie is met, one row of ranks serves all columns.
    best, tied = np.arange(1, width + 1, dtype=np.int32)[None], np.ones((1, width), np.int32)
    for block, found, close in _descending(x, width):
        if close[:, top - 1 :].all(axis=1).any():
            return rank_top(x, ties, 2 * width)
        if close.any():
            if len(best) < d:
                best, tied = best.repeat(d, axis=0), tied.repeat(d, axis=0)
            found, best[block], tied[block] = _resolve(x[:, block], found, ties)
        rows[block] = found
    return TopRanks(best.T, tied.T, np.zeros(d), rows.T, n, ties)


def sum_rows(function: Callable[[Ranks], tuple[Array, ...]], ranks: Ranks) -> tuple[Array, ...]:
    """Add up what `function` gives for blocks of rows, which bounds the memory that it needs."""
    step = max(1024, 4 * _BLOCK // ranks.fault.size)
    totals = function(ranks.block(slice(step)))
    for start in range(step, ranks.n, step):
        for total, part in zip(
            totals, function(ranks.block(slice(start, start + step))), strict=True
        ):
            total += part
    return totals


def cross(ranks: Any, left: Callable[[Any], Array], right: Callable[[Any], Array]) -> Array:
    """Σ over rows t of left[t, i] right[t, j], for two functions of the ranks."""
    if isinstance(ranks, Ranks):
        return sum_rows(lambda part: (left(part).mT @ right(part),), ranks)[0]
    from scipy import sparse

    n, rows = ranks.n, ranks.rows.T
    d, scores, weights = len(rows), np.broadcast_to(left(ranks).T, rows.shape), right(ranks).T
    used = np.flatnonzero(weights.any(axis=0)).max(initial=0) + 1
    weights = np.broadcast_to(weights, rows.shape)[:, :used].ravel()
    pointers = np.arange(0, d * used + 1, used)
    weights = sparse.csr_array((weights, rows[:, :used].ravel(), pointers), shape=(d, n))
    step = min(d, max(16, 2 * _BLOCK // n))
    result, spread = np.empty((d, d)), np.zeros((n, step))
    for start in range(0, d, step):
        block = slice(start, start + step)
        for column, places, values in zip(spread.T, rows[block], scores[block], strict=False):
            column[places] = values
        result[block] = (weights @ spread).T[: d - start]
        spread.fill(0)
    return result
