"""Questions about other values of a risk model's covariate: their checks, and their words."""

import math
from collections.abc import Sequence

import numpy as np

from ...backend import checks
from ...backend.arrays import ArrayLike
from ...backend.checks import DataWarning, WarningText
from ...reports.risk_text import setting
from ...risk.rates import ExtrapolationWarning
from ...risk.trend import Trend
from ...series import covariates, timeline
from ...series.record import Record
from .arguments import number

_FAR = 0.5  # of the range that the record saw, beyond either of its ends
_DRY = 0.02  # of a column's rows, at 0
_SHIFTED_RAIN = (
    "the covariate shifts {}, where many values are 0. Amounts such as rain change by a factor: "
    "give effect='scale'"
)
_SCALED_ZERO = (
    "the extremes of {} reach 0, which no factor moves, so the chance of 0 is the same in every "
    "climate; to let it change, give effect='shift'"
)
_CUT = (
    "the least extreme value of {} lies beyond the threshold in some years. If the record lists "
    "only what passed a fixed level, those years lack peaks and the levels are wrong; give a more "
    "extreme threshold="
)
_CARRIED = (
    "the record of {} saw nothing like the covariate's last value, so those answers carry a slope "
    "a long way; read their intervals"
)


def trend_of(record: Record, question: str) -> Trend:
    if record.trend is None:
        raise ValueError(f"{question} needs a model that follows a covariate; fit with covariate=")
    return record.trend


def when(trend: Trend) -> str:
    """Say for which value of the covariate the answers are."""
    at = setting(trend.name, trend.value)
    return f"the end of the record ({at})" if trend.value == trend.reference else at


def note(trend: Trend) -> str:
    return f"the margins follow {trend.name!r}, and the answers are for {when(trend)}"


def check_value(name: str, value: object) -> float:
    return number(name, value, np.isfinite, "finite")


def beyond(values: np.ndarray | float, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How much further outside a range than `_FAR` allows."""
    return np.asarray(np.maximum(low - values, values - high) - _FAR * (high - low))


def far_warnings(trend: Trend, values: np.ndarray) -> list[WarningText]:
    low, high = trend.covariate.min(), trend.covariate.max()
    if (gaps := beyond(values, low, high)).max() <= 0:
        return []
    return [
        ExtrapolationWarning(
            f"{setting(trend.name, values[gaps.argmax()])} lies far outside the record, which "
            f"saw {low:.4g} to {high:.4g}. The answer assumes that the slopes hold all the way"
        )
    ]


def fit_warnings(record: Record, trend: Trend, names: Sequence[str]) -> list[WarningText]:
    """Where a covariate cannot do for a column what it seems to."""
    seen, effects, peaks = ~np.isnan(record.values), trend.effects, record.peaks
    dry = (record.values == 0).sum(axis=0) > _DRY * seen.sum(axis=0)
    lowest = trend.adjusted(np.nanmin(record.values, axis=0), trend.covariate)
    cut = lowest.max(axis=0, where=seen, initial=-np.inf) > peaks.threshold
    own = np.where(seen, trend.covariate[:, None], np.nan)
    doubts = {
        _SHIFTED_RAIN: dry & (effects.floor == 0) & ~effects.scaled,
        _SCALED_ZERO: effects.scaled & (peaks.values[0] == 0),
        _CUT: cut & (not peaks.annual),
        _CARRIED: beyond(trend.reference, np.nanmin(own, axis=0), np.nanmax(own, axis=0)) > 0,
    }
    return [
        DataWarning(text.format(checks.name_columns(np.flatnonzero(found), names)))
        for text, found in doubts.items()
        if found.any()
    ]


def path_of(
    record: Record, scenario: covariates.Given, years: ArrayLike
) -> tuple[np.ndarray, list[WarningText]]:
    """The covariate in each year of the longest of these design lives."""
    trend, needed = trend_of(record, "a scenario"), math.ceil(np.asarray(years).max())
    values, first = covariates.by_year(covariates.read_covariate("scenario", scenario))
    if needed > len(values):
        span = "" if first is None else f", {first} to {first + len(values) - 1}"
        raise ValueError(
            f"the scenario covers {checks.counted(len(values), 'year')}{span}, and {needed} are "
            "asked about; extend it, or ask about fewer"
        )
    warnings = far_warnings(trend, values[:needed])
    if first is not None and record.dates is not None and needed < len(values):
        last = covariates.years_of(timeline.as_days(record.dates[-1]))
        if first < last:
            warnings.append(
                DataWarning(
                    f"the {needed} years are counted from {first}, where the scenario starts, and "
                    f"the record ends in {last}; for years to come, cut the scenario"
                )
            )
    return values[:needed], warnings
