"""A clipped score φ(u), on u = y + c: the paper's u and u², another power, or any function."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ..backend import Array, Ops, backend_of, checks, is_jax, is_traced
from ..backend.arrays import ArrayLike
from ..backend.dispatch import at_once
from ..backend.ops import Elementwise

ScoreFunction: TypeAlias = Callable[[Array], ArrayLike]
"""A caller's φ, from a vector of u > 0 to as many values."""
Score: TypeAlias = int | Elementwise
"""φ as the kernels take it: the order 1 or 2, which have closed forms, or an `Ops.closure`."""

GRID = np.geomspace(1e-9, 72, 4096)
"""Where a score is checked and tabulated. Below the grid it keeps its first value."""
_FASTEST = 0.6  # the growth of log φ at which the moment's integrand outlasts the grid
_HALFWAY, _TYPICAL = np.searchsorted(GRID, [GRID[-1] / 2, 5]).tolist()
_ROUNDING = 64 * float(np.finfo(np.float32).eps)


@dataclasses.dataclass(frozen=True, eq=False)
class Tabulated:
    """A score that is linear between its values at some u, and so can be stored."""

    u: np.ndarray
    values: np.ndarray

    def __call__(self, u: Array) -> Array:
        return backend_of(u).xp.interp(u, self.u, self.values)


def just_above(ops: Ops, score: Elementwise, u: Array) -> Array:
    """Return φ(u), or its limit from above for u ≤ 0, where its derivative then stays finite."""
    return score(ops.xp.where(u > GRID[0].item(), u, GRID[0].item()))


def clipped_score(ops: Ops, score: Score, u: Array) -> Array:
    """Return φ(u), which is 0 for u ≤ 0."""
    return ops.xp.where(u <= 0, 0, just_above(ops, score, u) if callable(score) else u**score)


def power(order: ArrayLike) -> ScoreFunction:
    # As a vector the order is an argument of compiled code, which then serves for every order.
    ops = backend_of(order)
    exponent = ops.floats(order)[0][None]
    exponent = ops.xp.where(exponent > 0, exponent, math.nan)
    return lambda u: u**exponent


def _faults(ops: Ops, values: Array, apart: Array) -> dict[str, Array]:
    """Find where on the grid a score fails each demand. `apart` is from `_in_parts`."""
    xp = ops.xp
    highest = ops.running_max(xp.where(values > 0, values, 0))
    limit = values[_HALFWAY] * math.exp(_FASTEST * GRID[_HALFWAY])
    slack = _ROUNDING * (highest + highest[_TYPICAL])
    return {
        "finite": ~xp.isfinite(values),
        "elementwise": xp.abs(values - apart) > slack,
        "0 or more": (values + slack < 0) & (highest == 0),
        "nondecreasing": values < highest - slack,
        "positive somewhere": xp.broadcast_to(highest[_HALFWAY] == 0, values.shape),
        "slow enough in its growth for its moment to be integrated": values > limit,
    }


def _on_grid(function: ScoreFunction, u: np.ndarray = GRID) -> Array:
    try:
        with np.errstate(all="ignore"):
            result = function(u.copy())
    except (TypeError, ValueError) as error:
        raise TypeError(f"score must take an array of u, but it raised: {error}") from error
    values = checks.numeric("the score", result)
    if values.shape not in ((), u.shape):
        raise ValueError(
            f"score must give one value for each u; for shape {u.shape} it gave {values.shape}"
        )
    ops = backend_of(values)
    return ops.xp.broadcast_to(ops.floats(values)[0], u.shape)


def _in_parts(function: ScoreFunction) -> Array:
    """Evaluate a score on the grid by two calls, which changes nothing if it is elementwise."""
    parts = [_on_grid(function, u) for u in np.split(GRID, [_TYPICAL])]
    return backend_of(parts).xp.concatenate(parts)


