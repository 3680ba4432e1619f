"""The empirical χ as the threshold rises."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..backend import backend_of
from ..estimators.pairwise import as_data
from ..estimators.scores import exceedances
from ..reports.content import ChiCurves
from ..reports.plots import draw_chi
from . import uncertainty
from .estimate import Estimate
from .stability import typical_pairs
from .uncertainty import Pairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 40
_FEWEST_EXTREMES = 5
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


def chi_curves(result: Estimate, pairs: Pairs | None = None) -> ChiCurves:
    chosen = typical_pairs(result) if pairs is None else uncertainty.check_pairs(result, pairs)
    least = min(_FEWEST_EXTREMES, result.n // 4 + 1)
    counts = np.unique(
        np.geomspace(least, max(_DEEPEST * result.n, least + 1), _POINTS).astype(int)
    )
    grid, data = counts / result.n, np.asarray(as_data(result.ranks))
    chi = np.array([_curve(data[:, pair], result.ties, grid) for pair in chosen])
    own = None if result.method == "maxima" else result.k / result.n
    fitted = np.asarray(uncertainty.at_pairs(result.chi, chosen))
    return ChiCurves(grid, own, uncertainty.pair_names(result, chosen), chi, fitted)


def plot_chi(result: Estimate, *, pairs: Pairs | None = None, ax: Axes | None = None) -> Axes:
    """The empirical χ against the threshold, with 95% bands for independent rows.

    Under tail dependence it levels off near the fitted value, which is dashed. If it keeps falling
    towards the line of independence, dependence fades: see `fit_risk`. `pairs` is as for
    `plot_stability`.
    """
    return draw_chi(chi_curves(result, pairs), ax)
