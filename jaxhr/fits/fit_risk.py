"""`fit_risk`: how often several variables pass their levels together, and how high those are."""

import numpy as np

from ..adaptive.dependence import fit_dependence
from ..backend import checks, is_traced
from ..backend.remarks import Remark
from ..estimators import diagnostics
from ..estimators.ranking import check_k
from ..series import timeline
from ..series.assumptions import assumption_remarks, few_extremes
from ..series.coverage import coverage_remarks
from ..series.events import find_events
from ..tables.columns import Columns
from ..tables.intake import Input
from .inputs import Observations, observations
from .risk_model import RiskModel
from .risk_record import Record, event_margins, event_ranks, varies

_FEWEST_EVENTS = 20
_MOST_FADING = 2
_PEAKS_A_YEAR, _ENOUGH_PEAKS = 2, 60


def _years(table: Observations, rows: int, per_year: float | None) -> float | None:
    if per_year is not None:
        return rows / float(checks.scalar("per_year", checks.positive("per_year", per_year)))
    if table.undated:
        raise ValueError(
            f"the dates cannot be used: {table.undated}. To do without, give per_year="
        )
    return (
        None
        if table.every_date is None
        else rows / timeline.rows_per_year(np.sort(table.every_date))
    )


def _record(table: Observations, window: int | None, per_year: float | None) -> tuple[Record, str]:
    values, dates = np.asarray(table.matrix, float), table.dates
    if (infinite := np.flatnonzero(np.isinf(values).any(axis=0))).size:
        raise ValueError(
            f"there are infinite values in {checks.name_columns(infinite, table.names)}; "
            "replace them by NaN, or read the file with na_values=inf"
        )
    rows = np.arange(len(values)) if dates is None else np.argsort(dates)
    rows = rows[~np.isnan(values[rows]).all(axis=1)]
    values, dates = values[rows], None if dates is None else dates[rows]
    if len(rows) < _FEWEST_EVENTS:
        raise ValueError(f"fit_risk needs at least {_FEWEST_EVENTS} rows, got {len(rows)}")
    events = find_events(values, dates, window)
    years = _years(table, len(rows), per_year)
    return Record(values, dates, events.values, events.rows, events.window, years), events.note


def _default_k(record: Record) -> int:
    """Most windows of a record may hold no real event, so there k follows the years too."""
    k = len(record.events) // 10
    if record.window == 1 or record.years is None:
        return k
    return min(k, max(round(_PEAKS_A_YEAR * record.years), _ENOUGH_PEAKS))


def _check_events(events: np.ndarray, names: tuple[str, ...]) -> None:
    if len(events) < _FEWEST_EVENTS:
        raise ValueError(
            f"only {len(events)} events are left, of the {_FEWEST_EVENTS} needed; "
            "give a shorter window="
        )
    few = (~np.isnan(events)).sum(axis=0) < _FEWEST_EVENTS
    for fault, columns in (
        (f"has under {_FEWEST_EVENTS} events", few),
        ("is constant", ~varies(events)),
    ):
        if columns.any():
            which = checks.name_columns(np.flatnonzero(columns), names)
            raise ValueError(f"the data {fault} in {which}; leave it out")


def fit_risk(
    data: Input,
    k: int | None = None,
    *,
    window: int | None = None,
    per_year: float | None = None,
    fading: float | None = None,
    columns: Columns | None = None,
    missing: str = "raise",
    tail: str = "upper",
) -> RiskModel:
    """Fit events, their margins, and a dependence that may fade as the level rises.

    This goes beyond the paper of Hu and Segers. It rests on simulation, and its answers for rare
    events are extrapolations: read `RiskModel.check` before you use them.

    Args:
        data, columns, missing, tail: as for `fit`. Without dates, the rows must be in time order.
        k: how many events count as extreme in each column. By default a tenth of them; with a
            window above 1, at most two a year, or 60 if that is more.
        window: as for `decluster`; 1 takes each row as an event.
        per_year: the rows in a year. Answers in years need it if the data has no dates.
        fading: β in Γ(q) = Γ(q₀) (log q / log q₀)^β. By default it comes from the data, and 0
            gives the plain Hüsler–Reiss model.

    Examples:
        >>> import jaxhr
        >>> x = jaxhr.sample_max_stable(np.random.default_rng(0), [[0, 1], [1, 0]], 5000)
        >>> round(fit_risk(x, window=1).probability(0.001, at_least=2), 4)  # q χ
        0.0006
    """
    if is_traced(data, k, fading):
        raise TypeError("fit_risk cannot run under jit, vmap or grad; use joint_probability there")
    if fading is not None:
        wanted = f"from 0 to {_MOST_FADING}"
        fading = float(
            checks.scalar(
                "fading",
                checks.require("fading", fading, lambda v: (v >= 0) & (v <= _MOST_FADING), wanted),
            )
        )
    table = observations(data, columns, missing, tail, uses_dates=True)
    record, note = _record(table, window, per_year)
    _check_events(record.events, table.names)
    ranks = event_ranks(record.events)
    k = _default_k(record) if k is None else int(check_k(k, ranks.n, least=2))
    dates = None if record.dates is None else record.dates[record.rows]
    remarks: list[Remark] = [
        *table.remarks,
        *coverage_remarks(record.values, record.dates, table.names),
        *few_extremes(ranks.n, k),
        *diagnostics.tie_remarks(ranks, np.round(k * (ranks.rank > 0).mean(axis=0)), table.names),
        *assumption_remarks(ranks, k, table.names, dates),
    ]
    diagnostics.report(remarks)
    notes = [*table.notes, note]
    if per_year is not None and table.dates is not None:
        notes.append(f"counted {record.years:.1f} years by per_year, and not by the dates")
    if table.with_gaps:
        notes.append(
            f"{np.isnan(record.values).sum()} values are missing; each column uses its own"
        )
    return RiskModel(
        names=table.names,
        k=k,
        tail=tail,
        warnings=tuple(map(str, remarks)),
        notes=tuple(notes),
        source=table.source,
        _record=record,
        _margins=event_margins(record.events, k),
        _dependence=fit_dependence(ranks, k, fading, record.window),
    )
