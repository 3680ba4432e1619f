"""`fit`: the estimators, called with the paper's defaults on a table."""

from typing import Any

from ..backend import TIE_RULES, Array, Ops, Ranks, backend_of, checks, is_traced, named_backend
from ..estimators import auto, diagnostics
from ..estimators.clipped import variogram_kernel
from ..estimators.empirical import empirical_kernel
from ..estimators.ranking import check_k, check_sample, move_ranks
from ..estimators.scores import scored_depth
from ..model.pairs import from_pairs
from ..theory.moments import DEFAULT_C
from ..theory.risk import check_correction
from .inputs import as_matrix
from .result import Result

METHODS = ("clipped", "empirical", "auto")
BACKENDS = ("numpy", "jax")


def _clipping_level(a: Any, c: Any) -> float:
    if a is not None and c is not None:
        raise ValueError(f"give a or c = -log(a), not both; got a={a} and c={c}")
    if a is not None:
        return checks.clipping_from_a(a)
    return DEFAULT_C if c is None else float(checks.scalar("c", checks.clipping(c)))


def default_k(n: int, least: int) -> int:
    if n // 10 < least:
        raise ValueError(f"the default k = n // 10 is {n // 10} for {n} rows; give more rows, or k")
    return n // 10


def _fit_auto(ops: Ops, ranks: Ranks, names: tuple[str, ...]) -> Result:
    if ranks.n < auto.FEWEST_ROWS:
        raise ValueError(
            f"method='auto' needs at least {auto.FEWEST_ROWS} rows, got {ranks.n}; "
            "use method='clipped' with correction='ranks'"
        )
    host = backend_of()
    pairs, k, c, choices = host.run(auto.estimate, move_ranks(host, ranks))
    gamma = ops.floats(ranks.fault, from_pairs(host, pairs, len(names)))[1]
    remarks = (
        *diagnostics.tie_remarks(ranks, k, names),
        *diagnostics.boundary_remarks(gamma, names),
    )
    diagnostics.report(remarks)
    correction = "max-stable" if choices.kind > 0.5 else "ranks"
    return Result(gamma, names, k, "auto", 1, c, correction, ranks, remarks, choices)


def fit(
    data: Any,
    k: int | None = None,
    *,
    method: str = "clipped",
    order: int = 1,
    a: float | None = None,
    c: float | None = None,
    ties: str = "share",
    correction: str = "none",
    missing: str = "raise",
    backend: str | None = None,
) -> Result:
    """Estimate the Hüsler–Reiss variogram of a table whose columns are the variables.

    Args:
        data: an `(n, d)` array or a pandas table.
        k: how many of the largest values in each column count as extreme; n // 10 by default.
        method: `"clipped"` for the moment estimators, `"empirical"`, or `"auto"` to choose k, c
            and the correction from the data.
        order: 1 for the paper's M1, 2 for M2.
        a, c: the clipping level, as either a or c = −log(a); a = 0.25 by default.
        ties: see `rank`.
        correction: see `clipped_variogram`.
        backend: `"numpy"` or `"jax"`; by default that of the data.

    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=(500, 3)).cumsum(axis=1)
    >>> result = fit(x)
    >>> result.k, result.names
    (50, ('X1', 'X2', 'X3'))
    """
    if is_traced(data, k, a, c):
        raise TypeError("fit cannot run under jit, vmap or grad; use clipped_variogram there")
    checks.choice("method", method, METHODS)
    checks.choice("ties", ties, TIE_RULES)
    checks.choice("missing", missing, ("raise",))
    checks.choice("backend", backend, (None, *BACKENDS))
    order, level = checks.moment_order(order), _clipping_level(a, c)
    check_correction(correction, level, order)
    if method == "auto" and k is not None:
        raise ValueError(f"method='auto' chooses k itself; leave out k={k}")
    if method != "clipped" and (order, a, c, correction) != (1, None, None, "none"):
        raise ValueError(f"method={method!r} takes no order, a, c or correction; leave them out")

    matrix, names = as_matrix(data)
    matrix = check_sample(matrix, names)
    ops = backend_of(matrix, a, c) if backend is None else named_backend(backend)
    ranks = move_ranks(ops, backend_of(matrix).rank(matrix, ties))
    if method == "auto":
        return _fit_auto(ops, ranks, names)
    n, least = ranks.n, 2 if method == "empirical" else 1
    k = default_k(n, least) if k is None else int(check_k(k, n, least))
    _, count, clip = ops.floats(ranks.fault, k, level)

    remarks = diagnostics.tie_remarks(ranks, k, names)
    gamma: Array
    if method == "empirical":
        gamma = empirical_kernel(ops, ranks, count, None)
    else:
        remarks += diagnostics.clipping_remarks(n, k, level)
        depth = ops.static_depth(scored_depth(n, k, level), n)
        gamma = variogram_kernel(
            ops, ranks, count, clip, order=order, depth=depth, correction=correction
        )
    remarks += diagnostics.boundary_remarks(gamma, names)
    diagnostics.report(remarks)
    return Result(gamma, names, k, method, order, level, correction, ranks, tuple(remarks))
