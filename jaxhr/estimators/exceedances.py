"""The extreme rows of a sample, on the exponential scale."""

from __future__ import annotations

import numpy as np

from ..backend import Array, Ops, Ranks, backend_of, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from . import diagnostics
from .ranking import check_k, check_source, full_ranks, without_gaps
from .scores import log_scores, look_up


@kernel
def _scores(ops: Ops, ranks: Ranks, k: Array) -> Array:
    return look_up(ops, log_scores(ops, ranks.n, k, ranks.n), ranks)


def to_exceedances(
    x: Real[ArrayLike, "n d"] | Ranks, k: int | Array, *, ties: str = "share"
) -> Float[Array, "m d"]:
    """The rows in which some score Ŷ = log(k (n + 1) / (n ρ)) is positive, as scores.

    They are approximately a sample of the Pareto vector, ready for `log_density`. Their number
    depends on the data, so this cannot run under a trace.

    Examples:
        >>> to_exceedances([[1, 1], [2, 4], [3, 2], [4, 3]], k=1).round(2).tolist()
        [[-0.88, 0.22], [0.22, -0.47]]
    """
    if is_traced(x, k):
        raise TypeError("to_exceedances cannot run under jit, vmap or grad; call it outside")
    source, n = check_source(x, ties)
    k, ops = check_k(k, n), backend_of(source, k)
    ranks = without_gaps(full_ranks(source, ties), "to_exceedances")
    if ranks.rank.ndim > 2:
        raise ValueError(f"to_exceedances takes one table, got shape {ranks.rank.shape}")
    diagnostics.report(diagnostics.tie_warnings(ranks, k))
    scores = _scores(ops, ranks, ops.floats(ranks.fault, k)[1])
    return scores[(np.asarray(scores) > 0).any(axis=1)]
