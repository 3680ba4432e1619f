"""From a dated record to independent events, in all variables at once."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..backend import checks
from ..estimators.hyperplane import tail_probabilities
from ..estimators.masks import rank_with_gaps
from ..tables.formats.sources import Source
from . import timeline
from .timeline import Length
from .window import choose_window

if TYPE_CHECKING:
    import pandas

TAILS = ("upper", "lower")


class Track(NamedTuple):
    """The rows from which events are cut: those of the record, or the maxima of its days."""

    days: np.ndarray
    values: np.ndarray
    rows: np.ndarray
    """The first of the record's rows in each."""
    window: float | None
    """The window in days, if it was given. It is 0 if each row is an event."""
    step: float
    """The time step of the record."""


class Events(NamedTuple):
    values: np.ndarray
    starts: np.ndarray
    rows: np.ndarray
    """The rows of the peaks, in the track."""
    window: float
    """The length of an event, in days."""


def probabilities_of(values: np.ndarray) -> np.ndarray:
    return tail_probabilities(rank_with_gaps(values, "share"))


def track_of(days: np.ndarray, values: np.ndarray, window: Length | None) -> Track:
    """Return the track: the maxima of days, if the window is chosen or is given in whole days.

    Then a finer step changes nothing, and tides or a daily cycle cannot hide a storm's memory.
    """
    step = timeline.step_of(days)
    length = None if window is None else timeline.length_in_days("window", window, step)
    if timeline.is_steps(window):
        length = 0.0 if window == 1 else length
    elif length is None and (step < 1 or timeline.is_regular(days)):
        days = timeline.day_by_day(days)
    elif length is not None and length % 1 == 0:
        days = timeline.calendar_days(days)
    days, rows = np.unique(days, return_index=True)
    return Track(days, timeline.maxima(values, rows), rows, length, step)


def reaches(days: np.ndarray, window: float) -> tuple[float, float]:
    """How far a window goes back and ahead. An even number of steps has its extra one ahead."""
    margin = min(timeline.step_of(days), window) / 4  # since steps such as months vary
    return window / 2 - margin, window / 2 + margin


def _cut(days: np.ndarray, order: np.ndarray, window: float) -> tuple[np.ndarray, np.ndarray]:
    """The first row and the peak of each event. Rows are taken as peaks in this order, if free."""
    back, ahead = reaches(days, window)
    earliest = np.searchsorted(days, days - back).tolist()
    latest = np.searchsorted(days, days + ahead, "right").tolist()
    taken, found = bytearray(len(days)), []
    for peak in order.tolist():
        if not taken[peak]:
            first = max(taken.rfind(1, earliest[peak], peak) + 1, earliest[peak])
            end = blocked if (blocked := taken.find(1, peak, latest[peak])) > 0 else latest[peak]
            taken[first:end] = b"\1" * (end - first)
            found.append((first, peak))
    starts, peaks = np.array(sorted(found)).T
    return starts, peaks


def find_events(track: Track) -> Events:
    """Cut a track into events. Every row must have some value."""
    days, values, given, every = track.days, track.values, track.window, np.arange(len(track.days))
    if given is not None and np.diff(days).min(initial=np.inf) > reaches(days, given)[1]:
        return Events(values, every, every, given)
    probabilities = probabilities_of(values)
    window = choose_window(days, probabilities) if given is None else given
    if given is None and window == timeline.step_of(days):
        return Events(values, every, every, window)
    order = np.lexsort((np.nanmean(probabilities, axis=1), np.nanmin(probabilities, axis=1)))
    starts, peaks = _cut(days, order, window)
    return Events(timeline.maxima(values, starts), starts, peaks, window)


def window_in_steps(track: Track, days: float) -> int:
    return max(round(days / track.step), 1)


def describe_window(events: Events, rows: int, dated: bool) -> str:
    """Spell the length of the events, or return nothing if each of the rows is one."""
    if len(events.rows) == rows:
        return ""
    return timeline.describe_length(events.window) if dated else f"{events.window:g} rows"


def describe_events(track: Track, events: Events, rows: int, dated: bool) -> str:
    how = "chosen from the data" if track.window is None else "as given"
    if not (length := describe_window(events, rows, dated)):
        return f"took each of the {rows} rows as an event ({how})"
    return f"found {len(events.rows)} events in {rows} rows, with a window of {length} ({how})"


def _peak_rows(track: Track, events: Events, values: np.ndarray) -> np.ndarray:
    """Within the day of each peak, the record's row at which the rarest value was reached."""
    if len(track.days) == len(values):
        return events.rows
    day = np.repeat(np.arange(len(track.days)), np.diff(track.rows, append=len(values)))
    lead = np.nanargmin(probabilities_of(track.values), axis=1)[day]
    reached = np.flatnonzero(values[np.arange(len(day)), lead] == track.values[day, lead])
    return reached[np.searchsorted(reached, track.rows[events.rows])]


def decluster(
    table: Source, window: Length | None = None, *, tail: str = "upper"
) -> pandas.DataFrame:
    """One row for each event, under the date of its peak, with each column's maximum in it.

    The row with the highest rank in any column is a peak. The free rows in a window around it join
    its event, and so on until no row is left. A window is a length of time, so a missing row does
    not end it. A column that is missing throughout an event is NaN. `attrs` holds the `window`, in
    steps of the record, and `notes`.

    Args:
        table: a pandas table with a `DatetimeIndex`, or whatever `read_table` finds dates in.
        window: the length of an event, as `"3D"` or `"36h"` or in steps of the record; by default
            from the data.
        tail: `"lower"` for events of low values, and their minima.

    Examples:
        >>> import pandas as pd
        >>> days = pd.date_range("2020-06-01", periods=6)
        >>> flows = pd.DataFrame({"up": [1, 9, 2, 1, 4, 2], "down": [1, 4, 8, 2, 3, 2]}, days)
        >>> decluster(flows, window="3D").to_numpy().tolist()
        [[9.0, 8.0], [4.0, 3.0]]
    """
    import pandas

    checks.choice("tail", tail, TAILS)
    record, sign = timeline.dated_table(table).dropna(how="all"), 1 if tail == "upper" else -1
    if len(record) < 2:
        raise ValueError(f"the table needs at least two rows with values, got {len(record)}")
    values = sign * record.to_numpy()
    track = track_of(timeline.days_of(record), values, window)
    events = find_events(track)
    dates = record.index[_peak_rows(track, events, values)]
    result = pandas.DataFrame(sign * events.values, dates, record.columns)
    note = describe_events(track, events, len(record), dated=True)
    result.attrs = record.attrs | {"window": window_in_steps(track, events.window)}
    result.attrs["notes"] = [*record.attrs.get("notes", ()), note]
    return result
