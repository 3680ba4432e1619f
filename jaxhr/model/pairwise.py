"""The pairwise likelihood: the log density of each clipped pair of variables, in each row."""

from __future__ import annotations

import math

import numpy as np

from ..backend import Array, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Bool, Float, Int, Real
from ..theory.likelihood import clip_pair, pair_log_density
from ..theory.moments import DEFAULT_C
from .validity import check_estimate, is_symmetric, rounding_slack

_COPIES = 8  # numbers for each pair in a row
_GAP = math.inf  # marks a value that the mask leaves out, since no valid one is so large


@kernel
def _entries(ops: Ops, gamma: Array, pairs: Array) -> Array:
    """Return the matrices' entries at some pairs, with NaN where a traced one is malformed."""
    xp, d = ops.xp, gamma.shape[-1]
    hollow = xp.abs(xp.diagonal(gamma, axis1=-2, axis2=-1))[..., None] <= rounding_slack(ops, gamma)
    flat = xp.where(is_symmetric(ops, gamma) & hollow & hollow.mT, gamma, math.nan)
    flat = flat.reshape(*gamma.shape[:-2], d * d)
    return xp.take(flat, pairs[:, 0] * d + pairs[:, 1], axis=-1, mode="clip")


@kernel
def pairwise_kernel(
    ops: Ops, y: Array, gamma: Array, c: Array, q: Array | None, pairs: Array, mask: Array | None
) -> Array:
    """Return the log densities, for a γ that has an entry for each pair along its last axis."""
    xp, d, (first, second) = ops.xp, y.shape[-1], pairs.T
    usable = (c >= 0) & (first != second) & ((pairs >= 0) & (pairs < d)).all(axis=1)
    if q is not None:
        usable, q = usable & (q >= 0) & (q < 1), xp.where((q >= 0) & (q < 1), q, 0.5)

    def of_rows(y: Array, gamma: Array = gamma) -> Array:
        one, other = (xp.take(y, side, axis=1, mode="clip") for side in (first, second))
        sound = (one < math.inf) & (other < math.inf) & (gamma >= 0) & usable
        # Stand-ins keep NaN out of the other entries' gradients.
        pair = clip_pair(ops, xp.where(sound, one, 0), xp.where(sound, other, 0), c, q)
        values = xp.where(sound, pair_log_density(ops, pair, gamma, q), math.nan)
        return values if mask is None else xp.where((one == _GAP) | (other == _GAP), 0, values)

    if mask is not None:
        y = xp.where(mask, xp.where(y == _GAP, math.nan, y), _GAP)
    rows = np.broadcast_shapes(y.shape[:-1], gamma.shape[:-1])
    by_row = (
        xp.broadcast_to(array, (*rows, array.shape[-1])).reshape(-1, array.shape[-1])
        for array in ((y, gamma) if gamma.ndim > 1 else (y,))
    )
    values = ops.map_chunks(of_rows, ops.fitting(_COPIES * len(pairs)), *by_row)
    return values.reshape(*rows, len(pairs))


def _check_pairs(pairs: ArrayLike | None, d: int) -> Array:
    if pairs is None:
        return np.transpose(np.triu_indices(d, 1))
    array = checks.numeric("pairs", pairs)
    if array.ndim != 2 or array.shape[1] != 2 or not len(array):
        raise ValueError(f"pairs must have shape (m, 2), a row for each pair; got {array.shape}")
    if array.dtype.kind not in "iu":
        raise TypeError(f"pairs must hold the indices of columns, as integers; got {array.dtype}")
    checks.require("pairs", pairs, lambda v: (v >= 0) & (v < d), f"indices from 0 to {d - 1}")
    checks.require("pairs", pairs, lambda v: v != v[:, ::-1], "of two different columns")
    return array.astype(np.int32)


def _check_rows(y: ArrayLike, mask: ArrayLike | None) -> tuple[Array, Array | None]:
    """Return y, and any mask with a last axis of 1 for rows, or of d for cells."""
    rows, seen = checks.numeric("y", y), None if mask is None else checks.numeric("mask", mask)
    if not rows.ndim or rows.shape[-1] < 2:
        raise ValueError(f"y must have at least two columns, got shape {rows.shape}")
    if seen is not None and (seen.dtype != bool or seen.shape not in (rows.shape, rows.shape[:-1])):
        raise ValueError(
            f"mask must hold booleans in the shape {rows.shape} of y, or one for each row, True "
            f"where a value was observed; got {seen.dtype} in the shape {seen.shape}"
        )
    if seen is not None and seen.ndim < rows.ndim:
        seen = seen[..., None]
    if not is_traced(seen):
        gaps = False if seen is None else ~np.asarray(seen)
        wanted = "finite, or -inf, wherever a mask does not leave it out"
        checks.require("y", y, lambda v: (v < np.inf) | gaps, wanted)
    return rows, seen


