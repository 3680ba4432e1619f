"""Observed counts of joint exceedances, beside those that the model predicts."""

import itertools
from typing import NamedTuple

import numpy as np

from ...backend import backend_of
from ...estimators.hyperplane import tail_probabilities
from ..margins.extrapolation import FAR
from .counts import TOP, count_pairs, event_ranks, threshold_grid
from .fit import Pairs, Unit
from .fitted import Dependence
from .grouped import JointLaw
from .probabilities import joint_probabilities

# Fixed, by judgement.
FEWEST_EVENTS = 60
_LEVELS = np.array([0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001])
_AT_RAREST_LEVEL = 2  # exceedances of each variable
_POINTS = 4096
_DRAWN = 4  # pairs

CHECK_NEEDS = (
    f"the check needs two variables, {FEWEST_EVENTS} events without a gap, and values of every "
    "variable in both halves of the record"
)


class HeldOut(NamedTuple):
    """Counts of events, as (level, count)."""

    levels: np.ndarray
    counts: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray


def reported_counts(d: int) -> np.ndarray:
    """Choose a few values of m, from two variables to all."""
    counts = np.unique([2, 3, round(d / 4), round(d / 2), d])
    return counts[(counts >= 2) & (counts <= d)]


def varies(events: np.ndarray) -> np.ndarray:
    """Tell which columns hold more than one value."""
    seen = ~np.isnan(events)
    highest = events.max(axis=0, where=seen, initial=-np.inf)
    return highest > events.min(axis=0, where=seen, initial=np.inf)


def can_check(events: np.ndarray) -> bool:
    complete = int((~np.isnan(events)).all(axis=1).sum())
    enough = events.shape[1] > 1 and complete >= FEWEST_EVENTS
    return enough and all(varies(half).all() for half in np.array_split(events, 2))


def checked_levels(n: int) -> np.ndarray:
    return _LEVELS[_LEVELS * n >= _AT_RAREST_LEVEL]


def tally(events: np.ndarray, law: JointLaw, levels: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the observed counts among the events without a gap, and the law's."""
    every, totals = tail_probabilities(event_ranks(events)), []
    sizes, complete = np.count_nonzero(~np.isnan(events), axis=0), ~np.isnan(every).any(axis=1)
    for level in levels:
        above = every < (np.maximum(np.round(level * sizes), 1) + 0.5) / (sizes + 1)
        seen = (above[complete].sum(axis=1)[:, None] >= counts).sum(axis=0)
        # The model gets the shares that do pass, which ties can move far from the level.
        q = above.sum(axis=0) / sizes
        found = joint_probabilities(backend_of(), law, q, counts, _POINTS)
        totals.append([seen, complete.sum() * found.probability])
    return np.reshape(totals, (len(levels), 2, len(counts))).swapaxes(0, 1)


def held_out(
    events: np.ndarray, blocks: np.ndarray, k: int, fading: float | None, unit: Unit
) -> HeldOut:
    """Predict each half of the events from the other, and add up the counts.

    The groups come from the same half of the `blocks`.
    """
    if not can_check(events):
        raise ValueError(CHECK_NEEDS)
    levels, counts = checked_levels(len(events) // 2), reported_counts(events.shape[1])
    totals = np.zeros((2, len(levels), len(counts)))
    halves = zip(np.array_split(events, 2), np.array_split(blocks, 2), strict=True)
    for (training, own_blocks), (test, _) in itertools.permutations(halves):
        pairs = Pairs(event_ranks(training), min(max(k // 2, 2), len(training) - 1), unit, fading)
        totals += tally(test, pairs.dependence(own_blocks).law, levels, counts)
    return HeldOut(levels, counts, *totals)


class PairCounts(NamedTuple):
    """One pair's fitted curve, and its share of joint exceedances at some levels."""

    grid: np.ndarray
    curve: np.ndarray
    levels: np.ndarray
    chi: np.ndarray
    """The share of the `extremes` at each level that are joint."""
    extremes: np.ndarray


def reported_pairs(chi: np.ndarray) -> list[tuple[int, int]]:
    """Choose a few pairs, from the most dependent to the least."""
    first, second = np.triu_indices(len(chi), 1)
    order = np.argsort(-chi[first, second], kind="stable")
    places = np.unique(np.linspace(0, len(order) - 1, _DRAWN).round().astype(int))
    return [(int(first[pair]), int(second[pair])) for pair in order[places]]


def pair_counts(events: np.ndarray, dependence: Dependence) -> PairCounts:
    """Count the joint exceedances in the events of two variables, beside their fitted curve."""
    host, ranks = backend_of(), event_ranks(events)
    levels = np.array(threshold_grid(ranks.n, TOP))
    counts = count_pairs(host, ranks, tuple(levels))
    usable, grid = counts.usable[:, 0] > 0, np.geomspace(TOP, levels[-1] / FAR, 30)
    extremes = np.asarray(levels * counts.rows)[usable]
    curve = np.array([dependence.chi(level)[0, 1] for level in grid])
    return PairCounts(grid, curve, levels[usable], np.asarray(counts.chi)[usable, 0], extremes)
