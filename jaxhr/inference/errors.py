"""`standard_errors` and `influence`: the uncertainty of the estimators, as array functions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..backend import Array, Arrays, Ops, Ranks, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Bool, Float, Real
from ..backend.memory import check_fits
from ..backend.ranks import select
from ..estimators.clipped import clipped_variogram
from ..estimators.empirical import empirical_variogram
from ..estimators.intervals import intervals
from ..estimators.masks import each_table
from ..estimators.overlap import overlaps
from ..estimators.ranking import check_levels, rank
from ..estimators.scores import Scoring, scored_depth
from ..estimators.ties import DEFAULT_TIES
from ..estimators.weights import without_weights
from ..model.pairs import from_pairs, to_pairs
from ..theory.copula import safe_root
from ..theory.moments import DEFAULT_C
from ..theory.score import Score, ScoreFunction, check_score
from ..theory.variance import scaled_variance
from .influence import clipped_influence, empirical_influence

_METHODS = ("clipped", "empirical")
COPIES = 16  # numbers for each entry of an influence matrix
_FEWEST_PAIRS = 16  # in a chunk, each of which passes over all columns
_FOR_WEIGHTS = "use bootstrap, or if the weights are counts, repeat the rows of the data"


class Estimate(NamedTuple):
    """An estimate, with the arrays that gave it."""

    gamma: Array
    ranks: Ranks
    k: Array
    c: Array
    root: Array | None = None


@kernel
def table_influence(
    ops: Ops,
    estimate: Estimate,
    n: int | Array,
    first: Array,
    second: Array,
    *,
    scoring: Scoring | None,
) -> Array:
    """Return the influence on some pairs of one table. With no scoring it is the empirical one.

    Under a mask of cells, each pair is taken alone on its complete rows.
    """
    xp, (gamma, ranks, k, c, root) = ops.xp, estimate
    if ranks.gaps != "cells":
        closed = intervals(ops, ranks)
        if scoring is None:
            return empirical_influence(ops, closed, n, k, root, first, second)
        return clipped_influence(ops, closed, n, k, c, gamma, first, second, scoring)

    def of_pair(columns: Array) -> Arrays:
        pair, (i, j) = select(ranks, columns[0]), xp.arange(2)[:, None]
        rows, counts, enough = (matrix[0, 1] for matrix in overlaps(ops, pair, k, n))
        own = intervals(ops, pair, xp.all(pair.rank > 0, axis=1, keepdims=True))
        # Stand-ins keep NaN out of the other pairs' gradients.
        rows, counts = xp.where(enough, rows, ranks.n), xp.where(enough, counts, 2)
        level = c[columns.T, columns] if c.ndim else c
        alone = Estimate(gamma[columns.T, columns], own, counts, level)
        found = table_influence(ops, alone, rows, i, j, scoring=scoring)
        return (xp.where(enough, found[:, 0], 0),)

    return ops.map_matrices(of_pair, xp.stack([first, second], axis=1)[:, None])[0].T


@kernel
def _all_pairs(ops: Ops, estimate: Estimate, *, scoring: Scoring | None, summed: bool) -> Array:
    """Return the influence on all pairs of all tables, or else its sum of squares over the rows."""
    xp, (gamma, ranks, *_) = ops.xp, estimate
    pairs = xp.asarray(np.triu_indices(gamma.shape[-1], 1), xp.int32)

    def of_table(table: Ranks, n: int | Array, matrix: Array) -> Arrays:
        def of_chunk(first: Array, second: Array) -> Array:
            one = estimate._replace(gamma=matrix, ranks=table)
            rows = table_influence(ops, one, n, first, second, scoring=scoring)
            return (rows**2).sum(axis=0)[:, None] if summed else rows.T

        size = max(ops.fitting(COPIES * math.prod(ranks.rank.shape[:-1])), _FEWEST_PAIRS)
        found = ops.map_chunks(of_chunk, size, *pairs).T
        return (xp.where(xp.isnan(to_pairs(matrix)), math.nan, found),)

    return each_table(ops, of_table, ranks, gamma)[0]


@kernel
def _root_of(ops: Ops, variance: Array, count: int | Array) -> Array:
    """Return √(variance / count), with no NaN in its gradient at 0 and inf."""
    inside, root = safe_root(ops, variance)
    return ops.xp.where(inside, root / ops.xp.sqrt(count), ops.stop_gradient(variance))


def clipped_errors(
    ops: Ops, gamma: Array, count: Array, c: Array, q: Array | None, score: Score
) -> Array:
    """Return the standard errors of some estimates, each from `count` extremes, by the theory."""
    variance = scaled_variance(ops, gamma, c, q, score, repeated=not is_traced(q))
    return _root_of(ops, variance, ops.xp.maximum(ops.floats(variance, count)[1], 1))


@kernel
def _counts(ops: Ops, ranks: Ranks, k: Array) -> Arrays:
    """Return each pair's number of extremes, and each table's k/n, under a mask."""

    def of_table(table: Ranks, n: Array) -> Arrays:
        counts = to_pairs(overlaps(ops, table, k, n)[1]) if table.gaps == "cells" else k[None]
        return counts, (k / n)[None]

    return each_table(ops, of_table, ranks)


def _estimate(
    ranks: Ranks,
    k: ArrayLike,
    c: ArrayLike,
    order: ArrayLike,
    method: str,
    score: ScoreFunction | None,
    root: int | Array | None,
    correction: str,
) -> tuple[Ops, Estimate, Scoring | None]:
    """Run the estimator, which checks the arguments and warns about them."""
    checks.choice("method", method, _METHODS)
    if method == "clipped":
        if root is not None:
            raise ValueError("root is for method='empirical'; leave it out")
        gamma = clipped_variogram(ranks, k, c, order, score=score, correction=correction)
        ops, phi = check_score(order, score, c, gamma)
        depth = ops.static_depth(scored_depth(ranks.n, k, c, gaps=True), ranks.n)
        _, count, levels = ops.floats(gamma, k, check_levels(c, gamma.shape[-1], symmetric=True))
        return ops, Estimate(gamma, ranks, count, levels), Scoring(phi, depth, correction)
    plain = all(isinstance(value, int | float) for value in (c, order))
    if not plain or (c, order, score, correction) != (DEFAULT_C, 1, None, "none"):
        raise ValueError(
            "method='empirical' takes no c, order, score or correction; leave them out"
        )
    if ranks.gaps == "cells":
        raise ValueError(
            "the empirical variogram has no influence function under a mask of cells; "
            "mask whole rows, or use bootstrap"
        )
    ops = backend_of(gamma := empirical_variogram(ranks, k, root=root))
    _, count, level = ops.floats(gamma, k, c)
    column = None if root is None else ops.xp.asarray(root).astype(ops.xp.int32)
    return ops, Estimate(gamma, ranks, count, level, column), None


def standard_errors(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: Real[ArrayLike, ""],
    c: Real[ArrayLike, ""] | Real[ArrayLike, "d d"] = DEFAULT_C,
    order: Real[ArrayLike, ""] = 1,
    *,
    method: str = "clipped",
    score: ScoreFunction | None = None,
    root: int | Array | None = None,
    mask: Bool[ArrayLike, "..."] | None = None,
    ties: str = DEFAULT_TIES,
    correction: str = "none",
) -> Float[Array, "*batch d d"]:
    """The standard errors of an estimate of Γ from independent rows: what `fit` gives as `stderr`.

    `method` is `"clipped"` or `"empirical"`, and the other arguments are those of
    `clipped_variogram` or `empirical_variogram`. For the first they are √(σ²/k), with σ² that of
    `asymptotic_variance`, or of the max-stable model under its correction. For the second they
    come from `influence`. They are 0 at an estimate of 0 and inf at inf, and leave bias out.

    Examples:
        >>> import jaxhr
        >>> x = jaxhr.sample_pareto(np.random.default_rng(0), [[0, 1], [1, 0]], 4000)
        >>> standard_errors(x, 400).round(1).tolist()
        [[0.0, 0.1], [0.1, 0.0]]
    """
    ranks = without_weights(rank(x, ties=ties, mask=mask), "standard_errors", _FOR_WEIGHTS)
    ops, estimate, scoring = _estimate(ranks, k, c, order, method, score, root, correction)
    gamma, _, count, levels, _ = estimate
    if scoring is None:
        errors = _root_of(ops, _all_pairs(ops, estimate, scoring=None, summed=True)[..., 0, :], 1)
    else:
        # The caller's own c and k may be concrete, where their casts are traced.
        q = checks.numeric("k", k) / ranks.n
        count, q = (count, q) if ranks.gaps == "none" else _counts(ops, ranks, count)
        levels = to_pairs(levels) if levels.ndim else checks.clipping(c)
        errors = clipped_errors(
            ops, to_pairs(gamma), count, levels, scoring.assumed(q), scoring.score
        )
    return _as_matrix(ops, errors, gamma)


@kernel
def _as_matrix(ops: Ops, errors: Array, gamma: Array) -> Array:
    return ops.xp.where(ops.xp.isnan(gamma), math.nan, from_pairs(ops, errors, gamma.shape[-1]))


def influence(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: Real[ArrayLike, ""],
    c: Real[ArrayLike, ""] | Real[ArrayLike, "d d"] = DEFAULT_C,
    order: Real[ArrayLike, ""] = 1,
    *,
    method: str = "clipped",
    score: ScoreFunction | None = None,
    root: int | Array | None = None,
    mask: Bool[ArrayLike, "..."] | None = None,
    ties: str = DEFAULT_TIES,
    correction: str = "none",
) -> Float[Array, "*batch n pairs"]:
    """Each row's share Ψ in the error of each pair's estimate, so that ΨᵀΨ is their covariance.

    The arguments are those of `standard_errors`, and the pairs are in the order of
    `triu_indices(d, 1)`. Under serial dependence, first sum Ψ over blocks of rows. A row that is
    masked has 0, and so has a pair whose estimate is 0 or inf, where no linear form holds.

    Examples:
        >>> import jaxhr
        >>> x = jaxhr.sample_pareto(np.random.default_rng(0), 1 - np.eye(3), 4000)
        >>> psi = influence(x, 400)
        >>> np.sqrt(np.diag(psi.T @ psi)).round(1).tolist()
        [0.1, 0.1, 0.1]
    """
    ranks = without_weights(rank(x, ties=ties, mask=mask), "influence", _FOR_WEIGHTS)
    ops, estimate, scoring = _estimate(ranks, k, c, order, method, score, root, correction)
    *rows, d = ranks.rank.shape
    size = 2 * estimate.gamma.dtype.itemsize * math.prod(rows) * math.comb(d, 2)
    remedy = "use fewer columns, or standard_errors or Result.interval, which never form it"
    check_fits(size, f"the influence on {math.comb(d, 2):,} pairs", remedy, ops.device_of(estimate))
    return _all_pairs(ops, estimate, scoring=scoring, summed=False)
