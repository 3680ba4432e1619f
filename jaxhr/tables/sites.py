"""Places with their coordinates and covariates."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from .names import find_axes

if TYPE_CHECKING:
    import pandas

Declared: TypeAlias = dict[str, dict[str, object]]
"""The `units` and `standard_name` that a source gives each column, and its `GRID_MAPPING`."""

GRID_MAPPING = "grid mapping"


class Grid(NamedTuple):
    mesh: np.ndarray
    """(row, column, 2): the coordinates of every cell."""
    cells: np.ndarray
    """The cell of each place, counted row by row. The other cells are masked."""

    @property
    def axes(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The columns' x and the rows' y, unless the grid is curved."""
        x, y = self.mesh[0, :, 0], self.mesh[:, 0, 1]
        straight = (self.mesh[..., 0] == x).all() and (self.mesh[..., 1] == y[:, None]).all()
        return (x, y) if straight else None

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From a last axis of places to rows and columns, with NaN in the masked cells."""
        shape = self.mesh.shape[:2]
        full = np.full((*values.shape[:-1], shape[0] * shape[1]), np.nan, values.dtype)
        full[..., self.cells] = values
        return full.reshape(*values.shape[:-1], *shape)


class Sites(NamedTuple):
    names: tuple[str, ...]
    coordinates: np.ndarray
    """(d, 2): longitude and latitude in degrees, or x and y."""
    spherical: bool
    covariates: Mapping[str, np.ndarray]
    grid: Grid | None = None
    declared: Declared | None = None

    def declares(self, column: str) -> dict[str, object]:
        """Return what the source declares of a column, or as its `GRID_MAPPING`."""
        return (self.declared or {}).get(column, {})

    @property
    def axes(self) -> tuple[str, str]:
        return ("lon", "lat") if self.spherical else ("x", "y")

    @property
    def columns(self) -> dict[str, np.ndarray]:
        return dict(zip(self.axes, self.coordinates.T, strict=True)) | dict(self.covariates)

    def take(self, rows: np.ndarray) -> Sites:
        return self._replace(
            names=tuple(self.names[row] for row in rows),
            coordinates=self.coordinates[rows],
            covariates={name: values[rows] for name, values in self.covariates.items()},
            grid=self.grid and self.grid._replace(cells=self.grid.cells[rows]),
        )


def as_text(
    names: Sequence[str], facts: Mapping[str, np.ndarray], declared: Declared | None = None
) -> str | None:
    """Write any coordinates as JSON, since pandas copies a table's `attrs` for every column."""
    if find_axes(list(facts)) is None:
        return None
    columns = {name: dict(zip(names, v.tolist(), strict=True)) for name, v in facts.items()}
    return json.dumps(columns | ({"": declared} if declared else {}))


def carried_frame(text: str) -> pandas.DataFrame:
    """Return what `as_text` wrote, as a table of sites."""
    import pandas

    declared = (columns := json.loads(text)).pop("", {})
    (frame := pandas.DataFrame(columns, dtype=float)).attrs["declared"] = declared
    return frame
