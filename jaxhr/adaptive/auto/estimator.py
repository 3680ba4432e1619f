"""The steps of `auto`."""

from typing import NamedTuple

from ...backend import Array, Ops, Ranks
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


def estimate(ops: Ops, ranks: Ranks) -> AutoEstimate:
    # 1. The kind of copula that the bulk of the data suggests.
    bulk = fit_bulk(ops, ranks)
    # 2. Sample moments at several thresholds, and what each kind of copula expects of them.
    sample = threshold_moments(ops, ranks, bulk.reach)
    kinds, prior = candidate_models(ops, bulk.kind, ranks.n, sample.mean_chi)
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
    average = average_estimators(ops, ranks, corrected, shared)
    choices = describe_choices(ops, sample.at(chosen), corrected, shared, average)
    return AutoEstimate(average.gamma, sample.k[chosen], sample.c[chosen], choices)
