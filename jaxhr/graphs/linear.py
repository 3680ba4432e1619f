"""Solvers for positive definite linear systems, direct and iterative."""

from collections.abc import Callable
from typing import NamedTuple

from ..backend import Array, Ops
from ..backend.ops import Truth


def solve_definite(ops: Ops, matrix: Array, b: Array) -> Array:
    """Solve a positive definite system. On the host, Cholesky's method halves the work."""
    if not ops.compiles:
        from scipy.linalg import lapack

        _, solution, failed = lapack.dposv(matrix, b)
        if not failed:  # rounding can leave a nearly singular matrix indefinite
            return solution
    return ops.xp.linalg.solve(matrix, b)


class _Iterate(NamedTuple):
    solution: Array
    residual: Array
    direction: Array
    size: Array  # the squared norm of each residual, in the preconditioner's metric
    steps: Array


def conjugate_gradients(
    ops: Ops,
    product: Callable[[Array], Array],
    b: Array,
    tolerance: float,
    most_steps: int,
    diagonal: Array | None = None,
) -> Array:
    """Solve `product(x) = b` for a matrix x, or for a stack of independent ones.

    The iteration ends when the residual of the whole stack has shrunk by the factor `tolerance`.
    The `diagonal` of a single system serves as its preconditioner.
    """
    tiny = ops.xp.finfo(b.dtype).tiny  # keeps 0/0 from a system that is solved before the others

    def dot(left: Array, right: Array) -> Array:
        if b.ndim == 2:
            return (left * right).sum()
        return ops.matmul(left.reshape(len(b), 1, -1), right.reshape(len(b), -1, 1))

    def precondition(residual: Array) -> tuple[Array, Array]:
        if diagonal is None:
            return residual, dot(residual, residual)
        return residual / diagonal, (residual**2 / diagonal).sum()

    def step(state: _Iterate) -> _Iterate:
        solution, residual, direction, before, steps = state
        image = product(direction)
        length = before / (dot(direction, image) + tiny)
        solution += length * direction
        residual -= length * image
        descent, size = precondition(residual)
        direction *= size / (before + tiny)
        direction += descent
        return _Iterate(solution, residual, direction, size, steps + 1)

    def unfinished(state: _Iterate) -> Truth:
        return (state.size.sum() > enough) & (state.steps < most_steps)

    descent, size = precondition(b)  # NumPy updates the state in place, so it gets copies
    start = _Iterate(0 * b, b.copy(), descent.copy(), size, ops.xp.asarray(0))
    enough = tolerance**2 * size.sum()
    return ops.while_loop(unfinished, step, start).solution
