"""`fit_graph` and its `GraphFit`: which variables are directly linked in their extremes."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from ..adaptive.graph import find_graph
from ..adaptive.model_inputs import model_inputs
from ..backend import is_traced
from ..backend.arrays import Float, Int
from ..reports import text
from ..reports.networks import Coordinates, draw_graph
from ..series.events import TAILS
from ..storage.archive import Format, is_count, is_positive
from ..storage.files import Origin, PathLike, check_distinct
from ..tables.columns import Columns
from ..tables.intake import Input
from ..theory.copula import gamma_to_chi
from .pairs.fit import fit

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_SHOWN = 60
_STABLE = 0.8
_READING = (
    "Strength is the partial correlation in the extremes. Stability is the share of resamples "
    "that keep the edge."
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GraphFit:
    """A connected graph with its Hüsler–Reiss model. Its arrays are NumPy arrays.

    `n`, `k`, `tail`, `names`, `warnings`, `notes` and `source` are as in a `Result`.
    """

    edges: Int[np.ndarray, "m 2"]
    """Indices into `names`, each edge with its smaller end first, in order."""
    gamma: Float[np.ndarray, "d d"]
    """The variogram, which is strictly valid. Its precision matrix Θ is 0 off the edges."""
    names: tuple[str, ...]
    strength: Float[np.ndarray, " m"]
    """−Θᵢⱼ / √(Θᵢᵢ Θⱼⱼ) for each edge, from −1 to 1."""
    stability: Float[np.ndarray, " m"]
    """The share of 100 resamples, in blocks of rows, that keep each edge."""
    n: int
    k: int
    effective_rows: float
    """The number of independent rows that the search was worth."""
    tail: str = "upper"
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    source: Origin = None

    def _columns(self) -> dict[str, np.ndarray]:
        first, second = np.array(self.names, object)[self.edges.T]
        gamma = self.gamma[*self.edges.T]
        ends = {"first": first, "second": second}
        tests = {"strength": self.strength, "stability": self.stability}
        return ends | tests | {"gamma": gamma, "chi": np.asarray(gamma_to_chi(gamma))}

    def to_frame(self) -> pandas.DataFrame:
        """Return a pandas table with one row for each edge, in the order of `edges`."""
        import pandas

        return pandas.DataFrame(self._columns())

    def _facts(self) -> list[tuple[str, str]]:
        d, m = len(self.names), len(self.edges)
        negative, stable = (self.strength < 0).sum(), (self.stability >= _STABLE).sum()
        worth = f"the search was worth {self.effective_rows:.0f} independent rows"
        kinds = f"{negative} negative; {stable} with a stability of at least {_STABLE}"
        return [
            ("Data", text.describe_data(self.n, d, self.tail)),
            ("Threshold", f"k = {self.k}; {worth}"),
            ("Edges", f"{m} of {d * (d - 1) // 2} pairs; {kinds}"),
        ]

    def summary(self) -> str:
        """Return the size of the graph and its strongest edges, as text."""
        columns, strongest = self._columns(), np.argsort(-abs(self.strength), kind="stable")
        rows = [["", "", *list(columns)[2:]]]
        shown = strongest[:_SHOWN].tolist()
        for first, second, *numbers in zip(*(c[shown] for c in columns.values()), strict=True):
            rows.append([*map(text.printable, (first, second)), *(f"{v:.2f}" for v in numbers)])
        parts = [
            "Hüsler-Reiss graph\n" + text.align(self._facts(), left=2),
            f"Strongest edges ({len(rows) - 1} of {len(self.edges)})\n" + text.align(rows, left=2),
            _READING,
        ]
        return text.document(parts, self.notes, self.warnings)

    def plot(self, coordinates: Coordinates | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the graph. Thick edges are strong, faint ones unstable, and orange ones negative.

        `coordinates` gives x and y for each variable: as a `(d, 2)` array, or by name, in a mapping
        or a pandas table of two columns.
        """
        ax = draw_graph(self.names, self.edges, self.strength, self.stability, coordinates, ax)
        ax.set_title("Direct links in the extremes")
        return ax

    def save(self, path: PathLike) -> None:
        """Write the graph and its model without pickle; see `load`."""
        check_distinct(path, self.source)
        FORMAT.save(path, self)

    def __repr__(self) -> str:
        return f"<jaxhr.GraphFit: {len(self.names)} variables, {len(self.edges)} edges>"


FORMAT = Format(
    GraphFit,
    kind="graph fit",
    newest=1,
    facts=("names", "n", "k", "effective_rows", "tail", "warnings", "notes"),
    arrays=("edges", "gamma", "strength", "stability"),
    convert={"names": tuple, "warnings": tuple, "notes": tuple},
    shapes={"names": "d", "gamma": "d d", "strength": "m", "stability": "m"},
    rules={"n": is_positive, "k": is_positive, "edges": is_count, "tail": TAILS},
    is_sound=lambda graph: graph.gamma[*graph.edges.T].shape == graph.strength.shape,
)


def fit_graph(
    data: Input,
    k: int | None = None,
    *,
    columns: Columns | None = None,
    missing: str = "raise",
    tail: str = "upper",
) -> GraphFit:
    """Find the pairs that stay dependent in the extremes once all other variables are known.

    It needs no penalty. Edges are dropped and added by tests, so their weights may have either
    sign. The arguments are as for `fit`. `k` sets the level that `gamma` describes; the search
    also gives a falling weight to some rows below it.

    Examples:
        >>> import jaxhr, numpy as np
        >>> river = abs(np.subtract.outer(range(4), range(4))) / 2
        >>> x = jaxhr.sample_max_stable(np.random.default_rng(0), river, 2000)
        >>> fit_graph(x).edges.tolist()
        [[0, 1], [1, 2], [2, 3]]
    """
    if is_traced(data, k):
        raise TypeError("fit_graph cannot run under jit, vmap or grad; find the graph outside")
    pairs = fit(data, k, columns=columns, missing=missing, tail=tail, backend="numpy")
    model, stability, rows = find_graph(*model_inputs(pairs._run))
    return GraphFit(
        edges=model.edges,
        gamma=model.gamma,
        names=pairs.names,
        strength=model.partial_correlations,
        stability=stability,
        n=pairs.n,
        k=pairs.k,
        effective_rows=rows,
        tail=tail,
        warnings=pairs.warnings,
        notes=pairs.notes,
        source=pairs.source,
    )
