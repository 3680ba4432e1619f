"""Choose the law that joins the pairs, by the likelihood of each row's number of exceedances.

It needs the probability of each exact count at common levels. For those, a plain simulation at the
one level is far more precise than the integration that serves rare events.
"""

import numpy as np

from ...backend import Ranks
from ...estimators.hyperplane import tail_probabilities
from .counts import of_columns
from .draws import count_exceedances
from .laws import Gaussian, MaxStable

# Fixed, by judgement.
_MOST = 32  # variables that are counted
_LEVELS = (1 / 4, 1 / 12)  # times the commonest level of the curves
_EVENTS = 2**15
_SURPRISE = 0.1  # rows that are spread over all counts, so that no single row decides


def counted(ranks: Ranks, correlation: np.ndarray) -> np.ndarray:
    """Choose the most complete variables that leave half of the rows, but at least two."""
    gaps = np.asarray(ranks.rank) == 0
    order = np.lexsort([-correlation.sum(axis=0), gaps.sum(axis=0)])[:_MOST]
    rows = (~np.logical_or.accumulate(gaps[:, order], axis=1)).sum(axis=0)
    return order[: max((2 * rows >= rows[0]).sum(), 2)]


def law_evidence(
    ranks: Ranks, variables: np.ndarray, top: float, gaussian: Gaussian, stable: MaxStable
) -> np.ndarray:
    """Return each row's log likelihood under the max-stable law, less that under the Gaussian.

    The laws agree on pairs, so with fewer than three variables there is no evidence.
    """
    evidence, d, rng = np.zeros(ranks.n), len(variables), np.random.default_rng(0)
    if d < 3:
        return evidence
    probabilities = tail_probabilities(of_columns(ranks, variables))
    complete = ~np.isnan(probabilities).any(axis=1)
    for level in _LEVELS:
        above = probabilities[complete] <= level * top
        drawn = (count_exceedances(rng, law, above.mean(), _EVENTS) for law in (stable, gaussian))
        shares = [
            np.bincount(counts, minlength=d + 1) / _EVENTS + _SURPRISE / (d * len(above))
            for counts in drawn
        ]
        evidence[complete] += np.log(shares[0] / shares[1])[above.sum(axis=1)]
    return evidence
