"""Normal probabilities and censored normal densities, by quasi-Monte Carlo.

This is Genz's separation of variables: each coordinate in turn is drawn below its limit, given the
earlier ones. The points and the order are fixed, so the result is a smooth function.
"""

import math
from typing import NamedTuple

from ..backend import Array, Arrays, Ops
from .factors import Factored, ordered_factor
from .sobol import sobol_points

_STEP_SIZE = 100  # numbers for each point in a step, besides the means of the later coordinates
_FEWEST_STEPS = 56  # over all rows of a chunk, below which a CPU is slow
_FEWEST_ROWS = 2  # in a chunk. For a single one, XLA makes a program that is four times slower.
_NEWTON_STEPS = 16  # Any tilt gives the right mean, so they need not converge.


def _quantile(ops: Ops, log_p: Array) -> Array:
    """Return Φ⁻¹(exp(log_p)), also where that probability or its derivatives leave the range."""
    xp, info = ops.xp, ops.xp.finfo(log_p.dtype)
    floor = math.log(info.tiny) / 4
    far = log_p < floor
    p = xp.minimum(xp.exp(xp.where(far, floor, log_p)), 1 - float(info.eps))
    near = ops.special.ndtri(p)
    if not ops.possibly(far):
        return near
    # Below the floor, Φ(x) is proportional to φ(x) / |x|.
    edge, drop = xp.where(far, near, 1) ** 2, 2 * xp.where(far, floor - log_p, 0)
    return xp.where(far, -xp.sqrt(edge + drop - xp.log1p(drop / edge)), near)


class _Partial(NamedTuple):
    gaps: Array  # each limit, less its coordinate's mean given those drawn so far
    log_mass: Array


def _log_masses(
    ops: Ops, factor: Array, limit: Array, seen: Array, log_points: Array, tilt: Array | None = None
) -> Array:
    """Return the log of N(0, Σ)'s density at `limit` where `seen`, times P(below it) elsewhere.

    `factor` is Σ's Cholesky factor. The first axis is a batch, and in each member the seen
    coordinates come first. The last axis of the result holds each point's estimate. A `tilt` is
    the mean with which each coordinate's own normal is drawn.
    """
    xp, count = ops.xp, limit.shape[1]

    def step(state: _Partial, item: Arrays) -> _Partial:
        gaps, total = state
        j, column, known, log_u = item
        spread, known = column[:, j][:, None], known[:, None]
        mean = 0 if tilt is None else tilt[:, j][:, None]
        z = gaps[:, j] / spread - mean
        log_below = ops.special.log_ndtr(xp.clip(z, -1e4, 30))
        log_height = -(z**2 + math.log(2 * math.pi)) / 2 - xp.log(spread)
        value = xp.where(known, z, xp.minimum(_quantile(ops, log_u + log_below), z)) + mean
        log_ratio, shifts = mean * (mean / 2 - value), column[..., None] * value[:, None]
        total = total + xp.where(known, log_height, log_below) + log_ratio
        return _Partial(gaps - shifts, total)

    total = xp.zeros((len(factor), len(log_points)), factor.dtype)
    items = (xp.arange(count), xp.moveaxis(factor, -1, 0), seen.T, log_points.T)
    return ops.scan(step, _Partial(limit[..., None] + total[:, None], total), items).log_mass


def _minimax_tilt(ops: Ops, factor: Array, limit: Array) -> Array:
    """Return the means at which the largest weight of any point is least (Botev, 2017).

    With U the factor scaled to a unit diagonal and h the normal hazard, they are −(U − I)ᵀ h(y),
    where y + (U Uᵀ − I) h(y) is the limit's depth on that scale.
    """
    xp, own = ops.xp, ops.xp.eye(len(limit), dtype=limit.dtype)
    unit, depth = factor / xp.diag(factor)[:, None], -limit / xp.diag(factor)
    coupling = ops.matmul(unit, unit.T) - own

    def hazard(y: Array) -> Array:
        return xp.exp(-(y**2 + math.log(2 * math.pi)) / 2 - ops.special.log_ndtr(-y))

    def newton(y: Array, _: Arrays) -> Array:
        h = hazard(y)
        jacobian = own + coupling * xp.clip(h * (h - y), 0, 1)
        return xp.clip(y - xp.linalg.solve(jacobian, y + ops.matmul(coupling, h) - depth), -1e3, 15)

    y = ops.scan(newton, xp.zeros_like(limit), (xp.arange(_NEWTON_STEPS),))
    return -ops.matmul(hazard(y), unit - own)


def orthant_probabilities(ops: Ops, covariance: Array, limit: Array, points: int) -> Array:
    """Estimate P(N(0, Σ) < limit) from each point, with a bounded relative error in the tail."""
    factor = ops.xp.linalg.cholesky(covariance)
    tilt = _minimax_tilt(ops, factor, limit)
    unseen = ops.xp.zeros((1, len(limit)), bool)
    log_points = sobol_points(len(limit), points).log_uniforms(ops, factor.dtype)
    masses = _log_masses(ops, factor[None], limit[None], unseen, log_points, tilt[None])
    return ops.xp.exp(masses[0])


def rooted_log_mass(
    ops: Ops,
    model: Factored,
    order: Array,
    limit: Array,
    seen: Array,
    points: int,
    sign: int | Array = 1,
) -> Array:
    """Return the censored log density of sign × Z⁽ᵐ⁾ at `limit`, for each row of `order`.

    A row lists the root m and then the other variables; `limit`, `seen` and `sign` follow these.
    """
    xp, gamma = ops.xp, model.gamma
    count = order.shape[1] - 1
    if not count:
        return xp.zeros(len(order), gamma.dtype)
    log_points = sobol_points(count, points).log_uniforms(ops, gamma.dtype)

    def masses(order: Array, limit: Array, seen: Array, sign: Array) -> Array:
        centred = limit + sign * gamma[order[:, :1], order[:, 1:]] / 2
        factor = ordered_factor(ops, model, order) * sign[..., None] * sign[:, None]
        logs = _log_masses(ops, factor, centred, seen, log_points)
        return ops.special.logsumexp(logs, axis=1) - math.log(points)

    # Reverse mode keeps the numbers of every step, and may take three times the working memory.
    steps = max(1, count // 3) if ops.compiles else 1
    size = max(
        ops.fitting(steps * (count + _STEP_SIZE) * points), _FEWEST_STEPS // count, _FEWEST_ROWS
    )
    signs = sign * xp.ones_like(limit)
    return ops.map_chunks(masses, size, order, limit, seen, signs)


def exceedance_rate(ops: Ops, model: Factored, levels: Array, points: int, every: bool) -> Array:
    """Return the rate at which any variable, or `every` one, exceeds its level.

    The event is split by the variable that is highest above its level, or for `every` the lowest.
    One variable at level 0 has the rate 1.
    """
    xp, d = ops.xp, len(levels)
    order = (xp.arange(d)[:, None] + xp.arange(d)) % d
    sign = -1 if every else 1
    limit = sign * (levels[order[:, 1:]] - levels[:, None])
    masses = rooted_log_mass(ops, model, order, limit, xp.zeros(limit.shape, bool), points, sign)
    return xp.exp(masses - levels).sum()
