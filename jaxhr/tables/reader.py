"""`read_table`: from a file in any supported format to a table of variables."""

from __future__ import annotations

import collections
import contextlib
import gzip
import itertools
import os
import sys
import zlib
from collections.abc import Callable, Sequence
from typing import IO, TYPE_CHECKING, TypeAlias

import numpy as np

from ..backend import Array, checks
from ..storage.files import PathLike
from . import binary
from .cells import find_decimal, is_date, is_missing, parse_column, to_number
from .columns import Columns, choose_columns, listed
from .frames import check_size
from .labels import label_kind
from .layout import find_layout
from .text import WHITESPACE, Row, decode, find_delimiter, split_rows

if TYPE_CHECKING:
    import pandas

Source: TypeAlias = PathLike | IO[str] | IO[bytes]
Cells: TypeAlias = np.ndarray | Sequence[str]

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}


def _content(path: Source) -> bytes:
    if hasattr(path, "read") or path == "-":
        source = path if hasattr(path, "read") else getattr(sys.stdin, "buffer", sys.stdin)
        content = source.read()
        content = content.encode() if isinstance(content, str) else content
    else:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read()
    try:
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error):
        raise ValueError("this gzip file is damaged; get it again") from None


def _text_rows(text: str, delimiter: str | None, skip: int, limited: bool) -> tuple[list[Row], str]:
    if not skip and text[:4].lower() == "sep=" and text[5:6] == "\n":
        delimiter, skip = delimiter or text[4], 1
    delimiter = (
        _DELIMITER_NAMES.get(delimiter, delimiter) if delimiter else find_delimiter(text, skip)
    )
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise ValueError(f"delimiter must be one character, 'tab' or 'space'; got {delimiter!r}")
    rows = split_rows(text, delimiter, skip)
    head = list(itertools.islice(rows, 5))
    if limited and head:
        check_size(text.count("\n"), max(len(row.cells) for row in head))
    return [*head, *rows], delimiter


def _unique_names(raw: Sequence[object], notes: list[str]) -> list[str]:
    names = [" ".join(str(name).split()) for name in raw]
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


def _as_numbers(
    name: str,
    cells: Cells,
    place: Callable[[int], str],
    decimal: str,
    missing: list[str],
    wanted: bool,
) -> np.ndarray | str:
    """The column's values, or the reason that it has none."""
    if isinstance(cells, np.ndarray):
        return cells
    values, stray = parse_column(cells, decimal, missing)
    if not stray.any():
        return values
    first, numbers = int(stray.argmax()), (~np.isnan(values)).sum()
    if not wanted and 4 * numbers < stray.sum():
        return "dates" if is_date(cells[first]) else "text"
    other = "," if decimal == "." else "."
    remedy = f"If it means a missing value, give na_values={cells[first].strip()!r}"
    if to_number(cells[first], other) is not None:
        remedy = f"The other cells have the decimal mark {decimal!r}; correct it, or give decimal="
    raise ValueError(
        f"{place(first)}, column {name!r}: {cells[first].strip()!r} is not a number. {remedy}. "
        f"To leave the column out, give exclude={name!r}"
    )


def _frame_columns(frame: pandas.DataFrame) -> list[Cells]:
    """Numeric columns as arrays, and the others as text, to be read like the cells of a file."""
    columns: list[Cells] = []
    for _, series in frame.items():
        if series.dtype.kind in "iuf":
            columns.append(series.to_numpy(float, na_value=np.nan))
        else:
            gaps = series.isna().to_numpy()
            columns.append(["" if gap else str(v) for v, gap in zip(series, gaps, strict=True)])
    return columns


