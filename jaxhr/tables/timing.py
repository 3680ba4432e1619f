"""The columns that say when a row was observed."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from . import dates
from .fields import Field, joint_codes
from .labels import calendar_part, is_time_name, label_kind

_CLOCK_PARTS = {"hour": 3600, "minute": 60}


def _each_word(field: Field, parse: Callable[[list[str]], np.ndarray]) -> np.ndarray:
    """Parse each distinct cell once."""
    _, rows, places = np.unique(field.codes, return_index=True, return_inverse=True)
    return parse([field.word(row) for row in rows])[places]


@dataclasses.dataclass
class Timing:
    parts: dict[str, Field]
    """By role: a `date`, `number` or `count`, or parts of the calendar; then of the clock."""
    day_first: bool | None

    @functools.cached_property
    def codes(self) -> np.ndarray:
        return joint_codes(list(self.parts.values()))

    @property
    def names_days(self) -> bool:
        """Whether it is meant to tell the rows apart, as a column of years need not be."""
        return bool({"date", "day", "doy"} & set(self.parts))

    def word(self, row: int) -> str:
        return " ".join(field.word(row) for field in self.parts.values())

    def _seconds(self) -> np.ndarray:
        seconds = np.zeros(len(self.codes))
        for role, field in self.parts.items():
            if role == "clock":
                seconds += _each_word(field, dates.clock_seconds)
            elif role == "hhmm":
                seconds += field.values // 100 * 3600 + field.values % 100 * 60
            elif role in _CLOCK_PARTS:
                seconds += field.values * _CLOCK_PARTS[role]
        return seconds

    def _days(self) -> np.ndarray:
        if (field := self.parts.get("date")) is not None:
            if isinstance(field.cells, np.ndarray):
                return field.cells
            return _each_word(field, lambda words: dates.from_text(words, self.day_first))
        if "year" not in self.parts:
            field = next(iter(self.parts.values()))
            return dates.from_numbers(field.values, field.spelling.notes)
        numbers = {role: field.values for role, field in self.parts.items()}
        if "month" in numbers and self.parts["month"].is_text:
            named = _each_word(
                self.parts["month"], lambda words: np.array([*map(dates.month_number, words)])
            )
            numbers["month"] = named
        elif "day" in numbers and "month" not in numbers:
            numbers["doy"] = numbers.pop("day")
        return dates.from_calendar(numbers)

    def stamps(self) -> np.ndarray:
        days, seconds = self._days(), self._seconds()
        if (unread := np.isnat(days) | np.isnan(seconds)).any():
            row, field = int(unread.argmax()), next(iter(self.parts.values()))
            raise ValueError(
                f"{field.spelling.sheet.place(row)}, column {field.name!r}: {self.word(row)!r} is "
                "not a date; write it as 2020-12-31"
            )
        return days + (seconds * 1e6).round().astype("timedelta64[us]")


def _role(field: Field, first: bool) -> str | None:
    if field.is_dates:
        clock = not np.isnan(dates.clock_seconds([field.word(int(field.codes.argmax()))])[0])
        return "clock" if clock else "date"
    part = calendar_part(field.name)
    if not (first or part or is_time_name(field.name)):
        return None
    if field.is_text:
        named = part == "month" and not np.isnan(dates.month_number(field.word(0)))
        return "month" if named else None
    kind = label_kind(field.name, field.values, first)
    if part and (kind or part == "minute") and not (field.values % 1 > 0).any():
        return part
    roles = {"times of day": "hhmm", "dates": "number", "years or dates": "number"}
    counts = is_time_name(field.name) and (kind or not (field.values % 1 > 0).any())
    return roles.get(kind or "", "count" if counts else None)


def _with_clock(timing: Timing, found: dict[str, list[Field]]) -> Timing:
    """A time of day is added only if the dates need it, since they may hold it already."""
    roles = next((r for r in (("clock",), ("hhmm",), ("hour", "minute")) if r[0] in found), ())
    both = Timing(timing.parts | {r: found[r][0] for r in roles if r in found}, timing.day_first)
    return both if roles and both.codes.max() > timing.codes.max() else timing


def find_timings(fields: Sequence[Field], day_first: bool | None) -> list[Timing]:
    """The ways to tell the time, the most precise first. Columns that never change come last."""
    found: dict[str, list[Field]] = {}
    for field in fields:
        if role := _role(field, field is fields[0]):
            found.setdefault(role, []).append(field)
    options = [{role: field} for role in ("date", "number") for field in found.get(role, ())]
    if "year" in found:
        rest = (
            ("doy",) if "doy" in found and not {"month", "day"} <= set(found) else ("month", "day")
        )
        options.append({role: found[role][0] for role in ("year", *rest) if role in found})
    if not options:
        options = [{role: found[role][0]} for role in ("count", "day", "doy") if role in found]
    timings = [_with_clock(Timing(parts, day_first), found) for parts in options]
    return sorted(timings, key=lambda timing: bool(timing.codes.max() < 1))
