"""The errors of `auto`: each pair's own, and those that all pairs share."""

from typing import NamedTuple

import numpy as np

from ...backend import Array, Ops, Ranks, backend_of
from ...inference.influence import free_moment_influence
from ...model.pairs import pair_index
from .averaging import Average
from .bias import pooled_variance
from .correction import Corrected
from .thresholds import Moments, threshold_scores

# Tuned: the least share of a pair's variance that stays its own once the pooled part is removed.
LEAST_OWN = 0.25


class Choices(NamedTuple):
    """What `auto` chose, and the pieces of its uncertainty. Arrays run over the pairs."""

    kind: float | Array
    """The threshold correction: 0 is none, as for Pareto data, and 1 is the max-stable one."""
    noise: float | Array
    """What was taken from every γ, as the effect of noise that fades in the tail."""
    paper: float | Array
    """The weight of the paper's M1. The uncertainty does not count on its help."""
    empirical: float | Array
    """The same for the empirical variogram."""
    variance: Array
    gain: Array
    """The derivative of the estimate in its own moment."""
    loading: Array
    """Minus its derivative in the pooled moment."""
    pooled: Array
    """Each row's influence on the pooled moment."""
    shared: Array
    """(m, pair): a factor of the covariance that the pairs share."""


def shared_errors(ops: Ops, corrected: Corrected) -> Array:
    """A factor of the covariance of log γ̂ from the bias: within each kind, and between them."""
    xp, bias = ops.xp, corrected.bias
    values, vectors = xp.linalg.eigh(bias.covariance)
    within = ops.matmul((vectors * xp.sqrt(xp.maximum(values, 0))[:, None]).mT, corrected.response)
    between = (corrected.by_kind - corrected.log_gamma)[:, None]
    factor = xp.sqrt(bias.weight)[:, None, None] * xp.concatenate([within, between], axis=1)
    return factor.reshape(-1, factor.shape[-1])


def describe_choices(
    ops: Ops, sample: Moments, corrected: Corrected, shared: Array, average: Average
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
        gain=gamma * over_kinds(response / corrected.slope),
        loading=gamma * over_kinds(response / level),
        pooled=sample.influence,
        shared=shared,
    )


def auto_influence(
    ranks: Ranks, k: int, c: float, choices: Choices, first: Array, second: Array
) -> Array:
    """Each row's influence on a pair's departure from the pool, then the rows of `shared`."""
    ops = backend_of()
    count, level = ops.floats(k, c)
    table = threshold_scores(ops, ranks.n, count, level)
    own = free_moment_influence(ops, ranks, count, table, first, second)
    pair = pair_index(ops, first, second, ranks.rank.shape[1])
    rows = own * choices.gain[pair] - np.outer(choices.pooled, choices.loading[pair])
    return np.concatenate([rows, choices.shared[:, pair]])
