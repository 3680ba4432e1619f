"""Check a sample and an estimator's arguments, and rank as much of the sample as they need."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backend import (
    TIE_RULES,
    AnyRanks,
    Array,
    Ops,
    Ranks,
    backend_of,
    checks,
    is_jax,
    is_traced,
    kernel,
)
from ..backend.arrays import ArrayLike, Bool, JaxArray, Real
from ..backend.dispatch import evaluate
from ..backend.memory import check_fits
from ..backend.ops import Namespace
from ..model.pairs import kept_symmetric
from ..theory.expected import check_correction
from ..theory.score import ScoreFunction, check_score
from . import diagnostics
from .masks import check_mask, counts_every_row, rank_present, rows_counted
from .scores import Scoring, longest_table, scored_depth
from .ties import DEFAULT_TIES, under_rule
from .weights import NONE_MISSING, check_weights, with_weights

_HARD = "the data reaches hard ranks, whose derivative is 0 however the estimate depends on it"
_SOFT = "use smooth_variogram, or "
_COPIES = 6  # matrices with a number for each pair, which an estimator holds at once on NumPy


def _faults(xp: Namespace, x: Array) -> tuple[Array, Array]:
    """Tell for each column whether it has a gap, and whether it is constant."""
    flat = x[..., 0, :] == x[..., -1, :]
    with np.errstate(all="ignore"):
        if not (xp.isnan(x.sum()) or flat.any()):  # the usual case, and much the quicker
            return flat, flat
    return xp.any(xp.isnan(x), axis=-2), xp.all(x == x[..., :1, :], axis=-2)


def _refuse(gaps: Array, flat: Array, names: Sequence[str] | None, remedy: str) -> None:
    """Raise if a column of any table has NaN, or is constant."""
    gaps, flat = (np.flatnonzero(f.reshape(-1, f.shape[-1]).any(axis=0)) for f in (gaps, flat))
    if gaps.size:
        raise ValueError(
            f"the data has missing values (NaN) in {checks.name_columns(gaps, names)}; {remedy}"
        )
    if flat.size:
        raise ValueError(
            f"the data is constant in {checks.name_columns(flat, names)}, "
            "which leaves no extremes to rank; remove it"
        )


def check_sample(x: ArrayLike, names: Sequence[str] | None = None) -> Array:
    """Return the sample as a numeric `(..., n, d)` array in its own precision."""
    array = checks.numeric("x", x)
    checks.sample_shape(array.shape)
    if not is_traced(array):
        remedy = "remove those rows" + ", or pass rank(x, mask=~isnan(x))" * (names is None)
        _refuse(*evaluate(_faults, array), names, remedy)
    return array


def _is_whole(xp: Namespace, ranks: Ranks) -> Array:
    """Tell whether each column's middle ranks add up to 1 + ... + n. The sums may wrap around."""

    def total(field: Array) -> Array:
        return field.sum(axis=-2, dtype=np.int32)

    n = total(ranks.rank > 0) if ranks.gaps != "none" else xp.full(1, ranks.n, np.int32)
    spread = 0 if ranks.ties == "first" else total(ranks.tied) - n
    return 2 * total(ranks.rank) + spread == n * (n + 1)


def _check_ranks(ranks: Ranks, ties: str) -> Ranks:
    ranks = under_rule(ranks, ties)
    ops, shape = backend_of(ranks), ranks.rank.shape
    shaped = shape == ranks.tied.shape and ranks.fault.shape == shape[:-2] + shape[-1:]
    shaped = shaped and (ranks.weights is None or ranks.weights.shape == (*shape[:-1], 1))
    if shaped and is_traced(ranks[:2]):
        return ranks._replace(fault=_marked_if_cut(ops, ranks))
    if not (shaped and evaluate(lambda xp, _: _is_whole(xp, ranks), ranks[:2]).all()):
        raise ValueError(
            "these ranks are not those of a whole sample, as after taking some of their rows; "
            "rank those rows of the data, or give the whole ranks and mask="
        )
    return ranks


@kernel
def _marked_if_cut(ops: Ops, ranks: Ranks) -> Array:
    return ops.xp.where(_is_whole(ops.xp, ranks), ranks.fault, math.nan)


def _masked(source: Array | Ranks, mask: ArrayLike, ties: str) -> Ranks:
    present = check_mask(mask, (source.rank if isinstance(source, Ranks) else source).shape)
    ranks = rank_present(source, present, ties)
    if not is_traced(ranks):
        counted = np.asarray(ranks.rank) > 0
        gaps = False if isinstance(source, Ranks) else np.isnan(np.asarray(source))
        flat = (np.asarray(ranks.fault) != 0) & (counted.sum(axis=-2) > 1)
        _refuse((gaps & counted).max(axis=-2), flat, None, "make mask False there")
    return ranks


