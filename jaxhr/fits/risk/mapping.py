"""The content of a report's maps."""

from __future__ import annotations

import numpy as np

from ...backend.threads import one_blas_thread
from ...reports.maps import CHECKED, MAPPED, LeftOut, Maps, Storm
from ...risk import leaving_out
from ...risk.event_sets import EventSet
from ...risk.kriging import Network
from ...tables.sites import Sites
from . import sites, summary
from .model import Model, ignore

_STORMS = 4
_NORMALS = 2 * 10**8  # for the simulated ones at most, which is a few seconds' work
_MOSTLY = 0.5  # of the usual number of gauges, which an observed event needs to be drawn


def left_out(risk: Model, years: float) -> LeftOut:
    """Predict each gauge's level from the others; with a covariate, for the end of the record."""
    gauges, record, sign = risk._kriged_from, risk._record, summary.sign_of(risk.tail)
    if len(gauges.names) < leaving_out.FEWEST_GAUGES:
        raise ValueError(
            f"the check needs {leaving_out.FEWEST_GAUGES} gauges, got {len(gauges.names)}"
        )
    q = float(risk._arrivals.chance_of_period(years))
    network = Network(sites.points(gauges))
    with one_blas_thread():  # on small matrices, more only slow it
        found = leaving_out.left_out(
            network, record.peaks, risk._fitted, risk.k, risk._given_fading, record.unit, q
        )
    return LeftOut(
        sign * found.own, sign * found.kriged, found.stderr, sign * found.nearest, found.counts
    )


def _observed(risk: Model) -> list[Storm]:
    """Return the largest observed storms, moved to the covariate's value for the answers."""
    record, sign = risk._record, summary.sign_of(risk.tail)
    events = record.current(risk._fitted).events
    seen = (~np.isnan(events)).sum(axis=1)
    means = np.nansum(events - np.nanmean(events, axis=0), axis=1) / np.maximum(seen, 1)
    largest = np.argsort(np.where(seen >= _MOSTLY * np.median(seen), -means, np.inf))[:_STORMS]
    titles = [f"row {row + 1}" for row in record.rows[largest]]
    if record.dates is not None:
        dates = record.dates[record.rows[largest]]
        titles = [str(d) for d in dates.astype("M8[Y]" if record.unit == "years" else "M8[D]")]
    return [Storm(title, sign * events[row]) for title, row in zip(titles, largest, strict=True)]


def _simulated(risk: Model) -> tuple[list[Storm], float]:
    """Return the largest simulated storms and their years: the record's, if that is cheap."""
    model, sign = risk.event_model, summary.sign_of(risk.tail)
    points = 1 + 2 * len(getattr(model.law, "anchors", ()))
    n = max(min(risk.n, _NORMALS // (points * len(risk.names))), _STORMS)
    top = np.zeros((0, len(risk.names)))
    for batch in EventSet(np.random.default_rng(0), model, n).batches(lambda count: None):
        top = np.vstack([top, batch.values])
        top = top[np.argsort(-sign * top.mean(axis=1))[:_STORMS]]
    return [Storm("simulated", values) for values in top], n / risk.events_per_year


def maps_of(risk: Model) -> Maps | None:
    if sites.obstacle(risk._sites, risk._record.trend, ()):
        return None
    risk, gauges = risk._telling(ignore), risk._kriged_from
    places = sites.grid_around(gauges) if risk._link is None else risk._link.places

    def at(where: Sites) -> Model:
        return risk._placed(risk._link_to(where, risk.law))

    mapped, stormed = at(places) if risk._link is None else risk, sites.thinned(places)
    levels, errors = mapped.return_level(MAPPED, return_error=True)
    storms, years = _simulated(mapped if stormed.names == places.names else at(stormed))
    checked = len(gauges.names) >= leaving_out.FEWEST_GAUGES
    return Maps(
        gauges=gauges,
        places=places,
        automatic=risk._link is None,
        lower_tail=risk.tail == "lower",
        own_levels=risk._gauged.return_level(MAPPED).to_numpy(),
        levels=levels.to_numpy(),
        errors=errors.to_numpy(),
        observed=_observed(risk),
        simulated=storms,
        stormed=stormed,
        years=years,
        left_out=left_out(risk, CHECKED) if checked else None,
    )
