"""`fit_risk`: how high each variable gets, and how often several pass their levels together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from ..backend import checks, is_traced
from ..backend.messages import Message, messages_of
from ..estimators.ranking import check_whole_k
from ..fits.inputs import complete_rows, read_input
from ..series import timeline
from ..series.timeline import Length
from ..tables.columns import Columns
from ..tables.formats.frames import as_pandas
from ..tables.intake import Input, Observations
from ..tables.places import Places, file_of
from ..tables.sites import Sites
from . import arguments, provenance
from .arguments import Bounds, ByName
from .dependence.counts import event_ranks
from .dependence.fit import Pairs, default_k
from .margins.tails import fit_tails
from .model import RiskModel
from .records import covariates, diagnostics
from .records.readings import Readings, is_flat, on_common_rows, set_aside, without_isolated
from .records.record import Options, build_record
from .settings import covariate_note
from .simulation.resampling import Fitted
from .spatial.sites import gauge_sites
from .state import State


def _with_dates(table: Observations, window: Length | None, per_year: float | None) -> Observations:
    """Let the rows share dates if each is an event, and otherwise refuse dates with a fault."""
    if not table.undated:
        return table
    if per_year is not None:
        return table._replace(notes=[*table.notes, f"did without the dates: {table.undated}"])
    if table.shared_dates is not None and timeline.is_one_row(window):
        dates = timeline.set_apart(table.shared_dates)
        first = np.datetime_as_string(table.shared_dates[dates != table.shared_dates][:1], "auto")
        notes = [f"took rows that share a date, such as {one}, as separate events" for one in first]
        return table._replace(dates=dates, undated=None, notes=table.notes + notes)
    events = "If each row is an event, give window=1. " * (table.shared_dates is not None)
    raise ValueError(
        f"the dates cannot be used: {table.undated}. {events}To do without them, give per_year="
    )


def _check_options(table: Observations, options: Options) -> None:
    if options.total and options.duration is None:
        raise ValueError("total=True sums over a duration; give duration= too")
    if table.dates is not None:
        return
    if options.months is not None:
        raise ValueError(f"months needs dates, and {table.no_dates}; add a column of them")
    for name, length in (("window", options.window), ("duration", options.duration)):
        if length is not None and not timeline.is_steps(length):
            raise ValueError(f"{table.no_dates}, so give {name} in rows; got {length!r}")


def _readings(
    table: Observations,
    sign: int,
    threshold: float | ByName | None,
    bounds: np.ndarray,
    scaled: np.ndarray,
    total: bool,
) -> Readings:
    values, dates = np.asarray(table.matrix, float), table.dates
    if (infinite := np.flatnonzero(np.isinf(values).any(axis=0))).size:
        raise ValueError(
            f"there are infinite values in {checks.name_columns(infinite, table.names)}; "
            "replace them by NaN, or read the file with na_values=inf"
        )
    if not total:
        arguments.check_within(values, bounds, table.names)
    days = np.arange(len(values), dtype=float) if dates is None else timeline.as_days(dates)
    order = np.argsort(days)
    return Readings(
        days=days[order],
        values=sign * values[order],
        dated=dates is not None,
        names=table.names,
        thresholds=sign * arguments.check_thresholds(threshold, table.names),
        floors=bounds[0] if sign > 0 else -bounds[1],
        ceilings=bounds[1] if sign > 0 else -bounds[0],
        scaled=scaled,
    )


def _gap_notes(readings: Readings, missing: str) -> tuple[Message, ...]:
    gaps, notes = np.isnan(readings.values), list[str]()
    if gaps.any() and missing == "pairwise":
        notes.append(f"{gaps.sum()} values are missing; each column uses its own")
    elif gaps.any():
        complete_rows(gaps, readings.names, missing, notes)
    return messages_of("gaps", notes)


def _but_bounds(warnings: Sequence[Message], bounds: np.ndarray) -> list[Message]:
    """Drop the warnings about values that pile up at a bound which the user has declared."""
    known = {f"{bound:.7g}" for bound in bounds[np.isfinite(bounds)]}
    return [one for one in warnings if one.kind != "fill value" or one.subjects[0] not in known]


def _checksums(
    given: Mapping[str, object],
    table: Observations,
    followed: covariates.Covariate | None,
    gauges: Sites | None,
) -> list[provenance.Checksum]:
    """Return the checksums of the data, and of any covariate and sites that were given."""
    days = None if table.dates is None else timeline.as_days(table.dates)
    found = provenance.of_input("data", given["data"], table.source, np.asarray(table.matrix), days)
    if followed is not None and not followed.is_time:
        arrays = followed.values, followed.days
        found += provenance.of_input("covariate", given["covariate"], followed.source, *arrays)
    if gauges is not None and (sites := given["sites"]) is not None:
        origin = file_of(cast(Places, sites))
        found += provenance.of_input("sites", sites, origin, *gauges.columns.values())
    return found


def _covariate(
    given: covariates.Given | None, data: Input, table: Observations
) -> tuple[covariates.Covariate | None, Observations]:
    """Return the covariate, and the table without the column that the covariate may name."""
    if given is None:
        return None, table
    index = None if (frame := as_pandas(data)) is None else frame.index
    if isinstance(given, str) and given in table.names and len(table.names) > 1:
        column, matrix = table.names.index(given), np.asarray(table.matrix)
        others = tuple(name for name in table.names if name != given)
        table = table._replace(matrix=np.delete(matrix, column, axis=1), names=others)
        given = covariates.Covariate(given, matrix[:, column].astype(float), None)
    return covariates.of_record(given, table, index), table


def fit_risk(
    data: Input,
    k: int | None = None,
    *,
    window: Length | None = None,
    threshold: float | ByName | None = None,
    bounds: Bounds | Mapping[str, Bounds] | None = None,
    months: int | Sequence[int] | None = None,
    duration: Length | None = None,
    total: bool = False,
    covariate: covariates.Given | None = None,
    effect: str | Mapping[str, str] = "shift",
    sites: Places | None = None,
    per_year: float | None = None,
    fading: float | None = None,
    columns: Columns | None = None,
    missing: str = "raise",
    tail: str = "upper",
    units: str | None = None,
) -> RiskModel:
    """Fit each column's tail, the events of all columns, and a curve χ(q) for each pair.

    This goes beyond the paper of Hu and Segers. It rests on simulation, and its answers for rare
    events are extrapolations: read `RiskModel.check` before you use them.

    Args:
        data, columns, missing, tail: as for `fit`, but one column is enough. Empty rows are
            ignored, and a dry or constant column is set aside. One row a year is taken as annual
            maxima. Without dates, the rows must be in time order.
        k: how many events count as extreme for the dependence; the margins do not depend on it.
            The curves rest on the largest 3k, or 1.5k where a window joins rows, but on at most
            30% of the events. By default k is a tenth of the events, and fewer for rain with few
            wet days. With a window it is at most two a year, or 60 if that is more; for annual
            maxima, a fifth.
        window: the length of an event, as `"3D"` or in steps of the record; 1 takes each row as an
            event, and several may then share a date. By default it comes from the data.
        threshold: the level, in the data's units, beyond which a column's peaks give its tail: one
            for all, or a mapping by name. By default it leaves three peaks a year.
        bounds: the lowest and the highest possible value, as `(0, None)`, or a mapping of those by
            name. By default a column that never crosses 0 is bounded there.
        months: those of the season that the answers are to be about, from 1 to 12.
        duration: fit running means over this length, such as `"7D"`, in place of the readings.
        total: fit sums over the `duration`, as for rain, and not means.
        covariate: what the margins follow: `"time"`, a series by year or by date, a file with one,
            a value for each row, or the name of a column. Answers and thresholds are then for the
            end of the record; `RiskModel.at` gives those for any other value.
        effect: `"shift"` adds α z to a column, as for heat or sea level, and `"scale"` multiplies
            it by exp(α z), as for rain or flows. It is one for all, or a mapping by name.
        sites: where the gauges are, for `RiskModel.at_sites`: a table or a file with their names,
            and `lon` and `lat` in degrees or `x` and `y`. Further columns of numbers, such as
            elevation, are covariates of the tails. By default, any coordinates in the data.
        per_year: the rows in a year. Answers in years need it if the data has no dates.
        fading: β in Γ(q) = Γ(q₀) (log q / log q₀)^β. A number gives the Hüsler–Reiss model
            in which all pairs fade alike, and 0 the plain one. By default each pair has its own
            curve.
        units: those of the values, such as `"mm"`, for reports and files. By default, any that a
            NetCDF file declares.

    Examples:
        >>> import jaxhr
        >>> x = jaxhr.sample_max_stable(np.random.default_rng(0), [[0, 1], [1, 0]], 5000)
        >>> round(fit_risk(x, window=1).probability(0.001, at_least=2), 4)  # q χ
        0.0006
    """
    given = dict(locals())
    if is_traced(data, k, fading):
        raise TypeError(
            "fit_risk cannot run under jit, vmap or grad; fit outside, and use its event_model"
        )
    fading, sign = arguments.check_fading(fading), 1 if tail == "upper" else -1
    table = covariates.read_with_column(
        covariate,
        columns,
        read=lambda chosen: read_input(data, chosen, missing, tail, measured=True),
        names_of=lambda table: table.names,
    )
    followed, table = _covariate(covariate, data, _with_dates(table, window, per_year))
    options = Options(
        window=window,
        per_year=arguments.check_per_year(per_year),
        months=arguments.check_months(months),
        duration=duration,
        total=bool(total),
        complete=missing == "drop",
        covariate=followed,
    )
    _check_options(table, options)
    scaled = arguments.check_effects(effect, table.names, followed is not None)
    limits = arguments.check_bounds(bounds, table.names)
    units = arguments.check_units(table.units if units is None and not total else units)
    notes, warnings = [*messages_of("reading", table.notes)], _but_bounds(table.warnings, limits)
    warnings += covariates.fill_warnings(followed) if followed else []
    readings = _readings(table, sign, threshold, limits, scaled, options.total)
    readings = set_aside(readings, is_flat(readings.values), notes)
    by_row = timeline.is_one_row(window) or duration is not None
    readings = on_common_rows(readings, options.per_year, by_row, sign, warnings)
    notes += _gap_notes(readings, missing)
    readings = without_isolated(readings, sign, warnings)
    record, readings = build_record(readings, options, notes, warnings)
    if options.total:
        kept = [table.names.index(name) for name in readings.names]
        arguments.check_within(sign * record.values, limits[:, kept], readings.names)
    gauges = gauge_sites(sites, table.sites, readings.names, notes)
    ranks = event_ranks(record.events)
    k = default_k(record.events, record.unit, record.years) if k is None else k
    k = check_whole_k(k, ranks.n, least=2)
    diagnostics.check_record(record, readings, sign, ranks, k, notes, warnings)
    pairs, tails = Pairs(ranks, k, record.unit, fading), fit_tails(record.peaks, record.events)
    fitted = Fitted(tails, record.cluster_counts().fit(), pairs.dependence(record.blocks()), pairs)
    notes += diagnostics.window_notes(record, fitted.clusters, readings)
    notes += diagnostics.group_notes(fitted.dependence, readings.names)
    notes += [covariate_note(record.trend)] if record.trend else []
    for warning in warnings:
        checks.warn(warning)
    call, inputs = provenance.call_of(fit_risk, given), _checksums(given, table, followed, gauges)
    state = State(
        names=readings.names,
        k=k,
        tail=tail,
        given_fading=fading,
        units=units,
        record=record,
        fitted=fitted,
        sites=gauges,
        warnings=tuple(warnings),
        notes=tuple(notes),
        steps=(provenance.step(call, inputs),),
        source=table.source,
        other_sources=(followed.source if followed else None, file_of(sites)),
    )
    return RiskModel._of(state)
