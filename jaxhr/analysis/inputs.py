"""Turn what the caller passed to `fit` into a matrix with column names."""

import collections
import sys
from typing import Any

import numpy as np

from ..backend import Array, checks
from ..estimators.ranking import check_shape


def _column(name: str, series: Any) -> Array:
    values = series.to_numpy()
    if values.dtype.kind == "O":
        values = series.to_numpy(dtype=object, na_value=np.nan)
    values = checks.numeric(f"column {name!r}", values)
    if values.dtype.kind in "iu" and values.size and abs(values.astype(float)).max() >= 2**53:
        # Floats would merge neighbouring integers, and only the order matters.
        return np.unique(values, return_inverse=True)[1]
    return values


def as_matrix(data: Any) -> tuple[Array, tuple[str, ...]]:
    """The data as an `(n, d)` array, and its column names: X1, X2, ... if it has none."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(data, pandas.DataFrame):
        names = tuple(map(str, data.columns))
        repeated = [repr(name) for name, count in collections.Counter(names).items() if count > 1]
        if repeated:
            raise ValueError(f"column names must differ; rename {checks.listing(repeated)}")
        check_shape(data.shape)
        columns = [_column(name, data.iloc[:, j]) for j, name in enumerate(names)]
        return np.stack(columns).T, names
    matrix = checks.numeric("data", data)
    check_shape(matrix.shape)
    if matrix.ndim > 2:
        raise ValueError(
            f"fit takes one table, got shape {matrix.shape}; use clipped_variogram for a batch"
        )
    return matrix, tuple(f"X{j + 1}" for j in range(matrix.shape[1]))
