"""Columns that a caller gives by name or by index."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..backend import checks

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column] | np.ndarray

_CELL = re.compile(r"(-?\d+\.?\d*(?:e[+-]\d+)?) (-?\d+\.?\d*(?:e[+-]\d+)?)")


def listed(items: object) -> list[Column]:
    """Nothing, one item or several, as a list."""
    return [] if items is None else np.array(items, object).ravel().tolist()


def tidy(name: str) -> str:
    """Return a name with single spaces, and none at its ends."""
    return " ".join(name.split())


def cell_name(first: float, second: float) -> str:
    return f"{first:.7g} {second:.7g}"


def cell_coordinates(names: Sequence[str]) -> np.ndarray | None:
    """Return the two numbers in each name, if all are those of a grid's cells."""
    cells = [_CELL.fullmatch(name) for name in names]
    return np.array([cell.groups() for cell in cells if cell], float) if all(cells) else None


def _other_spellings(names: Sequence[str]) -> dict[str, int]:
    """Return the spellings that can mean only one name: in other spacing, or a cell's reversed."""
    spellings = [(tidy(name), j) for j, name in enumerate(names)]
    if len(names) and (cells := cell_coordinates(names)) is not None:
        on_grid = np.isin(cells[:, 1], cells[:, 0]) & np.isin(cells[:, 0], cells[:, 1])
        spellings += [(cell_name(*cells[j, ::-1]), int(j)) for j in np.flatnonzero(~on_grid)]
    meant = dict(spellings)
    unclear = {spelling for spelling, j in spellings if meant[spelling] != j}
    return {spelling: j for spelling, j in meant.items() if spelling not in unclear}


def find_columns(names: Sequence[str], columns: Columns | None) -> list[int]:
    """The indices of columns that are given by name or index."""
    index: dict[object, int] = {name: j for j, name in enumerate(names)}
    # A table's integer labels have become text; they take precedence over positions.
    index = {**{j: j for j in index.values()}, **index}
    found = [index.get(str(column), index.get(column)) for column in listed(columns)]
    if None in found:
        others, pairs = _other_spellings(names), zip(listed(columns), found, strict=True)
        found = [others.get(tidy(str(column))) if j is None else j for column, j in pairs]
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
