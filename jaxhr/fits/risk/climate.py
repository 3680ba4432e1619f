"""Questions about other values of a risk model's covariate: their checks, and their words."""

import math

import numpy as np

from ...backend import checks
from ...backend.arrays import ArrayLike
from ...backend.remarks import DataWarning, Remark
from ...reports.risk_text import setting
from ...risk.rates import ExtrapolationWarning
from ...risk.trend import Trend
from ...series import covariates, timeline
from ...series.record import Record
from .arguments import number

_FAR = 0.5  # of the range that the record saw, beyond either of its ends


def trend_of(record: Record, question: str) -> Trend:
    if record.trend is None:
        raise ValueError(f"{question} needs a model that follows a covariate; fit with covariate=")
    return record.trend


def when(trend: Trend) -> str:
    """For which value the answers are."""
    at = setting(trend.name, trend.value)
    return f"the end of the record ({at})" if trend.value == trend.reference else at


def note(trend: Trend) -> str:
    return f"the margins follow {trend.name!r}, and the answers are for {when(trend)}"


def start_of(trend: Trend) -> float:
    """The value at the start of the record. A time is rounded to its year."""
    first = float(trend.covariate[0])
    return math.floor(first + 0.51) if trend.name == covariates.TIME else first


def check_value(name: str, value: object) -> float:
    return number(name, value, np.isfinite, "finite")


def far_remarks(trend: Trend, values: np.ndarray) -> list[Remark]:
    low, high = trend.covariate.min(), trend.covariate.max()
    beyond = np.maximum(low - values, values - high) / (high - low)
    if beyond.max() <= _FAR:
        return []
    return [
        ExtrapolationWarning(
            f"{setting(trend.name, values[beyond.argmax()])} lies far outside the record, which "
            f"saw {low:.4g} to {high:.4g}. The answer assumes that the slopes hold all the way"
        )
    ]


def path_of(
    record: Record, scenario: covariates.Given, years: ArrayLike
) -> tuple[np.ndarray, list[Remark]]:
    """The covariate in each year of the longest of these design lives."""
    trend, needed = trend_of(record, "a scenario"), math.ceil(np.max(years))
    values, first = covariates.by_year(covariates.read_covariate("scenario", scenario))
    if needed > len(values):
        span = "" if first is None else f", {first} to {first + len(values) - 1}"
        raise ValueError(
            f"the scenario covers {checks.counted(len(values), 'year')}{span}, and {needed} are "
            "asked about; extend it, or ask about fewer"
        )
    remarks = far_remarks(trend, values[:needed])
    if first is not None and record.dates is not None and needed < len(values):
        last = covariates.years_of(timeline.as_days(record.dates[-1]))
        if first < last:
            remarks.append(
                DataWarning(
                    f"the {needed} years are counted from {first}, where the scenario starts, and "
                    f"the record ends in {last}; for years to come, cut the scenario"
                )
            )
    return values[:needed], remarks
