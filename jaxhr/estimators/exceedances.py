"""The scores Ŷ of a sample, which are the data of the likelihoods."""

from __future__ import annotations

import math

import numpy as np

from ..backend import Array, Arrays, Ops, Ranks, backend_of, is_traced, kernel
from ..backend.arrays import ArrayLike, Bool, Float, Real
from . import diagnostics
from .intervals import intervals, weighted
from .masks import each_table
from .ranking import check_k, check_source, full_ranks, without_gaps
from .scores import log_score_reader, usable_k
from .ties import DEFAULT_TIES
from .weights import without_weights


def table_scores(ops: Ops, ranks: Ranks, n: int | Array, k: Array) -> Array:
    """Return Ŷ for one table. Each column has the threshold k/n among its own values."""
    closed = intervals(ops, ranks)
    scores = log_score_reader(ops, closed, n, k)(closed)
    if ranks.gaps != "cells":
        return scores
    own = weighted(ranks, (ranks.rank > 0).astype(k.dtype)).sum(axis=0)
    return scores + ops.xp.log((own + 1) / (n + 1))


@kernel
def _all_scores(ops: Ops, ranks: Ranks, k: Array) -> Array:
    def of_table(table: Ranks, n: int | Array) -> Arrays:
        usable = usable_k(ops, k, n) > 0
        scores = table_scores(ops, table, n, ops.xp.where(usable, k, 1))
        return (ops.xp.where((table.rank > 0) & (table.fault == 0) & usable, scores, math.nan),)

    return each_table(ops, of_table, ranks)[0]


def to_exceedances(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: Real[ArrayLike, ""],
    *,
    ties: str = DEFAULT_TIES,
    all_rows: bool = False,
    mask: Bool[ArrayLike, "..."] | None = None,
) -> Float[Array, "*batch m d"]:
    """The rows in which some score Ŷ = log(k (n + 1) / (n ρ)) is positive, as scores.

    Their positive entries are approximately those of the Pareto vector. The lower ones are not, so
    clip them with `pairwise_log_density`, or censor them with `log_density(censored=True)`.

    With `all_rows=True` every row is kept, so the result lines up with a covariate and can be
    traced. Then x may be a batch, or have weights or a `mask` as in `rank`. A value that the mask
    leaves out gets NaN, and each column has the threshold k/n among its own values.

    Examples:
        >>> to_exceedances([[1, 1], [2, 4], [3, 2], [4, 3]], k=1).round(2).tolist()
        [[-0.88, 0.22], [0.22, -0.47]]
    """
    if not all_rows and is_traced(x, k):
        raise TypeError(
            "to_exceedances cannot run under jit, vmap or grad, since the number of extreme rows "
            "depends on the data; pass all_rows=True"
        )
    source, n = check_source(x, ties, mask, copies=0)
    k, ops, ranks = check_k(k, n), backend_of(source, k), full_ranks(source, ties)
    if not all_rows:
        caller, remedy = "to_exceedances", "pass all_rows=True"
        without_weights(without_gaps(ranks, caller, remedy), caller, remedy)
        if ranks.rank.ndim > 2:
            raise ValueError(f"{caller} takes one table, got shape {ranks.rank.shape}; {remedy}")
    diagnostics.report(diagnostics.tie_warnings(ranks, k))
    scores = _all_scores(ops, ranks, ops.floats(ranks.fault, k)[1])
    return scores if all_rows else scores[(np.asarray(scores) > 0).any(axis=1)]
