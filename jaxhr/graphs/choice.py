"""What `select_graph` returns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..backend import Array
from ..backend.arrays import Float, Int
from ..storage.archive import Format
from ..storage.files import PathLike


class GraphChoice(NamedTuple):
    """The best graph on a path of penalties. The penalty inf stands for the spanning tree."""

    edges: Int[np.ndarray, "m 2"]
    gamma: Float[Array, "d d"]
    """The estimate, completed on the edges."""
    penalty: float
    penalties: Float[np.ndarray, " path"]
    scores: Float[np.ndarray, " path"]
    """A score for each penalty; lower is better, and a disconnected graph has inf."""
    graphs: list[Int[np.ndarray, "_ 2"]]

    def save(self, path: PathLike) -> None:
        """Write the choice without pickle; see `load`."""
        FORMAT.save(path, self)


FORMAT = Format(
    GraphChoice,
    kind="graph choice",
    newest=1,
    arrays=("edges", "gamma", "penalty", "penalties", "scores"),
    lists={"graphs as graph": "penalties"},
    convert={"penalty": float},
)
