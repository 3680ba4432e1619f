"""Curves that all fade alike, Γ(q) = Γ(q₀) (log q / log q₀)^β, and their fit to any others."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...backend import backend_of
from ...model.pairs import to_pairs
from ...model.validity import centre
from .bivariate import stable_limit
from .embedding import nearest_gamma, pair_gamma, precision, symmetric_root
from .laws import MaxStable

# Fixed, by judgement.
MOST_FADING = 2
_BODY = 0.25  # the tail probability above which Γ no longer changes
_RAREST = 1e-300
_SPAN = np.geomspace(1, 0.01, 5)[:, None, None]  # times q₀: the levels that are matched

Chi: TypeAlias = Callable[[float], np.ndarray]
"""From q to the matrix of χ(q)."""


def fading_law(gamma: np.ndarray, q0: float, fading: float) -> MaxStable:
    """Return the law whose pairs fade alike. Two knots hold it, as it is interpolated in logs."""
    logs = np.log([max(_BODY, q0), _RAREST])
    growth = (logs / np.log(q0))[:, None, None] ** (fading / 2)
    return MaxStable(np.log(-logs), growth * symmetric_root(centre(-gamma / 2)))


def _log_gammas(chi: Chi, q0: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's log γ at the matched levels, and their log(log q / log q₀)."""
    q = q0 * _SPAN
    limits = stable_limit(backend_of(), np.array([chi(level) for level in q.ravel()]), q)
    return np.log(pair_gamma(limits, q)), np.log(np.log(q) / np.log(q0))


def gamma_for(chi: Chi, q0: float, fading: float) -> np.ndarray:
    """Return the Γ(q₀) with which this exponent matches the curves best."""
    logs, depths = _log_gammas(chi, q0)
    return nearest_gamma(np.exp((logs - fading * depths).mean(axis=0)), np.asarray(q0))


def best_fading(chi: Chi, q0: float) -> float:
    """Return the mean of the pairs' own exponents, weighted by the precision of their log γ."""
    logs, depths = _log_gammas(chi, q0)
    slopes, gamma = np.polyfit(depths.ravel(), to_pairs(logs), 1)[0], np.exp(to_pairs(logs[0]))
    mean = np.average(slopes, weights=gamma * precision(gamma, np.asarray(q0)))
    return float(np.clip(mean, 0, MOST_FADING))
