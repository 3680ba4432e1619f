"""Which columns say when a row was observed: by their names, or else by their values."""

import re
from collections.abc import Sequence

import numpy as np

from ..fields import Field, count
from ..names import calendar_part, is_station_name, is_time_name, subject_of, words_of
from ..times import calendars, zones
from ..times.clock import has_hours, part_numbers, seconds_of
from ..times.spellings import is_clock, is_dates, month_number
from ..times.timing import Timing
from .bookkeeping import label_kind

_ZONE = re.compile(r"\b(tz|(time ?)?zone|(utc|gmt) ?offset|zeitzone)\b")
_LIMITS = {"hour": 24, "hhmm": 2400, "minute": 59, "second": 60}
_CYCLES = {"hour": calendars.DAY, "hhmm": calendars.DAY, "minute": zones.HOUR, "second": 60}
_SEARCHED = 8  # columns, for the start of a date whose parts have no known names
_STEADY = 0.9  # of the steps from row to row
_FEWEST_ROWS, _SHORTEST_MONTH = 12, 28


def _role(field: Field, first: bool, dated: bool) -> str | None:
    """`dated` says whether a column of dates has been found."""
    part, timely = calendar_part(field.name), is_time_name(field.name)
    if (
        field.sample
        and is_clock(field.sample[0], ":." if dated and timely else ":")
        and field.is_text
    ):
        return "clock"
    if is_dates(field):
        return "date"
    if _ZONE.search(name := " ".join(words_of(field.name))):
        known = all(zones.find_zone(word) is not None for word in set(field.text()) - {""})
        return "zone" if name != "zone" or (known and field.is_text) else None
    if not (first or timely):
        return None
    if field.is_text:
        return "month" if part == "month" and month_number(field.word(0)) > 0 else None
    kind = label_kind(field, first)
    if part in ("year", "month", "day", "doy") and kind and (field.is_whole or part == "doy"):
        return part
    if kind in ("dates", "years or dates") or (part == "year" and kind):
        return "number"
    return (
        "count"
        if timely and part not in ("minute", "second") and (kind or field.is_whole)
        else None
    )


def _within(field: Field, low: float, high: float) -> bool:
    return not is_dates(field) and bool(low <= field.raw.min() and field.raw.max() <= high)


def _is_date(parts: dict[str, Field]) -> bool:
    """Whether these are dates that follow one another, or else plainly years, months and days."""
    numbers = {role: part_numbers(role, field) for role, field in parts.items()}
    if np.isnat(dates := calendars.from_calendar(numbers, [])).mean() > 1 - _STEADY:
        return False
    steps = np.diff(dates) / np.timedelta64(1, "D")
    steps, plain = steps[steps != 0], parts["year"].raw.min() > 1000
    if "day" in parts and plain and numbers["day"].max() >= _SHORTEST_MONTH:
        return True
    short = np.abs(steps) <= (1 if "doy" in parts else 31 if "day" not in parts else 366)
    steady = max(np.sum(short & (steps > 0)), np.sum(short & (steps < 0))) > _STEADY * len(steps)
    return steady and (len(steps) >= _FEWEST_ROWS or (plain and "day" in parts))


def _unnamed_date(run: Sequence[Field]) -> Timing | None:
    """A date that starts with the first of these columns."""
    roles, problem = ("year", "month", "day"), None
    digits = _within(run[0], 16e6, 22e12) and run[0].is_whole and np.ptp(run[0].raw) > 0
    if digits and not run[0].name and (timing := Timing({"number": run[0]})).clock:
        return timing if not timing.clock.notes else None
    if len(run) == 3 and all(field.is_whole and _within(field, 0, 2400) for field in run):
        numbers, order = np.array([field.raw for field in run]), [2, 1, 0]
        try:
            order = calendars.order_of(
                numbers, run[0].reading.day_first, Timing(dict(zip(roles, run, strict=True))).word
            )
        except ValueError as error:
            problem = str(error)
        if _is_date(parts := {role: run[j] for role, j in zip(roles, order, strict=True)}):
            return Timing(parts, problem)
    for role, most in (("month", 12), ("doy", 366)):
        if (
            run[0].is_whole
            and _within(run[0], 1000, 2400)
            and run[1].is_whole
            and _within(run[1], 1, most)
        ):
            cycles = run[1].raw.max() > (2 if role == "month" else 31)
            if cycles and _is_date(parts := {"year": run[0], role: run[1]}):
                return Timing(parts)
    return None