def read_table(
    path: Source,
    *,
    columns: Columns | None = None,
    exclude: Columns | None = None,
    na_values: str | float | Sequence[str | float] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    sheet: str | None = None,
) -> pandas.DataFrame:
    """A file's variables as a pandas table of floats, with NaN for missing values.

    It reads delimited text, xlsx, Parquet and npy, from a path, an open file, or `"-"` for standard
    input. The layout is detected; an option settles what is ambiguous. Columns of dates, years,
    indices or text are set aside, and `table.attrs["notes"]` says what was left out or assumed.

    Args:
        columns, exclude: names, or indices from 0. Columns that are asked for are never set aside.
        na_values: more words or numbers that mean a missing value, such as -9999.
        header: whether a row of names stands above the data.
        skip_rows: lines to ignore at the top.

    Examples:
        >>> import io
        >>> text = "Date;Inn;Isar\\n1.7.2013;1.204,5;88\\n2.7.2013;990;n/a\\n"
        >>> table = read_table(io.StringIO(text))
        >>> table.to_numpy().tolist(), table.attrs["notes"]
        ([[1204.5, 88.0], [990.0, nan]], ["set aside column 'Date' (dates)"])
    """
    import pandas

    checks.choice("decimal", decimal, (None, ".", ","))
    skip, content = checks.size("skip_rows", skip_rows, 0), _content(path)
    notes: list[str] = []
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or encrypted Excel file; save it as xlsx or CSV")
    if content.startswith((b"PAR1", b"\x93NUMPY")):
        frame = (binary.parquet_frame if content[:4] == b"PAR1" else binary.npy_frame)(content)
        if columns is None:
            check_size(*frame.shape)
        raw, cells, lines, delimiter = list(frame.columns), _frame_columns(frame), None, ","
    else:
        if content.startswith(b"PK\x03\x04"):
            rows, delimiter = binary.workbook_rows(content, sheet, notes)[skip:], "\t"
        else:
            text = decode(content, encoding, notes)
            rows, delimiter = _text_rows(text, delimiter, skip, limited=columns is None)
        layout = find_layout(rows, header, notes)
        cells = list(zip(*(row.cells for row in layout.rows), strict=True))
        raw, lines = layout.names or [""] * len(cells), [row.line for row in layout.rows]

    def place(row: int) -> str:
        return f"row {row + 1}" if lines is None else f"line {lines[row]}"

    names = _unique_names(raw, notes)
    chosen = choose_columns(names, columns, exclude)
    written = [column for j in chosen if not isinstance(column := cells[j], np.ndarray)]
    decimal = decimal or find_decimal(written, delimiter, notes)
    missing = [str(word).strip() for word in listed(na_values)]
    codes = [to_number(word, "," if "," in word else ".") for word in missing]

    # R and pandas leave the columns of row names unnamed, and name all that follow.
    named = [bool(str(name).strip()) for name in raw]
    unnamed = named.count(False) if named == sorted(named) and sum(named) > 1 else 0
    variables: dict[str, np.ndarray] = {}
    aside = []
    for j in chosen:
        if not str(raw[j]).strip() and lines and all(map(is_missing, cells[j])):
            continue  # a margin, or a closing delimiter
        values = _as_numbers(names[j], cells[j], place, decimal, missing, columns is not None)
        reason = values if isinstance(values, str) else None
        if not isinstance(values, str):
            values = np.where(np.isin(values, [c for c in codes if c is not None]), np.nan, values)
            if columns is None:
                empty = np.isnan(values).all()
                reason = "empty" if empty else label_kind(names[j], values, leading=not variables)
                reason = "row names" if j < unnamed else reason
        if reason:
            aside.append(f"{names[j]!r} ({reason})")
        else:
            variables[names[j]] = np.asarray(values)
    if aside:
        notes.append(f"set aside column{'s' * (len(aside) > 1)} {checks.listing(aside, 30)}")
    if not variables:
        raise ValueError(f"found no variables: {'; '.join(notes)}. Choose some with columns=")
    table = pandas.DataFrame(variables)
    last = table.iloc[-1]
    if len(table) > 3 and last.all() and np.allclose(table.iloc[:-1].sum(), last, 1e-5, 0):
        notes.append(f"skipped {place(len(table) - 1)}: it is the total of the others")
        table = table.iloc[:-1]
    if not any(str(name).strip() for name in raw) and columns is None and exclude is None:
        table.columns = [f"X{j + 1}" for j in range(len(variables))]
    table.attrs["notes"] = notes
    if isinstance(path, str | os.PathLike) and path != "-":
        table.attrs["source"] = os.path.abspath(os.path.expanduser(path))
    return table


def read_matrix(path: Source) -> tuple[Array, list[str]]:
    """A square table with its names. What looks like a header or an index is taken if needed."""
    table = read_table(path)
    rows = len(table)
    for header, size in ((False, rows + 1), (None, rows)):
        with contextlib.suppress(ValueError):
            other = read_table(path, header=header, columns=range(size))
            if other.shape == (size, size) and not other.to_numpy().diagonal().any():
                table = other
                break
    return checks.square("gamma", table.to_numpy()), list(table.columns)
