"""A ladder of thresholds: the sample moments on each rung, and what models expect of them."""

import functools
from typing import NamedTuple

import numpy as np

from ..backend import Array, Ranks, named_backend
from ..model.pairs import to_pairs
from ..theory.threshold import archimax_moment, generator_inverse
from .diagnostics import is_crowd
from .empirical import empirical_chi_kernel
from .influence import product_influence
from .scores import cell_scores, exceedances, look_up

_OPS = named_backend("numpy")
RUNGS, PILOT = 8, 4
LOG_GAMMA = np.linspace(np.log(1e-4), np.log(60), 401)
_KNOTS = LOG_GAMMA[np.r_[0:180:20, 180:401:11]]


def bulk_kind(ranks: Ranks) -> tuple[float, float]:
    """The kind of copula that fits the bulk, and the level up to which that kind can hold.

    In the family of `archimax_moment`, ψ⁻¹ of the share of rows with no exceedance is proportional
    to ψ⁻¹(1 − q), whatever Γ is. Two levels of q therefore give the kind.
    """
    best = (ranks.rank + (ranks.tied - 1) / 2 * (ranks.ties != "first")).min(axis=1)
    shares, kinds = np.array([[0.5], [0.97]]), np.linspace(-0.6, 2, 53)
    *levels, full = np.quantile(best, [*shares[:, 0], 0.99]) / (ranks.n + 1)
    rows, margin = (generator_inverse(_OPS, p, kinds) for p in (shares, np.array(levels)[:, None]))
    mismatch = np.maximum.accumulate(np.diff(np.log(rows / margin), axis=0)[0])
    kind = float(np.interp(0, mismatch, kinds))
    # Pareto-like data stops following its tail once every row has an exceedance.
    return kind, float(np.interp(kind, [0.5, 0.75], [full, 1]))


class Ladder(NamedTuple):
    k: Array
    c: Array
    moments: Array
    """(rung, pair)"""
    weights: Array
    """Those of the pairs in the pooled moment."""
    influence: Array
    """(row, rung), on the pooled moment."""
    chi: float
    """The mean empirical χ on the pilot rung."""


def climb(ranks: Ranks, reach: float) -> Ladder:
    n, d = ranks.rank.shape
    # Stop above the first large tied group below the very top, such as the dry days of rainfall.
    crowded = is_crowd(ranks.tied, ranks.rank) & (ranks.rank > 24)
    top = max(min(0.4 * n, 0.7 * reach * n, ranks.rank.min(where=crowded, initial=n) - 1), 24)
    ks = np.round(np.geomspace(min(0.7 * n**0.5, top / 6), top, RUNGS))
    cs = np.log(np.clip(reach * n / ks, 1, 2))
    # Strong pairs say the most about noise, and their moments are the most nearly linear.
    chi = empirical_chi_kernel(_OPS, ranks, ks[PILOT])
    mixing = (chi**2 + 1e-4) * (1 - np.eye(d))
    mixing /= mixing.sum()
    order = np.argsort(ranks.rank.T).T
    moments, influence = [], []
    for k, c in zip(ks, cs, strict=True):
        table = cell_scores(_OPS, k, c, min(n, 2 * int(k) + 1), 1)
        sums = look_up(_OPS, table, ranks).T @ exceedances(_OPS, ranks, k)
        moments.append(to_pairs(sums + sums.T) / (2 * k))
        scored = order[: (ranks.rank <= len(table)).sum(axis=0).max()]
        rows = product_influence(_OPS, ranks, scored, k, table, lambda v: (mixing @ v.T).T)
        influence.append(rows.sum(axis=1))
    pooled = 2 * to_pairs(mixing), np.transpose(influence)
    return Ladder(ks, cs, np.array(moments), *pooled, to_pairs(chi).mean())


@functools.cache
def _refinement() -> Array:
    """Matrices from values at the knots to a spline's values and slopes on the fine grid."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(_KNOTS, np.eye(len(_KNOTS)))
    return np.stack([spline(LOG_GAMMA).T, spline(LOG_GAMMA, 1).T])


class Curves:
    """The expected moment and its slope in log γ, with axes (kind, rung, grid of log γ)."""

    def __init__(self, kinds: Array, q: Array, c: Array) -> None:
        gamma, c, q = np.broadcast_arrays(np.exp(_KNOTS), c[:, None], q[:, None])
        knots = archimax_moment(_OPS, gamma, c, q, kinds[:, None, None])
        values, slopes = (knots @ matrix for matrix in _refinement())
        self.values, self.slopes = np.minimum.accumulate(values, axis=-1), np.minimum(slopes, -1e-7)

    @staticmethod
    def read(table: Array, log_gamma: Array) -> Array:
        """Interpolate a `(kind, ..., grid)` table at `(kind, ..., pair)` values of log γ."""
        place = (log_gamma - LOG_GAMMA[0]) / (LOG_GAMMA[1] - LOG_GAMMA[0])
        index = np.clip(place.astype(int), 0, len(LOG_GAMMA) - 2)
        low, high = (np.take_along_axis(table, index + step, axis=-1) for step in (0, 1))
        return low + (high - low) * np.clip(place - index, 0, 1)

    def invert(self, rung: int, moments: Array) -> Array:
        """log γ for each kind, from moments with axes (pair) or (kind, pair)."""
        moments = np.broadcast_to(moments, (len(self.values), moments.shape[-1]))
        curves = zip(moments, self.values[:, rung], strict=True)
        return np.array([np.interp(-moment, -curve, LOG_GAMMA) for moment, curve in curves])
