"""The probability that at least m variables pass their levels at once.

With W = exp(G − Var G / 2) for a Gaussian G with variogram Γ, it is the mean of the m-th largest
qᵢWᵢ. That mean is taken over fixed Sobol points. They are shifted towards single variables, pairs,
neighbourhoods and the whole, and weighted back, so that one sample serves every m and every q, and
the result is continuous in Γ and q.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from ..backend import Array, Arrays, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from .factors import rooted_factor
from .integration import ShiftedPoints
from .pairs import kept_symmetric
from .sobol import check_points
from .validity import (
    check_estimate,
    check_single,
    check_variogram,
    on_host,
    resolution,
    validity_kernel,
)

_FAMILIES = 4
_POINTS, _VALUES = 2**16, 2**23  # the default points, and a bound on points times variables
_COPIES = 8  # numbers for each point and shift
_APART = 1000.0  # stands for an infinite γ; χ is then below 1e-50
# The kernel's width over the gap's standard deviation. For two variables, with a tie z deviations
# away, the relative bias is _WIDTH⁴ (z⁴ − 6z² + 3) / 8.
_WIDTH = 0.125
_THIRD_ORDER = (
    "joint_probability has derivatives to second order only; for a higher one, take finite "
    "differences of the second, or use exceedance_probability"
)


@functools.lru_cache(maxsize=4)
def _design(d: int, points: int) -> ShiftedPoints:
    # With few points, the shifts towards single variables come first: they bound the weights.
    count = min(_FAMILIES * d, points)
    return ShiftedPoints(d - 1, points, np.random.default_rng(0), np.full(count, 1 / count))


def _tilts(ops: Ops, gamma: Array) -> Array:
    """Return rows v that sum to 1. Each gives a shift of G, by its covariance with vᵀG."""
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
    """Return Γ, raised just enough to have a Cholesky factor."""
    nugget = resolution(ops, gamma) * ops.stop_gradient(gamma).max() + 1e-12
    return gamma + nugget * (1 - ops.xp.eye(len(gamma), dtype=gamma.dtype))


def _zero_with_derivative(ops: Ops, x: Array, derivative: Array) -> Array:
    """Return zeros that have this derivative in x, and no second derivative."""

    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        (x, derivative), (dx, _) = primals, tangents
        frozen = checks.no_derivative(derivative, _THIRD_ORDER)
        return _zero_with_derivative(ops, x, derivative), frozen * dx

    return ops.with_rule(lambda x, _: ops.xp.zeros_like(x), rule, x, derivative)


def _kinks(ops: Ops, gaps: Array, gamma: Array, apart: Array) -> Array:
    """Return the second derivative in each gap between coordinates `apart` places apart."""
    xp = ops.xp
    width = _WIDTH * xp.sqrt(xp.where(apart == 0, 1, gamma))
    squares = (gaps / width) ** 2
    # The caller takes exp of the coordinate. Half the gap moves that to where the two would meet.
    density = (3 - squares) / 2 * xp.exp(-(squares + gaps) / 2) / (math.sqrt(2 * math.pi) * width)
    # They would meet at any one of the steps between their places.
    return density / xp.where(apart == 0, math.inf, apart)


def _order_statistics(ops: Ops, x: Array, gamma: Array, places: Array) -> Array:
    """Return `sort(x)[:, places]`, for rows of x with the variogram Γ whose exp is averaged.

    An order statistic is piecewise linear, so the curvature of its mean lies in the kinks where two
    coordinates tie, which no point hits. Each kink is therefore spread over the points near it, as
    in a kernel estimate of the density of their gap at 0. Values and first derivatives are those of
    a plain sort. The places are whole numbers of a floating type.
    """
    xp = ops.xp

    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        (x, gamma, places), index = primals, primals[2].astype(int)
        order = xp.argsort(ops.stop_gradient(x), axis=1)
        values, moves = (xp.take_along_axis(a, order, axis=1) for a in (x, tangents[0]))
        gaps, closing = (a[:, index, None] - a[:, None] for a in (values, moves))
        between = gamma[order[:, index, None], order[:, None]]
        apart = ops.stop_gradient(places)[:, None] - xp.arange(len(gamma))
        bends = _zero_with_derivative(ops, gaps, _kinks(ops, gaps, between, apart))
        return _order_statistics(ops, *primals), moves[:, index] + (bends * closing).sum(axis=2)

    def chosen(x: Array, _: Array, places: Array) -> Array:
        return xp.sort(x, axis=1)[:, places.astype(int)]

    return ops.with_rule(chosen, rule, x, gamma, places)


def order_rates(
    ops: Ops, gamma: Array, q: Array, points: int, counts: Array | None = None
) -> Array:
    """Return each point's estimate of the rate of m or more exceedances, for `counts` or all m."""
    xp, d, design = ops.xp, len(gamma), _design(len(gamma), points)
    places = (d - (xp.arange(1, d + 1) if counts is None else counts)).astype(gamma.dtype)
    gamma = with_nugget(ops, gamma)
    factor = xp.pad(rooted_factor(ops, gamma), ((1, 0), (0, 0)))
    shifts = ops.matmul(_tilts(ops, gamma)[design.used], factor)
    logs = xp.log(q) - (factor**2).sum(axis=1) / 2

    def rates(z: Array, log_weights: Array) -> Array:
        values = ops.matmul(z, factor.T) + logs
        return xp.exp(_order_statistics(ops, values, gamma, places) + log_weights)

    return design.map(ops, rates, shifts, ops.fitting(_COPIES * _FAMILIES * d))


