"""Importance sampling on fixed Sobol points, for the probabilities of rare joint events."""

from collections.abc import Callable

import numpy as np

from ..backend import Array, Ops
from .sobol import Sobol

BATCHES = 8  # runs of points, whose estimates differ by the error of the integration


def by_batch(estimates: Array) -> Array:
    """Average a row for each point over each of the `BATCHES`."""
    return estimates.reshape(BATCHES, -1, estimates.shape[-1]).mean(axis=1)


def log_sum(ops: Ops, logs: Array, axis: int) -> Array:
    """Return log Σ exp along an axis, which is kept. On NumPy, SciPy's is several times slower."""
    top = ops.stop_gradient(logs).max(axis=axis, keepdims=True)
    return top + ops.xp.log(ops.xp.exp(logs - top).sum(axis=axis, keepdims=True))


class ShiftedPoints:
    """Standard normal points, each of which is moved by one of several shifts and weighted back.

    The shifts get about the `wanted` shares of the points. `used` lists those that get any.
    """

    def __init__(
        self, width: int, points: int, rng: np.random.Generator, wanted: np.ndarray
    ) -> None:
        self.points = Sobol(width, points, rng, spare=1)
        chosen = np.searchsorted(wanted.cumsum()[:-1], self.points.spare[:, 0])
        used, which, taken = np.unique(chosen, return_inverse=True, return_counts=True)
        # JAX remembers the type that it last gave a 64-bit index, even after a change of precision.
        self.used, self.which = used.astype(np.int32), which.astype(np.int32)
        self.shares = taken / points

    def map(
        self, ops: Ops, function: Callable[[Array, Array], Array], shifts: Array, size: int
    ) -> Array:
        """Apply a function to `size` points at a time, and to a column of their log weights.

        `shifts` has a row for each of `used`.
        """
        xp = ops.xp
        offsets = xp.log(xp.asarray(self.shares, shifts.dtype)) - (shifts**2).sum(axis=1) / 2

        def weighted(normals: Array, which: Array) -> Array:
            z = normals + shifts[which]
            return function(z, -log_sum(ops, ops.matmul(z, shifts.T) + offsets, axis=1))

        normals = self.points.normals(ops, shifts.dtype)
        return ops.map_chunks(weighted, size, normals, xp.asarray(self.which))
