"""The variogram that has given entries on a graph, and is a graphical model on it.

Its Θ is the Laplacian whose weights on the edges minimise the deviance Σ wₑ γₑ − log Det Θ.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend import Array, Arrays, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from ..backend.memory import check_fits
from ..model.conversions import nan_unless, variogram_of
from .edges import check_connected
from .laplacian import covariance, differences, hessian, weight_matrix
from .linear import solve_definite

_MOST_STEPS = 1000
_NEAR = 0.1  # a Newton decrement below which only rounding keeps the next from being smaller


class _Iterate(NamedTuple):
    weights: Array
    decrement: Array  # of the latest Newton step
    stalled: Array  # whether rounding has ended the progress
    steps: Array


def _damped_step(weights: Array, move: Array, decrement: Array) -> Array:
    """Shorten a Newton step so that it keeps Θ definite and lowers the self-concordant deviance."""
    return weights + move / (1 + decrement)


def fit_weights(
    ops: Ops,
    edges: Array,
    target: Array,
    start: Array,
    tolerance: float,
    advance: Callable[[Array, Array, Array], Array] = _damped_step,
    *,
    d: int,
) -> tuple[Array, Array]:
    """Return the weights under which γ is `target` on the edges, and whether they were found.

    Newton's method ends after a step whose decrement is below `tolerance`. `advance` takes a step.
    """
    xp = ops.xp

    def step(state: _Iterate) -> _Iterate:
        sigma = covariance(ops, weight_matrix(ops, edges, state.weights, d))
        gap = differences(ops, sigma)[edges[:, 0], edges[:, 1]] - target
        move = solve_definite(ops, hessian(sigma, edges, edges), gap)
        decrement = xp.sqrt(abs((move * gap).sum()))
        weights = advance(state.weights, move, decrement)
        stalled = (state.decrement < _NEAR) & (decrement >= state.decrement)
        return _Iterate(weights, decrement, stalled, state.steps + 1)

    def unfinished(state: _Iterate) -> Array:
        # If there is an optimum then Σ wₑ γₑ = tr(ΘΣ) is positive.
        hopeful = ((state.weights * target).sum() > 0) & ~state.stalled
        return hopeful & (state.decrement >= tolerance) & (state.steps < _MOST_STEPS)

    first = _Iterate(start, xp.asarray(math.inf, target.dtype), xp.asarray(False), xp.asarray(0))
    last = ops.while_loop(unfinished, step, first)
    return last.weights, last.decrement < max(tolerance, _NEAR)


def _on_edges(ops: Ops, first: Array, second: Array, gamma: Array) -> Array:
    """Return Γ above the diagonal on the edges. A mirror image that agrees has an equal part."""
    upper, lower = gamma[first, second], gamma[second, first]
    agree = abs(upper - lower) <= math.sqrt(ops.xp.finfo(gamma.dtype).eps) * upper
    return (upper + ops.xp.where(agree, lower, upper)) / 2


def _complete(ops: Ops, edges: Array, gamma: Array) -> tuple[Array, Array]:
    d, first, second = len(gamma), edges[:, 0], edges[:, 1]
    wanted = _on_edges(ops, first, second, gamma)
    target, tolerance = ops.stop_gradient(wanted), math.sqrt(ops.xp.finfo(gamma.dtype).eps)
    start = (d - 1) / len(edges) / target
    weights, converged = fit_weights(ops, edges, target, start, tolerance, d=d)
    found = converged & ((target > 0) & (target < math.inf)).all()

    def sigma(weights: Array) -> Array:
        return covariance(ops, weight_matrix(ops, edges, weights, d))

    solution = ops.implicit_solution(
        weights,
        lambda w: differences(ops, sigma(w))[first, second] - wanted,
        lambda _, b: -solve_definite(ops, hessian(sigma(weights), edges, edges), b),
    )
    return nan_unless(ops, found, variogram_of(ops, sigma(solution))), found


@kernel
def _completion_kernel(ops: Ops, gamma: Array, edges: Array) -> Arrays:
    return ops.map_matrices(functools.partial(_complete, ops, edges), gamma)


def try_completion(ops: Ops, gamma: Array, edges: Array) -> Array | None:
    """Return the completion, or None if there is none."""
    try:
        completed, found = _completion_kernel(ops, ops.floats(gamma)[0], edges)
    except np.linalg.LinAlgError:
        return None
    return completed if is_traced(found) or np.all(found) else None


def complete_variogram(
    gamma: Real[ArrayLike, "*batch d d"], edges: Real[ArrayLike, "m 2"]
) -> Float[Array, "*batch d d"]:
    """Return the valid variogram that equals Γ on the edges, and has Θᵢⱼ = 0 off them.

    The graph must be connected; on a tree the result is the sum of γ along each path. Entries of Γ
    off the edges are never read, so they may be NaN. Derivatives in Γ are implicit.

    Examples:
        >>> gamma = [[0, 1, 9], [1, 0, 2], [9, 2, 0]]
        >>> complete_variogram(gamma, [[0, 1], [1, 2]])[0].round(6).tolist()
        [0.0, 1.0, 3.0]

    Reference: Hentschel, Engelke and Segers, on Hüsler–Reiss graphical models.
    """
    array = checks.square("gamma", checks.numeric("gamma", gamma))
    edges = check_connected(edges, array.shape[-1])
    check_fits(32 * len(edges) ** 2, f"a graph of {len(edges):,} edges", "use a sparser one")
    off = np.ones(array.shape[-2:], bool)
    off[edges[:, 0], edges[:, 1]] = False
    wanted = "positive and finite on the edges (as fit(data).model_gamma is)"
    checks.require("gamma", gamma, lambda v: ((v > 0) & np.isfinite(v)) | off, wanted)
    completed = try_completion(backend_of(array), array, edges)
    if completed is None:
        raise ValueError(
            "no strictly valid variogram has these entries on the edges; "
            "complete fit(data).model_gamma instead, or use a much sparser graph"
        )
    return completed
