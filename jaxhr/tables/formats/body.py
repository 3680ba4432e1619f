"""The rows of a text file, through pandas' parser. Only the odd ones are looked at one by one."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...backend import checks
from ..fields import Field, Reading, text_field
from ..names import is_station_name
from ..numbers import find_decimal, is_missing, is_number
from .lines import WHITESPACE, Lines, Row, is_value
from .shape import Shape

if TYPE_CHECKING:
    import pandas

_CHUNK, _FEWEST_ROWS = 2**18, 2000  # cells and rows that are parsed at a time
_VOTERS = 200  # columns, for the decimal mark
_GAPS = ("", "NA", "NaN", "nan")
_PADDED = re.compile(r" *0\d+ *")


def _rectangular(row: Row, shape: Shape, commented: list[int]) -> bytes:
    """Rewrite a row at the table's width. Words may follow its values, if they displace none."""
    cells = shape.unpadded(row).cells
    extra = [cell for cell in cells[shape.width :] if cell.strip()]
    if extra and all(is_value(cells[j]) for j in shape.numeric) and not any(map(is_number, extra)):
        commented.append(row.line)
    elif extra or (any(shape.columns[len(cells) :]) and not shape.ragged):
        raise ValueError(
            f"line {row.line} has {len(cells)} cells where the others have {shape.width}; "
            "fix that line, or give delimiter= or skip_rows="
        )
    cells = [cell.replace('"', '""').replace("\n", " ") for cell in cells] + [""] * shape.width
    return (shape.delimiter.join(f'"{cell}"' for cell in cells[: shape.width]) + "\n").encode()


def _starts_another_table(row: Row, lines: Lines, rows: range, shape: Shape) -> bool:
    """A blank line, a title and a header, above fewer rows than have been read."""
    following = next(lines.rows(range(row.line + 1, rows.stop), shape.delimiter), None)
    titled = len(row.words) == 1 and not lines.text(row.line - 1).strip()
    late = 2 * row.line > rows.start + rows.stop
    return bool(titled and late and following and shape.is_words(following))


def _regular(
    lines: Lines, rows: range, shape: Shape, reading: Reading, skipped: list[int]
) -> tuple[bytes, int, np.ndarray]:
    """A text with one line of the right width for each row, their start, and where they stood."""
    view, kept = memoryview(lines.content), np.ones(rows.stop, bool)
    pieces: list[bytes | memoryview] = []
    done, commented = rows.start - 1, list[int]()
    for line in (line for line in lines.odd(rows, shape.delimiter, shape.width) if line > done):
        pieces.append(view[lines.ends[done] : lines.ends[line - 1]])
        row = lines.row(line, shape.delimiter)
        done = min(line + row.span, rows.stop) - 1
        if row.words and shape.is_comment(row):
            skipped.append(line)
        elif row.words and _starts_another_table(row, lines, rows, shape):
            reading.notes.append(f"skipped the table that starts on line {line}")
            done = rows[-1]
        elif row.words:
            pieces.append(_rectangular(row, shape, commented))
            line += 1
        kept[line : done + 1] = False
    if commented:
        where = checks.counted(len(commented), "line")
        reading.notes.append(f"ignored a flag or remark after the last value on {where}")
    places = np.arange(rows.start, rows.stop, dtype=np.int32)
    if not pieces:
        return lines.content, lines.ends[done], places
    pieces.append(view[lines.ends[done] : lines.ends[rows[-1]]])
    return b"".join(pieces), 0, places[kept[rows.start :]]


def _is_spelled(name: str, cells: Sequence[str], may_be_thousands: bool, delimiter: str) -> bool:
    """Whether the way that a column writes its numbers may matter: 007, or 1.234 beside 987."""
    code = is_station_name(name, strictly=True) and all(cell.strip().isdigit() for cell in cells)
    unclear = may_be_thousands and (delimiter == ";" or any(c.strip().isdigit() for c in cells))
    return bool(cells) and (code or unclear) or any(map(_PADDED.fullmatch, cells))


