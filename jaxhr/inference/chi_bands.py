"""The empirical χ as the threshold rises."""

import numpy as np

from ..backend import Array, Ranks, backend_of
from ..estimators.overlap import FEWEST_EXTREMES
from ..estimators.pairwise import as_data
from ..estimators.ties import exceedances

_POINTS = 40
_DEEPEST = 0.5


def _curve(data: np.ndarray, ties: str, grid: np.ndarray) -> np.ndarray:
    """χ̂ with Clopper and Pearson's 95% limits, on the pair's complete rows."""
    from scipy import special

    host, rows = backend_of(), data[~np.isnan(data).any(axis=1)]
    k = np.round(grid * len(rows))
    if not (usable := k >= 1).any():
        return np.full((len(grid), 3), np.nan)
    ranks, k = host.rank(rows, "share" if ties == "max" else ties), np.maximum(k, 1)
    joint = np.array([exceedances(host, ranks, count).prod(axis=1).sum() for count in k])
    hits = np.clip(joint, 1e-9, k - 1e-9)
    limits = (
        special.betaincinv(hits, k - hits + 1, 0.025),
        special.betaincinv(hits + 1, k - hits, 0.975),
    )
    return np.where(usable, [joint / k, *limits], np.nan).T


def chi_bands(ranks: Ranks, pairs: Array) -> tuple[np.ndarray, np.ndarray]:
    """Shares of the rows, and at each of them χ̂ and its limits: `(pair, share, 3)`."""
    least = min(FEWEST_EXTREMES, ranks.n // 4 + 1)
    counts = np.unique(np.geomspace(least, max(_DEEPEST * ranks.n, least + 1), _POINTS).astype(int))
    grid, data = counts / ranks.n, np.asarray(as_data(ranks))
    return grid, np.array([_curve(data[:, pair], ranks.ties, grid) for pair in pairs])
