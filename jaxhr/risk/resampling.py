"""The uncertainty of a risk model, from a circular block bootstrap of its events."""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from ..inference.intervals import normal_quantile
from .dependence import Dependence, Pairs, event_ranks
from .families import PRIOR
from .tails import Peaks, Tails, fit_tails

RESAMPLES = 200
_POINTS, _POINTS_EACH = 1024, 16  # for a resample's joint chances: in all, and for each variable


def resample_points(d: int) -> int:
    return max(_POINTS, 2 ** math.ceil(math.log2(_POINTS_EACH * d)))


def varies(events: np.ndarray) -> np.ndarray:
    seen = ~np.isnan(events)
    highest = events.max(axis=0, where=seen, initial=-np.inf)
    return highest > events.min(axis=0, where=seen, initial=np.inf)


class Bootstrap:
    """Blocks of about ∛n events. A peak comes along with the event in which it lies."""

    def __init__(self, events: np.ndarray, peaks: Peaks, pairs: Pairs, shapes: np.ndarray) -> None:
        """Around these shapes, which an older release may have fitted otherwise."""
        self.events, self.peaks, self.pairs = events, peaks, pairs
        self.shift = shapes - fit_tails(peaks, events).shape
        self.length = round(len(events) ** (1 / 3))

    def rows(self, starts: np.ndarray) -> np.ndarray:
        n = len(self.events)
        return ((starts + np.arange(self.length)) % n).ravel()[:n]

    def draws(self, seed: int) -> Iterator["Resample"]:
        """Without end."""
        (n, d), rng = self.events.shape, np.random.default_rng(seed)
        shapes, families = rng.spawn(2)
        while True:
            starts = rng.integers(n, size=(math.ceil(n / self.length), 1))
            if varies(self.events[self.rows(starts)]).all():
                luck = families.gumbel(size=len(PRIOR))
                yield Resample(self, starts, np.asarray(shapes.standard_normal(d)), luck)


@dataclasses.dataclass(frozen=True, eq=False)
class Resample:
    """Its tails and its dependence, each fitted only if it is asked for.

    Resamples alone miss the error that comes from a prior, and hold no event beyond the largest.
    So the shapes and the curves are drawn from their posteriors, in place of the means.
    """

    source: Bootstrap
    starts: np.ndarray
    noise: np.ndarray
    luck: np.ndarray

    @functools.cached_property
    def tails(self) -> Tails:
        source = self.source
        copies = np.bincount(source.rows(self.starts), minlength=len(source.events))
        return fit_tails(
            source.peaks, source.events, copies.astype(np.float32), self.noise, source.shift
        )

    @functools.cached_property
    def dependence(self) -> Dependence:
        rows, own = self.source.rows(self.starts), self.source.pairs
        rank, tied = own.ranks.rank[rows], own.ranks.tied[rows]
        # Copies of one event are ranked in the same order in every column, so that they stay joint.
        order = np.linspace(0, 0.5, len(rows))[:, None] * (tied == 1)
        ranks = event_ranks(np.where(rank > 0, order - rank, np.nan))
        pairs = Pairs(ranks, own.k, own.unit, own.fading, self.luck)
        return pairs.dependence(lambda: own.evidence[rows])


def fewest_resamples(level: float) -> int:
    normal_quantile(level)
    return math.ceil(round(2 / (1 - level), 6))


def percentile_limits(
    estimate: np.ndarray, draws: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """They always hold the estimate.

    The draws alone need not: at the edge of the model, as for independent variables, they spread
    less than the error of their integration.
    """
    tail = (1 - level) / 2
    lower = np.quantile(draws, tail, axis=0, method="lower")
    upper = np.quantile(draws, 1 - tail, axis=0, method="higher")
    return np.minimum(lower, estimate), np.maximum(upper, estimate)
