"""The steps of `auto` in order, and its errors: each pair's own, and those that all share."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...backend import Array, Arrays, Ops, Ranks, backend_of, kernel
from ...backend.arrays import ArrayLike, Bool, Float, Real
from ...estimators import diagnostics
from ...estimators.intervals import intervals
from ...estimators.masks import complete_rows, each_table
from ...estimators.ranking import check_source, fewest_rows, full_ranks
from ...estimators.ties import DEFAULT_TIES
from ...estimators.weights import without_weights
from ...inference.influence import free_moment_influence
from ...model.pairs import from_pairs, pair_index
from .bias import candidate_models, pooled_variance, second_order_bias
from .correction import Average, Corrected, average_estimators, choose_threshold, correct
from .moments import (
    PILOT,
    ThresholdMoments,
    expected_curves,
    fit_bulk,
    threshold_moments,
    threshold_scores,
)

# Tuned: the least share of a pair's variance that stays its own once the pooled part is removed.
LEAST_OWN = 0.25
FEWEST_ROWS = 100  # Fixed: below it the highest threshold has too few extremes to say anything.


class Choices(NamedTuple):
    """What `auto` chose, and the pieces of its uncertainty. Arrays run over the pairs."""

    kind: float | Array
    """The threshold correction: 0 is none, as for Pareto data, and 1 is the max-stable one."""
    noise: float | Array
    """What was taken from every γ, as the effect of noise that fades in the tail."""
    paper: float | Array
    """The weight of the paper's M1. The uncertainty does not count on its help."""
    empirical: float | Array
    """The weight of the empirical variogram, whose help is not counted on either."""
    variance: Array
    gain: Array
    """The derivative of the estimate in its own moment."""
    loading: Array
    """Minus the derivative of the estimate in the pooled moment."""
    pooled: Array
    """Each row's influence on the pooled moment."""
    shared: Array
    """(m, pair): a factor of the covariance that the pairs share."""

    def __repr__(self) -> str:
        shown = ("kind", "noise", "paper", "empirical")
        numbers = ", ".join(f"{name}={float(getattr(self, name)):.3g}" for name in shown)
        return f"Choices({numbers}, ...)"


def shared_errors(ops: Ops, corrected: Corrected) -> Array:
    """Return a factor of the covariance of log γ̂ from the bias, within and between the kinds."""
    xp, bias = ops.xp, corrected.bias
    values, vectors = xp.linalg.eigh(bias.covariance)
    within = ops.matmul((vectors * xp.sqrt(xp.maximum(values, 0))[:, None]).mT, corrected.response)
    between = (corrected.by_kind - corrected.log_gamma)[:, None]
    factor = xp.sqrt(bias.weight)[:, None, None] * xp.concatenate([within, between], axis=1)
    return factor.reshape(-1, factor.shape[-1])


def describe_choices(
    ops: Ops, sample: ThresholdMoments, corrected: Corrected, shared: Array, average: Average
) -> Choices:
    xp, bias, gamma = ops.xp, corrected.bias, average.gamma
    level, response = bias.level[:, None], corrected.response[:, 0]

    def over_kinds(values: Array) -> Array:
        return ops.matmul(bias.weight, values)

    # Shrinking and averaging trade variance for bias, so what they moved counts as an error too.
    moved = xp.log(xp.where(gamma > 0, gamma, 1)) - corrected.log_gamma
    shared = xp.vstack([shared, moved + over_kinds(corrected.shrinkage)]) * gamma
    own = corrected.variance - pooled_variance(sample) / level**2
    own = xp.maximum(own, LEAST_OWN * corrected.variance)
    return Choices(
        kind=corrected.kind,
        noise=over_kinds(bias.mean[:, 1]),
        paper=average.paper,
        empirical=average.empirical,
        variance=gamma**2 * over_kinds(own * response**2) + (shared**2).sum(axis=0),
        gain=gamma * over_kinds(response / corrected.derivative),
        loading=gamma * over_kinds(response / level),
        pooled=sample.influence,
        shared=shared,
    )


