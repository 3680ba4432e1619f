"""Connect an estimate to the standard errors, intervals and bootstrap of its estimator."""

import functools
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from ..adaptive.auto import auto_influence
from ..backend import Array, Ranks, backend_of, named_backend
from ..backend.arrays import ArrayLike, JaxArray
from ..backend.memory import check_fits
from ..estimators import maxima
from ..estimators.pairwise import as_data
from ..estimators.ranking import move_ranks
from ..estimators.scores import Scoring, scored_depth
from ..inference.bootstrap import Multipliers
from ..inference.influence import clipped_influence, empirical_influence
from ..inference.intervals import log_limits, normal_quantile
from ..model.pairs import from_pairs, pair_index, to_pairs
from ..tables.columns import Columns, find_columns
from ..theory.prediction import corrected_variance
from ..theory.variance import variance_kernel
from .estimate import Estimate

Pairs: TypeAlias = Iterable[Columns]
"""Pairs of names or indices."""


def all_pairs(result: Estimate) -> Array:
    return np.transpose(np.triu_indices(len(result.names), 1))


def at_pairs(matrix: Array, pairs: Array) -> Array:
    return np.asarray(matrix, float)[pairs[:, 0], pairs[:, 1]]


def check_pairs(result: Estimate, pairs: Pairs) -> Array:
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


def pair_names(result: Estimate, pairs: Array) -> list[tuple[str, str]]:
    return [(result.names[i], result.names[j]) for i, j in pairs]


def _places(result: Estimate, pairs: Array) -> Array:
    return pair_index(backend_of(), pairs[:, 0], pairs[:, 1], len(result.names))


def _extremes(result: Estimate, pairs: Array) -> int | Array:
    """Each pair's k."""
    return result.k if result.overlap is None else result.overlap.k[_places(result, pairs)]


def _influence(result: Estimate, ranks: Ranks, k: int, gamma: Array) -> Callable[..., Array]:
    ops = backend_of(gamma)
    gamma, count, c = ops.floats(gamma, k, result.c)
    if result.method == "empirical":
        return functools.partial(empirical_influence, ops, ranks, count)
    depth = ops.static_depth(min(scored_depth(ranks.n, k, c) + 1, ranks.n), ranks.n)
    scoring = Scoring(result.order, depth, result.correction)
    return functools.partial(clipped_influence, ops, ranks, count, c, gamma, scoring=scoring)


def _influence_with_gaps(result: Estimate, data: Array, first: Array, second: Array) -> Array:
    """Each pair's influence on its own complete rows, and 0 on the others."""
    rows, pairs = np.zeros((result.n, len(first))), np.stack([first, second], axis=1)
    settings = zip(
        pairs, np.ravel(_extremes(result, pairs)), at_pairs(result.gamma, pairs), strict=True
    )
    for place, (pair, k, gamma) in enumerate(settings):
        if not np.isnan(gamma):
            both = ~np.isnan(data[:, pair]).any(axis=1)
            ranks = backend_of().rank(data[:, pair][both], result.ties)
            influence = _influence(result, ranks, int(k), np.full((2, 2), gamma))
            rows[both, place] = influence(np.array([0]), np.array([1]))[:, 0]
    return rows


def multipliers(result: Estimate, block_length: int = 1) -> Multipliers:
    ops, n = backend_of(result.gamma), result.n
    if result.choices is None and result.overlap is None:
        influence = _influence(result, result.ranks, result.k, result.gamma)
        return Multipliers.over_rows(ops, influence, n, block_length)
    on_host: Callable[[Array, Array], Array]
    if result.method == "maxima":
        ranks = move_ranks(backend_of(), result.ranks)
        on_host = functools.partial(maxima.influence, ranks, np.asarray(result.gamma, float))
    elif result.choices is None:
        on_host = functools.partial(_influence_with_gaps, result, as_data(result.ranks))
    elif block_length != 1:
        raise ValueError("method='auto' assumes independent rows; decluster the data first")
    else:
        ranks, n = move_ranks(backend_of(), result.ranks), n + len(result.choices.shared)
        on_host = functools.partial(auto_influence, ranks, result.k, result.c, result.choices)
    return Multipliers.over_rows(
        ops, lambda *pair: ops.floats(result.gamma, on_host(*pair))[1], n, block_length
    )


def _variance(result: Estimate, gamma: Array) -> Array:
    host = backend_of()
    gamma, c, q = host.floats(gamma, result.c, result.k / result.n)
    if result.correction != "max-stable":
        return variance_kernel(host, gamma, c, order=result.order)
    return corrected_variance(host, gamma, c, q, order=result.order)


def standard_errors(result: Estimate, pairs: Array, block_length: int = 1) -> Array:
    gamma = at_pairs(result.gamma, pairs)
    if result.choices is not None:
        return np.sqrt(result.choices.variance[_places(result, pairs)])
    if result.method == "clipped" and block_length == 1:
        return np.sqrt(_variance(result, gamma) / np.maximum(_extremes(result, pairs), 1))
    variances = np.asarray(multipliers(result, block_length).variances(pairs), float)
    return np.where(np.isfinite(gamma), np.sqrt(variances), gamma)


def limits(result: Estimate, pairs: Array, stderr: Array, critical: float) -> tuple[Array, Array]:
    gamma, chi = at_pairs(result.gamma, pairs), at_pairs(result.empirical_chi, pairs)
    lower, upper = log_limits(gamma, stderr, critical, chi, _extremes(result, pairs))
    if result.choices is not None:
        # The error in the noise is additive; on the log scale it would explode for a small γ.
        upper = np.where(gamma > 0, np.minimum(upper, gamma + 2 * critical * stderr), upper)
    return lower, upper


def pointwise(result: Estimate, pairs: Array) -> np.ndarray:
    """γ and its 95% limits, as one row for each of a few pairs."""
    ends = limits(result, pairs, standard_errors(result, pairs), normal_quantile(0.95))
    return np.stack([at_pairs(result.gamma, pairs), *ends], axis=1)


def covariance(result: Estimate, pairs: Pairs | None, block_length: int) -> Array:
    source, d = multipliers(result, block_length), len(result.names)
    chosen = None if pairs is None else check_pairs(result, pairs)
    count = d * (d - 1) // 2 if chosen is None else len(chosen)
    check_fits(
        16 * count * (count + source.blocks),
        f"the covariance of {count:,} pairs",
        "choose some with pairs=, or use conf_int(simultaneous=True) or interval(), "
        "which never form it",
    )
    chosen = all_pairs(result) if chosen is None else chosen
    gamma = at_pairs(result.gamma, chosen)
    odd = np.flatnonzero(~np.isfinite(gamma))
    return source.ops.put(source.covariance(chosen), (odd, odd), gamma[odd])


def delta_method(
    result: Estimate, function: Callable[[JaxArray], ArrayLike], critical: float, block_length: int
) -> tuple[Array, Array]:
    import jax

    source, ops = multipliers(result, block_length), named_backend("jax")
    d, entries = len(result.names), to_pairs(result.gamma)

    def of_pairs(entries: Array) -> tuple[Array, Array]:
        value = ops.xp.asarray(function(jax.numpy.asarray(from_pairs(ops, entries, d))))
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