def tabulate(function: ScoreFunction) -> Tabulated:
    return Tabulated(GRID, np.asarray(_on_grid(function), float))


def _checked(function: ScoreFunction, name: str) -> tuple[ScoreFunction, Array]:
    """Return the function and its values on the grid. A bad score that is traced becomes NaN."""
    values, apart = at_once(lambda: (_on_grid(function), _in_parts(function)))
    if is_traced(values):
        ops = backend_of(values)
        sound = ops.run(_soundness, ops, values, apart)
        return lambda u: ops.xp.multiply(function(u), sound), values
    host, apart = np.asarray(values, float), np.asarray(apart, float)
    for demand, fault in backend_of().run(_faults, backend_of(), host, apart).items():
        if fault.any():
            at = fault.argmax()
            raise ValueError(
                f"{name} must be {demand}, got {host[at]:.6g} at u = {GRID[at]:.3g}"
                + f" after {host[:at].max(initial=0):.6g}" * (demand == "nondecreasing")
            )
    return function, values


def _soundness(ops: Ops, values: Array, apart: Array) -> Array:
    faults = ops.xp.stack(list(_faults(ops, *ops.stop_gradient((values, apart))).values()))
    return ops.xp.where(faults.any(), math.nan, 1).astype(values.dtype)


def check_order(order: ArrayLike) -> ArrayLike:
    """Check an order, and make it an `int` if it has a closed form."""
    if isinstance(order, bool | np.bool_):
        raise TypeError(f"order must be a positive number, got {order}")
    array = checks.scalar("order", checks.positive("order", order))
    if not is_traced(order) and (value := np.asarray(order).item()) in (1, 2):
        return int(value)
    return order if is_jax(order) else array


def plain_order(order: ArrayLike) -> float:
    """Return a concrete order as a Python number."""
    checked = check_order(order)
    return checked if isinstance(checked, int) else float(np.asarray(checked))


def score_on(ops: Ops, order: float, score: ScoreFunction | None) -> Score:
    """Return the score on a given backend, for arguments that have been checked."""
    if score is None and order in (1, 2):
        return int(order)
    return ops.closure(power(order) if score is None else score)


def check_scores(
    scores: Sequence[ArrayLike | ScoreFunction], c: ArrayLike, *others: object
) -> tuple[Ops, list[Elementwise]]:
    """Return the backend for these arguments, and on it a function for each order or function."""
    if not (isinstance(scores, Sequence) or np.ndim(scores) == 1) or not len(scores):
        raise TypeError(f"scores must be a list of orders or functions, got {scores!r}")
    wanted = "finite for a score of u = y + c; only the orders 1 and 2 have a form without it"
    checks.require("c", c, lambda v: ~np.isinf(v), wanted)
    checked = [
        _checked(one, "score") if callable(one) else _checked(power(check_order(one)), "u ** order")
        for one in scores
    ]
    ops = backend_of(c, others, [values for _, values in checked])
    return ops, [ops.closure(function) for function, _ in checked]


def check_score(
    order: ArrayLike, score: ScoreFunction | None, c: ArrayLike, *others: object
) -> tuple[Ops, Score]:
    """Return the backend for these arguments, and the score on it."""
    exponent = check_order(order)
    if score is None and isinstance(exponent, int):
        return backend_of(c, others), exponent
    if score is not None and not callable(score):
        raise TypeError(f"score must be a function of u, got {score!r}; for a power, use order=")
    if score is not None and not (isinstance(exponent, int) and exponent == 1):
        raise ValueError(f"give order or score, not both; got order={exponent}")
    ops, (function,) = check_scores([order if score is None else score], c, *others)
    return ops, function


def usable_clipping(ops: Ops, c: Array, score: Score) -> tuple[Array, Array]:
    """Return where c suits the score, and c with a harmless stand-in elsewhere."""
    usable = (c >= 0) & ((c < math.inf) | (not callable(score)))
    return usable, ops.xp.where(usable, c, 1)
