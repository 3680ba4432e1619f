"""The graphical lasso, on the host."""

import numpy as np

_TOLERANCE = 1e-4
_MOST_STEPS = 2000


def graphical_lasso(
    correlation: np.ndarray, penalty: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Minimise tr(SΘ) − log det Θ + Σ penalty × |Θ| by ADMM, for a stack of matrices.

    The result is `(Θ, multiplier)`, which is also the form of `start`, and whether it converged.
    """
    state, rate = start.copy(), np.full((len(correlation), 1, 1), 0.1)
    penalty, live = np.broadcast_to(penalty, correlation.shape), np.arange(len(correlation))
    for step in range(_MOST_STEPS):
        (sparse, dual), rho = state[:, live], rate[live]
        values, vectors = np.linalg.eigh(rho * sparse - dual - correlation[live])
        values = values[:, None]
        smooth = vectors * ((values + np.sqrt(values**2 + 4 * rho)) / (2 * rho)) @ vectors.mT
        relaxed = 1.6 * smooth - 0.6 * sparse + dual / rho
        dual = np.clip(rho * relaxed, -penalty[live], penalty[live])
        shrunk = np.where(abs(rho * relaxed) > penalty[live], relaxed - dual / rho, 0)
        state[:, live] = shrunk, dual
        apart = abs(smooth - shrunk).max(axis=(1, 2)) / abs(shrunk).max(axis=(1, 2))
        moving = (rho * abs(shrunk - sparse)).max(axis=(1, 2)) / (abs(dual).max(axis=(1, 2)) + 1e-3)
        if step % 5 == 0 and step < 200:
            rate[live, 0, 0] *= np.clip((apart + 1e-12) / (moving + 1e-12), 0.25, 4) ** 0.5
        live = live[np.maximum(apart, moving) > _TOLERANCE]
        if not live.size:
            break
    return state, not live.size