def _chunks(
    text: bytes, start: int, size: int, shape: Shape, reading: Reading, spelled: set[int]
) -> Iterator[pandas.DataFrame]:
    import pandas

    decimal = reading.decimal or reading.usual_decimal or "."
    gaps = [*_GAPS, *{cell for row in shape.body for cell in row.cells if is_missing(cell)}]
    gaps += [word for word in reading.gaps if not is_number(word)]
    exact = tuple(map(int, pandas.__version__.split(".")[:2])) >= (3, 1)
    pads = (b" ", shape.delimiter.encode() + b" ")  # to look for them slows the parser
    padded = all(text.find(pad, start) >= 0 for pad in pads) or text.startswith(b" ", start)
    (file := io.BytesIO(text)).seek(start)
    try:
        yield from pandas.read_csv(  # type: ignore[call-overload]
            file,
            sep=r"\s+" if shape.delimiter == WHITESPACE else shape.delimiter,
            names=range(shape.width),
            nrows=size,
            chunksize=max(_CHUNK // shape.width, _FEWEST_ROWS),
            low_memory=False,
            dtype=dict.fromkeys(spelled, object),
            na_values={j: gaps for j in range(shape.width) if j not in spelled},
            keep_default_na=False,
            skipinitialspace=padded,
            skip_blank_lines=False,
            decimal="." if decimal == shape.delimiter else decimal,
            **({} if exact else {"float_precision": "round_trip"}),
        )
    except pandas.errors.ParserError:  # the caller finds rows lacking
        return


def _parse(
    text: bytes, start: int, size: int, shape: Shape, reading: Reading, spelled: set[int]
) -> list[Field]:
    """The `spelled` columns as words. It starts again if another turns out to hold some."""
    cells = [np.empty(size, np.int32 if j in spelled else float) for j in range(shape.width)]
    words, done = {j: [np.empty(0, object)] for j in spelled}, 0
    for chunk in _chunks(text, start, size, shape, reading, spelled):
        if mixed := {j for j, kind in enumerate(chunk.dtypes) if kind.kind not in "if"} - spelled:
            return _parse(text, start, size, shape, reading, spelled | mixed)
        for j, (_, series) in enumerate(chunk.items()):
            part = series.to_numpy()
            if j in spelled:
                # A wide table's dates are all new, and need not be compared twice.
                new = len(words[j][-1]) == len(part)
                codes, distinct = (np.arange(len(part)), part) if new else series.factorize()
                part = codes + sum(map(len, words[j]))
                words[j].append(np.asarray(distinct))
            cells[j][done : done + len(chunk)] = part
        done += len(chunk)
    if done != size:
        raise ValueError("some quotation marks do not enclose a cell; fix them, or give delimiter=")
    fields = [Field("", column, reading) for column in cells]
    for j in spelled:
        fields[j] = text_field("", np.concatenate(words[j]), reading).at(cells[j])
    return fields


def read_body(
    lines: Lines,
    rows: range,
    names: Sequence[str],
    shape: Shape,
    reading: Reading,
    skipped: list[int],
) -> list[Field]:
    """Read these rows as fields. The comments that stand among them are added to `skipped`."""
    text, start, reading.lines = _regular(lines, rows, shape, reading, skipped)
    reading.usual_decimal = find_decimal([*shape.columns[:_VOTERS], reading.gaps])
    settled = reading.decimal or reading.usual_decimal or shape.delimiter == ","
    unsure = not settled and text.find(b".", start) >= 0
    spelled = {
        j
        for j, cells in enumerate(shape.columns)
        if cells and j not in shape.numeric or _is_spelled(names[j], cells, unsure, shape.delimiter)
    }
    fields = _parse(text, start, len(reading.lines), shape, reading, spelled)
    for field, name in zip(fields, names, strict=True):
        field.name = name
    return fields
