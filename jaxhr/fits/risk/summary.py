"""A risk model in words and plain values, for the summary and the report."""

import math
from collections.abc import Sequence

import numpy as np

from ...backend import backend_of
from ...model.pairs import to_pairs
from ...reports import text
from ...reports.climate_plots import Maxima
from ...reports.risk_html import RiskPage
from ...reports.risk_plots import Series
from ...reports.risk_text import Answers, number
from ...risk.dependence import Dependence
from ...risk.trend import Trend
from ...risk.validation import HeldOut
from ...series import timeline
from ...series.exposure import coverage_of
from ...series.record import Record
from . import climate
from .archive import Contents

_SHOWN = 40
_DRAWN = 6
_RARE = 0.001
_LINES = (2.0, 20.0)  # years: the levels that are drawn against the covariate
_MOSTLY = 0.8  # of the usual number of rows, which a year needs for its maximum to be drawn
_LAWS = {"gaussian": "Gaussian at each level", "max-stable": "max-stable at each level"}


def sign_of(tail: str) -> int:
    return 1 if tail == "upper" else -1


def slopes(trend: Trend, tail: str) -> np.ndarray:
    """Those of the data, where the trend holds those of its negative for the lower tail."""
    return np.where(trend.effects.scaled, 1, sign_of(tail)) * (trend.slopes.values + trend.error)


def _years(exposure: np.ndarray, years: float) -> str:
    least, most = (f"{value:.1f}" for value in (exposure.min(), exposure.max()))
    if least == most:
        return f"{most} years"
    return f"{years:.1f} years ({least} to {most} for one variable)"


def describe_data(model: Contents) -> str:
    record = model.record
    parts = [f"{len(model.names)} variable{'s' * (len(model.names) > 1)}"]
    if record.years is not None and record.exposure is not None:
        parts.insert(0, _years(record.exposure, record.years))
    if record.dates is not None:
        parts.append(" to ".join(np.datetime_as_string(record.dates[[0, -1]], "D")))
    parts += [record.scope] * bool(record.scope) + ["lower tail"] * (model.tail == "lower")
    when = "" if record.trend is None else f"; answers for {climate.when(record.trend)}"
    return ", ".join(parts) + when


def _events(record: Record) -> str:
    count = len(record.events)
    if record.unit == "years":
        return f"{count}, one for each year"
    rate = "" if record.years is None else f", or {count / record.years:.1f} a year"
    return f"{count}{rate}, with a window of {record.window} step{'s' * (record.window > 1)}"


def _tails(record: Record) -> str:
    least, most = record.peaks.counts.min(), record.peaks.counts.max()
    if record.unit == "years":
        return "generalised extreme value"
    return f"generalised Pareto, from {most if least == most else f'{least} to {most}'} peaks"


def _dependence(fit: Dependence, k: int) -> list[tuple[str, str]]:
    curves, fading = "a curve for each pair", f"{fit.fading:.2f} on average"
    if fit.exponent is not None:
        curves, fading = "one Hüsler-Reiss variogram", f"{fit.fading:.2f} for all pairs"
    near, far = (to_pairs(fit.chi(q)).mean() for q in (fit.q0, _RARE))
    return [
        ("Dependence", f"{curves}, with k = {k} extreme events"),
        ("Law", _LAWS[fit.law.name]),
        ("Fading", f"{fading} (0 = none, about 1 = Gaussian)"),
        ("Mean chi", f"{near:.2f} at q = {fit.q0:.2g}, and {far:.2f} at q = {_RARE}"),
    ]


def _covariate(trend: Trend) -> tuple[str, str]:
    scaled, d = int(trend.effects.scaled.sum()), len(trend.effects.scaled)
    effect = {0: "shifts the margins", d: "scales the margins"}.get(
        scaled, f"shifts {d - scaled} of the margins and scales {scaled}"
    )
    seen = f"{trend.covariate.min():.4g} to {trend.covariate.max():.4g}"
    return "Covariate", f"{text.printable(trend.name)}, from {seen}, which {effect}"


def method(model: Contents) -> list[tuple[str, str]]:
    own = [("Events", _events(model.record)), ("Tails", _tails(model.record))]
    own += [] if model.record.trend is None else [_covariate(model.record.trend)]
    return own + (_dependence(model.dependence, model.k) if len(model.names) > 1 else [])


