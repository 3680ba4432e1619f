"""Kriging from gauges to other places, on the host."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import numpy as np

# Fixed, by judgement.
EARTH_RADIUS = 6371.0088  # km
_SAME_PLACE = 1e-3  # of the gauges' spacing: coordinates are often rounded, or in single precision
_SHORT_RANGE = 0.1  # of the gauges' spacing, by default
_SMOOTH = 0.1  # of the short range
_REACH = 2  # times the gap to the next gauge that nine gauges in ten stay under
# Fixed, by the rounding: the variance that each place has alone, over the largest in the kernel.
_JITTER = 1e-10

Kernel: TypeAlias = Callable[[np.ndarray], np.ndarray]
"""From distances to covariances."""
Shear: TypeAlias = tuple[float, float]
"""An anisotropy: the log ratio of its ranges, times the cosine and sine of twice its angle."""


def points_of(coordinates: np.ndarray, spherical: bool) -> np.ndarray:
    """Turn longitude and latitude into points in space, in km.

    Kernels take the chords between them, since on arcs a smooth kernel is not valid.
    """
    if not spherical:
        return coordinates
    lon, lat = np.radians(coordinates).T
    axes = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    # Rounding to a micrometre makes one point of a pole, and of ±180°.
    return np.round(EARTH_RADIUS * np.stack(axes, axis=-1), 9) + 0.0


def arcs(chords: np.ndarray) -> np.ndarray:
    """Return the distances along the globe for these chords through it."""
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS), 1))


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    from scipy.spatial import distance

    return distance.cdist(first, second)


class ShortRange(NamedTuple):
    """How a field varies over distances that the gauges do not resolve."""

    range: float
    """The distance over which a nugget sets in."""
    smooth: float
    """The distance under which a field is smooth."""

    def nugget(self, h: np.ndarray) -> np.ndarray:
        """Return the share of the nugget between places so far apart, which is a variogram."""
        return -np.expm1(-(h**2) / (np.hypot(h, self.smooth) + self.smooth) / self.range)


class Points(NamedTuple):
    """Places and their covariates, with a row for each place."""

    places: np.ndarray
    covariates: np.ndarray

    def take(self, rows: np.ndarray) -> "Points":
        return Points(self.places[rows], self.covariates[rows])


@dataclasses.dataclass(frozen=True, eq=False)
class Network:
    """The gauges, with the distances between them."""

    points: Points
    given_short_range: float | None = None
    whole: "Network | None" = None
    """For a part of a network: the whole, which sets its spacing and its plane."""

    def take(self, rows: np.ndarray) -> "Network":
        return Network(self.points.take(rows), whole=self)

    @functools.cached_property
    def between(self) -> np.ndarray:
        return distances(self.points.places, self.points.places)

    @functools.cached_property
    def gaps(self) -> np.ndarray:
        """The distance from each gauge to the nearest other."""
        return np.partition(self.between, 1, axis=1)[:, 1]

    @functools.cached_property
    def spacing(self) -> float:
        return self.whole.spacing if self.whole else float(np.median(self.gaps))

    @functools.cached_property
    def short(self) -> ShortRange:
        """The short range. Smoothness must end within each gap, or kriging would overshoot."""
        if self.whole:
            return self.whole.short
        reach = self.given_short_range or _SHORT_RANGE * self.spacing
        return ShortRange(reach, min(_SMOOTH * reach, self.gaps.min()))

    @property
    def reach(self) -> float:
        """The distance from a gauge beyond which a place lies outside the network."""
        return _REACH * float(np.quantile(self.gaps, 0.9))

    @functools.cached_property
    def _plane(self) -> np.ndarray:
        """Two rows, which span the plane that fits the gauges best."""
        places = (self.whole or self).points.places
        return np.linalg.svd(places - places.mean(axis=0), full_matrices=False)[2][:2]

    def stretched(self, places: np.ndarray, shear: Shear) -> np.ndarray:
        """Move places so that a field with this anisotropy is alike in all directions."""
        (a, b), size = shear, np.hypot(*shear) + 1e-12
        change = (np.cosh(size / 2) - 1) * np.eye(2)
        change += np.sinh(size / 2) / size * np.array([[a, b], [b, -a]])
        centred = places - self.points.places[0]
        return centred + centred @ self._plane.T @ change @ self._plane

    def apart(self, shear: Shear) -> np.ndarray:
        """Return the distances between the gauges, under an anisotropy."""
        places = self.stretched(self.points.places, shear)
        return distances(places, places)

    def drift(self, covariates: np.ndarray) -> np.ndarray:
        """Return a column of ones, and the covariates as standardised over the gauges."""
        own = self.points.covariates
        spread = np.where(np.ptp(own, axis=0) > 0, own.std(axis=0), np.inf)
        return np.column_stack([np.ones(len(covariates)), (covariates - own.mean(axis=0)) / spread])


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """Some places, and the network of gauges among which they lie."""

    network: Network
    points: Points

    @functools.cached_property
    def _search(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy.spatial import KDTree

        return KDTree(self.network.points.places).query(self.points.places)

    @property
    def nearest(self) -> np.ndarray:
        """The gauge that is nearest to each place."""
        return self._search[1]

    @property
    def distance(self) -> np.ndarray:
        """Each place's distance to the nearest gauge, which is exactly 0 at a gauge."""
        return np.where(self._search[0] > _SAME_PLACE * self.network.spacing, self._search[0], 0)

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.network, self.points.take(rows))


class Kriging:
    """A field's weights on the gauges, and the covariance that they leave. It is exact at a gauge.

    `precisions` are those of the prior of the drift's first coefficients, with 0 for a flat one.
    Without any, the field has the mean 0.
    """

    def __init__(
        self, layout: Layout, kernel: Kernel, shear: Shear, precisions: np.ndarray
    ) -> None:
        network, terms = layout.network, len(precisions)
        known, wanted = (
            network.drift(points.covariates)[:, :terms]
            for points in (network.points, layout.points)
        )
        alike = (abs(wanted - known[layout.nearest]) <= _SAME_PLACE).all(axis=1)
        at_gauge = alike & (layout.distance == 0)
        system = np.block([[kernel(network.apart(shear)), known], [known.T, -np.diag(precisions)]])
        self.kernel, self.places = kernel, network.stretched(layout.points.places, shear)
        self.points = layout.points.places
        across = distances(self.places, network.stretched(network.points.places, shear))
        self._targets = np.hstack([kernel(across), wanted])
        self._solved = self._targets @ np.linalg.inv(system)
        self._solved[at_gauge] = np.eye(len(system))[layout.nearest[at_gauge]]
        self.weights = self._solved[:, : len(known)]
        left = kernel(np.zeros(1)) - np.einsum("ij,ij->i", self._solved, self._targets)
        self._jitter = _JITTER * abs(system[: len(known), : len(known)]).max(initial=1)
        self.deviation = np.sqrt(np.where(at_gauge, 0, np.maximum(left, 0) + self._jitter))

    def correlation(self, rows: np.ndarray) -> np.ndarray:
        """Return the correlation of the kriging errors. A gauge's counts as independent."""
        own = self.kernel(distances(self.places[rows], self.places[rows]))
        scale = np.where(self.deviation[rows] > 0, self.deviation[rows], np.inf)
        left = (own - self._solved[rows] @ self._targets[rows].T) / np.outer(scale, scale)
        return np.where(np.eye(len(rows)), 1, (left + left.T) / 2)
