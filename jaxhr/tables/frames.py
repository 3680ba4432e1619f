"""Turn an array or a table in memory into a matrix with column names."""

from __future__ import annotations

import collections
import decimal
import sys
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np

from ..backend import Array, checks
from ..backend.arrays import ArrayLike
from ..backend.memory import check_fits
from .cells import is_date
from .columns import Columns, choose_columns
from .labels import label_kind

if TYPE_CHECKING:
    import pandas
    import polars

    Series: TypeAlias = pandas.Series | polars.Series

Data: TypeAlias = "ArrayLike | pandas.DataFrame | polars.DataFrame"


def check_size(n: int, d: int) -> None:
    remedy = "use fewer rows or columns"
    if d > n:
        remedy = (
            "there are more columns than rows, so the table is probably transposed: "
            "each column must be one variable"
        )
    check_fits(100 * d * d + 50 * n * d, f"a table of {n:,} rows and {d:,} columns", remedy)


def is_pandas(data: object) -> TypeGuard[pandas.DataFrame]:
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)


def as_pandas(data: object) -> pandas.DataFrame | None:
    """A pandas or polars table, or a pandas series, as a pandas table."""
    if is_pandas(data):
        return data
    module, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if module is not None and isinstance(data, module.Series):
        return data.to_frame("value" if data.name is None else data.name)
    if polars is not None and isinstance(data, polars.DataFrame):
        import pandas

        return pandas.DataFrame({series.name: series.to_numpy() for series in data}, copy=False)
    return None


def _table_columns(data: Data) -> list[tuple[str, Series]] | None:
    """The named columns of a pandas or polars table."""
    polars = sys.modules.get("polars")
    if is_pandas(data):
        check_size(*data.shape)
        return [(str(name), series) for name, series in data.items()]
    if polars is not None and isinstance(data, polars.DataFrame):
        check_size(*data.shape)
        return [(series.name, series) for series in data]
    return None


def quiet(values: np.ndarray) -> np.ndarray:
    """With plain NaN in the gaps. R's NA is a signalling one, which `np.fmax` may not skip."""
    if values.dtype.kind != "f" or not (gaps := np.isnan(values)).any():
        return values
    return np.where(gaps, np.nan, values)


def _values(series: Series, measured: bool) -> np.ndarray:
    values = series.to_numpy()
    if values.dtype.kind == "O":
        gaps = (series.isna() if hasattr(series, "isna") else series.is_null()).to_numpy()
        values = np.where(gaps, np.nan, values)
        if any(isinstance(value, decimal.Decimal) for value in values):
            return values.astype(float)
    if measured or values.dtype.kind not in "iu":
        return quiet(values)
    if values.size and abs(values.astype(float)).max() >= 2**53:
        # Floats would merge neighbouring integers, and only the order matters.
        return np.unique(values, return_inverse=True)[1]
    return values


def _is_dates(values: np.ndarray) -> bool:
    written = values.dtype.kind in "OUT" and values.size and is_date(str(values[0]))
    return bool(values.dtype.kind == "M" or written)


def as_matrix(
    data: Data, columns: Columns | None = None, measured: bool = False
) -> tuple[Array, tuple[str, ...], list[str]]:
    """The data as an `(n, d)` array, its column names, and remarks on what was set aside.

    If it is `measured`, its values matter and not only their order, and one column is enough.
    """
    fewest = 1 if measured else 2
    table = _table_columns(data)
    if table is None:
        matrix = checks.numeric("data", data)
        matrix = matrix[:, None] if measured and matrix.ndim == 1 else matrix
        checks.sample_shape(matrix.shape, fewest)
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
        values = _values(table[j][1], measured)
        kind = "dates" if judge and _is_dates(values) else None
        if kind is None:
            values = np.asarray(checks.numeric(f"column {names[j]!r}", values))
            kind = label_kind(names[j], values, leading=False) if judge else None
        if kind:
            remarks.append(f"set aside column {names[j]!r} ({kind}); to keep it, give columns=")
        else:
            variables[names[j]] = values
    checks.sample_shape((np.shape(data)[0], len(variables)), fewest)
    return np.stack(list(variables.values())).T, tuple(variables), remarks