def auto_influence(
    ranks: Ranks, k: int, c: float, choices: Choices, first: Array, second: Array
) -> Array:
    """Return the rows' influence on each pair's departure from the pool, then `shared`."""
    ops = backend_of()
    count, level = ops.floats(k, c)
    table = threshold_scores(ops, ranks.n, count, level)
    own = free_moment_influence(ops, ranks, ranks.n, count, table, first, second)
    pair = pair_index(ops, first, second, ranks.rank.shape[1])
    rows = own * choices.gain[pair] - np.outer(choices.pooled, choices.loading[pair])
    return np.concatenate([rows, choices.shared[:, pair]])


class AutoEstimate(NamedTuple):
    gamma: Array
    """The estimate for each pair."""
    k: Array
    c: Array
    choices: Choices


def estimate(ops: Ops, ranks: Ranks, n: int | Array) -> AutoEstimate:
    """Run the steps of `auto` on one table, in which n whole rows count."""
    closed = intervals(ops, ranks)
    # 1. The kind of copula that the bulk of the data suggests.
    bulk = fit_bulk(ops, closed, n)
    # 2. Sample moments at several thresholds, and what each kind of copula expects of them.
    sample = threshold_moments(ops, closed, n, bulk.reach)
    kinds, prior = candidate_models(ops, bulk.kind, n, sample.mean_chi)
    curves = expected_curves(ops, kinds, sample.q, sample.c)
    pilot = curves.at(PILOT).invert(sample.moments[PILOT])
    # 3. The second-order bias, from how the pooled moment moves with the threshold.
    bias = second_order_bias(ops, sample, curves, pilot, prior)
    # 4. The threshold with the least estimated risk.
    chosen = choose_threshold(ops, sample, curves, pilot, bias)
    # 5. For each kind: the bias removed and the pairs shrunk. Then their model average.
    corrected = correct(ops, sample.at(chosen), curves.at(chosen), pilot, bias.at(chosen), kinds)
    shared = shared_errors(ops, corrected)
    # 6. An average with the paper's M1 and the empirical variogram.
    average = average_estimators(ops, ranks, n, corrected, shared)
    choices = describe_choices(ops, sample.at(chosen), corrected, shared, average)
    return AutoEstimate(average.gamma, sample.k[chosen], sample.c[chosen], choices)


@kernel
def _auto_kernel(ops: Ops, ranks: Ranks, *, with_errors: bool) -> Arrays:
    def one(table: Ranks, n: int | Array) -> Arrays:
        gamma, _, _, choices = estimate(ops, table, n)
        usable, d = (table.fault == 0).all() & (n >= FEWEST_ROWS), len(table.fault)
        found = (gamma, ops.xp.sqrt(choices.variance)) if with_errors else (gamma,)
        return tuple(ops.xp.where(usable, from_pairs(ops, pairs, d), math.nan) for pairs in found)

    return each_table(ops, one, ranks)


def auto_matrices(ranks: Ranks, with_errors: bool) -> Arrays:
    """Return the estimate from checked ranks, and its standard errors if they are wanted."""
    ranks = without_weights(ranks, "auto_variogram", "use clipped_variogram, or a mask of rows")
    if (n := fewest_rows(ranks := complete_rows(ranks))) < FEWEST_ROWS:
        rows = "rows" if ranks.gaps == "none" else "complete rows"
        raise ValueError(
            f"auto_variogram needs at least {FEWEST_ROWS} {rows}, got {n}; "
            "use clipped_variogram with correction='ranks'"
        )
    return _auto_kernel(backend_of(ranks), ranks, with_errors=with_errors)


def auto_variogram(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    *,
    mask: Bool[ArrayLike, "..."] | None = None,
    ties: str = DEFAULT_TIES,
) -> Float[Array, "*batch d d"]:
    """Return `fit(x, method="auto").gamma`, as an array function for `jit` and `vmap`.

    It chooses k, c and the bias correction for each sample, which needs at least 100 rows. All
    pairs inform that choice, so under a trace one bad column makes the whole matrix NaN, and
    under a `mask` of cells only the complete rows count. See `rank` for `mask` and `ties`.

    Examples:
        >>> import numpy as np
        >>> import jaxhr
        >>> x = jaxhr.sample_max_stable(np.random.default_rng(0), [[0, 2], [2, 0]], 5000)
        >>> auto_variogram(x).round().tolist()
        [[0.0, 2.0], [2.0, 0.0]]
    """
    (gamma,) = auto_matrices(full_ranks(check_source(x, ties, mask)[0], ties), with_errors=False)
    diagnostics.report(diagnostics.boundary_warnings(gamma))
    return gamma
