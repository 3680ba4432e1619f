"""What a joint model is made from: scores without gaps, and a pairwise estimate for its level."""

import numpy as np

from ..backend import Ranks, backend_of
from ..estimators.hyperplane import NUGGET, gumbel_scores, tapered
from ..estimators.ranking import move_ranks
from ..graphs.laplacian import laplacian
from ..graphs.positive import rough_positive_weights
from ..theory.moments import DEFAULT_C
from . import auto
from .methods import Run, Settings, run_method

_SHARE = 0.6  # Fixed: of the rows, as in a fit with the default k.
_FEWEST_ROWS = 5  # Fixed: with less weight in common, a pair is left to what the others imply.
_EXTREME_MAXIMA = 0.2  # the share of block maxima that a model takes for the extremes


def _pairwise_variogram(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    seen, filled = ~np.isnan(scores), np.nan_to_num(scores)
    weighted = seen * weights[:, None]
    common, sums, squares = (weighted.T @ part for part in (seen, filled, filled**2))
    spread = squares + squares.T - 2 * (filled.T * weights) @ filled
    enough = common >= min(_FEWEST_ROWS, common.max() / 2)
    common = np.where(enough, common, 1)
    gamma = np.maximum(spread / common - ((sums - sums.T) / common) ** 2, 0) + NUGGET
    return np.where(enough, gamma, np.inf)


def complete_scores(ranks: Ranks) -> np.ndarray:
    """Return Gumbel scores for the rows that have any, with a seeded draw in each gap.

    The draws are Gaussian given the rest of the row, with the positive estimate from the pairs' own
    complete rows.
    """
    scores = gumbel_scores(ranks)
    if not (gaps := np.isnan(scores)).any():
        return scores
    scores, gaps = scores[~gaps.all(axis=1)], gaps[~gaps.all(axis=1)]
    weights = tapered(np.nanmean(scores, axis=1), _SHARE * len(scores))
    theta = laplacian(backend_of(), rough_positive_weights(_pairwise_variogram(scores, weights)))
    rng = np.random.default_rng(0)
    patterns, which = np.unique(gaps, axis=0, return_inverse=True)
    groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    for lacking, rows in zip(patterns, groups, strict=True):
        root = np.linalg.cholesky(theta[np.ix_(lacking, lacking)])
        pull = -theta[np.ix_(lacking, ~lacking)] @ scores[np.ix_(rows, ~lacking)].T
        white = np.linalg.solve(root, pull) + rng.standard_normal(pull.shape)
        scores[np.ix_(rows, lacking)] = np.linalg.solve(root.T, white).T
    return scores


def pairwise_gamma(ranks: Ranks, k: int, method: str) -> np.ndarray:
    """Estimate Γ from ranks on the host, which may have gaps. A pair with too few rows gets NaN.

    `"clipped"` is M1 with its correction for ranks.
    """
    settings = Settings(k, method, 1, DEFAULT_C, "ranks")
    return np.asarray(run_method(backend_of(), ranks, settings, not ranks.rank.all()).gamma)


def best_method(ranks: Ranks) -> str:
    return "auto" if ranks.n >= auto.FEWEST_ROWS and ranks.rank.all() else "clipped"


def extremes_among_maxima(n: int) -> int:
    return max(round(_EXTREME_MAXIMA * n), 2)


def model_inputs(run: Run) -> tuple[np.ndarray, int, np.ndarray]:
    """Return the scores, the number of extremes and the pairwise estimate that make a model."""
    ranks, k = move_ranks(backend_of(), run.ranks), run.settings.k
    if run.settings.method == "maxima":
        return complete_scores(ranks), extremes_among_maxima(k), np.asarray(run.gamma, float)
    if run.choices is not None:
        return complete_scores(ranks), k, np.asarray(run.gamma, float)
    return complete_scores(ranks), max(k, 2), pairwise_gamma(ranks, k, best_method(ranks))
