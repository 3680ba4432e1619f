"""Each pair's curve χ(q), as its posterior mean over the candidates of `families`.

The joint counts at the levels are taken as a Gaussian Markov chain. Their log likelihood is then
linear in a few products of them, and for all candidates it is one matrix product.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...backend import Array, Arrays, Ops, Ranks, backend_of, checks, is_traced, kernel
from ...backend.arrays import ArrayLike, Bool, Float, Real
from ...estimators.masks import check_mask, each_table
from ...estimators.ranking import check_source, full_ranks, move_ranks
from ...estimators.weights import without_weights
from ...model.pairs import from_pairs, to_pairs
from . import families
from .bivariate import normal_chi
from .counts import TOP, JointCounts, count_pairs, threshold_grid
from .families import DEPTHS, PRIOR, STRENGTHS

# Tuned, on the results in the manual.
_ROUNDING = 0.25  # the variance that a count has at least, since it is a whole number
_MISFIT = 0.1  # times q: how far a real χ(q) near 1/2 lies from its family's
_SPREAD = 0.5  # of a strength, about the artanh of the pair's correlation
_LOOSE = 0.1  # the probability that a pair's family has nothing to do with its neighbours'
_DESIGN_DISCOUNT = 4  # divides the design effect, which overstates how alike errors are
_LINK = 1.5  # times log d: the log odds of dependence from which a pair is a link
# Fixed, for the numerics.
_STEP, _TIGHTEST = float(STRENGTHS[1] - STRENGTHS[0]), math.tanh(STRENGTHS[-1])
_CORRELATED = 0.95  # the most that the errors at two levels may be
_MATRICES = 50  # with a number for each pair, which `chi_curves` holds at once
_COPIES = 6  # numbers for each pair, family and strength


class Curves(NamedTuple):
    """The posterior, with a row for each pair and a column for each family."""

    weights: Array
    """Each family's probability. What they lack of 1 is the probability of independence."""
    strengths: Array

    def z(self, ops: Ops, depth: Array) -> Array:
        """Return artanh ρ for each pair, at one depth log(−log q)."""
        xp, table = ops.xp, ops.xp.asarray(families.curves(), depth.dtype)
        row, onwards = _cell(ops, depth, DEPTHS)
        cell, share = _cell(ops, self.strengths, STRENGTHS)
        below, above, family = table[row], table[row + 1], xp.arange(len(PRIOR))
        table = below + onwards * (above - below)
        values = (1 - share) * table[family, cell] + share * table[family, cell + 1]
        return (self.weights * values).sum(axis=1)

    def drawn(self, gumbel_noise: np.ndarray) -> Curves:
        """Draw one family for each pair on the host, from Gumbel noise that all pairs share."""
        best = np.argmax(self.weights * np.exp(gumbel_noise), axis=1)
        chosen = np.eye(len(gumbel_noise))[best]
        return self._replace(weights=chosen * self.weights.sum(axis=1)[:, None])


def _cell(ops: Ops, x: Array, grid: np.ndarray) -> Arrays:
    """Return the interval of an even grid that holds x, and the share of it below x."""
    place = ops.xp.clip((x - float(grid[0])) / float(grid[1] - grid[0]), 0, len(grid) - 1)
    cell = ops.xp.minimum(ops.xp.floor(place), len(grid) - 2)
    return cell.astype(ops.xp.int32), place - cell


def _coefficients(ops: Ops, levels: tuple[float, ...], rows: Array) -> Array:
    """Return the coefficients of `_products` in −2 log likelihood, for a pair with so many rows."""
    xp, parts = ops.xp, (*families.candidates(levels), np.array(levels)[:, None, None])
    mean, variance, covariance, q = (xp.asarray(part, rows.dtype) for part in parts)
    misfit = 4 * _MISFIT * q * mean * (1 - mean)
    variance = variance / rows + _ROUNDING / (q * rows) ** 2 + misfit**2
    limit = _CORRELATED * xp.sqrt(variance * (before := xp.roll(variance, 1, axis=0)))
    weight = xp.clip(covariance / rows, -limit, limit) / before
    rest, shift = variance - weight**2 * before, mean - weight * xp.roll(mean, 1, axis=0)
    first = [term / variance for term in (1, -2 * mean, mean**2)]
    later = [
        t / rest for t in (1, -2 * shift, shift**2, weight**2, -2 * weight, 2 * shift * weight)
    ]
    return xp.concatenate([*first, xp.log(variance), *later, xp.log(rest)])


