"""Fixed points of non-expansive maps, by Anderson acceleration, with implicit derivatives."""

from collections.abc import Callable

from ..backend import Array, Arrays, Ops

_MEMORY = 10
_MOST_STEPS = 5000


def _iterate(ops: Ops, gap: Callable[[Array], Array], start: Array, scale: Array) -> Arrays:
    """Find x with `gap(x)` = 0, where x + gap(x) is non-expansive. Also says if it converged."""
    xp = ops.xp
    info = xp.finfo(start.dtype)
    tolerance = float(info.eps) ** 0.75 * scale

    def flat_gap(x: Array) -> Array:
        return gap(x.reshape(start.shape)).ravel()

    def step(state: Arrays) -> Arrays:
        x, g, moves, changes, plain, count = state
        gram = ops.matmul(changes, changes.T)
        ridge = float(info.eps) ** 0.6 * xp.diag(gram) + float(info.tiny) ** 0.5 * scale**2
        mix = xp.linalg.solve(gram + xp.diag(ridge), ops.matmul(changes, g))
        trial = x + g - xp.where(plain, 0, ops.matmul(mix, moves))
        trial_gap = flat_gap(trial)
        slot = count % _MEMORY
        moves = ops.put(moves, slot, trial - x + trial_gap - g)
        changes = ops.put(changes, slot, trial_gap - g)
        # A plain step never lengthens the gap, so one follows each extrapolation that does.
        keep = plain | (xp.linalg.norm(trial_gap) <= xp.linalg.norm(g))
        return (
            xp.where(keep, trial, x),
            xp.where(keep, trial_gap, g),
            moves,
            changes,
            ~keep,
            count + 1,
        )

    def unfinished(state: Arrays) -> Array:
        return (xp.linalg.norm(state[1]) > tolerance) & (state[-1] < _MOST_STEPS)

    moves, changes = xp.zeros((2, _MEMORY, start.size), start.dtype)
    state: Arrays = (
        start.ravel(),
        flat_gap(start),
        moves,
        changes,
        xp.asarray(True),
        xp.asarray(0),
    )
    x, g, *_ = ops.while_loop(unfinished, step, state)
    return x.reshape(start.shape), xp.linalg.norm(g) <= 100 * tolerance


def fixed_point(
    ops: Ops, gap: Callable[..., Array], start: Array, *params: Array
) -> tuple[Array, Array]:
    """The x at which `gap(x, *params)` = 0, and whether the iteration converged."""
    norm = ops.xp.linalg.norm
    start, *constants = map(ops.stop_gradient, (start, *params))
    x, converged = _iterate(ops, lambda x: gap(x, *constants), start, norm(start))

    def solve_linear(matvec: Callable[[Array], Array], b: Array) -> Array:
        size = ops.xp.where(norm(b) > 0, norm(b), 1)
        return size * _iterate(ops, lambda v: matvec(v) - b / size, 0 * b, norm(b) / size)[0]

    return ops.implicit_solution(x, lambda x: gap(x, *params), solve_linear), converged
