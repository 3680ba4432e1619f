"""The plain state of a risk model, and the margins and the law that follow from it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..backend import backend_of
from ..backend.messages import Message
from ..storage.files import Origin, PathLike, check_distinct
from ..tables.sites import Sites
from .dependence.fitted import Dependence
from .dependence.grouped import MIXED, JointLaw, among
from .dependence.validation import HeldOut, held_out
from .margins.distribution import Margins
from .margins.rates import Arrivals
from .margins.tails import Tails
from .margins.trend import Trend
from .provenance import Step
from .records.record import Record
from .simulation.event_model import EventModel
from .simulation.resampling import Fitted, Resample
from .spatial import sites
from .spatial.link import KrigedLaw, KrigedTails, Link
from .spatial.validation import left_out_counts


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class State:
    """All that a risk model holds. Whatever follows from it is worked out on first use."""

    names: tuple[str, ...]
    """The names of the variables: the gauges, or the places of a `link`."""
    k: int
    tail: str
    given_fading: float | None
    units: str | None
    record: Record
    fitted: Fitted | Resample
    sites: Sites | None
    """Where the gauges are."""
    link: Link | None = None
    """The link to other places, if the answers are for those."""
    warnings: tuple[Message, ...]
    notes: tuple[Message, ...]
    steps: tuple[Step, ...]
    """The calls that made this state, in their order."""
    source: Origin = None
    other_sources: tuple[Origin, ...] = ()
    """The files that were read beside `source`. No output may replace any of them."""
    resamples: dict[tuple[int, int], list[Resample]] = dataclasses.field(default_factory=dict)
    """The resamples so far, by their count and seed. All states of one fit share them."""

    def __getstate__(self) -> dict[str, object]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return fields | {"resamples": {}}

    def check_distinct(self, path: PathLike) -> None:
        """Refuse to write over a file that the model was read from."""
        for source in (self.source, *self.other_sources):
            check_distinct(path, source)

    def after(self, step: Step) -> State:
        """Return the state with one more step in its provenance."""
        return dataclasses.replace(self, steps=(*self.steps, step))

    @property
    def sign(self) -> int:
        """1, or −1 for the lower tail, for which the record and the tails are negated."""
        return 1 if self.tail == "upper" else -1

    @property
    def gauges(self) -> tuple[str, ...]:
        return self.names if self.link is None else self.link.gauges.names

    @property
    def nearest(self) -> np.ndarray:
        """Each variable's gauge: its own, or the nearest."""
        return np.arange(len(self.names)) if self.link is None else self.link.layout.nearest

    @property
    def years(self) -> float:
        if self.record.years is None:
            raise ValueError(
                "the data has no dates, so there is no answer in years; give per_year= to the "
                "fit: the number of rows in a year"
            )
        return self.record.years

    @property
    def arrivals(self) -> Arrivals:
        return Arrivals(len(self.record.events) / self.years, self.record.unit == "years")

    @property
    def exposure(self) -> np.ndarray:
        """The years observed at each variable's gauge."""
        return self.record.peaks.exposure[self.nearest] / self.arrivals.per_year

    def trend_for(self, question: str) -> Trend:
        """Return the trend, or refuse a question that needs one."""
        if self.record.trend is None:
            raise ValueError(
                f"{question} needs a model that follows a covariate; fit with covariate="
            )
        return self.record.trend

    def at(self, value: float) -> State:
        """Return the state for another value of the covariate. Its messages stay as they are."""
        trend = self.trend_for("at")._replace(value=value)
        return dataclasses.replace(self, record=self.record._replace(trend=trend))

    @property
    def obstacle(self) -> str | None:
        """What keeps the model from being interpolated to other places, if anything does."""
        return sites.obstacle(self.sites, self.record.trend, self.notes)

    def gauge_sites(self, covariates: Sequence[str] | None = None) -> Sites:
        """Return the gauges' sites for kriging, with these covariates or by default all."""
        if self.obstacle or self.sites is None:
            raise ValueError(self.obstacle)
        return sites.with_covariates(self.sites, covariates)

    @property
    def kriged_from(self) -> Sites:
        """The gauges' sites, with the covariates that the kriging uses or would use."""
        return self.gauge_sites() if self.link is None else self.link.gauges

    def at_places(self, places: Sites, law: str | None, short_range: float | None) -> State:
        """Return the state at some places, by their covariates. Its messages stay as they are."""
        (tails, dependence), trend = (self.fitted.tails, self.fitted.dependence), self.record.trend
        law = dependence.name if law == MIXED else law
        link = Link(
            gauges=self.gauge_sites(list(places.covariates)),
            places=places,
            tails=tails,
            slopes=None if trend is None else trend.slopes.values,
            dependence=dependence,
            law_name=law or sites.law_for(dependence, places, self.record.unit == "years"),
            given_short_range=short_range,
        )
        return dataclasses.replace(self, names=places.names, link=link)

    @functools.cached_property
    def kriged_tails(self) -> KrigedTails | None:
        """The tails at any places. A resample draws the error of their kriging too."""
        if self.link is None:
            return None
        surfaces, errors = self.link.surfaces, None
        if isinstance(self.fitted, Resample):
            errors = surfaces.drawn_errors(np.random.default_rng(self.fitted.kriging_seed))
        return KrigedTails(surfaces, self.fitted.tails, self.record.trend, errors)

    @functools.cached_property
    def tails(self) -> Tails:
        """The tails of the variables, at the value of any covariate for which the answers are."""
        kriged = self.kriged_tails
        return self.record.current(self.fitted.tails) if kriged is None else kriged.tails()

    @functools.cached_property
    def gauge_margins(self) -> Margins:
        return self.record.current(self.fitted.tails).margins(self.sign)

    @functools.cached_property
    def margins(self) -> Margins:
        """The margins that count each variable's own peaks, as its return levels do."""
        gauges = self.gauge_margins
        return gauges if self.link is None else self.link.surfaces.margins(self.tails, gauges)

    @functools.cached_property
    def event_margins(self) -> Margins:
        """The margins that count events, as joint answers and event sets do."""
        if (clusters := self.fitted.clusters) is not None and self.link is not None:
            clusters = self.link.surfaces.clusters(clusters)
        return self.margins._replace(clusters=clusters)

    @property
    def slopes(self) -> np.ndarray:
        """Each variable's slope in the data's own sign. The trend's are for the negated data."""
        trend, kriged = self.trend_for("slope"), self.kriged_tails
        signs, own = np.where(trend.effects.scaled, 1, self.sign), trend.slopes.values + trend.error
        return signs * own if kriged is None else signs[0] * kriged.slopes(own)

    @property
    def groups(self) -> np.ndarray:
        return self.fitted.dependence.groups if self.link is None else self.link.groups

    @property
    def law_name(self) -> str:
        return self.fitted.dependence.name if self.link is None else self.link.law_name

    @functools.cached_property
    def _kriged_law(self) -> KrigedLaw | None:
        return None if self.link is None else self.link.law(self.fitted.dependence)

    @functools.cached_property
    def _rivals(self) -> dict[int, State]:
        return {}

    def rivals(self, matter: Callable[[np.ndarray], object]) -> Iterator[State]:
        """Yield the states with other groups that the record allows, if those groups `matter`."""
        if isinstance(self.fitted, Resample):
            return
        for number, groups in enumerate(self.fitted.dependence.partitions or ()):
            if matter(groups):
                if number not in self._rivals:
                    fitted = self.fitted.in_groups(groups)
                    self._rivals[number] = dataclasses.replace(self, fitted=fitted)
                yield self._rivals[number]

    def law_among(self, columns: np.ndarray) -> JointLaw:
        """Return the joint law of some variables."""
        if self._kriged_law is None:
            return among(backend_of(), self.fitted.dependence.law, columns)
        return self._kriged_law.among(columns)

    @functools.cached_property
    def dependence(self) -> Dependence:
        """The dependence of all variables."""
        if self.link is None:
            return self.fitted.dependence
        return Dependence(self.law_among(np.arange(len(self.names))), self.fitted.dependence.q0)

    @property
    def event_model(self) -> EventModel:
        law = self.fitted.dependence.law if self._kriged_law is None else self._kriged_law.field
        return EventModel(np.array(self.arrivals.per_year), self.event_margins, law)

    def held_out(self, fading: float | None) -> HeldOut:
        """Predict the joint events in each half of the record from the other half."""
        return held_out(self.record.events, self.record.blocks(), self.k, fading, self.record.unit)

    def left_out_counts(self, fading: float | None) -> HeldOut:
        """Predict the joint events in each third of the gauges from the other gauges."""
        return left_out_counts(self.kriged_from, self.record, self.k, fading)
