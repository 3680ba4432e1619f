"""`read_table`: from a file in any supported format to a table of variables.

The steps: `sources` opens a file as a sheet of cells (for text, through `layout` and `headers`);
`fields` parses its columns; `timing` finds the dates; `long` pivots; `record` chooses the
variables and drops repeated rows; and `joining` puts several files side by side.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from ..backend import Array, checks
from ..storage.files import PathLike, located
from . import joining
from .columns import Columns, choose_columns, listed
from .record import Request, table_of
from .sources import Format, Source, open_sheet

if TYPE_CHECKING:
    import pandas


def _read_one(source: Source, how: Format, request: Request, notes: list[str]) -> pandas.DataFrame:
    sheet, columns = open_sheet(source, how, request.columns, notes)
    return table_of(sheet, request._replace(columns=columns), notes)


def _read_several(
    paths: Sequence[PathLike], how: Format, request: Request, notes: list[str]
) -> pandas.DataFrame:
    """A name in `columns` or `exclude` is that of a file, or else of a column in each file."""
    names, tables = joining.file_names([os.fspath(path) for path in paths]), {}
    (columns, inner), (exclude, unwanted) = (
        (
            [c for c in listed(given) if str(c) in names],
            [c for c in listed(given) if str(c) not in names],
        )
        for given in (request.columns, request.exclude)
    )
    each = request._replace(columns=inner or None, exclude=unwanted or None, dates=True)
    remarks: dict[str, list[str]] = {}
    for j in choose_columns(names, columns or None, exclude):
        try:
            tables[names[j]] = _read_one(paths[j], how, each, own := list[str]())
        except ValueError as error:
            raise ValueError(f"{os.fspath(paths[j])}: {error}") from None
        for note in own:
            remarks.setdefault(note, []).append(names[j])
    notes += [f"{checks.listing(files)}: {note}" for note, files in remarks.items()]
    return joining.join(tables, notes)


def read_table(
    path: Source | Sequence[PathLike],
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
    dates: bool | None = False,
    day_first: bool | None = None,
    common: bool = True,
) -> pandas.DataFrame:
    """A file's variables as a pandas table of floats, with NaN for missing values.

    It reads delimited text, xlsx, Parquet, NetCDF, MATLAB and npy, from a path, an open file, or
    `"-"` for standard input; also a pandas, polars or xarray object; or a list of paths, which are
    joined on their dates. The layout is detected, and a long table is pivoted. An option settles
    what is ambiguous. Columns of dates, years, indices or text are set aside, and
    `table.attrs["notes"]` says what was left out or assumed.

    Args:
        columns, exclude: names, or indices from 0. Columns that are asked for are never set aside.
            For a long table or several files, they name stations, or the quantity to read.
        na_values: more words or numbers that mean a missing value, such as -9999.
        header: whether a row of names stands above the data.
        skip_rows: lines to ignore at the top.
        sheet: that of a workbook, or the array in a NetCDF or MATLAB file.
        dates: `True` gives a sorted `DatetimeIndex`. `None` keeps the order of the rows, and gives
            them their dates only if each has its own.
        day_first: whether 01/02/2020 is in February.
        common: whether several files are cut to the period that all of them cover.

    Examples:
        >>> import io
        >>> text = "Date;Inn;Isar\\n1.7.2013;1.204,5;88\\n2.7.2013;990;n/a\\n"
        >>> table = read_table(io.StringIO(text))
        >>> table.to_numpy().tolist(), table.attrs["notes"]
        ([[1204.5, 88.0], [990.0, nan]], ["set aside column 'Date' (dates)"])
    """
    checks.choice("decimal", decimal, (None, ".", ","))
    how = Format(delimiter, encoding, header, checks.size("skip_rows", skip_rows, 0), sheet)
    request = Request(columns, exclude, na_values, decimal, dates, day_first)
    sources = list(path) if isinstance(path, list | tuple) else [cast(Source, path)]
    files = [s for s in sources if isinstance(s, str | os.PathLike) and s != "-"]
    notes: list[str] = []
    if len(sources) == 1:
        table = _read_one(sources[0], how, request, notes)
    elif not sources or len(files) < len(sources):
        raise ValueError(f"a list must hold the paths of files, got {path!r}")
    else:
        table = _read_several(files, how, request, notes)
        table = joining.common_period(table, notes) if common else table
        table = table.reset_index(drop=True) if dates is False else table
    table.attrs["notes"] = notes
    if paths := tuple(str(located(file).absolute()) for file in files):
        table.attrs["source"] = paths[0] if len(paths) == 1 else paths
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
