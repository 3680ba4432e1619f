"""The uncertainty of a risk model, from a block bootstrap of its events."""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from ...inference.intervals import normal_quantile
from ..dependence.counts import event_ranks
from ..dependence.families import PRIOR
from ..dependence.fit import Pairs
from ..dependence.fitted import Dependence
from ..dependence.validation import varies
from ..margins.clusters import Clusters
from ..margins.pooling import likeness
from ..margins.tails import Tails, fit_tails
from ..margins.trend import Trend
from ..records.record import Record

# Fixed, for speed.
RESAMPLES = 200
_POINTS = 1024  # of a resample's joint probabilities at least
_POINTS_EACH = 16  # for each variable at least
# Fixed, by judgement.
_PARTITIONS = (1 / 2, 1 / 4, 1 / 4)  # how often a resample takes each of the `Partitions`


def resample_points(d: int) -> int:
    return max(_POINTS, 2 ** math.ceil(math.log2(_POINTS_EACH * d)))


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    """What was estimated at the gauges. With a trend, the tails are those at its reference."""

    tails: Tails
    clusters: Clusters | None
    dependence: Dependence
    pairs: Pairs
    """What the dependence was fitted to."""

    def in_groups(self, groups: np.ndarray) -> "Fitted":
        return dataclasses.replace(self, dependence=self.pairs.in_groups(groups))


class Bootstrap:
    """Circular blocks of about ∛n events, or whole years. A peak comes along with its event."""

    def __init__(self, record: Record, fitted: Fitted) -> None:
        """Centre the resamples on a fit, which may be that of an older release."""
        self.events, self.peaks, self.fitted = record.events, record.peaks, fitted
        self.counts = fitted.clusters and record.cluster_counts()
        self.shift = fitted.tails.shape - fit_tails(record.peaks, record.events).shape
        n = len(record.events)
        if record.trend is None:
            length = round(n ** (1 / 3))
            self.starts, self.lengths = np.arange(n), np.full(n, length)
            self.count, self.most = math.ceil(n / length), n
        else:  # A slope rests on how the years differ.
            years = record.trend.years
            edges = np.searchsorted(years[record.rows], np.arange(years[-1] + 2))
            self.starts, self.lengths = edges[:-1], np.diff(edges)
            self.count, self.most = len(self.starts), len(self.starts) * n

    def rows(self, blocks: np.ndarray) -> np.ndarray:
        lengths = self.lengths[blocks]
        offsets = np.repeat(self.starts[blocks] - lengths.cumsum() + lengths, lengths)
        return ((offsets + np.arange(len(offsets))) % len(self.events))[: self.most]

    def draws(self, seed: int) -> Iterator["Resample"]:
        """Yield an endless stream of resamples."""
        d, rng = self.events.shape[1], np.random.default_rng(seed)
        shapes, families, slopes, places, groups = rng.spawn(5)
        shared = likeness(self.peaks.kinds)
        shared /= np.linalg.norm(shared, axis=1, keepdims=True)
        while True:
            blocks = rng.integers(len(self.starts), size=self.count)
            if varies(self.events[self.rows(blocks)]).all():
                yield Resample(
                    source=self,
                    blocks=blocks,
                    shape_noise=shared @ np.asarray(shapes.standard_normal(d)),
                    slope_noise=np.asarray(slopes.standard_normal(d)),
                    gumbel_noise=families.gumbel(size=len(PRIOR)),
                    kriging_seed=int(places.integers(2**63)),
                    partition=int(groups.choice(len(_PARTITIONS), p=_PARTITIONS)),
                )


@dataclasses.dataclass(frozen=True, eq=False)
class Resample:
    """One resample, whose tails and dependence are each fitted only if they are asked for.

    Resamples alone miss the error that comes from a prior, and hold no event beyond the largest.
    So the shapes and the curves are drawn from their posteriors, in place of the means. Columns of
    a kind share their prior, and so their draw: with one each, the shortest tail among them would
    make every joint event too rare. The groups are drawn too, since tests on a resample would find
    links that are only its own noise.
    """

    source: Bootstrap
    blocks: np.ndarray
    shape_noise: np.ndarray
    slope_noise: np.ndarray
    gumbel_noise: np.ndarray
    kriging_seed: int
    partition: int

    def trend(self, fitted: Trend) -> Trend:
        """Return a fitted trend with this resample's error. The blocks must be its years."""
        copies = np.bincount(self.blocks, minlength=self.source.count)
        return fitted._replace(error=fitted.slopes.error(copies, self.slope_noise))

    @property
    def _copies(self) -> np.ndarray:
        rows = self.source.rows(self.blocks)
        return np.bincount(rows, minlength=len(self.source.events)).astype(np.float32)

    @functools.cached_property
    def tails(self) -> Tails:
        source = self.source
        return fit_tails(source.peaks, source.events, self._copies, self.shape_noise, source.shift)

    @functools.cached_property
    def clusters(self) -> Clusters | None:
        return self.source.counts and self.source.counts.fit(self._copies)

    @functools.cached_property
    def dependence(self) -> Dependence:
        rows, fitted = self.source.rows(self.blocks), self.source.fitted
        own, partitions = fitted.pairs, fitted.dependence.partitions
        rank, tied = own.ranks.rank[rows], own.ranks.tied[rows]
        # Copies of one event are ranked in the same order in every column, so that they stay joint.
        order = np.linspace(0, 0.5, len(rows))[:, None] * (tied == 1)
        ranks = event_ranks(np.where(rank > 0, order - rank, np.nan))
        pairs = Pairs(ranks, own.k, own.unit, own.fading, self.gumbel_noise, (own, rows))
        return pairs.in_groups(
            partitions[self.partition] if partitions else fitted.dependence.groups
        )


def fewest_resamples(level: float) -> int:
    normal_quantile(level)
    return math.ceil(round(2 / (1 - level), 6))


def percentile_limits(
    estimate: np.ndarray, draws: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return percentile limits that hold the estimate, leaving out the draws that are NaN.

    The draws alone need not: at the edge of the model, as for independent variables, they spread
    less than the error of their integration.
    """
    tail = (1 - level) / 2
    draws = np.where(np.isnan(draws).all(axis=0), np.nan_to_num(estimate), draws)
    lower = np.nanquantile(draws, tail, axis=0, method="lower")
    upper = np.nanquantile(draws, 1 - tail, axis=0, method="higher")
    return np.minimum(lower, estimate), np.maximum(upper, estimate)
