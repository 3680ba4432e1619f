"""The questions that a risk model answers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal, Self, TypeAlias, TypeVar, overload

import numpy as np

from ...backend import backend_of, checks
from ...backend.arrays import ArrayLike, Float, Real
from ...backend.checks import WarningText
from ...model.joint import check_count, check_probabilities
from ...risk import resampling
from ...risk.chances import Estimate, joint_chances
from ...risk.curves import check_levels
from ...risk.event_model import check_integration, level_chances
from ...risk.rates import along, ratio
from ...risk.resampling import RESAMPLES, Resample
from ...series.covariates import Given
from ...tables.columns import Columns, find_columns, listed
from . import climate, doubts, intervals, summary
from .arguments import ByName
from .parts import Parts

if TYPE_CHECKING:
    import pandas

Value = TypeVar("Value")
Levels: TypeAlias = "pandas.Series | pandas.DataFrame"
Answer: TypeAlias = float | np.ndarray


def _plain(values: ArrayLike) -> Answer:
    return np.asarray(values) if np.ndim(values) else float(np.asarray(values))


def ignore(warning: WarningText) -> None:
    """What a resample has to say repeats what the estimate said."""


class Model(Parts):
    def chi(self, q: Real[ArrayLike, "*levels"]) -> Float[np.ndarray, "*levels d d"]:
        """χ(q) for each pair: the chance that both pass their levels q in one event, over q."""
        q, d = np.asarray(check_levels(q), float), len(self.names)
        return np.reshape([self._among_all.chi(level) for level in q.flat], (*q.shape, d, d))

    def gamma_at(self, q: Real[ArrayLike, ""] | Real[ArrayLike, " d"]) -> Float[np.ndarray, "d d"]:
        """A valid Γ for levels with the tail probability q, or with one for each variable.

        Its max-stable law has the model's pairs there, as nearly as a variogram can.
        """
        checks.require("q", check_probabilities(q, len(self.names)), lambda v: v > 0, "above 0")
        return self._among_all.gamma_at(np.asarray(q, float))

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
        self._tell(doubts.too_rare(self._record, self.names, self._nearest, columns, q))
        if len(columns) == 1:  # which spares a resample the fit of its dependence
            return Estimate(q[counts - 1], np.zeros(counts.shape))
        law = self._among(columns[order])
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
        chances = np.full(len(columns), check_probabilities(q, len(columns)), float)
        chance, error = map(
            _plain, self._chance(columns, chances, at_least, check_integration(points))
        )
        return (chance, error) if return_error else chance

    @overload
    def return_level(self, years: ArrayLike, *, return_error: Literal[False] = False) -> Levels: ...
    @overload
    def return_level(
        self, years: ArrayLike, *, return_error: Literal[True]
    ) -> tuple[Levels, Levels]: ...
    def return_level(
        self, years: ArrayLike, *, return_error: bool = False
    ) -> Levels | tuple[Levels, Levels]:
        """The level that each variable passes once in so many years on average, by name.

        Several periods give a table with one row for each.

        Args:
            return_error: also return the standard error of kriging, which is 0 at a gauge.
                `interval` adds the error of the gauges' own records to it.
        """
        import pandas

        q, names = self._arrivals.chance_of_period(years), list(self.names)
        chances, every = np.outer(q, np.ones(len(names))), np.arange(len(names))
        rarest = chances.min(axis=0, initial=1)
        self._tell(doubts.too_rare(self._record, names, self._nearest, every, rarest))

        def labelled(values: np.ndarray) -> Levels:
            if q.ndim:
                return pandas.DataFrame(values, pandas.Index(np.ravel(years), name="years"), names)
            title, trend = f"{float(np.asarray(years)):g}-year level", self._record.trend
            title += "" if trend is None else f" for {climate.when(trend)}"
            return pandas.Series(values[0], names, name=title)

        levels = labelled(np.asarray(self._marginal.levels(backend_of(), chances)))
        if not return_error:
            return levels
        placed = self._placed_tails
        return levels, labelled(0 * chances if placed is None else placed.level_errors(chances))

    def _level_chances(self, levels: ByName) -> tuple[np.ndarray, np.ndarray]:
        columns, values = self._levels_by_name(levels)
        sign = summary.sign_of(self.tail)
        q = np.asarray(level_chances(backend_of(), self._marginal, values))[columns]
        tails, trend = self._tails, self._record.trend
        self._tell(
            doubts.never_passed(tails, self.names, column, sign * values[column], sign, trend)
            for column in columns[q == 0]
        )
        return columns, q

    def _levels_by_name(self, levels: ByName) -> tuple[np.ndarray, np.ndarray]:
        """The named columns, and a level for all, which the others never pass."""
        if not hasattr(levels, "items"):
            raise TypeError(f"levels must map names to values, as in {{{self.names[0]!r}: 100}}")
        given, sign = dict(levels.items()), summary.sign_of(self.tail)
        columns = self._columns(listed(list(given)))
        values = np.full(len(self.names), sign * math.inf)
        values[columns] = checks.require("levels", list(given.values()), np.isfinite, "finite")
        return columns, values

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
        path, warnings = climate.path_of(self._record, scenario, life)
        silent = self._telling(ignore)
        chances = along(path, lambda value: silent.at(value)._event_chance(levels, at_least))
        if self._warn is not ignore:  # The likeliest year decides whether the answer is in doubt.
            likeliest = path[chances.reshape(len(path), -1)[:, 0].argmax()]
            silent.at(likeliest)._telling(warnings.append)._event_chance(levels, at_least)
            self._tell(warnings)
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

    def _resampled(self, resample: Resample) -> Self:
        record, points = self._record, resampling.resample_points(len(self.names))
        return self._changed(
            _record=record._replace(trend=record.trend and resample.trend(record.trend)),
            _margins=resample,
            _dependence=resample,
            _points=points,
            _warn=ignore,
        )

    def interval(
        self,
        function: Callable[[Self], Value],
        level: float = 0.95,
        *,
        resamples: int = RESAMPLES,
        seed: int = 0,
        progress: bool = True,
    ) -> tuple[Value, Value]:
        """Lower and upper limits for `function(risk)`: a number, an array, or a pandas object.

        The margins and the dependence are fitted again to resamples of blocks of events, as far as
        the function needs them. With a covariate the blocks are years, and the slopes vary too.
        After `at_sites`, each resample also draws an error of the kriging.
        Those fits are kept, so a second question is quicker. Progress shows only on a terminal or
        in a notebook.
        """
        count = checks.size("resamples", resamples, resampling.fewest_resamples(level))
        estimate, key = function(self), (count, checks.size("seed", seed, 0))
        if key not in self._resamples:
            self._resamples[key] = intervals.resamples_of(self._contents, *key)
        models = map(self._resampled, intervals.counted(self._resamples[key], progress))
        return intervals.limits(estimate, map(function, models), level, self._tell)
