"""Columns that a caller gives by name or by index."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..backend import checks

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column] | np.ndarray


def listed(items: object) -> list[Column]:
    """Nothing, one item or several, as a list."""
    return [] if items is None else np.array(items, object).ravel().tolist()


def find_columns(names: Sequence[str], columns: Columns | None) -> list[int]:
    """The indices of columns that are given by name or index."""
    index: dict[object, int] = {name: j for j, name in enumerate(names)}
    # A table's integer labels have become text; they take precedence over positions.
    index = {**{j: j for j in index.values()}, **index}
    found = [index.get(str(column), index.get(column)) for column in listed(columns)]
    if None in found:
        unknown = [repr(c) for c, j in zip(listed(columns), found, strict=True) if j is None]
        raise ValueError(
            f"there is no column {checks.listing(unknown)}; "
            f"the names are {checks.listing(names, 12)}"
        )
    return [j for j in found if j is not None]


def choose_columns(
    names: Sequence[str], columns: Columns | None, exclude: Columns | None = None
) -> list[int]:
    chosen = range(len(names)) if columns is None else dict.fromkeys(find_columns(names, columns))
    unwanted = set(find_columns(names, exclude))
    return [j for j in chosen if j not in unwanted]


def split_columns(
    names: Sequence[str], columns: Columns | None, reserved: Sequence[str] = ()
) -> tuple[list[Column], list[Column]]:
    """Split the columns into those among `names` that are not `reserved`, and the others."""
    known: set[Column] = {*names, *range(len(names))}
    given, taken = listed(columns), set(reserved)
    own = [c for c in given if (c in known or str(c) in known) and str(c) not in taken]
    return own, [c for c in given if c not in own]
