"""Signs that a record does not suit the model that is fitted to it."""

from collections.abc import Sequence

import numpy as np

from ...backend import Ranks, checks
from ...backend.messages import Message, about_columns
from ...series import timeline
from ...series.assumptions import TRUSTED, Advice, FewExtremesWarning, Followed, assumption_warnings
from ..dependence.fitted import Dependence
from ..margins.clusters import Clusters
from ..margins.extrapolation import beyond
from ..margins.tails import count_outliers
from ..margins.trend import Trend
from .readings import Readings
from .record import Record

# Fixed, by judgement.
_DRY = 0.02  # of a column's rows, at 0
_CLUSTERED = 1.25  # events for each peak, from which the two counts differ
_LISTED = 4  # groups

_OF_A_COVARIATE = {
    "shifted rain": "the covariate shifts {columns}, where many values are 0. Amounts such as rain "
    "change by a factor: give effect='scale'",
    "scaled zero": "the extremes of {columns} reach 0, which no factor moves, so the probability "
    "of 0 is the same in every climate; to let it change, give effect='shift'",
    "cut list": "the least extreme value of {columns} lies beyond the threshold in some years. If "
    "the record lists only what passed a fixed level, those years lack peaks and the levels are "
    "wrong; give a more extreme threshold=",
    "unseen climate": "the record of {columns} saw nothing like the covariate's last value, so "
    "those answers extend a slope a long way; read their intervals",
}


def _outlier_warnings(record: Record, readings: Readings, sign: int) -> list[Message]:
    """Warn of outliers, naming the most extreme reading behind a column's highest peak."""
    counts, adjusted, warnings = count_outliers(record.peaks), readings.values, []
    if counts.any() and (trend := record.trend) is not None:
        days = readings.days if record.dates is None else timeline.as_days(record.dates)
        rows = np.minimum(np.searchsorted(days, readings.days), len(trend.covariate) - 1)
        adjusted = trend.adjusted(adjusted, trend.covariate[rows])
    for column in np.flatnonzero(counts):
        count, name, row = counts[column], readings.names[column], np.nanargmax(adjusted[:, column])
        following = record.values[record.peak_rows[count, column], column]
        others = f", with {checks.counted(count - 1, 'more peak')}" * bool(count > 1)
        text = (
            f"{sign * readings.values[row, column]:.10g} in column {name!r} "
            f"{readings.place(int(row))} lies far beyond the rest{others}: the next one is "
            f"{sign * following:.6g}. It drives the return levels, so check it, and replace it by "
            "NaN if it is a slip"
        )
        warnings.append(Message("outlier", text, [name]))
    return warnings


def _covariate_warnings(record: Record, trend: Trend, names: Sequence[str]) -> list[Message]:
    """Warn where a covariate cannot do for a column what it seems to."""
    seen, effects, peaks = ~np.isnan(record.values), trend.effects, record.peaks
    dry = (record.values == 0).sum(axis=0) > _DRY * seen.sum(axis=0)
    lowest = trend.adjusted(np.nanmin(record.values, axis=0), trend.covariate)
    cut = lowest.max(axis=0, where=seen, initial=-np.inf) > peaks.threshold
    own = np.where(seen, trend.covariate[:, None], np.nan)
    unseen = beyond(trend.reference, np.nanmin(own, axis=0), np.nanmax(own, axis=0)) > 0
    found = {
        "shifted rain": dry & (effects.floor == 0) & ~effects.scaled,
        "scaled zero": effects.scaled & (peaks.values[0] == 0),
        "cut list": cut & (not peaks.annual),
        "unseen climate": unseen,
    }
    return [
        warning
        for kind, text in _OF_A_COVARIATE.items()
        for warning in about_columns(kind, text, found[kind], names)
    ]


def _few_extremes_warnings(ranks: Ranks, k: int, names: Sequence[str]) -> list[Message]:
    """Warn if the dependence rests on few extreme events: in all, or in a short column."""
    if k < TRUSTED:
        text = (
            f"only k = {k} of the {ranks.n} events count as extreme, too few to trust the joint "
            "answers"
        )
        return [Message("few extremes", text, (), FewExtremesWarning)]
    own = np.round(k * (np.asarray(ranks.rank) > 0).mean(axis=0))
    short = own < min(TRUSTED, k / 2)
    text = (
        f"the record is short in {{columns}}, with at most {own[short].max(initial=0):.0f} of the "
        f"{k} extreme events. Joint answers that involve so short a record can be out by a factor "
        "of ten"
    )
    return about_columns("short record", text, short, names, FewExtremesWarning)


