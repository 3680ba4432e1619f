"""Between symmetric matrices and vectors of pairs, in the order of `triu_indices(d, 1)`."""

import numpy as np

from ..backend import Array, Ops, backend_of, is_traced, kernel


def to_pairs(matrix: Array) -> Array:
    d = matrix.shape[-1]
    first, second = np.triu_indices(d, 1)
    return matrix.reshape(*matrix.shape[:-2], d * d)[..., first * d + second]


def pair_index(ops: Ops, i: Array, j: Array, d: int) -> Array:
    """Return the place of the pair {i, j} among all pairs."""
    low, high = ops.xp.minimum(i, j), ops.xp.maximum(i, j)
    return low * (2 * d - low - 3) // 2 + high - 1


def from_pairs(ops: Ops, values: Array, d: int) -> Array:
    """Return the symmetric matrix with these values above its diagonal of zeros."""
    i, j = ops.xp.arange(d)[:, None], ops.xp.arange(d)
    starts = pair_index(ops, j, j, d) - j
    return ops.xp.where(i == j, 0, values[..., ops.xp.where(i < j, starts[i] + j, starts + i)])


@kernel
def _symmetric_tangent(ops: Ops, matrix: Array, *, hollow: bool) -> Array:
    def project(tangent: Array) -> Array:
        xp, j = ops.xp, ops.xp.arange(tangent.shape[-1])
        # In reverse, this indexing sums each pair once. Two mirrored sums could round differently.
        mean = (tangent + tangent.mT)[..., xp.minimum(j[:, None], j), xp.maximum(j[:, None], j)] / 2
        return xp.where((j[:, None] == j) & hollow, 0, mean)

    def same(matrix: Array) -> Array:
        return ops.with_rule(lambda m: m, lambda p, t: (same(*p), project(*t)), matrix)

    return same(matrix)


def kept_symmetric(matrix: Array, hollow: bool = True) -> Array:
    """Return the matrix, with a gradient that is symmetric, and 0 on the diagonal if `hollow`.

    Both entries of a pair stand for one number, so a step along any other gradient is invalid.
    """
    if not is_traced(matrix) or matrix.dtype.kind in "biu":
        return matrix
    return _symmetric_tangent(backend_of(matrix), matrix, hollow=hollow)
