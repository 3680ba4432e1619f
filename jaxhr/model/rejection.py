"""Run a rejection sampler for many draws at once."""

from collections.abc import Callable

from ..backend import Array, Ops
from ..backend.arrays import Key

State = tuple[Array, ...]


def _stage_sizes(ops: Ops, n: int) -> list[int]:
    """Return the shrinking numbers of draws on which the stages work, starting with n."""
    if ops.compiles:  # each stage is one more loop to compile, so there are few
        return [n] + [n // part for part in (2, 4, 12, 48) if n // part >= 8]
    sizes = [n]
    while sizes[-1] > 4:
        sizes.append(sizes[-1] * 7 // 8)
    return sizes


def run_until_done(
    ops: Ops, key: Key, width: int, step: Callable[[Array, Array, State], State], state: State
) -> Array:
    """Repeat `step(turn, normals, state)` until every draw is done, and return the values as rows.

    The state is `(values, done, ...)`, with the draws on the last axis, where they vectorise best.
    A step gets `width` fresh normals for each draw, and must leave finished values alone. A
    vectorised loop waits for its slowest draw, so it runs in stages, each of which passes only its
    unfinished draws to the next.
    """
    xp = ops.xp
    result, rows, turn = state[0].T, xp.arange(len(state[1])), xp.asarray(1)

    def run_stage(turn: Array, state: State, rows: Array, left: int) -> tuple[Array, State]:
        def advance(carry: tuple[Array, State]) -> tuple[Array, State]:
            turn, state = carry
            normals = ops.normal_rows(key, turn, rows, width, result.dtype)
            return turn + 1, step(turn, normals, state)

        return ops.while_loop(lambda carry: (~carry[1][1]).sum() > left, advance, (turn, state))

    for left in [*_stage_sizes(ops, len(rows))[1:], 0]:
        turn, state = run_stage(turn, state, rows, left)
        result = ops.put(result, rows, state[0].T)
        kept = xp.argsort(state[1], stable=True)[:left]
        # Indexing would hand NumPy the draws on its slow axis.
        rows, state = rows[kept], tuple(field.take(kept, axis=-1, mode="clip") for field in state)
    return result
