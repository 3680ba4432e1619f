"""The NumPy side of the seam. `ops.Ops` documents the names."""

import functools
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
import scipy.special
from numpy.typing import DTypeLike

from . import memory
from .arrays import Array, ArrayLike, Key, PyTree
from .numpy_ranks import argsort as argsort, rank as rank, rank_top as rank_top
from .numpy_sums import cross as cross, sum_rows as sum_rows
from .ops import (
    Arrays,
    Elementwise,
    Index,
    LinearSolver,
    Namespace,
    P,
    Rule,
    Special,
    T,
    Truth,
    WithDerivative,
)
from .ranks import AnyRanks

compiles = False
xp = cast(Namespace, np)
special = cast(Special, scipy.special)
matmul = np.matmul
running_max = functools.partial(np.maximum.accumulate, axis=-1)


def running_sum(x: Array) -> Array:
    return np.cumsum(x.T, axis=-1, dtype=x.dtype).T


def interp(x: Array, grid: Array, values: Array) -> Array:
    return np.asarray(np.interp(x, grid, values))


def gram(rows: Array, weights: Array) -> Array:
    scaled = rows * np.sqrt(weights)
    return scaled.mT @ scaled  # NumPy sees the symmetry, and does half the work


def run(function: Callable[P, T], /, *arrays: P.args, **options: P.kwargs) -> T:
    with np.errstate(all="ignore"):
        result = function(*arrays, **options)
    return cast(T, result[()]) if isinstance(result, np.ndarray) else result


def on_cpu(function: Callable[[Array], Array], array: np.ndarray) -> np.ndarray:
    return np.asarray(function(array))


def closure(function: Callable[[Array], ArrayLike]) -> Elementwise:
    def apply(x: Array) -> Array:
        values = np.asarray(function(np.ravel(x)), float)
        return np.broadcast_to(values, x.size).reshape(x.shape)

    return apply


def floats(*values: ArrayLike) -> Arrays:
    return tuple(np.asarray(value, dtype=np.float64) for value in values)


def device_of(*values: PyTree) -> None:
    return None


def fitting(numbers: int, *values: PyTree) -> int:
    return memory.fitting(numbers)


def possibly(mask: Truth) -> bool:
    return bool(np.any(mask))


def stop_gradient(arrays: T) -> T:
    return arrays


def optimization_barrier(array: Array) -> Array:
    return array


def by_rows(function: Callable[..., Array], *vectors: Array) -> Array:
    return function(*vectors)


def with_fallback(function: Callable[[AnyRanks], T], ranks: AnyRanks) -> T:
    return function(ranks)


def static_depth(depth: int | Array, n: int) -> int:
    return min(int(depth), n)


def stream(key: Key) -> Key:
    return key


def normal_rows(stream: Key, turn: int | Array, rows: Array, width: int, dtype: DTypeLike) -> Array:
    return cast(np.random.Generator, stream).standard_normal((width, len(rows)))


def map_exponentials(
    function: Callable[[Array], PyTree], stream: Key, draws: int, like: Array
) -> PyTree:
    draw = cast(np.random.Generator, stream).standard_exponential
    results = [function(draw(like.shape)) for _ in range(draws)]
    try:
        return _stacked(results)
    except ValueError as error:
        raise ValueError("every draw must give arrays of the same shapes") from error


def _stacked(results: Sequence[PyTree]) -> PyTree:
    """Stack the arrays of some results, which may be in dicts, lists and tuples."""
    if isinstance(first := results[0], dict):
        return {name: _stacked([result[name] for result in results]) for name in first}
    if isinstance(first, tuple | list):
        return getattr(first, "_make", type(first))(map(_stacked, zip(*results, strict=True)))
    return getattr(first, "__array_namespace__", lambda: np)().stack(results)


def with_rule(function: Callable[..., Array], rule: Rule, *arrays: Array) -> Array:
    return function(*arrays)


def put(array: Array, index: Index, values: Array) -> Array:
    array[index] = values
    return array


def add_by_index(index: Array, values: Array, size: int) -> Array:
    return np.bincount(index.T.ravel(), values.T.ravel(), size)  # ranks are stored by column


def add_by_rank(rank: Array, values: Array) -> Array:
    (n, d), values = rank.shape, np.broadcast_to(values, rank.shape)
    sums = np.empty((d, n + 1), values.dtype)
    for column in range(d):
        sums[column] = np.bincount(rank[:, column], values[:, column], n + 1)
    return sums.T


def while_loop(go_on: Callable[[T], Truth], step: Callable[[T], T], state: T) -> T:
    while np.count_nonzero(live := go_on(state)):
        stepped = step(state)
        state = stepped if np.size(live) == 1 or live.all() else _where(live, stepped, state)
    return state


def _where(live: Truth, new: T, old: T) -> T:
    """Advance the live entries of a named tuple of arrays, as a loop under `vmap` does."""
    fields = zip(cast(Arrays, new), cast(Arrays, old), strict=True)
    return type(new)(*(np.where(live, *pair) for pair in fields))


def vmap(function: Callable[..., Array], first: Array, *others: Array | None) -> Array:
    return function(first, *others)


def value_and_derivative(
    function: Callable[..., Array], closed_form: WithDerivative
) -> WithDerivative:
    return closed_form


def implicit_solution(
    solution: Array, residual: Elementwise, solve_linear: LinearSolver | None = None
) -> Array:
    return solution


def map_chunks(function: Callable[..., Array], size: int, *arrays: Array) -> Array:
    starts = range(0, max(len(arrays[0]), 1), size)
    return np.concatenate([function(*(a[i : i + size] for a in arrays)) for i in starts])


def map_matrices(function: Callable[..., Arrays], *matrices: Array) -> Arrays:
    batch = matrices[0].shape[:-2]
    results = [function(*(m[index] for m in matrices)) for index in np.ndindex(batch)]
    fields = (np.stack(field) for field in zip(*results, strict=True))
    return tuple(field.reshape(batch + field.shape[1:]) for field in fields)


def scan(step: Callable[[T, Arrays], T], state: T, items: Arrays) -> T:
    for item in zip(*items, strict=True):
        state = step(state, item)
    return state


def take_clipped(table: Array, index: Array) -> Array:
    if table.ndim > 1:
        index = np.minimum(index, len(table) - 1) + len(table) * np.arange(table.shape[1])
        table = table.T.ravel()
    # Ranks are stored column by column, and `take` is fast only in its own order.
    if index.ndim > 1 and np.asarray(index).mT.flags.c_contiguous:
        return table.take(index.mT, mode="clip").mT
    return table.take(index, mode="clip")


def if_any(mask: Truth, function: Callable[[], Array], otherwise: Array) -> Array:
    return function() if mask.any() else otherwise
