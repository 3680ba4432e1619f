"""A model's parts at places without gauges, each worked out when it is first needed."""

import dataclasses
import functools

import numpy as np

from ..backend import backend_of
from ..backend.threads import one_blas_thread
from .chances import check_size
from .dependence import Dependence
from .fields import FieldLaw, PowerVariogram, carry, fit_shapes, of_variables
from .kriging import Layout
from .laws import Law
from .surfaces import Surfaces
from .tails import Tails
from .trend import Effects, Trend

_SLOPE = 4  # its row among the surfaces
_STEP = 1e-4  # of the kriging error, for its effect on a level


@dataclasses.dataclass(frozen=True, eq=False)
class PlacedLaw:
    fitted: Dependence
    name: str
    """The name of the law that joins the pairs at the places."""
    layout: Layout

    @functools.cached_property
    def gauges(self) -> Dependence:
        return self.fitted.under(self.name)

    @functools.cached_property
    def shapes(self) -> list[PowerVariogram]:
        return fit_shapes(self.gauges.law, self.layout.network)

    def _carried(self, layout: Layout, drawn: bool) -> FieldLaw:
        with one_blas_thread():
            return carry(self.gauges.law, self.shapes, layout, self.gauges.q0, drawn)

    @functools.cached_property
    def field(self) -> FieldLaw:
        return self._carried(self.layout, drawn=True)

    def among(self, places: np.ndarray) -> Law:
        """Return the law among some places, which does not depend on the other places."""
        check_size(len(places))
        field = self._carried(self.layout.take(places), drawn=False)
        return of_variables(backend_of(), field, np.arange(len(places)))


@dataclasses.dataclass(frozen=True, eq=False)
class PlacedTails:
    """The gauges' tails and slopes are kriged as they were fitted, and then follow any trend."""

    surfaces: Surfaces
    gauges: Tails
    trend: Trend | None
    errors: np.ndarray | None = None
    """What is added to the kriged parameters."""

    def slopes(self, gauges: np.ndarray) -> np.ndarray:
        return self.surfaces.carried(_SLOPE, gauges, self.errors)

    def tails(self) -> Tails:
        tails, trend = self.surfaces.tails(self.gauges, self.errors), self.trend
        if trend is None:
            return tails
        errors = None if self.errors is None else self.errors * (trend.value - trend.reference)
        steps = self.surfaces.carried(_SLOPE, trend.steps(trend.value), errors)
        effects = Effects(*(part[self.surfaces.layout.nearest] for part in trend.effects))
        return effects.tails(tails, steps)

    def level_errors(self, q: np.ndarray) -> np.ndarray:
        """The standard error of kriging, for levels with these chances, by the delta method."""

        def levels(errors: np.ndarray | None) -> np.ndarray:
            margins = dataclasses.replace(self, errors=errors).tails().margins(1)
            return np.asarray(margins.levels(backend_of(), q))

        moved = [levels(_STEP * errors) for errors in self.surfaces.independent_errors()]
        return np.linalg.norm(moved - levels(None), axis=0) / _STEP
