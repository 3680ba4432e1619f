"""The estimate that maximises the likelihood of each clipped pair, by Newton's method in log γ."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..backend import Array, Arrays, Ops, Ranks, backend_of, checks, kernel
from ..backend.arrays import ArrayLike, Bool, Float, Real
from ..backend.ops import Truth
from ..model.pairs import from_pairs, to_pairs
from ..theory.expected import CORRECTIONS
from ..theory.likelihood import clip_pair, pair_score
from ..theory.moments import DEFAULT_C
from ..theory.newton import newton
from . import diagnostics
from .exceedances import table_scores
from .intervals import weighted
from .masks import each_table, with_faults
from .moments import pair_levels
from .overlap import overlaps
from .ranking import check_k, check_levels, check_source, full_ranks
from .scores import usable_k
from .ties import DEFAULT_TIES

# An estimate beyond these is 0 or ∞: the ranks resolve no smaller γ, and no χ below 1e-9.
_LOG_LEAST, _LOG_MOST = math.log(1e-12), math.log(150)
_BRACKET = -40, math.log(400)  # wider, so that bisection soon passes them. Beyond it φ underflows.
_BLOCKS = 32  # of a column's ranks, of which a compiled sum skips those without an extreme
_COPIES = 16  # numbers for each row of a pair


class _Sample(NamedTuple):
    """One table, with each variable's rows in blocks, from its largest value down."""

    scores: Array
    """`(d, n)`. A gap holds inf, so that no partner is the larger beside it."""
    rows: Array
    """`(blocks, d, size)`."""
    weights: Array
    """The weight of each of those rows, or 0 unless the variable is extreme in it."""
    needed: Truth
    """Whether a block holds any extreme."""
    q: Array | None


