"""Bring any data that a fitting call takes into one form, and find its dates."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np

from ..storage.files import PathLike
from .arrays import is_xarray
from .columns import Columns
from .frames import Data, as_pandas
from .reader import read_table
from .record import Request, as_long, inspect, pivoted
from .sheets import frame_sheet, upright
from .sources import Source

if TYPE_CHECKING:
    import pandas
    import xarray

Input: TypeAlias = "Data | PathLike | Sequence[PathLike] | xarray.DataArray | xarray.Dataset"


class Intake(NamedTuple):
    data: Data
    columns: Columns | None
    """Those that are still to be chosen."""
    dates: np.ndarray | None
    """One for each row, in the order of the rows, if each has its own."""
    undated: str | None = None
    """Why dates that are there cannot be used."""


def _is_files(data: object) -> bool:
    items = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(item, str | os.PathLike) for item in items)


def _of_table(table: pandas.DataFrame) -> Intake:
    return Intake(table, None, table.index.to_numpy() if table.index.dtype.kind == "M" else None)


def _in_memory(data: Data, columns: Columns | None) -> Intake | None:
    """None for a table that must first be turned round."""
    if (frame := as_pandas(data)) is None or frame.empty:
        return Intake(data, columns, None)
    sheet, request, notes = frame_sheet(frame), Request(columns, dates=None), list[str]()
    if upright(sheet, []) is not sheet:
        return None
    record, data = inspect(sheet, request, notes), frame if np.ndim(data) == 1 else data
    if (long := as_long(record, request)) is not None:
        table = pivoted(*long, notes)
        table = table if table.index.dtype.kind == "M" else table.reset_index(drop=True)
        table.attrs["notes"] = notes
        return _of_table(table)
    if (timing := record.timing) is None:
        return Intake(data, columns, None)
    try:
        stamps = timing.stamps()
        distinct, rows, counts = np.unique(stamps, return_index=True, return_counts=True)
        if len(distinct) == len(frame):
            return Intake(data, columns, stamps)
        problem = f"the date {timing.word(rows[counts.argmax()])} stands on several rows"
    except ValueError as error:
        problem = str(error)
    return Intake(data, columns, None, problem if timing.names_days else None)


def intake(data: Input, columns: Columns | None, common: bool) -> Intake:
    """Files and labelled arrays go through `read_table`, and long tables are pivoted."""
    in_memory = not (_is_files(data) or is_xarray(data))
    if in_memory and (found := _in_memory(cast(Data, data), columns)) is not None:
        return found
    return _of_table(read_table(cast(Source, data), columns=columns, dates=None, common=common))
