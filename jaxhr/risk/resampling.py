"""The uncertainty of a risk model, from a circular block bootstrap of its events."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..backend import Ranks, backend_of
from ..estimators.masks import rank_with_gaps
from ..inference.intervals import normal_quantile
from .dependence import Dependence, Unit, event_ranks, refitter
from .fading import FadingModel
from .margins import Margins, Peaks, fit_margins

RESAMPLES = 200
POINTS = 2048  # for a resample's joint chances
# Tuned: plain percentiles gave 95% intervals that covered about 88%, since a resample cannot exceed
# the largest event. So they are taken this many times further out, on the normal scale.
_WIDER = 1.15


def varies(events: np.ndarray) -> np.ndarray:
    seen = ~np.isnan(events)
    highest = events.max(axis=0, where=seen, initial=-np.inf)
    return highest > events.min(axis=0, where=seen, initial=np.inf)


class Bootstrap:
    """Blocks of about ∛n events. A peak comes along with the event in which it lies."""

    def __init__(
        self, events: np.ndarray, peaks: Peaks, fit: Dependence, unit: Unit, seed: int
    ) -> None:
        self.events, self.peaks, self.fit, self.unit = events, peaks, fit, unit
        self.rng, self.ranks = np.random.default_rng(seed), event_ranks(events)
        # Copies of one event are ranked in the same order in every column, so that they stay joint.
        untied = -self.ranks.rank - self.ranks.tied * self.rng.random(events.shape)
        self.untied = np.where(self.ranks.rank > 0, untied, np.nan)
        self.length = round(len(events) ** (1 / 3))

    @functools.cached_property
    def _refit(self) -> Callable[[Ranks], FadingModel]:
        return refitter(self.fit, self.ranks, self.unit)

    def _rows(self, starts: np.ndarray) -> np.ndarray:
        n = len(self.events)
        return ((starts + np.arange(self.length)) % n).ravel()[:n]

    def _model(self, starts: np.ndarray) -> FadingModel:
        return self._refit(rank_with_gaps(self.untied[self._rows(starts)], "first"))

    def draws(self, shapes: np.ndarray) -> Iterator[tuple[Margins, Callable[[], FadingModel]]]:
        """Without end, around these shapes, which an older release may have fitted otherwise.

        The dependence costs far more, so it is fitted only if it is asked for.
        """
        shift = shapes - fit_margins(self.peaks, self.events).shape
        (n, d), priors = self.events.shape, self.rng.spawn(1)[0]
        while True:
            starts = self.rng.integers(n, size=(math.ceil(n / self.length), 1))
            if varies(self.events[rows := self._rows(starts)]).all():
                copies = np.bincount(rows, minlength=n).astype(np.float32)
                noise = priors.standard_normal(d)
                margins = fit_margins(self.peaks, self.events, copies, noise, shift)
                yield margins, functools.partial(self._model, starts)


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
    tail = float(backend_of().ndtr(np.asarray(-_WIDER * normal_quantile(level))))
    lower = np.quantile(draws, tail, axis=0, method="lower")
    upper = np.quantile(draws, 1 - tail, axis=0, method="higher")
    return np.minimum(lower, estimate), np.maximum(upper, estimate)
