"""Each variable's own distribution: its events in the body, and a tail from its own peaks."""

from typing import NamedTuple

import numpy as np

from . import pareto, pooling

_FEWEST_RESAMPLED = 3  # peaks. With fewer in a resample, a column keeps those that it has.
_TESTED = 3  # the largest peaks that may be outliers together
_IMPROBABLE, _APART = 0.002, 2  # an outlier's chance, and its excess over that of the next peak


class Peaks(NamedTuple):
    """What the tails are fitted to. The last axis runs over the columns."""

    values: np.ndarray
    """Those above the threshold, from the largest down, padded with NaN."""
    events: np.ndarray
    """The event in which each of them lies."""
    threshold: np.ndarray
    ceiling: np.ndarray
    """The bound that no value can pass, or inf."""
    watched: np.ndarray
    """The number of events that the column's exposure holds on average."""
    kinds: np.ndarray
    annual: bool
    """Whether each event is the maximum of a year."""

    @property
    def counts(self) -> np.ndarray:
        return np.count_nonzero(~np.isnan(self.values), axis=0)


class Margins(NamedTuple):
    """The last axis runs over the columns."""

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

    def _chance_at(self, rate: np.ndarray) -> np.ndarray:
        return -np.expm1(-rate) if self.annual else np.minimum(rate, 1)

    def _body(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values up to the threshold, and the chance of passing each."""
        values, threshold = self.events[:, column], self.threshold[column]
        below = (values <= threshold) & (self.copies > 0)
        levels, places = np.unique(np.append(values[below], threshold), return_inverse=True)
        up_to = np.bincount(places, np.append(self.copies[below], 0)).cumsum()
        top = self._chance_at(self.rate[column])
        return levels, top + (1 - top) * (up_to[-1] - up_to) / max(up_to[-1], 1)

    def chance(self, column: int, level: float) -> float:
        """That one event exceeds the level or, if that is the ceiling, reaches it."""
        if (excess := level - self.threshold[column]) < 0:
            return float(np.interp(level, *self._body(column), left=1))
        logs = pareto.log_survival(excess, self.scale[column], self.shape[column])
        return float(
            self._chance_at(self.rate[column] * np.exp(logs)) * (level <= self.ceiling[column])
        )

    def levels(self, chances: np.ndarray) -> np.ndarray:
        """The inverse of `chance`, for an array with one column for each variable."""
        result = np.empty(chances.shape)
        for column, q in enumerate(chances.T):
            with np.errstate(divide="ignore"):
                rates = np.maximum(-np.log1p(-q) if self.annual else q, 1e-300)
            logs = np.log(np.minimum(rates / self.rate[column], 1))
            excess = pareto.excess_at(logs, self.scale[column], self.shape[column])
            result[:, column] = np.minimum(self.threshold[column] + excess, self.ceiling[column])
            if (common := rates > self.rate[column]).any():
                levels, shares = self._body(column)
                result[common, column] = np.interp(q[common], shares[::-1], levels[::-1])
        return result


def _excesses(peaks: Peaks, weights: np.ndarray, watched: np.ndarray) -> pareto.Excesses:
    sizes = np.where(weights > 0, np.minimum(peaks.values, peaks.ceiling) - peaks.threshold, 0)
    # The smallest maximum is the threshold, so one year at least lies at it or under it.
    below = np.maximum(watched - weights.sum(axis=0), 1) if peaks.annual else None
    return pareto.Excesses(sizes.T, weights.T, (peaks.values >= peaks.ceiling).T, below)


def _resampled(
    peaks: Peaks, events: np.ndarray, copies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weight of each peak, and each column's exposure in events."""
    real, seen = ~np.isnan(peaks.values), ~np.isnan(events)
    weights, share = real * copies[peaks.events].astype(float), (copies @ seen) / seen.sum(axis=0)
    enough = (np.count_nonzero(weights, axis=0) >= _FEWEST_RESAMPLED) & (share > 0)
    return np.where(enough, weights, real), peaks.watched * np.where(enough, share, 1)


def fit_margins(
    peaks: Peaks,
    events: np.ndarray,
    copies: np.ndarray | None = None,
    noise: np.ndarray | float = 0,
    shift: np.ndarray | float = 0,
) -> Margins:
    """For a resample: the `copies` of each event; standard normal `noise`, and a `shift` of ξ."""
    copies = np.ones(len(events)) if copies is None else copies
    weights, watched = _resampled(peaks, events, copies)
    data = _excesses(peaks, weights, watched)
    likelihood = pareto.likelihood(data)[0]
    voices = pooling.voices(peaks.kinds, pooling.overlap(peaks.events, peaks.counts))
    mass = pooling.posterior(likelihood, voices)
    shape = mass @ pareto.SHAPES + shift + noise * pooling.prior_error(likelihood, mass)
    scale = pareto.best_scale(data, shape := np.clip(shape, *pareto.SHAPES[[0, -1]]))
    rate = pareto.best_rate(data, scale, shape) if peaks.annual else weights.sum(axis=0) / watched
    return Margins(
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
    """For each column, how many of its largest peaks stand improbably far above the next.

    The tail is fitted with those peaks capped. Given the peak below them, the j largest all pass x
    with the chance (t(x) / t(that peak))^j, which is averaged over the column's own shape.
    """
    capped = peaks._replace(ceiling=peaks.values[_TESTED])
    real = ~np.isnan(peaks.values)
    likelihood, scales = pareto.likelihood(_excesses(capped, real.astype(float), peaks.watched))
    mass = pooling.posterior(likelihood)
    tops, counts = peaks.values[: _TESTED + 1] - peaks.threshold, np.arange(1, _TESTED + 1)
    logs = pareto.log_survival(tops[..., None], scales, pareto.SHAPES)
    gaps = np.maximum(logs[:-1], -1e6) - np.maximum(logs[1:], -1e3)
    chances = (mass * np.exp(counts[:, None, None] * np.minimum(gaps, 0))).sum(axis=-1)
    found = (chances < _IMPROBABLE) & (tops[:-1] > _APART * tops[1:])
    return (found * counts[:, None]).max(axis=0)
