"""A risk model in words and plain values, for the summary and the report."""

import math

import numpy as np

from ..model.pairs import to_pairs
from ..reports import text
from ..reports.risk_html import RiskPage
from ..reports.risk_plots import Series
from ..reports.risk_text import Answers, number
from ..series import timeline
from ..theory.copula import gamma_to_chi
from .risk import Risk
from .risk_check import can_check, held_out
from .summary import describe_mixture

_SHOWN = 40
_DRAWN = 6
_RARE = 0.001


def _fading(risk: Risk) -> str:
    fit = risk._dependence
    if math.isnan(fit.stderr):
        return f"{risk.fading:.2f}, as given"
    slope = f"slope in the data {fit.slope:.2f} +- {fit.stderr:.2f}"
    return f"{risk.fading:.2f} (0 = none, about 1 = Gaussian); {slope}"


def facts(risk: Risk) -> list[tuple[str, str]]:
    record, shape = risk._record, risk._dependence.shape
    data = text.describe_data(len(record.values), len(risk.names), risk.tail)
    events = f"{risk.n}, with a window of {risk.window}; k = {risk.k} count as extreme"
    if record.years is not None:
        data, events = (
            f"{data}, {record.years:.1f} years",
            f"{events}; {risk.events_per_year:.1f} a year",
        )
    q0 = risk._dependence.model.q0
    near, far = (gamma_to_chi(to_pairs(risk.gamma_at(q))).mean() for q in (q0, _RARE))
    return [
        ("Data", data),
        ("Events", events),
        ("Model", f"gamma {describe_mixture(shape.mixture, shape.power)}"),
        ("Fading", _fading(risk)),
        ("Mean chi", f"{near:.2f} at q = {q0:.2g}, and {far:.2f} at q = {_RARE}"),
    ]


def heading(risk: Risk) -> str:
    return "Hüsler-Reiss risk model\n" + text.align(facts(risk), left=2)


def tail_columns(risk: Risk) -> dict[str, np.ndarray]:
    margins, sign = risk._margins, risk._sign
    return {
        "threshold": sign * margins.threshold,
        "peaks": margins.peaks,
        "scale": margins.scale,
        "shape": margins.shape,
        "end_point": sign * margins.end_point,
    }


def summary(risk: Risk) -> str:
    columns = tail_columns(risk)
    rows = [["", *columns]]
    for column, name in enumerate(risk.names[:_SHOWN]):
        values = (part[column] for part in columns.values())
        rows.append(
            [text.printable(name), *(number(v, 4) if np.isfinite(v) else "none" for v in values)]
        )
    tails = f"Generalised Pareto tails ({len(rows) - 1} of {len(risk.names)})\n{text.align(rows)}"
    caveat = "Answers for rare events are extrapolations: see check() and interval()."
    return text.document([heading(risk), tails, caveat], risk.notes, risk.warnings)


def _series(risk: Risk, column: int) -> Series:
    record, sign = risk._record, risk._sign
    times = np.arange(len(record.values)) if record.dates is None else record.dates
    regular = record.dates is not None and timeline.is_regular(record.dates)
    breaks = timeline.gaps_before(times) if regular else times == times[0]
    values, events = (sign * part[:, column] for part in (record.values, record.events))
    threshold = sign * risk._margins.threshold[column]
    return Series(
        risk.names[column], times, values, breaks, times[record.rows], events, threshold, sign
    )


def page_content(risk: Risk, answers: Answers) -> RiskPage:
    """The variables with named levels are drawn first, and then others from across the table."""
    named = risk._columns(list(answers.levels)).tolist() if answers.levels else []
    spread = np.linspace(0, len(risk.names) - 1, _DRAWN).round().astype(int).tolist()
    series = {j: _series(risk, j) for j in list(dict.fromkeys(named + spread))[:_DRAWN]}
    check = held_out(risk) if can_check(risk) else None
    return RiskPage(facts(risk), risk.notes, risk.warnings, answers, series, risk.years, check)
