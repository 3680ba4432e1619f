"""The nearest valid variogram, by Douglas–Rachford splitting with Anderson acceleration."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend import Array, Arrays, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Bool, Float, Real
from .conversions import nan_unless, symmetrise, variogram_of
from .pairs import to_pairs
from .validity import centre, check_estimate, resolution, validity_kernel, well_formed

WEAKEST = 26.54  # the γ at which χ is 0.01
_MEMORY = 10  # the past steps from which one is extrapolated
_MOST_STEPS = 5000


class _Iterate(NamedTuple):
    x: Array
    gap: Array
    moves: Array  # a row for each past step: the change of x + gap
    changes: Array  # a row for each past step: the change of the gap
    plain: Array  # whether the next step does without extrapolation
    steps: Array


def _anderson(ops: Ops, gap: Callable[[Array], Array], start: Array, scale: Array) -> Arrays:
    """Find x with `gap(x)` = 0, where x + gap(x) is non-expansive, and say if it converged."""
    xp = ops.xp
    info = xp.finfo(start.dtype)
    tolerance = float(info.eps) ** 0.75 * scale

    def flat_gap(x: Array) -> Array:
        return gap(x.reshape(start.shape)).ravel()

    def step(state: _Iterate) -> _Iterate:
        x, g, moves, changes, plain, steps = state
        gram = ops.matmul(changes, changes.T)
        ridge = float(info.eps) ** 0.6 * xp.diag(gram) + float(info.tiny) ** 0.5 * scale**2
        mix = xp.linalg.solve(gram + xp.diag(ridge), ops.matmul(changes, g))
        trial = x + g - xp.where(plain, 0, ops.matmul(mix, moves))
        trial_gap = flat_gap(trial)
        slot = steps % _MEMORY
        moves = ops.put(moves, slot, trial - x + trial_gap - g)
        changes = ops.put(changes, slot, trial_gap - g)
        # A plain step never lengthens the gap, so one follows each extrapolation that does.
        keep = plain | (xp.linalg.norm(trial_gap) <= xp.linalg.norm(g))
        x, g = xp.where(keep, trial, x), xp.where(keep, trial_gap, g)
        return _Iterate(x, g, moves, changes, ~keep, steps + 1)

    def unfinished(state: _Iterate) -> Array:
        return (xp.linalg.norm(state.gap) > tolerance) & (state.steps < _MOST_STEPS)

    moves, changes = xp.zeros((2, _MEMORY, start.size), start.dtype)
    x, plain = start.ravel(), xp.asarray(True)
    first = _Iterate(x, flat_gap(x), moves, changes, plain, xp.asarray(0))
    last = ops.while_loop(unfinished, step, first)
    return last.x.reshape(start.shape), xp.linalg.norm(last.gap) <= 100 * tolerance


def _fixed_point(ops: Ops, gap: Callable[..., Array], start: Array, *params: Array) -> Arrays:
    """Solve `gap(x, *params)` = 0 with implicit derivatives, and say whether that converged."""
    norm = ops.xp.linalg.norm
    start, *constants = map(ops.stop_gradient, (start, *params))
    x, converged = _anderson(ops, lambda x: gap(x, *constants), start, norm(start))

    def solve_linear(matvec: Callable[[Array], Array], b: Array) -> Array:
        size = ops.xp.where(norm(b) > 0, norm(b), 1)
        return size * _anderson(ops, lambda v: matvec(v) - b / size, 0 * b, norm(b) / size)[0]

    return ops.implicit_solution(x, lambda x: gap(x, *params), solve_linear), converged


def _absolute(ops: Ops, matrix: Array) -> Array:
    """Return |M| for a symmetric M. Its derivative, through |M|² = M², allows equal eigenvalues."""
    xp, matmul = ops.xp, ops.matmul
    values, vectors = xp.linalg.eigh(ops.stop_gradient(matrix))
    sizes = xp.abs(values)

    def solve_sylvester(_: object, b: Array) -> Array:
        sums = sizes[:, None] + sizes + resolution(ops, matrix) * sizes.max() / len(sizes)
        return matmul(matmul(vectors, matmul(matmul(vectors.T, b), vectors) / sums), vectors.T)

    return ops.implicit_solution(
        matmul(vectors * sizes, vectors.T),
        lambda root: matmul(root, root) - matmul(matrix, matrix),
        solve_sylvester,
    )


def _positive_part(ops: Ops, matrix: Array) -> Array:
    """Project P M P on the positive semi-definite matrices."""
    # The constant direction is given a negative eigenvalue, away from the kink at 0.
    lowered = centre(symmetrise(matrix)) - 1 / matrix.shape[-1]
    return symmetrise(lowered + _absolute(ops, lowered)) / 2


def _splitting_gap(ops: Ops, z: Array, target: Array, pull: Array) -> Array:
    """Return one Douglas–Rachford step between the cone and hollow matrices near the target."""
    in_cone = z - _positive_part(ops, z)
    close = pull * target + (1 - pull) * (2 * in_cone - z)
    return ops.xp.where(ops.xp.eye(len(z), dtype=bool), 0, close) - in_cone


def _repair(ops: Ops, gamma: Array, weights: Array) -> tuple[Array, Array]:
    xp = ops.xp
    d = len(gamma)
    hollow = 1 - xp.eye(d, dtype=gamma.dtype)
    weights = symmetrise(xp.where(hollow > 0, weights, 0))
    usable = well_formed(ops, gamma) & (xp.isfinite(weights) & (weights >= 0)).all()
    usable = usable & (weights.max() > 0)
    valid = validity_kernel(ops, gamma, strict=True)
    if not ops.possibly(~valid):
        return gamma, usable

    infinite = gamma == math.inf
    target = xp.where(infinite, xp.maximum(xp.where(infinite, 0, gamma).max(), WEAKEST), gamma)
    scale = xp.where(target.max() > 0, target.max(), 1)
    margin = max(1e-6, 8 * resolution(ops, gamma))
    target = (symmetrise(target) / scale - margin) * hollow
    logs = xp.log(xp.where(weights > 0, weights, 1))
    typical = ops.stop_gradient(xp.exp(logs.sum() / (weights > 0).sum()))
    pull = weights / (weights + typical * math.sqrt(d) / 2)
    z, converged = _fixed_point(ops, functools.partial(_splitting_gap, ops), target, target, pull)
    # Going through a covariance makes the result valid, however far the iteration got.
    repaired = (variogram_of(ops, _positive_part(ops, -z / 2)) + margin * hollow) * scale
    return nan_unless(ops, usable, xp.where(valid, gamma, repaired)), converged | valid


@kernel
def _nearest(ops: Ops, gamma: Array, weights: Array) -> Arrays:
    return ops.map_matrices(
        functools.partial(_repair, ops), *ops.xp.broadcast_arrays(gamma, weights)
    )


def nearest_variogram(
    gamma: Real[ArrayLike, "*#batch d d"],
    *,
    weights: Real[ArrayLike, "*#batch d d"] | Bool[ArrayLike, "*#batch d d"] | None = None,
) -> Float[Array, "*batch d d"]:
    """Return the strictly valid variogram G that minimises Σᵢⱼ wᵢⱼ (gᵢⱼ − γᵢⱼ)².

    A strictly valid Γ is returned unchanged. Otherwise G is a singular variogram plus, off the
    diagonal, 10⁻⁶ times the largest entry of Γ (in float32, 4 × 10⁻⁶ d times). It serves for χ,
    samples and probabilities. Its precision matrix and density reflect that margin and not the
    data: for those, use `Result.model_gamma`.

    An infinite entry is first replaced by the largest finite one, or by 26.54 (χ = 0.01) if that is
    larger. The weights are all 1 by default; a weight of 0 leaves an entry free, and the diagonal's
    are ignored.

    Examples:
        >>> nearest_variogram([[0, 1, 9], [1, 0, 1], [9, 1, 0]]).round(2).tolist()
        [[0.0, 2.11, 8.44], [2.11, 0.0, 2.11], [8.44, 2.11, 0.0]]
    """
    gamma = check_estimate(gamma)
    if weights is None:
        weights = np.ones(gamma.shape[-2:])
    checks.broadcastable(
        gamma=gamma, weights=checks.square("weights", checks.numeric("weights", weights))
    )
    off = ~np.eye(gamma.shape[-1], dtype=bool)
    weights = checks.require(
        "weights", weights, lambda v: (np.isfinite(v) & (v >= 0)) | ~off, "finite and 0 or more"
    )
    if not is_traced(weights) and not np.asarray(weights)[..., off].any(axis=-1).all():
        raise ValueError("weights are all 0 off the diagonal; make some positive")
    ops = backend_of(gamma, weights)
    repaired, converged = _nearest(ops, *ops.floats(gamma, weights))
    if not is_traced(converged) and not np.all(converged):
        checks.warn(
            "nearest_variogram did not converge: the result is valid, but may not be the nearest; "
            "use weights with a smaller range"
        )
    return repaired


def nearest_with_gaps(gamma: Array) -> Array:
    """Return the nearest valid variogram to a concrete Γ, whose NaN entries get no weight."""
    xp, known = backend_of(gamma).xp, ~np.isnan(np.asarray(gamma))
    if known.all():
        return nearest_variogram(gamma)
    typical = np.median(np.minimum(to_pairs(np.asarray(gamma))[to_pairs(known)], WEAKEST))
    return nearest_variogram(xp.where(known, gamma, float(typical)), weights=known)
