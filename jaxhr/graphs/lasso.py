"""The graphical lasso for a stack of matrices, on the host.

It minimises tr(SΘ) − log det Θ + Σ penalty × |Θ| through the dual: maximise log det (S + U) over
|U| ≤ penalty, with Θ = (S + U)⁻¹. The diagonal of U is fixed, which rules out the directions that
a common factor makes ill conditioned, so projected Newton steps need few conjugate gradients.
"""

from typing import NamedTuple

import numpy as np

from ..backend import Array, backend_of
from .linear import conjugate_gradients

_TOLERANCE = 2e-5  # the largest partial correlation left on a pair that is no edge
_MOST_STEPS = 200
_MOST_HALVINGS = 40
_MOST_PRODUCTS = 50
_FORCING = 0.1  # the relative residual to which a Newton step is solved


class Lasso(NamedTuple):
    theta: np.ndarray
    """The precision matrices, which are exactly 0 where there is no edge."""
    dual: np.ndarray
    converged: bool


def _within(values: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """Clip the values to ± a bound, without the overhead of `np.clip`."""
    raised = np.maximum(values, -bound)
    return np.minimum(raised, bound)


def _invert(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverses and the log determinants, which are −inf for an indefinite matrix."""
    from scipy.linalg import lapack

    roots, definite = stack.copy(), np.zeros(len(stack), bool)
    for place, root in enumerate(roots.mT):  # in LAPACK's order, so that it works in place
        definite[place] = not lapack.dpotrf(root, lower=True, overwrite_a=True)[1]
        if definite[place]:
            lapack.dtrtri(root, lower=True, overwrite_c=True)
    roots[~definite] = np.eye(stack.shape[-1])
    log_det = -2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return roots @ roots.mT.copy(), np.where(definite, log_det, -np.inf)


def _newton_step(partial: np.ndarray, free: np.ndarray) -> Array:
    """Solve R X R = R on the free entries roughly, for which float32 will do."""
    matrix, mask = partial.astype(np.float32), free.astype(np.float32)
    move = conjugate_gradients(
        backend_of(), lambda x: matrix @ x @ matrix * mask, matrix * mask, _FORCING, _MOST_PRODUCTS
    )
    return (move + move.mT) / 2


def _line_search(
    correlation: np.ndarray,
    penalty: np.ndarray,
    dual: np.ndarray,
    move: np.ndarray,
    now: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Halve each projected step until it is no worse, and return U, Θ and log det (S + U)."""
    trial = _within(dual + move, penalty)
    theta, log_det = _invert(correlation + trial)
    for halvings in range(1, _MOST_HALVINGS + 1):
        if not (worse := ~(log_det > now - 1e-10)).any():
            break
        length = 0.5**halvings * (halvings < _MOST_HALVINGS)
        trial[worse] = np.clip(dual[worse] + length * move[worse], -penalty[worse], penalty[worse])
        theta[worse], log_det[worse] = _invert(correlation[worse] + trial[worse])
    return trial, theta, log_det


def _start(
    correlation: np.ndarray, penalty: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Shrink S towards its diagonal, which is feasible, and go as far towards a guess as helps."""
    off = ~np.eye(correlation.shape[-1], dtype=bool)
    least = penalty.min(axis=(1, 2), where=off, initial=1, keepdims=True)
    safe = -least * correlation * off
    move = np.clip(guess, -penalty, penalty) - safe
    return _line_search(correlation, penalty, safe, move, np.full(len(safe), -1e300))


def graphical_lasso(correlation: np.ndarray, penalty: np.ndarray, guess: np.ndarray) -> Lasso:
    """Solve each lasso from a guess at U, for a penalty that is 0 on the diagonal."""
    penalty, live = np.broadcast_to(penalty, correlation.shape), np.arange(len(correlation))
    dual, theta, log_det = _start(correlation, penalty, guess)
    found = Lasso(np.empty_like(theta), np.empty_like(theta), True)
    for step in range(1, _MOST_STEPS + 1):
        own = np.diagonal(theta, axis1=1, axis2=2) ** -0.5
        scale = own[:, :, None] * own[:, None, :]
        partial = theta * scale
        alone = partial * scale  # each entry's own Newton step
        reached = dual + alone
        free = abs(reached) < penalty
        gap = abs(_within(reached, penalty) - dual) / scale
        done = (gap.max(axis=(1, 2)) < _TOLERANCE) | (step == _MOST_STEPS)
        found.theta[live[done]], found.dual[live[done]] = theta[done] * ~free[done], dual[done]
        if done.all():
            break
        move = np.where(free, _newton_step(partial, free) * scale, alone)
        if done.any():
            parts = live, correlation, penalty, dual, move, log_det
            live, correlation, penalty, dual, move, log_det = (part[~done] for part in parts)
        dual, theta, log_det = _line_search(correlation, penalty, dual, move, log_det)
    return found._replace(converged=step < _MOST_STEPS)
