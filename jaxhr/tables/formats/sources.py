"""Open a source and tell its format by its content."""

from __future__ import annotations

import gzip
import io
import os
import sys
import zlib
from typing import IO, TYPE_CHECKING, TypeAlias

from ...storage.archive import is_archive
from ...storage.files import PathLike, located
from ..columns import listed
from ..fields import Field, Reading
from . import binary, matlab, netcdf, rdb
from .frames import as_pandas, frame_fields
from .lines import Lines, as_utf8
from .text import text_fields

if TYPE_CHECKING:
    import pandas
    import xarray

Source: TypeAlias = (
    "PathLike | IO[str] | IO[bytes] | pandas.DataFrame | xarray.DataArray | xarray.Dataset"
)


def content_of(path: object) -> bytes:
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


def _labelled(data: xarray.DataArray | xarray.Dataset, reading: Reading) -> pandas.DataFrame:
    """Return xarray data as a frame. `columns` may name the quantity, as in a long table."""
    named = [str(c) for c in listed(reading.columns) if c in netcdf.quantities(data)][:1]
    if named:
        reading.columns = [c for c in listed(reading.columns) if c not in named] or None
    frame = netcdf.xarray_frame(data, next(iter(named), reading.sheet))
    reading.sites, reading.units = frame.attrs.get("sites"), frame.attrs.get("units")
    return frame


def _opened(source: Source, reading: Reading) -> pandas.DataFrame | bytes:
    """A table, or text."""
    if netcdf.is_xarray(source):
        return _labelled(source, reading)
    if (frame := as_pandas(source)) is not None:
        return frame
    if (content := content_of(source)).startswith(netcdf.SIGNATURES):
        return _labelled(netcdf.netcdf_dataset(content), reading)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or encrypted Excel file; save it as xlsx or CSV")
    if content.startswith(b"PAR1"):
        return binary.parquet_frame(content)
    if content.startswith(b"\x93NUMPY"):
        return binary.npy_frame(content)
    if matlab.is_matlab(content):
        return matlab.matlab_frame(content, reading.sheet)
    if content.startswith(b"PK\x03\x04"):
        if is_archive(io.BytesIO(content)):
            raise ValueError("this is a saved result, and no table; open it with jaxhr.load")
        reading.delimiter, reading.encoding = "\t", None
        content = binary.workbook_text(content, reading.sheet, reading.notes)
    return as_utf8(content, reading.encoding, reading.notes)


def open_fields(source: Source, reading: Reading) -> list[Field]:
    if not isinstance(found := _opened(source, reading), bytes):
        return frame_fields(found, reading)
    plain = reading.delimiter not in (None, "\t") or reading.skip_rows or not rdb.is_rdb(found)
    return (text_fields if plain else rdb.rdb_fields)(Lines(found), reading)
