"""Turn the probability for one event into answers in years."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...backend import checks
from ...backend.arrays import ArrayLike

# Fixed, for precision.
_NODES = 13  # values of a covariate, between which the probabilities along a path are interpolated
_POWER = 5  # This root of a probability is nearly a line, up to an end point as well.


def ratio(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Divide two probabilities, which gives inf over 0, and NaN if both are 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.asarray(later / earlier)


def along(path: np.ndarray, probability: Callable[[float], np.ndarray]) -> np.ndarray:
    """Return an event's probability at each of these values of a covariate, from a few of them."""
    from scipy import interpolate

    nodes, places = np.unique(path, return_inverse=True)
    if len(nodes) <= _NODES:
        return np.array([probability(node) for node in nodes])[places]
    nodes = np.linspace(nodes[0], nodes[-1], _NODES)
    roots = np.array([probability(node) for node in nodes]) ** (1 / _POWER)
    return interpolate.PchipInterpolator(nodes, roots)(path).clip(0, 1) ** _POWER


class Arrivals(NamedTuple):
    """Events come as a Poisson process, unless each is the maximum of one year."""

    per_year: float
    annual: bool

    def probability_of_period(self, years: ArrayLike) -> np.ndarray:
        """Return the probability for one event of what comes once in so many years."""
        shortest = 1 / self.per_year
        wanted = f"finite and at least {shortest:.3g}, the time between events"
        years = checks.require("years", years, lambda v: (v >= shortest) & np.isfinite(v), wanted)
        return shortest / np.asarray(years, float)

    def period(self, probability: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (self.per_year * probability)

    def _hazard(self, rate: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return -np.log1p(-np.minimum(rate, 1)) if self.annual else rate

    def within(self, years: ArrayLike, period: ArrayLike) -> np.ndarray:
        """Return the probability of at least one such event, with the axes of `years` first."""
        hazard = self._hazard(1 / np.asarray(period, float))
        return -np.expm1(-np.multiply.outer(np.asarray(years, float), hazard))

    def within_path(self, years: ArrayLike, probabilities: np.ndarray) -> np.ndarray:
        """Return the probability of at least one event, from each year's probability for one."""
        starts = np.arange(len(probabilities))
        shares = np.clip(np.subtract.outer(np.asarray(years, float), starts), 0, 1)
        hazards = np.minimum(self._hazard(self.per_year * probabilities), 1e300)
        return -np.expm1(-np.tensordot(shares, hazards, 1))

    def year_ends(self, rng: np.random.Generator, years: int) -> np.ndarray:
        """Draw the number of events in a simulated set, up to the end of each year."""
        return np.cumsum(np.ones(years, int) if self.annual else rng.poisson(self.per_year, years))
