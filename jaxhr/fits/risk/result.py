"""What `fit_risk` returns."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Self, TypeVar, cast

import numpy as np

from ...backend import checks
from ...backend.arrays import ArrayLike, Float, Key, Real
from ...backend.memory import check_fits
from ...backend.remarks import Remark
from ...backend.threads import one_blas_thread
from ...model.joint import check_chances, check_count
from ...reports import risk_html
from ...reports.risk_plots import draw_held_out
from ...reports.risk_text import Answers
from ...risk import resampling, validation
from ...risk.dependence import Dependence
from ...risk.event_sets import host_generator, sample_chances
from ...risk.fading import FadingModel, count_chances
from ...risk.margins import Margins
from ...risk.rates import Arrivals
from ...risk.resampling import RESAMPLES
from ...series.record import Record
from ...storage.files import Origin, PathLike, atomic_write, check_distinct, check_writable
from ...tables.columns import Columns, find_columns, listed
from ..caching import cached_property
from ..remarks import Remarks
from . import archive, doubts, summary
from .answers import PERIODS, Questions, answer
from .arguments import ByName

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

Value = TypeVar("Value")


def _counted(items: Iterable[Value], total: int, progress: bool) -> Iterable[Value]:
    from tqdm.auto import tqdm

    return tqdm(
        items, total=total, unit=" resamples", leave=False, disable=None if progress else True
    )


def _ignore(remark: Remark) -> None:
    """What a resample has to say repeats what the estimate said."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RiskModel:
    """Each variable's tail, the events, and their dependence. It computes with NumPy.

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
    _margins: Margins
    _dependence: Dependence
    _points: int | None = None
    _refit: Callable[[], FadingModel] | None = None
    _warn: Callable[[Remark], None] | None = None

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
    def gamma(self) -> Float[np.ndarray, "d d"]:
        """Γ at the tail probability q₀ = k/n. It is strictly valid."""
        return self._law.gamma

    @property
    def fading(self) -> float:
        """β in Γ(q) = Γ(q₀) (log q / log q₀)^β: 0 for Hüsler–Reiss data, about 1 for Gaussian."""
        return self._law.fading

    @cached_property
    def _law(self) -> FadingModel:
        return self._dependence.model if self._refit is None else self._refit()

    @property
    def _arrivals(self) -> Arrivals:
        return Arrivals(self.events_per_year, self._margins.annual)

    @property
    def _contents(self) -> archive.Contents:
        return archive.Contents(
            names=self.names,
            k=self.k,
            tail=self.tail,
            remarks=Remarks(self.warnings, self.notes),
            record=self._record,
            margins=self._margins,
            dependence=self._dependence._replace(model=self._law),
        )

    def _telling(self, listener: Callable[[Remark], None]) -> Self:
        """The same model, whose warnings go to the listener."""
        other = dataclasses.replace(self, _warn=listener)
        vars(other)["_resamples"] = self._resamples
        return other

    def _tell(self, remarks: Iterable[Remark]) -> None:
        for remark in remarks:
            (self._warn or checks.warn)(remark)

    def _in_units(self, chances: np.ndarray) -> np.ndarray:
        return summary.sign_of(self.tail) * self._margins.levels(chances) + 0.0

    def gamma_at(self, q: Real[ArrayLike, ""] | Real[ArrayLike, " d"]) -> Float[np.ndarray, "d d"]:
        """Γ for levels with the tail probability q, or with one for each variable."""
        checks.require("q", check_chances(q, len(self.names)), lambda v: v > 0, "above 0")
        return self._law.gamma_at(np.asarray(q, float))

    def _columns(self, variables: Columns | None) -> np.ndarray:
        columns = (
            range(len(self.names)) if variables is None else find_columns(self.names, variables)
        )
        if not 0 < len(columns) == len(set(columns)):
            raise ValueError(
                f"name at least one variable, and each only once; got {listed(variables)}"
            )
        return np.array(columns)

    def _chance(self, columns: np.ndarray, q: np.ndarray, at_least: ArrayLike) -> np.ndarray:
        counts, order = np.asarray(check_count(at_least, len(columns)), int), np.argsort(columns)
        self._tell(doubts.too_rare(self._record, self.names, columns, q))
        if len(columns) == 1:
            return q[counts - 1]
        return count_chances(self._law, columns[order], q[order], self._points)[counts - 1]

    def probability(
        self,
        q: ArrayLike | ByName,
        *,
        at_least: int | Sequence[int],
        variables: Columns | None = None,
    ) -> float | np.ndarray:
        """The chance that, in one event, at least so many of the variables pass their levels.

        Args:
            q: the chance that one variable passes its level: a number, or one for each of
                `variables`, or a mapping from their names.
            at_least: a count, or several.
            variables: names or indices; by default all.
        """
        if hasattr(q, "items"):
            given = dict(q.items())
            variables = listed(list(given) if variables is None else variables)
            q = [given.get(name, math.nan) for name in variables]
        columns = self._columns(variables)
        chances = np.broadcast_to(np.asarray(check_chances(q, len(columns)), float), columns.shape)
        found = self._chance(columns, chances, at_least)
        return found if found.ndim else float(found)

    def return_level(self, years: ArrayLike) -> pandas.Series | pandas.DataFrame:
        """The level that each variable passes once in so many years on average, by name.

        Several periods give a table with one row for each.
        """
        import pandas

        q, names = self._arrivals.chance_of_period(years), list(self.names)
        chances = np.outer(q, np.ones(len(names)))
        rarest = chances.min(axis=0, initial=1)
        self._tell(doubts.too_rare(self._record, names, self._columns(None), rarest))
        levels = self._in_units(chances)
        if not q.ndim:
            return pandas.Series(levels[0], names, name=f"{float(np.asarray(years)):g}-year level")
        return pandas.DataFrame(levels, pandas.Index(np.ravel(years), name="years"), names)

    def _level_chances(self, levels: ByName) -> tuple[np.ndarray, np.ndarray]:
        if not hasattr(levels, "items"):
            raise TypeError(f"levels must map names to values, as in {{{self.names[0]!r}: 100}}")
        given, sign = dict(levels.items()), summary.sign_of(self.tail)
        columns = self._columns(listed(list(given)))
        values = sign * np.asarray(
            checks.require("levels", list(given.values()), np.isfinite, "finite"), float
        )
        q = np.array([self._margins.chance(*pair) for pair in zip(columns, values, strict=True)])
        self._tell(
            doubts.never_passed(self._margins, self.names, column, value, sign)
            for column, value in zip(columns[q == 0], values[q == 0], strict=True)
        )
        return columns, q

    def return_period(
        self, levels: ByName, *, at_least: int | Sequence[int] | None = None
    ) -> float | np.ndarray:
        """The mean years between events in which at least so many of the levels are passed.

        `levels` maps names to values in the data's units; by default all must be passed. A level at
        a bound is passed when it is reached. The period is inf, with a warning, if it needs a level
        beyond a variable's end point.
        """
        arrivals, (columns, q) = self._arrivals, self._level_chances(levels)
        chance = self._chance(columns, q, len(columns) if at_least is None else at_least)
        return arrivals.period(chance) if chance.ndim else float(arrivals.period(chance))

    def chance_within(
        self, years: ArrayLike, levels: ByName, at_least: int | Sequence[int] | None = None
    ) -> float | np.ndarray:
        """The chance that the event of `return_period` comes at least once in so many years.

        It is 1 − exp(−years / period), or 1 − (1 − 1 / period)^years for annual maxima. Several
        `years` give the first axis, and several `at_least` the last.
        """
        life = checks.positive("years", years)
        found = self._arrivals.within(life, self.return_period(levels, at_least=at_least))
        return found if found.ndim else float(found)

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
        values = self._in_units(sample_chances(rng, self._law, len(when)))
        table = pandas.DataFrame(values, columns=list(self.names))
        table.insert(0, "year" if "year" not in self.names else "event year", when)
        return table

    @cached_property
    def _resamples(self) -> dict[tuple[int, int], list[Self]]:
        return {}

    def _resampled(self, count: int, seed: int) -> Iterable[Self]:
        """They are kept, once all have been asked for."""
        if (count, seed) in self._resamples:
            yield from self._resamples[count, seed]
            return
        record, models = self._record, []
        source = resampling.Bootstrap(
            record.events, record.peaks, self._dependence, record.unit, seed
        )
        for margins, refit in itertools.islice(source.draws(self._margins.shape), count):
            models.append(
                dataclasses.replace(
                    self, _margins=margins, _refit=refit, _points=resampling.POINTS, _warn=_ignore
                )
            )
            yield models[-1]
        self._resamples[count, seed] = models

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

        The margins are fitted again to resamples of blocks of events, and so are Γ and the fading
        if the function needs them. Those fits are kept, so a second question is quicker. Progress
        shows only on a terminal or in a notebook.
        """
        count = checks.size("resamples", resamples, resampling.fewest_resamples(level))
        estimate, models = function(self), self._resampled(count, checks.size("seed", seed, 0))
        with one_blas_thread():  # on small matrices, more only slow it
            values = [estimate, *map(function, _counted(models, count, progress))]
        draws = checks.require(
            "the function's value", np.array(values), lambda v: v == v, "a number"
        )
        draws = np.asarray(draws, float)

        def shaped(end: np.ndarray) -> Value:
            if hasattr(estimate, "axes"):  # a pandas series or table
                return type(estimate)(end, *estimate.axes)  # type: ignore[call-arg]
            return cast(Value, end if end.ndim else float(end))

        lower, upper = resampling.percentile_limits(draws[0], draws[1:], level)
        return shaped(lower), shaped(upper)

    @cached_property
    def _held_out(self) -> validation.HeldOut:
        record, fading = self._record, self._dependence.given_fading
        return validation.held_out(record.events, self.k, fading, record.unit)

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

    def to_frame(self) -> pandas.DataFrame:
        """A pandas table with one row for each variable: its tail, and the years behind it."""
        import pandas

        return pandas.DataFrame(summary.tail_columns(self._contents), list(self.names))

    def summary(self) -> str:
        """The data, the events, the dependence and the tails, as text."""
        return summary.summary(self._contents)

    def save(self, path: PathLike) -> None:
        """Write the model, with the data that its intervals and its report need; see `load`."""
        check_distinct(path, self.source)
        archive.save(path, self._contents)

    def report(
        self,
        path: PathLike,
        *,
        periods: Sequence[float] = PERIODS,
        levels: Mapping[str, float] | None = None,
        at_least: int | None = None,
        within: float | None = None,
        resamples: int = RESAMPLES,
        progress: bool = True,
    ) -> None:
        """Write one self-contained HTML page, with return levels and joint periods for `periods`.

        Args:
            levels, at_least: one more question, as for `return_period`.
            within: a design life in years, for which the chance of each event is given too.
            resamples: as for `interval`, or 0 for no intervals.
        """
        check_distinct(path, self.source)
        check_writable(path)
        questions = Questions(periods, levels, at_least, within, resamples)
        write_report(self, answer(self, questions, progress), path)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_resamples"}

    def __repr__(self) -> str:
        return f"<jaxhr.RiskModel: {checks.counted(len(self.names), 'variable')}, {self.n} events>"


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
        _margins=contents.margins,
        _dependence=contents.dependence,
    )
