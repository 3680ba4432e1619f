"""Columns that label the rows or the values, and are no measurements. A name alone never decides."""

import re
from collections.abc import Sequence

import numpy as np

from .. import names
from ..fields import SAMPLED, Field, count
from ..times.spellings import is_dates
from ..times.timing import Timing
from ..values import is_quality_codes, is_varied

FLAGS = "flags"
NO_NUMBERS = ("dates", "text", "empty")
_RANGES = {
    "year": (1000, 2999), "month": (1, 12), "day": (0, 366), "doy": (0, 367), "hour": (0, 24),
    "minute": (0, 59), "second": (0, 60), "other": (0, 53),
}  # fmt: skip
_DATE_DIGITS = (
    (1600, 2200),
    (160001, 220012),
    *((16 * 10**n, 22 * 10**n + 10**n // 8) for n in (6, 8, 10, 12)),
)
_IDENTIFIERS = frozenset(
    ["id", "no", "nr", "num", "number", "source", "souid", "wban", "wmo", "usaf"]
)
_FACTS = frozenset(["lat", "latitude", "lon", "longitude", "elev", "elevation", "alt", "altitude"])
_REMARKS = re.compile(r"(?i)flag|qual|status|attrib|_cd$|_qc$")  # they may mix numbers and letters
_FEW_CODES, _FEWEST_ROWS = 12, 10
_SELDOM = 0.01  # of the rows: a source's number changes in fewer


def label_kind(field: Field, leading: bool) -> str | None:
    """What its name and values make it. One with no variable to its left needs no name."""
    name, part = field.name, names.calendar_part(field.name)
    if not (leading or part or names.has_label_name(name)):
        return None
    words, values = names.words_of(name), field.values[~np.isnan(field.values)]
    if values.size < 3 or not np.isfinite(values).all():
        return None
    steps, whole, low, high = np.diff(values), field.is_whole, values.min(), values.max()
    ordered = bool((steps >= 0).all() or (steps <= 0).all()) and low < high
    if part and ordered:
        return "part of a date"
    if part and (whole or part == "doy") and (len(words) == 1 or part in ("year", "doy")):
        short = part == "year" and low >= 0 and high < 100 and (steps == 0).mean() > 0.5
        weather = part in ("minute", "second") and words != (part,)  # "min" may be a temperature
        if short or (_RANGES[part][0] <= low and high <= _RANGES[part][1] and not weather):
            return "part of a date"
    if not names.DATES.isdisjoint(words) and (ordered or whole):
        return "dates"
    if (
        words in (("time",), ("hhmm",))
        and whole
        and low >= 0
        and high <= 2400
        and not (values % 5).any()
    ):
        return "times of day"
    keyed = names.subject_of(name) == "id" or (leading and words == ("index",))
    if (ordered and not names.COUNTERS.isdisjoint(words)) or (
        keyed and whole and count(field.codes) == values.size
    ):
        return "an index"
    if (
        leading
        and ordered
        and (whole or high < 2200)
        and any(a <= low and high <= b for a, b in _DATE_DIGITS)
    ):
        return "years or dates"
    counts = values.size >= 5 and ordered and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    return "an index" if leading and counts else None


def _is_identifier(field: Field, before_time: bool) -> bool:
    """Of a station or a source; or a fact about the station, if it is the same all along."""
    words, subject = set(names.words_of(field.name)), names.subject_of(field.name)
    coded = field.is_whole and (words & _IDENTIFIERS or names.is_station_name(subject, True))
    if not (coded or before_time or words & _FACTS):
        return False
    few = (variety := count(field.codes)) <= min(_FEW_CODES, len(field.cells) / 3)
    keyed = (few and subject in _IDENTIFIERS) or (subject == "id" and len(words) > 1)
    return variety == 1 or bool(coded and keyed)


def _is_flags(field: Field) -> bool:
    """A few small whole numbers, or a few that each hold for long."""
    if (
        not field.is_whole
        or len(np.unique(field.values[:: 1 + len(field.cells) // SAMPLED])) > _FEW_CODES
    ):
        return False
    if (variety := count(field.codes)) > min(_FEW_CODES, len(field.cells) / 3):
        return False
    values = field.values[~np.isnan(field.values)]
    digits = is_quality_codes("", values) and abs(values).max() <= 9
    steady = np.count_nonzero(np.diff(values)) < variety + _SELDOM * len(values) and values.min() > 0 if variety > 1 else False
    return names.is_flag_name(field.name) or (variety > 1 and bool(digits or steady))


def _follows_calendar(field: Field, timing: Timing | None) -> bool:
    """Whether it counts the rows or the days, or repeats a part of the date under any name."""
    rows = np.linspace(0, len(field.cells) - 1, SAMPLED).astype(int)
    values = field.values[rows]
    if len(field.cells) < _FEWEST_ROWS or not np.isfinite(values).all() or np.ptp(values) <= 1:
        return False
    if values[0] in (0, 1) and (values == values[0] + rows).all():
        return True
    parts = timing.calendar if timing and timing.clock else np.zeros((0, SAMPLED))
    return bool((np.ptp(parts - np.floor(values), axis=1) == 0).any())


def _reason(field: Field, timing: Timing | None, leading: bool, before_time: bool) -> str | None:
    if is_dates(field):
        return "dates"
    if field.is_text or (field.has_words and _REMARKS.search(field.name)):
        return "text"
    if np.isnan(field.values).all():
        return "empty"
    if kind := field.aside or label_kind(field, leading):
        return kind
    if timing and field in timing.parts.values() and "count" not in timing.parts:
        return "part of a date"
    if _is_identifier(field, before_time):
        return "an identifier"
    return "counts the rows or the time" if _follows_calendar(field, timing) else None


def reasons(fields: Sequence[Field], timing: Timing | None, leading: bool) -> dict[Field, str]:
    """Why each of those that is no variable is none. For `leading`, see `label_kind`."""
    found: dict[Field, str] = {}
    time = next((j for j, f in enumerate(fields) if timing and f in timing.parts.values()), 0)
    for j, field in enumerate(fields):
        first = len(found) == j
        if reason := _reason(field, timing, leading and first, first and j < time):
            found[field] = reason
    flags = [field for field in fields if field not in found and _is_flags(field)]
    if flags and any(is_varied(f.values) for f in fields if f not in found and f not in flags):
        found |= dict.fromkeys(flags, FLAGS)
    return found
