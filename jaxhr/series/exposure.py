"""For how many years a column was observed, weighted by the seasons in which its extremes come."""

from typing import NamedTuple

import numpy as np

from . import timeline
from .timeline import YEAR

GAP_STEPS = 1.5  # a pause of more steps is a gap
_HOLIDAY = 5  # days: the longest pause that is no gap in a record of working days
_CLOSED = 0.1  # a weekday with under this share of the busiest one's rows is never worked
_FEWEST_WEEKS = 4
_VOID, _VOID_YEARS = 15, 2  # a gap in a list of events lasts this many mean pauses, and years
_SMOOTHING = 15  # days: the deviation of the kernel that smooths the seasonal rate of peaks
_FEWEST_TIMES = 2  # a day of the year that was seen less often is made up with the mean rate
_DAYS = 365
_LEAP_DAY = 59
MONTH_OF_DAY = 1 + timeline.months_of(np.arange(_DAYS))


class Coverage(NamedTuple):
    """The time that each reading stands for, in days."""

    starts: np.ndarray
    spans: np.ndarray
    slack: float
    """By how much a pause may outlast the step, and still be no gap."""

    def of(self, rows: np.ndarray) -> "Coverage":
        return self._replace(starts=self.starts[rows], spans=self.spans[rows])

    def before(self, days: np.ndarray) -> np.ndarray:
        """The time that was observed up to each of these."""
        last = np.maximum(np.searchsorted(self.starts, days, "right") - 1, 0)
        earlier = np.cumsum(self.spans) - self.spans
        return earlier[last] + np.clip(days - self.starts[last], 0, self.spans[last])

    @property
    def extent(self) -> float:
        return float(self.starts[-1] + self.spans[-1] - self.starts[0])

    def by_day_of_year(self) -> np.ndarray:
        """How many times each day of the year was observed. The leap day is left out."""
        edges = np.arange(np.floor(self.starts[0]), np.ceil(self.starts[0] + self.extent) + 1)
        shares = np.diff(self.before(edges)).round(9) * ~is_leap_day(edges[:-1])
        return np.bincount(day_of_year(edges[:-1]), shares, _DAYS)


def _place_in_year(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The day from 0, and whether it is a leap year's."""
    dates = timeline.as_dates(days).astype("datetime64[D]")
    years = dates.astype("datetime64[Y]")
    lengths = (years + np.timedelta64(1, "Y")).astype("datetime64[D]") - years
    return (dates - years).astype(int), lengths.astype(int) > _DAYS


def is_leap_day(days: np.ndarray) -> np.ndarray:
    place, leap = _place_in_year(days)
    return leap & (place == _LEAP_DAY)


def day_of_year(days: np.ndarray) -> np.ndarray:
    """From 0 to 364. The leap day shares the number of the day before."""
    place, leap = _place_in_year(days)
    return place - (leap & (place >= _LEAP_DAY))


def _to_next_working_day(days: np.ndarray) -> np.ndarray | None:
    """Return the days to each next working day, or None unless each week skips the same days."""
    if timeline.step_of(days) != 1 or days[-1] - days[0] < 7 * _FEWEST_WEEKS:
        return None
    weekdays = np.floor(days).astype(int) % 7
    counts = np.bincount(weekdays, minlength=7)
    if (worked := counts > _CLOSED * counts.max()).all():
        return None
    return np.array([1.0 + np.roll(worked, -1 - day).argmax() for day in range(7)])[weekdays]


def coverage_of(days: np.ndarray) -> Coverage:
    """A reading stands until the next one or, before a gap, for the usual step."""
    pauses = np.diff(days, append=np.inf)
    if not timeline.is_regular(days):
        longest = np.full(len(days), max(_VOID * pauses[:-1].mean(), _VOID_YEARS * YEAR))
        usual = np.full(len(days), pauses[pauses <= longest].mean())
    elif (working := _to_next_working_day(days)) is not None:
        longest, usual = np.full(len(days), _HOLIDAY), working
    else:
        longest = GAP_STEPS * (usual := timeline.usual_steps(days))
    return Coverage(days, np.where(pauses <= longest, pauses, usual), np.median(longest - usual))


def column_coverages(days: np.ndarray, seen: np.ndarray) -> tuple[Coverage, list[Coverage]]:
    """Return the coverage of the table and of each column, for rows at distinct times.

    A column goes by its own clock if it has a regular one, or if it shares few rows with the rest.
    """
    table, shared = coverage_of(days), seen.sum(axis=1) > 1

    def own(rows: np.ndarray) -> Coverage:
        if rows.all() or rows.sum() < 2:
            return table.of(rows)
        alone = timeline.is_regular(days[rows]) or shared[rows].mean() < 0.5
        return coverage_of(days[rows]) if alone else table.of(rows)

    return table, [own(rows) for rows in seen.T]


class Exposure(NamedTuple):
    counts: np.ndarray
    """How many times each day of the year was observed."""
    season: np.ndarray
    """The days of the year that the answers are about."""
    weighted: bool
    """Whether the whole season was observed, so that the peaks can weigh its parts."""

    @property
    def plain_years(self) -> float:
        return float(self.counts[self.season].mean())

    def years(self, peaks: np.ndarray) -> float:
        """Σ t r / Σ r over the season: t is the count, and r the rate of these peaks."""
        from scipy import ndimage

        if not (self.weighted and len(peaks)):
            return self.plain_years
        hits = np.bincount(day_of_year(peaks), minlength=_DAYS)
        both = ndimage.gaussian_filter1d([hits * 1.0, self.counts], _SMOOTHING, mode="wrap")
        hits, counts = both[:, self.season]
        added = np.maximum(_FEWEST_TIMES - counts, 0)
        rates = (hits + added * hits.sum() / counts.sum()) / (counts + added)
        return float(np.average(self.counts[self.season], weights=rates + 1e-12))


def exposure_of(coverage: Coverage, within: np.ndarray) -> Exposure:
    """Return the exposure on the days `within`. A day that a whole year lacks is out of season."""
    counts = coverage.by_day_of_year() * within
    if coverage.extent >= _DAYS and counts.any():
        return Exposure(counts, counts > 0, True)
    return Exposure(counts, within, False)


def fixed_exposure(years: float) -> Exposure:
    """Return the exposure for years that are given, or counted in rows."""
    return Exposure(np.full(_DAYS, years), np.ones(_DAYS, bool), False)
