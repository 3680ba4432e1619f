"""The warnings of a risk model: about its peaks, and about questions that go beyond them."""

from collections.abc import Sequence

import numpy as np

from ...backend import checks
from ...backend.checks import DataWarning, WarningText
from ...reports.risk_text import setting
from ...risk.rates import FAR, ExtrapolationWarning, rarity
from ...risk.tails import Tails, count_outliers
from ...risk.trend import Trend
from ...series import timeline
from ...series.readings import Readings
from ...series.record import Record

_IMPRECISE = 0.2  # the relative standard error of an integration


def outliers(record: Record, readings: Readings, sign: int) -> list[WarningText]:
    """Warn of outliers, naming the most extreme reading behind a column's highest peak."""
    warnings: list[WarningText] = []
    counts, adjusted = count_outliers(record.peaks), readings.values
    if counts.any() and (trend := record.trend) is not None:
        days = readings.days if record.dates is None else timeline.as_days(record.dates)
        rows = np.minimum(np.searchsorted(days, readings.days), len(trend.covariate) - 1)
        adjusted = trend.adjusted(adjusted, trend.covariate[rows])
    for column in np.flatnonzero(counts):
        count, values = counts[column], readings.values[:, column]
        row = int(np.nanargmax(adjusted[:, column]))
        following = record.values[record.peak_rows[count, column], column]
        others = f", with {checks.counted(count - 1, 'more peak')}" * bool(count > 1)
        warnings.append(
            DataWarning(
                f"{sign * values[row]:.10g} in column {readings.names[column]!r} "
                f"{readings.place(row)} lies far beyond the rest{others}: the next one is "
                f"{sign * following:.6g}. It drives the return levels, so check it, and replace it "
                "by NaN if it is a slip"
            )
        )
    return warnings


def too_rare(
    record: Record, names: Sequence[str], gauges: np.ndarray, columns: np.ndarray, q: np.ndarray
) -> list[WarningText]:
    """Warn of levels far rarer than the record of their own gauge, or of the nearest."""
    factors = rarity(q, record.peaks.watched[gauges[columns]])
    if not (far := columns[np.argsort(-factors, kind="stable")[: (factors > FAR).sum()]]).size:
        return []
    held = f"{record.peaks.watched[gauges[far[0]]]:.0f} events"
    if record.exposure is not None:
        held = f"{record.exposure[gauges[far[0]]]:.1f} years"
    others = f", and so for {checks.name_columns(far[1:], names)}" * (len(far) > 1)
    return [
        ExtrapolationWarning(
            f"a level of {names[far[0]]!r} is about {factors.max():,.0f} times rarer than the "
            f"rarest that its {held} are likely to hold. The answer rests on the model "
            f"alone{others}"
        )
    ]


def imprecise(errors: np.ndarray) -> list[WarningText]:
    if (worst := errors.max(initial=0)) <= _IMPRECISE:
        return []
    return [
        ExtrapolationWarning(
            f"the event is so rare that its chance was integrated only to about {worst:.0%}; "
            "probability and event_rate take more points="
        )
    ]


def never_passed(
    tails: Tails, names: Sequence[str], column: int, level: float, sign: int, trend: Trend | None
) -> WarningText:
    end = tails.end_point[column]
    bounded = end == tails.ceiling[column]
    at = "" if trend is None or bounded else f" at {setting(trend.name, trend.value)}"
    advice = "" if bounded else "; that end point is uncertain, so see the interval"
    return ExtrapolationWarning(
        f"{sign * level:g} lies beyond the {'bound' if bounded else 'fitted end point'} of "
        f"{names[column]!r}, {sign * end + 0.0:.4g}, so the model never passes it{at}{advice}"
    )
