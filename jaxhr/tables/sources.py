"""Open a source and tell its format by its content."""

from __future__ import annotations

import gzip
import os
import sys
import zlib
from typing import IO, TYPE_CHECKING, NamedTuple, TypeAlias

from ..storage.files import PathLike, located
from . import arrays, binary, matlab
from .columns import Columns, listed
from .frames import as_pandas, check_size
from .sheets import Sheet, frame_sheet, rows_sheet, text_sheet, upright
from .text import decode

if TYPE_CHECKING:
    import pandas
    import xarray

Source: TypeAlias = (
    "PathLike | IO[str] | IO[bytes] | pandas.DataFrame | xarray.DataArray | xarray.Dataset"
)


class Format(NamedTuple):
    """The options of `read_table` that say how a file is written."""

    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    sheet: str | None = None


def _content(path: object) -> bytes:
    if isinstance(path, str | os.PathLike) and path != "-":
        with open(located(path), "rb") as file:
            content = file.read()
    elif hasattr(path, "read") or isinstance(path, str):
        source = path if hasattr(path, "read") else getattr(sys.stdin, "buffer", sys.stdin)
        content = source.read()
        content = content.encode() if isinstance(content, str) else content
    else:
        raise TypeError(f"expected a path, an open file or a table, got a {type(path).__name__}")
    try:
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error):
        raise ValueError("this gzip file is damaged; get it again") from None


def _labelled(
    data: xarray.DataArray | xarray.Dataset, wanted: str | None, columns: Columns | None
) -> tuple[Sheet, Columns | None]:
    """`columns` may name the quantity, as it does in a long table."""
    options = arrays.quantities(data) if isinstance(data, sys.modules["xarray"].Dataset) else []
    named = [str(column) for column in listed(columns) if column in options][:1]
    if named:
        columns = [c for c in listed(columns) if c not in named] or None
    return frame_sheet(arrays.xarray_frame(data, next(iter(named), wanted))), columns


def _file_sheet(content: bytes, how: Format, limited: bool, notes: list[str]) -> Sheet:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or encrypted Excel file; save it as xlsx or CSV")
    if content.startswith(b"PAR1"):
        return frame_sheet(binary.parquet_frame(content))
    if content.startswith(b"\x93NUMPY"):
        return frame_sheet(binary.npy_frame(content))
    if content.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")):
        return frame_sheet(matlab.matlab_frame(content, how.sheet))
    if content.startswith(b"PK\x03\x04"):
        rows = binary.workbook_rows(content, how.sheet, notes)[how.skip_rows :]
        return rows_sheet(rows, "\t", how.header, notes)
    text = decode(content, how.encoding, notes)
    return text_sheet(text, how.delimiter, how.header, how.skip_rows, limited, notes)


def open_sheet(
    source: Source, how: Format, columns: Columns | None, notes: list[str]
) -> tuple[Sheet, Columns | None]:
    """The source's cells, and what is left of `columns`."""
    if arrays.is_xarray(source):
        sheet, columns = _labelled(source, how.sheet, columns)
    elif (frame := as_pandas(source)) is not None:
        sheet = frame_sheet(frame)
    elif (content := _content(source)).startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        sheet, columns = _labelled(arrays.netcdf_dataset(content), how.sheet, columns)
    else:
        sheet = _file_sheet(content, how, columns is None, notes)
    if not sheet.columns or not len(sheet.columns[0]):
        raise ValueError("the table has no rows of data")
    sheet = upright(sheet, notes)
    if columns is None:
        check_size(len(sheet.columns[0]), len(sheet.columns))
    return sheet, columns
