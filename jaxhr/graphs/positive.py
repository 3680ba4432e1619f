"""The estimate under total positivity (EMTP2): the best model with no negative edge weight."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..backend import Array, Arrays, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from ..model.conversions import nan_unless, symmetrise, variogram_of
from ..model.repair import WEAKEST
from ..model.validity import check_estimate, well_formed
from .laplacian import covariance, deviance, differences, hessian_product
from .linear import conjugate_gradients

_WARM_UP = 30  # multiplicative steps, which find the edges roughly at the cost of one inverse each
_MOST_STEPS = 200
_MOST_PRODUCTS = 500
_SHORTEST = 1e-6  # of a Newton step
_CLOSEST = 1e-8  # the least entry, over the largest
_ROUGH, _ROUGH_STEPS = 1e-3, 20
_FORCING = 0.05  # the relative residual to which a Newton step is solved


class _Iterate(NamedTuple):
    weights: Array
    sigma: Array
    violation: Array  # of the conditions for an optimum: the largest, in relative terms
    steps: Array


def _solve_on(ops: Ops, free: Array, sigma: Array, b: Array, tolerance: float) -> Array:
    """Return the change of the free weights that lowers their γ by b, to first order."""
    xp, mask = ops.xp, free.astype(b.dtype)
    diagonal, b = xp.where(free, differences(ops, sigma) ** 2, 1), xp.where(free, b, 0)

    def product(change: Array) -> Array:
        return mask * hessian_product(ops, sigma, change)

    return conjugate_gradients(ops, product, b, tolerance, _MOST_PRODUCTS, diagonal)


def _warm_start(ops: Ops, gamma: Array, off: Array) -> Array:
    """Multiply each weight by its fitted over its wanted γ, which never raises the deviance."""

    def step(weights: Array, _: Arrays) -> Array:
        return weights * ops.xp.abs(differences(ops, covariance(ops, weights))) / gamma

    return ops.scan(step, off / gamma, (ops.xp.arange(_WARM_UP),))


def _line_search(ops: Ops, weights: Array, move: Array, gamma: Array) -> Arrays:
    """Halve a projected step until the deviance does not rise; return the weights and length."""
    xp, now = ops.xp, deviance(ops, weights, gamma)
    allowed = now + 8 * xp.finfo(gamma.dtype).eps * (weights.sum(axis=0) * gamma.max()).sum()

    def at(length: Array) -> Array:
        return xp.maximum(weights + length * move, 0)

    def too_long(length: Array) -> Array:
        return ~(deviance(ops, at(length), gamma) <= allowed) & (length > _SHORTEST)

    length = ops.while_loop(too_long, lambda length: length / 2, xp.ones((), gamma.dtype))
    return xp.where(length > _SHORTEST, at(length), weights), length


def _projected_newton(ops: Ops, gamma: Array, tolerance: float | Array, most: int) -> _Iterate:
    """Minimise the deviance over weights of 0 or more, by Bertsekas's projected Newton method.

    Γ is finite and positive, on its diagonal too.
    """
    xp, off = ops.xp, ~ops.xp.eye(len(gamma), dtype=bool)

    def violation(weights: Array, sigma: Array) -> Array:
        gap = xp.where(off, differences(ops, sigma) / gamma - 1, 0)
        return xp.abs(xp.maximum(gap, -weights * gamma)).max()

    def step(state: _Iterate) -> _Iterate:
        weights, sigma = state.weights, state.sigma
        fitted = xp.where(off, differences(ops, sigma), gamma)
        alone = (fitted - gamma) / fitted**2  # each weight's own Newton step
        free = off & (weights + alone > 0)
        move = xp.where(free, _solve_on(ops, free, sigma, fitted - gamma, _FORCING), alone)
        weights, length = _line_search(ops, weights, move, gamma)
        sigma = covariance(ops, weights)
        steps = xp.where(length > _SHORTEST, state.steps + 1, most)
        return _Iterate(weights, sigma, violation(weights, sigma), steps)

    def unfinished(state: _Iterate) -> Array:
        return (state.violation > tolerance) & (state.steps < most)

    weights, unknown = _warm_start(ops, gamma, off), xp.asarray(math.inf, gamma.dtype)
    start = _Iterate(weights, covariance(ops, weights), unknown, xp.asarray(0))
    return ops.while_loop(unfinished, step, start)


def _finite(ops: Ops, gamma: Array) -> Array:
    """Return Γ with stand-ins for 0 and ∞, and for its diagonal."""
    xp, d = ops.xp, len(gamma)
    largest = xp.where(gamma < math.inf, gamma, 0).max()
    # No path through finite entries is this long, so such a pair gets no weight if it needs none.
    capped = xp.where(gamma < math.inf, gamma, xp.maximum(d * largest, WEAKEST))
    scale = xp.where(largest > 0, largest, 1)
    floor = max(_CLOSEST, 32 * float(xp.finfo(gamma.dtype).eps)) * scale
    return xp.where(xp.eye(d, dtype=bool), scale, xp.where(capped > floor, capped, floor))


def _positive(ops: Ops, gamma: Array) -> Arrays:
    xp, eps = ops.xp, float(ops.xp.finfo(gamma.dtype).eps)
    usable = well_formed(ops, gamma)
    wanted = symmetrise(_finite(ops, xp.where(usable, gamma, 1)))
    target = ops.stop_gradient(wanted)
    # A small γ is a difference of large covariances, and has their rounding error.
    tolerance = xp.clip(4 * eps * target.max() / target.min(), eps**0.7, _ROUGH)
    weights, sigma, violation, _ = _projected_newton(ops, target, tolerance, _MOST_STEPS)
    edges = weights > 0

    def fitted(weights: Array) -> Array:
        return covariance(ops, xp.where(edges, symmetrise(weights), 0))

    def residual(weights: Array) -> Array:
        """Return the misfit of γ on the edges, plus any asymmetry and any weight off them."""
        rest = weights - xp.where(edges, symmetrise(weights), 0)
        return rest - xp.where(edges, differences(ops, fitted(weights)) - wanted, 0)

    def solve_linear(_: object, b: Array) -> Array:
        on_edges = xp.where(edges, symmetrise(b), 0)
        return b - on_edges + _solve_on(ops, edges, sigma, on_edges, eps**0.7)

    solution = ops.implicit_solution(weights, residual, solve_linear)
    converged = violation <= xp.maximum(math.sqrt(eps), 10 * tolerance)
    return nan_unless(ops, usable, variogram_of(ops, fitted(solution))), converged


@kernel
def _positive_kernel(ops: Ops, gamma: Array) -> Arrays:
    return ops.map_matrices(functools.partial(_positive, ops), gamma)


def rough_positive_weights(gamma: np.ndarray) -> np.ndarray:
    """Return the EMTP2 weights on the host, only as precisely as an estimate deserves."""
    host = backend_of()
    found = host.run(_projected_newton, host, _finite(host, gamma), _ROUGH, _ROUGH_STEPS)
    return np.asarray(found.weights)


def positive_variogram(gamma: Real[ArrayLike, "*batch d d"]) -> Float[Array, "*batch d d"]:
    """Return the EMTP2 estimate: the best model for Γ that has no positive Θᵢⱼ, i ≠ j.

    With Θ the Laplacian of weights w, it minimises Σ wₑ γₑ − log Det Θ over w ≥ 0. The result is
    strictly valid, at most Γ in every entry, and equal to Γ wherever w is positive. Γ need not be
    valid, and may have infinite entries. One below 10⁻⁸ of the largest finite entry (in float32,
    4 × 10⁻⁶) is raised to that. Derivatives are implicit.

    Smooth fields have negative weights, and this fits them badly; `Result.model_gamma` does not
    assume their sign.

    Examples:
        >>> positive_variogram([[0, 1, 9], [1, 0, 2], [9, 2, 0]])[0].round(6).tolist()
        [0.0, 1.0, 3.0]

    Reference: Röttger, Engelke and Zwiernik, on total positivity in multivariate extremes.
    """
    gamma = check_estimate(gamma)
    ops = backend_of(gamma)
    positive, converged = _positive_kernel(ops, *ops.floats(gamma))
    if not is_traced(converged) and not np.all(converged):
        checks.warn(
            "positive_variogram did not converge: the result is valid, but may not be the best; "
            "use float64, or merge variables whose gamma is near 0"
        )
    return positive
