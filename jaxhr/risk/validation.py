"""Predicted against observed counts of joint exceedances, on events that the fit has not seen."""

import itertools
from typing import NamedTuple

import numpy as np

from ..estimators.hyperplane import tail_probabilities
from .dependence import Unit, event_ranks, weigh
from .fading import count_chances
from .resampling import varies

FEWEST_EVENTS = 60
_LEVELS = np.array([0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001])
_AT_RAREST_LEVEL = 2  # exceedances of each variable in a half
_POINTS = 8192


class HeldOut(NamedTuple):
    """Counts of events, as (level, count)."""

    levels: np.ndarray
    counts: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    constant: np.ndarray
    """Predicted without fading."""


def telling_counts(d: int) -> np.ndarray:
    """A few values of m, from two variables to all."""
    counts = np.unique([2, 3, round(d / 4), round(d / 2), d])
    return counts[(counts >= 2) & (counts <= d)]


def can_check(events: np.ndarray) -> bool:
    complete = int((~np.isnan(events)).all(axis=1).sum())
    enough = events.shape[1] > 1 and complete >= FEWEST_EVENTS
    return enough and all(varies(half).all() for half in np.array_split(events, 2))


def held_out(events: np.ndarray, k: int, fading: float | None, unit: Unit) -> HeldOut:
    """Each half of the events is predicted from the other, and the counts are added."""
    if not can_check(events):
        raise ValueError(
            f"the check needs two variables, {FEWEST_EVENTS} events without a gap, and values of "
            "every variable in both halves of the record"
        )
    n, d = events.shape
    levels, counts = _LEVELS[_LEVELS * (n // 2) >= _AT_RAREST_LEVEL], telling_counts(d)
    totals = np.zeros((3, len(levels), len(counts)))
    for training, test in itertools.permutations(np.array_split(events, 2)):
        every = tail_probabilities(event_ranks(test))
        sizes = np.count_nonzero(~np.isnan(test), axis=0)
        complete = ~np.isnan(every).any(axis=1)
        evidence = weigh(event_ranks(training), min(max(k // 2, 2), len(training) - 1), unit)
        models = [evidence.dependence(given).model for given in (fading, 0)]
        for place, level in enumerate(levels):
            tops = np.maximum(np.round(level * sizes), 1)
            above = every < (tops + 0.5) / (sizes + 1)
            passed = above[complete].sum(axis=1)
            totals[0, place] += (passed[:, None] >= counts).sum(axis=0)
            # The model gets the shares that do pass, which ties can move far from the level.
            for total, model in zip(totals[1:], models, strict=True):
                each = count_chances(model, np.arange(d), above.sum(axis=0) / sizes, _POINTS)
                total[place] += complete.sum() * each[counts - 1]
    return HeldOut(levels, counts, *totals)
