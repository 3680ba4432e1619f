"""Results and tables as CSV and JSON text."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .result import Result


def _inert(name: str) -> str:
    """A name that no spreadsheet takes for a formula."""
    return (
        f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) or name[:1] in "\t\r" else name
    )


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> Any:
        return _inert(value) if isinstance(value, str) else "" if math.isnan(value) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(cell, row) for row in rows)
    return text.getvalue()


def result_csv(result: Result) -> str:
    frame = result.to_frame()
    return csv_text(list(frame.columns), frame.itertuples(index=False))


def _numbers(values: Any) -> Any:
    """JSON has no infinity and no NaN, so they become "inf" and null."""
    array = np.asarray(values, float)
    cells = array.astype(object)
    cells[np.isnan(array)], cells[np.isinf(array)] = None, "inf"
    return cells.tolist()


def result_json(result: Result) -> str:
    lower, upper = result.conf_int(0.95)
    settings = ("names", "n", "k", "method", "ties", "tail", "is_valid", "warnings", "notes")
    content = {name: getattr(result, name) for name in settings}
    numbers = {name: getattr(result, name) for name in ("chi_distance", "gamma", "stderr", "chi")}
    numbers |= {"lower": lower, "upper": upper}
    if result.method != "empirical":
        content |= {"order": result.order, "correction": result.correction}
        numbers |= {"a": result.a, "c": result.c}
    content |= {name: _numbers(values) for name, values in numbers.items()}
    return json.dumps(content, allow_nan=False) + "\n"