def _weighted(x: ArrayLike | Ranks, weights: ArrayLike, ties: str, mask: ArrayLike | None) -> Ranks:
    """Rank with weights. As under a mask, a row of weight 0 may hold NaN."""
    missing: Array = NONE_MISSING
    if not isinstance(x, Ranks):
        checks.sample_shape((x := checks.numeric("x", x)).shape)
        if is_traced(x) or np.isnan(np.asarray(x)).any():
            missing = x != x
            x = backend_of(x).xp.where(missing, 0, x)
    shape = (x.rank if isinstance(x, Ranks) else x).shape
    column = check_weights(weights, shape, None if mask is None else check_mask(mask, shape))
    ranks = with_weights(rank(x, ties=ties, mask=mask), column, missing)
    if not is_traced(ranks):
        fewest_rows(ranks)
        counted = (np.asarray(ranks.rank) > 0) & (np.asarray(column) > 0)
        flat = (np.asarray(ranks.fault) != 0) & (counted.sum(axis=-2) > (ranks.gaps == "cells"))
        gaps = (counted & np.asarray(missing)).max(axis=-2)
        _refuse(gaps, flat, None, "give those rows weight 0")
    return ranks


def check_columns(table: Array, copies: int = _COPIES) -> None:
    """Refuse a table for whose pairs so many matrices cannot fit. XLA holds half as many."""
    (n, d), ops = table.shape[-2:], backend_of(table)
    remedy = "use fewer columns" + ", or transpose it if its rows are the variables" * (d > n)
    size = copies * d * d * (4 / 2 if ops.compiles else 8)
    check_fits(size, f"a table of {d:,} columns", remedy, ops.device_of(table))


def check_source(
    x: ArrayLike | Ranks, ties: str, mask: ArrayLike | None = None, copies: int = _COPIES
) -> tuple[Array | Ranks, float]:
    """Return the checked sample or its `Ranks`, and the fewest rows known to count in a table.

    `copies` is as for `check_columns`.
    """
    checks.choice("ties", ties, TIE_RULES)
    source: Array | Ranks
    if isinstance(x, Ranks):
        source = _check_ranks(x, ties)
    else:
        source = check_sample(x) if mask is None else checks.numeric("x", x)
        checks.sample_shape(source.shape)
        source = checks.stepwise(source, _HARD, _SOFT)
    check_columns(source.rank if isinstance(source, Ranks) else source, copies)
    if mask is not None:
        source = _masked(source, mask, ties)
    if not isinstance(source, Ranks):
        return source, source.shape[-2]
    return source, fewest_rows(source)


def fewest_rows(ranks: Ranks) -> float:
    """Return the least `rows_counted` in the batch, or the most that it can be under a trace."""
    if counts_every_row(ranks) or is_traced(ranks):
        return ranks.n if ranks.weights is None else math.inf
    fewest = np.min(evaluate(lambda _, r: rows_counted(r), ranks)).item()
    if ranks.weights is not None and not 1 < fewest < math.inf:
        raise ValueError(
            f"the weights must have a finite sum above 1, got {fewest:.6g}. A weight of 1 counts "
            "as one row, and k counts weight, so rescale them"
        )
    if ranks.weights is None and fewest < 2:
        raise ValueError(f"mask must leave at least two rows in each table, got {fewest}")
    return fewest


def without_gaps(
    ranks: Ranks, caller: str, remedy: str = "leave those rows out of the data"
) -> Ranks:
    if ranks.gaps != "none":
        raise ValueError(f"{caller} takes no ranks with a mask; {remedy}")
    return ranks


def check_k(k: ArrayLike, n: float, least: int = 1) -> Array:
    """Check the number of extremes, or their weight, among rows that weigh n in all."""
    wanted = f"at least {least} and below {n:.10g}, the number or total weight of the rows"
    wanted = wanted if n < math.inf else f"at least {least} and finite"
    if isinstance(k, bool | np.bool_):
        raise TypeError(f"k must be a number that is {wanted}; got {k}")
    array = checks.scalar("k", checks.require("k", k, lambda v: (v >= least) & (v < n), wanted))
    return k if isinstance(k, JaxArray) else array


def check_whole_k(k: int | Array, n: int, least: int = 1) -> int:
    """Check the k of a call on a table, which counts whole rows."""
    return int(checks.whole("k", k, least, n - 1, f" (the number of extremes among {n} rows)"))


