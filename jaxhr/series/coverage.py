"""Signs that a record does not cover its years evenly, which makes its rates wrong."""

from collections.abc import Sequence

import numpy as np

from ..backend import checks
from ..backend.remarks import DataWarning, Remark, SeasonWarning
from ..estimators.diagnostics import name_pairs
from . import timeline

_PARTS, _FEWEST_ROWS = 10, 20
_UNEVEN = 3  # a ratio of steps, or of the shares of two months that are observed


def _changing_step(dates: np.ndarray) -> list[Remark]:
    parts = np.split(
        dates, np.searchsorted(dates, dates[0] + np.arange(1, _PARTS) * (np.ptp(dates) / _PARTS))
    )
    steps = sorted(
        timeline.step_of(p) for p in parts if len(p) >= _FEWEST_ROWS and timeline.is_regular(p)
    )
    if not steps or steps[-1] / steps[0] < _UNEVEN:
        return []
    short, long = map(timeline.describe_step, (steps[0], steps[-1]))
    return [
        DataWarning(
            f"the rows are {short} apart in part of the record and {long} in another, so its "
            f"years are miscounted; resample it to the maxima of {long}"
        )
    ]


def _seasonal_gaps(seen: np.ndarray, dates: np.ndarray, names: Sequence[str]) -> list[Remark]:
    months = dates.astype("datetime64[M]").astype(int) % 12
    common = np.flatnonzero(np.bincount(months) >= min(_FEWEST_ROWS, len(dates) / 12))
    shares = np.array([seen[months == month].mean(axis=0) for month in common])
    if not (uneven := np.flatnonzero(_UNEVEN * shares.min(axis=0) < shares.max(axis=0))).size:
        return []
    return [
        SeasonWarning(
            f"the gaps in {checks.name_columns(uneven, names)} follow the seasons, but what is "
            "seen there is taken to hold all year; use only the months that every column covers"
        )
    ]


def _apart(seen: np.ndarray, names: Sequence[str]) -> list[Remark]:
    if not (lacking := seen.T.astype(np.float32) @ seen < _FEWEST_ROWS).any():
        return []
    return [
        DataWarning(
            f"there are under {_FEWEST_ROWS} rows in common for {name_pairs(lacking, names)}, so "
            "their dependence is only inferred through the other variables"
        )
    ]


def coverage_remarks(
    values: np.ndarray, dates: np.ndarray | None, names: Sequence[str]
) -> list[Remark]:
    """For rows in time order."""
    seen, remarks = ~np.isnan(values), [] if dates is None else _changing_step(dates)
    if seen.all():
        return remarks
    return (
        remarks
        + _apart(seen, names)
        + ([] if dates is None else _seasonal_gaps(seen, dates, names))
    )
