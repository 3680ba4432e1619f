"""The readings that a risk model starts from, on common rows and without those of no use."""

from typing import NamedTuple

import numpy as np

from ...backend import checks
from ...backend.messages import Message, about_columns
from ...series import timeline
from .peaks import FEWEST_PEAKS

# Fixed, by judgement.
_APART = 45  # steps. Longer pauses cut a column's record into stretches.
_COMMON = 1.5  # rows to a year or a day, below which the columns share their rows
_STRETCH, _FEW = 10, 0.05  # shorter stretches are isolated, if they hold under this share of it


class Readings(NamedTuple):
    """Rows in time order, negated for the lower tail. Without dates, each row stands for a day."""

    days: np.ndarray
    values: np.ndarray
    dated: bool
    names: tuple[str, ...]
    thresholds: np.ndarray
    floors: np.ndarray
    ceilings: np.ndarray
    """Each column's upper bound. As in `thresholds` and `floors`, NaN lets the data decide."""
    scaled: np.ndarray
    """Whether a covariate would scale each column, and not shift it."""

    def place(self, row: int) -> str:
        if not self.dated:
            return f"in row {self.days[row] + 1:.0f}"
        date = str(np.datetime_as_string(timeline.as_dates(self.days[row]).astype("M8[s]"), "auto"))
        return f"on {date.replace('T', ' ')}"

    def without(self, unwanted: np.ndarray) -> "Readings":
        """Return the readings without these columns, and without the rows that are then empty."""
        kept = np.flatnonzero(~unwanted)
        rows = ~np.isnan(values := self.values[:, kept]).all(axis=1)
        return self._replace(
            days=self.days[rows],
            values=values[rows],
            names=tuple(self.names[j] for j in kept),
            thresholds=self.thresholds[kept],
            floors=self.floors[kept],
            ceilings=self.ceilings[kept],
            scaled=self.scaled[kept],
        )


def is_flat(values: np.ndarray) -> np.ndarray:
    """Tell which columns are empty, constant or nearly always at their lowest value."""
    lowest = values.min(axis=0, where=~np.isnan(values), initial=np.inf)
    return (values > lowest).sum(axis=0) < FEWEST_PEAKS - 1


def set_aside(readings: Readings, columns: np.ndarray, notes: list[Message]) -> Readings:
    """Leave out the columns that have no tail, with a note, unless that leaves none."""
    reason = f"empty, dry or constant, with under {FEWEST_PEAKS} separate peaks"
    if columns.all():
        which = checks.name_columns(np.flatnonzero(columns), readings.names)
        raise ValueError(
            f"there is no tail to fit in {which}: the data is {reason}. Give more rows, or a "
            "shorter window="
        )
    notes += about_columns("no tail", f"set aside {{columns}} ({reason})", columns, readings.names)
    return readings.without(columns)


def _without_seconds(
    readings: Readings, slots: list[np.ndarray], unit: str, sign: int, warnings: list[Message]
) -> Readings:
    """Keep only the most extreme of a column's readings in one slot, and name the others."""
    values, named = readings.values.copy(), []
    for name, column, own in zip(readings.names, values.T, slots, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        order = np.lexsort((-column[rows], own))
        for row in rows[order[1:][np.diff(own[order]) == 0]]:
            named.append(f"{sign * column[row]:g} in {name!r} {readings.place(row)}")
            column[row] = np.nan
    text = (
        f"the record has one reading a {unit}, but for a few, so the less extreme of a {unit} was "
        f"left out: {checks.listing(named, 3)}. If a date is mistyped, correct it; if the rows are "
        "a list of events, give per_year="
    )
    changed = (np.isnan(values) != np.isnan(readings.values)).any(axis=0)
    warnings += about_columns("second readings", text, changed, readings.names)
    return readings._replace(values=values).without(np.zeros(len(readings.names), bool))


def on_common_rows(
    readings: Readings, per_year: float | None, by_row: bool, sign: int, warnings: list[Message]
) -> Readings:
    """Give columns with one reading a year, or a day, a common row for each.

    A few second readings in one are left out, unless the rows are common and each one counts
    (`by_row`), as an event or in a running total.
    """
    if not readings.dated:
        return readings
    seen = ~np.isnan(readings.values)
    clocks = [readings.days] if seen.all() else [readings.days[rows] for rows in seen.T]
    years = timeline.year_slots(clocks)
    if (slots := years or timeline.day_slots(clocks)) is None:
        return readings
    if not all(np.diff(own).all() for own in slots):
        common = len(readings.days) < _COMMON * len(np.unique(np.concatenate(slots)))
        if per_year not in (None, 1) or (common and by_row) or (seen.all() and not years):
            return readings
        slots = slots * (len(readings.names) // len(slots))
        fewer = _without_seconds(readings, slots, "year" if years else "day", sign, warnings)
        return on_common_rows(fewer, per_year, by_row, sign, warnings)
    if seen.all():
        return readings._replace(days=timeline.calendar_days(readings.days))
    days, places = np.unique(np.concatenate(slots), return_inverse=True)
    values = np.full((len(days), len(clocks)), np.nan)
    values[places, np.nonzero(seen.T)[0]] = readings.values.T[seen.T]
    return readings._replace(days=days, values=values)


def _isolated(days: np.ndarray) -> np.ndarray:
    whole, places = np.unique(timeline.day_by_day(days), return_inverse=True)
    stretches = np.cumsum(np.diff(whole, prepend=whole[0]) > _APART * timeline.step_of(whole))
    lone = np.bincount(stretches)[stretches] < _STRETCH
    return lone[places] & (0 < lone.mean() < _FEW and timeline.is_regular(whole))


def without_isolated(readings: Readings, sign: int, warnings: list[Message]) -> Readings:
    """Drop lone readings, such as a historical flood, which may be there only for being extreme."""
    if not readings.dated or timeline.shares_dates(readings.days):
        return readings
    isolated = ~np.isnan(readings.values)
    for rows in isolated.T:
        rows[rows.copy()] = _isolated(readings.days[rows])
    if not (columns := np.flatnonzero(isolated.any(axis=0))).size:
        return readings
    row = int(np.where(isolated, readings.values, -np.inf)[:, columns[0]].argmax())
    text = (
        f"left out {checks.counted(isolated.sum(), 'lone reading')} in {{columns}}, such as "
        f"{sign * readings.values[row, columns[0]]:g} {readings.place(row)}. Nothing says for how "
        "long a time they are the extremes, so the answers ignore them"
    )
    warnings += about_columns("lone readings", text, isolated.any(axis=0), readings.names)
    rest = readings._replace(values=np.where(isolated, np.nan, readings.values))
    return rest.without(np.zeros(len(rest.names), bool))