def _check_gamma(gamma: ArrayLike, shape: tuple[int, ...], count: int) -> tuple[Array, bool]:
    """Return γ for a y of this shape and so many pairs, and whether it holds matrices."""
    own, d = checks.numeric("gamma", gamma).shape, shape[-1]
    if not (as_matrix := own[-2:] == (d, d)) and own[-1:] != (count,):
        raise ValueError(
            f"gamma must end in the shape {(d, d)}, as y has {d} columns, or in {(count,)}, with "
            f"an entry for each pair; got shape {own}"
        )
    rows = {"the rows of y": shape[:-1], "of gamma": own[: -2 if as_matrix else -1]}
    checks.broadcastable(**{name: np.broadcast_to(0, size) for name, size in rows.items()})
    if not as_matrix:
        return checks.nonnegative("gamma", gamma), False
    if count == d:
        wanted = (
            f"0 on the diagonal, since the shape {(d, d)} is read as a matrix (for {d} rows of "
            f"{d} pairs, pass y[..., None, :] and gamma[..., None, :])"
        )
        off = ~np.eye(d, dtype=bool)
        checks.require(
            "gamma", gamma, lambda v: off | (v <= rounding_slack(backend_of(), 1.0 * v)), wanted
        )
    return check_estimate(gamma), True


def pairwise_log_density(
    y: Real[ArrayLike, "*#rows d"],
    gamma: Real[ArrayLike, "..."],
    c: Real[ArrayLike, ""] = DEFAULT_C,
    q: Real[ArrayLike, ""] = 0,
    pairs: Int[ArrayLike, "m 2"] | None = None,
    *,
    mask: Bool[ArrayLike, "..."] | None = None,
) -> Float[Array, "*rows m"]:
    """Return the log density of each pair of columns, clipped at −c, given that one is positive.

    With h and l the larger and the smaller value, s = √γ and z = s/2 + (max(l, −c) − h)/s, it is
    e⁻ʰ φ(z)/s if l > −c, and e⁻ʰ Φ(z) otherwise, over 2Φ(s/2). The result is 0 where neither value
    is positive, so its sum is the pairwise log likelihood. That counts each row many times, so
    take errors from `bootstrap`, and not from the curvature. At γ = 0 no density exists, and a
    pair that counts gets −inf.

    Args:
        y: rows on the exponential scale, as from `to_exceedances`.
        gamma: `(d, d)`, or `(*rows, d, d)` with a matrix for each row. Any other shape holds one γ
            for each pair along its last axis. Entries lie in [0, inf], and Γ need not be valid.
        c: the clipping level. 0 gives the censored likelihood, and inf the plain one.
        q: 0 for the limit, or k/n for the scores of data with a max-stable copula.
        pairs: `(m, 2)` indices of columns, by default all in the order of `numpy.triu_indices`.
        mask: False at the rows or the entries of y that were not observed. Their pairs get 0.

    Examples:
        >>> y = [[1.0, 0.5], [1.0, -3.0], [-1.0, -0.5]]
        >>> pairwise_log_density(y, [[0, 1], [1, 0]]).round(4).tolist()
        [[-2.2431], [-4.8432], [0.0]]
    """
    y, seen = _check_rows(y, mask)
    listed = _check_pairs(pairs, y.shape[-1])
    gamma, as_matrix = _check_gamma(gamma, y.shape, len(listed))
    c = checks.scalar("c", checks.clipping(c))
    wanted = "0 for the limit, or k/n, which is below 1"
    level = checks.scalar("q", checks.require("q", q, lambda v: (v >= 0) & (v < 1), wanted))
    ops = backend_of(y, gamma, c, level, listed, seen)
    y, gamma, c, level = ops.floats(y, gamma, c, level)
    entries = _entries(ops, gamma, listed) if as_matrix else gamma
    limit = not is_traced(q) and np.asarray(q) == 0
    return pairwise_kernel(ops, y, entries, c, None if limit else level, listed, seen)
