"""Means and totals over a length of time, such as the 7-day low flow or 3-day rain."""

import numpy as np

from . import timeline
from .exposure import coverage_of

_OBSERVED = 0.8  # the least share of the length that a mean may rest on
_DIGITS = 12


def check_duration(days: np.ndarray, length: float) -> None:
    if not timeline.is_regular(days):
        raise ValueError(
            "duration needs readings at a regular step, but these are a list of events"
        )
    step = float(np.quantile(timeline.usual_steps(days), 0.9, method="lower"))
    if abs(length / step - max(round(length / step), 1)) > 0.2:
        raise ValueError(
            f"duration must be a whole number of the record's steps of "
            f"{timeline.describe_length(step)}, got {timeline.describe_length(length)}"
        )


def running(days: np.ndarray, values: np.ndarray, length: float, total: bool) -> np.ndarray:
    """Over the `length` that ends with each reading of one column, or NaN if too much is missing.

    What is missing counts at the median of the rest: about the mean for a flow, and 0 for rain.
    """
    import pandas

    steps, coverage = timeline.usual_steps(days), coverage_of(days)
    ends = days + np.minimum(steps, coverage.spans)
    share = (coverage.before(ends) - coverage.before(ends - length)) / length
    share = share.round(6)
    weights = np.ones(len(days)) if total else steps
    table = pandas.DataFrame({"sum": weights * values, "weight": weights, "value": values})
    reach = pandas.Timedelta(days=length - steps.min() / 2).round("ms")
    windows = table.set_axis(timeline.as_dates(days)).rolling(reach)
    sums, weight = windows[["sum", "weight"]].sum().to_numpy().T
    missing = weight * (1 / share - 1)
    if missing.any():
        sums = sums + missing * windows["value"].median().to_numpy()
    found = sums if total else sums / (weight + missing)
    # Windows that hold the same readings must tie, whatever the order of the additions.
    unit = abs(values).max() or 1
    return np.where(share >= _OBSERVED, (found / unit).round(_DIGITS) * unit, np.nan)
