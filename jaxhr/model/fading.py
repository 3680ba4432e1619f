"""A Hüsler–Reiss model whose dependence fades as the level rises, on the host.

Variable i of a Poisson point R exceeds the level with tail probability q if
R + s Gᵢ − s² Var Gᵢ / 2 does, where s² = (log q / log q₀)^β and G is the centred Gaussian vector
with variogram Γ. An event is the maximum over all points. So the margins are exact at every level,
and each set of levels has a valid variogram of its own.
"""

from typing import NamedTuple

import numpy as np

from ..backend import backend_of
from .conversions import variogram_of
from .factors import rooted_factor
from .joint import default_points, order_means, sobol_normals, within_bounds
from .validity import centre

BODY = 0.25  # the tail probability above which Γ no longer changes
_POOL = 4  # the Sobol points, over those that are used for coincidences
_UNLIKELY = 1e-9


class FadingModel(NamedTuple):
    gamma: np.ndarray
    """Γ(q₀)."""
    q0: float
    fading: float

    @property
    def body(self) -> float:
        return max(BODY, self.q0)

    def growth(self, q: np.ndarray | float) -> np.ndarray:
        """s²."""
        return (np.log(np.clip(q, 1e-300, self.body)) / np.log(self.q0)) ** self.fading

    def gamma_at(self, q: np.ndarray | float) -> np.ndarray:
        if np.ptp(growth := self.growth(q)) == 0:
            return self.gamma * np.max(growth)
        sigma = centre(-self.gamma / 2) * np.sqrt(np.outer(growth, growth))
        return np.asarray(variogram_of(backend_of(), sigma))


def _exceedance_sets(gamma: np.ndarray, rates: np.ndarray, count: int) -> np.ndarray:
    """Which variables are above their levels, for seeded Poisson points that have some that are."""
    d, rng = len(gamma), np.random.default_rng(0)
    roots = np.searchsorted(np.cumsum(rates) / rates.sum(), rng.random(count)).clip(max=d - 1)
    field = (
        rng.standard_normal((count, d - 1))
        @ np.pad(rooted_factor(backend_of(), gamma), ((1, 0), (0, 0))).T
    )
    field += np.log(rates)
    top = rng.exponential(size=count) - field[np.arange(count), roots]
    sets = field + top[:, None] > gamma[roots] / 2
    # A point is proposed once for each of its exceedances.
    return sets[rng.random(count) * sets.sum(axis=1) < 1]


def _coincidences(sets: np.ndarray, rate: float) -> np.ndarray:
    """For each m: the chance that several points together reach m variables, but none alone."""
    from scipy import special

    (size, d), rng = sets.shape, np.random.default_rng(1)
    bits, sizes, chances = np.packbits(sets, axis=1), sets.sum(axis=1), np.zeros(sets.shape[1] + 1)
    union, largest, count = bits, sizes, 1
    while size and special.pdtrc(count, rate) > _UNLIKELY * min(rate, 1) ** 2:
        others, count = rng.integers(size, size=size), count + 1
        union, largest = union | bits[others], np.maximum(largest, sizes[others])
        reached = np.bitwise_count(union).sum(axis=1, dtype=int)
        gained = np.bincount(largest, minlength=d + 1) - np.bincount(reached, minlength=d + 1)
        chances += (
            np.exp(count * np.log(rate) - rate - special.gammaln(count + 1))
            * gained.cumsum()
            / size
        )
    return chances[:-1]


def _uncertain_chances(gamma: np.ndarray, q: np.ndarray, points: int) -> np.ndarray:
    if len(q) < 2:
        return q
    host, rates = backend_of(), -np.log1p(-q)
    single = host.run(order_means, host, gamma, rates, *sobol_normals(len(q), points))
    chances = -np.expm1(-single) + _coincidences(
        _exceedance_sets(gamma, rates, points // _POOL), float(single[0])
    )
    # The variables are positively associated, so m of them pass as often as if independent.
    chances = np.maximum(np.minimum.accumulate(chances), np.cumprod(np.sort(q)[::-1]))
    return np.asarray(within_bounds(host, chances, q))


def count_chances(
    model: FadingModel, variables: np.ndarray, q: np.ndarray, points: int | None = None
) -> np.ndarray:
    """The chance that at least 1, 2, ... of the variables pass their levels in one event."""
    every, open_ = np.full(len(model.gamma), model.q0), (q > 0) & (q < 1)
    every[variables] = q
    gamma = model.gamma_at(every)[np.ix_(variables[open_], variables[open_])]
    chances = _uncertain_chances(gamma, q[open_], points or default_points(len(q)))
    return np.concatenate([np.ones((q >= 1).sum()), chances, np.zeros((q <= 0).sum())])