def _products(ops: Ops, chi: Array, usable: Array, weight: Array) -> Array:
    """Return each pair's terms of the likelihood. A level is given the one before it, if usable."""
    xp, before = ops.xp, ops.xp.roll(chi, 1, axis=1)
    later = usable * xp.pad(usable[:, :-1], ((0, 0), (1, 0)))
    first = usable - later
    alone = [first * weight * term for term in (chi**2, chi, 1)]
    given = [later * weight * t for t in (chi**2, chi, 1, before**2, chi * before, before)]
    return xp.concatenate([*alone, first, *given, later], axis=1)


def _peaks(ops: Ops, logs: Array) -> Array:
    """Return the mode over the strengths, its variance, and Laplace's log of the integral."""
    xp = ops.xp
    best = xp.clip(logs.argmax(axis=-1), 1, len(STRENGTHS) - 2)
    left, middle, right = xp.moveaxis(
        xp.take_along_axis(logs, best[..., None] + xp.arange(-1, 2), axis=-1), -1, 0
    )
    derivative = (right - left) / 2
    bend = xp.maximum(2 * middle - left - right, (_STEP / _SPREAD) ** 2)
    step = xp.clip(derivative / bend, -1, 1)
    mode = float(STRENGTHS[0]) + _STEP * (best.astype(logs.dtype) + step)
    height = middle + step * derivative - bend * step**2 / 2
    return xp.stack([mode, _STEP**2 / bend, height - xp.log(bend) / 2], axis=1)


