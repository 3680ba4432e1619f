"""Predicted against observed counts of joint exceedances, on events that the fit has not seen."""

import itertools

import numpy as np

from ..adaptive.dependence import fit_dependence, given_fading
from ..estimators.hyperplane import tail_probabilities
from ..model.fading import count_chances
from ..reports.risk_plots import HeldOut
from .risk import Risk
from .risk_record import event_ranks, varies

FEWEST_EVENTS = 60
_LEVELS = np.array([0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001])
_FEWEST_EXTREMES = 2  # of each variable in a half
_POINTS = 8192


def telling_counts(d: int) -> np.ndarray:
    """A few values of m, from two variables to all."""
    return np.unique(np.clip([2, 3, round(d / 4), round(d / 2), d], 2, d))


def can_check(risk: Risk) -> bool:
    halves = np.array_split(risk._record.events, 2)
    complete = int((~np.isnan(risk._record.events)).all(axis=1).sum())
    return complete >= FEWEST_EVENTS and all(varies(half).all() for half in halves)


def held_out(risk: Risk) -> HeldOut:
    """Each half of the events is predicted from the other, and the counts are added."""
    if not can_check(risk):
        raise ValueError(
            f"the check needs {FEWEST_EVENTS} events without a gap, and values of every variable "
            "in both halves of the record"
        )
    d, counts = len(risk.names), telling_counts(len(risk.names))
    levels = _LEVELS[_LEVELS * (risk.n // 2) >= _FEWEST_EXTREMES]
    totals = np.zeros((3, len(levels), len(counts)))
    for training, test in itertools.permutations(np.array_split(risk._record.events, 2)):
        every = tail_probabilities(event_ranks(test))
        sizes = np.count_nonzero(~np.isnan(test), axis=0)
        complete = ~np.isnan(every).any(axis=1)
        ranks, k = event_ranks(training), min(max(risk.k // 2, 2), len(training) - 1)
        models = [
            fit_dependence(ranks, k, f, risk.window).model
            for f in (given_fading(risk._dependence), 0)
        ]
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
