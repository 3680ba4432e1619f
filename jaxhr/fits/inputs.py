"""What every fitting call does first: from any form of data to a checked matrix with names."""

import dataclasses
import os
from typing import TypeAlias

import numpy as np

from ..backend import Array, checks
from ..storage.files import PathLike
from ..tables.columns import Columns
from ..tables.frames import Data, as_matrix
from ..tables.labels import sentinel_remarks
from ..tables.reader import read_table

MISSING = ("raise", "drop", "pairwise")
TAILS = ("upper", "lower")

Input: TypeAlias = "Data | PathLike"


@dataclasses.dataclass(frozen=True)
class Observations:
    matrix: Array
    """Its large values are the extremes."""
    names: tuple[str, ...]
    with_gaps: bool
    notes: list[str]
    remarks: list[str]
    """Warnings that have not been raised yet."""
    source: str | None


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


def observations(data: Input, columns: Columns | None, missing: str, tail: str) -> Observations:
    checks.choice("missing", missing, MISSING)
    checks.choice("tail", tail, TAILS)
    if isinstance(data, str | os.PathLike):
        data, columns = read_table(data, columns=columns), None
    attrs = getattr(data, "attrs", {})
    matrix, names, remarks = as_matrix(data, columns)
    checks.sample_shape(matrix.shape)
    notes, gaps = list(attrs.get("notes", ())), np.isnan(np.asarray(matrix))
    remarks += sentinel_remarks(np.asarray(matrix), names)
    if tail == "lower":
        matrix = ~matrix if matrix.dtype.kind in "biu" else -matrix
    with_gaps = bool(gaps.any())
    if with_gaps and missing != "pairwise":
        complete, with_gaps = _complete_rows(gaps, names, missing), False
        matrix = matrix[complete]
        notes.append(f"dropped {(~complete).sum()} of {len(gaps)} rows for missing values")
    return Observations(matrix, names, with_gaps, notes, remarks, attrs.get("source"))
