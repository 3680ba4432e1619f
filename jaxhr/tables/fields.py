"""The columns of a source before anything is known of what they mean, and the state of reading."""

from __future__ import annotations

import collections
import dataclasses
import functools
import itertools
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from .columns import Columns, tidy
from .numbers import doubtful, find_decimal, is_missing, likely_decimal, to_number

SAMPLED = 50  # cells that speak for a column
_FLAGGED = re.compile(r"^-?\d*\.?\d+ ?(?=[A-Z]$)")  # a number before its flag, as in 2.139M
_WORDY = 0.8  # of a column's cells: fewer words than this are mistakes
_BLOCK = 2**16  # rows, which fit in the processor's cache
_DENSE = 4  # possible combinations to a row, up to which a table is quicker than hashing


@dataclasses.dataclass
class Reading:
    """The options of `read_table` for one source, and what has been found out about it."""

    columns: Columns | None = None
    exclude: Columns | None = None
    gaps: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    sheet: str | None = None
    dates: bool | None = None
    shared_dates: bool = False
    """Whether rows that share a day, and are all kept, have their dates too."""
    day_first: bool | None = None
    timezone: str | None = None
    joined: bool = False
    """Whether the source is one of several."""
    usual_decimal: str | None = None
    """The decimal mark for the columns whose own cells leave it open."""
    lines: np.ndarray | None = None
    sites: str | None = None
    """The coordinates that the source carries, as from `sites.as_text`."""
    units: str | None = None
    """The units that the source declares for all of its values."""
    notes: list[str] = dataclasses.field(default_factory=list)

    def add_gap(self, code: str, why: str) -> None:
        if code not in self.gaps:
            self.gaps += (code,)
            self.notes.append(f"read {code} as a missing value, {why}")

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


