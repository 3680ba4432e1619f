"""Step 6: a geometric mean of the corrected estimate, the paper's M1 and the empirical variogram.

M1 is steady, so it gets weight when the error that all pairs share is large and M1 is close by. The
empirical variogram is the least noisy under strong dependence, and badly biased under weak.
"""

import math
from typing import NamedTuple

from ...backend import Array, Ops, Ranks
from ...estimators.clipped import variogram_kernel
from ...estimators.empirical import empirical_kernel
from ...estimators.scores import DEFAULT_SHARE, Scoring, default_k, scored_depth
from ...model.pairs import to_pairs
from ...theory.moments import DEFAULT_C
from .correction import LARGEST_VARIANCE, Corrected
from .curves import LOG_GAMMA

# Tuned: the factor on the shared variance, which tends to be too small, in the weight of M1.
SHARED_INFLATION = 1.5
# Tuned: the empirical variogram's largest weight, and the rate at which that falls with its mean.
EMPIRICAL_WEIGHT, EMPIRICAL_DECAY = 0.5, 2
# Tuned: beyond this many rows its bias outweighs its low variance, and the weight falls as n⁻ᵖ.
EMPIRICAL_ROWS, EMPIRICAL_POWER = 1000, 0.15
# Fixed: weights are whole percentages, so that the summary shows them exactly.
DIGITS = 2


class Average(NamedTuple):
    gamma: Array
    paper: Array
    empirical: Array
    """This and `paper` are the weights."""


def _classical(ops: Ops, ranks: Ranks, n: int | Array) -> tuple[Array, Array]:
    """The logarithm of M1, and the empirical variogram, both with the paper's settings."""
    xp, (k, c, _) = ops.xp, ops.floats(n // DEFAULT_SHARE, DEFAULT_C, ranks.fault)
    scoring = Scoring(1, scored_depth(ranks.n, default_k(ranks.n), DEFAULT_C, gaps=True), "none")
    paper = to_pairs(variogram_kernel(ops, ranks, k, c, scoring=scoring))
    paper = xp.clip(paper, math.exp(LOG_GAMMA[0]), math.exp(LOG_GAMMA[-1]))
    return xp.log(paper), to_pairs(empirical_kernel(ops, ranks, k, None))


def average_estimators(
    ops: Ops, ranks: Ranks, n: int | Array, corrected: Corrected, shared: Array
) -> Average:
    """`shared` is a factor of the covariance that the pairs share, in log γ."""
    xp = ops.xp
    log_paper, empirical = _classical(ops, ranks, n)
    common = (shared**2).sum(axis=0).mean()
    own = xp.median(xp.minimum(corrected.variance, LARGEST_VARIANCE))
    # A relative error costs more above the truth than below it.
    log_gamma = corrected.log_gamma - xp.minimum(common, LARGEST_VARIANCE)
    gap, inflated = log_paper - log_gamma, SHARED_INFLATION * common
    paper = xp.round(inflated / (inflated + gap.mean() ** 2 + own), DIGITS)
    largest = EMPIRICAL_WEIGHT * xp.minimum(1, (EMPIRICAL_ROWS / n) ** EMPIRICAL_POWER)
    share = xp.round(largest * xp.exp(-EMPIRICAL_DECAY * empirical.mean()), DIGITS)
    gamma = xp.exp((1 - share) * (log_gamma + paper * gap)) * empirical**share
    return Average(gamma, paper * (1 - share), share)
