"""A risk model's parts. `model` adds the questions, and `result` the checks and files."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from ...backend import backend_of, checks
from ...backend.arrays import Float
from ...backend.checks import WarningText
from ...risk.dependence import Dependence
from ...risk.event_model import EventModel
from ...risk.fields import of_variables
from ...risk.laws import LAWS, Law
from ...risk.margins import Margins
from ...risk.places import PlacedLaw, PlacedTails
from ...risk.rates import Arrivals
from ...risk.resampling import Resample
from ...risk.tails import Tails
from ...series.record import Record
from ...storage.files import Origin, PathLike, check_distinct
from ...tables.places import Places, file_of
from ...tables.sites import Sites
from ..results import Messages, cached_property
from . import archive, climate, sites, summary

if TYPE_CHECKING:
    import pandas


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Parts:
    """What was fitted, and the same for another value of the covariate or for other places."""

    names: tuple[str, ...]
    k: int
    """The number of extreme events in each column, for the dependence."""
    tail: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    source: Origin
    _record: Record
    _margins: Tails | Resample
    _dependence: Dependence | Resample
    _points: int | None = None
    _given_fading: float | None = None
    _warn: Callable[[WarningText], None] | None = None
    _inputs: tuple[Origin, ...] = ()
    """The files that were read beside `source`."""
    _sites: Sites | None = None
    _link: sites.Link | None = None
    """If there is one, `names` are those of its places. The other parts stay the gauges'."""

    @property
    def n(self) -> int:
        """The number of events."""
        return len(self._record.events)

    @property
    def window(self) -> int:
        """The length of an event, in steps of the record."""
        return self._record.window

    @property
    def years(self) -> float:
        """The years in which any column was observed. A record of summers counts one for each."""
        if self._record.years is None:
            raise ValueError(
                "the data has no dates, so there is no answer in years; give per_year= to the "
                "fit: the number of rows in a year"
            )
        return self._record.years

    @property
    def exposure(self) -> pandas.Series:
        """The years observed in each column, weighted by the seasons in which its peaks come.

        At a place without a gauge they are those of the nearest.
        """
        import pandas

        years = self._record.peaks.watched[self._nearest] / self.events_per_year
        return pandas.Series(years, list(self.names), name="years")

    @property
    def events_per_year(self) -> float:
        return self.n / self.years

    @property
    def law(self) -> str:
        """The law that joins the pairs at each level: `"gaussian"` or `"max-stable"`."""
        return self._joint.law.name if self._link is None else self._link.law_name

    @property
    def gamma(self) -> Float[np.ndarray, "d d"]:
        """`gamma_at` the tail probability q₀ = k/n. It is strictly valid."""
        return self._among_all.gamma_at(self._joint.q0)

    @property
    def fading(self) -> float:
        """The β with which Γ(q₀) (log q / log q₀)^β sums up the pairs' curves best.

        It is 0 for Hüsler–Reiss data and about 1 for Gaussian, or the number that was given.
        """
        return self._joint.fading

    @property
    def event_model(self) -> EventModel:
        """The model as a pytree of arrays, for `event_rate` and `sample_events`."""
        law = self._joint.law if self._placed_law is None else self._placed_law.field
        return EventModel(np.array(self.events_per_year), self._marginal, law)

    @property
    def slope(self) -> pandas.Series:
        """Each variable's α: the shift, or the log of the factor, for one unit of the covariate."""
        import pandas

        trend = climate.trend_of(self._record, "slope")
        slopes = summary.slopes(trend, self.tail, self._placed_tails)
        return pandas.Series(slopes, list(self.names), name="slope")

    def at(self, value: float) -> Self:
        """The whole model for one value of the covariate; for `"time"`, a year.

        Only the margins move. A value far outside those of the record draws a warning.
        """
        trend, value = climate.trend_of(self._record, "at"), climate.check_value("value", value)
        self._tell(climate.far_warnings(trend, np.array([value])))
        moved = trend._replace(value=value)
        notes = (climate.note(moved) if one == climate.note(trend) else one for one in self.notes)
        return self._changed(notes=tuple(notes), _record=self._record._replace(trend=moved))

    def at_sites(
        self,
        places: Places,
        *,
        site_covariates: Sequence[str] | None = None,
        law: str | None = None,
    ) -> Self:
        """The whole model at other places, by kriging. At a gauge it gives that gauge's answers.

        Places far from any gauge draw a warning, as do covariates far outside the gauges'.

        Args:
            places: a table, an xarray grid or a file, with the coordinates and the covariates of
                the fit's `sites`. Cells of a grid that lack a covariate are left out.
            site_covariates: those of the gauges' to use; by default all.
            law: `"gaussian"` or `"max-stable"`, to join the gauges' pairs. By default it is the
                gauges' own. Above 200 places it is the Gaussian, whose events are far quicker to
                draw, unless the data is annual maxima.
        """
        checks.choice("law", law, (None, *LAWS))
        gauges = sites.with_covariates(self._gauged._kriged_from, site_covariates)
        link = self._link_to(sites.other_places(places, gauges), law)
        self._tell(link.warnings)
        placed = self._placed(link)
        return placed._changed(
            warnings=(*placed.warnings, *map(str, link.warnings)),
            notes=(*placed.notes, *link.notes),
            _inputs=(*self._inputs, file_of(places)),
        )

    def _link_to(self, places: Sites, law: str | None) -> sites.Link:
        """Link the gauges to some places, by the covariates that the places have."""
        gauges = sites.with_covariates(self._gauged._kriged_from, list(places.covariates))
        slopes = None if (trend := self._record.trend) is None else trend.slopes.values
        law = law or sites.law_for(self._joint, places, self._record.unit == "years")
        return sites.Link(gauges, places, self._fitted, slopes, self._joint, law)

    def _placed(self, link: sites.Link) -> Self:
        return self._gauged._changed(names=link.places.names, _link=link)

    @property
    def _gauged(self) -> Self:
        """The model at its gauges."""
        if (link := self._link) is None:
            return self
        own = {*map(str, link.warnings), *link.notes}
        warnings, notes = (
            [t for t in part if t not in own] for part in (self.warnings, self.notes)
        )
        return self._changed(
            names=link.gauges.names, warnings=tuple(warnings), notes=tuple(notes), _link=None
        )

    @property
    def _kriged_from(self) -> Sites:
        obstacle = sites.obstacle(self._sites, self._record.trend, self.notes)
        if obstacle or self._sites is None:
            raise ValueError(obstacle)
        return self._sites if self._link is None else self._link.gauges

    @property
    def _nearest(self) -> np.ndarray:
        """Each variable's gauge."""
        return np.arange(len(self.names)) if self._link is None else self._link.layout.nearest

    @property
    def _joint(self) -> Dependence:
        fit = self._dependence
        return fit.dependence if isinstance(fit, Resample) else fit

    @property
    def _fitted(self) -> Tails:
        return self._margins.tails if isinstance(self._margins, Resample) else self._margins

    @cached_property
    def _placed_tails(self) -> PlacedTails | None:
        """The tails at the places. A resample draws the error of the kriging too."""
        if self._link is None:
            return None
        surfaces, errors = self._link.surfaces, None
        if isinstance(self._margins, Resample):
            errors = surfaces.drawn_errors(np.random.default_rng(self._margins.kriging_seed))
        return PlacedTails(surfaces, self._fitted, self._record.trend, errors)

    @cached_property
    def _placed_law(self) -> PlacedLaw | None:
        if (link := self._link) is None:
            return None
        if self._joint is link.dependence:
            return link.law
        # A resample keeps its own choice of a law, unless the fit's was overruled.
        overruled = link.law_name != link.dependence.law.name
        return PlacedLaw(
            self._joint, link.law_name if overruled else self._joint.law.name, link.layout
        )

    @cached_property
    def _tails(self) -> Tails:
        placed = self._placed_tails
        return self._record.current(self._fitted) if placed is None else placed.tails()

    @cached_property
    def _marginal(self) -> Margins:
        gauges = self._record.current(self._fitted).margins(summary.sign_of(self.tail))
        return gauges if self._link is None else self._link.surfaces.margins(self._tails, gauges)

    def _among(self, columns: np.ndarray) -> Law:
        if self._placed_law is None:
            return of_variables(backend_of(), self._joint.law, columns)
        return self._placed_law.among(columns)

    @cached_property
    def _among_all(self) -> Dependence:
        if self._link is None:
            return self._joint
        return Dependence(self._among(np.arange(len(self.names))), self._joint.q0)

    @property
    def _arrivals(self) -> Arrivals:
        return Arrivals(self.events_per_year, self._record.unit == "years")

    @property
    def _contents(self) -> archive.Contents:
        return archive.Contents(
            names=self.names if self._link is None else self._link.gauges.names,
            k=self.k,
            tail=self.tail,
            messages=Messages(self.warnings, self.notes),
            record=self._record,
            tails=self._fitted,
            dependence=self._joint,
            given_fading=self._given_fading,
            sites=self._sites,
            places=None if self._link is None else self._link.places,
            law=self.law,
        )

    @cached_property
    def _resamples(self) -> dict[tuple[int, int], list[Resample]]:
        return {}

    def _check_distinct(self, path: PathLike) -> None:
        for source in (self.source, *self._inputs):
            check_distinct(path, source)

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _changed(self, **changes: object) -> Self:
        """A model of the same fit, and so of the same resamples."""
        other = dataclasses.replace(self, **changes)  # type: ignore[arg-type]
        vars(other)["_resamples"] = self._resamples
        return other

    def _telling(self, listener: Callable[[WarningText], None]) -> Self:
        """Return a copy of the model whose warnings go to the listener."""
        return self._changed(_warn=listener)

    def _tell(self, warnings: Iterable[WarningText]) -> None:
        for warning in warnings:
            (self._warn or checks.warn)(warning)
