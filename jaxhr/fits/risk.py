"""The questions that a risk model answers. `RiskModel` adds their uncertainty and presentation."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..adaptive.dependence import Dependence
from ..backend import checks
from ..backend.arrays import ArrayLike, Float, Key, Real
from ..backend.memory import check_fits
from ..backend.remarks import ExtrapolationWarning
from ..model.event_sets import sample_chances
from ..model.fading import count_chances
from ..model.joint import check_chances, check_count
from ..series.margins import Margins
from ..storage.files import Origin
from ..tables.columns import Column, Columns, find_columns, listed
from .risk_record import Record

if TYPE_CHECKING:
    import pandas

ByName: TypeAlias = "Mapping[Column, float] | Mapping[str, float] | pandas.Series"

_FAR = 10  # times rarer than the rarest event that the record is likely to hold


def _generator(key: Key | int) -> np.random.Generator:
    if isinstance(key, int | np.integer):
        return np.random.default_rng(checks.size("key", key, 0))
    if isinstance(key := checks.random_key(key), np.random.Generator):
        return key
    import jax

    return np.random.default_rng(np.asarray(jax.random.bits(key, (4,), "uint32")))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Risk:
    names: tuple[str, ...]
    k: int
    """The number of extreme events in each column."""
    tail: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    source: Origin
    _record: Record
    _margins: Margins
    _dependence: Dependence
    _points: int | None = None

    @property
    def n(self) -> int:
        """The number of events."""
        return len(self._record.events)

    @property
    def window(self) -> int:
        """The length of an event, in rows."""
        return self._record.window

    @property
    def years(self) -> float:
        """The length of the record. A record of summers counts one year for each."""
        if self._record.years is None:
            raise ValueError(
                "the data has no dates, so there is no answer in years; give per_year= to the "
                "fit: the number of rows in a year"
            )
        return self._record.years

    @property
    def events_per_year(self) -> float:
        return self.n / self.years

    @property
    def gamma(self) -> Float[np.ndarray, "d d"]:
        """Γ at the tail probability q₀ = k/n. It is strictly valid."""
        return self._dependence.model.gamma

    @property
    def fading(self) -> float:
        """β in Γ(q) = Γ(q₀) (log q / log q₀)^β: 0 for Hüsler–Reiss data, about 1 for Gaussian."""
        return self._dependence.model.fading

    @property
    def _sign(self) -> int:
        return 1 if self.tail == "upper" else -1

    def gamma_at(self, q: Real[ArrayLike, ""] | Real[ArrayLike, " d"]) -> Float[np.ndarray, "d d"]:
        """Γ for levels with the tail probability q, or with one for each variable."""
        checks.require("q", check_chances(q, len(self.names)), lambda v: v > 0, "above 0")
        return self._dependence.model.gamma_at(np.asarray(q, float))

    def _columns(self, variables: Columns | None) -> np.ndarray:
        columns = (
            range(len(self.names)) if variables is None else find_columns(self.names, variables)
        )
        if not 0 < len(columns) == len(set(columns)):
            raise ValueError(
                f"name at least one variable, and each only once; got {listed(variables)}"
            )
        return np.array(columns)

    def _warn_if_far(self, q: np.ndarray) -> None:
        if (factor := 1 / (q.min(where=q > 0, initial=1) * self.n)) > _FAR * (1 + 1e-9):
            checks.warn(
                ExtrapolationWarning(
                    f"this level is about {factor:,.0f} times rarer than the rarest of the "
                    f"{self.n} events in the data, so the answer rests on the model alone"
                )
            )

    def _chance(self, columns: np.ndarray, q: np.ndarray, at_least: ArrayLike) -> np.ndarray:
        counts = np.asarray(check_count(at_least, len(columns)), int)
        self._warn_if_far(q)
        order = np.argsort(columns)
        return count_chances(self._dependence.model, columns[order], q[order], self._points)[
            counts - 1
        ]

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

    def _chance_in(self, years: ArrayLike) -> np.ndarray:
        shortest = 1 / self.events_per_year
        wanted = f"finite and at least {shortest:.3g}, the time between events"
        years = checks.require("years", years, lambda v: (v >= shortest) & np.isfinite(v), wanted)
        return shortest / np.asarray(years, float)

    def return_level(self, years: ArrayLike) -> pandas.Series | pandas.DataFrame:
        """The level that each variable passes once in so many years on average, by name.

        Several periods give a table with one row for each.
        """
        import pandas

        self._warn_if_far(q := self._chance_in(years))
        levels = self._sign * self._margins.levels(np.outer(q, np.ones(len(self.names))))
        if not q.ndim:
            return pandas.Series(
                levels[0], list(self.names), name=f"{float(np.asarray(years)):g}-year level"
            )
        return pandas.DataFrame(
            levels, pandas.Index(np.ravel(years), name="years"), list(self.names)
        )

    def _level_chances(self, levels: ByName) -> tuple[np.ndarray, np.ndarray]:
        if not hasattr(levels, "items"):
            raise TypeError(f"levels must map names to values, as in {{{self.names[0]!r}: 100}}")
        given = dict(levels.items())
        columns = self._columns(listed(list(given)))
        values = self._sign * np.asarray(
            checks.require("levels", list(given.values()), np.isfinite, "finite"), float
        )
        q = np.array([self._margins.chance(*pair) for pair in zip(columns, values, strict=True)])
        for column, value in zip(columns[q == 0], values[q == 0], strict=True):
            end = self._sign * self._margins.end_point[column]
            checks.warn(
                ExtrapolationWarning(
                    f"{self._sign * value:g} lies beyond the fitted end point of "
                    f"{self.names[column]!r}, {end:.4g}, so the model never passes it; that end "
                    "point is uncertain, so see the interval"
                )
            )
        return columns, q

    def return_period(
        self, levels: ByName, *, at_least: int | Sequence[int] | None = None
    ) -> float | np.ndarray:
        """The mean years between events in which at least so many of the levels are passed.

        `levels` maps names to values in the data's units; by default all must be passed. The period
        is inf, with a warning, if it needs a level beyond a variable's fitted end point.
        """
        rate, (columns, q) = self.events_per_year, self._level_chances(levels)
        with np.errstate(divide="ignore", over="ignore"):
            found = 1 / (
                rate * self._chance(columns, q, len(columns) if at_least is None else at_least)
            )
        return found if found.ndim else float(found)

    def simulate(self, key: Key | int, years: int) -> pandas.DataFrame:
        """An event set in the data's units: a column `year`, from 1, and one for each variable.

        `key` is a JAX key, a NumPy `Generator` or a seed. Events are independent and evenly spaced.
        """
        import pandas

        count, d = round(checks.size("years", years) * self.events_per_year), len(self.names)
        check_fits(32 * count * d, f"a set of {count:,} events", "simulate fewer years at a time")
        chances = sample_chances(_generator(key), self._dependence.model, count)
        table = pandas.DataFrame(
            self._sign * self._margins.levels(chances), columns=list(self.names)
        )
        label = "year" if "year" not in self.names else "event year"
        table.insert(0, label, 1 + (2 * np.arange(count) + 1) * int(years) // max(2 * count, 1))
        return table
