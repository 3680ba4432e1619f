"""A risk model in words and plain values, for the summary and the report."""

import math
from collections.abc import Sequence

import numpy as np

from ...model.pairs import to_pairs
from ...reports import text
from ...reports.risk_html import RiskPage
from ...reports.risk_plots import Series
from ...reports.risk_text import Answers, number
from ...risk.dependence import Dependence
from ...risk.validation import HeldOut
from ...series import timeline
from ...series.exposure import coverage_of
from ...series.record import Record
from .archive import Contents

_SHOWN = 40
_DRAWN = 6
_RARE = 0.001
_LAWS = {"gaussian": "Gaussian at each level", "max-stable": "max-stable at each level"}


def sign_of(tail: str) -> int:
    return 1 if tail == "upper" else -1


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
    return ", ".join(parts)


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


def method(model: Contents) -> list[tuple[str, str]]:
    own = [("Events", _events(model.record)), ("Tails", _tails(model.record))]
    return own + (_dependence(model.dependence, model.k) if len(model.names) > 1 else [])


def tail_columns(model: Contents) -> dict[str, np.ndarray]:
    tails, sign, exposure = model.tails, sign_of(model.tail), model.record.exposure
    return {
        "threshold": sign * tails.threshold + 0.0,
        "peaks": model.record.peaks.counts,
        "scale": tails.scale,
        "shape": tails.shape,
        "end_point": sign * tails.end_point + 0.0,
    } | ({} if exposure is None else {"years": exposure})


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
    count = record.peaks.counts[column]
    return Series(
        name=model.names[column],
        times=times,
        values=sign * record.values[:, column],
        breaks=breaks,
        peak_times=times[record.peak_rows[:count, column]],
        peaks=sign * record.peaks.values[:count, column],
        threshold=sign * model.tails.threshold[column],
        years=years,
    )


def page_content(
    model: Contents, answers: Answers, named: Sequence[int], check: HeldOut | None
) -> RiskPage:
    """The `named` variables are shown first, and then others from across the table."""
    spread = np.linspace(0, len(model.names) - 1, _DRAWN).round().astype(int).tolist()
    shown = list(dict.fromkeys([*named, *spread]))[:_DRAWN]
    return RiskPage(
        data=describe_data(model),
        method=method(model),
        notes=model.remarks.notes,
        warnings=model.remarks.warnings,
        answers=answers,
        series={j: _series(model, j, answers.exposure[j]) for j in shown},
        check=check,
        events_per_year=len(model.record.events) / (model.record.years or math.nan),
    )