@dataclasses.dataclass(eq=False)
class Field:
    """One column. Text is kept, and parsed, once for each distinct word."""

    name: str
    cells: np.ndarray
    """Floats, dates, or each row's place in `words`."""
    reading: Reading
    words: np.ndarray | None = None
    offsets: np.ndarray | None = None
    """For dates that have a zone, and are kept in UTC: the seconds that their clock is ahead."""
    modelled: bool = False
    """Whether its dates are declared to follow another calendar."""
    aside: str | None = None
    """Why it is known to be no variable."""
    units: str = ""
    """The unit of length that a row under the header gives it."""
    named: bool = True
    index: bool = False
    """Whether it is a level of a table's index, and so not counted among the columns."""

    def at(self, rows: np.ndarray) -> Field:
        offsets = None if self.offsets is None else self.offsets[rows]
        return dataclasses.replace(self, cells=self.cells[rows], offsets=offsets)

    def word(self, row: int) -> str:
        if self.words is not None:
            return str(self.words[self.cells[row]]).strip()
        if self.cells.dtype.kind == "M":
            return str(np.datetime_as_string(self.cells[row], "auto"))
        return f"{self.cells[row]:.15g}"

    def text(self) -> np.ndarray:
        if self.words is not None:
            return self.words[self.cells]
        words = (self.word(row) for row in first_rows(self.codes))
        return np.array([*words, ""], object)[self.codes]

    @property
    def spread(self) -> np.ndarray:
        """Some rows, from the first to the last."""
        return np.arange(SAMPLED) * (len(self.cells) - 1) // (SAMPLED - 1)

    @functools.cached_property
    def sample(self) -> list[str]:
        """Some of the column's words, other than gaps."""
        words = np.zeros(0, object) if self.words is None else self.words
        return [
            word.strip() for word in words[:: 1 + len(words) // SAMPLED] if not is_missing(word)
        ]

    @functools.cached_property
    def _decimal(self) -> str | None:
        words, reading = list[str]() if self.words is None else list(self.words), self.reading
        if mark := reading.decimal or find_decimal([words]) or reading.usual_decimal:
            return mark
        if (cell := doubtful(words)) is None:
            return "."
        if (mark := likely_decimal(cell, words, reading.delimiter)) == "." and "," in cell:
            remedy = "if it is not, give decimal=','"
            reading.notes.append(f"read the comma in {cell!r} as thousands; {remedy}")
            reading.usual_decimal = mark
        return mark

    @functools.cached_property
    def _parsed(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's number, and which rows hold neither a number nor a gap."""
        if self.words is None:
            dated, size = self.cells.dtype.kind == "M", len(self.cells)
            return np.full(size, np.nan) if dated else self.cells, np.broadcast_to(False, size)
        numbers = np.array([to_number(word, self._decimal or ".") for word in self.words], float)
        wordy, gaps = np.isnan(numbers), self.reading.gaps
        wordy[wordy] = [
            not (is_missing(w) or {w.strip(), _FLAGGED.sub("", w.strip())} & set(gaps))
            for w in self.words[wordy]
        ]
        if np.isnan(numbers).all():
            return np.broadcast_to(np.nan, len(self.cells)), wordy[self.cells]
        return numbers[self.cells], wordy[self.cells]

    @property
    def raw(self) -> np.ndarray:
        """The `values`, with the codes for a gap left in."""
        return self._parsed[0]

    @functools.cached_property
    def values(self) -> np.ndarray:
        """NaN for a gap, and for any cell that is no number."""
        numbers = (to_number(word, "," if "," in word else ".") for word in self.reading.gaps)
        codes = [number for number in numbers if number is not None]
        return np.where(np.isin(self.raw, codes), np.nan, self.raw) if codes else self.raw

    @functools.cached_property
    def word_share(self) -> float:
        """The share of words among the cells that are no gaps."""
        values, wordy = self._parsed
        if self.words is None:
            return 0
        return wordy.sum() / max((wordy | ~np.isnan(values)).sum(), 1)

    @property
    def is_text(self) -> bool:
        return bool(self.word_share > _WORDY)

    @functools.cached_property
    def is_whole(self) -> bool:
        """Whether the column has no fractions, which is true of text too."""
        return not any((part > np.floor(part)).any() for part in (self.raw[:SAMPLED], self.raw))

    def within(self, low: float, high: float, whole: bool = True) -> bool:
        """Tell whether the column holds numbers, all of them from `low` to `high`."""
        inside = low <= np.fmin.reduce(self.raw) <= np.fmax.reduce(self.raw) <= high
        return bool(inside and (self.is_whole or not whole) and not self.is_text)

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """A code from 0 up for each cell, shared by those that read alike; −1 for an empty one."""
        import pandas

        if self.words is None:
            return pandas.factorize(self.cells, sort=True)[0]
        plain = (unicodedata.normalize("NFKC", w).strip().rstrip(".") for w in self.words)
        distinct = np.array([word.casefold() or None for word in plain], object)
        return pandas.factorize(distinct)[0].astype(np.int32)[self.cells]

    def numbers(self) -> np.ndarray:
        """The values, unless some cell is neither a number nor a gap."""
        if self.words is not None and self._decimal is None:
            raise ValueError(
                f"{doubtful(self.words)!r} could be a decimal fraction or a number of thousands, "
                "and no other cell settles it; give decimal='.' or decimal=','"
            )
        if self.words is None or not (wordy := self._parsed[1]).any():
            return self.values
        word = self.word(first := int(wordy.argmax()))
        remedy = f"If it means a missing value, give na_values={_FLAGGED.sub('', word)!r}"
        if to_number(word, "," if self._decimal == "." else ".") is not None:
            remedy = f"The others have the decimal mark {self._decimal!r}; correct it"
        raise ValueError(
            f"{self.reading.place(first)}, column {self.name!r}: {word!r} is not a number. "
            f"{remedy}. To leave the column out, give exclude={self.name!r}"
        )


def text_field(name: str, cells: Sequence[str] | np.ndarray, reading: Reading) -> Field:
    import pandas

    places, words = pandas.factorize(np.asarray(cells, object))
    return Field(name, places.astype(np.int32), reading, words)


def unique_names(raw: Sequence[str], notes: list[str]) -> list[str]:
    names = [tidy(name) for name in raw]
    taken, seen = set(names), collections.Counter[str]()
    for j, name in enumerate(names):
        seen[name] += 1
        if not name or seen[name] > 1:
            options = (f"{name or f'X{j + 1}'}{f'.{i}' * (i > 0)}" for i in itertools.count())
            names[j] = next(option for option in options if option not in taken)
            taken.add(names[j])
            if name:
                notes.append(f"two columns are named {name!r}; the later is now {names[j]!r}")
    return names


def index_type(size: int) -> np.dtype:
    """Return the integer type for places among so many. The narrow type halves the memory."""
    return np.dtype(np.int32 if size < 2**31 else np.int64)


def count(codes: np.ndarray) -> int:
    return int(codes.max()) + 1


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Where each code from 0 up first stands."""
    rows = np.zeros(count(codes) + 1, np.int32)
    for start in reversed(range(0, len(codes), _BLOCK)):
        block = codes[start : start + _BLOCK]
        rows[block[::-1]] = start + np.arange(len(block))[::-1]
    return rows[:-1]


def combine(*parts: np.ndarray) -> np.ndarray:
    """`Field.codes` for the combination of several columns."""
    import pandas

    codes = parts[0]
    for part in parts[1:]:
        size = count(codes) * count(part)
        both = np.multiply(codes, count(part), dtype=index_type(size))
        both += part
        if min(codes.min(), part.min()) < 0:
            both[(codes < 0) | (part < 0)] = -1
        if size > _DENSE * len(both):
            codes = pandas.factorize(np.where(both < 0, np.nan, both))[0]
            continue
        seen = np.zeros(size + 1, bool)
        seen[both] = True
        full = seen[:-1].all()
        codes = (
            both if full else np.append(seen[:-1].cumsum(dtype=np.int32) - 1, np.int32(-1))[both]
        )
    return codes
