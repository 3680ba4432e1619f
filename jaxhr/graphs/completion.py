"""The variogram that has given entries on a graph, and is a graphical model on it."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..backend import Array, Arrays, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from ..backend.memory import check_fits
from ..model.conversions import centred_inverse, unless, variogram_of
from .edges import check_connected
from .laplacian import laplacian

_MOST_STEPS = 1000


def _on_edges(ops: Ops, first: Array, second: Array, gamma: Array) -> Array:
    """The entries above the diagonal. A mirror image that agrees has an equal part in them."""
    upper, lower = gamma[first, second], gamma[second, first]
    agree = abs(upper - lower) <= math.sqrt(ops.xp.finfo(gamma.dtype).eps) * upper
    return (upper + ops.xp.where(agree, lower, upper)) / 2


def _complete(ops: Ops, first: Array, second: Array, gamma: Array) -> tuple[Array, Array]:
    """Θ is the Laplacian whose edge weights w maximise log Det Θ − Σ w γ, a concave function."""
    xp, d = ops.xp, len(gamma)
    wanted, eps = _on_edges(ops, first, second, gamma), float(xp.finfo(gamma.dtype).eps)

    def covariance(weights: Array) -> Array:
        upper = ops.put(xp.zeros((d, d), gamma.dtype), (first, second), weights)
        return centred_inverse(ops, laplacian(ops, upper + upper.T))

    def curvature(sigma: Array) -> Array:
        across = sigma[first] - sigma[second]
        return (across[:, first] - across[:, second]) ** 2

    def fitted(sigma: Array) -> Array:
        return variogram_of(ops, sigma)[first, second]

    def step(state: Arrays) -> Arrays:
        weights, _, _, count = state
        sigma = covariance(weights)
        gap = fitted(sigma) - target
        move = xp.linalg.solve(curvature(sigma), gap)
        size = xp.sqrt(abs((move * gap).sum()))
        # The function is self-concordant, so this damping keeps Θ positive definite.
        return weights + move / (1 + size), size, state[1], count + 1

    def unfinished(state: Arrays) -> Array:
        weights, size, before, count = state
        rounded = (size < math.sqrt(eps)) | ((before < 0.1) & (size >= before))
        # If a completion exists then Σ w γ = tr(ΘΣ) is positive.
        return ~rounded & ((weights * target).sum() > 0) & (count < _MOST_STEPS)

    target, far = ops.stop_gradient(wanted), xp.asarray(math.inf, gamma.dtype)
    start = (d - 1) / len(first) / target
    state: Arrays = (start, far, far, xp.asarray(0))
    weights, size, _, _ = ops.while_loop(unfinished, step, state)
    found = (size < 0.1) & ((target > 0) & (target < math.inf)).all()
    solution = ops.implicit_solution(
        weights,
        lambda w: fitted(covariance(w)) - wanted,
        lambda _, b: -xp.linalg.solve(curvature(covariance(weights)), b),
    )
    return unless(ops, found, variogram_of(ops, covariance(solution))), found


@kernel
def completion_kernel(ops: Ops, gamma: Array, edges: Array) -> Arrays:
    return ops.map_matrices(functools.partial(_complete, ops, edges[:, 0], edges[:, 1]), gamma)


def try_completion(ops: Ops, gamma: Array, edges: Array) -> Array | None:
    """The completion, or None if there is none."""
    try:
        completed, found = completion_kernel(ops, ops.floats(gamma)[0], edges)
    except np.linalg.LinAlgError:
        return None
    return completed if is_traced(found) or np.all(found) else None


def complete_variogram(
    gamma: Real[ArrayLike, "*batch d d"], edges: Real[ArrayLike, "m 2"]
) -> Float[Array, "*batch d d"]:
    """The valid variogram that equals Γ on the edges, and has Θᵢⱼ = 0 off them.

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
    wanted = "positive and finite on the edges (nearest_variogram makes it so)"
    checks.require("gamma", gamma, lambda v: ((v > 0) & np.isfinite(v)) | off, wanted)
    completed = try_completion(backend_of(array), array, edges)
    if completed is None:
        raise ValueError(
            "no strictly valid variogram has these entries on the edges; "
            "repair gamma with nearest_variogram first, or use fewer edges"
        )
    return completed
