"""Notes and warnings on the way in which a record covers its years."""

from collections.abc import Sequence

import numpy as np

from ...backend import checks
from ...backend.messages import Message, about_columns
from ...series import timeline
from ...series.assumptions import SeasonWarning
from ...series.exposure import MONTH_OF_DAY, Exposure, coverage_of

# Fixed, by judgement.
_FEWEST_COMMON = 10  # events
_MOST = 0.85  # of a season, or of the plain years: less than this is worth a word
_SPELL = 60  # days: a longer pause is no dry spell
_DRY, _QUIET = (", and no row is all zero", "dry", "0"), ("", "quiet", "a usual value")
_DRIZZLE = 0.25  # of the mean: rain's least amount is smaller, even if it is rounded
_SCATTERED, _RIDDLED = 0.1, 0.4  # shorter pauses over the time observed: for rain, and otherwise


def _months(season: np.ndarray) -> str:
    shares = np.bincount(MONTH_OF_DAY, season)[1:] / np.bincount(MONTH_OF_DAY)[1:]
    return timeline.describe_months(1 + np.flatnonzero(shares >= min(0.25, shares.max())))


def calendar_notes(
    days: np.ndarray, table: Exposure, years: float, all_months: bool
) -> list[Message]:
    """Say where the years that count are not simply those between the first date and the last."""
    notes = {}
    if not timeline.is_regular(days):
        notes["uneven times"] = (
            f"the rows come at uneven times, so they were taken as all the events of {years:.1f} "
            "years; if readings are missing between them, give per_year="
        )
    if all_months and table.season.mean() < _MOST:
        notes["months"] = f"the record covers only {_months(table.season)}, and so do the answers"
    if years < _MOST * table.plain_years:
        notes["exposure"] = (
            f"the {table.plain_years:.1f} years of readings count as {years:.1f}, since the season "
            "of the extremes was observed less often than the rest"
        )
    return [Message(kind, text) for kind, text in notes.items()]


def season_warnings(
    table: Exposure, columns: Sequence[Exposure], names: Sequence[str]
) -> list[Message]:
    """Warn of columns that were never observed in a part of the table's season."""
    partial = np.array([(own.counts[table.season] > 0).mean() < _MOST for own in columns])
    text = (
        "the gaps in {columns} follow the seasons, so those levels rest on a part of the year, and "
        "the joint answers assume that the extremes come then; choose a season that every column "
        "covers with months="
    )
    return about_columns("seasonal gaps", text, partial & table.weighted, names, SeasonWarning)


def _may_lack_dry_days(values: np.ndarray) -> bool:
    """Tell whether there are values near 0, as in rain, but no row of zeros."""
    drizzles = 0 <= np.nanmin(values) < _DRIZZLE * np.nanmean(values)
    return bool(drizzles and (values > 0).any(axis=1).all())


def short_gap_warnings(days: np.ndarray, values: np.ndarray, years: float) -> list[Message]:
    """Warn of short gaps, since days left out as uneventful cannot be told from lost ones."""
    if not timeline.is_regular(days):
        return []
    spans = coverage_of(days).spans
    pauses, dry = np.diff(days) - spans[:-1], _may_lack_dry_days(values)
    if (absent := pauses[pauses < _SPELL].sum() / spans.sum()) < (_SCATTERED if dry else _RIDDLED):
        return []
    sign, kind, cure = _DRY if dry else _QUIET
    text = (
        f"{absent / (1 + absent):.0%} of the time lies in short gaps{sign}. The gaps were taken as "
        f"unobserved, which leaves {years:.1f} years. If they are {kind} days, the record has "
        f"{years * (1 + absent):.1f} years and the levels are too extreme: fill them with {cure}"
    )
    return [Message("short gaps", text)]


def overlap_warnings(events: np.ndarray, names: Sequence[str]) -> list[Message]:
    """Warn of pairs of columns that were hardly ever observed together."""
    seen = (~np.isnan(events)).astype(np.float32)
    lacking = (seen.T @ seen < _FEWEST_COMMON) & ~np.eye(len(names), dtype=bool)
    pairs = checks.name_pairs(lacking, names)
    text = (
        f"there are under {_FEWEST_COMMON} events in common for {pairs}, so their dependence is "
        "only inferred through the other variables, or else taken as none"
    )
    return about_columns("no overlap", text, lacking.any(axis=0), names)
