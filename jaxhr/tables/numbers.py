"""Numbers as people write them, and the words for a gap."""

import collections
import itertools
import re
from collections.abc import Iterable, Sequence

_WORDS = r"na n/a n.a. n.a nan -nan <na> nat #n/a #na #nv null none nil missing \n n/d n.d."
_MARKS = re.compile(r"[-.*]*|[–—?]|MM")  # MM is NOAA's
_MISSING = frozenset(_WORDS.split())
_SPACES, _CURRENCY = " \u00a0\u202f\u2009'’", "$€£¥"
_PLAIN = re.compile(r"-?\d+(\.\d+)?")
_EITHER = re.compile(r"(?<![\d.,])(?!(?<=-)9+[.,]0)[1-9]\d{0,2}[.,]\d{3}(?![\d.,eEdD])")
_VOTES = 20  # for the decimal mark, from each column


def _pattern(decimal: str) -> re.Pattern[str]:
    group, point = re.escape("," if decimal == "." else ".") + _SPACES, re.escape(decimal)
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}|\d+)"
    return re.compile(rf"(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?")


_NUMBER = {decimal: _pattern(decimal) for decimal in ".,"}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING or bool(_MARKS.fullmatch(cell.strip()))


def to_number(cell: str, decimal: str) -> float | None:
    """Read a cell under a decimal mark, or give None. Money, percent and footnote marks go."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    text = cell.strip().lower().replace("−", "-").lstrip("'").rstrip("*#")
    if text.startswith('="'):
        text = text[1:].strip('"')
    negative = text.startswith("(") and text.endswith(")")
    text = (text[1:-1] if negative else text).strip(_CURRENCY + _SPACES + "%")
    if text.startswith(("-", "+")):
        negative, text = text[0] == "-", text[1:].lstrip(_CURRENCY + " ")
    elif text.endswith("-"):
        negative, text = True, text[:-1]
    if not _NUMBER[decimal].fullmatch(text):
        return None
    digits = re.sub(f"[{_SPACES}{',' if decimal == '.' else '.'}]", "", text)
    value = float(digits.replace(",", ".").replace("d", "e"))
    return -value if negative else value


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def doubtful(cells: Iterable[str]) -> str | None:
    """A cell such as 1.234, which both marks can read. A code such as -999.000 is not one."""
    return next((cell for cell in cells if _EITHER.search(cell) and is_number(cell)), None)


def find_decimal(columns: Iterable[Sequence[str]]) -> str | None:
    """The decimal mark, if some cells are read by only one of the two."""
    votes = collections.Counter({".": 0, ",": 0})
    for column in columns:
        marked = (c for c in column if ("." in c or "," in c) and not _EITHER.search(c))
        for cell in itertools.islice(marked, _VOTES):
            readers = [mark for mark in votes if to_number(cell, mark) is not None]
            votes.update(readers if len(readers) == 1 else set(readers) & set(cell))
    return votes.most_common(1)[0][0] if votes.total() else None


def likely_decimal(cell: str, column: Sequence[str], delimiter: str | None) -> str | None:
    """For a `doubtful` cell: the mark that goes with the delimiter, if every cell has one."""
    mark, bare = "." if "." in cell else ",", any(other.strip().isdigit() for other in column)
    if delimiter in (",", None):
        return "."
    return mark if not bare and (mark == ".") != (delimiter == ";") else None
