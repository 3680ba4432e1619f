"""`read_table`: from a file in any supported format to a table of variables."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, cast

from ..backend import Array, checks
from ..storage.files import PathLike, located
from .columns import Columns, choose_columns, listed
from .fields import Reading
from .formats.sources import Source, open_fields
from .formats.text import DELIMITER_NAMES
from .layouts import joining
from .layouts.record import inspect, table_of
from .times.clock import has_hours
from .times.timing import IN_UTC, IN_WINTER
from .times.zones import find_zone

if TYPE_CHECKING:
    import pandas


def _read_one(source: Source, reading: Reading) -> pandas.DataFrame:
    return table_of(inspect(open_fields(source, reading), reading), reading)


def _read_several(paths: Sequence[PathLike], reading: Reading) -> pandas.DataFrame:
    """A name in `columns` or `exclude` is that of a file, or else of a column in each file."""
    names, tables = joining.file_names([os.fspath(path) for path in paths]), {}
    (columns, inner), (exclude, unwanted) = (
        ([c for c in given if str(c) in names], [c for c in given if str(c) not in names])
        for given in map(listed, (reading.columns, reading.exclude))
    )
    each = dataclasses.replace(reading, columns=inner or None, exclude=unwanted or None, dates=True)
    files_of: dict[str, list[str]] = {}
    for j in choose_columns(names, columns or None, exclude):
        own = dataclasses.replace(each, notes=[], joined=True)
        try:
            tables[names[j]] = _read_one(paths[j], own)
        except ValueError as error:
            raise ValueError(f"{os.fspath(paths[j])}: {error}") from None
        for note in own.notes:
            files_of.setdefault(note, []).append(names[j])
    shifted = {*files_of.get(IN_UTC, ())} or {*files_of.get(IN_WINTER, ())}
    hourly = [name for name, table in tables.items() if has_hours(table.index.to_numpy())]
    if shifted and (others := [name for name in hourly if name not in shifted]):
        files_of["the times stayed as they are; if they name no zone, give timezone="] = others
    reading.notes += [f"{checks.listing(files)}: {note}" for note, files in files_of.items()]
    return joining.join(tables, reading.notes)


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
    dates: bool | Literal["shared"] | None = False,
    day_first: bool | None = None,
    common: bool = True,
    timezone: str | None = None,
) -> pandas.DataFrame:
    """A file's variables as a pandas table of floats, with NaN for missing values.

    It reads delimited text, xlsx, Parquet, NetCDF, MATLAB and npy, from a path, an open file, or
    `"-"` for standard input; also a pandas, polars or xarray object; or a list of paths, which are
    joined on their dates. The layout is detected, and a long table is pivoted. An option settles
    what is ambiguous. Columns of dates, indices, identifiers, flags or text are set aside,
    and `table.attrs["notes"]` says what was left out or assumed.

    Args:
        columns, exclude: names, or indices from 0. Columns that are asked for are never set aside.
            For a long table or several files, they name stations, or the quantity to read.
        na_values: more words or numbers that mean a missing value, such as -9999.
        header: whether a row of names stands above the data.
        skip_rows: lines to ignore at the top.
        sheet: that of a workbook, or the array in a NetCDF or MATLAB file.
        dates: `True` gives a sorted `DatetimeIndex`. `None` keeps the order of the rows, and gives
            them their dates only if each has its own. `"shared"` also does if some share a day.
        day_first: whether 01/02/2020 is in February.
        common: whether several files are cut to the period that all of them cover.
        timezone: that of times which name none, such as `"Europe/Berlin"`, `"EST"` or `"+01:00"`.
            Times with a zone become UTC, unless all are at midnight.

    Examples:
        >>> import io
        >>> text = "Date;Inn;Isar\\n1.7.2013;1.204,5;88\\n2.7.2013;990;n/a\\n"
        >>> table = read_table(io.StringIO(text))
        >>> table.to_numpy().tolist(), table.attrs["notes"]
        ([[1204.5, 88.0], [990.0, nan]], ["set aside column 'Date' (dates)"])
    """
    checks.choice("decimal", decimal, (None, ".", ","))
    mark = DELIMITER_NAMES.get(delimiter, delimiter) if delimiter else None
    if mark is not None and (len(mark) != 1 or mark in '"\n\r'):
        raise ValueError(f"delimiter must be one character, 'tab' or 'space'; got {delimiter!r}")
    if timezone is not None and find_zone(str(timezone)) is None:
        raise ValueError(
            f"timezone={timezone!r} is unknown; give one like 'Europe/Berlin' or '+01:00'"
        )
    reading = Reading(
        columns=columns,
        exclude=exclude,
        gaps=tuple(str(word).strip() for word in listed(na_values)),
        delimiter=mark,
        decimal=decimal,
        encoding=encoding,
        header=header,
        skip_rows=checks.size("skip_rows", skip_rows, 0),
        sheet=sheet,
        dates=None if dates == "shared" else dates,
        shared_dates=dates == "shared",
        day_first=day_first,
        timezone=None if timezone is None else str(timezone),
    )
    sources = list(path) if isinstance(path, list | tuple) else [cast(Source, path)]
    files = [s for s in sources if isinstance(s, str | os.PathLike) and s != "-"]
    if len(sources) == 1:
        table = _read_one(sources[0], reading)
    elif not sources or len(files) < len(sources):
        raise ValueError(f"a list must hold the paths of files, got {path!r}")
    else:
        table = _read_several(files, reading)
        table = joining.common_period(table, reading.notes) if common else table
        table = table.reset_index(drop=True) if dates is False else table
    table.attrs["notes"] = list(dict.fromkeys(reading.notes))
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
