"""Connect an estimate to the standard errors, intervals and bootstrap of its estimator."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..backend import Array, Ranks, backend_of, checks, named_backend
from ..backend.arrays import ArrayLike, JaxArray
from ..backend.memory import check_fits
from ..estimators import maxima
from ..estimators.pairwise import as_data
from ..estimators.ranking import move_ranks
from ..inference.bootstrap import Multipliers, check_block_length
from ..inference.influence import clipped_influence, empirical_influence
from ..inference.intervals import log_limits, normal_quantile
from ..model.pairs import from_pairs, pair_index, to_pairs
from ..theory.prediction import corrected_variance
from ..theory.score import score_on
from ..theory.variance import variance_kernel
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


def _influence(run: Run, ranks: Ranks, k: int, gamma: Array) -> Callable[..., Array]:
    ops = backend_of(gamma)
    gamma, count, c = ops.floats(gamma, k, run.settings.c)
    if run.settings.method == "empirical":
        return functools.partial(empirical_influence, ops, ranks, count)
    scoring = run.settings.scoring(ops, ranks.n)
    return functools.partial(clipped_influence, ops, ranks, count, c, gamma, scoring=scoring)


def _influence_with_gaps(run: Run, data: Array, first: Array, second: Array) -> Array:
    """Return each pair's influence on its own complete rows, and 0 on the others."""
    rows, pairs = np.zeros((run.ranks.n, len(first))), np.stack([first, second], axis=1)
    settings = zip(pairs, np.ravel(_extremes(run, pairs)), at_pairs(run.gamma, pairs), strict=True)
    for place, (pair, k, gamma) in enumerate(settings):
        if not np.isnan(gamma):
            both = ~np.isnan(data[:, pair]).any(axis=1)
            ranks = backend_of().rank(data[:, pair][both], run.ranks.ties)
            influence = _influence(run, ranks, int(k), np.full((2, 2), gamma))
            rows[both, place] = influence(np.array([0]), np.array([1]))[:, 0]
    return rows


def multipliers(run: Run, block_length: int = 1) -> Multipliers:
    ops, n = backend_of(run.gamma), run.ranks.n
    if run.choices is None and run.overlap is None:
        influence = _influence(run, run.ranks, run.settings.k, run.gamma)
        return Multipliers(ops, influence, n, check_block_length(block_length, n), run.gamma)
    on_host: Callable[[Array, Array], Array]
    if run.settings.method == "maxima":
        ranks = move_ranks(backend_of(), run.ranks)
        on_host = functools.partial(maxima.influence, ranks, np.asarray(run.gamma, float))
    elif run.choices is None:
        on_host = functools.partial(_influence_with_gaps, run, as_data(run.ranks))
    elif block_length != 1:
        raise ValueError("method='auto' assumes independent rows; decluster the data first")
    else:
        ranks, n = move_ranks(backend_of(), run.ranks), n + len(run.choices.shared)
        on_host = functools.partial(
            auto_influence, ranks, run.settings.k, run.settings.c, run.choices
        )
    length = check_block_length(block_length, n)
    return Multipliers(ops, lambda *pair: ops.floats(run.gamma, on_host(*pair))[1], n, length)


def _variance(run: Run, gamma: Array) -> Array:
    host = backend_of()
    gamma, c, q = host.floats(gamma, run.settings.c, run.settings.k / run.ranks.n)
    score = score_on(host, run.settings.order, run.settings.score)
    if run.settings.correction != "max-stable":
        return variance_kernel(host, gamma, c, score=score)
    return corrected_variance(host, gamma, c, q, score=score)


def standard_errors(run: Run, pairs: Array, block_length: int = 1) -> Array:
    gamma = at_pairs(run.gamma, pairs)
    if run.choices is not None:
        return np.sqrt(run.choices.variance[_places(run, pairs)])
    if run.settings.method == "clipped" and block_length == 1:
        return np.sqrt(_variance(run, gamma) / np.maximum(_extremes(run, pairs), 1))
    variances = np.asarray(multipliers(run, block_length).variances(pairs), float)
    return np.where(np.isfinite(gamma), np.sqrt(variances), gamma)


def limits(
    run: Run, empirical_chi: Array, pairs: Array, stderr: Array, critical: float
) -> tuple[Array, Array]:
    gamma, chi = at_pairs(run.gamma, pairs), at_pairs(empirical_chi, pairs)
    lower, upper = log_limits(gamma, stderr, critical, chi, _extremes(run, pairs))
    if run.choices is not None:
        # The error in the noise is additive; on the log scale it would explode for a small γ.
        upper = np.where(gamma > 0, np.minimum(upper, gamma + 2 * critical * stderr), upper)
    return lower, upper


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
    odd = np.flatnonzero(~np.isfinite(gamma))
    return source.ops.put(source.covariance(chosen), (odd, odd), gamma[odd])


def delta_method(
    run: Run, function: Callable[[JaxArray], ArrayLike], critical: float, block_length: int
) -> tuple[Array, Array]:
    import jax

    source, ops = multipliers(run, block_length), named_backend("jax")
    d, entries = len(run.gamma), to_pairs(run.gamma)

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
    rows = source.combine(all_pairs(run)[used], source.ops.xp.asarray(gradient[used]))
    margin = critical * source.ops.xp.sqrt((rows**2).sum(axis=0)).reshape(value.shape)
    return value - margin, value + margin
