"""Workbooks, Parquet and npy files."""

from __future__ import annotations

import csv
import datetime
import io
import warnings
from typing import TYPE_CHECKING

import numpy as np

from ...backend import checks
from ..columns import tidy
from ..extras import import_extra

if TYPE_CHECKING:
    import pandas


def _text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    # A stored 1.234 is certainly a fraction, and the 0 makes it look like one.
    plain = isinstance(value, float) and repr(value)[-4:-3] == "." and "e" not in repr(value)
    return "" if value is None else tidy(f"{value}{'0' * plain}")


def workbook_text(content: bytes, sheet: str | None, notes: list[str]) -> bytes:
    """The named sheet, or else the one with the most numbers, with tabs between its cells."""
    openpyxl = import_extra("openpyxl", "reading an xlsx file")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()
            titles = [page.title for page in book.worksheets]
            pages = {t: list(book[t].values) for t in titles if sheet in (None, t)}
    except Exception as error:  # the parser has no error class of its own
        cause = "this is a damaged workbook or saved result, or a zip file to unpack first"
        raise ValueError(cause) from error
    if not pages:
        raise ValueError(f"there is no sheet {sheet!r}; the sheets are {checks.listing(titles)}")
    counts = {
        title: sum(isinstance(value, int | float) for row in rows for value in row)
        for title, rows in pages.items()
    }
    title = max(counts, key=counts.__getitem__)
    if len(pages) > 1:
        notes.append(f"read the sheet {title!r} of {checks.listing(titles)}; choose with sheet=")
    width, text = max(map(len, pages[title]), default=0), io.StringIO()
    rows = ([*map(_text, row), *[""] * (width - len(row))] for row in pages[title])
    csv.writer(text, delimiter="\t").writerows(rows)
    return text.getvalue().encode()


def parquet_frame(content: bytes) -> pandas.DataFrame:
    parquet = import_extra("pyarrow.parquet", "reading a Parquet file")
    try:
        return parquet.ParquetFile(io.BytesIO(content)).read(use_threads=False).to_pandas()
    except Exception as error:  # nor has this one
        raise ValueError("this Parquet file is damaged; save it again") from error


def npy_frame(content: bytes) -> pandas.DataFrame:
    import pandas

    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, SyntaxError) as error:
        raise ValueError(
            "this npy file is damaged, or holds Python objects; save numbers"
        ) from error
    array = array.astype(array.dtype.newbyteorder("="))
    if array.dtype.names and array.ndim == 1:
        return pandas.DataFrame(array)
    if (array := array[:, None] if array.ndim == 1 else array).ndim != 2:
        raise ValueError(f"the array must have rows and columns, got shape {array.shape}")
    return pandas.DataFrame(array, columns=[f"X{j + 1}" for j in range(array.shape[1])])
