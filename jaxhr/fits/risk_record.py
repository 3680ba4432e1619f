"""The observations behind a risk model, and the fits to them or to a part of them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backend import Ranks
from ..estimators.pairwise import rank_with_gaps
from ..series.margins import Margins, fit_margins

# The margins take this many peaks even if k is smaller, but at most this share of the events.
_FEWEST_PEAKS, _MOST_PEAKS = 30, 1 / 3


class Record(NamedTuple):
    """Rows in time order, negated for the lower tail."""

    values: np.ndarray
    dates: np.ndarray | None
    events: np.ndarray
    rows: np.ndarray
    """Those of the events' peaks."""
    window: int
    years: float | None


def event_ranks(events: np.ndarray) -> Ranks:
    return rank_with_gaps(events, "share")


def event_margins(events: np.ndarray, k: int) -> Margins:
    return fit_margins(events, max(k / len(events), min(_FEWEST_PEAKS / len(events), _MOST_PEAKS)))


def varies(events: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(events, axis=0) > np.fmin.reduce(events, axis=0)


def resamples(events: np.ndarray, seed: int) -> Iterator[tuple[np.ndarray, Ranks]]:
    """An endless circular block bootstrap, with blocks of about ∛n events.

    Copies of one event are ranked in the same order in every column, so that they stay joint.
    """
    n, rng, ranks = len(events), np.random.default_rng(seed), event_ranks(events)
    untied = np.where(ranks.rank > 0, -ranks.rank - ranks.tied * rng.random(events.shape), np.nan)
    length = round(n ** (1 / 3))
    while True:
        starts = rng.integers(n, size=(math.ceil(n / length), 1))
        rows = ((starts + np.arange(length)) % n).ravel()[:n]
        if varies(events[rows]).all():
            yield events[rows], rank_with_gaps(untied[rows], "first")
