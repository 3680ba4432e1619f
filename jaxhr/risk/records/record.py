"""Turn the rows of a table into all that a risk model is fitted to: years, peaks and events."""

import math
from typing import NamedTuple

import numpy as np

from ...backend import checks
from ...backend.messages import Message, about_columns
from ...series import timeline
from ...series.events import (
    Events,
    Track,
    describe_events,
    describe_window,
    find_events,
    track_of,
    window_in_steps,
)
from ...series.exposure import MONTH_OF_DAY, Exposure, column_coverages, exposure_of, fixed_exposure
from ...series.timeline import Length
from ..dependence.fit import Unit
from ..margins.clusters import ClusterCounts
from ..margins.pooling import kind_of
from ..margins.tails import Peaks, Tails
from ..margins.trend import Trend
from . import coverage, detrending, durations
from .covariates import Covariate
from .peaks import FEWEST_PEAKS, Tail, annual_tail, find_tail
from .readings import Readings, set_aside

# Fixed, by judgement.
FEWEST_EVENTS = 20
_FEWEST_ABOVE = 5  # peaks above a given threshold


class Options(NamedTuple):
    window: Length | None
    per_year: float | None
    months: np.ndarray | None
    duration: Length | None
    total: bool
    complete: bool
    """Whether only the complete rows count."""
    covariate: Covariate | None


class Record(NamedTuple):
    """A record's rows, events and peaks: in time order, and negated for the lower tail."""

    values: np.ndarray
    """The rows that were used, or the maxima of their days."""
    dates: np.ndarray | None
    events: np.ndarray
    rows: np.ndarray
    """The rows of the events' peaks."""
    window: int
    """The length of an event, in steps of the record."""
    window_words: str
    """The length of an event in words, such as "9 days". It is empty if each row is an event."""
    windows: np.ndarray | None
    """The window of each column's own peaks, in steps. A file before version 7 lacks them."""
    unit: Unit
    years: float | None
    peaks: Peaks
    peak_rows: np.ndarray
    scope: str
    """What the values are, if they are not the plain readings of the whole year."""
    trend: Trend | None = None
    """If there is one, the events and the peaks are adjusted for it, but the values are not."""

    def current(self, fitted: Tails) -> Tails:
        """Return the fitted tails at the value of any covariate for which the answers are."""
        return fitted if self.trend is None else self.trend.tails(fitted)

    def cluster_counts(self) -> ClusterCounts:
        peaks = self.peaks
        return ClusterCounts.of(peaks.values, peaks.events, peaks.threshold, self.events)

    def blocks(self) -> np.ndarray:
        """Return the maxima of equal runs of rows, which are about as long as the events.

        The events differ in length, and a short one is low in every column, which is no link.
        """
        values, trend = self.values, self.trend
        values = values if trend is None else trend.adjusted(values, trend.covariate)
        length = math.ceil(len(values) / len(self.events))
        return timeline.maxima(values, np.arange(0, len(values), length))

    def date_of(self, row: int) -> str:
        """Spell the day of a row, its year for annual maxima, or else its number."""
        if self.dates is None:
            return f"row {row + 1}"
        return str(self.dates[row].astype("M8[Y]" if self.unit == "years" else "M8[D]"))

    @property
    def exposure(self) -> np.ndarray | None:
        """The years observed in each column."""
        return None if self.years is None else self.peaks.exposure * self.years / len(self.events)


def _is_annual(readings: Readings, options: Options) -> bool:
    if options.window is not None:
        step = timeline.step_of(readings.days)
        if timeline.length_in_days("window", options.window, step) > step:
            return False
    if options.per_year is not None:
        return options.per_year == 1
    return readings.dated and timeline.is_annual(readings.days)


def _clock(readings: Readings, options: Options) -> np.ndarray:
    """Return the times by which the exposure goes: whole days, except for a list of events."""
    listed = timeline.is_one_row(options.window) and not timeline.is_regular(readings.days)
    return readings.days if listed else timeline.day_by_day(readings.days)


