"""Connect an estimate to the standard errors, intervals and bootstrap of its estimator."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..backend import Array, backend_of, checks, named_backend
from ..backend.arrays import ArrayLike, JaxArray
from ..backend.memory import check_fits
from ..backend.ranks import ranks_of
from ..estimators import maxima
from ..estimators.ranking import move_ranks
from ..inference.bootstrap import check_block_length
from ..inference.errors import Estimate, clipped_errors, table_influence
from ..inference.intervals import log_limits, normal_quantile
from ..inference.multipliers import Multipliers
from ..model.pairs import from_pairs, pair_index, to_pairs
from .auto import auto_influence
from .methods import Run


def all_pairs(run: Run) -> Array:
    return np.transpose(np.triu_indices(len(run.gamma), 1))


def at_pairs(matrix: Array, pairs: Array) -> Array:
    return np.asarray(matrix, float)[pairs[:, 0], pairs[:, 1]]


def _places(run: Run, pairs: Array) -> Array:
    return pair_index(backend_of(), pairs[:, 0], pairs[:, 1], len(run.gamma))


def _extremes(run: Run, pairs: Array) -> int | Array:
    """Return each pair's k."""
    return run.settings.k if run.overlap is None else run.overlap.k[_places(run, pairs)]


def _influence(run: Run) -> Callable[[Array, Array], Array]:
    """Return the influence on the clipped or the empirical estimates of some pairs."""
    ops, gamma, ranks, settings = backend_of(run.gamma), run.gamma, run.ranks, run.settings
    if run.overlap is not None:  # such a fit runs on the host, and its gaps have the rank 0
        ops, gamma = backend_of(), np.asarray(gamma, float)
        ranks = ranks_of(ranks.ties, "cells", *move_ranks(ops, ranks))
    gamma, k, c = ops.floats(gamma, settings.k, settings.c)
    scoring = None if settings.method == "empirical" else settings.scoring(ops, ranks.n)
    estimate = Estimate(gamma, ranks, k, c)
    return functools.partial(table_influence, ops, estimate, ranks.n, scoring=scoring)


def multipliers(run: Run, block_length: int = 1) -> Multipliers:
    ops, n = backend_of(run.gamma), run.ranks.n
    length = check_block_length(block_length, n)
    if run.choices is None and run.overlap is None:
        return Multipliers(ops, _influence(run), n, length, run.gamma)
    on_host: Callable[[Array, Array], Array]
    if run.settings.method == "maxima":
        ranks = move_ranks(backend_of(), run.ranks)
        on_host = functools.partial(maxima.influence, ranks, np.asarray(run.gamma, float))
    elif run.choices is None:
        on_host = _influence(run)
    elif block_length != 1:
        raise ValueError("method='auto' assumes independent rows; use 'clipped' with a small k/n")
    else:
        ranks, n = move_ranks(backend_of(), run.ranks), n + len(run.choices.shared)
        on_host = functools.partial(
            auto_influence, ranks, run.settings.k, run.settings.c, run.choices
        )
    return Multipliers(ops, lambda *pair: ops.floats(run.gamma, on_host(*pair))[1], n, length)


def standard_errors(run: Run, pairs: Array, block_length: int = 1) -> Array:
    host, gamma, settings = backend_of(), at_pairs(run.gamma, pairs), run.settings
    if run.choices is not None:
        return np.sqrt(run.choices.variance[_places(run, pairs)])
    if settings.method == "clipped" and block_length == 1:
        count, c, q = host.floats(_extremes(run, pairs), settings.c, settings.k / run.ranks.n)
        scoring = settings.scoring(host, run.ranks.n)
        return clipped_errors(host, gamma, count, c, scoring.assumed(q), scoring.score)
    variances = np.asarray(multipliers(run, block_length).variances(pairs), float)
    return np.where(np.isfinite(np.asarray(gamma)), np.sqrt(variances), gamma)


def limits(
    run: Run, empirical_chi: Array, pairs: Array, stderr: Array, critical: float
) -> tuple[Array, Array]:
    gamma, chi = at_pairs(run.gamma, pairs), at_pairs(empirical_chi, pairs)
    return log_limits(gamma, stderr, critical, chi, _extremes(run, pairs), run.choices is not None)


def simultaneous_critical(
    source: Multipliers, pairs: Array, level: float, draws: int, seed: int
) -> float:
    draws = checks.size("draws", draws, math.ceil(round(10 / (1 - level), 6)))
    return max(normal_quantile(level), source.critical_value(pairs, level, draws, seed))


def pointwise(run: Run, empirical_chi: Array, pairs: Array) -> np.ndarray:
    """Return γ and its 95% limits, as one row for each of a few pairs."""
    ends = limits(run, empirical_chi, pairs, standard_errors(run, pairs), normal_quantile(0.95))
    return np.stack([at_pairs(run.gamma, pairs), *ends], axis=1)


def covariance(run: Run, chosen: Array | None, block_length: int) -> Array:
    source, d = multipliers(run, block_length), len(run.gamma)
    count = d * (d - 1) // 2 if chosen is None else len(chosen)
    check_fits(
        16 * count * (count + source.blocks),
        f"the covariance of {count:,} pairs",
        "choose some with pairs=, or use conf_int(simultaneous=True) or interval(), "
        "which never form it",
        source.ops.device_of(run.gamma),
    )
    chosen = all_pairs(run) if chosen is None else chosen
    gamma = at_pairs(run.gamma, chosen)
    odd = np.flatnonzero(~np.isfinite(np.asarray(gamma)))
    return source.ops.put(source.covariance(chosen), (odd, odd), gamma[odd])


def delta_method(
    run: Run, function: Callable[[JaxArray], ArrayLike], critical: float, block_length: int
) -> tuple[Array, Array]:
    import jax

    from ..backend.jax_closures import must_trace

    source, ops = multipliers(run, block_length), named_backend("jax")
    d, entries = len(run.gamma), to_pairs(run.gamma)

    def of_pairs(entries: Array) -> tuple[Array, Array]:
        value = ops.xp.asarray(function(jax.numpy.asarray(from_pairs(ops, entries, d))))
        return value, value

    remedy = "function must be differentiable by JAX; write it with jax.numpy, not numpy or math"
    with must_trace(remedy):
        gradient, value = jax.jacrev(of_pairs, has_aux=True)(ops.xp.asarray(entries))
    value, gradient = (
        np.asarray(value, float),
        np.asarray(gradient, float).reshape(-1, entries.size).T,
    )
    if not (np.isfinite(value).all() and np.isfinite(gradient).all()):
        raise ValueError(
            f"function or its gradient is not finite at the estimate (value {value}); if it needs "
            "a valid variogram, apply nearest_variogram inside it for a probability, but not for a "
            "precision matrix. For that, apply complete_variogram on a known graph, or fit with "
            "method='empirical', which finds the zeros but inflates the rest if dependence is weak"
        )
    used = gradient.any(axis=1)
    rows = source.combine(all_pairs(run)[used], source.ops.xp.asarray(gradient[used]))
    margin = critical * source.ops.xp.sqrt((rows**2).sum(axis=0)).reshape(value.shape)
    return value - margin, value + margin
