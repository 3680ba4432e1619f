"""Find how a record's tails follow a covariate, so that its effect can be taken out."""

import math
from typing import NamedTuple

import numpy as np

from ...backend import checks
from ...series import timeline
from ...series.events import Track
from ...series.exposure import Exposure, coverage_of
from ...series.timeline import YEAR
from ..margins.pooling import kind_of
from ..margins.slopes import FEWEST_YEARS, Sample, Slope, mean_excess, own_slope, pooled_slopes
from ..margins.trend import Effects, Trend
from . import covariates
from .covariates import Covariate
from .peaks import find_tail, local_maxima, own_window
from .readings import Readings

# Fixed, by judgement.
_ROUGH_SHARE, _ROUGH_ROWS = 0.02, 30  # the rows of the tail, before there are peaks to go by
_HIGHEST = 0.1  # of the rows: enough to give a short column nearly the scale of a long one


class Column(NamedTuple):
    """One column of the record, without its gaps."""

    name: str
    days: np.ndarray
    values: np.ndarray
    effect: Effects
    exposure: Exposure | None
    threshold: float | None


def _high_counts(track: Track) -> np.ndarray:
    """Count the columns that are extreme in each row."""
    return (track.values > np.nanquantile(track.values, 1 - _ROUGH_SHARE, axis=0)).sum(axis=1)


def _years(track: Track, dated: bool, per_year: float | None, annual: bool) -> np.ndarray:
    """Return each row's year, from 0. Years start opposite the extremes' season, to keep it whole.

    Where years are unknown, n rows make √n blocks.
    """
    if annual:
        return np.arange(len(track.days))
    if not dated:
        cycles = track.days / (per_year or math.sqrt(len(track.days)))
    else:
        season = _high_counts(track) @ np.exp(2j * np.pi * track.days / YEAR)
        cycles = track.days / YEAR - np.angle(-season) / (2 * np.pi)
    return np.unique(np.floor(cycles), return_inverse=True)[1]


def _ends(track: Track, z: np.ndarray, by_season: bool) -> np.ndarray:
    """Return z for the first year and the last, as its median at the times of the extremes."""
    if not by_season:
        return z[[0, -1]]
    days, months = track.days, timeline.months_of(track.days) % 12
    weights = (np.bincount(months, _high_counts(track)) + 1e-3)[months]
    spans = (days < days[0] + YEAR - 1, days > days[-1] - YEAR + 1)
    return np.array(
        [np.quantile(z[rows], 0.5, weights=weights[rows], method="inverted_cdf") for rows in spans]
    )


def _sample(
    column: Column, covariate: np.ndarray, years: np.ndarray, dated: bool, annual: bool
) -> Sample:
    """Return a column as a `Sample`. A list of events stands for all of its time, in any season."""
    spans, seasons = np.ones(len(years)), np.zeros(len(years), int)
    if dated and not annual:
        spans = coverage_of(column.days).spans
        if timeline.is_regular(column.days):
            seasons = timeline.months_of(column.days) % 12
    return Sample(column.values, covariate, spans, seasons, years)


def _logarithms(column: Column) -> tuple[np.ndarray, float]:
    """Return logs in the values' order, and the tail's sign. 0 counts as the value nearest it."""
    side = 1.0 if column.values.max() > 0 else -1.0
    sizes = side * column.values
    return side * np.log(np.maximum(sizes, sizes[sizes > 0].min())), side


def _check_side(column: Column, tail: np.ndarray) -> None:
    if column.effect.scaled and (tail < 0).any() and (tail > 0).any():
        raise ValueError(
            f"the extremes of column {column.name!r} lie on both sides of 0, so no factor can "
            "scale them; give effect='shift'"
        )


