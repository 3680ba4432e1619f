"""Ranking on the host: in full, or by partial selection where only the top is needed.

Sorting floats is several times faster than `argsort`. So each value's last bits are replaced by
its row, and the few values that this blurs together are then put in order by their true values.
"""

from collections.abc import Iterator

import numpy as np

from .arrays import Array
from .memory import fitting
from .ranks import TIE_RULES, AnyRanks, Ranks, TopRanks
from .threads import blocks, in_parts

_COPIES = 8  # numbers for each value that is being ranked
_SPARE = 16  # values selected beyond the top, which usually closes a tied group at its edge


def _sorted_keys(columns: np.ndarray, keys: np.ndarray, width: int) -> np.ndarray:
    """Return the `width` largest blurred values of each column, as bits, in ascending order."""
    n, bits = len(columns), keys.view(np.int64)
    for tile in blocks(range(n), max(512, fitting(2 * abs(columns.strides[0]) // keys.itemsize))):
        keys[:, tile] = columns[tile].T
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
    return keys.view(np.int64)[:, -width:]


def _ascending(
    x: np.ndarray, part: range, width: int
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield groups of columns, the rows of their largest values, and the blurred neighbours."""
    n = len(x)
    mask = (1 << n.bit_length()) - 1
    # Sixteen columns use whole cache lines of a row, but must not be a copy of most of the data.
    step = max(fitting(_COPIES * n), min(16, len(part) // 3))
    keys = np.empty((min(step, len(part)), n))
    for block in blocks(part, step):
        done = _sorted_keys(x[:, block], keys[: block.stop - block.start], width)
        for group in blocks(range(len(done)), fitting(_COPIES * width)):
            bits = done[group]
            rows = bits & mask
            blurred = np.bitwise_and(bits, ~mask, out=bits).view(float)
            columns = slice(block.start + group.start, block.start + group.stop)
            yield columns, rows, blurred[:, 1:] == blurred[:, :-1]


def _resolve(
    columns: np.ndarray, rows: np.ndarray, close: np.ndarray, ties: str
) -> tuple[np.ndarray, np.ndarray] | None:
    """Put blurred rows in their true order, in place. If any are tied, return the ranks and the
    sizes of the tied groups."""
    if not close.any():
        return None
    (d, width), blurred = rows.shape, np.zeros(rows.shape, bool)
    blurred[:, 1:] = close
    blurred[:, :-1] |= close
    places = np.flatnonzero(blurred)
    column, found = places // width, rows.take(places)
    values, inside = columns[found, column], column[1:] == column[:-1]
    for j in np.unique(column[1:][inside & (values[1:] < values[:-1])]):
        span = slice(*column.searchsorted([j, j + 1]))
        order = values[span].argsort(kind="stable")
        found[span], values[span] = found[span][order], values[span][order]
    ends = np.flatnonzero(np.append(~inside | (values[1:] != values[:-1]), True))
    sizes = np.diff(ends, prepend=-1)
    if ties == "first":
        offsets = np.repeat(ends * len(columns), sizes)
        found = np.sort(found + offsets) - offsets
    rows.ravel()[places] = found
    if len(ends) == len(places):
        return None
    best, tied = np.tile(_places(width), (d, 1)), np.ones((d, width), np.int32)
    tied.ravel()[places] = np.repeat(sizes, sizes)
    if ties != "first":
        best.ravel()[places] = np.repeat(best.take(places[ends]), sizes)
    return best, tied


def _places(width: int) -> np.ndarray:
    return np.arange(width, 0, -1, dtype=np.int32)


def _spread(target: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    """Put values at their places in each row. For long rows, a loop is twice as fast."""
    if places.shape[1] < 1000:
        target.ravel()[places + np.arange(0, target.size, target.shape[1])[:, None]] = values
        return
    for row, index, part in zip(target, places, np.broadcast_to(values, places.shape), strict=True):
        row[index] = part


class _WhereTied:
    """A row for each column, written only where there are ties. Unwritten memory costs nothing."""

    def __init__(self, d: int, width: int) -> None:
        self.values, self.written = np.empty((d, width), np.int32), np.zeros(d, bool)

    def block(self, columns: slice) -> np.ndarray:
        """Return the rows of these columns, which the caller fills."""
        self.written[columns] = True
        return self.values[columns]

    def finish(self, untied: np.ndarray) -> np.ndarray:
        """Return all rows, with `untied` in the unwritten ones, or just that if none was."""
        if not self.written.any():
            return untied
        self.values[~self.written] = untied
        return self.values


def rank(x: Array, ties: str) -> Ranks:
    n = x.shape[-2]
    matrix = np.moveaxis(np.asarray(x), -2, 0).reshape(n, -1)
    best, sizes = np.empty(matrix.shape[::-1], np.int32), _WhereTied(matrix.shape[1], n)

    def fill(part: range) -> None:
        for block, rows, close in _ascending(matrix, part, n):
            groups = _resolve(matrix[:, block], rows, close, ties)
            _spread(best[block], rows, groups[0] if groups else _places(n))
            if groups:
                _spread(sizes.block(block), rows, groups[1])

    # Threads repay later here: in a loop, those of the last matrix product still hold the cores.
    in_parts(fill, len(best), n // 4)
    tied = sizes.finish(np.ones((), np.int32))
    tied = tied if tied.ndim else np.broadcast_to(tied, best.shape)
    shape = (*x.shape[:-2], x.shape[-1])
    return TIE_RULES[ties](best.reshape(*shape, n).mT, tied.reshape(*shape, n).mT, np.zeros(shape))


def rank_top(x: Array, ties: str, top: int, spare: int = _SPARE) -> AnyRanks:
    matrix, (n, d), width = np.asarray(x), x.shape[-2:], top + spare
    if x.ndim > 2 or 2 * width > n:
        return rank(x, ties)
    rows, best, sizes = np.empty((d, width), np.int32), _WhereTied(d, width), _WhereTied(d, width)

    def fill(part: range) -> bool:
        for block, order, close in _ascending(matrix, part, width):
            if close[:, :spare].all(axis=1).any():  # a group in the top may go on below
                return False
            if groups := _resolve(matrix[:, block], order, close, ties):
                best.block(block)[:], sizes.block(block)[:] = groups
            rows[block] = order
        return True

    if not all(in_parts(fill, d, n)):
        return rank_top(x, ties, top, max(4 * spare, top // 8))
    places = _places(width)[None]
    fields = best.finish(places).T, sizes.finish(np.ones_like(places)).T
    return TopRanks(*fields, np.zeros(d), rows.T, n, ties)


def argsort(x: Array) -> Array:
    if x.dtype.kind == "f":
        return np.argsort(x, axis=-1)
    n, bits = x.shape[-1], x.shape[-1].bit_length()
    rows = x.reshape(-1, n)
    order = np.empty(rows.shape, np.int64)

    def fill(part: range) -> None:
        for block in blocks(part, fitting(_COPIES * n)):
            keys = order[block]
            np.left_shift(rows[block], bits, out=keys, dtype=np.int64)
            keys |= np.arange(n)
            keys.sort(axis=1)
            keys &= (1 << bits) - 1

    in_parts(fill, len(rows), n)
    return order.reshape(x.shape)
