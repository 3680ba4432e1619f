"""A risk model in words and plain values, for its summary and its reports."""

import numpy as np

from ...backend import checks
from ...model.pairs import to_pairs
from ...reports import text
from ..margins.trend import Trend
from ..records.record import Record
from ..state import State

# Fixed, for reading.
MOST_ROWS = 40  # of a table in text
_RARE = 0.001  # the second level at which χ is summed up

_LAWS = {"gaussian": "Gaussian", "max-stable": "max-stable", "mixed": "each group's own"}


def _years(exposure: np.ndarray, years: float) -> str:
    least, most = (f"{value:.1f}" for value in (exposure.min(), exposure.max()))
    if least == most:
        return f"{most} years"
    return f"{years:.1f} years ({least} to {most} for one variable)"


def describe_data(state: State) -> str:
    """Say in one line what the record holds, and what the answers are for."""
    record = state.record
    parts = [
        checks.counted(len(state.gauges), "variable") + f" in {state.units}" * bool(state.units)
    ]
    if record.years is not None and record.exposure is not None:
        parts.insert(0, _years(record.exposure, record.years))
    if record.dates is not None:
        parts.append(f"{record.date_of(0)} to {record.date_of(-1)}")
    parts += [record.scope] * bool(record.scope) + ["lower tail"] * (state.tail == "lower")
    if state.link is not None:
        parts.append(f"interpolated to {len(state.names):,} place{'s' * (len(state.names) > 1)}")
    when = "" if record.trend is None else f"; answers for {record.trend.when}"
    return text.printable(", ".join(parts) + when)


def _events(record: Record) -> str:
    count = len(record.events)
    if record.unit == "years":
        return f"{count}, one for each year"
    rate = "" if record.years is None else f", or {count / record.years:.1f} a year"
    window = (
        f"with a window of {record.window_words}" if record.window_words else "one for each row"
    )
    return f"{count}{rate}, {window}"


def _tails(record: Record) -> str:
    least, most = record.peaks.counts.min(), record.peaks.counts.max()
    if record.unit == "years":
        return "generalised extreme value"
    return f"generalised Pareto, from {most if least == most else f'{least} to {most}'} peaks"


def _groups(state: State) -> str:
    fit = state.fitted.dependence
    sizes, firsts = np.bincount(fit.groups), np.unique(fit.groups, return_index=True)[1]
    parts = [
        f"{sizes[group]} with {state.gauges[firsts[group]]!r} ({_LAWS[name]})"
        for group, name in fit.laws.items()
    ]
    parts += [f"{(sizes == 1).sum()} alone"] * (1 in sizes)
    return text.printable(f"{len(sizes)} that are independent: {checks.listing(parts)}")


def _dependence(state: State) -> list[tuple[str, str]]:
    fit = state.fitted.dependence
    curves, fading = "a curve for each pair", f"{fit.fading:.2f} on average"
    if fit.exponent is not None:
        curves, fading = "one Hüsler-Reiss variogram", f"{fit.fading:.2f} for all pairs"
    near, far = (to_pairs(fit.chi(q)).mean() for q in (fit.q0, _RARE))
    return [
        ("Dependence", f"{curves}, with k = {state.k} extreme events"),
        ("Law", f"{_LAWS[state.law_name]} at each level"),
        *([("Groups", _groups(state))] if fit.groups.any() else []),
        ("Fading", f"{fading} (0 = none, about 1 = Gaussian)"),
        ("Mean chi", f"{near:.2f} at q = {fit.q0:.2g}, and {far:.2f} at q = {_RARE}"),
    ]


def _covariate(trend: Trend) -> str:
    scaled, d = int(trend.effects.scaled.sum()), len(trend.effects.scaled)
    effect = {0: "shifts the margins", d: "scales the margins"}.get(
        scaled, f"shifts {d - scaled} of the margins and scales {scaled}"
    )
    return f"{text.printable(trend.name)}, from {trend.seen}, which {effect}"


def method(state: State) -> list[tuple[str, str]]:
    """Describe how the model was fitted, as facts with a label each."""
    facts = [("Events", _events(state.record)), ("Tails", _tails(state.record))]
    if state.record.trend is not None:
        facts.append(("Covariate", _covariate(state.record.trend)))
    if (sites := state.sites if state.link is None else state.link.gauges) is not None:
        covariates = text.printable(", ".join(sites.covariates))
        used = f"; the tails' covariates are {covariates}" if covariates else ""
        facts.append(("Sites", f"by {' and '.join(sites.axes)}{used}"))
    return facts + (_dependence(state) if len(state.gauges) > 1 else [])


def tail_columns(state: State) -> dict[str, np.ndarray]:
    """Return each variable's tail and what it rests on, as the columns of a table."""
    record, tails, link = state.record, state.tails, state.link
    columns = {} if link is None else link.places.columns
    columns["threshold"] = state.sign * tails.threshold + 0.0
    columns |= {"peaks": record.peaks.counts} if link is None else {}
    columns |= {"scale": tails.scale, "shape": tails.shape}
    columns["end_point"] = state.sign * tails.end_point + 0.0
    if link is not None:
        columns["distance"] = link.distance
    elif record.exposure is not None:
        columns["years"] = record.exposure
    if record.windows is not None and (record.windows != record.window).any():
        columns["window"] = record.windows[state.nearest]
    if (groups := state.groups).any():
        columns["group"] = groups
    if record.trend is not None:
        columns["slope"] = state.slopes
        columns |= {"slope_stderr": record.trend.slopes.stderr} if link is None else {}
    return columns


def summary(state: State) -> str:
    """Describe the data, the method and the first tails, with the notes and the warnings."""
    columns, axes = tail_columns(state), () if state.link is None else state.link.places.axes
    rows = [["", *columns]]
    for column, name in enumerate(state.names[:MOST_ROWS]):
        values = [(part[column], 7 if title in axes else 4) for title, part in columns.items()]
        rows.append(
            [
                text.printable(name),
                *(text.number(v, n) if np.isfinite(v) else "none" for v, n in values),
            ]
        )
    parts = [
        "Risk model\n" + text.align([("Data", describe_data(state)), *method(state)], left=2),
        f"Tails ({len(rows) - 1} of {len(state.names)})\n{text.align(rows)}",
        "Answers for rare events are extrapolations: see check() and interval().",
    ]
    return text.document(parts, state.notes, state.warnings)
