"""Fixed Sobol points, which a compiled program builds for itself from two short tables.

The bits of a point are linear in those of its index. So point i + j is the exclusive or of the
points i, j and 0, whenever i and j have no bit in common.
"""

import functools

import numpy as np

from ..backend import Array, Ops, backend_of, checks
from ..backend.memory import check_fits

DEFAULT_POINTS = 2048
_CELLS = 2**30  # of the grid on which SciPy's points lie
_BYTES = 32  # for each coordinate of a point, while an integral is worked out


def _check_size(width: int, points: int) -> None:
    job = f"an integral over {points:,} points"
    check_fits(_BYTES * (width + 1) * points, job, "give fewer points=")


def uniforms(width: int, points: int, rng: np.random.Generator) -> np.ndarray:
    """Return a power of two of scrambled Sobol points, in the middles of their cells."""
    from scipy.stats import qmc

    _check_size(width, points)
    return qmc.Sobol(width, rng=rng).random(points) + 0.5 / _CELLS


class Sobol:
    """A power of two of scrambled Sobol points. The first coordinates may be left to the host."""

    def __init__(self, width: int, points: int, rng: np.random.Generator, spare: int = 0) -> None:
        every = (uniforms(spare + width, points, rng) * _CELLS).astype(np.int32)
        self.spare = every[:, :spare] / _CELLS
        cells, step = every[:, spare:], 1 << points.bit_length() // 2
        self.tables = cells[::step] ^ cells[0], cells[:step].copy()

    def cells(self, ops: Ops) -> Array:
        """Return each point's cell of the grid in each coordinate, with a row for each point."""
        # Without the barrier, XLA would fold the tables into one constant again.
        coarse, fine = (ops.optimization_barrier(ops.xp.asarray(table)) for table in self.tables)
        return (coarse[:, None] ^ fine).reshape(len(coarse) * len(fine), -1)

    def log_uniforms(self, ops: Ops, dtype: np.dtype) -> Array:
        """Return the logarithms of the points. A coordinate of 0 is moved up by half a cell."""
        return ops.xp.log(ops.xp.maximum(self.cells(ops).astype(dtype), 0.5) / _CELLS)

    def _quantiles(self, ops: Ops, dtype: np.dtype) -> Array:
        cells = self.cells(ops)
        lower = ops.xp.minimum(cells, _CELLS - 1 - cells)  # float32 would round the upper tail to 1
        quantiles = ops.special.ndtri((lower.astype(dtype) + 0.5) / _CELLS)
        return ops.xp.where(lower == cells, quantiles, -quantiles)

    @functools.cached_property
    def _host_normals(self) -> Array:
        return self._quantiles(backend_of(), np.dtype(float))

    def normals(self, ops: Ops, dtype: np.dtype) -> Array:
        """Return the normal quantiles of the middles of the points' cells."""
        return self._quantiles(ops, dtype) if ops.compiles else self._host_normals


def check_points(points: int) -> int:
    _check_size(1, points := checks.size("points", points, 2))
    if points & (points - 1):
        raise ValueError(f"points must be a power of two, such as {DEFAULT_POINTS}; got {points}")
    return points


@functools.cache
def sobol_points(dimension: int, points: int) -> Sobol:
    return Sobol(dimension, points, np.random.default_rng(0))