def within_bounds(ops: Ops, probabilities: Array, q: Array) -> Array:
    """Clip the probabilities for m = 1, ..., d to what any law with these margins allows."""
    xp, d = ops.xp, len(q)
    smallest = xp.cumsum(xp.sort(q))
    m, dropped = xp.arange(1, d + 1)[:, None], xp.arange(d)
    # Without its j likeliest variables, an event still needs m − j of the others.
    upper = xp.where(dropped < m, smallest[::-1] / xp.maximum(m - dropped, 1), 1).min(axis=1)
    taken = xp.arange(1, d + 1)
    lower = xp.where(
        taken >= m, (xp.cumsum(xp.sort(q)[::-1]) - (m - 1)) / xp.maximum(taken - m + 1, 1), 0
    ).max(axis=1)
    probabilities, upper = xp.maximum(probabilities, lower), xp.minimum(upper, 1)
    # Where a q is 0 the two are equal, and the bound has the right derivative.
    return xp.where(probabilities >= upper, upper, probabilities)


@kernel
def _joint(ops: Ops, gamma: Array, q: Array, at_least: Array, *, points: int) -> Array:
    xp, d = ops.xp, len(gamma)
    gamma, q = xp.where(gamma == math.inf, _APART, gamma), xp.broadcast_to(q, (d,))
    usable, chosen = xp.all((q >= 0) & (q <= 1)), at_least[..., None] == xp.arange(1, d + 1)
    index, probabilities = chosen.argmax(axis=-1).ravel(), q
    if d > 1:
        usable = xp.logical_and(usable, validity_kernel(ops, gamma, strict=False))
        positive = xp.where(q > 0, q, xp.finfo(q.dtype).tiny)
        rates = order_rates(ops, gamma, positive, points, index + 1).mean(axis=0)
        probabilities = within_bounds(ops, ops.put(xp.zeros_like(q), index, rates), q)
    probabilities = probabilities[index].reshape(at_least.shape)
    return probabilities * xp.where(usable & chosen.any(axis=-1), 1, math.nan)


def check_count(at_least: ArrayLike, d: int) -> Array:
    wanted = f"a whole number from 1 to {d}"
    return checks.require(
        "at_least", at_least, lambda v: (v >= 1) & (v <= d) & (v % 1 == 0), wanted
    )


def check_probabilities(q: ArrayLike, d: int) -> Array:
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
    """Return the probability that at least m variables pass their levels of tail probability q.

    With N the number that do, it is Σⱼ qⱼ E[1{N ≥ m} / N | Yⱼ > 0]. That is the limit for small q,
    held within the bounds that the margins set. Γ must be valid, and may be singular.

    Second derivatives in Γ and q estimate those of the exact probability, from the same points and
    less precisely than the value. A third derivative raises `TypeError`.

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
    q, at_least = check_probabilities(q, d), check_count(at_least, d)
    ops = backend_of(matrix, q, at_least)
    default = min(_POINTS, 2 ** int(math.log2(_VALUES / d)))
    points = default if points is None else check_points(points)
    matrix, q, counts = ops.floats(matrix, q, at_least)
    return _joint(ops, kept_symmetric(matrix), q, counts, points=points)
