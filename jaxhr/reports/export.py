"""Tables and numbers as CSV and JSON text."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..backend.arrays import ArrayLike

if TYPE_CHECKING:
    import pandas


def _inert(name: str) -> str:
    """A name that no spreadsheet takes for a formula."""
    return (
        f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) or name[:1] in "\t\r" else name
    )


def csv_text(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> str:
    def cell(value: str | float) -> str | float:
        return _inert(value) if isinstance(value, str) else "" if math.isnan(value) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(cell, row) for row in rows)
    return text.getvalue()


def frame_csv(frame: pandas.DataFrame) -> str:
    """Each number has the digits of its own precision."""
    columns = (column.to_numpy() for _, column in frame.items())
    return csv_text(list(frame.columns), zip(*columns, strict=True))


def _numbers(values: ArrayLike) -> object:
    """JSON has no infinity and no NaN, so they become "inf" and null."""
    array = np.asarray(values, float)
    cells = array.astype(object)
    cells[np.isnan(array)], cells[array == np.inf], cells[array == -np.inf] = None, "inf", "-inf"
    return cells.tolist()


def json_text(facts: Mapping[str, object], numbers: Mapping[str, ArrayLike]) -> str:
    content = {**facts, **{name: _numbers(values) for name, values in numbers.items()}}
    return json.dumps(content, allow_nan=False) + "\n"
