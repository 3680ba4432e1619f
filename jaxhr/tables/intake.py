"""Bring any data that a fitting call takes into one form, and find its dates."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np

from ..storage.files import PathLike
from .arrays import is_xarray
from .columns import Columns
from .frames import Data, as_pandas
from .reader import read_table
from .record import Request, as_long, inspect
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


def _is_files(data: object) -> bool:
    items = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(item, str | os.PathLike) for item in items)


def _wide_dates(frame: pandas.DataFrame, columns: Columns | None) -> tuple[bool, np.ndarray | None]:
    """Whether a table has one column for each variable already, and if so its rows' dates."""
    sheet, request = frame_sheet(frame), Request(columns, decimal=".")
    record = inspect(sheet, request, [])
    if as_long(record, request) is not None or upright(sheet, []) is not sheet:
        return False, None
    with contextlib.suppress(ValueError):
        if record.timing and len(np.unique(stamps := record.timing.stamps())) == len(frame):
            return True, stamps
    return True, None


def intake(data: Input, columns: Columns | None, common: bool) -> Intake:
    """Files, labelled arrays and long tables go through `read_table`. The rest stay as they are."""
    if not (_is_files(data) or is_xarray(data)):
        frame = as_pandas(data)
        wide, dates = (True, None) if frame is None or frame.empty else _wide_dates(frame, columns)
        if wide:
            return Intake(cast(Data, data), columns, dates)
    table = read_table(cast(Source, data), columns=columns, dates=None, common=common)
    return Intake(table, None, table.index.to_numpy() if table.index.dtype.kind == "M" else None)
