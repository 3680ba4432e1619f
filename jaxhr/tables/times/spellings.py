"""Dates and times of day in text.

With its digits masked, a word becomes a template, of which a column has few. A pattern is matched
once to each template, and then says where the digits of all its words stand.
"""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..fields import Field
from ..numbers import is_number
from .calendars import full_years, order_of
from .zones import HOUR, HOURS_AHEAD

_MONTHS = (
    "jan ene gen jän", "feb fév fev", "mar mär mrz mrt maa", "apr avr abr", "may mai mag mei maj",
    "jun juin giu", "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov",
    "dec dez déc dic des",
)  # fmt: skip
_MONTH_OF = {word: number for number, words in enumerate(_MONTHS, 1) for word in words.split()}
_NAME = rf"(?:{'|'.join(_MONTH_OF)})[^\W\d]{{0,7}}"
_THEN = r"(?:(?:st|nd|rd|th)?(?:[-/._ ]+|\.?, |[年月])|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_CLOCK = (
    r"(?P<hour>00?)(?:[:.h]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,](?P<fraction>0+))?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    rf" ?\(?(?P<zone>{'|'.join(HOURS_AHEAD)})?"
    r"(?:(?P<sign>[+-])(?P<hours>00?):?(?P<minutes>00)?)?\)?"
    r"(?:\[.*\])?(?: [-–] .*)?"  # an interval goes by its start
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)(?:[a-z]*day)?,? )?"
_DAYS = (
    r"(?P<a>0000)(?P<b>00)(?P<c>00)",
    rf"(?P<a>0000){_THEN}(?P<b>00?|{_NAME}){_THEN}(?P<c>00?)(?![0:])日?",
    rf"(?P<a>00?|{_NAME}){_THEN}(?P<b>00?|{_NAME}){_THEN}(?P<c>0000|00(?!:))(?!0)",
    r"(?P<a>0000)-(?P<doy>000)(?!0)",
    rf"(?P<a>0000)(?:{_THEN}|m)(?P<b>00?|{_NAME})(?!0)",
    r"(?P<a>0000)(?:[- ]?q(?P<quarter>0)|$)",
    rf"(?P<b>00(?=[-/]0000)|{_NAME}){_THEN}(?P<a>0000|00)(?!0)",
)
_DATE = rf" *{_WEEKDAY}%s(?:[-_ t,:/]*{_CLOCK})?{_ZONE} *(?P<rest>[ ,].*)??"
_TIME = rf" *{_CLOCK}{_ZONE} *"
_MASK = str.maketrans("123456789\t", "000000000 ")
_FIELDS = ("a", "b", "c", "short", "open", "doy", "seconds", "offset")
_FEWEST_YEARS, _FEWEST_DATES = 8, 5  # in a header, for the table to be on its side


def month_number(word: str) -> float:
    word = word.strip().lower()
    return _MONTH_OF.get(word[:4], _MONTH_OF.get(word[:3], np.nan))


@functools.lru_cache(4096)
def _match(template: str) -> re.Match[str] | None:
    if "00" not in template:
        return None
    return next(filter(None, (re.fullmatch(_DATE % day, template) for day in _DAYS)), None)


def is_clock(cell: str, marks: str = ":") -> bool:
    return any(mark in cell for mark in marks) and bool(re.fullmatch(_TIME, _template(cell)))


def _template(cell: str) -> str:
    return cell.translate(_MASK).lower()


@functools.lru_cache(4096)
def is_date(cell: str) -> bool:
    """Tell whether a cell is a date or a time of day."""
    return not is_number(cell) and (is_clock(cell) or _match(_template(cell)) is not None)


def is_dates(field: Field) -> bool:
    return field.cells.dtype.kind == "M" or 2 * sum(map(is_date, field.sample)) > len(field.sample)


