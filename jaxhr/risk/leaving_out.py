"""How well a third of the gauges is predicted from the others."""

from typing import NamedTuple

import numpy as np

from ..backend import backend_of
from .choice import counted
from .dependence import Pairs, Unit, event_ranks
from .kriging import Layout, Network
from .places import PlacedLaw, PlacedTails
from .remainder import spatial_order
from .surfaces import Surfaces
from .tails import Peaks, Tails, fit_tails
from .validation import HeldOut, checked_levels, tally, telling_counts

FOLDS = 3
FEWEST_GAUGES = 2 * FOLDS


class LeftOut(NamedTuple):
    """One level at each gauge, and the joint counts."""

    own: np.ndarray
    kriged: np.ndarray
    stderr: np.ndarray
    nearest: np.ndarray
    """The level of the nearest gauge that was not left out."""
    counts: HeldOut


def _of_columns(peaks: Peaks, columns: np.ndarray) -> Peaks:
    fields = peaks._asdict().items()
    return peaks._replace(**{n: part[..., columns] for n, part in fields if np.ndim(part)})


def left_out(
    network: Network, peaks: Peaks, tails: Tails, k: int, fading: float | None, unit: Unit, q: float
) -> LeftOut:
    """The tails and the dependence are fitted again without each third, to the same events.

    Each third is spread over the whole network. The level has the chance q.
    """
    host, events, order = backend_of(), tails.events, spatial_order(network.points.places)
    thirds = [np.sort(order[fold::FOLDS]) for fold in range(FOLDS)]
    groups = [t[counted(event_ranks(events[:, t]), np.eye(len(t)))] for t in thirds]
    size = min(map(len, groups))
    levels, counts = checked_levels(len(events)), telling_counts(size)
    own = np.asarray(tails.margins(1).levels(host, np.full(len(order), q)))
    found, totals = np.zeros((3, len(order))), np.zeros((3, len(levels), len(counts)))
    for third, group in zip(thirds, groups, strict=True):
        kept, chances = np.setdiff1d(order, third), np.full(len(third), q)
        layout = Layout(Network(network.points.take(kept)), network.points.take(third))
        fitted = fit_tails(_of_columns(peaks, kept), events[:, kept])
        placed = PlacedTails(Surfaces.fit(layout, fitted, None), fitted, None)
        kriged = placed.tails().margins(1).levels(host, chances)
        found[:, third] = kriged, placed.level_errors(chances), own[kept][layout.nearest]
        rest = Pairs(event_ranks(events[:, kept]), k, unit, fading)
        laws = [
            PlacedLaw(dependence, dependence.law.name, layout).among(
                np.searchsorted(third, group[:size])
            )
            for dependence in (rest.dependence(), rest.fading_alike(0.0))
        ]
        totals += tally(events[:, group[:size]], laws, levels, counts)
    return LeftOut(own, found[0], found[1], found[2], HeldOut(levels, counts, *totals))
