"""How well each third of the gauges is predicted by a fit to the others."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...backend import backend_of
from ...backend.threads import one_blas_thread
from ...tables.sites import Sites
from ..dependence.choice import counted
from ..dependence.counts import event_ranks
from ..dependence.fit import Pairs
from ..dependence.validation import HeldOut, checked_levels, reported_counts, tally
from ..margins.tails import Peaks, Tails, fit_tails
from ..records.record import Record
from .kriging import Layout, Network
from .link import KrigedLaw, KrigedTails
from .residual import spatial_order
from .sites import points
from .surfaces import Surfaces

# Fixed, by judgement.
_FOLDS = 3
FEWEST_CHECKED = 2 * _FOLDS  # gauges
CHECKED_YEARS = 10  # the period of the level that is checked


class LeftOut(NamedTuple):
    """One return level at each gauge: its own, and three predictions from the other gauges."""

    own: np.ndarray
    kriged: np.ndarray
    stderr: np.ndarray
    """The standard error of the kriged level."""
    nearest: np.ndarray
    network_mean: np.ndarray

    def error(self, predicted: np.ndarray) -> float:
        """Return the mean absolute error of one of the predictions."""
        return float(abs(predicted - self.own).mean())

    @property
    def has_skill(self) -> bool:
        """Whether kriging beats the network's mean, by more than a standard error of that gain."""
        gains = abs(self.network_mean - self.own) - abs(self.kriged - self.own)
        return bool(gains.mean() > gains.std(ddof=1) / np.sqrt(len(gains)))


def _folds(gauges: Sites) -> Iterator[tuple[np.ndarray, np.ndarray, Layout]]:
    """Yield each third, which is spread over the network, the other gauges, and their layout."""
    if len(gauges.names) < FEWEST_CHECKED:
        raise ValueError(f"the check needs {FEWEST_CHECKED} gauges, got {len(gauges.names)}")
    every = points(gauges)
    order = spatial_order(every.places)
    for fold in range(_FOLDS):
        kept = np.setdiff1d(order, third := np.sort(order[fold::_FOLDS]))
        yield third, kept, Layout(Network(every.take(kept)), every.take(third))


def _of_columns(peaks: Peaks, columns: np.ndarray) -> Peaks:
    fields = peaks._asdict().items()
    return peaks._replace(**{n: part[..., columns] for n, part in fields if np.ndim(part)})


@one_blas_thread()
def left_out_levels(gauges: Sites, peaks: Peaks, tails: Tails, q: float, sign: int) -> LeftOut:
    """Predict each gauge's level of tail probability q, from tails fitted without its third."""
    host, d = backend_of(), len(gauges.names)
    own = np.asarray(tails.margins(sign).levels(host, np.full(d, q)))
    found = LeftOut(own, *np.zeros((4, d)))
    for third, kept, layout in _folds(gauges):
        fitted = fit_tails(_of_columns(peaks, kept), tails.events[:, kept])
        kriged = KrigedTails(Surfaces.fit(layout, fitted, None), fitted, None)
        found.kriged[third] = kriged.tails().margins(sign).levels(host, np.full(len(third), q))
        found.stderr[third] = kriged.level_errors(np.full(len(third), q))
        found.nearest[third] = own[kept][layout.nearest]
        found.network_mean[third] = own[kept].mean()
    return found


@one_blas_thread()
def left_out_counts(gauges: Sites, record: Record, k: int, fading: float | None) -> HeldOut:
    """Predict the joint events within each third, from a dependence that is fitted without it."""
    events, blocks, folds = record.events, record.blocks(), list(_folds(gauges))
    groups = [counted(event_ranks(events[:, third]), np.eye(len(third))) for third, *_ in folds]
    size = min(map(len, groups))
    levels, counts = checked_levels(len(events)), reported_counts(size)
    totals = np.zeros((2, len(levels), len(counts)))
    for (third, kept, layout), group in zip(folds, groups, strict=True):
        dependence = Pairs(event_ranks(events[:, kept]), k, record.unit, fading).dependence(
            blocks[:, kept]
        )
        law = KrigedLaw(dependence, dependence.name, layout).among(group[:size])
        columns = third[group[:size]]
        totals += tally(events[:, columns], law, levels, counts)
    return HeldOut(levels, counts, *totals)
