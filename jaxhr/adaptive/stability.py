"""How an estimate moves as k or a varies, and the empirical χ as the threshold rises."""

import math

import numpy as np

from ..backend import Array, Ranks, backend_of
from ..estimators.intervals import exceedances
from ..estimators.overlap import FEWEST_EXTREMES
from ..estimators.pairwise import as_data
from . import uncertainty
from .methods import Run, Settings, rank_table, run_method

_POINTS = 16
_TYPICAL = np.array([0.05, 0.5, 0.95])  # quantiles of γ; the very ends are mostly noise
_CHI_POINTS = 40
_DEEPEST = 0.5  # the largest share of the rows at which χ is shown


def settings_to_vary(run: Run) -> tuple[str, ...]:
    return {"empirical": ("k",), "maxima": ()}.get(run.settings.method, ("k", "a"))


def typical_pairs(run: Run) -> Array:
    """Return a strong, a middling and a weak pair."""
    pairs = uncertainty.all_pairs(run)
    gamma = np.asarray(uncertainty.at_pairs(run.gamma, pairs))
    count = np.isfinite(gamma).sum() or (~np.isnan(gamma)).sum()
    return pairs[np.argsort(gamma)[np.unique(np.round(_TYPICAL * (count - 1))).astype(int)]]


def _grid(run: Run, over: str) -> tuple[np.ndarray, list[Settings]]:
    n, k = run.ranks.n, run.settings.k
    own = run.settings._replace(
        method="empirical" if run.settings.method == "empirical" else "clipped"
    )
    if over == "a":
        grid = np.linspace(k / n, 1, _POINTS)
        return grid, [own._replace(c=abs(math.log(a))) for a in grid]
    ends = max(2, min(k / 2, max(10, n / 50))), min(n - 1, max(n / 4, 1.2 * k))
    grid = np.unique(np.append(np.linspace(*ends, _POINTS).astype(int), k))
    return grid, [own._replace(k=int(count)) for count in grid]


def _gamma_band(run: Run, data: Array, pair: Array, grid: list[Settings]) -> np.ndarray:
    """Return a row with one pair's γ and its limits for each of the settings."""
    columns = list(pair)
    if run.settings.method == "empirical" and run.overlap is None:  # every column is a root
        columns += [j for j in range(data.shape[1]) if j not in pair]
    data = data[:, columns]
    with_gaps = bool(np.isnan(np.asarray(data)).any())
    try:
        ranks = rank_table(data, None, run.ranks.ties, with_gaps)
    except ValueError:  # a pairwise fit may hold a constant column
        return np.full((len(grid), 3), math.nan)

    def point(settings: Settings) -> np.ndarray:
        try:
            again = run_method(backend_of(), ranks, settings, with_gaps)
        except ValueError:  # a pair with gaps has too few extremes at this k
            return np.full(3, math.nan)
        return uncertainty.pointwise(again, again.empirical_chi(), np.array([[0, 1]]))[0]

    return np.array([point(settings) for settings in grid])


def gamma_bands(run: Run, over: str, pairs: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of k or a, and at each of them γ and its limits: `(pair, value, 3)`."""
    (grid, settings), data = _grid(run, over), as_data(run.ranks)
    return grid, np.array([_gamma_band(run, data, pair, settings) for pair in pairs])


def _chi_band(data: np.ndarray, ties: str, grid: np.ndarray) -> np.ndarray:
    """Return χ̂ with Clopper and Pearson's 95% limits, on the pair's complete rows."""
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
    """Return shares of the rows, and at each of them χ̂ and its limits: `(pair, share, 3)`."""
    least = min(FEWEST_EXTREMES, ranks.n // 4 + 1)
    counts = np.unique(
        np.geomspace(least, max(_DEEPEST * ranks.n, least + 1), _CHI_POINTS).astype(int)
    )
    grid, data = counts / ranks.n, np.asarray(as_data(ranks))
    return grid, np.array([_chi_band(data[:, pair], ranks.ties, grid) for pair in pairs])