def full_ranks(source: Array | Ranks, ties: str) -> Ranks:
    """Return the ranks of a checked source."""
    # Host data is ranked on the host whatever the backend, since a cast would make ties.
    return source if isinstance(source, Ranks) else backend_of(source).rank(source, ties)


def top_ranks(ops: Ops, source: Array | Ranks, ties: str, top: int) -> AnyRanks:
    """Return ranks that are exact at least for the `top` largest values of each column."""
    if not isinstance(source, Ranks) and backend_of(source) is ops and top < source.shape[-2]:
        return ops.rank_top(source, ties, top)
    return full_ranks(source, ties)


def move_ranks(ops: Ops, ranks: Ranks) -> Ranks:
    """Return the ranks on the given backend."""
    rank, tied = ops.xp.asarray(ranks.rank), ops.xp.asarray(ranks.tied)
    return type(ranks)(rank, tied, *ops.floats(*ranks[2:]))


def rank(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    *,
    ties: str = DEFAULT_TIES,
    mask: Bool[ArrayLike, "..."] | None = None,
    weights: Real[ArrayLike, "... n"] | None = None,
) -> Ranks:
    """Rank the columns of `(..., n, d)` data once, for use with many k and c.

    The tie rule `"share"` averages over each tied group, `"first"` gives the earlier row the lower
    rank, and `"max"` is the paper's empirical distribution function. Every estimator takes the
    result in place of the data, and follows its rule unless it is given `ties` itself.

    `mask` is True for the rows `(..., n)` or the cells `(..., n, d)` that count; the others may
    hold anything. With a mask of rows, every estimate is that of those rows alone. With one of
    cells, each pair uses its own complete rows, at the same k/n, where n counts the rows that are
    not empty. A pair that is left fewer than 5 extremes gets NaN.

    `weights` are `(..., n)` numbers from 0 up. A row of weight 2 counts as two tied rows, one of
    weight 0 as none, and k counts weight. The estimates are differentiable in them. Given `Ranks`,
    nothing is sorted again, and any weights that they have are multiplied by these.

    Examples:
        >>> rank([[1.0, 5.0], [3.0, 5.0], [2.0, 4.0]]).rank.tolist()
        [[3, 1], [1, 1], [2, 3]]
    """
    if weights is not None:
        return _weighted(x, weights, ties, mask)
    return full_ranks(check_source(x, ties, mask, copies=0)[0], ties)


def check_levels(c: ArrayLike, d: int, symmetric: bool) -> Array:
    """Return c as one number or a d × d matrix."""
    levels = checks.clipping(c)
    if levels.shape not in ((), (d, d)):
        raise ValueError(
            f"c must be one number, or a {d} x {d} matrix with one for each pair; got shape "
            f"{levels.shape}. Loop or vmap over several"
        )
    if symmetric and levels.ndim:
        checks.require("c", c, lambda v: v == v.T, "a symmetric matrix")
        return kept_symmetric(levels)
    return levels


class Prepared(NamedTuple):
    """Checked arguments, as the kernels take them."""

    ops: Ops
    ranks: AnyRanks
    k: Array
    c: Array
    scoring: Scoring


def prepare(
    x: ArrayLike | Ranks,
    k: ArrayLike,
    c: ArrayLike,
    order: ArrayLike,
    *,
    score: ScoreFunction | None,
    mask: ArrayLike | None,
    ties: str,
    correction: str,
    symmetric: bool = True,
    others: tuple[ArrayLike | None, ...] = (),
) -> Prepared:
    """Check the arguments and warn about them. `others` have a say in backend and precision."""
    source, fewest = check_source(x, ties, mask)
    n, d = longest_table(source), (source.rank if isinstance(source, Ranks) else source).shape[-1]
    k, levels = check_k(k, fewest), check_levels(c, d, symmetric)
    ops, phi = check_score(order, score, c, source, k, others)
    check_correction(correction, c, phi)
    depth = scored_depth(n, k, c, gaps=not counts_every_row(source))
    held = ops.static_depth(depth, n)
    # A selection of the top has no reverse-mode derivative, which a score's parameters may need.
    ranks = top_ranks(ops, source, ties, n if levels.ndim else held if callable(phi) else depth)
    diagnostics.report(
        diagnostics.clipping_warnings(fewest, k, c), diagnostics.tie_warnings(ranks, k)
    )
    on_device = (other for other in others if other is not None and is_jax(other))
    k, levels, *_ = ops.floats(k, levels, ranks.fault, *on_device)
    return Prepared(ops, ranks, k, levels, Scoring(phi, held, correction))
