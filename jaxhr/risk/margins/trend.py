"""Margins that follow a covariate z: they shift by α z, or are scaled by exp(α z)."""

from typing import NamedTuple

import numpy as np

from .tails import Peaks, Tails


class Slopes(NamedTuple):
    """Each column's α, and what its error is made of."""

    values: np.ndarray
    influence: np.ndarray
    """With a row for each year: how far α moves if that year counts once more."""
    scatter: np.ndarray
    """The deviation of the error that no resample shows, which comes from pooling."""
    centre: np.ndarray
    """The z at which a column's levels do not depend on its α: the mean over its record."""

    @property
    def stderr(self) -> np.ndarray:
        return np.hypot(np.linalg.norm(self.influence, axis=0), self.scatter)

    def error(self, copies: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return how far α moves with so many copies of each year, by one Newton step."""
        return (copies - 1) @ self.influence + self.scatter * noise


class Effects(NamedTuple):
    """How each column moves. Like the tails, it describes the negated data for the lower tail."""

    scaled: np.ndarray
    floor: np.ndarray

    def moved(self, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Shift or scale the values by these steps α Δz."""
        return values * np.exp(steps * self.scaled) + steps * ~self.scaled

    def bounded(self, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Move values, but none under the floor. One that lies there, as a dry day does, stays.

        The ceiling is left to the margins, whose tails go on beyond it unseen.
        """
        return np.where(values > self.floor, self.moved(values, steps).clip(self.floor), values)

    def tails(self, fitted: Tails, steps: np.ndarray) -> Tails:
        return fitted._replace(
            threshold=self.moved(fitted.threshold, steps),
            scale=fitted.scale * np.exp(steps * self.scaled),
            events=self.bounded(fitted.events, steps),
        )


class Trend(NamedTuple):
    """The link from a record to the same record as it would be at one value of the covariate."""

    name: str
    covariate: np.ndarray
    """The covariate's value in each row of the record."""
    years: np.ndarray
    """The year of each row, counted from 0."""
    start: float
    """The value for the start of the record."""
    reference: float
    """The value at which the record's peaks and events are held: that of its end."""
    effects: Effects
    slopes: Slopes
    value: float
    """The value of the covariate for which the answers are."""
    error: np.ndarray | float = 0.0
    """What a resample adds to the slopes."""

    def setting(self, value: float) -> str:
        """Spell a value of the covariate, with its name."""
        return f"{self.name} = {value:.{4 if abs(value) < 100 else 6}g}"

    @property
    def seen(self) -> str:
        """The range of the covariate in the record, in words."""
        ends = self.covariate.min(), self.covariate.max()
        return " to ".join(f"{end:.{4 if abs(end) < 100 else 5}g}" for end in ends)

    @property
    def when(self) -> str:
        """The value for which the answers are, in words."""
        at = self.setting(self.value)
        return f"the end of the record ({at})" if self.value == self.reference else at

    def steps(self, values: np.ndarray | float) -> np.ndarray:
        """Return α Δz from the reference to each value. An error turns α about the centre."""
        at, slopes = np.asarray(values)[..., None], self.slopes
        return slopes.values * (at - self.reference) + self.error * (at - slopes.centre)

    def adjusted(self, values: np.ndarray, covariate: np.ndarray) -> np.ndarray:
        """Bring rows that were read at these values of the covariate to the reference."""
        return self.effects.bounded(values, -self.steps(covariate))

    def with_caps(self, peaks: Peaks, rows: np.ndarray) -> Peaks:
        """Move the ceiling with each peak, since one that stopped there got only that far."""
        steps = self.slopes.values * (self.covariate[rows] - self.reference)
        return peaks._replace(caps=self.effects.moved(peaks.ceiling, -steps))

    def tails(self, fitted: Tails) -> Tails:
        """Move the tails from the reference to the value for which the answers are."""
        return self.effects.tails(fitted, self.steps(self.value))
