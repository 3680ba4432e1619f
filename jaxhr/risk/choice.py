"""Which law joins the pairs better: the likelihood of the number of exceedances in each row.

It needs the chance of each exact count at common levels. For those, a plain simulation at the one
level is far more precise than the integration that serves rare events.
"""

import math

import numpy as np

from ..backend import Ranks, backend_of
from ..estimators.hyperplane import tail_probabilities
from ..model.validity import centre
from .embedding import symmetric_root
from .laws import Gaussian, MaxStable

_MOST = 32  # variables that are counted
_LEVELS = (1 / 4, 1 / 12)  # times the commonest level of the curves
_EVENTS = 2**15
_SURPRISE = 0.1  # rows that are spread over all counts, so that no single row decides


def counted(ranks: Ranks, correlation: np.ndarray) -> np.ndarray:
    """The most complete variables, as long as they leave half of the rows, but at least two."""
    gaps = np.asarray(ranks.rank) == 0
    order = np.lexsort([-correlation.sum(axis=0), gaps.sum(axis=0)])[:_MOST]
    rows = (~np.logical_or.accumulate(gaps[:, order], axis=1)).sum(axis=0)
    return order[: max((2 * rows >= rows[0]).sum(), 2)]


def _normals(rng: np.random.Generator, count: int, covariance: np.ndarray) -> np.ndarray:
    root = symmetric_root(covariance).astype(np.float32)
    return rng.standard_normal((count, len(root)), np.float32) @ root


def _gaussian_counts(rng: np.random.Generator, law: Gaussian, q: np.ndarray) -> np.ndarray:
    host = backend_of()
    normals = _normals(rng, _EVENTS, np.asarray(law.correlation(host, q)))
    return (normals < host.special.ndtri(q)).sum(axis=1)


def _stable_counts(rng: np.random.Generator, law: MaxStable, q: np.ndarray) -> np.ndarray:
    """A Poisson point passes the variables at which its share exceeds its uniform time."""
    gamma, d = np.asarray(law.variogram(backend_of(), q)), len(q)
    count = math.ceil(-_EVENTS * np.log1p(-q).sum())
    logs = _normals(rng, count, np.asarray(centre(-gamma / 2)))
    logs -= (gamma / 2).astype(np.float32)[np.arange(count) % d]
    sizes = np.exp(logs - logs.max(axis=1, keepdims=True))
    points, variables = np.nonzero(sizes > (rng.random(count) * sizes.sum(axis=1))[:, None])
    above = np.zeros((_EVENTS, d), bool)
    above[rng.integers(_EVENTS, size=count)[points], variables] = True
    return above.sum(axis=1)


def law_evidence(
    ranks: Ranks, variables: np.ndarray, top: float, gaussian: Gaussian, stable: MaxStable
) -> np.ndarray:
    """Each row's log likelihood under the max-stable law of these variables, less the Gaussian's.

    The laws agree on pairs, so with fewer than three variables there is no evidence.
    """
    evidence, d, rng = np.zeros(ranks.n), len(variables), np.random.default_rng(0)
    if d < 3:
        return evidence
    chances = tail_probabilities(type(ranks)(*(field[..., variables] for field in ranks)))
    complete = ~np.isnan(chances).any(axis=1)
    for level in _LEVELS:
        above = chances[complete] <= level * top
        q = np.full(d, above.mean())
        shares = [
            np.bincount(counts, minlength=d + 1) / _EVENTS + _SURPRISE / (d * len(above))
            for counts in (_stable_counts(rng, stable, q), _gaussian_counts(rng, gaussian, q))
        ]
        evidence[complete] += np.log(shares[0] / shares[1])[above.sum(axis=1)]
    return evidence
