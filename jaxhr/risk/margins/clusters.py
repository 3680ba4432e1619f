"""The number of events in which a variable passes a level, for each of its own peaks that does.

A slow variable's peak lasts for m events at the threshold, which is one over its extremal index.
At a level that peaks pass exp(E) times less often, it lasts for m^(1 / (1 + b E)).

A quick variable's peaks may share an event. Their number in one is taken as Poisson, with the mean
κ at the threshold and λ = κ exp(−E) above it. So there are (1 − exp(−λ)) / λ events for each peak.
"""

from typing import NamedTuple

import numpy as np

from ...backend import Array, Ops, backend_of
from .survival import expm1_ratio, log1p_ratio

# Fixed, for the numerics.
_DECLINES = 2 * np.linspace(0, 1, 25) ** 2


class Clusters(NamedTuple):
    """Each variable's m, b and κ. A gauge has m = 1 or κ = 0, but a place may blend both."""

    size: Array
    decline: Array
    crowding: Array

    def in_events(self, ops: Ops, logs: Array) -> Array:
        """Turn log rates of peaks into those of events. Both are over the threshold's peaks."""
        xp = ops.xp
        logs = logs + xp.log(self.size) / (1 - self.decline * xp.where(xp.isinf(logs), 0, logs))
        return logs + xp.log(expm1_ratio(ops, -self.crowding * xp.exp(logs)))

    def in_peaks(self, ops: Ops, logs: Array) -> Array:
        """Invert `in_events`, which takes the root of a quadratic."""
        xp, log = ops.xp, ops.xp.log(self.size)
        filled = xp.minimum(self.crowding * xp.exp(logs), 1 - float(xp.finfo(logs.dtype).eps))
        logs = logs + xp.log(log1p_ratio(ops, -filled))
        linear = 1 - self.decline * logs
        return logs - 2 * log / (linear + xp.sqrt(linear**2 + 4 * self.decline * log))

    @property
    def at_threshold(self) -> np.ndarray:
        """The events for each peak at the threshold, on the host."""
        return np.exp(self.in_events(backend_of(), np.zeros(len(self.size))))


def _crowding(ratio: np.ndarray) -> np.ndarray:
    """Return the κ that leaves so many events for each peak, or 0 if that is 1 or more."""
    from scipy import special

    inverse = 1 / ratio
    return np.where(ratio < 1, inverse + special.lambertw(-inverse * np.exp(-inverse)).real, 0)


class ClusterCounts(NamedTuple):
    """How many peaks and events pass the level under each peak, with a column for each variable."""

    peak_events: np.ndarray
    real: np.ndarray
    """Whether a row holds a peak, and is no padding."""
    peaks_above: np.ndarray
    order: np.ndarray
    """The largest events, from the top."""
    events_above: np.ndarray

    @classmethod
    def of(
        cls, peaks: np.ndarray, peak_events: np.ndarray, threshold: np.ndarray, events: np.ndarray
    ) -> "ClusterCounts":
        """Count at the next lower peak, or at the threshold. Only the ranks matter."""
        order, counts = np.argsort(-events, axis=0, kind="stable"), []
        for column, own in enumerate(peaks.T):
            lowest = threshold[column]
            levels = np.append(np.fmax(own, lowest), lowest)
            above = np.minimum(np.searchsorted(-levels, -levels[:-1], "right"), sum(own == own))
            counts.append(
                [above, np.searchsorted(-events[order[:, column], column], -levels[above])]
            )
        peaks_above, events_above = np.transpose(counts, (1, 2, 0))
        return cls(
            peak_events, peaks == peaks, peaks_above, order[: events_above.max()], events_above
        )

    def fit(self, copies: np.ndarray | None = None) -> Clusters | None:
        """Match the size at the threshold, and its mean over the peaks. None stands for sizes of 1.

        A resample gives the `copies` of each event. A column that it leaves no peak keeps its own.
        """
        if (self.peaks_above == self.events_above).all():
            return None
        weights, others = 1.0 * self.real, np.ones(self.order.shape)
        if copies is not None:
            drawn = (self.real * copies[self.peak_events]).any(axis=0)
            weights = np.where(drawn, self.real * copies[self.peak_events], weights)
            others = np.where(drawn, copies[self.order], others)
        peaks = np.take_along_axis(weights.cumsum(axis=0), self.peaks_above - 1, axis=0).clip(1)
        events = np.take_along_axis(others.cumsum(axis=0), self.events_above - 1, axis=0).clip(1)
        ratio, excess = events[-1] / peaks[-1], np.log(peaks[-1] / peaks)
        size = np.maximum(ratio, 1)
        fitted = np.exp(np.log(size) / (1 + _DECLINES[:, None, None] * excess))
        misfit = ((fitted - events / peaks) * weights).sum(axis=1)
        return Clusters(size, _DECLINES[abs(misfit).argmin(axis=0)], _crowding(ratio))
