"""The NumPy side of the seam. `ops.Ops` documents the names."""

import functools
from collections.abc import Callable
from typing import cast

import numpy as np
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Chebyshev
from numpy.typing import DTypeLike

from .arrays import Array, ArrayLike, Key
from .numpy_ranks import argsort_ranks as argsort_ranks, rank as rank, rank_top as rank_top
from .numpy_sums import cross as cross, sum_rows as sum_rows
from .ops import (
    Arrays,
    Elementwise,
    Index,
    LinearSolver,
    Namespace,
    P,
    Rule,
    Sloped,
    Special,
    T,
    Truth,
    WithPartials,
)
from .ranks import AnyRanks

_DEGREE = 96

compiles = False
xp = cast(Namespace, np)
special = cast(Special, scipy.special)
matmul = np.matmul
running_max = functools.partial(np.maximum.accumulate, axis=-1)


def interp(x: Array, grid: Array, values: Array) -> Array:
    return np.asarray(np.interp(x, grid, values))


def gram(rows: Array, weights: Array) -> Array:
    scaled = rows * np.sqrt(weights)
    return scaled.mT @ scaled  # NumPy sees the symmetry, and does half the work


def run(function: Callable[P, T], /, *arrays: P.args, **options: P.kwargs) -> T:
    with np.errstate(all="ignore"):
        result = function(*arrays, **options)
    return cast(T, result[()]) if isinstance(result, np.ndarray) else result


def closure(function: Callable[[Array], ArrayLike]) -> Elementwise:
    def apply(x: Array) -> Array:
        values = np.asarray(function(np.ravel(x)), float)
        return np.broadcast_to(values, x.size).reshape(x.shape)

    return apply


def floats(*values: ArrayLike) -> Arrays:
    return tuple(np.asarray(value, dtype=np.float64) for value in values)


def possibly(mask: Truth) -> bool:
    return bool(np.any(mask))


def stop_gradient(array: Array) -> Array:
    return array


def optimization_barrier(array: Array) -> Array:
    return array


def while_loop(go_on: Callable[[T], Truth], step: Callable[[T], T], state: T) -> T:
    while go_on(state):
        state = step(state)
    return state


def with_partials(function: WithPartials, *arrays: Array) -> tuple[Array, Arrays]:
    return function(*arrays)


def by_rows(function: Callable[..., Array], *vectors: Array) -> Array:
    return function(*vectors)


def value_and_slope(function: Sloped, x: Array, *params: Array | None) -> tuple[Array, Array]:
    return function(x, *params)


def implicit_root(
    solve: Callable[..., Array], function: Sloped, target: Array, *params: Array | None
) -> Array:
    return solve(target, *params)


def with_fallback(function: Callable[[AnyRanks], T], ranks: AnyRanks) -> T:
    return function(ranks)


def static_depth(depth: int | Array, n: int) -> int:
    return min(int(depth), n)


def stream(key: Key) -> Key:
    return key


def normal_rows(stream: Key, turn: int | Array, rows: Array, width: int, dtype: DTypeLike) -> Array:
    return cast(np.random.Generator, stream).standard_normal((width, len(rows)))


def with_rule(function: Callable[..., Array], rule: Rule, *arrays: Array) -> Array:
    return function(*arrays)


def put(array: Array, index: Index, values: Array) -> Array:
    array[index] = values
    return array


def add_by_index(index: Array, values: Array, size: int) -> Array:
    return np.bincount(index.T.ravel(), values.T.ravel(), size)  # ranks are stored by column


def map_chunks(function: Callable[..., Array], size: int, *arrays: Array) -> Array:
    starts = range(0, max(len(arrays[0]), 1), size)
    return np.concatenate([function(*(a[i : i + size] for a in arrays)) for i in starts])


def map_matrices(function: Callable[..., Arrays], *matrices: Array) -> Arrays:
    batch = matrices[0].shape[:-2]
    results = [function(*(m[index] for m in matrices)) for index in np.ndindex(batch)]
    fields = (np.stack(field) for field in zip(*results, strict=True))
    return tuple(field.reshape(batch + field.shape[1:]) for field in fields)


def implicit_solution(
    solution: Array, residual: Callable[[Array], Array], solve_linear: LinearSolver
) -> Array:
    return solution


def scan(step: Callable[[T, Arrays], T], state: T, items: Arrays) -> T:
    for item in zip(*items, strict=True):
        state = step(state, item)
    return state


def take_clipped(table: Array, index: Array) -> Array:
    # Ranks are stored column by column, and `take` is fast only in its own order.
    if index.ndim > 1 and np.asarray(index).mT.flags.c_contiguous:
        return table.take(index.mT, mode="clip").mT
    return table.take(index, mode="clip")


def solve_many(
    solve: Callable[..., Array], start: Callable[..., Array], target: Array, *params: Array
) -> Array:
    """Where many targets share their parameters, a cubic through a few solutions gives starts from
    which one Newton step is enough.
    """
    shared = [p.flat[0] for p in map(np.asarray, params) if p.size and not any(p.strides)]
    if target.size < 2000 or len(shared) < len(params):
        return solve(target, start(target, *params), *params)
    logs, spacing = np.log(target).ravel(), 0.01
    grid = np.arange(logs.min() - 1.5 * spacing, logs.max() + 3 * spacing, spacing)
    a, b, c, d = sliding_window_view(
        np.log(solve(np.exp(grid), start(np.exp(grid), *shared), *shared)), 4
    ).T
    cubic = np.stack([(d - a) / 6 + (b - c) / 2, (a + c) / 2 - b, c - a / 3 - b / 2 - d / 6, b])

    def polish(target: Array, logs: Array) -> Array:
        place = (logs - grid[1]) / spacing
        cell = place.astype(int)
        return solve(target, np.exp(np.polyval(cubic.take(cell, axis=1), place - cell)), *shared)

    return map_chunks(polish, 8192, target.ravel(), logs).reshape(target.shape)


def if_any(mask: Truth, function: Callable[[], Array], otherwise: Array) -> Array:
    return function() if mask.any() else otherwise


def evaluate_many(function: Callable[[Array], Array], x: Array, span: tuple[float, float]) -> Array:
    """Where many values lie in the span, a Chebyshev series on log-log axes stands in."""
    inside, result = (x >= span[0]) & (x <= span[1]), np.empty_like(x)
    direct: Array = np.ones_like(inside)
    if inside.sum() > 2 * _DEGREE:
        series = Chebyshev.interpolate(lambda u: np.log(function(np.exp(u))), _DEGREE, np.log(span))
        if np.abs(series.coef[-8:]).max() < 1e-5:  # it has converged
            result[inside] = np.exp(map_chunks(series.trim(1e-11), 16384, np.log(x[inside])))
            direct = ~inside
    distinct, places = np.unique(x[direct], return_inverse=True)
    result[direct] = function(distinct)[places]
    return result