def _peaks(column: Column, left: np.ndarray, window: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of all peaks, and the rows of the peaks in the tail.

    A given threshold may shorten that tail but not lengthen it, as the peaks under it count too.
    """
    peaks = local_maxima(column.days, left, own_window(column.days, left, window))
    tails = [
        find_tail(column.days, left, window, column.exposure, given)
        for given in {None, column.threshold}
    ]
    rows = min((tail.rows if tail else peaks[:0] for tail in tails), key=len)
    return peaks[column.values[peaks] > column.values.min()], rows


def _slope(
    column: Column, sample: Sample, window: float | None, reference: float, years: int, annual: bool
) -> tuple[Slope, float, float]:
    """Return a column's slope, its kind, and the scale of its highest rows, for comparing slopes.

    A trend hides where events end. So a rough slope from the highest rows is taken out first.
    """
    values, side = column.values, 1.0
    if column.effect.scaled:
        logs, side = _logarithms(column)
        sample = sample._replace(values=logs)

    def adjusted(slope: Slope) -> np.ndarray:
        return column.effect.bounded(values, side * slope.value * (reference - sample.covariate))

    rows = peaks = tail = np.flatnonzero((values > values.min()) | annual)
    count = len(rows) // 2
    count = count if annual else min(max(round(_ROUGH_SHARE * len(rows)), _ROUGH_ROWS), count)
    slope = own_slope(sample, rows, count, 0.0, years)
    if not annual:
        peaks, tail = _peaks(column, adjusted(slope), window)
        count = len(tail)
    _check_side(column, values[tail])
    slope = own_slope(sample, peaks, count, slope.value, years, maxima=annual)
    left = (sample.values - slope.value * (sample.covariate - reference))[rows]
    unit = mean_excess(left, len(left) * (0.5 if annual else _HIGHEST)) or 1.0
    signed = slope._replace(value=side * slope.value, influence=side * slope.influence)
    return signed, kind_of(adjusted(slope), annual), unit


def _effects(readings: Readings, values: np.ndarray) -> Effects:
    """Return how each column moves. Without a bound, one whose values have one sign keeps it."""
    signed = np.where((values < 0).any(axis=0), -np.inf, 0)
    floors = np.where(np.isnan(readings.floors), signed, readings.floors)
    return Effects(readings.scaled, floors)


def find_trend(
    track: Track,
    readings: Readings,
    covariate: Covariate,
    exposures: list[Exposure],
    per_year: float | None,
    annual: bool,
) -> Trend:
    """Fit each column's slope in the covariate. Each column must have a tail."""
    z = covariates.at_rows(covariate, track.days, readings.dated, per_year, annual)
    ends = _ends(track, z, readings.dated and not annual)
    start, reference = (ends.round() if covariate.is_time else ends).tolist()
    years = _years(track, readings.dated, per_year, annual)
    effects, found = _effects(readings, track.values), []
    for j, (name, threshold) in enumerate(zip(readings.names, readings.thresholds, strict=True)):
        rows = ~np.isnan(track.values[:, j])
        column = Column(
            name=name,
            days=track.days[rows],
            values=track.values[rows, j],
            effect=Effects(*(part[j] for part in effects)),
            exposure=exposures[j] if exposures else None,
            threshold=None if np.isnan(threshold) else threshold,
        )
        sample = _sample(column, z[rows], years[rows], readings.dated, annual)
        found.append(_slope(column, sample, track.window, reference, years[-1] + 1, annual))
    own, kinds, units = zip(*found, strict=True)
    slopes = pooled_slopes(own, np.array(kinds), effects.scaled, np.array(units) / z.std())
    if (unknown := np.flatnonzero(np.isnan(slopes.values))).size:
        raise ValueError(
            f"there is no slope to be found for {checks.name_columns(unknown, readings.names)}: "
            f"it needs {FEWEST_YEARS} years in which the covariate {covariate.name!r} varies, "
            "apart from the seasons, and extremes that vary around it"
        )
    return Trend(covariate.name, z, years, start, reference, effects, slopes, value=reference)
