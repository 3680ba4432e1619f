"""The pairwise estimate that sets the level of a model."""

import numpy as np

from ..backend import Ranks, backend_of
from ..estimators.ranking import move_ranks
from ..theory.moments import DEFAULT_C
from . import auto
from .imputation import complete_scores
from .methods import Run, Settings, run_method

_EXTREME_MAXIMA = 0.2  # the share of block maxima that a model takes for the extremes


def pairwise_gamma(ranks: Ranks, k: int, method: str) -> np.ndarray:
    """From ranks on the host, which may have gaps. A pair with too few rows gets NaN.

    `"clipped"` is M1 with its correction for ranks.
    """
    settings = Settings(k, method, 1, DEFAULT_C, "ranks")
    return np.asarray(run_method(backend_of(), ranks, settings, not ranks.rank.all()).gamma)


def best_method(ranks: Ranks) -> str:
    return "auto" if ranks.n >= auto.FEWEST_ROWS and ranks.rank.all() else "clipped"


def extremes_among_maxima(n: int) -> int:
    return max(round(_EXTREME_MAXIMA * n), 2)


def model_inputs(run: Run) -> tuple[np.ndarray, int, np.ndarray]:
    """The scores, the number of extremes and the pairwise estimate that a model is made from."""
    ranks, k = move_ranks(backend_of(), run.ranks), run.settings.k
    if run.settings.method == "maxima":
        return complete_scores(ranks), extremes_among_maxima(k), np.asarray(run.gamma, float)
    if run.choices is not None:
        return complete_scores(ranks), k, np.asarray(run.gamma, float)
    return complete_scores(ranks), max(k, 2), pairwise_gamma(ranks, k, best_method(ranks))
