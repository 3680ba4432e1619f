"""The density of the Hüsler–Reiss Pareto vector."""

from __future__ import annotations

import math

import numpy as np

from ..backend import Array, Ops, backend_of, checks, kernel
from ..backend.arrays import ArrayLike, Float, Real
from .coefficient import extremal_coefficient
from .factors import Factored, factored, log_determinant, ordered_factor
from .orthant import rooted_log_mass
from .sobol import DEFAULT_POINTS, check_points
from .validity import check_single, check_variogram


def _uncensored(ops: Ops, y: Array, model: Factored) -> Array:
    xp, gamma = ops.xp, model.gamma
    factor = ordered_factor(ops, model, xp.arange(len(gamma)))
    white = xp.linalg.solve(factor, (y[:, 1:] - y[:, :1] + gamma[0, 1:] / 2).T)
    log_scale = (log_determinant(ops, factor) + len(factor) * math.log(2 * math.pi)) / 2
    return -y[:, 0] - (white**2).sum(axis=0) / 2 - log_scale


def _censored(ops: Ops, y: Array, model: Factored, points: int) -> Array:
    xp = ops.xp
    order = xp.argsort(y <= 0, axis=1, stable=True)
    y = xp.take_along_axis(xp.where(y > 0, y, 0), order, axis=1)
    return rooted_log_mass(ops, model, order, y[:, 1:] - y[:, :1], y[:, 1:] > 0, points) - y[:, 0]


@kernel
def density_kernel(
    ops: Ops, y: Array, model: Factored, *, censored: bool, points: int, normalised: bool = True
) -> Array:
    xp, gamma = ops.xp, model.gamma
    rows = y.reshape(-1, len(gamma))
    possible = xp.any(rows > 0, axis=1) & (censored | xp.all(rows > -math.inf, axis=1))
    safe = xp.where(possible[:, None], rows, 1)
    values = _censored(ops, safe, model, points) if censored else _uncensored(ops, safe, model)
    if normalised:  # Every row shares the constant's error, so it gets more points.
        values = values - xp.log(extremal_coefficient(ops, model, 2 * points))
    values = xp.where(possible, values, -math.inf)
    usable = (rows < math.inf).all(axis=1) & model.is_valid(ops, strict=True)
    return xp.where(usable, values, math.nan).reshape(y.shape[:-1])


def log_density(
    y: Real[ArrayLike, "*rows d"],
    gamma: Real[ArrayLike, "d d"],
    *,
    censored: bool = False,
    points: int = DEFAULT_POINTS,
    normalised: bool = True,
) -> Float[Array, "*rows"]:
    """Return the log density of each row of y, on the exponential scale of `sample_pareto`.

    For any root m it is exp(−yₘ) times the normal density of y − yₘ, over the extremal
    coefficient, which `normalised=False` leaves out. With `censored=True`, entries at or below 0
    are known only to be there. A row with no positive entry has density 0.

    Γ must be strictly valid. Integrals take `points` Sobol points, a power of two; the manual gives
    their accuracy and cost. `pairwise_log_density` needs none, and takes a Γ for each row.

    Examples:
        >>> round(float(log_density([1.0, 0.5], [[0, 1], [1, 0]])), 4)
        -2.2431

    Reference: Engelke and Hitz (2020), on graphical models for extremes.
    """
    gamma = check_single(check_variogram(gamma, strict=True))
    y = checks.require("y", y, lambda v: v < np.inf, "finite, or -inf")
    if y.shape[-1:] != gamma.shape[:1]:
        raise ValueError(f"y must have {len(gamma)} columns, as gamma does; got shape {y.shape}")
    ops = backend_of(y, gamma)
    points = check_points(points)
    y, model = ops.floats(y, gamma)[0], factored(ops, gamma, y)
    return density_kernel(
        ops, y, model, censored=bool(censored), points=points, normalised=bool(normalised)
    )