def _is_clock_part(role: str, field: Field, adjacent: bool) -> bool:
    """By its name or, just after the last part, by values that are evenly spread over their cycle."""
    part, subject = calendar_part(field.name), subject_of(field.name)
    if role in ("hour", "hhmm"):
        named = part == "hour" or subject in ("time", "zeit", "tm", *zones.HOURS_AHEAD)
    else:
        named = subject == role or (adjacent and (part == role or subject == "mm"))
    if not (named or adjacent and field.is_whole) or not _within(field, 0, _LIMITS[role]):
        return False
    seconds = seconds_of(role, np.unique(field.raw))
    steps = np.diff(seconds, append=seconds[0] + _CYCLES[role])
    even = np.ptp(steps) == 0 and (len(steps) > 1 or (role in ("minute", "second") and not field.name))
    return named or (bool(even) and not is_station_name(field.name, strictly=True))


def _with_clock(timing: Timing, fields: Sequence[Field], roles: dict[Field, str | None]) -> Timing:
    """A time of day is added if the dates need it, or if it has a zone. They may hold it already."""
    parts = {role: f for f in reversed(fields) if (role := roles[f]) in ("clock", "zone")}
    last = max(map(fields.index, timing.parts.values()))
    for options in (("hour", "hhmm"), ("minute",), ("second",)) * ("clock" not in parts):
        free = [
            (j, f)
            for j, f in enumerate(fields)
            if f not in (*timing.parts.values(), *parts.values())
        ]
        found = ((j, r, f) for j, f in free for r in options if _is_clock_part(r, f, j == last + 1))
        if "hhmm" in parts or (part := next(found, None)) is None:
            break
        last, role, parts[role] = part
    zone = parts.pop("zone", None)
    universal = {"utc", "gmt"} & {
        w for f in (timing.parts | parts).values() for w in words_of(f.name)
    }
    zoned = {"zone": zone} if zone and not universal else {}
    alone, both = (Timing(timing.parts | more | zoned, timing.problem) for more in ({}, parts))
    if not parts or (alone.clock is not None and has_hours(alone.clock.times)):
        return alone
    placed = both.clock is not None and both.clock.offsets is not None
    return both if placed or count(both.codes) > count(alone.codes) else alone


def find_timings(fields: Sequence[Field]) -> list[Timing]:
    """The ways to tell the time. The best is the first that tells most of the rows apart."""
    roles: dict[Field, str | None] = {}
    for field in fields:
        roles[field] = _role(field, field is fields[0], "date" in roles.values())
    found = {role: field for field, role in reversed(roles.items()) if role}
    options = [Timing({r: f}) for r in ("date", "number") for f in fields if roles[f] == r]
    if "date" not in found and not {"year", "month", "day"} <= set(found):
        runs = (fields[j : j + 3] for j in range(min(len(fields) - 1, _SEARCHED)))
        if timing := next(filter(None, map(_unnamed_date, runs)), None):
            options = [
                timing,
                *(t for t in options if t.parts["number"] not in timing.parts.values()),
            ]
            found.pop("year", None)
    if "year" in found:
        rest = (
            ("doy",) if "doy" in found and not {"month", "day"} <= set(found) else ("month", "day")
        )
        parts = {role: found[role] for role in ("year", *rest) if role in found}
        options.append(
            Timing(
                {"doy" if r == "day" and "month" not in parts else r: f for r, f in parts.items()}
            )
        )
    options = options or [Timing({r: found[r]}) for r in ("count", "day", "doy") if r in found]
    timings = [_with_clock(timing, fields, roles) for timing in options]
    most = max((timing.codes.max() for timing in timings), default=0)
    return sorted(timings, key=lambda timing: bool(2 * timing.codes.max() < most))
