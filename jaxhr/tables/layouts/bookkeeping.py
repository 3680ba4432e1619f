"""Columns that label the rows or the values, and measure nothing. A name alone never decides."""

from collections.abc import Sequence

import numpy as np

from .. import names
from ..fields import Field, count
from ..times.spellings import is_dates
from ..times.timing import Timing
from ..values import FEW_CODES, is_varied

FLAGS, PART, DIGITS, INDEX = "flags", "part of a date", "dates as numbers", "an index"
NO_NUMBERS = ("dates", "text", "empty")
RANGES = {
    "year": (1000, 2999), "month": (1, 12), "day": (0, 366), "doy": (0, 367), "hour": (0, 24),
    "hhmm": (0, 2400), "hhmmss": (0, 240000), "minute": (0, 59), "second": (0, 60),
    "other": (0, 53),
}  # fmt: skip
_YEARS = [(1600 * 100**n, 2201 * 100**n) for n in range(6)]  # and the digits that may follow them
_DOUBTFUL = ("min", "mn", "mi", "sec", "ss")  # they may name a temperature, or a place
_FEWEST_ROWS = 10
_MIXED = 0.05  # of the cells: words in a column of flags, unlike slips among numbers
_SELDOM = 0.01  # of the rows: a source's number changes in fewer


def _is_ordered(values: np.ndarray) -> bool:
    return not ((values[1:] > values[:-1]).any() and (values[1:] < values[:-1]).any())


def label_kind(field: Field, leading: bool) -> str | None:
    """Return the kind of label that a column is. One with no variable to its left needs no name."""
    words, part = names.words_of(field.name), names.calendar_part(field.name)
    may_count = leading and _is_ordered(field.values[field.spread])
    if not (may_count or part or names.has_label_name(field.name)):
        return None
    if (values := field.values[~np.isnan(field.values)]).size < 3 or np.isinf(values).any():
        return None
    steps, whole, low, high = np.diff(values), field.is_whole, values.min(), values.max()
    ordered = low < high and _is_ordered(values)
    plain = part in ("year", "doy") or (len(words) == 1 and words[0] not in _DOUBTFUL)
    short = part == "year" and low >= 0 and high < 100 and (steps == 0).mean() > 0.5
    if part and (ordered or short or plain and field.within(*RANGES[part], whole=part != "doy")):
        return PART
    if words == ("time",) and field.within(*RANGES["hhmm"]) and not (values % 5).any():
        return "times of day"
    if names.DATES.intersection(words) and (ordered or whole):
        return DIGITS
    keyed = whole and (names.subject_of(field.name) == "id" or leading and words == ("index",))
    counter = ordered and names.COUNTERS.intersection(words)
    if counter or (keyed and count(field.codes) == len(values)):
        return INDEX
    if leading and ordered and any(field.within(*span, whole=high > 1e4) for span in _YEARS):
        return DIGITS
    even = values.size >= 5 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    return INDEX if leading and ordered and even else None


def _is_identifier(field: Field, before_time: bool) -> bool:
    """Tell whether a column identifies a station or a source, or is a constant fact about one."""
    words, subject = names.words_of(field.name), names.subject_of(field.name)
    if field.is_whole and subject in names.IDENTIFIERS:
        most = len(field.cells) / 10 if subject == "id" and len(words) > 1 else FEW_CODES
        return count(field.codes) <= max(1, min(most, len(field.cells) / 3))
    about = names.FACTS.intersection(words) or names.is_station_name(subject, strictly=True)
    return bool(about or before_time) and count(field.codes) == 1


def _follows_calendar(field: Field, timing: Timing | None) -> bool:
    """Whether it counts the rows or the days, or repeats a part of the date under any name."""
    values = np.floor(field.values[rows := field.spread])
    if len(field.cells) < _FEWEST_ROWS or not np.isfinite(values).all() or np.ptp(values) <= 1:
        return False
    if values[0] in (0, 1) and (field.values[rows] == values[0] + rows).all():
        return True
    return bool(timing and timing.clock and (np.ptp(timing.calendar - values, axis=1) == 0).any())


def _is_flags(field: Field) -> bool:
    """A few whole numbers: under the name of a flag; only 0, 1 and 9; or each holding for long."""
    if not field.is_whole or len(np.unique(field.values[field.spread])) > FEW_CODES:
        return False
    variety, values = count(field.codes), field.values[~np.isnan(field.values)]
    changes = np.count_nonzero(np.diff(values))
    digits = changes > 2 and np.isin(values, (0, 1, 9)).all()
    steady = 0 < changes < variety + _SELDOM * len(values) and field.within(1, FEW_CODES)
    few = variety <= min(FEW_CODES, len(values) / 3)
    return bool(few and (names.is_flag_name(field.name) or digits or steady))


def _reason(field: Field, timing: Timing | None, leading: bool, before_time: bool) -> str | None:
    if is_dates(field):
        return "dates"
    if field.is_text or (field.word_share > _MIXED and names.is_flag_name(field.name)):
        return "text"
    if np.isnan(field.values[0]) and np.isnan(field.values).all():
        return "empty"
    if kind := field.aside or label_kind(field, leading):
        return kind
    if timing and field in timing.parts.values() and "count" not in timing.parts:
        return PART
    if _is_identifier(field, before_time):
        return "an identifier"
    return "counts the rows or the time" if _follows_calendar(field, timing) else None


def reasons(fields: Sequence[Field], timing: Timing | None, leading: bool) -> dict[Field, str]:
    """Return the reason for each field that is no variable. For `leading`, see `label_kind`."""
    found: dict[Field, str] = {}
    time = next((j for j, f in enumerate(fields) if timing and f in timing.parts.values()), 0)
    for j, field in enumerate(fields):
        first = len(found) == j
        if reason := _reason(field, timing, leading and first, first and j < time):
            found[field] = reason
    flags = {field: FLAGS for field in fields if field not in found and _is_flags(field)}
    varied = flags and any(is_varied(f.values) for f in fields if f not in found and f not in flags)
    return found | flags if varied else found