def _exposures(
    readings: Readings, options: Options, counted: np.ndarray
) -> tuple[Exposure | None, list[Exposure]]:
    """Return the exposure of the table and of each column, from the rows that count."""
    seen = ~np.isnan(readings.values)
    if per_year := options.per_year or _is_annual(readings, options):
        rows = [counted.sum(), *seen[counted].sum(axis=0)]
        table, *columns = (fixed_exposure(count / per_year) for count in rows)
        return table, columns
    if not readings.dated:
        return None, []
    days, starts = np.unique(_clock(readings, options), return_index=True)
    seen, counted = (np.logical_or.reduceat(part, starts, axis=0) for part in (seen, counted))
    whole, parts = column_coverages(days, seen)
    within = np.isin(MONTH_OF_DAY, MONTH_OF_DAY if options.months is None else options.months)
    table = exposure_of(whole.of(counted), within)
    return table, [
        fixed_exposure((rows & counted).sum())
        if timeline.year_slots([days[rows]])
        else exposure_of(part.of(counted[rows]), table.season)
        for part, rows in zip(parts, seen.T, strict=True)
    ]


def _duration(readings: Readings, options: Options) -> float | None:
    if options.duration is None:
        return None
    return timeline.length_in_days("duration", options.duration, timeline.step_of(readings.days))


def _quantity(readings: Readings, options: Options, counted: np.ndarray) -> np.ndarray:
    """Return the values that the answers are about, with NaN outside the chosen months."""
    days, values = readings.days, np.where(counted[:, None], readings.values, np.nan)
    if (length := _duration(readings, options)) is not None:
        for name, column in zip(readings.names, values.T, strict=True):
            durations.check_duration(days[rows := ~np.isnan(column)], length, name)
            column[rows] = durations.running(days[rows], column[rows], length, options.total)
    if options.months is not None:
        outside = ~np.isin(1 + timeline.months_of(timeline.day_by_day(days)) % 12, options.months)
        values[outside] = np.nan
    return values


def _scope(readings: Readings, options: Options) -> str:
    parts = []
    if (length := _duration(readings, options)) is not None:
        span = timeline.describe_length(length) if readings.dated else f"{length:g} rows"
        parts.append(f"{'totals' if options.total else 'means'} over {span}")
    if options.months is not None:
        parts.append(f"in {timeline.describe_months(options.months)} only")
    return ", ".join(parts)


def _tails(
    track: Track, annual: bool, exposures: list[Exposure], thresholds: np.ndarray
) -> list[Tail | None]:
    def of_column(column: int) -> Tail | None:
        rows = np.flatnonzero(~np.isnan(track.values[:, column]))
        days, values = track.days[rows], track.values[rows, column]
        given = None if np.isnan(thresholds[column]) else float(thresholds[column])
        if len(rows) < FEWEST_PEAKS:
            return None
        exposure = exposures[column] if exposures else None
        tail = (
            annual_tail(values, given)
            if annual
            else find_tail(days, values, track.window, exposure, given)
        )
        return tail and tail._replace(rows=rows[tail.rows])

    return [of_column(column) for column in range(len(thresholds))]


def _check_sizes(readings: Readings, tails: list[Tail], events: Events, annual: bool) -> None:
    if not annual and len(events.rows) < FEWEST_EVENTS:
        raise ValueError(
            f"only {len(events.rows)} events are left, of the {FEWEST_EVENTS} needed; "
            "give a shorter window="
        )
    if few := [j for j, tail in enumerate(tails) if len(tail.rows) < _FEWEST_ABOVE]:
        raise ValueError(
            f"under {_FEWEST_ABOVE} peaks pass the threshold in "
            f"{checks.name_columns(few, readings.names)}; give a less extreme threshold=, in the "
            "data's units"
        )


def _ceilings(readings: Readings, values: np.ndarray, notes: list[Message]) -> np.ndarray:
    """Return each column's ceiling. Without a bound, one whose values have one sign keeps it."""
    signed = np.isnan(readings.ceilings) & ~(values > 0).any(axis=0)
    text = "no value in {columns} crosses 0, so no level does; to lift that, give bounds="
    notes += about_columns("bounded at 0", text, signed, readings.names)
    return np.where(np.isnan(readings.ceilings), np.where(signed, 0, np.inf), readings.ceilings)


