"""`fit_graph`: which variables are directly linked in their extremes."""

from ...adaptive.graph import find_graph
from ...adaptive.level import model_inputs
from ...backend import is_traced
from ...tables.columns import Columns
from ...tables.intake import Input
from ..pairs.fit import fit
from .result import GraphFit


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
