"""The NumPy side of the seam. `jax_ops` defines the same names."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Chebyshev
from scipy import special

from .dispatch import Array
from .numpy_ranks import rank, rank_top
from .numpy_sums import cross, rows_within, sum_rows

__all__ = ["cross", "rank", "rank_top", "rows_within", "sum_rows"]

_DEGREE = 96

name = "numpy"
xp = np
erfcx = special.erfcx
ndtr = special.ndtr
ndtri = special.ndtri
log_ndtr = special.log_ndtr
logsumexp = special.logsumexp
expit = special.expit
matmul = np.matmul


def gram(rows: Array, weights: Array) -> Array:
    """Σ over rows r of weight × r rᵀ, for a column of weights that are not negative."""
    scaled = rows * np.sqrt(weights)
    return scaled.mT @ scaled  # NumPy sees the symmetry, and does half the work


def run(function: Callable[..., Any], *arrays: Any, **options: Any) -> Any:
    with np.errstate(all="ignore"):
        result = function(*arrays, **options)
    return result[()] if isinstance(result, np.ndarray) else result


def floats(*values: Any) -> tuple[Array, ...]:
    """The values as arrays of one floating type."""
    return tuple(np.asarray(value, dtype=np.float64) for value in values)


def evaluate(function: Callable[..., Any], *arrays: Any) -> Any:
    """Run `function(xp, *arrays)` at once on concrete arrays, even inside a trace."""
    return function(np, *arrays)


def possibly(mask: Array) -> bool:
    """False only if no entry is true, so that work for a rare case can be skipped."""
    return bool(np.any(mask))


def constant(value: Array) -> Array:
    """The value, hidden from differentiation."""
    return value


def while_loop(condition: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    while condition(state):
        state = step(state)
    return state


def with_partials(function: Callable[..., Any], *arrays: Array) -> tuple[Array, Any]:
    """Evaluate `function(*arrays) -> (value, partials)`; the partials differentiate the value."""
    return function(*arrays)


def value_and_slope(function: Callable[..., Any], x: Array, *params: Array) -> tuple[Array, Array]:
    """Evaluate an elementwise `function(x, *params) -> (value, closed-form slope)`."""
    return function(x, *params)


def implicit_root(
    solve: Callable[..., Array], function: Callable[..., Any], target: Array, *params: Array
) -> Array:
    """`solve(target, *params)`, differentiated as the root of `function(...)[0] = target`."""
    return solve(target, *params)


def static_depth(depth: int, n: int) -> int:
    """A length from `depth` to `n` for a table of ranks, chosen to limit recompilation."""
    return depth


def stream(key: Any) -> Any:
    """The source of random numbers that `normal_rows` takes, from the caller's key."""
    return key


def normal_rows(key: Any, turn: Any, rows: Array, width: int, dtype: Any) -> Array:
    """A column of `width` fresh normals for each of the numbered draws, in one turn of a loop."""
    return key.standard_normal((width, len(rows)))


def no_derivative(array: Array, message: str) -> Array:
    """The array. An attempt to differentiate through it raises the message."""
    return array


def put(array: Array, index: Any, values: Array) -> Array:
    """The array with `values` at `index`. The original must not be used again."""
    array[index] = values
    return array


def stage_sizes(n: int) -> list[int]:
    """The shrinking numbers of rows on which a rejection sampler works, starting with n."""
    sizes = [n]
    while sizes[-1] > 4:
        sizes.append(sizes[-1] * 7 // 8)
    return sizes


def map_chunks(function: Callable[..., Array], size: int, *arrays: Array) -> Array:
    """Apply a row-wise function to `size` rows of the arrays at a time, which bounds its memory."""
    starts = range(0, max(len(arrays[0]), 1), size)
    return np.concatenate([function(*(a[i : i + size] for a in arrays)) for i in starts])


def map_matrices(function: Callable[..., Any], *matrices: Array) -> Any:
    """Apply a function of single matrices, which returns a tuple, over their batch dimensions."""
    batch = matrices[0].shape[:-2]
    results = [function(*(m[index] for m in matrices)) for index in np.ndindex(batch)]
    fields = (np.stack(field) for field in zip(*results, strict=True))
    return tuple(field.reshape(batch + field.shape[1:]) for field in fields)


def implicit_solution(
    solution: Array, residual: Callable[[Array], Array], solve_linear: Callable[..., Array]
) -> Array:
    """A known root of `residual`, differentiated in whatever that function closes over.

    `solve_linear(matvec, b)` must solve a system with the Jacobian, or with its transpose.
    """
    return solution


def scan(step: Callable[[Any, Any], Any], state: Any, items: tuple[Array, ...]) -> Any:
    """Fold `step(state, item)` over the first axis of the items. Unlike a while loop, it has a
    reverse-mode derivative."""
    for item in zip(*items, strict=True):
        state = step(state, item)
    return state


def take_clipped(table: Array, index: Array) -> Array:
    """`table[index]`, with the last entry for an index beyond it."""
    # Ranks are stored column by column, and `take` is fast only in its own order.
    if index.ndim > 1 and index.mT.flags.c_contiguous:
        return table.take(index.mT, mode="clip").mT
    return table.take(index, mode="clip")


def solve_many(
    solve: Callable[..., Array], start: Callable[..., Array], target: Array, *params: Array
) -> Array:
    """`solve(target, start(target, *params), *params)` for positive targets, elementwise.

    Where many targets share their parameters, a cubic through a few solutions gives starts from
    which one Newton step is enough.
    """
    shared = [param.flat[0] for param in params if param.size and not any(param.strides)]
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


def if_any(mask: Array, function: Callable[[], Array], otherwise: Array) -> Array:
    """`function()` if any entry is true. Unlike `possibly`, it also saves work under `jit`."""
    return function() if mask.any() else otherwise


def evaluate_many(function: Callable[[Array], Array], x: Array, span: tuple[float, float]) -> Array:
    """A costly elementwise `function` of a vector, which is positive and smooth within `span`.

    Where many values lie there, a Chebyshev series on log-log axes stands in for it.
    """
    inside, result = (x >= span[0]) & (x <= span[1]), np.empty_like(x)
    direct = np.ones_like(inside)
    if inside.sum() > 2 * _DEGREE:
        series = Chebyshev.interpolate(lambda u: np.log(function(np.exp(u))), _DEGREE, np.log(span))
        if np.abs(series.coef[-8:]).max() < 1e-5:  # it has converged
            result[inside] = np.exp(map_chunks(series.trim(1e-11), 16384, np.log(x[inside])))
            direct = ~inside
    distinct, places = np.unique(x[direct], return_inverse=True)
    result[direct] = function(distinct)[places]
    return result