def tail_columns(model: Contents) -> dict[str, np.ndarray]:
    tails, sign, exposure = (
        model.record.current(model.tails),
        sign_of(model.tail),
        model.record.exposure,
    )
    columns = {
        "threshold": sign * tails.threshold + 0.0,
        "peaks": model.record.peaks.counts,
        "scale": tails.scale,
        "shape": tails.shape,
        "end_point": sign * tails.end_point + 0.0,
    } | ({} if exposure is None else {"years": exposure})
    if (trend := model.record.trend) is not None:
        columns |= {"slope": slopes(trend, model.tail), "slope_stderr": trend.slopes.stderr}
    return columns


def summary(model: Contents) -> str:
    columns = tail_columns(model)
    rows = [["", *columns]]
    for column, name in enumerate(model.names[:_SHOWN]):
        values = (part[column] for part in columns.values())
        rows.append(
            [text.printable(name), *(number(v, 4) if np.isfinite(v) else "none" for v in values)]
        )
    parts = [
        "Risk model\n" + text.align([("Data", describe_data(model)), *method(model)], left=2),
        f"Tails ({len(rows) - 1} of {len(model.names)})\n{text.align(rows)}",
        "Answers for rare events are extrapolations: see check() and interval().",
    ]
    return text.document(parts, model.remarks.notes, model.remarks.warnings)


def _series(model: Contents, column: int, years: float) -> Series:
    record, sign = model.record, sign_of(model.tail)
    times = np.arange(len(record.values)) if record.dates is None else record.dates
    breaks = times == times[0]
    if record.dates is not None:
        days = timeline.as_days(record.dates)
        breaks[1:] = np.diff(days) > coverage_of(days).spans[:-1]
    rows = record.peak_rows[: record.peaks.counts[column], column]
    peaks, threshold = record.peaks.values[: len(rows)], model.tails.threshold + 0 * record.values
    if (trend := record.trend) is not None:
        peaks = trend.effects.bounded(peaks, trend.steps(trend.value)).clip(max=model.tails.ceiling)
        threshold = trend.effects.moved(threshold, trend.steps(trend.covariate))
    return Series(
        name=model.names[column],
        times=times,
        values=sign * record.values[:, column],
        breaks=breaks,
        peak_rows=rows,
        peaks=sign * peaks[:, column],
        threshold=sign * threshold[:, column],
        years=years,
    )


def _maxima(model: Contents, trend: Trend, column: int) -> Maxima:
    record, sign = model.record, sign_of(model.tail)
    rows = np.flatnonzero(~np.isnan(values := record.values[:, column]))
    rows = rows[np.lexsort((-values[rows], trend.years[rows]))]
    _, firsts, counts = np.unique(trend.years[rows], return_index=True, return_counts=True)
    rows = rows[firsts[counts >= _MOSTLY * np.median(counts)]]
    grid = np.linspace(trend.covariate.min(), trend.covariate.max())
    chances = np.minimum((record.years or math.nan) / len(record.events) / np.array(_LINES), 1)
    unbounded = model.tails._replace(ceiling=model.tails.ceiling + np.inf).margins(1)
    levels = unbounded.levels(backend_of(), np.outer(chances, np.ones(len(model.names))))
    lines = trend.effects.bounded(np.asarray(levels)[:, None], trend.steps(grid))
    lines = lines.clip(max=model.tails.ceiling)[..., column]
    return Maxima(
        name=model.names[column],
        covariate=trend.covariate[rows],
        values=sign * values[rows],
        lower_tail=sign < 0,
        grid=grid,
        lines=dict(zip(_LINES, sign * lines, strict=True)),
    )


def page_content(
    model: Contents, answers: Answers, named: Sequence[int], check: HeldOut | None
) -> RiskPage:
    """The `named` variables are shown first, and then others from across the table."""
    spread = np.linspace(0, len(model.names) - 1, _DRAWN).round().astype(int).tolist()
    shown = list(dict.fromkeys([*named, *spread]))[:_DRAWN]
    trend = model.record.trend
    return RiskPage(
        data=describe_data(model),
        method=method(model),
        notes=model.remarks.notes,
        warnings=model.remarks.warnings,
        answers=answers,
        series={j: _series(model, j, answers.exposure[j]) for j in shown},
        maxima={j: _maxima(model, trend, j) for j in shown} if trend else {},
        check=check,
        events_per_year=len(model.record.events) / (model.record.years or math.nan),
    )
