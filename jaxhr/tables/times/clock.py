"""From the columns that spell some times, to what the clock showed and how far it was from UTC."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ...backend import checks
from ..fields import Field, first_rows
from ..names import words_of
from . import calendars, spellings, zones

_UNITS = {"hour": zones.HOUR, "minute": 60, "second": 1}
_DIGITS = {"hhmm": 100, "hhmmss": 1}


class Clock(NamedTuple):
    times: np.ndarray
    offsets: np.ndarray | None
    """Two rows of seconds: for the first time that the clock shows each, and for the second."""
    notes: list[str]


def seconds_of(role: str, values: np.ndarray) -> np.ndarray:
    if role in _DIGITS:
        values = values * _DIGITS[role]
        return values // 10_000 * zones.HOUR + values // 100 % 100 * 60 + values % 100
    return values * _UNITS[role]


def has_hours(times: np.ndarray) -> bool:
    return bool((times > times.astype("datetime64[D]")).any())


def part_numbers(role: str, field: Field) -> np.ndarray:
    """Years under 100 have lost their century, unless they are padded or the next ones follow."""
    if role == "month" and field.words is not None and field.is_text:
        return np.array([spellings.month_number(word) for word in field.words])[field.cells]
    if role != "year" or any(len(word) > 2 and word[0] == "0" for word in field.sample):
        return field.raw
    return calendars.full_years(field.raw, not ((field.raw >= 100) & (field.raw < 1000)).any())


def _dates(parts: Mapping[str, Field], notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the dates, and the offsets from UTC that they carry, or NaN."""
    first = next(iter(parts.values()))
    unknown = np.full(len(first.cells), np.nan)
    if "year" in parts:
        roles = parts.keys() & {"year", "month", "day", "doy"}
        numbers = {role: part_numbers(role, parts[role]) for role in roles}
        if "water" in words_of(first.name) and "month" in numbers:  # it starts in October
            numbers["year"] = numbers["year"] - (numbers["month"] >= 10)
        return calendars.from_calendar(numbers, notes), unknown
    if "date" not in parts:
        return calendars.from_numbers(first.raw, notes), unknown
    if first.words is None:
        if first.offsets is None:
            return first.cells, unknown
        return calendars.later(first.cells, first.offsets), first.offsets
    found = spellings.from_text(first.words, first.reading.day_first)
    return calendars.from_calendar(found, notes)[first.cells], found["offset"][first.cells]


def _offsets(
    times: np.ndarray,
    written: np.ndarray,
    parts: Mapping[str, Field],
    refuse: Callable[[np.ndarray, str], None],
) -> np.ndarray | None:
    """A time's own offset goes before a column of zones, and that before `timezone`."""
    offsets, zone = np.array([written, written]), parts.get("zone")
    firsts = first_rows(zone.codes) if zone else np.zeros(0, int)
    named = [(zone.word(row), zone.codes == zone.codes[row]) for row in firsts if zone]
    for name, within in [*named, (next(iter(parts.values())).reading.timezone, True)]:
        rows = within & np.isnan(offsets[0]) & ~np.isnat(times)
        if name and rows.any():
            offsets[:, rows] = zones.offsets_in(name, times[rows])
    if np.isnan(offsets).all():
        return None
    refuse(np.isnan(offsets[0]) & (zone is not None), "has no known zone; give it with timezone=")
    return np.nan_to_num(offsets)


def read_clock(parts: Mapping[str, Field], refuse: Callable[[np.ndarray, str], None]) -> Clock:
    """Read each row's time. `refuse` is given the rows with some problem, and raises if any are."""
    times, written = _dates(parts, notes := list[str]())
    for role, field in parts.items():
        if role == "clock" and field.words is not None:
            seconds, offset = (part[field.cells] for part in spellings.from_clock(field.words))
            times, written = calendars.later(times, seconds), np.fmax(written, offset)
        elif role in _UNITS | _DIGITS:
            times = calendars.later(times, seconds_of(role, field.raw))
    if not next(iter(parts.values())).modelled:
        refuse(np.isnat(times), "is not a date; write it as 2020-12-31")
    elif np.isnat(times).any():
        lost = checks.counted(np.isnat(times).sum(), "time")
        notes.append(f"left out {lost} on a 29 February that only the file's calendar has")
    offsets = _offsets(times, written, parts, refuse) if has_hours(times) else None
    return Clock(times, offsets, notes)
