"""`RiskModel`, which gives names to the questions on one `State`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Self, TypeAlias, TypeVar, cast, overload

import numpy as np

from ..backend import checks
from ..backend.arrays import ArrayLike, Float, Key, Real
from ..backend.messages import Message, messages_of
from ..model.joint import check_probabilities
from ..storage.files import Origin, PathLike, check_distinct, check_ending, check_writable
from ..tables.columns import Columns, listed
from ..tables.places import Places
from . import archive, intervals, provenance, questions, settings
from .arguments import ByName, finite
from .dependence.curves import check_levels
from .dependence.validation import HeldOut
from .labels import columns_of, entries, labelled, places_of
from .records.covariates import Given, read_covariate
from .report import exports, netcdf, page, plots, summary
from .report.answers import PERIODS, Request, answer
from .report.exports import Passing
from .simulation.event_model import EventModel, check_integration, handed_out
from .simulation.resampling import RESAMPLES, Resample, fewest_resamples
from .spatial.diagnostics import PLACE_KINDS, skill_warnings
from .spatial.validation import CHECKED_YEARS
from .state import State

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes

Value = TypeVar("Value")
Levels: TypeAlias = "pandas.Series | pandas.DataFrame"
Numbers: TypeAlias = float | np.ndarray

_SHOWN = ("names", "k", "tail", "warnings", "notes", "source")  # the fields that a user can read


def _plain(values: ArrayLike) -> Numbers:
    return np.asarray(values) if np.ndim(values) else float(np.asarray(values))


def _counts_table(
    check: Callable[[float | None], HeldOut], fading: float | None
) -> pandas.DataFrame:
    """Run a check with the model's fading and with none, and return both predictions."""
    import pandas

    found, constant = check(fading), check(0.0).predicted
    index = pandas.MultiIndex.from_product([found.levels, found.counts], names=["q", "at_least"])
    counts = {"observed": found.observed.astype(int), "predicted": found.predicted}
    columns = {name: one.ravel() for name, one in (counts | {"constant": constant}).items()}
    return pandas.DataFrame(columns, index).reset_index()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RiskModel:
    """Each variable's tail, the events, and their dependence. It computes with NumPy.

    `event_model` is the same model as a pytree, for use under `jit`, `vmap` and `grad`.

    With a covariate, all answers are for the end of the record, and `at` gives any other model.
    If it knows its gauges' sites, `at_sites` gives the model at other places.

    `names`, `tail` and `source` are as in a `Result`.
    """

    names: tuple[str, ...]
    k: int
    """The number of extreme events in each column, for the dependence."""
    tail: str
    warnings: tuple[Message, ...]
    """What could change a decision. Each is a string that also has a `kind` and its `subjects`."""
    notes: tuple[Message, ...]
    """What was assumed, in the form of `warnings`."""
    source: Origin
    _state: State

    def __post_init__(self) -> None:
        # The state follows a field that `dataclasses.replace` has changed.
        own = {name: getattr(self, name) for name in _SHOWN}
        if any(value is not getattr(self._state, name) for name, value in own.items()):
            own |= {name: messages_of("given", own[name]) for name in ("warnings", "notes")}
            state = dataclasses.replace(self._state, **own, resamples={})
            object.__setattr__(self, "_state", state)

    @classmethod
    def _of(cls, state: State) -> Self:
        return cls(**{name: getattr(state, name) for name in _SHOWN}, _state=state)

    def _warn(self, warnings: Iterable[Message]) -> None:
        if not isinstance(self._state.fitted, Resample):  # which would repeat the estimate's
            for warning in warnings:
                checks.warn(warning)

    def _value(self, found: questions.Answer) -> np.ndarray:
        self._warn(found.warnings)
        return found.value

    def _by_name(self, values: np.ndarray, title: str) -> pandas.Series:
        import pandas

        return pandas.Series(values, list(self.names), name=title, copy=True)

    @property
    def n(self) -> int:
        """The number of events."""
        return len(self._state.record.events)

    @property
    def window(self) -> int:
        """The length of an event, in steps of the record."""
        return self._state.record.window

    @property
    def windows(self) -> pandas.Series:
        """The window of each variable's own peaks, in steps. A place has its nearest gauge's.

        Return levels count those peaks, while joint answers and event sets count events of one
        `window`. They are NaN for a file that was saved in a format before 7.
        """
        own, state = self._state.record.windows, self._state
        return self._by_name(
            np.full(len(self.names), np.nan) if own is None else own[state.nearest], "window"
        )

    @property
    def years(self) -> float:
        """The years in which any column was observed. A record of summers counts one for each."""
        return self._state.years

    @property
    def exposure(self) -> pandas.Series:
        """The years observed in each column, weighted by the seasons in which its peaks come.

        At a place without a gauge they are those of the nearest.
        """
        return self._by_name(self._state.exposure, "years")

    @property
    def events_per_year(self) -> float:
        """The mean number of events in a year."""
        return self._state.arrivals.per_year

    @property
    def law(self) -> str:
        """The law that joins the pairs at each level: `"gaussian"` or `"max-stable"`.

        It is `"mixed"` if independent `groups` have different laws.
        """
        return self._state.law_name

    @property
    def groups(self) -> pandas.Series:
        """Each variable's independent group, counted from 0.

        A place has its nearest gauge's, except that the Gaussian groups blend into one there.
        """
        return self._by_name(self._state.groups, "group")

    @property
    def gamma(self) -> Float[np.ndarray, "d d"]:
        """`gamma_at` the tail probability q₀ = k/n. It is strictly valid."""
        return self._state.dependence.gamma_at(self._state.dependence.q0)

    @property
    def fading(self) -> float:
        """The β with which Γ(q₀) (log q / log q₀)^β sums up the pairs' curves best.

        It is 0 for Hüsler–Reiss data and about 1 for Gaussian, or the number that was given.
        """
        return self._state.fitted.dependence.fading

    @property
    def event_model(self) -> EventModel:
        """The model as a pytree of arrays, for `event_rate` and `sample_events`. It is a copy."""
        return handed_out(self._state.event_model, self.names)

    @property
    def slope(self) -> pandas.Series:
        """Each variable's α: the shift, or the log of the factor, for one unit of the covariate."""
        return self._by_name(self._state.slopes, "slope")

    def at(self, value: float) -> Self:
        """Return the whole model for one value of the covariate; for `"time"`, a year.

        Only the margins move. A value far outside those of the record draws a warning.
        """
        trend, value = self._state.trend_for("at"), finite("value", value)
        self._warn(questions.far_covariate(trend, value))
        return self._of(settings.at_value(self._state, value))

    def at_sites(
        self,
        places: Places,
        *,
        site_covariates: Sequence[str] | None = None,
        law: str | None = None,
        short_range: float | None = None,
    ) -> Self:
        """Return the whole model at other places, by kriging. At a gauge it is that gauge's.

        Places far from any gauge draw a warning, as do covariates far outside the gauges', and a
        map that does no better in `check_sites` than the network's mean.

        Args:
            places: a table, an xarray grid or a file, with the coordinates and the covariates of
                the fit's `sites`. Cells of a grid that lack a covariate are left out.
            site_covariates: those of the gauges' to use; by default all.
            law: `"gaussian"` or `"max-stable"`, to join the gauges' pairs. By default it is the
                gauges' own. Above 200 places it is the Gaussian, whose events are far quicker to
                draw, unless the data is annual maxima. `"mixed"` keeps each group's own.
            short_range: the distance over which near places vary together, in km or in the units
                of x and y. The gauges do not resolve it, so try others than the default, which is
                a tenth of their spacing.
        """
        call = provenance.call_of(self.at_sites, locals())
        state = settings.at_sites(self._state, places, site_covariates, law, short_range, call)
        self._warn(warning for warning in state.warnings if warning.kind in PLACE_KINDS)
        return self._of(state)

    def chi(self, q: Real[ArrayLike, "*levels"]) -> Float[np.ndarray, "*levels d d"]:
        """Return each pair's χ(q): the probability that both pass their levels q, over q."""
        q, d = np.asarray(check_levels(q), float), len(self.names)
        return np.reshape([self._state.dependence.chi(one) for one in q.flat], (*q.shape, d, d))

    def gamma_at(self, q: Real[ArrayLike, ""] | Real[ArrayLike, " d"]) -> Float[np.ndarray, "d d"]:
        """Return a valid Γ for levels of tail probability q, or of one q for each variable.

        Its max-stable law has the model's pairs there, as nearly as a variogram can.
        """
        if (given := labelled("q", q)) is not None:
            columns = places_of("q", list(given), self.names, len(self.names))
            q = np.array(list(given.values()))[np.argsort(columns)]
        checks.require("q", check_probabilities(q, len(self.names)), lambda v: v > 0, "above 0")
        return self._state.dependence.gamma_at(np.asarray(q, float))

    def probability(
        self,
        q: ArrayLike | ByName,
        *,
        at_least: int | Sequence[int],
        variables: Columns | None = None,
        points: int | None = None,
        return_error: bool = False,
    ) -> Numbers | tuple[Numbers, Numbers]:
        """Return the probability that, in one event, at least so many variables pass their levels.

        Args:
            q: the probability that one variable passes its level: a number, or one for each of
                `variables`, or a mapping from their names.
            at_least: a count, or several.
            variables: names or indices; by default all.
            points, return_error: as for `event_rate`.
        """
        if hasattr(q, "items"):
            given = entries("q", q)
            variables = listed(list(given) if variables is None else variables)
            q = [given.get(name, math.nan) for name in variables]
        columns = columns_of(self.names, variables)
        q = np.full(len(columns), check_probabilities(q, len(columns)), float)
        found = questions.probability(self._state, columns, q, at_least, check_integration(points))
        value = _plain(self._value(found))
        return (value, _plain(found.error)) if return_error else value

    @overload
    def return_level(self, years: ArrayLike, *, return_error: Literal[False] = False) -> Levels: ...
    @overload
    def return_level(
        self, years: ArrayLike, *, return_error: Literal[True]
    ) -> tuple[Levels, Levels]: ...
    def return_level(
        self, years: ArrayLike, *, return_error: bool = False
    ) -> Levels | tuple[Levels, Levels]:
        """Return the level that each variable passes once in so many years on average, by name.

        Several periods give a table with one row for each.

        Args:
            return_error: also return the standard error of kriging, which is 0 at a gauge.
                `interval` adds the error of the gauges' own records to it.
        """
        import pandas

        def named(values: np.ndarray) -> Levels:
            if np.ndim(years):
                index = pandas.Index(np.ravel(years), name="years")
                return pandas.DataFrame(values, index, list(self.names))
            title, trend = f"{float(np.asarray(years)):g}-year level", self._state.record.trend
            return self._by_name(values[0], title + ("" if trend is None else f" for {trend.when}"))

        levels = named(self._value(questions.return_levels(self._state, years)))
        if not return_error:
            return levels
        return levels, named(questions.kriging_errors(self._state, years))

    def return_period(
        self, levels: ByName, *, at_least: int | Sequence[int] | None = None
    ) -> Numbers:
        """Return the mean years between events in which at least so many levels are passed.

        `levels` maps names to values in the data's units; by default all must be passed. A level at
        a bound is passed when it is reached. The period is inf, with a warning, if it needs a level
        beyond a variable's end point.

        For one variable it counts that variable's own peaks, as `return_level` does. For several
        it counts events, of which a slow variable's peak may last for more than one.
        """
        found = self._value(questions.event_probability(self._state, levels, at_least))
        return _plain(self._state.arrivals.period(found))

    def chance_within(
        self,
        years: ArrayLike,
        levels: ByName,
        at_least: int | Sequence[int] | None = None,
        *,
        scenario: Given | None = None,
    ) -> Numbers:
        """Return the probability that the event of `return_period` comes within so many years.

        It is 1 − exp(−years / period), or 1 − (1 − 1 / period)^years for annual maxima. Several
        `years` give the first axis, and several `at_least` the last.

        Args:
            scenario: the path of the covariate over those years, which start with its first: a
                value for each year, or a series or file by year, whose gaps are bridged by lines.
                Without it, the covariate stays as it is.
        """
        life, state = checks.positive("years", years), self._state
        if scenario is not None:
            found = questions.along_scenario(state, life, levels, at_least, scenario)
            return _plain(self._value(found))
        return _plain(state.arrivals.within(life, self.return_period(levels, at_least=at_least)))

    def probability_ratio(
        self,
        levels: ByName,
        before: float,
        after: float,
        at_least: int | Sequence[int] | None = None,
    ) -> Numbers:
        """Return how many times as often the event of `return_period` comes `after` as `before`.

        Those are values of the covariate. The ratio is inf if the event needs a level beyond an end
        point at `before`, and NaN if it does so at both. A warning then names that end point.
        """
        before, after = finite("before", before), finite("after", after)
        found = questions.probability_ratio(self._state, levels, before, after, at_least)
        return _plain(self._value(found))

    def interval(
        self,
        function: Callable[[Self], Value],
        level: float = 0.95,
        *,
        resamples: int = RESAMPLES,
        seed: int = 0,
        progress: bool = True,
    ) -> tuple[Value, Value]:
        """Return lower and upper limits for `function(risk)`: a number, an array or a table.

        The margins and the dependence are fitted again to resamples of blocks of events, as far as
        the function needs them. With a covariate the blocks are years, and the slopes vary too.
        After `at_sites`, each resample also draws an error of the kriging.
        Those fits are kept, so a second question is quicker. Progress shows only on a terminal or
        in a notebook.
        """
        count = checks.draws("resamples", resamples, fewest_resamples(level))
        estimate, seed = function(self), checks.size("seed", seed, 0)
        drawn = intervals.resamples_of(self._state, count, seed)
        found = intervals.limits(
            self._state, lambda one: function(self._of(one)), estimate, level, drawn, progress
        )
        axes = getattr(estimate, "axes", None)  # of a pandas series or table
        lower, upper = (
            _plain(end) if axes is None else type(estimate)(end, *axes)  # type: ignore[call-arg]
            for end in self._value(found)
        )
        return cast(Value, lower), cast(Value, upper)

    def check(self) -> pandas.DataFrame:
        """Count the held-out events in which `at_least` so many variables pass the level `q`.

        Each half of the record is predicted by a fit to the other half. `constant` is what a Γ
        without fading predicts.
        """
        return _counts_table(self._state.held_out, self._state.given_fading)

    def check_sites(
        self, years: float = CHECKED_YEARS
    ) -> tuple[pandas.DataFrame, pandas.DataFrame]:
        """Predict each third of the gauges from a fit to the others, and return two tables.

        The first has each gauge's `own` level for so many years, the `kriged` one with its
        `stderr`, that of the `nearest` gauge, and the `network_mean` of the others. The second
        counts the joint events among the gauges left out, as `check` does.
        """
        import pandas

        state = self._state
        levels = questions.left_out(state, years)
        self._warn(skill_warnings(levels, years))
        counts = _counts_table(state.left_out_counts, state.given_fading)
        return pandas.DataFrame(levels._asdict(), list(state.gauges)), counts

    def plot_check(self, *, ax: Axes | None = None) -> Axes:
        """Draw the observed counts of `check` against the predicted ones."""
        return plots.draw_held_out(self._state.held_out(self._state.given_fading), ax=ax)

    def plot_curves(
        self, pairs: Sequence[Columns] | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw the curves χ(q) of some pairs, against their counts in the record.

        `pairs` holds two names or indices for each. By default there are four, from the most
        dependent to the least. They are pairs of gauges, also after `at_sites`.
        """
        return plots.draw_curves(self._state, pairs, ax)

    def simulate(
        self,
        key: Key | int,
        years: int,
        *,
        passing: Passing = None,
        batch_size: int | None = None,
        progress: bool = True,
    ) -> pandas.DataFrame:
        """Draw an event set in the data's units: a column `year`, from 1, and the variables.

        `key` is a JAX key, a NumPy `Generator` or a seed. Events are independent, and each year has
        a Poisson number of them, so the events of a slow variable's spell are spread over the
        years. A model of annual maxima gives one row for each year. After `at_sites` the values
        are float32, and a JAX key draws them on JAX.

        Args:
            passing: keep only the events that pass a level somewhere: one for all, or a mapping
                from some names, such as `return_level(10)`.
            batch_size, progress: as for `sample_events`.
        """
        return exports.Simulation(self._state, key, years, passing, batch_size, progress).table()

    def export_events(
        self,
        path: PathLike,
        key: Key | int,
        years: int,
        *,
        passing: Passing = None,
        units: str | None = None,
        batch_size: int | None = None,
        progress: bool = True,
    ) -> None:
        """Write the events of `simulate` as CF NetCDF, a batch at a time, in the form of CLIMADA.

        Each has its `intensity` at every place, and a `frequency` of 1 / years. `units` is as
        for `report`. A file too large for its disk is refused. It needs the `data` extra.
        """
        state = settings.in_units(self._state, units)
        exports.Simulation(state, key, years, passing, batch_size, progress).writer(path)()

    def to_xarray(
        self, periods: float | Sequence[float] = PERIODS, *, units: str | None = None
    ) -> xarray.Dataset:
        """Map the `return_level`, its `kriging_stderr` and the `distance` to the nearest gauge."""
        years = np.unique(np.asarray(checks.numeric("periods", periods), float))
        self._warn(questions.return_levels(self._state, years).warnings)
        return exports.level_maps(settings.in_units(self._state, units), years)

    def export_levels(
        self,
        path: PathLike,
        periods: float | Sequence[float] = PERIODS,
        *,
        units: str | None = None,
    ) -> None:
        """Write `to_xarray` as CF NetCDF."""
        exports.check_target(self._state, path)
        netcdf.write_maps(path, self.to_xarray(periods, units=units))

    def to_frame(self) -> pandas.DataFrame:
        """Return a pandas table with a row for each variable: its tail, and the years behind it.

        After `at_sites` it has each place's site, its tail and its `distance` to the nearest gauge.
        """
        import pandas

        return pandas.DataFrame(summary.tail_columns(self._state), list(self.names), copy=True)

    def summary(self) -> str:
        """Describe the data, the events, the dependence and the tails, as text."""
        return summary.summary(self._state)

    def save(self, path: PathLike) -> None:
        """Write the model, with the data that its intervals and its report need; see `load`."""
        self._state.check_distinct(path)
        archive.save(path, self._state)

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
        units: str | None = None,
        progress: bool = True,
    ) -> None:
        """Write one self-contained HTML page, with return levels and joint periods for `periods`.

        It lists the largest observed events, and ends with what would repeat the run. With sites
        it also has a map, simulated events beside observed ones, and `check_sites`.

        Args:
            levels, at_least: one more question, as for `return_period`.
            within: a design life in years, for which the probability of each event is given too.
            before: the value of the covariate to compare with; by default the record's first.
            scenario: as for `chance_within`, with `levels` and `within`.
            resamples: as for `interval`, or 0 for no intervals.
            units: those of the values, if the fit was not told. Nothing is converted.
        """
        arguments = dict(locals())
        self._state.check_distinct(path)
        check_writable(path)
        ahead, inputs = None if scenario is None else read_covariate("scenario", scenario), []
        if ahead is not None:
            check_distinct(path, ahead.source)
            inputs = provenance.of_input("scenario", scenario, ahead.source, ahead.values)
        check_ending(path, "HTML", ".html")
        step = provenance.step(provenance.call_of(self.report, arguments), inputs)
        request = Request(periods, levels, at_least, within, resamples, before, ahead)
        state = settings.in_units(self._state, units).after(step)
        answers = answer(state, request, progress, mapped=True)
        self._warn(answers.warnings)
        page.write(path, answers)

    def __repr__(self) -> str:
        noun, trend = "variable" if self._state.link is None else "place", self._state.record.trend
        variables = checks.counted(len(self.names), noun)
        when = "" if trend is None else f", for {trend.when}"
        return f"<jaxhr.RiskModel: {variables}, {self.n} events{when}>"
