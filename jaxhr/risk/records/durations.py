"""Means and totals over a length of time, such as the 7-day low flow or 3-day rain."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...series import timeline
from ...series.exposure import GAP_STEPS, coverage_of

if TYPE_CHECKING:
    import pandas
    from pandas.api.typing import Rolling

# Fixed, by judgement.
_OBSERVED = 0.8  # the least share of the length that a mean may rest on
_DIGITS = 12
_SLACK = 0.2  # of a step, by which a duration may miss a whole number of them
_COARSEST = 0.98  # the share of the time that must be read at least once in each duration
_BRIDGED = 1.5  # days. A logger that slows down to daily readings leaves no gap in a long mean.


def check_duration(days: np.ndarray, length: float, name: str) -> None:
    if timeline.shares_dates(days) or not timeline.is_regular(np.unique(timeline.day_by_day(days))):
        raise ValueError(
            "duration needs readings at a regular step, but these are a list of events"
        )
    steps = timeline.usual_steps(days)
    step = float(np.quantile(steps, _COARSEST, weights=steps, method="inverted_cdf"))
    ratio, even = length / step, timeline.is_on_grid(np.diff(days) / step)
    if ratio < 1 - _SLACK or (even and abs(ratio - round(ratio)) > _SLACK):
        raise ValueError(
            f"duration must be a whole number of steps, got {timeline.describe_length(length)}; "
            f"column {name!r} has steps of {timeline.describe_length(step)}"
        )


def _rolling(columns: dict[str, np.ndarray], firsts: np.ndarray) -> Rolling[pandas.DataFrame]:
    """Return the windows that run from these rows to each row."""
    import pandas

    class Windows(pandas.api.indexers.BaseIndexer):
        def get_window_bounds(
            self,
            num_values: int = 0,
            min_periods: int | None = None,
            center: bool | None = None,
            closed: str | None = None,
            step: int | None = None,
        ) -> tuple[np.ndarray, np.ndarray]:
            return firsts, np.arange(1, num_values + 1)

    return pandas.DataFrame(columns).rolling(Windows(), min_periods=1)


def running(days: np.ndarray, values: np.ndarray, length: float, total: bool) -> np.ndarray:
    """Return one column's mean or total over the `length` that ends with each reading.

    In a mean, each reading weighs as much as the time that it stands for. What is missing counts at
    the median of the rest: about the mean for a flow, and 0 for rain. Too much of it gives NaN.
    """
    steps, pauses = timeline.usual_steps(days), np.diff(days, append=np.inf)
    longest = np.maximum(GAP_STEPS * steps, min(length / 2, _BRIDGED))
    spans = np.where(pauses <= longest, pauses, steps)
    ends, coverage = days + spans, coverage_of(days)
    coverage = coverage._replace(spans=np.maximum(coverage.spans, spans))
    share = ((coverage.before(ends) - coverage.before(ends - length)) / length).round(6)
    firsts = np.minimum(np.searchsorted(days + spans / 2, ends - length), np.arange(len(days)))

    weights = np.ones(len(days)) if total else spans
    windows = _rolling({"sum": weights * values, "weight": weights, "value": values}, firsts)
    sums, weight = windows[["sum", "weight"]].sum().to_numpy().T
    missing = weight * (1 / share - 1)
    if missing.any():
        sums = sums + missing * windows["value"].median().to_numpy()
    found = sums if total else sums / (weight + missing)
    # Windows that hold the same readings must tie, whatever the order of the additions.
    unit = abs(values).max() or 1
    return np.where(share >= _OBSERVED, (found / unit).round(_DIGITS) * unit, np.nan)
