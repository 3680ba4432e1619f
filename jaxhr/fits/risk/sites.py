"""The checks of the gauges' sites and of other places, and a model's link between the two."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from ...backend import checks
from ...backend.checks import WarningText
from ...backend.memory import check_fits
from ...backend.threads import one_blas_thread
from ...risk.dependence import Dependence
from ...risk.kriging import Layout, Network, Points, arcs, distances, points_of
from ...risk.places import PlacedLaw
from ...risk.rates import ExtrapolationWarning
from ...risk.surfaces import Surfaces
from ...risk.tails import Tails
from ...risk.trend import Trend
from ...tables.columns import listed
from ...tables.places import Places, carried_frame, read_places, read_sites
from ...tables.sites import Grid, Sites
from . import climate

FEWEST_GAUGES = 3
_STRAY, _INSIDE = 5, 2  # in `_remoteness`
_REACH = 2  # times the gap to the next gauge that nine gauges in ten stay under
_UNUSED = "the coordinates in the data were not used: "
_MOST_STABLE = 200  # places
_CELLS = 2000  # of a grid that only serves a picture


def _named(sites: Sites, which: np.ndarray) -> str:
    return checks.listing((repr(sites.names[row]) for row in np.flatnonzero(which)), 3)


def _check_values(sites: Sites) -> None:
    for name, values in sites.columns.items():
        if (gaps := np.isnan(values)).any():
            remedy = (
                "give it in signed decimals" if name in sites.axes else "fill it in, or drop it"
            )
            raise ValueError(
                f"{name!r} is missing or no number for {_named(sites, gaps)}; {remedy}"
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


def _remoteness(points: np.ndarray, gauges: np.ndarray) -> np.ndarray:
    """The distance from the gauges' centre, over that which most of them stay within."""
    centre = np.median(gauges, axis=0, keepdims=True)
    return distances(points, centre)[:, 0] / np.quantile(
        distances(gauges, centre), 0.7, method="lower"
    )


def _check_order(sites: Sites, points: np.ndarray, gauges: np.ndarray) -> None:
    """A site is swapped if it lies far from the gauges, and among them the other way round."""
    turned = points_of(sites.coordinates[:, ::-1], sites.spherical)
    far, inside = _remoteness(points, gauges) > _STRAY, _remoteness(turned, gauges) < _INSIDE
    if (swapped := far & inside).any():
        raise ValueError(
            f"{' and '.join(sites.axes)} seem to be swapped for {_named(sites, swapped)}, far from "
            "the gauges as given and among them the other way round; correct that"
        )


def points(sites: Sites) -> Points:
    covariates = np.array(list(sites.covariates.values())).reshape(-1, len(sites.names))
    return Points(points_of(sites.coordinates, sites.spherical), covariates.T)


def _check(sites: Sites, gauges: Sites) -> None:
    _check_values(sites)
    _check_distinct(sites, own := points(sites).places)
    if len(gauges.names) >= FEWEST_GAUGES:
        _check_order(sites, own, points(gauges).places)


