"""What `select_graph` returns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..backend import Array
from ..backend.arrays import Float, Int
from ..storage.archive import Header, write_archive
from ..storage.files import PathLike

KIND, FORMAT_VERSION = "graph choice", 1
_ARRAYS = ("edges", "gamma", "penalty", "penalties", "scores")


class GraphChoice(NamedTuple):
    """The best graph on a path of penalties. The penalty inf stands for the spanning tree."""

    edges: Int[np.ndarray, "m 2"]
    gamma: Float[Array, "d d"]
    """The estimate, completed on those edges."""
    penalty: float
    penalties: Float[np.ndarray, " path"]
    scores: Float[np.ndarray, " path"]
    """One for each penalty; lower is better, and a disconnected graph has inf."""
    graphs: list[Int[np.ndarray, "_ 2"]]

    def save(self, path: PathLike) -> None:
        """Write it without pickle; see `load`."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays |= {f"graph{i}": edges for i, edges in enumerate(self.graphs)}
        write_archive(path, KIND, FORMAT_VERSION, {}, arrays, compress=True)


def restore(header: Header, arrays: Mapping[str, np.ndarray]) -> GraphChoice:
    edges, gamma, penalty, penalties, scores = (arrays[name] for name in _ARRAYS)
    graphs = [arrays[f"graph{i}"] for i in range(len(penalties))]
    return GraphChoice(edges, gamma, float(penalty), penalties, scores, graphs)