def _peaks(
    track: Track,
    tails: list[Tail],
    events: Events,
    years: float | None,
    annual: bool,
    ceilings: np.ndarray,
) -> tuple[Peaks, np.ndarray]:
    """Return the peaks of all columns in one table, and their rows."""
    counts = np.array([len(tail.rows) for tail in tails])
    most = int(counts.max())
    rows = np.stack([np.pad(tail.rows, (0, most - len(tail.rows))) for tail in tails], 1)
    real = np.arange(len(rows))[:, None] < counts
    exposure = (~np.isnan(events.values)).sum(axis=0)
    if years is not None:
        exposure = np.array([tail.years for tail in tails]) * len(events.rows) / years
    peaks = Peaks(
        values=np.where(real, np.take_along_axis(track.values, rows, axis=0), np.nan),
        events=np.searchsorted(events.starts, rows, "right") - 1,
        threshold=np.array([tail.threshold for tail in tails]),
        ceiling=ceilings,
        exposure=exposure.astype(float),
        kinds=np.array([kind_of(column[~np.isnan(column)], annual) for column in track.values.T]),
        annual=annual,
    )
    return peaks, rows


def _own_windows(track: Track, tails: list[Tail], events: Events) -> np.ndarray:
    """Return the columns' windows in steps. Where every reading is a peak, it is one row's."""
    row = min(timeline.step_of(track.days), events.window)
    return np.array([window_in_steps(track, tail.window or row) for tail in tails])


def build_record(
    readings: Readings, options: Options, notes: list[Message], warnings: list[Message]
) -> tuple[Record, Readings]:
    """Return the record, and the readings that are left without the columns that have no tail."""
    counted = ~np.isnan(readings.values).any(axis=1) | (not options.complete)
    annual, values = _is_annual(readings, options), _quantity(readings, options, counted)
    rows = ~np.isnan(values).all(axis=1)
    if rows.sum() < (fewest := FEWEST_PEAKS if annual else FEWEST_EVENTS):
        count = f"{rows.sum()} {_scope(readings, options)}".strip()
        hint = f"; {FEWEST_PEAKS} annual maxima will do, with per_year=1" * (not readings.dated)
        raise ValueError(f"fit_risk needs at least {fewest} rows, got {count}{hint}")
    track = track_of(readings.days[rows], values[rows], 1 if annual else options.window)
    table, columns = _exposures(readings, options, counted)
    observed, trend = track.values, None
    found = _tails(track, annual, columns, readings.thresholds)
    if options.covariate is not None and all(found):
        trend = detrending.find_trend(
            track, readings, options.covariate, columns, options.per_year, annual
        )
        track = track._replace(values=trend.adjusted(observed, trend.covariate))
        found = _tails(track, annual, columns, readings.thresholds)
    if len(tails := [tail for tail in found if tail]) < len(found):
        fewer = set_aside(readings, np.array([tail is None for tail in found]), notes)
        return build_record(fewer, options, notes, warnings)

    _check_sizes(readings, tails, events := find_events(track), annual)
    years = table and table.years(track.days[np.concatenate([tail.rows for tail in tails])])
    ceilings = _ceilings(readings, observed, notes)
    peaks, peak_rows = _peaks(track, tails, events, years, annual, ceilings)
    joined: Unit = "windows" if len(events.rows) < len(track.days) else "rows"
    record = Record(
        values=observed,
        dates=timeline.as_dates(track.days) if readings.dated else None,
        events=events.values,
        rows=events.rows,
        window=window_in_steps(track, events.window),
        window_words=describe_window(events, int(rows.sum()), readings.dated),
        windows=_own_windows(track, tails, events),
        unit="years" if annual else joined,
        years=years,
        peaks=trend.with_caps(peaks, peak_rows) if trend else peaks,
        peak_rows=peak_rows,
        scope=_scope(readings, options),
        trend=trend,
    )
    found_events = describe_events(track, events, int(rows.sum()), readings.dated)
    as_maxima = f"took each of the {rows.sum()} rows as the extreme of one year"
    notes.append(Message("events", as_maxima if annual else found_events))
    warnings += coverage.overlap_warnings(events.values, readings.names)
    if table and years and readings.dated and not (annual or options.per_year):
        notes += coverage.calendar_notes(track.days, table, years, options.months is None)
        warnings += coverage.season_warnings(table, columns, readings.names)
        days = np.unique(_clock(readings, options))
        warnings += coverage.short_gap_warnings(days, readings.values, table.plain_years)
    return record, readings
