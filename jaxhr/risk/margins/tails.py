"""Fit each variable's tail to its own peaks, on the host."""

from typing import NamedTuple

import numpy as np

from . import pareto, pooling
from .distribution import Margins

# Fixed, by judgement.
_FEWEST_RESAMPLED = 3  # peaks. With fewer in a resample, a column keeps those that it has.
TESTED = 3  # the largest peaks that may be outliers together
_IMPROBABLE = 0.002  # the probability under which a peak is an outlier
OUTLIER_RATIO = 2  # the least ratio of an outlier's excess to that of the next peak


class Peaks(NamedTuple):
    """What the tails are fitted to. The last axis runs over the columns."""

    values: np.ndarray
    """The peaks above the threshold, from the largest down, padded with NaN."""
    events: np.ndarray
    """The event in which each peak lies."""
    threshold: np.ndarray
    ceiling: np.ndarray
    """The bound that no value can pass, or inf."""
    exposure: np.ndarray
    """The time for which a column was observed, as the mean number of events in it."""
    kinds: np.ndarray
    annual: bool
    """Whether each event is the maximum of a year."""
    caps: np.ndarray | None = None
    """Where the ceiling lies for each peak, if the peaks have been moved."""

    @property
    def counts(self) -> np.ndarray:
        return np.count_nonzero(~np.isnan(self.values), axis=0)


class Tails(NamedTuple):
    """The generalised Pareto tail of each column. The last axis runs over the columns."""

    threshold: np.ndarray
    rate: np.ndarray
    """The mean number of peaks above the threshold, for each event."""
    scale: np.ndarray
    shape: np.ndarray
    ceiling: np.ndarray
    annual: bool
    events: np.ndarray
    copies: np.ndarray
    """How often each event counts, which is once except in a resample."""

    @property
    def end_point(self) -> np.ndarray:
        own = self.threshold - self.scale / np.minimum(self.shape, -1e-100)
        return np.minimum(np.where(self.shape < 0, own, np.inf), self.ceiling)

    def margins(self, sign: int) -> Margins:
        """Return the margins, whose body is the events under each threshold."""
        below = (self.events <= self.threshold).T & (self.copies > 0)
        depths = np.where(below, (self.events - self.threshold).T, np.inf)
        order = np.argsort(depths)[:, : below.sum(axis=1).max()]
        body, copies = (
            np.pad(np.take_along_axis(part, order, axis=1), ((0, 0), (0, 1)))
            for part in (depths, below * self.copies)
        )
        body = np.minimum(body, 0)
        above = (total := copies.sum(axis=1, keepdims=True)) - copies.cumsum(axis=1)
        # Of equal values, the last has the right count.
        above = np.where(np.diff(body, append=1) > 0, above, 0)
        above = np.maximum.accumulate(above[:, ::-1], axis=1)[:, ::-1]
        return Margins(
            threshold=self.threshold,
            rate=self.rate,
            scale=self.scale,
            shape=self.shape,
            ceiling=self.ceiling,
            body=np.pad(body, ((0, 0), (1, 0)), "edge"),
            above=np.pad(above / np.maximum(total, 1), ((0, 0), (1, 0)), "edge"),
            sign=np.array(float(sign)),
            annual=np.array(float(self.annual)),
        )


def _excesses(peaks: Peaks, weights: np.ndarray, exposure: np.ndarray) -> pareto.Excesses:
    caps = peaks.ceiling if peaks.caps is None else peaks.caps
    sizes = np.where(weights > 0, np.minimum(peaks.values, caps) - peaks.threshold, 0)
    # The smallest maximum is the threshold, so one year at least lies at it or under it.
    below = np.maximum(exposure - weights.sum(axis=0), 1) if peaks.annual else None
    return pareto.Excesses(sizes.T, weights.T, (peaks.values >= caps).T, below)


def _resampled(
    peaks: Peaks, events: np.ndarray, copies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight of each peak in a resample, and each column's exposure in events."""
    real, seen = ~np.isnan(peaks.values), ~np.isnan(events)
    weights, share = real * copies[peaks.events].astype(float), (copies @ seen) / seen.sum(axis=0)
    enough = (np.count_nonzero(weights, axis=0) >= _FEWEST_RESAMPLED) & (share > 0)
    return np.where(enough, weights, real), peaks.exposure * np.where(enough, share, 1)


def fit_tails(
    peaks: Peaks,
    events: np.ndarray,
    copies: np.ndarray | None = None,
    noise: np.ndarray | float = 0,
    shift: np.ndarray | float = 0,
) -> Tails:
    """Fit each column's tail.

    A resample gives the `copies` of each event, standard normal `noise` for ξ, and a `shift` of ξ.
    """
    copies = np.ones(len(events)) if copies is None else copies
    weights, exposure = _resampled(peaks, events, copies)
    data = _excesses(peaks, weights, exposure)
    likelihood = pareto.likelihood(data)[0]
    alike, overlap = pooling.likeness(peaks.kinds), pooling.overlap(peaks.events, peaks.counts)
    mass = pooling.posterior(likelihood, pooling.sample_weights(alike, overlap))
    mean = mass @ pareto.SHAPES
    shape = mean + shift + noise * np.sqrt(np.maximum(mass @ pareto.SHAPES**2 - mean**2, 0))
    scale = pareto.best_scale(data, shape := np.clip(shape, *pareto.SHAPES[[0, -1]]))
    rate = pareto.best_rate(data, scale, shape) if peaks.annual else weights.sum(axis=0) / exposure
    return Tails(
        threshold=peaks.threshold,
        rate=rate,
        scale=scale,
        shape=shape,
        ceiling=peaks.ceiling,
        annual=peaks.annual,
        events=events,
        copies=copies,
    )


def count_outliers(peaks: Peaks) -> np.ndarray:
    """Count for each column the largest peaks that stand improbably far above the next.

    The tail is fitted with those peaks capped. Given the peak below them, the j largest all pass x
    with the probability (t(x) / t(that peak))^j, which is averaged over the column's own shape.
    """
    tops, counts = peaks.values[: TESTED + 1] - peaks.threshold, np.arange(1, TESTED + 1)
    found = tops[:-1] > OUTLIER_RATIO * tops[1:]
    if (tested := np.flatnonzero(found.any(axis=0))).size:
        capped, real = peaks._replace(caps=peaks.values[TESTED]), ~np.isnan(peaks.values)
        data = _excesses(capped, real.astype(float), peaks.exposure).of(tested)
        likelihood, scales = pareto.likelihood(data)
        logs = pareto.log_survival(tops[:, tested, None], scales, pareto.SHAPES)
        gaps = np.maximum(logs[:-1], -1e6) - np.maximum(logs[1:], -1e3)
        by_shape = np.exp(counts[:, None, None] * np.minimum(gaps, 0))
        found[:, tested] &= (pooling.posterior(likelihood) * by_shape).sum(axis=-1) < _IMPROBABLE
    return (found * counts[:, None]).max(axis=0)
