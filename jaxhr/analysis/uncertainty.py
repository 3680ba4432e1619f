"""Connect a result to the standard errors, intervals and bootstrap of its estimator."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ..backend import Array, Ranks, backend_of, checks, named_backend
from ..backend.memory import check_fits
from ..estimators.auto import auto_influence
from ..estimators.bootstrap import Multipliers
from ..estimators.influence import clipped_influence, empirical_influence
from ..estimators.intervals import log_limits
from ..estimators.pairwise import as_data
from ..estimators.ranking import move_ranks
from ..estimators.scores import scored_depth
from ..model.pairs import from_pairs, pair_index, to_pairs
from ..theory.risk import corrected_variance
from ..theory.variance import variance_kernel
from .inputs import find_columns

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


def check_pairs(result: "Result", pairs: Any) -> Array:
    """Pairs of names or indices as an `(m, 2)` array of indices."""
    found = []
    for pair in pairs:
        ends = find_columns(result.names, pair)
        if len(set(ends)) != 2 or len(ends) != 2:
            raise ValueError(f"pairs must list pairs of two different columns; got {pair!r}")
        found.append(ends)
    if not found:
        raise ValueError("pairs is empty; leave it out to get all pairs")
    return np.array(found)


def _places(result: "Result", pairs: Array) -> Array:
    return pair_index(backend_of(), pairs[:, 0], pairs[:, 1], len(result.names))


def _extremes(result: "Result", pairs: Array) -> Any:
    """Each pair's k."""
    return result.k if result.overlap is None else result.overlap.k[_places(result, pairs)]


def _influence(result: "Result", ranks: Ranks, k: int, gamma: Array) -> Callable[..., Array]:
    ops = backend_of(gamma)
    gamma, count, c = ops.floats(gamma, k, result.c)
    if result.method == "empirical":
        return functools.partial(empirical_influence, ops, ranks, count)
    depth = ops.static_depth(min(scored_depth(ranks.n, k, c) + 1, ranks.n), ranks.n)
    options = {"order": result.order, "depth": depth, "correction": result.correction}
    return functools.partial(clipped_influence, ops, ranks, count, c, gamma, **options)


def _influence_with_gaps(result: "Result", data: Array, first: Array, second: Array) -> Array:
    """Each pair's influence on its own complete rows, and 0 on the others."""
    rows, pairs = np.zeros((result.n, len(first))), np.stack([first, second], axis=1)
    settings = zip(pairs, _extremes(result, pairs), at_pairs(result.gamma, pairs), strict=True)
    for place, (pair, k, gamma) in enumerate(settings):
        if not np.isnan(gamma):
            both = ~np.isnan(data[:, pair]).any(axis=1)
            ranks = backend_of().rank(data[:, pair][both], result.ties)
            influence = _influence(result, ranks, int(k), np.full((2, 2), gamma))
            rows[both, place] = influence(np.array([0]), np.array([1]))[:, 0]
    return rows


def multipliers(result: "Result", block_length: int = 1) -> Multipliers:
    ops, n = backend_of(result.gamma), result.n
    if result.choices is None and result.overlap is None:
        influence = _influence(result, result.ranks, result.k, result.gamma)
        return Multipliers.over_rows(ops, influence, n, block_length)
    if result.choices is None:
        on_host = functools.partial(_influence_with_gaps, result, as_data(result.ranks))
    elif block_length != 1:
        raise ValueError("method='auto' assumes independent rows; decluster the data first")
    else:
        ranks, n = move_ranks(backend_of(), result.ranks), n + len(result.choices.doubt)
        on_host = functools.partial(auto_influence, ranks, result.k, result.c, result.choices)
    return Multipliers.over_rows(
        ops, lambda *pair: ops.floats(result.gamma, on_host(*pair))[1], n, block_length
    )


def _variance(result: "Result", gamma: Array) -> Array:
    host = backend_of()
    gamma, c, q = host.floats(gamma, result.c, result.k / result.n)
    if result.correction != "max-stable":
        return variance_kernel(host, gamma, c, order=result.order)
    return corrected_variance(host, gamma, c, q, order=result.order)


def standard_errors(result: "Result", pairs: Array, block_length: int = 1) -> Array:
    gamma = at_pairs(result.gamma, pairs)
    if result.choices is not None:
        return np.sqrt(result.choices.variance[_places(result, pairs)])
    if result.method == "clipped" and block_length == 1:
        return np.sqrt(_variance(result, gamma) / np.maximum(_extremes(result, pairs), 1))
    variances = np.asarray(multipliers(result, block_length).variances(pairs), float)
    return np.where(np.isfinite(gamma), np.sqrt(variances), gamma)


def normal_quantile(level: float) -> float:
    wanted = "between 0 and 1, such as 0.95"
    level = checks.scalar("level", checks.require("level", level, lambda v: 0 < v < 1, wanted))
    return float(special.ndtri((1 + float(level)) / 2))


def limits(result: "Result", pairs: Array, stderr: Array, critical: float) -> tuple[Array, Array]:
    gamma, chi = at_pairs(result.gamma, pairs), at_pairs(result.empirical_chi, pairs)
    lower, upper = log_limits(gamma, stderr, critical, chi, _extremes(result, pairs))
    if result.choices is not None:
        # Doubt about the noise is additive; on the log scale it would explode for a small γ.
        upper = np.where(gamma > 0, np.minimum(upper, gamma + 2 * critical * stderr), upper)
    return lower, upper


def pointwise(result: "Result", pairs: Array) -> Array:
    """γ and its 95% limits, as one row for each of a few pairs."""
    ends = limits(result, pairs, standard_errors(result, pairs), normal_quantile(0.95))
    return np.stack([at_pairs(result.gamma, pairs), *ends], axis=1)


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
    gamma = at_pairs(result.gamma, pairs)
    odd = np.flatnonzero(~np.isfinite(gamma))
    return source.ops.put(source.covariance(pairs), (odd, odd), gamma[odd])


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
