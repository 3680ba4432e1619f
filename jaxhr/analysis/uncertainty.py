"""Connect a result to the standard errors, intervals and bootstrap of its estimator."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ..backend import Array, backend_of, checks, named_backend
from ..backend.memory import check_fits
from ..estimators.auto import auto_influence
from ..estimators.bootstrap import Multipliers
from ..estimators.influence import clipped_influence, corrected_influence, empirical_influence
from ..estimators.intervals import log_limits, tabulated
from ..estimators.ranking import move_ranks
from ..estimators.scores import scored_depth
from ..model.pairs import from_pairs, pair_index, to_pairs
from ..theory.risk import corrected_variance
from ..theory.variance import asymptotic_variance

if TYPE_CHECKING:
    from .result import Result


def all_pairs(result: "Result") -> Array:
    return np.transpose(np.triu_indices(len(result.names), 1))


def at_pairs(matrix: Array, pairs: Array) -> Array:
    return np.asarray(matrix, float)[pairs[:, 0], pairs[:, 1]]


def as_matrix(result: "Result", values: Array) -> Array:
    """Values for all pairs as a matrix on the result's backend."""
    matrix = from_pairs(backend_of(), values, len(result.names))
    return backend_of(result.gamma).floats(result.gamma, matrix)[1]


def _column_index(result: "Result") -> dict[Any, int]:
    index: dict[Any, int] = {name: j for j, name in enumerate(result.names)}
    return index | {j: j for j in index.values()}


def check_columns(result: "Result", columns: Any) -> list[int]:
    """One name or index, or several, as a list of indices."""
    index, columns = _column_index(result), np.array(columns, object).ravel().tolist()
    if unknown := [repr(column) for column in columns if column not in index]:
        raise ValueError(
            f"there is no column {checks.listing(unknown)}; the names are "
            f"{checks.listing(result.names)}"
        )
    return [index[column] for column in columns]


def check_pairs(result: "Result", pairs: Any) -> Array:
    """Pairs of names or indices as an `(m, 2)` array of indices."""
    index = _column_index(result)
    found = []
    for pair in pairs.tolist() if hasattr(pairs, "tolist") else pairs:
        ends = (
            [] if isinstance(pair, str) or not np.iterable(pair) else [index.get(e) for e in pair]
        )
        if len(ends) != 2 or None in ends or ends[0] == ends[1]:
            raise ValueError(
                "pairs must list pairs of two different column names, or indices from 0 to "
                f"{len(result.names) - 1}; got {pair!r}"
            )
        found.append(ends)
    if not found:
        raise ValueError("pairs is empty; leave it out to get all pairs")
    return np.array(found)


def multipliers(result: "Result", block_length: int = 1) -> Multipliers:
    ops = backend_of(result.gamma)
    if result.choices is not None:
        if block_length != 1:
            raise ValueError("method='auto' assumes independent rows; decluster the data first")
        settings = move_ranks(backend_of(), result.ranks), result.k, result.c, result.choices

        def on_backend(first: Array, second: Array) -> Array:
            return ops.floats(result.gamma, auto_influence(*settings, first, second))[1]

        return Multipliers(ops, on_backend, result.n + len(result.choices.doubt))
    gamma, k, c = ops.floats(result.gamma, result.k, result.c)
    if result.method == "empirical":
        influence = functools.partial(empirical_influence, ops, result.ranks, k)
    else:
        depth = ops.static_depth(min(scored_depth(result.n, k, c) + 1, result.n), result.n)
        kernel = corrected_influence if result.correction == "max-stable" else clipped_influence
        influence = functools.partial(
            kernel, ops, result.ranks, k, c, gamma, order=result.order, depth=depth
        )
    return Multipliers.over_rows(ops, influence, result.n, block_length)


def _variance(result: "Result", gamma: Array) -> Array:
    if result.correction != "max-stable":
        return asymptotic_variance(gamma, result.c, result.order)
    host = backend_of()
    settings = host.floats(gamma, result.c, result.k / result.n)
    return corrected_variance(host, *settings, order=result.order)


def standard_errors(result: "Result", pairs: Array, block_length: int = 1) -> Array:
    gamma = at_pairs(result.gamma, pairs)
    if result.choices is not None:
        places = pair_index(backend_of(), pairs[:, 0], pairs[:, 1], len(result.names))
        return np.sqrt(result.choices.variance[places])
    if result.method == "clipped" and block_length == 1:
        return np.sqrt(tabulated(functools.partial(_variance, result), gamma) / result.k)
    variances = np.asarray(multipliers(result, block_length).variances(pairs), float)
    return np.where(np.isinf(gamma), np.inf, np.sqrt(variances))


def normal_quantile(level: float) -> float:
    wanted = "between 0 and 1, such as 0.95"
    level = checks.scalar("level", checks.require("level", level, lambda v: 0 < v < 1, wanted))
    return float(special.ndtri((1 + float(level)) / 2))


def limits(result: "Result", pairs: Array, stderr: Array, critical: float) -> tuple[Array, Array]:
    gamma, chi = at_pairs(result.gamma, pairs), at_pairs(result.empirical_chi, pairs)
    lower, upper = log_limits(gamma, stderr, critical, chi, result.k)
    if result.choices is not None:
        # Doubt about the noise is additive; on the log scale it would explode for a small γ.
        upper = np.where(gamma > 0, np.minimum(upper, gamma + 2 * critical * stderr), upper)
    return lower, upper


def covariance(result: "Result", pairs: Any, block_length: int) -> Array:
    source, d = multipliers(result, block_length), len(result.names)
    pairs = None if pairs is None else check_pairs(result, pairs)
    count = d * (d - 1) // 2 if pairs is None else len(pairs)
    check_fits(
        16 * count * (count + source.blocks),
        f"the covariance of {count:,} pairs",
        "choose some with pairs=, or use conf_int(simultaneous=True) or interval(), "
        "which never form it",
    )
    pairs = all_pairs(result) if pairs is None else pairs
    infinite = np.flatnonzero(np.isinf(at_pairs(result.gamma, pairs)))
    return source.ops.put(source.covariance(pairs), (infinite, infinite), np.inf)


def delta_method(
    result: "Result", function: Callable[[Array], Array], critical: float, block_length: int
) -> tuple[Array, Array]:
    import jax

    source, ops = multipliers(result, block_length), named_backend("jax")
    d, entries = len(result.names), to_pairs(result.gamma)

    def of_pairs(entries: Array) -> tuple[Array, Array]:
        value = ops.xp.asarray(function(from_pairs(ops, entries, d)))
        return value, value

    try:
        gradient, value = jax.jacrev(of_pairs, has_aux=True)(ops.xp.asarray(entries))
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(
            "function must be differentiable by JAX; write it with jax.numpy, not numpy or math"
        ) from error
    value, gradient = (
        np.asarray(value, float),
        np.asarray(gradient, float).reshape(-1, entries.size).T,
    )
    if not (np.isfinite(value).all() and np.isfinite(gradient).all()):
        raise ValueError(
            f"function or its gradient is not finite at the estimate (value {value}); if it needs "
            "a valid variogram, apply nearest_variogram inside it"
        )
    used = gradient.any(axis=1)
    rows = source.combine(all_pairs(result)[used], source.ops.xp.asarray(gradient[used]))
    margin = critical * source.ops.xp.sqrt((rows**2).sum(axis=0)).reshape(value.shape)
    return value - margin, value + margin
