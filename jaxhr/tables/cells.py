"""What one cell says: a number, a missing value, a date, or something else."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

_WORDS = r"na n/a n.a. n.a nan -nan <na> nat #n/a #na #nv null none nil missing \n n/d n.d."
MISSING = frozenset(["", ".", "..", "...", "-", "--", "---", "–", "—", "?", "*", *_WORDS.split()])
_GAPS = " \u00a0\u202f\u2009'’"
_CURRENCY = "$€£¥"
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)(?:[a-z]*day)?,? "
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/. ]\w{1,9}[-/. ]\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4})"
    r"([ t,].*)?|\d\d?:\d\d.*|\d{4}m\d\d"
    rf"|\d\d?{_MONTH}\d{{2,4}}|{_MONTH}[- ]\d{{2,4}}|{WEEKDAY}.*\d{{4}}.*"
)


def _pattern(decimal: str) -> re.Pattern[str]:
    group, point = re.escape("," if decimal == "." else ".") + _GAPS, re.escape(decimal)
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}|\d+)"
    return re.compile(rf"(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?")


_NUMBER = {decimal: _pattern(decimal) for decimal in ".,"}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value under a decimal mark, or None. Units of money and percent are dropped."""
    text = cell.strip().lower().replace("−", "-").lstrip("'")
    if text.startswith('="'):
        text = text[1:].strip('"')
    negative = text.startswith("(") and text.endswith(")")
    text = (text[1:-1] if negative else text).strip(_CURRENCY + _GAPS + "%")
    if text.startswith(("-", "+")):
        negative, text = text[0] == "-", text[1:].lstrip(_CURRENCY + " ")
    elif text.endswith("-"):
        negative, text = True, text[:-1]
    if not _NUMBER[decimal].fullmatch(text):
        return None
    digits = re.sub(f"[{_GAPS}{',' if decimal == '.' else '.'}]", "", text)
    value = float(digits.replace(",", ".").replace("d", "e"))
    return -value if negative else value


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def is_date(cell: str) -> bool:
    return not is_number(cell) and bool(_DATE.fullmatch(cell.strip().lower()))


def is_value(cell: str) -> bool:
    return is_missing(cell) or is_number(cell) or is_date(cell)


def find_decimal(columns: Iterable[Sequence[str]], delimiter: str, notes: list[str]) -> str:
    """The decimal mark, from the cells that only one of the two can read."""
    votes, doubtful, bare = {".": 0, ",": 0}, None, False
    for column in columns:
        marked = (cell for cell in column if "." in cell or "," in cell)
        decisive, unclear = 0, None
        for cell in marked:
            readers = [mark for mark in votes if to_number(cell, mark) is not None]
            if len(readers) == 2:
                unclear = cell
                continue
            for mark in readers:
                votes[mark] += 1
            if (decisive := decisive + 1) == 20:
                break
        if unclear is not None:
            doubtful = unclear
            bare = bare or any(cell.strip().isdigit() for cell in itertools.islice(column, 2000))
    if any(votes.values()) or doubtful is None:
        return "," if votes[","] > votes["."] else "."
    mark = "." if "." in doubtful else ","
    if delimiter == "," and mark == ",":
        notes.append(f"read the comma in {doubtful!r} as thousands; if it is not, give decimal=','")
        return "."
    if delimiter == "," or (not bare and (mark == ".") != (delimiter == ";")):
        return mark
    raise ValueError(
        f"{doubtful!r} could be a decimal fraction or a number of thousands, and no other cell "
        "settles it; give decimal='.' or decimal=','"
    )


def parse_column(
    cells: Sequence[str], decimal: str, missing: Collection[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The values, with NaN for the others, and which cells are neither numbers nor missing."""
    joined = "".join(cells)
    plain = "_" not in joined and (decimal == "." or "." not in joined)
    values, stray = np.empty(len(cells)), np.zeros(len(cells), bool)
    known: dict[str, tuple[float, bool]] = {}  # names and dates repeat, and are slow to refuse
    for place, cell in enumerate(cells):
        try:
            if plain and cell not in known:
                values[place] = float(cell if decimal == "." else cell.replace(",", "."))
                continue
        except ValueError:
            pass
        if cell not in known:
            number = to_number(cell, decimal)
            gap = is_missing(cell) or cell.strip() in missing
            known[cell] = (math.nan, not gap) if number is None else (number, False)
        values[place], stray[place] = known[cell]
    return values, stray
