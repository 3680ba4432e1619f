"""What every fitting call does first: from any form of data to a checked matrix with names."""

import numpy as np

from ..backend import Ranks, checks, is_jax
from ..series.events import TAILS
from ..tables.columns import Columns
from ..tables.formats.frames import quiet
from ..tables.intake import Input, Observations, intake
from ..tables.values import value_warnings

MISSING = ("raise", "drop", "pairwise")


def complete_rows(
    gaps: np.ndarray, names: tuple[str, ...], missing: str, notes: list[str]
) -> np.ndarray:
    """Return which rows have no gaps, or refuse the gaps if `missing` says so."""
    counts, complete = gaps.sum(axis=0), ~gaps.any(axis=1)
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    where = f"column{'s' * (len(worst) > 1)} " + checks.listing(
        f"{names[j]!r} ({counts[j]})" for j in worst
    )
    if missing == "raise":
        raise ValueError(
            f"the data has missing values (NaN) in {where}. Give missing='drop' to use the "
            f"{complete.sum()} complete rows of {len(gaps)}, or missing='pairwise' to let each "
            "pair use its own. Both are biased if large values are the more often missing"
        )
    if complete.sum() < 2:
        raise ValueError(
            f"only {complete.sum()} rows are complete, with most gaps in {where}; "
            "leave those out, or give missing='pairwise'"
        )
    notes.append(f"dropped {(~complete).sum()} of {len(gaps)} rows for missing values")
    return np.asarray(complete)


def read_input(
    data: Input, columns: Columns | None, missing: str, tail: str, measured: bool
) -> Observations:
    """Read the data as it stands. A call that uses values, not just ranks, is `measured`."""
    checks.choice("missing", missing, MISSING)
    checks.choice("tail", tail, TAILS)
    if isinstance(data, Ranks):
        raise TypeError(
            "this call takes the data, and neither ranks nor weights; the estimators do"
        )
    table = intake(data, columns, missing != "pairwise", measured)
    checks.sample_shape(table.matrix.shape, 1 if measured else 2)
    host = np.asarray(table.matrix)
    if with_gaps := bool(np.isnan(host).any()):
        host = quiet(host)
    return table._replace(
        matrix=table.matrix if is_jax(table.matrix) and not measured else host,
        with_gaps=with_gaps,
        warnings=[*table.warnings, *value_warnings(host, table.names)],
    )


def observations(data: Input, columns: Columns | None, missing: str, tail: str) -> Observations:
    """Read the data for a call on ranks, with `missing` applied and the extremes made large."""
    table = read_input(data, columns, missing, tail, measured=False)
    matrix, dates, with_gaps = table.matrix, table.dates, table.with_gaps
    if tail == "lower":
        matrix = ~matrix if matrix.dtype.kind in "biu" else -matrix
    if with_gaps and missing != "pairwise":
        rows = complete_rows(np.isnan(np.asarray(matrix)), table.names, missing, table.notes)
        matrix, dates, with_gaps = matrix[rows], None if dates is None else dates[rows], False
    return table._replace(matrix=matrix, dates=dates, with_gaps=with_gaps)
