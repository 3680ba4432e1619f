"""A risk model in words and plain values, for the summary and the report."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...backend import backend_of, checks
from ...model.pairs import to_pairs
from ...reports import text
from ...reports.climate_plots import Maxima
from ...reports.maps import Maps
from ...reports.risk_html import RiskPage
from ...reports.risk_plots import Series
from ...reports.risk_text import SHOWN, Answers, number
from ...risk.dependence import Dependence
from ...risk.places import PlacedTails
from ...risk.tails import Tails
from ...risk.trend import Trend
from ...risk.validation import HeldOut
from ...series import timeline
from ...series.exposure import coverage_of
from ...series.record import Record
from ...tables.sites import Sites
from . import climate
from .archive import Contents

_DRAWN = 6
_RARE = 0.001
_LINES = (2.0, 20.0)  # years: the levels that are drawn against the covariate
_MOSTLY = 0.8  # of the usual number of rows, which a year needs for its maximum to be drawn
_LAWS = {"gaussian": "Gaussian at each level", "max-stable": "max-stable at each level"}


def sign_of(tail: str) -> int:
    return 1 if tail == "upper" else -1


def slopes(trend: Trend, tail: str, placed: PlacedTails | None = None) -> np.ndarray:
    """Return the slopes of the data. For the lower tail, the trend holds those of its negative."""
    signs, own = np.where(trend.effects.scaled, 1, sign_of(tail)), trend.slopes.values + trend.error
    return signs * own if placed is None else signs[0] * placed.slopes(own)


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
    if model.places is not None:
        parts.append(f"carried to {checks.counted(len(model.places.names), 'place')}")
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


def _dependence(fit: Dependence, k: int, law: str) -> list[tuple[str, str]]:
    curves, fading = "a curve for each pair", f"{fit.fading:.2f} on average"
    if fit.exponent is not None:
        curves, fading = "one Hüsler-Reiss variogram", f"{fit.fading:.2f} for all pairs"
    near, far = (to_pairs(fit.chi(q)).mean() for q in (fit.q0, _RARE))
    return [
        ("Dependence", f"{curves}, with k = {k} extreme events"),
        ("Law", _LAWS[law]),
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


def _sites(sites: Sites) -> tuple[str, str]:
    covariates = ", ".join(map(text.printable, sites.covariates))
    used = f"; the tails' covariates are {covariates}" if covariates else ""
    return "Sites", f"by {' and '.join(sites.axes)}{used}"


def method(model: Contents) -> list[tuple[str, str]]:
    own = [("Events", _events(model.record)), ("Tails", _tails(model.record))]
    own += [] if model.record.trend is None else [_covariate(model.record.trend)]
    own += [] if model.sites is None else [_sites(model.places or model.sites)]
    return own + (_dependence(model.dependence, model.k, model.law) if len(model.names) > 1 else [])


def tail_columns(tails: Tails, tail: str) -> dict[str, np.ndarray]:
    return {
        "threshold": sign_of(tail) * tails.threshold + 0.0,
        "scale": tails.scale,
        "shape": tails.shape,
        "end_point": sign_of(tail) * tails.end_point + 0.0,
    }


def gauge_columns(model: Contents) -> dict[str, np.ndarray]:
    record, own = model.record, tail_columns(model.record.current(model.tails), model.tail)
    columns = {"threshold": own["threshold"], "peaks": record.peaks.counts} | own
    columns |= {} if record.exposure is None else {"years": record.exposure}
    if (trend := record.trend) is not None:
        columns |= {"slope": slopes(trend, model.tail), "slope_stderr": trend.slopes.stderr}
    return columns


def summary(model: Contents, names: Sequence[str], columns: Mapping[str, np.ndarray]) -> str:
    rows, axes = [["", *columns]], model.places.axes if model.places else ()
    for column, name in enumerate(names[:SHOWN]):
        values = [(part[column], 7 if title in axes else 4) for title, part in columns.items()]
        rows.append(
            [text.printable(name), *(number(v, n) if np.isfinite(v) else "none" for v, n in values)]
        )
    parts = [
        "Risk model\n" + text.align([("Data", describe_data(model)), *method(model)], left=2),
        f"Tails ({len(rows) - 1} of {len(names)})\n{text.align(rows)}",
        "Answers for rare events are extrapolations: see check() and interval().",
    ]
    return text.document(parts, model.messages.notes, model.messages.warnings)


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
    model: Contents,
    answers: Answers,
    named: Sequence[int],
    check: HeldOut | None,
    maps: Maps | None,
) -> RiskPage:
    """Gather the report, which shows the `named` variables, then others from across the table."""
    spread = np.linspace(0, len(answers.names) - 1, _DRAWN).round().astype(int).tolist()
    shown = list(dict.fromkeys([*named, *spread]))[:_DRAWN]
    trend, drawn = model.record.trend, shown if model.places is None else []
    return RiskPage(
        data=describe_data(model),
        method=method(model),
        notes=model.messages.notes,
        warnings=model.messages.warnings,
        answers=answers,
        shown=shown,
        series={j: _series(model, j, answers.exposure[j]) for j in drawn},
        maxima={j: _maxima(model, trend, j) for j in drawn} if trend else {},
        maps=maps,
        check=check,
        events_per_year=len(model.record.events) / (model.record.years or math.nan),
    )
