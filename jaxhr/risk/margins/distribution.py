"""Each variable's own distribution: its events in the body, and a generalised Pareto tail."""

import math
from typing import NamedTuple

from ...backend import Array, Arrays, Ops
from .clusters import Clusters
from .survival import excess_at, log_survival


def _by_variable(ops: Ops, x: Array, grids: Array, values: Array) -> Array:
    """Interpolate each variable, along the last axis of x, in its own row of the tables."""

    def one(x: Array, grid: Array, values: Array) -> Arrays:
        return (ops.interp(x[0], grid[0], values[0]),)

    rows = x.reshape(-1, len(grids)).T
    (found,) = ops.map_matrices(one, rows[:, None], grids[:, None], values[:, None])
    return found.T.reshape(x.shape)


class Margins(NamedTuple):
    """The distribution of each variable in one event. It describes `sign` times the data."""

    threshold: Array
    """(d,), as are the next four."""
    rate: Array
    """The mean number of peaks above the threshold, for each event."""
    scale: Array
    shape: Array
    ceiling: Array
    """The bound that no value can pass, or inf."""
    body: Array
    """A row for each variable: its values up to the threshold, in order, less the threshold."""
    above: Array
    """The share of that row which lies above each of them."""
    sign: Array
    """1, or −1 for the lower tail."""
    annual: Array
    """1 if each event is the maximum of a year, and otherwise 0."""
    clusters: Clusters | None = None
    """The events for each peak. Without them, every peak counts as one event."""

    def _tail(self, ops: Ops, logs: Array) -> Array:
        """Return the probability for one event, from the `log_survival` of a peak."""
        logs = logs if self.clusters is None else self.clusters.in_events(ops, logs)
        return self._probability_at(ops, self.rate * ops.xp.exp(logs))

    def in_events(self, ops: Ops, q: Array) -> Array:
        """Turn the probability q of a level among the peaks into that among the events."""
        if self.clusters is None:
            return q
        xp, top = ops.xp, ops.xp.minimum(self.rate, 1)
        rare = xp.clip(q, float(xp.finfo(q.dtype).tiny), top)
        tail = self._tail(ops, xp.log(rare / self.rate)) * (q > 0)
        return tail + (1 - tail) * xp.maximum(q - top, 0) / xp.where(top < 1, 1 - top, 1)

    def _probability_at(self, ops: Ops, rate: Array) -> Array:
        return ops.xp.where(self.annual > 0.5, -ops.xp.expm1(-rate), ops.xp.minimum(rate, 1))

    def _usable(self, ops: Ops, values: Array) -> Array:
        known = ops.xp.isfinite(self.threshold + self.shape)
        return values * ops.xp.where(known & (self.scale > 0) & (self.rate > 0), 1, math.nan)

    def probabilities(self, ops: Ops, levels: Array) -> Array:
        """Return the probability that one event passes each level, or reaches a ceiling."""
        xp, sign = ops.xp, ops.xp.sign(self.sign)
        levels, endless = sign * levels, xp.isinf(levels)
        excess = xp.where(endless, 0, levels) - self.threshold
        logs = log_survival(ops, xp.where(excess < 0, 0, excess) / self.scale, self.shape)
        q = self._tail(ops, logs) * (levels <= self.ceiling)
        if ops.possibly(excess < 0):
            share = xp.where(
                excess < self.body[:, 0], 1, _by_variable(ops, excess, self.body, self.above)
            )
            q = xp.where(excess < 0, 1 - (1 - q) * (1 - share), q)
        return self._usable(ops, xp.where(endless, levels < 0, q + 0 * excess))

    def levels(self, ops: Ops, q: Array) -> Array:
        """Return the level that one event passes with each probability."""
        xp, top, info = ops.xp, self._tail(ops, 0 * self.rate), ops.xp.finfo(q.dtype)
        common = q > top
        rare = xp.clip(xp.where(common, top, q), float(info.tiny), 1 - float(info.epsneg))
        rates = xp.where(self.annual > 0.5, -xp.log1p(-rare), rare)
        logs = xp.log(rates / self.rate)
        logs = logs if self.clusters is None else self.clusters.in_peaks(ops, logs)
        excess = self.scale * excess_at(ops, logs, self.shape)
        if ops.possibly(common):
            share = (q - top) / xp.where(top < 1, 1 - top, 1)
            body = _by_variable(ops, share, self.above[:, ::-1], self.body[:, ::-1])
            excess = xp.where(common, body, excess)
        levels = xp.sign(self.sign) * xp.minimum(self.threshold + excess, self.ceiling)
        return self._usable(ops, levels) + 0.0
