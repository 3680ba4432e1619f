"""From the chance for one event to answers in years."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend import checks
from ..backend.arrays import ArrayLike
from ..backend.checks import DataWarning

FAR = 10  # times rarer than the rarest event that a column's record is likely to hold
_NODES = 13  # values of a covariate, between which the chances along a path are interpolated
_POWER = 5  # This root of a chance is nearly a line, up to an end point as well.


class ExtrapolationWarning(DataWarning):
    """An answer lies far beyond the data."""


def rarity(q: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """How many times rarer each level is than the rarest of so many events; 0 if never passed."""
    return np.divide(1, q * watched, where=q > 0, out=np.zeros(len(q))).round(6)


def ratio(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Divide two probabilities, which gives inf over 0, and NaN if both are 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.asarray(later / earlier)


def along(path: np.ndarray, chance: Callable[[float], np.ndarray]) -> np.ndarray:
    """An event's chance at each of these values of a covariate, from a few of them."""
    from scipy import interpolate

    nodes, places = np.unique(path, return_inverse=True)
    if len(nodes) <= _NODES:
        return np.array([chance(node) for node in nodes])[places]
    nodes = np.linspace(nodes[0], nodes[-1], _NODES)
    roots = np.array([chance(node) for node in nodes]) ** (1 / _POWER)
    return interpolate.PchipInterpolator(nodes, roots)(path).clip(0, 1) ** _POWER


class Arrivals(NamedTuple):
    """Events come as a Poisson process, unless each is the maximum of one year."""

    per_year: float
    annual: bool

    def chance_of_period(self, years: ArrayLike) -> np.ndarray:
        shortest = 1 / self.per_year
        wanted = f"finite and at least {shortest:.3g}, the time between events"
        years = checks.require("years", years, lambda v: (v >= shortest) & np.isfinite(v), wanted)
        return shortest / np.asarray(years, float)

    def period(self, chance: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (self.per_year * chance)

    def _hazard(self, rate: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return -np.log1p(-np.minimum(rate, 1)) if self.annual else rate

    def within(self, years: ArrayLike, period: ArrayLike) -> np.ndarray:
        """The chance of at least one such event, with the axes of `years` first."""
        hazard = self._hazard(1 / np.asarray(period, float))
        return -np.expm1(-np.multiply.outer(np.asarray(years, float), hazard))

    def within_path(self, years: ArrayLike, chances: np.ndarray) -> np.ndarray:
        """As `within`, from one event's chance in each of the years, along the first axis."""
        shares = np.clip(np.subtract.outer(np.asarray(years, float), range(len(chances))), 0, 1)
        hazards = np.minimum(self._hazard(self.per_year * chances), 1e300)
        return -np.expm1(-np.tensordot(shares, hazards, 1))

    def year_ends(self, rng: np.random.Generator, years: int) -> np.ndarray:
        """The number of events in a simulated set, up to the end of each year."""
        return np.cumsum(np.ones(years, int) if self.annual else rng.poisson(self.per_year, years))
