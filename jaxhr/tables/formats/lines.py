"""The lines of a text file. Few are ever split here: the rest are only measured, all at once."""

import codecs
import csv
import dataclasses
import functools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from ..fields import index_type
from ..numbers import is_missing, is_number
from ..times.spellings import is_date

WHITESPACE = " "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=[ \t]|$)|([^ \t]+)')
_BLANK_OR_COMMENT = re.compile(rb'[ \t,;|"]*\n|[ \t"]*(?:[#%!]|//)')
_PADDING, _DOUBTFUL = (
    np.isin(np.arange(256), list(b' \t,;|"' + more)) for more in (b"", b"\n#%!/")
)
_INDENT = 16  # bytes of padding that are skipped in all lines at once
_NEWLINE, _QUOTE = b'\n"'
_LONGEST_CELL = 4  # lines
_BLOCK = 2**18  # bytes measured at a time
_SAMPLE, _SAMPLE_BYTES, _FEWEST = 60, 600_000, 8  # lines
PREAMBLE = 100  # rows searched for a header


@dataclasses.dataclass
class Row:
    line: int
    cells: list[str]
    span: int = 1

    @property
    def words(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip()]

    @property
    def is_comment(self) -> bool:
        lead = self.cells[0]
        # A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
        hashed = lead.startswith("#") and not (is_missing(lead) or lead.endswith(("!", "?")))
        return hashed or lead in ("%", "%%", "//", "!")


def is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell) or is_date(cell)


def as_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return the content as UTF-8, with a plain newline at the end of every line."""
    head = content[:2000]
    chosen = encoding or next(
        (name for mark, name in _MARKS.items() if head.startswith(mark)), None
    )
    if chosen is None and head.count(0) > len(head) / 4:
        chosen = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if chosen or not content.isascii():
            content = content.decode(chosen or "utf-8").replace("\ufeff", "").encode()
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown; try 'utf-8' or 'cp1252'") from None
    except UnicodeDecodeError as error:
        if chosen:
            raise ValueError(
                f"byte {error.start} is not valid {chosen}; name the right one with encoding="
            ) from None
        content = content.decode("cp1252", errors="replace").encode()
        notes.append("not UTF-8, so read as Windows-1252; if names look wrong, give encoding=")
    if b"\0" in (content := content.rstrip(b"\0\x1a")):
        raise ValueError("this is not a table: expected text, xlsx, Parquet, NetCDF, MATLAB or npy")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content if content.endswith(b"\n") else content + b"\n"


def _cell_counts(block: np.ndarray, delimiter: str) -> np.ndarray:
    """Count the cells in each line of a block; 0 for a line that leaves a quotation open."""
    ends = np.flatnonzero(marks := block == _NEWLINE)
    marks |= block == ord(delimiter)
    if delimiter == WHITESPACE:
        marks |= block == ord("\t")
        marks &= ~np.roll(marks, 1)
    starts, unclosed = np.append(0, ends[:-1] + 1), np.zeros(len(ends), bool)
    if (quotes := block == _QUOTE).any():
        unclosed = np.logical_xor.reduceat(quotes, starts)
        quotes[ends[unclosed]] = True
        marks &= ~np.logical_xor.accumulate(quotes)
    return np.add.reduceat(marks, starts, dtype=np.int32) * ~unclosed


class Lines:
    """The lines of a text, numbered from 1. Line i runs from `ends[i - 1]` up to `ends[i]`."""

    def __init__(self, content: bytes) -> None:
        self.content, self._bytes = content, np.frombuffer(content, np.uint8)
        starts = range(0, len(content), _BLOCK)
        ends = (np.flatnonzero(self._bytes[s : s + _BLOCK] == _NEWLINE) + (s + 1) for s in starts)
        kind = index_type(len(content))
        self.ends = np.concatenate([np.zeros(1, kind), *(part.astype(kind) for part in ends)])
        self.last = len(self.ends) - 1

    def text(self, first: int, last: int | None = None) -> str:
        return self.content[self.ends[first - 1] : self.ends[last or first]].decode()

    @functools.cached_property
    def doubtful(self) -> np.ndarray:
        """The lines that may be blank or comments."""
        lines = np.flatnonzero(_DOUBTFUL[self._bytes[self.ends[:-1]]])
        places = self.ends[lines]
        for _ in range(_INDENT):
            places += _PADDING[self._bytes[places]]
            lines, places = lines[left := _DOUBTFUL[self._bytes[places]]], places[left]
        found = [bool(_BLANK_OR_COMMENT.match(self.content, start)) for start in self.ends[lines]]
        return lines[np.array(found, bool)] + 1

    def sample(self, first: int) -> list[int]:
        """Lines with cells, spread over those that are too late to be titles."""
        others = self.doubtful[self.doubtful >= first]
        plain = max(self.last + 1 - first - len(others), 0)
        size = np.clip(_SAMPLE_BYTES * self.last // len(self.content), _FEWEST, _SAMPLE)
        start = min(plain // 2, PREAMBLE)
        lines = first + np.linspace(start, plain - 1, min(size, plain - start)).astype(int)
        return (lines + np.searchsorted(others - np.arange(len(others)), lines, "right")).tolist()

    def row(self, line: int, delimiter: str) -> Row:
        if delimiter == WHITESPACE:
            words = _WORD.findall(self.text(line)[:-1])
            return Row(line, [plain or quoted.replace('""', '"') for quoted, plain in words])
        following = map(self.text, range(line, min(line + _LONGEST_CELL, self.last) + 1))
        reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True)
        cells = next(reader)
        if reader.line_num > _LONGEST_CELL:
            raise ValueError(f"line {line} opens a quotation that is not closed; fix it")
        return Row(line, cells, reader.line_num)

    def rows(self, lines: Iterable[int], delimiter: str) -> Iterator[Row]:
        """Yield the rows on these lines that are not blank, nor the rest of the row before."""
        row = Row(0, [])
        for line in lines:
            if (
                not row.line < line < row.line + row.span
                and (row := self.row(line, delimiter)).words
            ):
                yield row

    def odd(self, rows: range, delimiter: str, width: int) -> list[int]:
        """The lines that may be anything but a row of so many cells."""
        first, last, ends = rows[0], rows[-1], self.ends[rows.start - 1 : rows.stop]
        inner = ends[np.searchsorted(ends, np.arange(ends[0], ends[-1], _BLOCK))]
        cuts = np.unique(np.append(inner, ends[-1]))
        blocks = np.split(self._bytes, cuts)[1:-1]
        odd = np.concatenate([_cell_counts(block, delimiter) != width for block in blocks])
        odd[self.doubtful[(self.doubtful >= first) & (self.doubtful <= last)] - first] = True
        return (first + np.flatnonzero(odd)).tolist()
