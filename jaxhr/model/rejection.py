"""Run a rejection sampler on many rows at once."""

from collections.abc import Callable
from typing import Any

from ..backend import Array, Ops

State = tuple[Array, ...]


def run_until_done(ops: Ops, key: Any, step: Callable[[Any, State], State], state: State) -> Array:
    """Repeat `step(key, state)` until every row is done, and return the values.

    The state is `(values, done, ...)`, each with one entry for each row; a step must leave the
    values of a finished row alone. A vectorised loop waits for its slowest row, so the loop runs
    in stages, and each stage passes only its unfinished rows to a smaller one.
    """
    xp = ops.xp
    n = state[0].shape[0]
    sizes = ops.stage_sizes(n)

    def advance(carry: tuple[Any, State]) -> tuple[Any, State]:
        key, subkey = ops.split(carry[0])
        return key, step(subkey, carry[1])

    result, rows = state[0], xp.arange(n)
    for left in [*sizes[1:], 0]:
        key, state = ops.while_loop(
            lambda carry, left=left: (~carry[1][1]).sum() > left, advance, (key, state)
        )
        result = ops.put(result, rows, state[0])
        kept = xp.argsort(state[1])[:left]
        rows, state = rows[kept], tuple(field[kept] for field in state)
    return result
