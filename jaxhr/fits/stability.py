"""How an estimate moves as k or a varies."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..backend import Array, backend_of, checks
from ..estimators.pairwise import as_data
from ..reports.content import Stability
from ..reports.plots import draw_stability
from . import uncertainty
from .estimate import Estimate
from .methods import Settings, rank_table, run_method
from .uncertainty import Pairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 16
_TYPICAL = np.array([0.05, 0.5, 0.95])  # quantiles of γ; the very ends would be there by chance


def settings_to_vary(result: Estimate) -> tuple[str, ...]:
    return {"empirical": ("k",), "maxima": ()}.get(result.method, ("k", "a"))


def typical_pairs(result: Estimate) -> Array:
    """A strong, a middling and a weak pair."""
    pairs = uncertainty.all_pairs(result)
    gamma = uncertainty.at_pairs(result.gamma, pairs)
    count = np.isfinite(gamma).sum() or (~np.isnan(gamma)).sum()
    return pairs[np.argsort(gamma)[np.unique(np.round(_TYPICAL * (count - 1))).astype(int)]]


def _grid(result: Estimate, over: str) -> tuple[np.ndarray, list[Settings]]:
    n, k = result.n, result.k
    method = "empirical" if result.method == "empirical" else "clipped"
    own = Settings(k, method, result.order, result.c, result.correction)
    if over == "a":
        grid = np.linspace(k / n, 1, _POINTS)
        return grid, [own._replace(c=abs(math.log(a))) for a in grid]
    ends = max(2, min(k / 2, max(10, n / 50))), min(n - 1, max(n / 4, 1.2 * k))
    grid = np.unique(np.append(np.linspace(*ends, _POINTS).astype(int), k))
    return grid, [own._replace(k=int(count)) for count in grid]


def _curve(result: Estimate, data: Array, pair: Array, grid: list[Settings]) -> np.ndarray:
    """A row with one pair's γ and its limits for each of the settings."""
    columns = list(pair)
    if result.method == "empirical" and result.overlap is None:  # every column is a root
        columns += [j for j in range(data.shape[1]) if j not in pair]
    names, data = tuple(result.names[j] for j in columns), data[:, columns]
    with_gaps = bool(np.isnan(data).any())
    try:
        ranks = rank_table(data, names, result.ties, with_gaps)
    except ValueError:  # a pairwise fit may hold a constant column
        return np.full((len(grid), 3), math.nan)

    def point(settings: Settings) -> np.ndarray:
        try:
            again = run_method(backend_of(), ranks, names, settings, with_gaps)
        except ValueError:  # a pair with gaps has too few extremes at this k
            return np.full(3, math.nan)
        return uncertainty.pointwise(again, np.array([[0, 1]]))[0]

    return np.array([point(settings) for settings in grid])


def stability(result: Estimate, over: str, pairs: Pairs | None = None) -> Stability:
    if result.method == "maxima":
        raise ValueError("a fit to maxima has no k or a to vary; see plot_chi")
    checks.choice("over", over, settings_to_vary(result))
    chosen = typical_pairs(result) if pairs is None else uncertainty.check_pairs(result, pairs)
    (grid, settings), data = _grid(result, over), as_data(result.ranks)
    gamma = np.array([_curve(result, data, pair, settings) for pair in chosen])
    names = uncertainty.pair_names(result, chosen)
    return Stability(over, grid, result.k if over == "k" else result.a, names, gamma)


def plot_stability(
    result: Estimate, over: str = "k", *, pairs: Pairs | None = None, ax: Axes | None = None
) -> Axes:
    """γ with 95% bands as `"k"` or `"a"` varies. A good choice lies where the curves are flat.

    `pairs` lists pairs of names or indices; by default a strong, a middling and a weak one. For
    `method="auto"` it shows the clipped estimator with the nearest correction.
    """
    return draw_stability(stability(result, over, pairs), ax)
