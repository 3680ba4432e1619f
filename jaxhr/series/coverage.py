"""What a reader should know about the way in which a record covers its years."""

from collections.abc import Sequence

import numpy as np

from ..backend import checks
from ..backend.checks import DataWarning, WarningText
from ..estimators.diagnostics import name_pairs
from . import timeline
from .assumptions import SeasonWarning
from .exposure import MONTH_OF_DAY, Exposure, coverage_of

_FEWEST_COMMON = 10  # events
_MOST = 0.85  # of a season, or of the plain years: less than this is worth a word
_SPELL = 60  # days: a longer pause is no dry spell
_DRY, _QUIET = (", and no row is all zero", "dry", "0"), ("", "quiet", "a usual value")
_DRIZZLE = 0.25  # of the mean: rain's least amount is smaller, even if it is rounded
_SCATTERED, _RIDDLED = 0.1, 0.4  # shorter pauses over the time observed: for rain, and otherwise


def _months(season: np.ndarray) -> str:
    shares = np.bincount(MONTH_OF_DAY, season)[1:] / np.bincount(MONTH_OF_DAY)[1:]
    return timeline.describe_months(1 + np.flatnonzero(shares >= min(0.25, shares.max())))


def calendar_notes(days: np.ndarray, table: Exposure, years: float, all_months: bool) -> list[str]:
    notes = []
    if not timeline.is_regular(days):
        notes.append(
            f"the rows come at uneven times, so they were taken as all the events of {years:.1f} "
            "years; if readings are missing between them, give per_year="
        )
    if all_months and table.season.mean() < _MOST:
        notes.append(f"the record covers only {_months(table.season)}, and so do the answers")
    if years < _MOST * table.plain_years:
        notes.append(
            f"the {table.plain_years:.1f} years of readings count as {years:.1f}, since the season "
            "of the extremes was observed less often than the rest"
        )
    return notes


def season_warnings(
    table: Exposure, columns: Sequence[Exposure], names: Sequence[str]
) -> list[WarningText]:
    def is_partial(own: Exposure) -> bool:
        return bool((own.counts[table.season] > 0).mean() < _MOST)

    if not table.weighted or not (
        partial := [j for j, own in enumerate(columns) if is_partial(own)]
    ):
        return []
    return [
        SeasonWarning(
            f"the gaps in {checks.name_columns(partial, names)} follow the seasons, so those "
            "levels rest on a part of the year, and the joint answers assume that the extremes "
            "come then; choose a season that every column covers with months="
        )
    ]


def _may_lack_dry_days(values: np.ndarray) -> bool:
    """Whether there are values near 0, as in rain, but no row of zeros."""
    drizzles = 0 <= np.nanmin(values) < _DRIZZLE * np.nanmean(values)
    return bool(drizzles and (values > 0).any(axis=1).all())


def short_gap_warnings(days: np.ndarray, values: np.ndarray, years: float) -> list[WarningText]:
    """Warn of short gaps, since days left out as uneventful cannot be told from lost ones."""
    if not timeline.is_regular(days := np.unique(timeline.day_by_day(days))):
        return []
    spans = coverage_of(days).spans
    pauses, dry = np.diff(days) - spans[:-1], _may_lack_dry_days(values)
    if (absent := pauses[pauses < _SPELL].sum() / spans.sum()) < (_SCATTERED if dry else _RIDDLED):
        return []
    sign, kind, cure = _DRY if dry else _QUIET
    return [
        DataWarning(
            f"{absent / (1 + absent):.0%} of the time lies in short gaps{sign}. The gaps were "
            f"taken as unobserved, which leaves {years:.1f} years. If they are {kind} days, the "
            f"record has {years * (1 + absent):.1f} years and the levels are too extreme: fill "
            f"them with {cure}"
        )
    ]


def overlap_warnings(events: np.ndarray, names: Sequence[str]) -> list[WarningText]:
    seen = (~np.isnan(events)).astype(np.float32)
    if not (lacking := np.triu(seen.T @ seen < _FEWEST_COMMON, 1)).any():
        return []
    return [
        DataWarning(
            f"there are under {_FEWEST_COMMON} events in common for {name_pairs(lacking, names)}, "
            "so their dependence is only inferred through the other variables"
        )
    ]