def _sample_of(ops: Ops, ranks: Ranks, scores: Array, q: Array | None) -> _Sample:
    xp, (n, d), seen = ops.xp, scores.shape, ranks.rank > 0
    counts = xp.maximum((seen & (scores > 0)).sum(axis=0), 1)
    size = depth = ops.static_depth(counts.max(), n)
    if ops.compiles:  # An accelerator waits at each block, so it gets few for a small table.
        size = min(depth, max(-(-depth // _BLOCKS), ops.fitting(_BLOCKS * _COPIES * d * d)))
    places = np.arange(0, depth, size)[:, None, None] + np.arange(size)
    columns = np.arange(d)[:, None]
    rows = ops.argsort(xp.where(seen, ranks.rank, n).T)[columns, np.minimum(places, n - 1)]
    extreme = places < counts[:, None]
    weights = xp.where(extreme, weighted(ranks, seen.astype(scores.dtype))[rows, columns], 0)
    return _Sample(xp.where(seen, scores, math.inf).T, rows, weights, extreme.any(axis=(1, 2)), q)


def _pulls(ops: Ops, sample: _Sample, log_gamma: Array, pairs: Array, c: Array) -> Array:
    """Sum the rows' derivatives in log γ: first the positive ones, and then the negative ones.

    A row counts among the extremes of the variable that is the larger in it. The arguments are of
    one pair, or have a leading axis for several.
    """
    xp, own, partner = ops.xp, pairs[..., None], pairs[..., ::-1, None]
    gamma, c = xp.exp(log_gamma)[..., None, None], c[..., None, None]

    def add(totals: Array, block: Arrays) -> Array:
        rows, weights, needed = block

        def with_block() -> Array:
            high, low = sample.scores[own, rows[pairs]], sample.scores[partner, rows[pairs]]
            leads = xp.where(own < partner, high >= low, high > low) & (high < math.inf)
            pair = clip_pair(ops, xp.where(leads, high, 0), xp.where(leads, low, 0), c, sample.q)
            derivatives = pair_score(ops, pair, gamma, sample.q)
            rising = xp.where(derivatives > 0, derivatives, 0)
            both = xp.stack([rising, rising - derivatives]) * weights[pairs]
            return totals + both.sum(axis=(-2, -1))

        return ops.if_any(needed, with_block, totals)

    blocks = sample.rows, sample.weights, xp.asarray(sample.needed)
    return ops.scan(add, xp.stack([0 * log_gamma] * 2), blocks)


def _search(ops: Ops, sample: _Sample, pairs: Array, c: Array) -> Array:
    """Find the log γ at which the two `_pulls` balance. Their log ratio is nearly straight."""
    xp, step = ops.xp, math.sqrt(ops.xp.finfo(c.dtype).eps)

    def imbalance(log_gamma: Array) -> tuple[Array, Array]:
        up, down = _pulls(ops, sample, xp.stack([log_gamma, log_gamma + step]), pairs, c)
        value, beside = xp.log(down / up)
        leaving = xp.where(value < 0, log_gamma > _LOG_MOST, log_gamma < _LOG_LEAST)
        return xp.where(leaving, 0, value), xp.where(leaving, 1, (beside - value) / step)

    return newton(ops, imbalance, xp.zeros_like(c), *_BRACKET)


def _maximise(ops: Ops, sample: _Sample, pairs: Array, c: Array) -> Array:
    """Return γ̂ for some pairs. Its derivatives are implicit."""
    xp, (fixed, levels) = ops.xp, ops.stop_gradient((sample, c))
    found = ops.vmap(functools.partial(_search, ops, fixed), pairs, levels)
    inside = (found >= _LOG_LEAST) & (found <= _LOG_MOST)

    def residual(log_gamma: Array) -> Array:
        up, down = _pulls(ops, sample, log_gamma, pairs, c)
        return xp.where(inside & (up > 0), up - down, log_gamma)

    log_gamma = ops.implicit_solution(xp.where(inside, found, 0), residual)
    return xp.where(inside, xp.exp(log_gamma), xp.where(found > 0, math.inf, 0))


@kernel
def _estimate(ops: Ops, ranks: Ranks, k: Array, c: Array, *, max_stable: bool) -> Array:
    xp, d = ops.xp, ranks.fault.shape[-1]
    pairs = xp.asarray(np.transpose(np.triu_indices(d, 1)))
    levels = xp.broadcast_to(pair_levels(ops, c), len(pairs))

    def of_table(table: Ranks, n: int | Array) -> Arrays:
        usable = usable_k(ops, k, n) > 0
        count, rows = xp.where(usable, k, 1), xp.where(usable, n, 2).astype(k.dtype)
        scores = table_scores(ops, table, n, count)
        sample = _sample_of(ops, table, scores, count / rows if max_stable else None)
        size = ops.fitting(_COPIES * sample.rows[:, 0].size)
        maximise = functools.partial(_maximise, ops, sample)
        gamma = ops.map_chunks(maximise, size, pairs, xp.where(levels >= 0, levels, 0))
        gamma = from_pairs(ops, xp.where(levels >= 0, gamma, math.nan), d)
        present = weighted(table, (table.rank > 0).astype(k.dtype))
        met = ops.matmul(xp.where(scores > 0, present, 0).T, present) > 0
        enough = (met | met.T) & (table.gaps != "cells" or overlaps(ops, table, count, n)[2])
        return (xp.where(enough & usable & xp.any(c >= 0), gamma, math.nan),)

    return with_faults(ops, each_table(ops, of_table, ranks)[0], ranks)


def likelihood_variogram(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    k: Real[ArrayLike, ""],
    c: Real[ArrayLike, ""] | Real[ArrayLike, "d d"] = DEFAULT_C,
    *,
    mask: Bool[ArrayLike, "..."] | None = None,
    ties: str = DEFAULT_TIES,
    correction: str = "none",
) -> Float[Array, "*batch d d"]:
    """The estimate of Γ that maximises `pairwise_log_density` over the rows, pair by pair.

    The rows are `to_exceedances(x, k, all_rows=True)`, with any weights that the ranks have. With
    `c=0` this is the censored likelihood of each pair. The estimate jumps wherever a value passes
    the threshold or the clip, and its derivatives in k, c and the weights leave those jumps out.
    They do not follow the trend, so tune those on a grid.

    Args:
        x, k, c, mask, ties: as for `clipped_variogram`. Under a mask of cells, each column is
            ranked on its own values.
        correction: `"max-stable"` takes q = k/n, which removes the threshold bias of max-stable
            data, and does harm on Pareto data. `"none"` takes the limit, and so does `"ranks"`.
            Discrete ranks bias the estimate only where γ is below a few times 1/k, which draws a
            warning.

    Returns:
        `(..., d, d)`, symmetric, with entries in [0, inf]. It need not be a valid variogram.

    Examples:
        >>> import jaxhr
        >>> x = jaxhr.sample_max_stable(np.random.default_rng(0), [[0, 2], [2, 0]], 20_000)
        >>> likelihood_variogram(x, 2000, correction="max-stable").round().tolist()
        [[0.0, 2.0], [2.0, 0.0]]
    """
    checks.choice("correction", correction, CORRECTIONS)
    source, n = check_source(x, ties, mask)
    ranks = full_ranks(source, ties)
    k, levels = check_k(k, n), check_levels(c, ranks.fault.shape[-1], symmetric=True)
    diagnostics.report(diagnostics.clipping_warnings(n, k, c), diagnostics.tie_warnings(ranks, k))
    ops = backend_of(source, k, levels)
    k, levels, _ = ops.floats(k, levels, ranks.fault)
    gamma = _estimate(ops, ranks, k, levels, max_stable=correction == "max-stable")
    diagnostics.report(
        diagnostics.boundary_warnings(gamma),
        diagnostics.lacking_warnings(gamma),
        diagnostics.likelihood_warnings(to_pairs(gamma), ranks, k, levels),
    )
    return gamma
