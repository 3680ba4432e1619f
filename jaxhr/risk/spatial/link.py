"""A model's parts at places without gauges, each worked out when it is first needed."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from ...backend import backend_of
from ...backend.threads import one_blas_thread
from ...tables.sites import Sites
from ..dependence.fitted import Dependence, as_gaussian, as_max_stable
from ..dependence.grouped import JointLaw, Part, among, joined
from ..dependence.groups import numbered
from ..dependence.laws import Gaussian, Law
from ..dependence.probabilities import check_size
from ..margins.tails import Tails
from ..margins.trend import Effects, Trend
from .interpolation import PowerVariogram, fit_variograms, interpolate
from .kriging import Layout, Network, arcs
from .sites import points
from .surfaces import Surfaces

# Fixed, by judgement.
_FAR = 2  # times the gauges' spacing, beyond which a place is far from any
_SLOPE = 4  # its row among the surfaces
_STEP = 1e-4  # of the kriging error, for its effect on a level


class _Field(NamedTuple):
    """Some gauges, whose law is kriged to the places that are nearest to one of them."""

    gauges: np.ndarray
    law: Law
    network: Network
    variograms: list[PowerVariogram]


def _as_one(parts: list[Part]) -> Part:
    """Return independent Gaussian parts as one Gaussian law."""
    gauges = np.sort(np.concatenate([part.variables for part in parts]))
    law = joined([Part(np.searchsorted(gauges, variables), law) for variables, law in parts])
    return Part(gauges, Gaussian(law.depths, law.roots))


@dataclasses.dataclass(frozen=True, eq=False)
class KrigedLaw:
    """The law of the gauges, interpolated to some places.

    Gaussian groups make one field, whose weights blend them. No blend of max-stable groups keeps
    them independent, so each is a field of its own.
    """

    fitted: Dependence
    name: str
    """The name of the law that joins the pairs at the places."""
    layout: Layout

    def _under_its_law(self, part: Part) -> Part:
        if self.name == self.fitted.name:
            return part
        convert = as_gaussian if self.name == "gaussian" else as_max_stable
        return part._replace(law=convert(part.dense(backend_of())))

    @functools.cached_property
    def _fields(self) -> list[_Field]:
        parts, fields = [self._under_its_law(part) for part in self.fitted.parts], []
        if gaussian := [part for part in parts if part.law.name == "gaussian"]:
            parts = [_as_one(gaussian), *(part for part in parts if part.law.name != "gaussian")]
        for part in parts:
            gauges, law = np.asarray(part.variables), part.dense(backend_of())
            network = self.layout.network.take(gauges)
            fields.append(_Field(gauges, law, network, fit_variograms(law, network)))
        return fields

    @one_blas_thread()
    def _interpolated(self, layout: Layout, drawn: bool) -> JointLaw:
        parts = []
        for gauges, law, network, variograms in self._fields:
            if (places := np.flatnonzero(np.isin(layout.nearest, gauges))).size:
                own = Layout(network, layout.points.take(places))
                parts.append(Part(places, interpolate(law, variograms, own, self.fitted.q0, drawn)))
        return joined(parts)

    @functools.cached_property
    def field(self) -> JointLaw:
        return self._interpolated(self.layout, drawn=True)

    def among(self, places: np.ndarray) -> JointLaw:
        """Return the law among some places, which does not depend on the other places."""
        check_size(len(places))
        field = self._interpolated(self.layout.take(places), drawn=False)
        return among(backend_of(), field, np.arange(len(places)))


@dataclasses.dataclass(frozen=True, eq=False)
class KrigedTails:
    """The tails at some places. They are kriged as they were fitted, and then follow any trend."""

    surfaces: Surfaces
    gauges: Tails
    trend: Trend | None
    errors: np.ndarray | None = None
    """What is added to the kriged parameters."""

    def slopes(self, gauges: np.ndarray) -> np.ndarray:
        return self.surfaces.kriged(_SLOPE, gauges, self.errors)

    def tails(self) -> Tails:
        tails, trend = self.surfaces.tails(self.gauges, self.errors), self.trend
        if trend is None:
            return tails
        errors = None if self.errors is None else self.errors * (trend.value - trend.reference)
        steps = self.surfaces.kriged(_SLOPE, trend.steps(trend.value), errors)
        effects = Effects(*(part[self.surfaces.layout.nearest] for part in trend.effects))
        return effects.tails(tails, steps)

    def level_errors(self, q: np.ndarray) -> np.ndarray:
        """Return the standard error of kriging for these levels, by the delta method."""

        def levels(errors: np.ndarray | None) -> np.ndarray:
            margins = dataclasses.replace(self, errors=errors).tails().margins(1)
            return np.asarray(margins.levels(backend_of(), q))

        moved = [levels(_STEP * errors) for errors in self.surfaces.independent_errors()]
        return np.linalg.norm(moved - levels(None), axis=0) / _STEP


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
    given_short_range: float | None

    @functools.cached_property
    def layout(self) -> Layout:
        return Layout(Network(points(self.gauges), self.given_short_range), points(self.places))

    @functools.cached_property
    def surfaces(self) -> Surfaces:
        with one_blas_thread():
            return Surfaces.fit(self.layout, self.tails, self.slopes)

    @functools.cached_property
    def _law(self) -> KrigedLaw:
        return KrigedLaw(self.dependence, self.law_name, self.layout)

    def law(self, dependence: Dependence) -> KrigedLaw:
        """Interpolate a dependence. A resample's keeps its law, unless the fit's was overruled."""
        if dependence is self.dependence:
            return self._law
        overruled = self.law_name != self.dependence.name
        name = self.law_name if overruled else dependence.name
        return KrigedLaw(dependence, name, self.layout)

    @property
    def groups(self) -> np.ndarray:
        """The independent field of each place, counted from 0."""
        fields = np.full(len(self.gauges.names), -1)
        for number, (gauges, law) in enumerate(self.dependence.parts):
            if (law.name if self.law_name == self.dependence.name else self.law_name) != "gaussian":
                fields[gauges] = number
        return numbered(fields[self.layout.nearest])

    @property
    def distance(self) -> np.ndarray:
        """Each place's distance to the nearest gauge: in km, or in the units of x and y."""
        return arcs(self.layout.distance) if self.places.spherical else self.layout.distance

    @property
    def far(self) -> np.ndarray:
        """Whether each place lies over twice the gauges' spacing from any of them."""
        return self.layout.distance > _FAR * self.layout.network.spacing
