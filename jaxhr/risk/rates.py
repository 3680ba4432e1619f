"""From the chance for one event to answers in years."""

from typing import NamedTuple

import numpy as np

from ..backend import checks
from ..backend.arrays import ArrayLike
from ..backend.remarks import DataWarning

FAR = 10  # times rarer than the rarest event that a column's record is likely to hold


class ExtrapolationWarning(DataWarning):
    """An answer lies far beyond the data."""


def rarity(q: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """How many times rarer each level is than the rarest of so many events; 0 if never passed."""
    return np.divide(1, q * watched, where=q > 0, out=np.zeros(len(q))).round(6)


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

    def within(self, years: ArrayLike, period: ArrayLike) -> np.ndarray:
        """The chance of at least one such event, with the axes of `years` first."""
        rate = 1 / np.asarray(period, float)
        with np.errstate(divide="ignore"):
            hazard = -np.log1p(-np.minimum(rate, 1)) if self.annual else rate
        return -np.expm1(-np.multiply.outer(np.asarray(years, float), hazard))

    def years_of_events(self, rng: np.random.Generator, years: int) -> np.ndarray:
        """The year, from 1, of each event in a simulated set."""
        counts = 1 if self.annual else rng.poisson(self.per_year, years)
        return np.repeat(np.arange(1, years + 1), counts)
