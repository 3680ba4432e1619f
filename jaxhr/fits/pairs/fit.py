"""`fit`: the estimators, called with the paper's defaults on a table."""

from __future__ import annotations

import numpy as np

from ...adaptive import auto
from ...adaptive.methods import Run, Settings, rank_table, run_method
from ...backend import TIE_RULES, Array, backend_of, checks, is_traced, named_backend
from ...estimators import diagnostics, maxima
from ...estimators.ranking import check_whole_k
from ...estimators.scores import default_k
from ...model.pairs import to_pairs
from ...series.assumptions import assumption_warnings, few_extremes
from ...tables.columns import Columns
from ...tables.intake import Input
from ...theory.expected import check_correction
from ...theory.moments import DEFAULT_C
from ...theory.score import ScoreFunction, check_score, plain_order, tabulate
from ..inputs import observations
from ..results import announce, with_messages
from .result import Result

METHODS = ("clipped", "empirical", "auto", "maxima")
BACKENDS = ("numpy", "jax")


def _clipping_level(a: float | None, c: float | None) -> float:
    if a is not None and c is not None:
        raise ValueError(f"give a or c = -log(a), not both; got a={a} and c={c}")
    if a is not None:
        return checks.clipping_from_a(a)
    return DEFAULT_C if c is None else float(checks.scalar("c", checks.clipping(c)))


def _choose_k(k: int | None, n: int, method: str) -> int:
    if method == "maxima":
        return n
    if method == "auto" and n < auto.FEWEST_ROWS:
        raise ValueError(
            f"method='auto' needs at least {auto.FEWEST_ROWS} rows, got {n}; "
            "use method='clipped' with correction='ranks'"
        )
    least = 2 if method == "empirical" else 1
    return default_k(n, least) if k is None else check_whole_k(k, n, least)


def _check_some_pair(run: Run) -> None:
    if run.overlap is None or not to_pairs(np.isnan(np.asarray(run.gamma))).all():
        return
    if run.settings.method == "maxima":
        raise ValueError(
            f"method='maxima' needs at least {maxima.FEWEST_ROWS} rows that a pair has in common; "
            f"the most is {run.overlap.n.max()}"
        )
    raise ValueError(
        f"no pair has enough complete rows: the most is {run.overlap.n.max()}; use a larger k"
    )


def _warnings(result: Result) -> list[str]:
    k: int | Array = result.k
    if result.overlap is not None:
        k = np.round(k * (np.asarray(result.ranks.rank) > 0).mean(axis=0))
    warnings = (
        [] if result.method == "maxima" else diagnostics.tie_warnings(result.ranks, k, result.names)
    )
    if result.method == "clipped":
        warnings += diagnostics.clipping_warnings(result.n, result.k, result.c)
    if result.method == "clipped" and result.correction == "none":
        settings = result.k, result.c, result.order, result.score
        warnings += diagnostics.rank_bias_warnings(result.gamma, result.ranks, *settings)
    warnings += diagnostics.boundary_warnings(result.gamma, result.names)
    warnings += diagnostics.duplicate_warnings(result.ranks, result.gamma, result.names)
    needed = f"{maxima.FEWEST_ROWS} maxima" if result.method == "maxima" else diagnostics.NEEDED
    warnings += diagnostics.lacking_warnings(result.gamma, result.names, needed)
    if result.n < len(result.names):
        warnings.append(
            f"there are more columns ({len(result.names)}) than rows ({result.n}); "
            "check that each column is one variable"
        )
    return warnings


def fit(
    data: Input,
    k: int | None = None,
    *,
    method: str = "clipped",
    order: float = 1,
    score: ScoreFunction | None = None,
    a: float | None = None,
    c: float | None = None,
    ties: str = "share",
    correction: str = "none",
    missing: str = "raise",
    backend: str | None = None,
    columns: Columns | None = None,
    tail: str = "upper",
) -> Result:
    """Estimate the Hüsler–Reiss variogram of a table whose columns are the variables.

    Args:
        data: an `(n, d)` array, masked or not; a pandas, polars or xarray table, wide or long;
            or a path or a list of paths, for `read_table`.
        k: how many of the largest values in each column count as extreme; n // 10 by default.
        method: `"clipped"` for the moment estimators; `"empirical"`; `"auto"` to choose k, c
            and the correction from the data; or `"maxima"` if every row is a block maximum.
        order, score: see `clipped_variogram`. The order is 1 for the paper's M1, and 2 for M2.
        a, c: the clipping level, as either a or c = −log(a); a = 0.25 by default.
        ties: see `rank`.
        correction: see `clipped_variogram`.
        missing: `"raise"`; `"drop"` to use the complete rows; or `"pairwise"` to rank each pair on
            its own complete rows, at the same k/n.
        backend: `"numpy"` or `"jax"`; by default that of the data.
        columns: the names or indices to use; by default all but dates, years and indices.
        tail: `"lower"` if the small values are the extremes.

    Examples:
        >>> x = np.random.default_rng(0).normal(size=(500, 3)).cumsum(axis=1)
        >>> result = fit(x)
        >>> result.k, result.names
        (50, ('X1', 'X2', 'X3'))
    """
    if is_traced(data, k, order, a, c):
        raise TypeError("fit cannot run under jit, vmap or grad; use clipped_variogram there")
    checks.choice("method", method, METHODS)
    checks.choice("ties", ties, TIE_RULES)
    checks.choice("backend", backend, (None, *BACKENDS))
    level = _clipping_level(a, c)
    check_correction(correction, level, check_score(order, score, level)[1])
    order = plain_order(order)
    if method in ("auto", "maxima") and k is not None:
        raise ValueError(f"method={method!r} chooses k itself; leave out k={k}")
    if method != "clipped" and (order, score, a, c, correction) != (1, None, None, None, "none"):
        raise ValueError(
            f"method={method!r} takes no order, score, a, c or correction; leave them out"
        )

    table = observations(data, columns, missing, tail)
    matrix, names, with_gaps = table.matrix, table.names, table.with_gaps
    ops = backend_of(matrix, a, c) if backend is None else named_backend(backend)
    if with_gaps and method == "auto":
        raise ValueError("method='auto' needs complete rows; give missing='drop'")
    ranks = rank_table(matrix, names, ties, with_gaps)
    settings = Settings(_choose_k(k, ranks.n, method), method, order, level, correction, score)
    _check_some_pair(run := run_method(ops, ranks, settings, with_gaps))
    if score is not None:  # a function can be neither saved nor trusted to stay the same
        run = run._replace(settings=settings._replace(score=tabulate(score)))
    result = Result(
        gamma=run.gamma,
        ranks=run.ranks,
        choices=run.choices,
        overlap=run.overlap,
        **run.settings._asdict(),
        names=names,
        tail=tail,
        source=table.source,
    )
    warnings = [*table.warnings, *few_extremes(result.n, result.k), *_warnings(result)]
    # Ties that are broken by the order of the rows would look like a trend.
    shared = rank_table(matrix, names, "share", with_gaps) if ties == "first" else ranks
    warnings += assumption_warnings(shared, result.k, names, table.dates)
    return with_messages(result, announce(warnings, table.notes))