def gauge_sites(
    given: Places | None, carried: str | None, names: Sequence[str], notes: list[str]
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
            notes.append(f"{_UNUSED}{error}")
            return None
    return sites._replace(covariates={n: v for n, v in sites.covariates.items() if np.ptp(v)})


def obstacle(gauges: Sites | None, trend: Trend | None, notes: Sequence[str]) -> str | None:
    """What keeps a model from being carried to other places."""
    if gauges is None:
        lacking = "the model does not know where its gauges are; give sites= to the fit"
        return next((note for note in notes if note.startswith(_UNUSED)), lacking)
    if len(gauges.names) < FEWEST_GAUGES:
        return f"kriging needs at least {FEWEST_GAUGES} gauges, got {len(gauges.names)}"
    if trend is not None and np.ptp(trend.effects.scaled.astype(int)):
        return "slopes can be kriged only if all gauges have one effect=; fit again with one"
    return None


def with_covariates(gauges: Sites, wanted: str | Sequence[str] | None) -> Sites:
    names = list(gauges.covariates) if wanted is None else [str(name) for name in listed(wanted)]
    if unknown := [repr(name) for name in names if name not in gauges.covariates]:
        known = checks.listing(map(repr, gauges.covariates)) or "none"
        raise ValueError(
            f"the gauges have no covariate {checks.listing(unknown)}; they have {known}"
        )
    return gauges._replace(covariates={name: gauges.covariates[name] for name in names})


def other_places(given: Places, gauges: Sites) -> Sites:
    places = read_places(given, gauges.spherical, list(gauges.covariates))
    d, g = len(places.names), len(gauges.names)
    check_fits(d * (400 * g + 8000), f"a model at {d:,} places", "take fewer, or a coarser grid")
    _check(places, gauges)
    return places


def law_for(dependence: Dependence, places: Sites, annual: bool) -> str:
    """Choose the law at the places: at many, the far cheaper Gaussian, unless events are annual."""
    few = len(places.names) <= max(_MOST_STABLE, dependence.law.roots.shape[1])
    return dependence.law.name if few or annual else "gaussian"


def _reach(network: Network) -> float:
    return _REACH * float(np.quantile(network.gaps, 0.9))


def grid_around(gauges: Sites) -> Sites:
    """Return a small grid without covariates, of the cells that the gauges reach."""
    network, own = Network(points(gauges)), gauges.coordinates.copy()
    if gauges.spherical:  # which keeps a network across the date line together
        own[:, 0] = own[0, 0] + (own[:, 0] - own[0, 0] + 180) % 360 - 180
    margin = np.ptp(own, axis=0).max() / 20
    low, high = own.min(axis=0) - margin, own.max(axis=0) + margin
    step = np.sqrt((high - low).prod() / _CELLS)
    mesh = np.stack(np.meshgrid(*map(np.arange, low, high + step, [step] * 2)), axis=-1)
    every = mesh.reshape(-1, 2)
    gaps = distances(points_of(every, gauges.spherical), network.points.places).min(axis=1)
    possible = (abs(every[:, 1]) < 90) | (not gauges.spherical)
    cells = np.flatnonzero((gaps <= max(_reach(network), gaps.min())) & possible)
    return Sites(tuple(map(str, cells)), every[cells], gauges.spherical, {}, Grid(mesh, cells))


def thinned(places: Sites) -> Sites:
    """Return few enough of the places for a picture."""
    if (grid := places.grid) is None:
        return places.take(np.arange(0, len(places.names), -(-len(places.names) // _CELLS)))
    step = int(np.ceil(np.sqrt(len(places.names) / _CELLS)))
    rows, columns = np.unravel_index(grid.cells, grid.mesh.shape[:2])
    kept = np.flatnonzero((rows % step == rows[0] % step) & (columns % step == columns[0] % step))
    mesh = grid.mesh[rows[0] % step :: step, columns[0] % step :: step]
    cells = np.ravel_multi_index((rows[kept] // step, columns[kept] // step), mesh.shape[:2])
    return places.take(kept)._replace(grid=Grid(mesh, cells))


@dataclasses.dataclass(frozen=True, eq=False)
class Link:
    """The link from the gauges, as they were fitted, to some places."""

    gauges: Sites
    """The gauges, with the covariates that are used."""
    places: Sites
    tails: Tails
    slopes: np.ndarray | None
    dependence: Dependence
    law_name: str

    @functools.cached_property
    def layout(self) -> Layout:
        return Layout(Network(points(self.gauges)), points(self.places))

    @functools.cached_property
    def surfaces(self) -> Surfaces:
        with one_blas_thread():
            return Surfaces.fit(self.layout, self.tails, self.slopes)

    @functools.cached_property
    def law(self) -> PlacedLaw:
        return PlacedLaw(self.dependence, self.law_name, self.layout)

    @property
    def distance(self) -> np.ndarray:
        """Each place's distance to the nearest gauge: in km, or in the units of x and y."""
        return arcs(self.layout.distance) if self.places.spherical else self.layout.distance

    @property
    def notes(self) -> list[str]:
        grid = self.places.grid
        masked = 0 if grid is None else grid.mesh[..., 0].size - len(grid.cells)
        notes = [f"left out {masked:,} cells that lack a coordinate or a covariate"] * bool(masked)
        own = self.dependence.law.name
        other = f"the {self.law_name} law joins the gauges' pairs at the places"
        return notes + [f"{other}; to keep theirs, give law={own!r}"] * (own != self.law_name)

    @functools.cached_property
    def warnings(self) -> list[WarningText]:
        places, unit, found = self.places, " km" * self.places.spherical, []
        gauges = self.layout.network.points.places
        if (strays := _remoteness(gauges, gauges) > _STRAY).any():
            found.append(
                f"the site of {_named(self.gauges, strays)} lies far from the other gauges, and "
                "bends the kriging; check it, or leave it out with columns="
            )
        if (far := self.layout.distance > _reach(self.layout.network)).any():
            worst = self.distance.argmax()
            found.append(
                f"{far.sum():,} of {len(far):,} places are far from any gauge, up to "
                f"{self.distance[worst]:,.4g}{unit} for {places.names[worst]!r}, where gauges are "
                f"about {self.layout.network.spacing:,.3g}{unit} apart. Their answers are little "
                "more than the network's average"
            )
        for name, values in places.covariates.items():
            low, high = self.gauges.covariates[name].min(), self.gauges.covariates[name].max()
            if (outside := (beyond := climate.beyond(values, low, high)) > 0).any():
                found.append(
                    f"{name!r} lies far outside the gauges' {low:g} to {high:g} at "
                    f"{outside.sum():,} of {len(values):,} places, as {values[beyond.argmax()]:g} "
                    "does. Their levels assume that its effect holds all the way; check its units"
                )
        return [ExtrapolationWarning(text) for text in found]
