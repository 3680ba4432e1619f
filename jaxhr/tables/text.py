"""From the bytes of a text file to rows of cells: the encoding and the delimiter."""

import codecs
import collections
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from .cells import is_number, is_value
from .labels import has_label_name

WHITESPACE = " "
_HEADER_LINES = 100
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=[ \t]|$)|([^ \t]+)')


class Row(NamedTuple):
    line: int
    cells: list[str]


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    head = content[:2000]
    chosen = encoding or next(
        (name for mark, name in _MARKS.items() if head.startswith(mark)), None
    )
    if chosen is None and head.count(0) > len(head) / 4:
        chosen = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown; try 'utf-8' or 'cp1252'") from None
    except UnicodeDecodeError as error:
        if chosen:
            raise ValueError(
                f"byte {error.start} is not valid {chosen}; name the right one with encoding="
            ) from None
        text = content.decode("cp1252", errors="replace")
        notes.append("not UTF-8, so read as Windows-1252; if names look wrong, give encoding=")
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ValueError("this is not a table: expected text, xlsx, Parquet, NetCDF, MATLAB or npy")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def split_rows(text: str, delimiter: str, skip: int = 0) -> Iterator[Row]:
    """The rows after `skip` lines, with their line numbers."""
    lines = itertools.islice(io.StringIO(text), skip, None)
    if delimiter == WHITESPACE:
        for number, line in enumerate(lines, skip + 1):
            words = _WORD.findall(line.rstrip("\n"))
            yield Row(number, [plain or quoted.replace('""', '"') for quoted, plain in words])
        return
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), skip + 1
    try:
        for cells in reader:
            if reader.line_num + skip - start > 3:
                raise csv.Error
            yield Row(start, cells)
            start = skip + reader.line_num + 1
    except csv.Error:
        raise ValueError(f"line {start} opens a quotation that is not closed; fix it") from None


def _score(lines: list[str], delimiter: str) -> float:
    """How much of the lines looks like a rectangle of values when split on the delimiter."""
    rows = [row.cells for line in lines for row in split_rows(line, delimiter)]
    width, count = collections.Counter(map(len, rows)).most_common(1)[0]
    cells = [cell for row in rows if len(row) == width for cell in row[:50]]
    values = sum(map(is_value, cells)) * any(map(is_number, cells))
    return (width > 1) * count / len(rows) * (0.01 + values / max(len(cells), 1))


def find_delimiter(text: str, skip: int) -> str:
    lines = itertools.islice(io.StringIO(text), skip, None)
    filled = (line for line in lines if line.strip(' \t\n,;|"') and not line.startswith("#"))
    sample = list(itertools.islice(filled, 200))[-60:]
    if not sample:
        return ","
    sample = [line[:100_000] for line in sample[-1 - 100_000 // len(sample[-1]) :]]
    scores = [_score(sample, delimiter) for delimiter in _DELIMITERS]
    # Commas and spaces also occur inside values, so they must do clearly better to be chosen.
    return next(d for d, s in zip(_DELIMITERS, scores, strict=True) if s >= 0.8 * max(scores))


def _words(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell.strip()]


def without_padding(rows: list[Row]) -> list[Row]:
    """Tab-separated rows without the extra tabs that only line the columns up.

    Empty cells count as padding only if the rows differ in length, and only in a row that has a
    word for each column without them.
    """
    table = [row for row in rows if len(_words(row)) > 1 and not row.cells[0].startswith("#")]
    if len({len(row.cells) for row in table}) < 2:
        return rows
    width = collections.Counter(len(row.cells) for row in table).most_common(1)[0][0]
    body = [row.cells for row in table if len(row.cells) == width]
    used = [j for j in range(width) if any(cells[j].strip() for cells in body)]
    count = max(len(_words(row)) for row in table[len(table) // 2 :])
    if len(used) > count and all(len(_words(row)) == count for row in table[len(table) // 2 :]):
        return [Row(row.line, _words(row)) if len(_words(row)) == count else row for row in rows]

    def repaired(row: Row) -> Row:
        if len(row.cells) == width or len(words := _words(row)) != len(used):
            return row
        spread = dict(zip(used, words, strict=True))
        return Row(row.line, [spread.get(j, "") for j in range(width)])

    return [repaired(row) for row in rows]


def with_spaced_names(rows: list[Row], text: str) -> list[Row]:
    """In a table aligned by spaces, a header's names may hold single ones."""
    width = len(next((row.cells for row in reversed(rows) if row.cells), ()))
    lines = text.split("\n", _HEADER_LINES)
    for place, row in enumerate(itertools.takewhile(lambda row: row.line < len(lines), rows)):
        if not any(map(is_value, row.cells)) and '"' not in (line := lines[row.line - 1]):
            names = re.split(r"\s{2,}|\t", line.strip())
            exact = len(row.cells) == width and has_label_name(row.cells[0])
            if (
                len(names) in (width - 1, width)
                and len(names) > 1
                and not exact
                and line[:1] != "#"
            ):
                rows[place] = Row(row.line, names)
    return rows