def _normalised(ops: Ops, logs: Array) -> Array:
    weights = ops.xp.exp(logs - logs.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def _family_prior(ops: Ops, evidence: Array, bulk: Array, prior: Array, d: int) -> Array:
    """Return each pair's prior over the families, from the evidence of the other pairs.

    Two pairs are alike as far as their variables are correlated. Alike pairs share rows and so err
    alike, and their evidence is divided by that design effect.
    """
    xp, likeness = ops.xp, ops.xp.maximum(bulk, 0)
    alike = from_pairs(ops, likeness, d) + xp.eye(d, dtype=bulk.dtype)
    support = xp.log((1 - _LOOSE) * _normalised(ops, evidence + xp.log(prior)) / prior + _LOOSE)
    pooled = ops.matmul(ops.matmul(alike, from_pairs(ops, support.T, d)), alike)
    others = (to_pairs(pooled) / (1 + likeness**2)).T - support
    shared = ops.matmul(alike, alike)
    effect = to_pairs(xp.diag(shared)[:, None] * xp.diag(shared) + shared * shared.T)
    effect = effect / (1 + likeness**2) ** 2
    logs = xp.log(prior) + others * xp.minimum(_DESIGN_DISCOUNT / effect, 1)[:, None]
    return (1 - _LOOSE) * _normalised(ops, logs) + _LOOSE * prior


def _linked(ops: Ops, links: Array, d: int) -> Array:
    """Tell whether a chain of links joins each pair. Only the others may be independent."""

    def double(reach: Array, _: Arrays) -> Array:
        return ops.xp.minimum(reach + ops.matmul(reach, reach), 1)

    steps = (ops.xp.arange(math.ceil(math.log2(d))),)
    return to_pairs(ops.scan(double, from_pairs(ops, links.astype("float32"), d), steps)) > 0


def fit_curves(ops: Ops, counts: JointCounts, levels: tuple[float, ...], d: int) -> Curves:
    """Return the posterior of each pair's curve, from its joint counts at these levels."""
    xp, dtype, rows = ops.xp, counts.chi.dtype, ops.xp.maximum(counts.rows, 1)
    coefficients = _coefficients(ops, levels, xp.mean(rows))
    coefficients = coefficients.reshape(-1, len(PRIOR) * len(STRENGTHS))
    grid = xp.asarray(STRENGTHS, dtype)
    bulk = xp.arctanh(xp.clip(counts.bulk, -_TIGHTEST, _TIGHTEST))

    def of_block(chi: Array, usable: Array, weight: Array, bulk: Array) -> Array:
        deviances = ops.matmul(_products(ops, chi, usable, weight), coefficients)
        deviances = deviances.reshape(len(chi), len(PRIOR), -1)
        return _peaks(ops, (deviances + ((grid - bulk[:, None, None]) / _SPREAD) ** 2) / -2)

    weight = (rows / rows.mean())[:, None]
    size = ops.fitting(_COPIES * coefficients.shape[1])
    peaks = ops.map_chunks(of_block, size, counts.chi.T, counts.usable.T, weight, bulk)
    strengths, variances, evidence = xp.moveaxis(peaks, 1, 0)
    prior = _family_prior(ops, evidence, counts.bulk, xp.asarray(PRIOR, dtype), d)
    weights = _normalised(ops, evidence + xp.log(prior))
    strength, variance = ((weights * part).sum(axis=1) for part in (strengths, variances))
    # Either its bulk or its tail can refute a pair's independence.
    log_odds = xp.maximum(rows * bulk**2, strength**2 / variance) / 2 - xp.log(_SPREAD * rows**0.5)
    linked = _linked(ops, log_odds > _LINK * math.log(d), d)
    dependent = xp.where(linked, 1, ops.special.expit(log_odds))
    return Curves(weights * dependent[:, None], strengths)


@kernel
def _chi_curves(ops: Ops, ranks: Ranks, q: Array) -> Array:
    xp, levels, d = ops.xp, threshold_grid(ranks.n, TOP), ranks.rank.shape[-1]

    def of_table(table: Ranks, _: int | Array) -> Arrays:
        counts = count_pairs(ops, table, levels)
        curves = fit_curves(ops, counts, levels, d)

        def at_level(level: Array) -> Array:
            level = level[0] * xp.where((level[0] > 0) & (level[0] < 1), 1, math.nan)
            depth = xp.log(-xp.log(xp.where(level == level, level, 0.5)))
            chi = normal_chi(ops, xp.tanh(curves.z(ops, depth)), level)
            chi = from_pairs(ops, xp.where(counts.usable.any(axis=0), chi, math.nan), d)
            return xp.where(xp.eye(d, dtype=bool), 1 + 0 * level, chi)[None]

        faults = table.fault + table.fault[:, None]
        found = ops.map_chunks(at_level, 1, q.ravel()) + faults
        return (found.reshape(*q.shape, d, d),)

    return each_table(ops, of_table, ranks)[0]


def check_levels(q: ArrayLike) -> Array:
    wanted = "a tail probability between 0 and 1, such as 0.01"
    return checks.require("q", q, lambda v: (v > 0) & (v < 1), wanted)


def _present(x: ArrayLike | Ranks, mask: ArrayLike | None) -> ArrayLike | None:
    """Return the mask, with the cells that hold NaN left out."""
    if isinstance(x, Ranks):
        return mask
    checks.sample_shape((x := checks.numeric("x", x)).shape)
    known = x == x
    if not is_traced(known) and known.all():
        return mask
    return known if mask is None else known & check_mask(mask, x.shape)


def chi_curves(
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    q: Real[ArrayLike, "..."],
    *,
    mask: Bool[ArrayLike, "..."] | None = None,
) -> Float[Array, "... d d"]:
    """Estimate χ(q) = P(both pass their levels of tail probability q) / q, for each pair and q.

    Each pair's curve is fitted to its joint counts at levels from 0.3 on, as a posterior mean over
    textbook copulas, and may be asked far beyond the data. This goes beyond the paper of Hu and
    Segers. The result has the shape `(*batch, *q.shape, d, d)`, and is differentiable in q.

    NaN in x is a gap, as is a cell or row where `mask` is False. Ties are shared, and a level that
    falls within a mass of equal values, such as dry days, is left out. A pair that is left no level
    with four extremes gets NaN.

    Examples:
        >>> x = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 20_000)
        >>> chi_curves(x, [0.1, 0.01, 0.001])[:, 0, 1].round(1).tolist()
        [0.4, 0.2, 0.1]
    """
    q = check_levels(q)
    source = check_source(x, "share", _present(x, mask), _MATRICES)[0]
    ops = backend_of(source, q)
    ranks = move_ranks(ops, full_ranks(source, "share"))
    without_weights(ranks, "chi_curves", "use empirical_chi, or a mask of rows")
    fault, q = ops.floats(ranks.fault, q)
    return _chi_curves(ops, ranks._replace(fault=fault), q)
