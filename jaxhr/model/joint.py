"""The chance that at least m variables pass their levels at once.

With W = exp(G − Var G / 2) for a Gaussian G with variogram Γ, it is the mean of the m-th largest
qᵢWᵢ. That mean is taken over fixed Sobol points. They are shifted towards single variables, pairs,
neighbourhoods and the whole, and weighted back, so that one sample serves every m and every q, and
the result is continuous in Γ and q.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from ..backend import Array, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from .factors import rooted_factor
from .order_statistics import order_statistics
from .orthant import check_points
from .pairs import kept_symmetric
from .validity import (
    check_estimate,
    check_single,
    check_variogram,
    on_host,
    resolution,
    validity_kernel,
)

BATCHES = 8  # runs of points, whose estimates differ by the error of the integration
_FAMILIES = 4
_POINTS, _VALUES = 2**16, 2**23  # the default points, and a bound on points times variables
_CHUNK = 2**17  # points times shifts at a time
_APART = 1000.0  # stands for an infinite γ; χ is then below 1e-50


def default_points(d: int) -> int:
    return min(_POINTS, 2 ** int(math.log2(_VALUES / d)))


def by_batch(estimates: Array) -> Array:
    """From a row for each point to the mean of each of the `BATCHES`."""
    return estimates.reshape(BATCHES, -1, estimates.shape[-1]).mean(axis=1)


@functools.lru_cache(maxsize=4)
def sobol_normals(d: int, points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Normal points, the shift that each gets, and each shift's share of the points."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(d, rng=np.random.default_rng(0)).random(points)
    # With few points, the shifts towards single variables come first: they bound the weights.
    which = (uniform[:, 0] * min(_FAMILIES * d, points)).astype(np.int32)
    shares = np.bincount(which, minlength=_FAMILIES * d) / points
    return np.asarray(backend_of().special.ndtri(uniform[:, 1:] + 2.0**-31)), which, shares


def _tilts(ops: Ops, gamma: Array) -> Array:
    """Rows v that sum to 1. Each gives a shift of G, by its covariance with vᵀG."""
    xp, own = ops.xp, ops.xp.eye(len(gamma), dtype=gamma.dtype)

    def shares(logs: Array) -> Array:
        return xp.exp(logs - ops.special.logsumexp(logs, axis=1)[:, None])

    typical = gamma.mean(axis=1, keepdims=True)
    partners = shares(-gamma / 4 - _APART * own)
    outlying = shares(2 * typical.T / typical.mean())
    return xp.concatenate(
        [own, (own + partners) / 2, shares(-2 * gamma / typical), 0.1 * own + 0.9 * outlying]
    )


def with_nugget(ops: Ops, gamma: Array) -> Array:
    """Γ, raised just enough to have a Cholesky factor."""
    nugget = resolution(ops, gamma) * ops.stop_gradient(gamma).max() + 1e-12
    return gamma + nugget * (1 - ops.xp.eye(len(gamma), dtype=gamma.dtype))


def order_rates(
    ops: Ops,
    gamma: Array,
    q: Array,
    normals: Array,
    which: Array,
    shares: Array,
    counts: Array | None = None,
) -> Array:
    """Each point's estimate of the rate of at least m exceedances, for m in `counts` or all m."""
    xp, d = ops.xp, len(gamma)
    places = (d - (xp.arange(1, d + 1) if counts is None else counts)).astype(gamma.dtype)
    gamma = with_nugget(ops, gamma)
    factor, tilts = xp.pad(rooted_factor(ops, gamma), ((1, 0), (0, 0))), _tilts(ops, gamma)
    shifts = ops.matmul(tilts, factor)
    offsets = xp.log(shares) - (shifts**2).sum(axis=1) / 2
    logs = xp.log(q) - (factor**2).sum(axis=1) / 2

    def total(normals: Array, which: Array) -> Array:
        z = normals + shifts[which]
        densities = ops.matmul(z, shifts.T) + offsets
        top = ops.stop_gradient(densities).max(axis=1, keepdims=True)
        weight = top + xp.log(xp.exp(densities - top).sum(axis=1, keepdims=True))
        return xp.exp(order_statistics(ops, ops.matmul(z, factor.T) + logs, gamma, places) - weight)

    return ops.map_chunks(total, max(1, _CHUNK // len(tilts)), normals, which)


def within_bounds(ops: Ops, chances: Array, q: Array) -> Array:
    """Chances for m = 1, ..., d, held within what any distribution with these margins allows."""
    xp, d = ops.xp, len(q)
    smallest = xp.cumsum(xp.sort(q))
    m, dropped = xp.arange(1, d + 1)[:, None], xp.arange(d)
    # Without its j likeliest variables, an event still needs m − j of the others.
    upper = xp.where(dropped < m, smallest[::-1] / xp.maximum(m - dropped, 1), 1).min(axis=1)
    taken = xp.arange(1, d + 1)
    lower = xp.where(
        taken >= m, (xp.cumsum(xp.sort(q)[::-1]) - (m - 1)) / xp.maximum(taken - m + 1, 1), 0
    ).max(axis=1)
    chances, upper = xp.maximum(chances, lower), xp.minimum(upper, 1)
    # Where a q is 0 the two are equal, and the bound has the right slope.
    return xp.where(chances >= upper, upper, chances)


@kernel
def _joint(
    ops: Ops, gamma: Array, q: Array, at_least: Array, normals: Array, which: Array, shares: Array
) -> Array:
    xp, d = ops.xp, len(gamma)
    gamma, q = xp.where(gamma == math.inf, _APART, gamma), xp.broadcast_to(q, (d,))
    usable, chosen = xp.all((q >= 0) & (q <= 1)), at_least[..., None] == xp.arange(1, d + 1)
    index, chances = chosen.argmax(axis=-1).ravel(), q
    if d > 1:
        usable = xp.logical_and(usable, validity_kernel(ops, gamma, strict=False))
        positive = xp.where(q > 0, q, xp.finfo(q.dtype).tiny)
        rates = order_rates(ops, gamma, positive, normals, which, shares, index + 1).mean(axis=0)
        chances = within_bounds(ops, ops.put(xp.zeros_like(q), index, rates), q)
    chances = chances[index].reshape(at_least.shape)
    return chances * xp.where(usable & chosen.any(axis=-1), 1, math.nan)


def check_count(at_least: ArrayLike, d: int) -> Array:
    wanted = f"a whole number from 1 to {d}"
    return checks.require(
        "at_least", at_least, lambda v: (v >= 1) & (v <= d) & (v % 1 == 0), wanted
    )


def check_chances(q: ArrayLike, d: int) -> Array:
    q = checks.require(
        "q", q, lambda v: (v >= 0) & (v <= 1), "a tail probability from 0 to 1, such as 0.01"
    )
    if q.shape not in ((), (d,)):
        raise ValueError(
            f"q must be one number, or one for each of {d} variables; got shape {q.shape}"
        )
    return q


def joint_probability(
    gamma: Real[ArrayLike, "d d"],
    q: Real[ArrayLike, ""] | Real[ArrayLike, " d"],
    at_least: Real[ArrayLike, "*counts"],
    *,
    points: int | None = None,
) -> Float[Array, "*counts"]:
    """The chance that at least m variables pass their levels, each with the tail probability q.

    With N the number that do, it is Σⱼ qⱼ E[1{N ≥ m} / N | Yⱼ > 0]. That is the limit for small q,
    held within the bounds that the margins set. Γ must be valid, and may be singular.

    Second derivatives in Γ and q estimate those of the exact chance, from the same points and less
    precisely than the value. A third derivative raises `TypeError`.

    Args:
        at_least: m, or several values of it at the cost of one.
        points: Sobol points, a power of two. By default 65,536, and fewer above 128 variables.

    Examples:
        >>> round(float(joint_probability([[0, 1], [1, 0]], 0.01, at_least=2)), 5)  # q χ
        0.00617
    """
    matrix = checks.square("gamma", checks.numeric("gamma", gamma), least=1)
    d = len(check_single(matrix))
    if d > 1 and not is_traced(gamma):
        check_variogram(np.where((host := on_host(check_estimate(gamma))) == np.inf, _APART, host))
    q, at_least = check_chances(q, d), check_count(at_least, d)
    ops = backend_of(matrix, q, at_least)
    normals, which, shares = sobol_normals(
        d, default_points(d) if points is None else check_points(points)
    )
    matrix, q, counts, *floats = ops.floats(matrix, q, at_least, normals, shares)
    return _joint(
        ops, kept_symmetric(matrix), q, counts, floats[0], ops.xp.asarray(which), floats[1]
    )
