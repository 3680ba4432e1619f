"""Read and check the sites of the gauges, and other places."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...backend import checks
from ...backend.memory import check_fits
from ...backend.messages import Message
from ...tables.columns import listed
from ...tables.places import Places, read_places, read_sites
from ...tables.sites import Sites, carried_frame
from ..dependence.fitted import Dependence
from ..margins.trend import Trend
from .kriging import Points, distances, points_of

# Fixed, by judgement.
FEWEST_GAUGES = 3
OUTLYING, _INSIDE = 5, 2  # in `remoteness`
_MOST_STABLE = 200  # places

UNUSED_COORDINATES = "unused coordinates"


def name_sites(sites: Sites, which: np.ndarray) -> str:
    return checks.listing((repr(sites.names[row]) for row in np.flatnonzero(which)), 3)


def _check_values(sites: Sites) -> None:
    for name, values in sites.columns.items():
        if (gaps := np.isnan(values)).any():
            remedy = (
                "give it in signed decimals" if name in sites.axes else "fill it in, or drop it"
            )
            raise ValueError(
                f"{name!r} is missing or no number for {name_sites(sites, gaps)}; {remedy}"
            )
    lon, lat = sites.coordinates.T
    if sites.spherical and (outside := (abs(lat) > 90) | (lon < -180) | (lon > 360)).any():
        row, swapped = int(outside.argmax()), (abs(lon) <= 90)[outside].all()
        cause = (
            "they seem to be swapped" if swapped else "if they are no degrees, name them x and y"
        )
        raise ValueError(
            f"lon = {lon[row]:g} and lat = {lat[row]:g} of {sites.names[row]!r} are not on the "
            f"globe; {cause}"
        )


def _check_distinct(sites: Sites, points: np.ndarray) -> None:
    from scipy.spatial import KDTree

    gaps, rows = KDTree(points).query(points, 2)
    if (twins := gaps[:, 1] <= 1e-12 * abs(points).max()).any():
        first, second = np.sort(rows[twins.argmax()])
        x, y = sites.coordinates[first]
        raise ValueError(
            f"{sites.names[first]!r} and {sites.names[second]!r} have the same coordinates, {x:g} "
            f"and {y:g}; correct one, or keep one for both"
        )


def remoteness(points: np.ndarray, gauges: np.ndarray) -> np.ndarray:
    """Return the distance from the gauges' centre, over that which most of them stay within."""
    centre = np.median(gauges, axis=0, keepdims=True)
    return distances(points, centre)[:, 0] / np.quantile(
        distances(gauges, centre), 0.7, method="lower"
    )


def _check_order(sites: Sites, points: np.ndarray, gauges: np.ndarray) -> None:
    """Refuse a site that lies far from the gauges, and among them with its axes swapped."""
    transposed = points_of(sites.coordinates[:, ::-1], sites.spherical)
    far, inside = remoteness(points, gauges) > OUTLYING, remoteness(transposed, gauges) < _INSIDE
    if (swapped := far & inside).any():
        raise ValueError(
            f"{' and '.join(sites.axes)} seem to be swapped for {name_sites(sites, swapped)}, far "
            "from the gauges as given and among them the other way round; correct that"
        )


def points(sites: Sites) -> Points:
    covariates = np.array(list(sites.covariates.values())).reshape(-1, len(sites.names))
    return Points(points_of(sites.coordinates, sites.spherical), covariates.T)


def _check(sites: Sites, gauges: Sites) -> None:
    _check_values(sites)
    own = points(sites).places
    if sites is gauges:  # Kriging cannot fit two records at one point, but places may coincide.
        _check_distinct(sites, own)
    if len(gauges.names) >= FEWEST_GAUGES:
        _check_order(sites, own, points(gauges).places)


def gauge_sites(
    given: Places | None, carried: str | None, names: Sequence[str], notes: list[Message]
) -> Sites | None:
    """Read the gauges' sites. Bad coordinates that merely come with the data do not stop a fit."""
    if given is not None:
        sites = read_sites(given, names)
        _check(sites, sites)
    elif carried is None or len(names) < FEWEST_GAUGES:
        return None
    else:
        try:
            sites = read_sites(carried_frame(carried), names)
            whole = {name: v for name, v in sites.covariates.items() if not np.isnan(v).any()}
            _check(sites := sites._replace(covariates=whole), sites)
        except ValueError as error:
            text = f"the coordinates in the data were not used: {error}"
            notes.append(Message(UNUSED_COORDINATES, text))
            return None
    return sites._replace(covariates={n: v for n, v in sites.covariates.items() if np.ptp(v)})


def obstacle(gauges: Sites | None, trend: Trend | None, notes: Sequence[Message]) -> str | None:
    """Say what keeps a model from being interpolated to other places, if anything does."""
    if gauges is None:
        lacking = "the model does not know where its gauges are; give sites= to the fit"
        return next((str(note) for note in notes if note.kind == UNUSED_COORDINATES), lacking)
    if len(gauges.names) < FEWEST_GAUGES:
        return f"kriging needs at least {FEWEST_GAUGES} gauges, got {len(gauges.names)}"
    if trend is not None and np.ptp(trend.effects.scaled.astype(int)):
        return "slopes can be kriged only if all gauges have one effect=; fit again with one"
    return None


def with_covariates(gauges: Sites, wanted: str | Sequence[str] | None) -> Sites:
    """Return the gauges with only the `wanted` covariates, or by default with all."""
    names = list(gauges.covariates) if wanted is None else [str(name) for name in listed(wanted)]
    if unknown := [repr(name) for name in names if name not in gauges.covariates]:
        known = checks.listing(map(repr, gauges.covariates)) or "none"
        raise ValueError(
            f"the gauges have no covariate {checks.listing(unknown)}; they have {known}"
        )
    return gauges._replace(covariates={name: gauges.covariates[name] for name in names})


def other_places(
    given: Places, gauges: Sites, notes: list[Message], warnings: list[Message]
) -> Sites:
    """Read and check some places, with the covariates that the gauges have."""
    places = read_places(given, gauges, notes, warnings)
    d, g = len(places.names), len(gauges.names)
    check_fits(d * (400 * g + 8000), f"a model at {d:,} places", "take fewer, or a coarser grid")
    _check(places, gauges)
    return places


def law_for(dependence: Dependence, places: Sites, annual: bool) -> str:
    """Choose the law at the places: at many, the far cheaper Gaussian, unless events are annual."""
    few = len(places.names) <= max(_MOST_STABLE, dependence.law.roots.shape[1])
    return dependence.name if few or annual else "gaussian"
