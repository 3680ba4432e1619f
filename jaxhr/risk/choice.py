"""Which law joins the pairs better: the likelihood of the number of exceedances in each row."""

import numpy as np

from ..backend import Ranks, backend_of
from ..estimators.hyperplane import tail_probabilities
from .chances import joint_chances
from .laws import Law

_MOST = 32  # variables that are counted
_LEVELS = (1 / 4, 1 / 12)  # times the commonest level of the curves
_POINTS = 2048
_SURPRISE = 0.1  # rows that any count is expected to have, so that no single row decides


def counted(ranks: Ranks, correlation: np.ndarray) -> np.ndarray:
    """The most complete variables, as long as they leave half of the rows, but at least two."""
    gaps = np.asarray(ranks.rank) == 0
    order = np.lexsort([-correlation.sum(axis=0), gaps.sum(axis=0)])[:_MOST]
    rows = (~np.logical_or.accumulate(gaps[:, order], axis=1)).sum(axis=0)
    return order[: max((2 * rows >= rows[0]).sum(), 2)]


def _log_likelihood(law: Law, above: np.ndarray) -> np.ndarray:
    q = np.full(d := above.shape[1], above.mean())
    chances = joint_chances(backend_of(), law, q, np.arange(d + 2.0), _POINTS).chance
    return np.log(-np.diff(chances) + _SURPRISE / len(above))[above.sum(axis=1)]


def law_evidence(
    ranks: Ranks, variables: np.ndarray, top: float, first: Law, second: Law
) -> np.ndarray:
    """Each row's log likelihood under the second law of these variables, less that under the first.

    The laws agree on pairs, so with fewer than three variables there is no evidence.
    """
    evidence = np.zeros(ranks.n)
    if len(variables) < 3:
        return evidence
    chances = tail_probabilities(type(ranks)(*(field[..., variables] for field in ranks)))
    complete = ~np.isnan(chances).any(axis=1)
    for level in _LEVELS:
        above = chances[complete] <= level * top
        evidence[complete] += _log_likelihood(second, above) - _log_likelihood(first, above)
    return evidence
