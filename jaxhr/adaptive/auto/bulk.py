"""Step 1: the kind of copula that fits the bulk of the data.

The kinds are those of `archimax_moment`: 0 is Pareto and 1 max-stable. In that family, ψ⁻¹ of the
share of rows with no exceedance is proportional to ψ⁻¹(1 − q), whatever Γ is. Two levels of q
therefore give the kind.
"""

from typing import NamedTuple

import numpy as np

from ...backend import Array, Ops, Ranks
from ...theory.threshold import generator_inverse

# Tuned: the two shares of rows with an exceedance. Far apart, they tell the kinds apart best.
SHARES = (0.5, 0.97)
# Fixed: the share that counts as every row.
NEARLY_ALL = 0.99
# Fixed: the kinds searched, well past both models.
KINDS = np.linspace(-0.6, 2, 53)
# Tuned: up to the first kind data counts as Pareto-like, and from the second as max-stable-like.
PARETO_LIKE = (0.5, 0.75)


class Bulk(NamedTuple):
    kind: Array
    reach: Array
    """The largest q at which that kind can hold."""


def fit_bulk(ops: Ops, ranks: Ranks, n: int | Array) -> Bulk:
    xp = ops.xp
    _, shares, kinds, pareto_like = ops.floats(ranks.fault, SHARES, KINDS, PARETO_LIKE)
    best = (ranks.rank + (ranks.tied - 1) / 2 * (ranks.ties != "first")).min(axis=1)
    # The rows that do not count come last.
    places = xp.append(shares, NEARLY_ALL) * ((n - 1) / (ranks.n - 1))
    levels = xp.quantile(best.astype(kinds.dtype), places) / (n + 1)
    rows, margin = (generator_inverse(ops, p[:2, None], kinds) for p in (shares, levels))
    mismatch = ops.running_max(xp.diff(xp.log(rows / margin), axis=0)[0])
    kind = ops.interp(xp.zeros((), kinds.dtype), mismatch, kinds)
    # Pareto-like data stops following its tail once every row has an exceedance.
    return Bulk(kind, ops.interp(kind, pareto_like, xp.append(levels[2], 1)))
