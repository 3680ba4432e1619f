"""The number of events in which a variable passes a level, for each of its own peaks that does.

That is the mean size of a cluster, or one over the extremal index. It is m at the threshold. At a
level that peaks pass exp(E) times less often, it is m^(1 / (1 + b E)), and so tends to 1.
"""

from typing import NamedTuple

import numpy as np

from ...backend import Array, Arrays, Ops

# Fixed, for the numerics.
_DECLINES = 2 * np.linspace(0, 1, 25) ** 2
_STEEPEST = 0.9  # the largest −b log m. From 1 on, a higher level could be passed more often.


class Clusters(NamedTuple):
    """Each variable's m and b."""

    size: Array
    """It is over 1 for a slow variable, and under 1 if one event may hold several peaks."""
    decline: Array

    def _terms(self, ops: Ops) -> Arrays:
        xp, log = ops.xp, ops.xp.log(self.size)
        return log, xp.minimum(self.decline, _STEEPEST / xp.maximum(-log, 1e-3))

    def in_events(self, ops: Ops, logs: Array) -> Array:
        """Turn log rates of peaks into those of events. Both are over the threshold's peaks."""
        log, decline = self._terms(ops)
        return logs + log / (1 - decline * ops.xp.where(ops.xp.isinf(logs), 0, logs))

    def in_peaks(self, ops: Ops, logs: Array) -> Array:
        """Invert `in_events`, which takes the root of a quadratic."""
        log, decline = self._terms(ops)
        linear = 1 - decline * logs
        return logs - 2 * log / (linear + ops.xp.sqrt(linear**2 + 4 * decline * log))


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
            levels = np.append(np.fmax(own, threshold[column]), threshold[column])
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
        size, excess = events[-1] / peaks[-1], np.log(peaks[-1] / peaks)
        fitted = np.exp(np.log(size) / (1 + _DECLINES[:, None, None] * excess))
        misfit = ((fitted - events / peaks) * weights).sum(axis=1)
        return Clusters(size, _DECLINES[abs(misfit).argmin(axis=0)])
