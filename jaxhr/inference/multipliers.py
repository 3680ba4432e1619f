"""Variances and the multiplier bootstrap from influence functions, a few pairs at a time."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from ..backend import Array, Ops, backend_of
from ..backend.memory import check_fits
from .errors import COPIES

_FEWEST_ENTRIES = 2**20  # in a chunk, which is a call from Python


@dataclasses.dataclass(frozen=True)
class Multipliers:
    """Influence functions summed over blocks of consecutive rows, one multiplier for each block."""

    ops: Ops
    influence: Callable[[Array, Array], Array]
    n: int
    block_length: int = 1
    data: Array | None = None
    """An array on the device that computes the influence, unless the host does."""

    @property
    def blocks(self) -> int:
        return -(-self.n // self.block_length)

    def _chunks(self, pairs: Array, height: int = 0) -> Iterator[tuple[slice, Array]]:
        xp = self.ops.xp
        size, fitting = max(self.n, height), backend_of(self.data).fitting
        step = max(fitting(COPIES * size, self.data), _FEWEST_ENTRIES // size)
        for start in range(0, len(pairs), step):
            part = slice(start, start + step)
            rows = self.influence(pairs[part, 0], pairs[part, 1])
            if self.block_length > 1:
                rows = xp.pad(
                    rows - rows.mean(axis=0, keepdims=True),
                    ((0, -self.n % self.block_length), (0, 0)),
                )
                rows = rows.reshape(self.blocks, self.block_length, -1).sum(axis=1)
                rows = rows * (self.blocks / (self.blocks - 1)) ** 0.5
            yield part, rows

    def variances(self, pairs: Array) -> Array:
        return self.ops.xp.concatenate([(rows**2).sum(axis=0) for _, rows in self._chunks(pairs)])

    def covariance(self, pairs: Array) -> Array:
        rows = self.ops.xp.concatenate([rows for _, rows in self._chunks(pairs)], axis=1)
        return self.ops.matmul(rows.T, rows)

    def combine(self, pairs: Array, weights: Array) -> Array:
        """Return the `(blocks, m)` influence on m combinations with `(pairs, m)` weights."""
        total = self.ops.xp.zeros((self.blocks, weights.shape[1]), weights.dtype)
        for part, rows in self._chunks(pairs):
            total = total + self.ops.matmul(rows, weights[part])
        return total

    def normals(self, draws: int, seed: int) -> Array:
        """Draw a `(draws, blocks)` matrix of multipliers."""
        size = 16 * draws * self.blocks
        for device in (None, self.ops.device_of(self.data)):  # They are drawn on the host first.
            check_fits(size, f"{draws:,} draws", "use fewer, or longer blocks", device)
        return self.ops.xp.asarray(
            np.random.default_rng(seed).standard_normal((draws, self.blocks))
        )

    def combine_and_square(
        self, pairs: Array, weights: Array, precisions: Array, multipliers: Array
    ) -> tuple[Array, Array]:
        """Return `combine`, and in the same pass each draw's Σ precision × error² of the pairs."""
        xp, matmul = self.ops.xp, self.ops.matmul
        total = xp.zeros((self.blocks, weights.shape[1]), weights.dtype)
        squares = xp.zeros(len(multipliers))
        for part, rows in self._chunks(pairs, len(multipliers)):
            total = total + matmul(rows, weights[part])
            squares = squares + matmul(matmul(multipliers, rows) ** 2, precisions[part])
        return total, squares

    def critical_value(self, pairs: Array, level: float, draws: int, seed: int) -> float:
        """Return the quantile of the largest standardised error, under normal multipliers."""
        xp, multipliers = self.ops.xp, self.normals(draws, seed)
        largest = xp.zeros(draws)
        for _, rows in self._chunks(pairs, draws):
            spread = xp.sqrt((rows**2).sum(axis=0, keepdims=True))
            errors = self.ops.matmul(multipliers, rows / xp.where(spread > 0, spread, 1))
            largest = xp.maximum(largest, xp.abs(errors).max(axis=1))
        return float(xp.quantile(largest, level))