def _by_template(words: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each template, which words have it, and a row of digits for each of those."""
    import pandas

    masked, first = _template("\0".join(words) + "\0"), _template(words[0])
    if masked == f"{first}\0" * len(words):
        codes, templates = np.zeros(len(words), int), np.array([first], object)
    else:
        codes, templates = pandas.factorize(np.array(masked.split("\0")[:-1], object))
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum())
    for template, rows in zip(templates, groups, strict=False):
        text = "".join(words[rows]).lower().encode("ascii", "replace")
        yield template, rows, np.frombuffer(text, np.uint8).reshape(len(rows), -1) - ord("0")


def _read(match: re.Match[str], digits: np.ndarray) -> dict[str, np.ndarray | float]:
    """`a`, `b` and `c` are year, month and day, unless their order is `open`."""
    text = {name: part for name, part in match.groupdict().items() if part}

    def number(name: str, default: float = 0) -> np.ndarray | float:
        if name not in text or text[name][0] != "0":
            return month_number(text[name]) if name in text else default
        return digits[:, slice(*match.span(name))] @ 10.0 ** np.arange(len(text[name]))[::-1]

    hour, minute = number("hour"), number("minute")
    hour = hour % 12 + 12 * (text["half"] == "p") if "half" in text else hour
    second = number("second") + number("fraction") / 10 ** len(text.get("fraction", ""))
    seconds = np.where((hour <= 24) & (minute < 60), HOUR * hour + 60 * minute + second, np.nan)
    ahead = (number("hours") + number("minutes") / 60) * (-1 if text.get("sign") == "-" else 1)
    if "sign" not in text:
        ahead = HOURS_AHEAD.get(text.get("zone", ""), np.nan)
    order, is_open = "abc", False
    if "c" in text and len(text["a"]) != 4 or not text.get("a", "0").isdigit():
        is_open = (text["a"] + text["b"]).isdigit()
        order = "abc" if is_open else "cba" if text["a"].isdigit() else "cab"
    a, b, c = (number(name, 1) for name in order)
    short = len(text.get("c" if is_open else order[0], "")) == 2
    b = 3 * number("quarter") - 2 if "quarter" in text else b
    values = (a, b, c, short, is_open, number("doy", 1), seconds, HOUR * ahead)
    return dict(zip(_FIELDS, values, strict=True))


def _read_all(words: np.ndarray, clock: bool) -> dict[str, np.ndarray]:
    found = {name: np.full(len(words), np.nan) for name in _FIELDS}
    for template, rows, digits in _by_template(words):
        match = re.fullmatch(_TIME, template) if clock else _match(template)
        if match and not match.groupdict().get("rest"):
            for name, values in _read(match, digits).items():
                found[name][rows] = values
    return found


def from_clock(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The seconds since midnight and those ahead of UTC, or NaN."""
    found = _read_all(words, clock=True)
    return found["seconds"], found["offset"]


def from_text(words: np.ndarray, day_first: bool | None) -> dict[str, np.ndarray]:
    """The parts of each date, and its `offset`. NaN for what a word does not say."""
    found = _read_all(words, clock=False)
    numbers = np.array([found.pop(name) for name in "abc"])
    if (rows := np.flatnonzero(found.pop("open") == 1)).size:
        order = order_of(numbers[:, rows], day_first, lambda row: words[rows[row]].strip())
        numbers[:, rows] = numbers[:, rows][order]
    year = full_years(numbers[0], found.pop("short") == 1)
    return found | {"year": year, "month": numbers[1], "day": numbers[2]}


def is_run_of_years(cells: Sequence[str]) -> bool:
    if len(cells) < _FEWEST_YEARS or not all(cell.isdecimal() for cell in cells):
        return False
    years = np.array(cells, float)
    return bool(years[0] >= 1600 and years[-1] <= 2200 and (np.diff(years) == 1).all())


def times_among(names: Sequence[str]) -> int:
    """How many of the names, counted from the end, are dates or a run of years."""
    dates = len(list(itertools.takewhile(is_date, reversed(names))))
    years = list(itertools.takewhile(str.isdigit, map(str.strip, reversed(names))))[::-1]
    return dates if dates >= _FEWEST_DATES else len(years) * is_run_of_years(years)
