"""What every fitting call does first: from any form of data to a checked matrix with names."""

import dataclasses

import numpy as np

from ..backend import Array, checks
from ..backend.remarks import Remark
from ..series.events import TAILS
from ..storage.files import Origin
from ..tables.columns import Columns
from ..tables.frames import as_matrix
from ..tables.intake import Input, intake
from ..tables.values import value_remarks

MISSING = ("raise", "drop", "pairwise")


@dataclasses.dataclass(frozen=True)
class Observations:
    matrix: Array
    """Its large values are the extremes."""
    names: tuple[str, ...]
    with_gaps: bool
    notes: list[str]
    remarks: list[Remark]
    """Warnings that have not been raised yet."""
    source: Origin
    dates: np.ndarray | None
    """One for each row, if each has its own."""
    every_date: np.ndarray | None
    """Those of the dropped rows too."""
    undated: str | None
    """Why dates that are there cannot be used."""


def _complete_rows(gaps: np.ndarray, names: tuple[str, ...], missing: str) -> np.ndarray:
    counts, complete = gaps.sum(axis=0), ~gaps.any(axis=1)
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    where = f"column{'s' * (len(worst) > 1)} " + checks.listing(
        f"{names[j]!r} ({counts[j]})" for j in worst
    )
    if missing == "raise":
        raise ValueError(
            f"the data has missing values (NaN) in {where}. Give missing='drop' to use the "
            f"{complete.sum()} complete rows of {len(gaps)}, or missing='pairwise' to let each "
            "pair use its own"
        )
    if complete.sum() < 2:
        raise ValueError(
            f"only {complete.sum()} rows are complete, with most gaps in {where}; "
            "leave those out, or give missing='pairwise'"
        )
    return np.asarray(complete)


def observations(
    data: Input, columns: Columns | None, missing: str, tail: str, uses_dates: bool = False
) -> Observations:
    """Where a call `uses_dates`, setting their columns aside needs only a note."""
    checks.choice("missing", missing, MISSING)
    checks.choice("tail", tail, TAILS)
    table, columns, dates, undated = intake(data, columns, common=missing != "pairwise")
    attrs = getattr(table, "attrs", {})
    matrix, names, aside = as_matrix(table, columns)
    checks.sample_shape(matrix.shape)
    notes, gaps = list(attrs.get("notes", ())), np.isnan(np.asarray(matrix))
    if uses_dates and dates is not None:
        notes, aside = notes + aside, []
    remarks = [*aside, *value_remarks(np.asarray(matrix), names)]
    if tail == "lower":
        matrix = ~matrix if matrix.dtype.kind in "biu" else -matrix
    with_gaps, every_date = bool(gaps.any()), dates
    if with_gaps and missing != "pairwise":
        complete, with_gaps = _complete_rows(gaps, names, missing), False
        matrix, dates = matrix[complete], None if dates is None else dates[complete]
        notes.append(f"dropped {(~complete).sum()} of {len(gaps)} rows for missing values")
    return Observations(
        matrix,
        names,
        with_gaps,
        notes,
        remarks,
        attrs.get("source"),
        dates,
        every_date,
        undated or attrs.get("undated"),
    )
