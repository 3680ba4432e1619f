"""A Hüsler–Reiss model whose dependence fades as the level rises, on the host.

Variable i of a Poisson point R exceeds the level with tail probability q if
R + s Gᵢ − s² Var Gᵢ / 2 does, where s² = (log q / log q₀)^β and G is the centred Gaussian vector
with variogram Γ. An event is the maximum over all points. So the margins are exact at every level,
and each set of levels has a valid variogram of its own.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..backend import backend_of
from ..model.conversions import variogram_of
from ..model.factors import rooted_factor
from ..model.joint import default_points, order_means, sobol_normals, within_bounds
from ..model.validity import centre

BODY = 0.25  # the tail probability above which Γ no longer changes
_POOL = 6  # Up to this many variables, coincidences get as many points as single events do.
_UNLIKELY = 1e-7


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


@functools.lru_cache(maxsize=4)
def _pool(d: int, points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A root, an exponential and d − 1 normals for each of a few Sobol points."""
    from scipy import special
    from scipy.stats import qmc

    count = max(_POOL * points // max(d, _POOL), 4 * d)
    uniform = qmc.Sobol(d + 1, rng=np.random.default_rng(0)).random_base2(int(np.log2(count)))
    uniform += 2.0**-31
    return (uniform[:, 0] * d).astype(int), -np.log(uniform[:, 1]), special.ndtri(uniform[:, 2:])


def _exceedance_sets(
    gamma: np.ndarray, rates: np.ndarray, points: int
) -> tuple[np.ndarray, np.ndarray]:
    """Which variables are above their levels, given that a root is; and weights for each root."""
    roots, heights, normals = _pool(len(gamma), points)
    factor = np.pad(rooted_factor(backend_of(), gamma), ((1, 0), (0, 0)))
    field = normals @ factor.T + np.log(rates)
    top = heights - field[np.arange(len(roots)), roots]
    return field + top[:, None] > gamma[roots] / 2, 1 / np.bincount(roots)[roots]


def _coincidences(
    sets: np.ndarray, masses: np.ndarray, rates: np.ndarray, rate: float
) -> np.ndarray:
    """For each m: the chance that several points together reach m variables, but none alone.

    Each set is joined by a Poisson number of ordinary points, which come at this `rate`. An event
    is shared among its exceedances in proportion to their rarity, so a rare variable is seen often.
    """
    from scipy import special

    (size, d), rng = sets.shape, np.random.default_rng(1)
    bits, sizes, rarities = np.packbits(sets, axis=1), sets.sum(axis=1), sets @ (1 / rates)
    shares = np.cumsum(masses / rarities)
    ordinary = np.searchsorted(shares, (np.arange(size) + 0.5) * (shares[-1] / size))
    union, largest, rarity, count, chances = bits, sizes, rarities, 0, np.zeros(d + 1)
    while count < 2 or special.pdtrc(count, rate) > _UNLIKELY * min(rate, 1):
        more, count = ordinary[rng.permutation(size)], count + 1
        union, largest = union | bits[more], np.maximum(largest, sizes[more])
        reached, rarity = np.bitwise_count(union).sum(axis=1, dtype=int), rarity + rarities[more]
        weights = (reached > largest) * masses / rarity
        gained = np.bincount(largest, weights, d + 1) - np.bincount(reached, weights, d + 1)
        chances += (
            np.exp(count * np.log(rate) - rate - special.gammaln(count + 1)) * gained.cumsum()
        )
    return chances[:-1]


def _uncertain_chances(gamma: np.ndarray, q: np.ndarray, points: int) -> np.ndarray:
    if len(q) < 2:
        return q
    host, rates = backend_of(), -np.log1p(-q)
    single = host.run(order_means, host, gamma, rates, *sobol_normals(len(q), points))
    sets, masses = _exceedance_sets(gamma, rates, points)
    chances = _coincidences(sets, masses, rates, float(single[0])) - np.expm1(-single)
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
