"""The estimate from block maxima, which uses every row. It runs on the host.

Each pair's χ is the posterior mean under the Hüsler–Reiss max-stable copula of the ranks. On short
records that beats the maximum of the likelihood, which often lies at χ = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from ..backend import Ranks, backend_of
from ..backend.memory import fitting
from ..theory.copula import chi_to_gamma
from .hyperplane import gumbel_scores, tail_probabilities
from .pairwise import Overlap

FEWEST_ROWS = 10
# Tuned: the prior is χ^(_NEAR_0 − 1) (1 − χ)^−_NEAR_1, so as to beat the madogram at every γ.
_NEAR_0, _NEAR_1 = 0.6, 1.5
_NODES = 16
_NEGLIGIBLE = 9  # log densities this far below the highest
_MOST_ZOOMS = 8
_COPIES = 64  # numbers for each row of a pair
_STEP = 1e-4


class Posterior(NamedTuple):
    """For each pair, a column of nodes with their probabilities."""

    chi: np.ndarray
    mass: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return (self.chi * self.mass).sum(axis=0)


def _log_density(one: np.ndarray, other: np.ndarray, chi: np.ndarray) -> np.ndarray:
    """Return the log density of Gumbel scores, up to terms without χ, and 0 in a gap."""
    host = backend_of()
    root = -2 * host.special.ndtri(chi / 2)
    z = root / 2 + (other - one) / root
    left, right = host.special.ndtr(z), host.special.ndtr(root - z)
    mixed = left * right + np.exp(other - z**2 / 2) / (root * math.sqrt(2 * math.pi))
    return np.nan_to_num(np.log(mixed + 1e-300) - left * np.exp(-one) - right * np.exp(-other))


def _posterior(one: np.ndarray, other: np.ndarray) -> Posterior:
    """By the midpoint rule in χ^_NEAR_0, on an interval that closes in on the mass."""
    low, high = np.zeros(one.shape[1]), np.ones(one.shape[1])
    chi, logs = np.empty((2, _NODES, one.shape[1]))
    live, cells = np.arange(one.shape[1]), np.arange(_NODES)[:, None]
    for _ in range(_MOST_ZOOMS):
        width = (high - low) / _NODES
        chi[:, live] = (low + (cells + 0.5) * width) ** (1 / _NEAR_0)
        pair = one[:, live], other[:, live]
        logs[:, live] = [
            _log_density(*pair, c).sum(axis=0) - _NEAR_1 * np.log1p(-c) for c in chi[:, live]
        ]
        heavy = logs[:, live] > logs[:, live].max(axis=0) - _NEGLIGIBLE
        first = np.maximum(heavy.argmax(axis=0) - 1, 0)
        last = np.minimum(_NODES - heavy[::-1].argmax(axis=0) + 1, _NODES)
        coarse = last - first < 0.7 * _NODES
        live, low, high = live[coarse], (low + first * width)[coarse], (low + last * width)[coarse]
        if not live.size:
            break
    mass = np.exp(logs - logs.max(axis=0))
    return Posterior(chi, mass / mass.sum(axis=0))


def madogram_chi(ranks: Ranks) -> np.ndarray:
    """Estimate χ by the F-madogram, which assumes no family, on each pair's common rows."""
    p = tail_probabilities(ranks)
    seen = (~np.isnan(p)).astype(float)
    sums = np.array([np.nansum(abs(p - column[:, None]), axis=0) for column in p.T])
    with np.errstate(invalid="ignore"):
        gap = sums / (seen.T @ seen)
    return np.clip(2 - (1 + gap) / (1 - gap), 0, 1)


def estimate(ranks: Ranks) -> tuple[np.ndarray, Overlap]:
    """Estimate each pair's γ. It is NaN with too few rows in common, or a constant column."""
    scores, (first, second) = gumbel_scores(ranks), np.triu_indices(ranks.rank.shape[1], 1)
    seen = (ranks.rank > 0).astype(float)
    rows, chi = (seen.T @ seen)[first, second].astype(int), madogram_chi(ranks)[first, second]
    varies = np.max(ranks.rank, axis=0) > 1
    usable = np.flatnonzero((rows >= FEWEST_ROWS) & varies[first] & varies[second])

    def of(pairs: np.ndarray) -> np.ndarray:
        return _posterior(scores[:, first[pairs]], scores[:, second[pairs]]).mean

    gamma = np.full(len(first), np.nan)
    if usable.size:
        means = backend_of().map_chunks(of, fitting(_COPIES * ranks.n), usable)
        gamma[usable] = chi_to_gamma(np.where(chi[usable] == 1, 1, means))
    return gamma, Overlap(rows, rows, chi)


def _through_ranks(scores: np.ndarray, derivatives: np.ndarray) -> np.ndarray:
    """Return what each row adds by raising the empirical distribution at the rows above it."""
    seen = ~np.isnan(scores)
    below = np.exp(-np.exp(-np.nan_to_num(scores)))
    pushes = np.where(seen, derivatives / (below * -np.log(below)), 0) / (seen.sum(axis=0) + 1)
    order = np.argsort(np.where(seen, -scores, np.inf), axis=0, kind="stable")
    above = np.empty_like(pushes)
    np.put_along_axis(
        above, order, np.take_along_axis(pushes, order, axis=0).cumsum(axis=0), axis=0
    )
    return np.where(seen, above - pushes / 2 - (pushes * below).sum(axis=0), 0)


def influence(ranks: Ranks, gamma: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return each row's share in the error of these pairs' γ, as `(n, pairs)`.

    A row moves a posterior mean by the posterior covariance of χ with its log density.
    """
    used, places = np.unique([first, second], return_inverse=True)
    scores = gumbel_scores(type(ranks)(*(field[..., used] for field in ranks)))
    one, other = (scores[:, columns] for columns in places.reshape(2, -1))
    posterior = _posterior(one, other)
    leverage = posterior.mass * (posterior.chi - posterior.mean)

    def pull(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        logs = np.array([_log_density(one, other, chi) for chi in posterior.chi])
        return (leverage[:, None] * logs).sum(axis=0)

    direct, both = pull(one, other), ~np.isnan(one + other)
    rows = np.where(both, direct - direct.sum(axis=0) / np.maximum(both.sum(axis=0), 1), 0)
    rows += _through_ranks(one, (pull(one + _STEP, other) - direct) / _STEP)
    rows += _through_ranks(other, (pull(one, other + _STEP) - direct) / _STEP)
    own = np.nan_to_num(gamma[first, second])
    return -rows * np.sqrt(8 * math.pi * own) * np.exp(own / 8)
