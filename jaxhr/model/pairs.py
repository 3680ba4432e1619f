"""Between symmetric matrices and vectors of pairs, in the order of `triu_indices(d, 1)`."""

import numpy as np

from ..backend import Array, Ops


def to_pairs(matrix: Array) -> Array:
    d = matrix.shape[-1]
    first, second = np.triu_indices(d, 1)
    return matrix.reshape(*matrix.shape[:-2], d * d)[..., first * d + second]


def from_pairs(ops: Ops, values: Array, d: int) -> Array:
    """The symmetric matrix with these values above its diagonal of zeros."""
    xp = ops.xp
    i, j = xp.arange(d)[:, None], xp.arange(d)
    low, high = xp.minimum(i, j), xp.maximum(i, j)
    return xp.where(i == j, 0, values[..., low * (2 * d - low - 3) // 2 + high - 1])
