"""Which variables a caller means, by their names or by the labels on some values."""

from collections.abc import Sequence

import numpy as np

from ..backend import checks
from ..tables.columns import Column, Columns, find_columns, listed
from ..tables.formats.netcdf import is_xarray


def columns_of(names: Sequence[str], variables: Columns | None) -> np.ndarray:
    """Return the indices of some variables, or by default of all."""
    columns = range(len(names)) if variables is None else find_columns(names, variables)
    if not 0 < len(columns) == len(set(columns)):
        raise ValueError(f"name at least one variable, and each only once; got {listed(variables)}")
    return np.array(columns)


def labelled(values: object) -> dict[Column, float] | None:
    """Return a mapping, a pandas series or an xarray vector as a dict, or else None."""
    if is_xarray(values) and len(values.dims) == 1:
        values = values.to_pandas()
    return dict(values.items()) if hasattr(values, "items") else None


def places_of(
    argument: str, labels: list[Column], names: Sequence[str] | None, d: int
) -> np.ndarray:
    """Return the variable of each label. If none is a name, d labels are taken in their order."""
    if names is None and labels == list(range(d)):
        return np.arange(d)
    try:
        return columns_of(names or (), labels)
    except ValueError:
        if names and (len(labels) != d or not set(map(str, labels)).isdisjoint(names)):
            raise
    if len(labels) != d:
        raise ValueError(f"the model has no names, so {argument} needs all {d} entries, in order")
    checks.warn(
        f"the model has {'other' if names else 'no'} names, so the labels of {argument} were "
        f"ignored; if its order is the model's, pass {argument}.to_numpy()"
    )
    return np.arange(d)
