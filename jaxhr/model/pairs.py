"""Between symmetric matrices and vectors of pairs, in the order of `triu_indices(d, 1)`."""

import numpy as np

from ..backend import Array, Ops


def to_pairs(matrix: Array) -> Array:
    d = matrix.shape[-1]
    first, second = np.triu_indices(d, 1)
    return matrix.reshape(*matrix.shape[:-2], d * d)[..., first * d + second]


def pair_index(ops: Ops, i: Array, j: Array, d: int) -> Array:
    """The place of the pair {i, j} among all pairs."""
    low, high = ops.xp.minimum(i, j), ops.xp.maximum(i, j)
    return low * (2 * d - low - 3) // 2 + high - 1


def from_pairs(ops: Ops, values: Array, d: int) -> Array:
    """The symmetric matrix with these values above its diagonal of zeros."""
    i, j = ops.xp.arange(d)[:, None], ops.xp.arange(d)
    starts = pair_index(ops, j, j, d) - j
    return ops.xp.where(i == j, 0, values[..., ops.xp.where(i < j, starts[i] + j, starts + i)])