def _trend_advice(record: Record) -> str:
    if record.trend is not None:
        return (
            f"it is left after {record.trend.name!r} is taken out, so look for a break in the "
            "record, or try another covariate= or effect="
        )
    traded = record.dates is not None and np.is_busday(record.dates.astype("M8[D]")).all()
    advice = "to answer for today, give covariate='time' or a series such as the global temperature"
    return advice + ". If these are prices, use returns" * bool(traded and record.unit != "years")


def _in_time_order(record: Record, ranks: Ranks, k: int, names: Sequence[str]) -> list[Message]:
    """Look for a trend, a season, runs or a lack of dependence among the events."""
    dates, followed = None if record.dates is None else record.dates[record.rows], None
    if (trend := record.trend) is not None:
        share = float(np.median(record.peaks.counts / record.peaks.exposure))
        followed = Followed(trend.covariate[record.rows], share)
    advice = Advice(
        trend=_trend_advice(record),
        season="and the answers allow for that"
        + "; for one season alone, give months=" * (dates is not None),
        runs="so one long spell may count as several events; if it should count once, give a "
        "longer window=",
    )
    return assumption_warnings(ranks, k, names, dates, advice, followed)


def window_notes(record: Record, clusters: Clusters | None, readings: Readings) -> list[Message]:
    """Say what a period counts, if some columns' own peaks are not the events."""
    if clusters is None or record.windows is None:
        return []
    sizes, step = clusters.at_threshold, timeline.step_of(readings.days)
    differs = (record.windows != record.window) | (sizes > _CLUSTERED)
    most = int(np.where(differs, abs(np.log(sizes)), -1).argmax())
    own, stated = (
        timeline.describe_length(steps * step) if readings.dated else checks.counted(steps, "row")
        for steps in (int(record.windows[most]), record.window)
    )
    text = (
        f"peaks and events differ in {{columns}}: {readings.names[most]!r} has a window of {own}, "
        f"and passes its threshold in {sizes[most]:.2g} events for each peak. A return level, and "
        "the period of one variable's level, count its own peaks. Joint periods and event sets "
        f"count windows of {stated}, so one long spell can count several times"
    )
    return about_columns("own windows", text, differs, readings.names)


def _first_members(groups: np.ndarray, names: Sequence[str]) -> list[str]:
    """Spell each group by its first variable, and the number of the others."""
    firsts, sizes = np.unique(groups, return_index=True, return_counts=True)[1:]
    return [
        repr(names[int(first)]) + f" with {checks.counted(size - 1, 'other')}" * bool(size > 1)
        for first, size in zip(firsts, sizes, strict=True)
    ]


def group_notes(dependence: Dependence, names: Sequence[str]) -> list[Message]:
    """Name the independent groups, and the variables whose links are in doubt."""
    groups, notes = dependence.groups, []
    if groups.any():
        text = (
            f"took {groups.max() + 1} groups as independent of each other: "
            f"{checks.listing(_first_members(groups, names), _LISTED)}. A common cause that never "
            "acted in the record would make events across groups far likelier"
        )
        notes.append(Message("groups", text, names))
    sizes = [np.bincount(one)[one] for one in dependence.partitions or [groups]]
    text = (
        "the record leaves in doubt how the extremes of {columns} are linked. The intervals allow "
        "for that, and an answer that hangs on it draws a warning"
    )
    return notes + about_columns("doubtful groups", text, np.ptp(sizes, axis=0) > 0, names)


def check_record(
    record: Record,
    readings: Readings,
    sign: int,
    ranks: Ranks,
    k: int,
    notes: list[Message],
    warnings: list[Message],
) -> None:
    """Add what the record shows to the notes and the warnings.

    A season is only a note, since it is a part of the risk and the answers allow for it.
    """
    warnings += _outlier_warnings(record, readings, sign)
    if len(names := readings.names) > 1 and record.unit != "years":
        warnings += _few_extremes_warnings(ranks, k, names)
    if record.trend is not None:
        warnings += _covariate_warnings(record, record.trend, names)
    for message in _in_time_order(record, ranks, k, names):
        (notes if message.kind == "season" else warnings).append(message)
