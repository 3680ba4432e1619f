"""What `fit_risk` returns."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Self, TypeAlias, TypeVar

import numpy as np

from ...backend import backend_of, checks
from ...backend.arrays import ArrayLike, Float, Key, Real
from ...backend.memory import check_fits
from ...backend.remarks import Remark
from ...model.joint import check_chances, check_count
from ...reports import risk_html
from ...reports.risk_plots import draw_curves, draw_held_out
from ...reports.risk_text import Answers
from ...risk import resampling, validation
from ...risk.chances import Estimate, joint_chances, of_variables
from ...risk.curves import check_levels
from ...risk.dependence import Dependence
from ...risk.event_model import EventModel, check_integration, level_chances, sample_events
from ...risk.margins import Margins
from ...risk.rates import Arrivals, along, ratio
from ...risk.resampling import RESAMPLES, Resample
from ...risk.tails import Tails
from ...series.covariates import Given, read_covariate
from ...series.record import Record
from ...storage.files import Origin, PathLike, atomic_write, check_distinct, check_writable
from ...tables.columns import Columns, find_columns, listed
from ..caching import cached_property
from ..remarks import Remarks
from . import archive, climate, doubts, intervals, summary
from .answers import answer
from .arguments import ByName, host_generator
from .questions import PERIODS, Questions

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

Value = TypeVar("Value")
Answer: TypeAlias = float | np.ndarray


def _plain(values: ArrayLike) -> Answer:
    return np.asarray(values) if np.ndim(values) else float(np.asarray(values))


def _ignore(remark: Remark) -> None:
    """What a resample has to say repeats what the estimate said."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RiskModel:
    """Each variable's tail, the events, and their dependence. It computes with NumPy.

    `event_model` is the same model as a pytree, for use under `jit`, `vmap` and `grad`.

    With a covariate, all answers are for the end of the record, and `at` gives any other model.

    `names`, `tail`, `warnings`, `notes` and `source` are as in a `Result`.
    """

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
    _warn: Callable[[Remark], None] | None = None
    _covariate_source: Origin = None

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
        """Those in which any column was observed. A record of summers counts one for each."""
        if self._record.years is None:
            raise ValueError(
                "the data has no dates, so there is no answer in years; give per_year= to the "
                "fit: the number of rows in a year"
            )
        return self._record.years

    @property
    def exposure(self) -> pandas.Series:
        """The years observed in each column, weighted by the seasons in which its peaks come."""
        import pandas

        years = self._record.peaks.watched / self.events_per_year
        return pandas.Series(years, list(self.names), name="years")

    @property
    def events_per_year(self) -> float:
        return self.n / self.years

    @property
    def law(self) -> str:
        """The law that joins the pairs at each level: `"gaussian"` or `"max-stable"`."""
        return self._joint.law.name

    @property
    def gamma(self) -> Float[np.ndarray, "d d"]:
        """`gamma_at` the tail probability q₀ = k/n. It is strictly valid."""
        return self._joint.gamma_at(self._joint.q0)

    @property
    def fading(self) -> float:
        """The β with which Γ(q₀) (log q / log q₀)^β sums up the pairs' curves best.

        It is 0 for Hüsler–Reiss data and about 1 for Gaussian, or the number that was given.
        """
        return self._joint.fading

    @property
    def event_model(self) -> EventModel:
        """The model as a pytree of arrays, for `event_rate` and `sample_events`."""
        return EventModel(np.array(self.events_per_year), self._marginal, self._joint.law)

    @property
    def slope(self) -> pandas.Series:
        """Each variable's α: the shift, or the log of the factor, for one unit of the covariate."""
        import pandas

        slopes = summary.slopes(climate.trend_of(self._record, "slope"), self.tail)
        return pandas.Series(slopes, list(self.names), name="slope")

    def at(self, value: float) -> Self:
        """The whole model for one value of the covariate; for `"time"`, a year.

        Only the margins move. A value far outside those of the record draws a warning.
        """
        trend, value = climate.trend_of(self._record, "at"), climate.check_value("value", value)
        self._tell(climate.far_remarks(trend, np.array([value])))
        moved = trend._replace(value=value)
        notes = (climate.note(moved) if one == climate.note(trend) else one for one in self.notes)
        return self._changed(notes=tuple(notes), _record=self._record._replace(trend=moved))

    @property
    def _joint(self) -> Dependence:
        fit = self._dependence
        return fit.dependence if isinstance(fit, Resample) else fit

    @property
    def _fitted(self) -> Tails:
        return self._margins.tails if isinstance(self._margins, Resample) else self._margins

    @cached_property
    def _tails(self) -> Tails:
        return self._record.current(self._fitted)

    @cached_property
    def _marginal(self) -> Margins:
        return self._tails.margins(summary.sign_of(self.tail))

    @property
    def _arrivals(self) -> Arrivals:
        return Arrivals(self.events_per_year, self._record.unit == "years")

    @property
    def _contents(self) -> archive.Contents:
        return archive.Contents(
            names=self.names,
            k=self.k,
            tail=self.tail,
            remarks=Remarks(self.warnings, self.notes),
            record=self._record,
            tails=self._fitted,
            dependence=self._joint,
            given_fading=self._given_fading,
        )

    def _changed(self, **changes: object) -> Self:
        """A model of the same fit, and so of the same resamples."""
        other = dataclasses.replace(self, **changes)  # type: ignore[arg-type]
        vars(other)["_resamples"] = self._resamples
        return other

    def _telling(self, listener: Callable[[Remark], None]) -> Self:
        """The same model, whose warnings go to the listener."""
        return self._changed(_warn=listener)

    def _tell(self, remarks: Iterable[Remark]) -> None:
        for remark in remarks:
            (self._warn or checks.warn)(remark)

    def chi(self, q: Real[ArrayLike, "*levels"]) -> Float[np.ndarray, "*levels d d"]:
        """χ(q) for each pair: the chance that both pass their levels q in one event, over q."""
        q, d = np.asarray(check_levels(q), float), len(self.names)
        return np.reshape([self._joint.chi(level) for level in q.flat], (*q.shape, d, d))

    def gamma_at(self, q: Real[ArrayLike, ""] | Real[ArrayLike, " d"]) -> Float[np.ndarray, "d d"]:
        """A valid Γ for levels with the tail probability q, or with one for each variable.

        Its max-stable law has the model's pairs there, as nearly as a variogram can.
        """
        checks.require("q", check_chances(q, len(self.names)), lambda v: v > 0, "above 0")
        return self._joint.gamma_at(np.asarray(q, float))

    def _columns(self, variables: Columns | None) -> np.ndarray:
        columns = (
            range(len(self.names)) if variables is None else find_columns(self.names, variables)
        )
        if not 0 < len(columns) == len(set(columns)):
            raise ValueError(
                f"name at least one variable, and each only once; got {listed(variables)}"
            )
        return np.array(columns)

    def _chance(
        self, columns: np.ndarray, q: np.ndarray, at_least: ArrayLike, points: int | None = None
    ) -> Estimate:
        counts, order = np.asarray(check_count(at_least, len(columns)), int), np.argsort(columns)
        self._tell(doubts.too_rare(self._record, self.names, columns, q))
        if len(columns) == 1:  # which spares a resample the fit of its dependence
            return Estimate(q[counts - 1], np.zeros(counts.shape))
        law = of_variables(self._joint.law, columns[order])
        found = joint_chances(backend_of(), law, q[order], counts, self._points or points)
        self._tell(doubts.imprecise(np.asarray(found.error)))
        return found

    def probability(
        self,
        q: ArrayLike | ByName,
        *,
        at_least: int | Sequence[int],
        variables: Columns | None = None,
        points: int | None = None,
        return_error: bool = False,
    ) -> Answer | tuple[Answer, Answer]:
        """The chance that, in one event, at least so many of the variables pass their levels.

        Args:
            q: the chance that one variable passes its level: a number, or one for each of
                `variables`, or a mapping from their names.
            at_least: a count, or several.
            variables: names or indices; by default all.
            points, return_error: as for `event_rate`.
        """
        if hasattr(q, "items"):
            given = dict(q.items())
            variables = listed(list(given) if variables is None else variables)
            q = [given.get(name, math.nan) for name in variables]
        columns = self._columns(variables)
        chances = np.broadcast_to(np.asarray(check_chances(q, len(columns)), float), columns.shape)
        chance, error = map(
            _plain, self._chance(columns, chances, at_least, check_integration(points))
        )
        return (chance, error) if return_error else chance

    def return_level(self, years: ArrayLike) -> pandas.Series | pandas.DataFrame:
        """The level that each variable passes once in so many years on average, by name.

        Several periods give a table with one row for each.
        """
        import pandas

        q, names = self._arrivals.chance_of_period(years), list(self.names)
        chances = np.outer(q, np.ones(len(names)))
        rarest = chances.min(axis=0, initial=1)
        self._tell(doubts.too_rare(self._record, names, self._columns(None), rarest))
        levels = self._marginal.levels(backend_of(), chances)
        if not q.ndim:
            title, trend = f"{float(np.asarray(years)):g}-year level", self._record.trend
            title += "" if trend is None else f" for {climate.when(trend)}"
            return pandas.Series(levels[0], names, name=title)
        index = pandas.Index(np.ravel(years), name="years")
        return pandas.DataFrame(np.asarray(levels), index, names)

    def _level_chances(self, levels: ByName) -> tuple[np.ndarray, np.ndarray]:
        if not hasattr(levels, "items"):
            raise TypeError(f"levels must map names to values, as in {{{self.names[0]!r}: 100}}")
        given, sign = dict(levels.items()), summary.sign_of(self.tail)
        columns = self._columns(listed(list(given)))
        values = np.full(len(self.names), sign * math.inf)
        values[columns] = checks.require("levels", list(given.values()), np.isfinite, "finite")
        q = np.asarray(level_chances(backend_of(), self._marginal, values))[columns]
        tails, trend = self._tails, self._record.trend
        self._tell(
            doubts.never_passed(tails, self.names, column, sign * values[column], sign, trend)
            for column in columns[q == 0]
        )
        return columns, q

    def _event_chance(self, levels: ByName, at_least: int | Sequence[int] | None) -> np.ndarray:
        columns, q = self._level_chances(levels)
        wanted = len(columns) if at_least is None else at_least
        return np.asarray(self._chance(columns, q, wanted).chance)

    def return_period(
        self, levels: ByName, *, at_least: int | Sequence[int] | None = None
    ) -> float | np.ndarray:
        """The mean years between events in which at least so many of the levels are passed.

        `levels` maps names to values in the data's units; by default all must be passed. A level at
        a bound is passed when it is reached. The period is inf, with a warning, if it needs a level
        beyond a variable's end point.
        """
        return _plain(self._arrivals.period(self._event_chance(levels, at_least)))

    def chance_within(
        self,
        years: ArrayLike,
        levels: ByName,
        at_least: int | Sequence[int] | None = None,
        *,
        scenario: Given | None = None,
    ) -> float | np.ndarray:
        """The chance that the event of `return_period` comes at least once in so many years.

        It is 1 − exp(−years / period), or 1 − (1 − 1 / period)^years for annual maxima. Several
        `years` give the first axis, and several `at_least` the last.

        Args:
            scenario: the path of the covariate over those years, which start with its first: a
                value for each year, or a series or file by year, whose gaps are bridged by lines.
                Without it, the covariate stays as it is.
        """
        life, arrivals = checks.positive("years", years), self._arrivals
        if scenario is None:
            return _plain(arrivals.within(life, self.return_period(levels, at_least=at_least)))
        path, remarks = climate.path_of(self._record, scenario, life)
        silent = self._telling(_ignore)
        chances = along(path, lambda value: silent.at(value)._event_chance(levels, at_least))
        if self._warn is not _ignore:  # The likeliest year decides whether the answer is in doubt.
            likeliest = path[chances.reshape(len(path), -1)[:, 0].argmax()]
            silent.at(likeliest)._telling(remarks.append)._event_chance(levels, at_least)
            self._tell(remarks)
        return _plain(arrivals.within_path(life, chances))

    def probability_ratio(
        self,
        levels: ByName,
        before: float,
        after: float,
        at_least: int | Sequence[int] | None = None,
    ) -> float | np.ndarray:
        """How many times as often the event of `return_period` comes at `after` as at `before`.

        Those are values of the covariate. The ratio is inf if the event needs a level beyond an end
        point at `before`, and NaN if it does so at both. A warning then names that end point.
        """
        climate.trend_of(self._record, "probability_ratio")
        values = climate.check_value("before", before), climate.check_value("after", after)
        earlier, later = (self.at(value)._event_chance(levels, at_least) for value in values)
        return _plain(ratio(later, earlier))

    def simulate(self, key: Key | int, years: int) -> pandas.DataFrame:
        """An event set in the data's units: a column `year`, from 1, and one for each variable.

        `key` is a JAX key, a NumPy `Generator` or a seed. Events are independent, and each year has
        a Poisson number of them. A model of annual maxima gives one row for each year.
        """
        import pandas

        years, rng = checks.size("years", years), host_generator(key)
        expected = round(years * self.events_per_year)
        size = 32 * expected * len(self.names) + 16 * years
        check_fits(size, f"a set of {expected:,} events", "simulate fewer years at a time")
        when = self._arrivals.years_of_events(rng, years)
        values = sample_events(rng, self.event_model, max(len(when), 1))[: len(when)]
        table = pandas.DataFrame(np.asarray(values), columns=list(self.names))
        table.insert(0, "year" if "year" not in self.names else "event year", when)
        return table

    @cached_property
    def _resamples(self) -> dict[tuple[int, int], list[Resample]]:
        return {}

    def _resampled(self, resample: Resample) -> Self:
        record, points = self._record, resampling.resample_points(len(self.names))
        return self._changed(
            _record=record._replace(trend=record.trend and resample.trend(record.trend)),
            _margins=resample,
            _dependence=resample,
            _points=points,
            _warn=_ignore,
        )

    def interval(
        self,
        function: Callable[[RiskModel], Value],
        level: float = 0.95,
        *,
        resamples: int = RESAMPLES,
        seed: int = 0,
        progress: bool = True,
    ) -> tuple[Value, Value]:
        """Lower and upper limits for `function(risk)`: a number, an array, or a pandas object.

        The margins and the dependence are fitted again to resamples of blocks of events, as far as
        the function needs them. With a covariate the blocks are years, and the slopes vary too.
        Those fits are kept, so a second question is quicker. Progress shows only on a terminal or
        in a notebook.
        """
        count = checks.size("resamples", resamples, resampling.fewest_resamples(level))
        estimate, key = function(self), (count, checks.size("seed", seed, 0))
        if key not in self._resamples:
            self._resamples[key] = intervals.resamples_of(self._contents, *key)
        models = map(self._resampled, intervals.counted(self._resamples[key], progress))
        return intervals.limits(estimate, map(function, models), level, self._tell)

    @cached_property
    def _held_out(self) -> validation.HeldOut:
        record = self._record
        return validation.held_out(record.events, self.k, self._given_fading, record.unit)

    def check(self) -> pandas.DataFrame:
        """Counts of events in which `at_least` variables pass the level `q`, on held-out events.

        Each half of the record is predicted by a fit to the other half. `constant` is what a Γ
        without fading predicts.
        """
        import pandas

        found = self._held_out
        index = pandas.MultiIndex.from_product(
            [found.levels, found.counts], names=["q", "at_least"]
        )
        columns = {n: getattr(found, n).ravel() for n in ("observed", "predicted", "constant")}
        return pandas.DataFrame(columns, index).astype({"observed": int}).reset_index()

    def plot_check(self, *, ax: Axes | None = None) -> Axes:
        """The observed counts of `check` against the predicted ones."""
        return draw_held_out(self._held_out, ax)

    def plot_curves(
        self, pairs: Sequence[Columns] | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """The curves χ(q) of some pairs, against their counts in the record.

        `pairs` holds two names or indices for each. By default there are four, from the most
        dependent to the least.
        """
        if pairs is None:
            pairs = validation.telling_pairs(self.chi(self._joint.q0))
        found = []
        for pair in pairs:
            if len(columns := self._columns(pair)) != 2:
                raise ValueError(
                    f"each of pairs must name two variables, as in [(0, 1)]; got {pair!r}"
                )
            part = Dependence(of_variables(self._joint.law, columns), self._joint.q0)
            name = " and ".join(self.names[column] for column in columns)
            found.append(validation.pair_counts(name, self._record.events[:, columns], part.chi))
        if not found:
            raise ValueError("there is no pair to draw: it needs two variables")
        return draw_curves(found, ax)

    def to_frame(self) -> pandas.DataFrame:
        """A pandas table with one row for each variable: its tail, and the years behind it."""
        import pandas

        return pandas.DataFrame(summary.tail_columns(self._contents), list(self.names))

    def summary(self) -> str:
        """The data, the events, the dependence and the tails, as text."""
        return summary.summary(self._contents)

    def _check_distinct(self, path: PathLike) -> None:
        for source in (self.source, self._covariate_source):
            check_distinct(path, source)

    def save(self, path: PathLike) -> None:
        """Write the model, with the data that its intervals and its report need; see `load`."""
        self._check_distinct(path)
        archive.save(path, self._contents)

    def report(
        self,
        path: PathLike,
        *,
        periods: Sequence[float] = PERIODS,
        levels: Mapping[str, float] | None = None,
        at_least: int | None = None,
        within: float | None = None,
        before: float | None = None,
        scenario: Given | None = None,
        resamples: int = RESAMPLES,
        progress: bool = True,
    ) -> None:
        """Write one self-contained HTML page, with return levels and joint periods for `periods`.

        Args:
            levels, at_least: one more question, as for `return_period`.
            within: a design life in years, for which the chance of each event is given too.
            before: the value of the covariate to compare with; by default the record's first.
            scenario: as for `chance_within`, with `levels` and `within`.
            resamples: as for `interval`, or 0 for no intervals.
        """
        self._check_distinct(path)
        check_writable(path)
        ahead = None if scenario is None else read_covariate("scenario", scenario)
        check_distinct(path, ahead.source if ahead else None)
        questions = Questions(periods, levels, at_least, within, resamples, before, ahead)
        write_report(self, answer(self, questions, progress), path)

    def __getstate__(self) -> dict[str, object]:
        derived = ("_resamples", "_tails", "_marginal")
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __repr__(self) -> str:
        variables, trend = checks.counted(len(self.names), "variable"), self._record.trend
        when = "" if trend is None else f", for {climate.when(trend)}"
        return f"<jaxhr.RiskModel: {variables}, {self.n} events{when}>"


def write_report(risk: RiskModel, answers: Answers, path: PathLike) -> None:
    check = risk._held_out if validation.can_check(risk._record.events) else None
    named = find_columns(risk.names, list(answers.levels))
    page = risk_html.page(summary.page_content(risk._contents, answers, named, check), risk.source)
    with atomic_write(path) as file:
        file.write(page)


def risk_model_of(contents: archive.Contents) -> RiskModel:
    return RiskModel(
        names=contents.names,
        k=contents.k,
        tail=contents.tail,
        warnings=contents.remarks.warnings,
        notes=contents.remarks.notes,
        source=None,
        _record=contents.record,
        _margins=contents.tails,
        _dependence=contents.dependence,
        _given_fading=contents.given_fading,
    )
