"""The instant of each row.

Every spelling gives the time on a clock, and perhaps how far that clock is ahead of UTC. Times with
such an offset become UTC, unless all are at midnight and so name days. The others stay as they are.
"""

import dataclasses
import functools
from typing import NamedTuple, cast

import numpy as np

from ..fields import Field, combine, count, first_rows
from . import calendars, zones
from .clock import Clock, has_hours, read_clock

IN_UTC = "the times were put in UTC"
IN_WINTER = (
    "an hour comes twice when summer time ends, so all times were put in winter time; "
    "give timezone= to have them in UTC"
)
_ODD = 0.1  # of the rows: so few that repeat a year or a month are slips


class Instants(NamedTuple):
    codes: np.ndarray
    """Each row's place in `times`, or −1."""
    times: np.ndarray
    notes: list[str]


@dataclasses.dataclass(eq=False)
class Timing:
    parts: dict[str, Field]
    """By role: a `date`, `number` or `count`, or parts of a date; then the clock and `zone`."""
    problem: str | None = None
    """Why it gives no instants, once that is known."""

    @property
    def names_days(self) -> bool:
        """Whether it gives a day, and not only a year, a month or a count."""
        return bool({"date", "day", "doy"} & set(self.parts))

    @property
    def is_for_each_row(self) -> bool:
        """Whether each row is meant to have its own: a day, or a year that few rows share."""
        if self.names_days or self.clock is None or "count" in self.parts:
            return self.names_days
        return len(self.codes) - count(self.codes) <= max(1, _ODD * len(self.codes))

    @property
    def _lead(self) -> Field:
        return next(iter(self.parts.values()))

    def word(self, row: int) -> str:
        return " ".join(field.word(row) for field in self.parts.values())

    def first_repeat(self) -> str:
        """Spell the first time that several rows share."""
        shared = np.bincount(self.codes + 1)[self.codes + 1] > 1
        return f"the date {self.word(int(shared.argmax()))}"

    @functools.cached_property
    def _spellings(self) -> np.ndarray:
        """A code that rows share if their time is spelled alike. Each spelling is read once."""
        fields = self.parts.values()
        codes = (field.codes if field.words is None else field.cells for field in fields)
        return combine(*(part + 1 if part.min() < 0 else part for part in codes))

    def _refuse(self, wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            row, field = int(wrong[self._spellings].argmax()), self._lead
            where = f"{field.reading.place(row)}, column {field.name!r}"
            raise ValueError(f"{where}: {self.word(row)!r} {problem}")

    @functools.cached_property
    def clock(self) -> Clock | None:
        rows = first_rows(self._spellings)
        parts = {role: field.at(rows) for role, field in self.parts.items()}
        try:
            return None if self.problem else read_clock(parts, self._refuse)
        except ValueError as error:
            self.problem = str(error)
            return None

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """A code from 0 up that rows at one time share, and −1 for a row without any time."""
        if self.clock is None:
            return combine(*(field.codes for field in self.parts.values()))
        return self._first.codes

    @functools.cached_property
    def calendar(self) -> np.ndarray:
        """Each part of the date, and a count of days, at evenly spaced rows."""
        import pandas

        rows = self._lead.spread
        at = pandas.DatetimeIndex(self.clock.times[self._spellings[rows]] if self.clock else [])
        parts = at.year, at.month, at.day, at.day_of_year, at.hour, at.day_of_week, at.quarter
        return np.array([*parts, at.isocalendar().week.astype(float), (at - at[0]).days], float)

    @functools.cached_property
    def _first(self) -> Instants:
        return self._in_order(cast(Clock, self.clock), None)

    def _in_order(self, clock: Clock, again: np.ndarray | None) -> Instants:
        times, rows = clock.times, self._spellings
        if clock.offsets is not None:
            times, repeats = calendars.later(times, -clock.offsets)
            if again is not None:
                times = np.append(times, repeats[rows[again]])
                rows = np.where(again, len(repeats) + again.cumsum() - 1, rows)
        plain = times.astype("datetime64[us]")
        times = times if (times > plain).any() else plain
        distinct, codes = np.unique(times, return_inverse=True)
        codes = np.where(np.isnat(times), -1, codes).astype(np.int32)
        return Instants(codes[rows], distinct[~np.isnat(distinct)], clock.notes)

    def instants(self, stations: np.ndarray | None = None) -> Instants:
        """Return the instants. Of two rows in a repeated hour, the earlier is in summer time."""
        import pandas

        if (clock := self.clock) is None:
            raise ValueError(self.problem)
        if clock.offsets is not None and clock.offsets.any():
            clock = clock._replace(notes=[*clock.notes, IN_UTC])
        hourly = has_hours(clock.times)
        cells = combine(self.codes, stations) if hourly and stations is not None else self.codes
        if not hourly or count(cells) == (cells >= 0).sum():
            return self._first._replace(notes=clock.notes)
        forwards = bool(self.codes[0] <= self.codes[-1])
        before = pandas.Series(cells).groupby(cells).cumcount(forwards).to_numpy()
        again = (before % 2 > 0) & (cells >= 0)
        zone = self._lead.reading.timezone
        if zone or clock.offsets is None:
            offsets = zones.summer_time(clock.times, np.unique(self._spellings[again]), zone)
            if offsets is not None:
                clock = Clock(clock.times, offsets, clock.notes + [IN_WINTER] * (not zone))
        return self._in_order(clock, again)
