"""Which columns say when a row was observed: by their names, or else by their values."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ..columns import listed
from ..fields import Field, combine, count
from ..names import calendar_part, is_station_name, is_time_name, subject_of, words_of
from ..times import calendars, zones
from ..times.clock import has_hours, part_numbers, seconds_of
from ..times.spellings import is_clock, is_dates, month_number
from ..times.timing import Timing
from .bookkeeping import DIGITS, RANGES, label_kind

_ZONE = re.compile(r"(tz|time ?zone|zeitzone)( \w+)?|(utc|gmt) ?offset|zone")
_DATE_PARTS = ("year", "month", "day")
_CYCLES = {"minute": zones.HOUR, "second": 60}  # seconds; the others go round in a day
_CLOCK_PARTS = (("hour", "hhmm", "hhmmss"), ("minute",), ("second",))
_LONGEST_STEP = {"day": 366, "month": 31, "doy": 1}  # days, by the last part of a date
_SEARCHED = 8  # columns, for the start of a date whose parts have no known names
_STEADY = 0.9  # of the steps from row to row
_FEWEST_STEPS, _SHORTEST_MONTH = 12, 28
_YEAR_DIGITS = 16_000_000  # the least number that may be a date, as 19870315 is


def _role(field: Field, first: bool) -> str | None:
    part, timely = calendar_part(field.name), is_time_name(field.name)
    marks = ":." if subject_of(field.name) == "time" and not first else ":"  # as in 18.00.00
    if field.sample and all(is_clock(word, marks) for word in field.sample[:5]) and field.is_text:
        return "clock"
    if is_dates(field):
        return "date"
    if _ZONE.fullmatch(name := " ".join(words_of(field.name))):
        known = all("/" in word or word.lower() in zones.HOURS_AHEAD for word in field.sample)
        return "zone" if name != "zone" or (field.is_text and known) else None
    if not (first or timely) or field.is_text:
        return "month" if part == "month" and month_number(field.word(0)) > 0 else None
    kind = label_kind(field, first)
    if kind and (part == "doy" or (part in _DATE_PARTS and field.is_whole)):
        return part
    if kind == DIGITS or (kind and part == "year"):
        return "number"
    counts = timely and part not in _CYCLES and (kind or field.is_whole)
    return "count" if counts else None


def _are_dates(parts: dict[str, Field]) -> bool:
    """Whether these follow one another, or else are plainly years, months and days."""
    numbers = {role: part_numbers(role, field) for role, field in parts.items()}
    dates, last = calendars.from_calendar(numbers, []), list(parts)[-1]
    steps, plain = np.diff(dates) / np.timedelta64(1, "D"), parts["year"].within(*RANGES["year"])
    if np.isnat(dates).mean() > 1 - _STEADY or not (steps := steps[steps != 0]).size:
        return False
    short = steps[abs(steps) <= _LONGEST_STEP[last]]
    steady = max(np.sum(short > 0), np.sum(short < 0)) > _STEADY * len(steps)
    if plain and last == "day":
        return steady or numbers["day"].max() >= _SHORTEST_MONTH
    return steady and len(steps) >= (2 if last == "doy" else _FEWEST_STEPS)


def _unnamed_date(run: Sequence[Field]) -> Timing | None:
    """A date that starts with the first of these two or three columns."""
    if run[0].within(_YEAR_DIGITS, np.inf) and count(run[0].codes) > 1:
        timing = Timing({"number": run[0]})
        return timing if timing.clock and not timing.clock.notes else None
    if len(run) == 3 and all(field.within(0, RANGES["year"][1]) for field in run):
        timing, order = Timing(dict(zip(_DATE_PARTS, run, strict=True))), [2, 1, 0]
        try:
            numbers = np.array([field.raw for field in run])
            order = calendars.order_of(numbers, run[0].reading.day_first, timing.word)
        except ValueError as error:
            timing.problem = str(error)
        timing.parts = {role: run[j] for role, j in zip(_DATE_PARTS, order, strict=True)}
        if _are_dates(timing.parts):
            return timing
    role = "month" if run[1].within(*RANGES["month"]) else "doy"
    fits = run[0].within(*RANGES["year"]) and run[1].within(*RANGES[role])
    return Timing(parts) if fits and _are_dates(parts := {"year": run[0], role: run[1]}) else None


def _is_clock_part(role: str, field: Field, adjacent: bool, needed: Callable[[], bool]) -> bool:
    """Recognise a part of the clock: by a plain name, a vague one if needed, or place and steps."""
    part, subject, hours = calendar_part(field.name), subject_of(field.name), role not in _CYCLES
    if hours:
        named = part == "hour" or subject in ("time", "zeit")
        plain = named and len(words_of(field.name.partition("(")[0])) == 1
        named = named or (adjacent and field.name.isupper() and subject in zones.HOURS_AHEAD)
    else:
        plain, named = subject == role, adjacent and (part == role or subject == "mm")
    fractions = plain and part == role == "hour"
    if not (plain or named or adjacent) or not field.within(*RANGES[role], whole=not fractions):
        return False
    if plain or (named and needed()):
        return True
    seconds, cycle = seconds_of(role, field.raw), _CYCLES.get(role, calendars.DAY)
    steps = np.diff(seconds) % cycle
    steps = steps[steps > 0] if hours or not named else steps
    steady = not len(steps) or np.mean(steps == np.median(steps)) > 0.5
    gaps = np.diff(np.unique(seconds), append=np.nanmin(seconds) + cycle)
    if named or len(gaps) == 1:
        return bool(steady and not hours and (named or not field.name))
    return bool(steady and np.ptp(gaps) == 0 and not is_station_name(field.name, True) and needed())


def _clock_parts(timing: Timing, fields: Sequence[Field]) -> dict[str, Field]:
    parts, last = dict[str, Field](), max(map(fields.index, timing.parts.values()))

    def needed() -> bool:
        others = (field for field in fields if not is_dates(field))
        labels = (f for f in others if f.is_text or is_station_name(f.name, strictly=True))
        told = combine(timing.codes, *(field.codes + 1 for field in (*parts.values(), *labels)))
        return count(told) < _STEADY * len(told)

    for roles in _CLOCK_PARTS:
        used = {*timing.parts.values(), *parts.values()}
        options = ((j, role, f) for j, f in enumerate(fields) if f not in used for role in roles)
        found = next((o for o in options if _is_clock_part(*o[1:], o[0] == last + 1, needed)), None)
        if found is None or parts.keys() & {"hhmm", "hhmmss"}:
            break
        last, role, parts[role] = found
    return parts


def _with_clock(timing: Timing, fields: Sequence[Field], found: dict[str, Field]) -> Timing:
    """A time of day is added if it has a zone, or if the dates need it and lack it."""
    parts = {"clock": found["clock"]} if "clock" in found else _clock_parts(timing, fields)
    said = {word for field in (timing.parts | parts).values() for word in words_of(field.name)}
    zone = {"zone": found["zone"]} if "zone" in found and not said & {"utc", "gmt"} else {}
    alone = Timing(timing.parts | zone, timing.problem) if zone else timing
    both = Timing(timing.parts | parts | zone, timing.problem)
    if not parts or (alone.clock and has_hours(alone.clock.times)):
        return alone
    plain = all(len(words_of(field.name)) <= 2 for field in parts.values())  # not "time of max"
    zoned = plain and both.clock and both.clock.offsets is not None
    return both if zoned or count(both.codes) > count(alone.codes) else alone


def find_timings(fields: Sequence[Field]) -> list[Timing]:
    """The ways to tell the time. The best tells most of the rows apart, and no row lacks it."""
    roles = {field: role for field in fields if (role := _role(field, field is fields[0]))}
    # Of two columns in one role, "year" goes before "water year", and any before an excluded one.
    unwanted = listed(fields[0].reading.exclude)
    ranked = sorted(roles, key=lambda f: (f.name in unwanted, "water" in words_of(f.name)))
    found = {roles[field]: field for field in reversed(ranked)}
    options = [Timing({r: f}) for r in ("date", "number") for f in ranked if roles[f] == r]
    runs = (fields[j : j + 3] for j in range(min(len(fields) - 1, _SEARCHED)))
    named = "date" in found or found.keys() >= set(_DATE_PARTS)
    named = named or any(t.parts["number"].within(_YEAR_DIGITS, np.inf) for t in options)
    if not named and (timing := next(filter(None, map(_unnamed_date, runs)), None)):
        options = [timing, *(t for t in options if t.parts["number"] not in timing.parts.values())]
    elif "year" in found:
        if "month" not in found and "day" in found:
            found.setdefault("doy", found.pop("day"))
        by_doy = "doy" in found and not found.keys() >= set(_DATE_PARTS)
        parts = ("year", "doy") if by_doy else _DATE_PARTS
        options.append(Timing({role: found[role] for role in parts if role in found}))
    options = options or [Timing({r: found[r]}) for r in ("count", "day", "doy") if r in found]
    timings = [_with_clock(timing, fields, found) for timing in options]
    most = max((timing.codes.max() for timing in timings), default=0)
    return sorted(timings, key=lambda one: (2 * one.codes.max() < most, one.codes.min() < 0))
