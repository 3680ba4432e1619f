"""What each column of a sheet holds. A column is parsed when it is first asked."""

import collections
import dataclasses
import functools
import itertools
import unicodedata
from collections.abc import Sequence

import numpy as np

from .cells import find_decimal, is_date, is_missing, parse_column, to_number
from .labels import label_kind
from .sheets import Cells, Sheet

_SAMPLED = 50


def _plain(word: str) -> str:
    return unicodedata.normalize("NFKC", word).strip().rstrip(".").casefold()


@dataclasses.dataclass
class Spelling:
    """How a sheet writes its numbers."""

    sheet: Sheet
    missing: list[str]
    given: str | None
    notes: list[str]
    voters: Sequence[Cells]
    """The columns that settle the decimal mark."""

    @functools.cached_property
    def decimal(self) -> str:
        written = [cells for cells in self.voters if not isinstance(cells, np.ndarray)]
        return self.given or find_decimal(written, self.sheet.delimiter, self.notes)

    @functools.cached_property
    def codes(self) -> list[float]:
        numbers = (to_number(word, "," if "," in word else ".") for word in self.missing)
        return [number for number in numbers if number is not None]


@dataclasses.dataclass(eq=False)
class Field:
    name: str
    cells: Cells
    spelling: Spelling
    named: bool = True

    @functools.cached_property
    def _parsed(self) -> tuple[np.ndarray, np.ndarray]:
        if not isinstance(self.cells, np.ndarray):
            return parse_column(self.cells, self.spelling.decimal, self.spelling.missing)
        dated = self.cells.dtype.kind == "M"
        return np.full(len(self.cells), np.nan) if dated else self.cells, np.full(
            len(self.cells), dated
        )

    @functools.cached_property
    def values(self) -> np.ndarray:
        """NaN for a gap, and for any cell that is no number."""
        values = self._parsed[0]
        return (
            np.where(np.isin(values, self.spelling.codes), np.nan, values)
            if self.spelling.codes
            else values
        )

    @functools.cached_property
    def is_dates(self) -> bool:
        """By a sample of its cells. Times of day count."""
        if isinstance(self.cells, np.ndarray):
            return self.cells.dtype.kind == "M"
        cells = [c for c in self.cells[:: 1 + len(self.cells) // _SAMPLED] if not is_missing(c)]
        return 2 * sum(map(is_date, cells)) > len(cells)

    @property
    def is_text(self) -> bool:
        values, stray = self._parsed
        return bool(4 * (~np.isnan(values)).sum() < stray.sum())

    @property
    def is_margin(self) -> bool:
        """Whether it is only a file's empty margin, or what follows a closing delimiter."""
        written = not self.named and self.spelling.sheet.lines is not None
        return written and all(map(is_missing, self.cells))

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """The same number from 0 up for cells that read alike, and −1 for an empty one."""
        import pandas

        if isinstance(self.cells, np.ndarray):
            return pandas.factorize(self.cells)[0]
        codes, words = pandas.factorize(np.array(self.cells, object))
        return pandas.factorize(np.array([_plain(word) or None for word in words], object))[0][
            codes
        ]

    def word(self, row: int) -> str:
        cell = self.cells[row]
        if isinstance(cell, np.datetime64):
            return str(np.datetime_as_string(cell, "auto"))
        return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"

    def reason(self, leading: bool) -> str | None:
        """Why it is no variable. A `leading` column has no variable to its left."""
        if self.is_dates and isinstance(self.cells, np.ndarray):
            return "dates"
        if self.is_text:
            return "dates" if is_date(self.word(int(self._parsed[1].argmax()))) else "text"
        return (
            "empty" if np.isnan(self.values).all() else label_kind(self.name, self.values, leading)
        )

    def numbers(self) -> np.ndarray:
        """The values, unless some cell is neither a number nor a gap."""
        if not (stray := self._parsed[1]).any():
            return self.values
        first, decimal = int(stray.argmax()), self.spelling.decimal
        word = self.word(first)
        remedy = f"If it means a missing value, give na_values={word!r}"
        if to_number(word, "," if decimal == "." else ".") is not None:
            remedy = (
                f"The other cells have the decimal mark {decimal!r}; correct it, or give decimal="
            )
        raise ValueError(
            f"{self.spelling.sheet.place(first)}, column {self.name!r}: {word!r} is not a number. "
            f"{remedy}. To leave the column out, give exclude={self.name!r}"
        )


def unique_names(raw: Sequence[str], notes: list[str]) -> list[str]:
    names = [" ".join(name.split()) for name in raw]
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


def _number_variables(fields: Sequence[Field]) -> None:
    """Without a header, X1 is the first variable, whichever columns are asked for."""
    count = 0
    for place, field in enumerate(fields, 1):
        aside = field.is_margin or field.reason(leading=not count)
        count += not aside
        field.name = f"column {place}" if aside else f"X{count}"


def fields_of(spelling: Spelling) -> list[Field]:
    sheet = spelling.sheet
    named = [bool(name.strip()) for name in sheet.names]
    parts = zip(unique_names(sheet.names, spelling.notes), sheet.columns, named, strict=True)
    fields = [Field(name, cells, spelling, known) for name, cells, known in parts]
    if not any(named):
        _number_variables(fields)
    return fields


def joint_codes(fields: Sequence[Field]) -> np.ndarray:
    """`Field.codes` for the combination of several columns."""
    return combine([field.codes for field in fields])


def combine(parts: Sequence[np.ndarray]) -> np.ndarray:
    import pandas

    codes = parts[0]
    for part in parts[1:]:
        both = np.where((codes < 0) | (part < 0), np.nan, codes * (part.max() + 1.0) + part)
        codes = pandas.factorize(both)[0]
    return codes
