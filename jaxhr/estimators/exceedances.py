"""The extreme rows of a sample, on the exponential scale."""

from typing import Any

import numpy as np

from ..backend import Array, backend_of, is_traced
from . import diagnostics
from .ranking import check_k, check_source, ranks_for
from .scores import log_scores, look_up


def to_exceedances(x: Any, k: int, *, ties: str = "share") -> Array:
    """The rows in which some score Ŷ = log(k (n + 1) / (n ρ)) is positive, as scores.

    They are approximately a sample of the Pareto vector, ready for `log_density`. Their number
    depends on the data, so this cannot run under a trace.

    >>> to_exceedances([[1, 1], [2, 4], [3, 2], [4, 3]], k=1).round(2).tolist()
    [[-0.88, 0.22], [0.22, -0.47]]
    """
    if is_traced(x, k):
        raise TypeError("to_exceedances cannot run under jit, vmap or grad; call it outside")
    source, n = check_source(x, ties)
    k, ops = check_k(k, n), backend_of(source, k)
    ranks = ranks_for(ops, source, ties)
    if ranks.rank.ndim > 2:
        raise ValueError(f"to_exceedances takes one table, got shape {ranks.rank.shape}")
    diagnostics.report(diagnostics.tie_remarks(ranks, k))
    scores = look_up(ops, log_scores(ops, n, ops.floats(ranks.fault, k)[1], n), ranks)
    return scores[np.asarray((scores > 0).any(axis=1))]
