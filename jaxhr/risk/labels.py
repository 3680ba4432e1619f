"""Which variables a caller means, by their names or by the labels on some values."""

import collections
from collections.abc import Mapping, Sequence
from typing import cast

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


def entries(argument: str, values: object) -> dict[Column, float]:
    """Return a mapping or a pandas series as a dict, unless one of its labels is repeated."""
    items = list(cast(Mapping[Column, float], values).items())
    counts = collections.Counter(label for label, _ in items)
    if repeated := [repr(label) for label, count in counts.items() if count > 1]:
        raise ValueError(f"{argument} names {checks.listing(repeated)} twice; give one value each")
    return dict(items)


def labelled(argument: str, values: object) -> dict[Column, float] | None:
    """Return the `entries` of labelled values, or None for an array or a series without labels."""
    if is_xarray(values) and len(values.dims) == 1:
        values = values.to_pandas()
    if not hasattr(values, "items"):
        return None
    given = entries(argument, values)
    return None if hasattr(values, "index") and list(given) == [*range(len(given))] else given


def places_of(
    argument: str, labels: list[Column], names: Sequence[str] | None, d: int
) -> np.ndarray:
    """Return the variable of each label. If none is a name, d labels are taken in their order."""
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
