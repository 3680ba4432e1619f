"""Fill the gaps in a table of scores, so that the methods for complete rows apply."""

import numpy as np

from ..backend import Ranks, backend_of
from ..estimators.hyperplane import NUGGET, gumbel_scores, tapered
from ..graphs.laplacian import laplacian
from ..graphs.positive import rough_positive_weights

_SHARE = 0.6  # Fixed: of the rows, as in a fit with the default k.
_FEWEST_ROWS = 5  # Fixed: with less weight in common, a pair is left to what the others imply.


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
    """Gumbel scores of the rows that have any. A gap gets a seeded draw, given the rest of its row.

    The draws are Gaussian, with the positive estimate from the pairs' own complete rows.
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
