"""The steps of `auto`."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...backend import Array, Arrays, Ops, Ranks, backend_of, kernel
from ...backend.arrays import ArrayLike, Bool, Float, Real
from ...estimators import diagnostics
from ...estimators.masks import complete_rows, each_table, gaps_last
from ...estimators.ranking import check_source, fewest_rows, full_ranks
from ...model.pairs import from_pairs
from .averaging import average_estimators
from .bias import second_order_bias
from .bulk import fit_bulk
from .correction import correct
from .curves import expected_curves
from .prior import candidate_models
from .selection import choose_threshold
from .thresholds import PILOT, threshold_moments
from .uncertainty import Choices, describe_choices, shared_errors

FEWEST_ROWS = 100  # Fixed: below it the highest threshold has too few extremes to say anything.


class AutoEstimate(NamedTuple):
    gamma: Array
    """One for each pair."""
    k: Array
    c: Array
    choices: Choices


def estimate(ops: Ops, ranks: Ranks, n: int | Array) -> AutoEstimate:
    """For one table, in which n whole rows count."""
    closed = gaps_last(ops, ranks)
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
def _auto_kernel(ops: Ops, ranks: Ranks) -> Array:
    def one(table: Ranks, n: int | Array) -> Arrays:
        gamma = from_pairs(ops, estimate(ops, table, n).gamma, len(table.fault))
        return (ops.xp.where((table.fault == 0).all() & (n >= FEWEST_ROWS), gamma, math.nan),)

    return each_table(ops, one, ranks)[0]


def auto_variogram(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    *,
    mask: Bool[ArrayLike, "..."] | None = None,
    ties: str = "share",
) -> Float[Array, "*batch d d"]:
    """`fit(x, method="auto").gamma` as an array function, for `jit` and `vmap`.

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
    ranks = complete_rows(full_ranks(check_source(x, ties, mask)[0], ties))
    if (n := fewest_rows(ranks)) < FEWEST_ROWS:
        rows = "rows" if ranks.gaps == "none" else "complete rows"
        raise ValueError(
            f"auto_variogram needs at least {FEWEST_ROWS} {rows}, got {n}; "
            "use clipped_variogram with correction='ranks'"
        )
    gamma = _auto_kernel(backend_of(ranks), ranks)
    diagnostics.report(diagnostics.boundary_warnings(gamma))
    return gamma
