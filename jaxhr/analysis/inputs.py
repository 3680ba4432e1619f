"""Turn what the caller passed to `fit` into a matrix with column names."""

import collections
import decimal
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend import Array, checks
from ..backend.memory import check_fits
from ..estimators.ranking import check_shape
from .labels import label_kind


def check_size(n: int, d: int) -> None:
    remedy = "use fewer rows or columns"
    if d > n:
        remedy = (
            "there are more columns than rows, so the table is probably transposed: "
            "each column must be one variable"
        )
    check_fits(100 * d * d + 50 * n * d, f"a table of {n:,} rows and {d:,} columns", remedy)


def listed(items: Any) -> list[Any]:
    """Nothing, one item or several, as a list."""
    return [] if items is None else np.array(items, object).ravel().tolist()


def find_columns(names: Sequence[str], columns: Any) -> list[int]:
    """The indices of columns that are given by name or index."""
    index: dict[Any, int] = {name: j for j, name in enumerate(names)}
    # A table's integer labels have become text; they take precedence over positions.
    index = {j: j for j in index.values()} | index
    found = [index.get(str(column), index.get(column)) for column in listed(columns)]
    if None in found:
        unknown = [repr(c) for c, j in zip(listed(columns), found, strict=True) if j is None]
        raise ValueError(
            f"there is no column {checks.listing(unknown)}; "
            f"the names are {checks.listing(names, 12)}"
        )
    return [j for j in found if j is not None]


def choose_columns(names: Sequence[str], columns: Any, exclude: Any = None) -> list[int]:
    chosen = range(len(names)) if columns is None else dict.fromkeys(find_columns(names, columns))
    unwanted = set(find_columns(names, exclude))
    return [j for j in chosen if j not in unwanted]


def _table_columns(data: Any) -> list[tuple[str, Any]] | None:
    """The named columns of a pandas or polars table."""
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas is not None and isinstance(data, pandas.DataFrame):
        check_size(*data.shape)
        return [(str(name), series) for name, series in data.items()]
    if polars is not None and isinstance(data, polars.DataFrame):
        check_size(*data.shape)
        return [(series.name, series) for series in data]
    return None


def _values(series: Any) -> Array:
    values = series.to_numpy()
    if values.dtype.kind == "O":
        gaps = (series.isna() if hasattr(series, "isna") else series.is_null()).to_numpy()
        values = np.where(gaps, np.nan, values)
        if any(isinstance(value, decimal.Decimal) for value in values):
            return values.astype(float)
    if values.dtype.kind in "iu" and values.size and abs(values.astype(float)).max() >= 2**53:
        # Floats would merge neighbouring integers, and only the order matters.
        return np.unique(values, return_inverse=True)[1]
    return values


def as_matrix(data: Any, columns: Any = None) -> tuple[Array, tuple[str, ...], list[str]]:
    """The data as an `(n, d)` array, its column names, and remarks on what was set aside."""
    table = _table_columns(data)
    if table is None:
        matrix = checks.numeric("data", data)
        check_shape(matrix.shape)
        if matrix.ndim > 2:
            raise ValueError(
                f"fit takes one table, got shape {matrix.shape}; use clipped_variogram for a batch"
            )
        names = [f"X{j + 1}" for j in range(matrix.shape[1])]
        chosen = choose_columns(names, columns)
        check_size(len(matrix), len(chosen))
        matrix = matrix if columns is None else matrix[:, np.array(chosen, int)]
        return matrix, tuple(names[j] for j in chosen), []

    names = [name for name, _ in table]
    if repeated := [repr(name) for name, count in collections.Counter(names).items() if count > 1]:
        raise ValueError(f"column names must differ; rename {checks.listing(repeated)}")
    # What comes from read_table has been through the same questions already.
    judge = columns is None and "notes" not in getattr(data, "attrs", {})
    variables, remarks = {}, []
    for j in choose_columns(names, columns):
        values = _values(table[j][1])
        kind = "dates" if judge and values.dtype.kind == "M" else None
        if kind is None:
            values = checks.numeric(f"column {names[j]!r}", values)
            kind = label_kind(names[j], values, leading=False) if judge else None
        if kind:
            remarks.append(f"set aside column {names[j]!r} ({kind}); to keep it, give columns=")
        else:
            variables[names[j]] = values
    check_shape((len(data), len(variables)))
    return np.stack(list(variables.values())).T, tuple(variables), remarks
