"""A covariate as users give it, and its value at each row of a record or in each year to come."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from ...backend import checks
from ...backend.arrays import ArrayLike
from ...backend.messages import Message
from ...series import timeline
from ...series.exposure import coverage_of
from ...series.timeline import YEAR
from ...storage.files import Origin, PathLike, located
from ...tables.columns import Columns, listed
from ...tables.formats.frames import as_pandas
from ...tables.formats.netcdf import is_xarray
from ...tables.formats.sources import Source
from ...tables.intake import Observations
from ...tables.reader import read_table
from ...tables.values import value_warnings

if TYPE_CHECKING:
    import pandas
    import xarray

Given: TypeAlias = (
    "PathLike | pandas.Series | pandas.DataFrame | xarray.DataArray | Mapping[int, float]"
    " | ArrayLike | Covariate"
)
Table = TypeVar("Table")

# Fixed, by judgement.
TIME = "time"
_UNNAMED = "z"
_FIRST_YEAR = 100  # an index with smaller numbers counts rows
_PAUSES = {"Y": 0.95 * YEAR, "M": 27.5}  # days: the least usual step of a series by year, or month
_KEPT = 0.5  # of its variance, the least that the means of a covariate with a short step must keep
_SHOWN = 4  # spans of time that are not covered


class Covariate(NamedTuple):
    name: str
    values: np.ndarray
    """The covariate's values, with NaN where there is none."""
    days: np.ndarray | None
    """The days of the values, in order. None if the values have no dates."""
    source: Origin = None

    @property
    def is_time(self) -> bool:
        return not len(self.values)


def years_of(days: np.ndarray) -> np.ndarray:
    return 1970 + timeline.months_of(days) // 12


def _as_series(given: Given) -> pandas.Series | None:
    import pandas

    if isinstance(given, Mapping):
        return pandas.Series(given)
    if isinstance(given, pandas.DataFrame) and given.shape[1] == 1:
        return given.iloc[:, 0]
    return given if isinstance(given, pandas.Series) else None


def _of_table(table: pandas.DataFrame, name: str | None = None) -> Covariate:
    days = timeline.days_of(table)
    if table.shape[1] > 1:  # a very short table keeps its column of years
        table = table.loc[:, [(table[one] != years_of(days)).any() for one in table]]
    if table.shape[1] != 1:
        raise ValueError(
            f"it has the columns {checks.listing(map(repr, table))}, and one is needed; choose it "
            "with read_table, or with the command's --covariate-column or --scenario-column"
        )
    name = name or str(table.columns[0])
    return Covariate(name, table.to_numpy(float)[:, 0], days, table.attrs.get("source"))


def _of_series(series: pandas.Series) -> Covariate:
    name, index = _UNNAMED if series.name is None else str(series.name), series.index
    values = checks.numeric("it", series.dropna().to_numpy())
    if index.dtype.kind in "iuf" and not (index >= _FIRST_YEAR).all():
        if (np.diff(index) != 1).any():
            raise ValueError("its index holds neither calendar years nor the numbers of all rows")
        return Covariate(name, series.to_numpy(float, na_value=np.nan), None)
    if not len(values):
        raise ValueError("it has no values")
    frame = series.dropna().astype(float).to_frame("value")
    frame = frame.rename_axis("year") if index.dtype.kind in "iuf" else frame
    found = _of_table(read_table(frame, columns=["value"], dates=True), name)
    return found._replace(source=series.attrs.get("source"))


def _read(given: Given) -> Covariate:
    if (series := _as_series(given)) is not None:
        return _of_series(series)
    if isinstance(given, str | os.PathLike) or is_xarray(given) or as_pandas(given) is not None:
        return _of_table(read_table(cast(Source, given), dates=True))
    values = np.asarray(checks.numeric("it", given), float)
    if values.ndim != 1 or not len(values):
        raise ValueError(f"it must be a series of values, got shape {values.shape}")
    return Covariate(_UNNAMED, values, None)


def read_covariate(argument: str, given: Given) -> Covariate:
    """Read a covariate from a series by year or by date, a file with one, or plain values."""
    if isinstance(given, Covariate):
        return given
    if isinstance(given, str | os.PathLike) and not located(given).exists():
        raise FileNotFoundError(
            f"the {argument} {os.fspath(given)!r} is no file; give a file or a series with a "
            "value for each year or date"
            + f", the name of one of the data's columns, or {TIME!r}"
            * (argument == "covariate")
        )
    try:
        found = _read(given)
    except (ValueError, TypeError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"the {argument} cannot be used: {error}") from None
    if np.isinf(found.values).any() or np.isnan(found.values).all():
        raise ValueError(f"the {argument} cannot be used: it has infinite values, or none")
    return found


def read_with_column(
    given: Given | None,
    columns: Columns | None,
    read: Callable[[Columns | None], Table],
    names_of: Callable[[Table], Iterable[Hashable]],
) -> Table:
    """Read the data's `columns`, and also any other one that the covariate names."""
    names = list(map(str, names_of(table := read(columns))))
    if not isinstance(given, str) or given in (TIME, *names) or located(given).exists():
        return table
    with contextlib.suppress(ValueError):  # `read_covariate` says what it may be
        wider = read([*(names if columns is None else listed(columns)), given])
        return wider if list(names_of(wider)) == [*names, given] else table
    return table


def _means(covariate: Covariate, unit: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the years, months or days that have a value, and the mean in each."""
    known = ~np.isnan(covariate.values)
    dates = timeline.as_dates(np.asarray(covariate.days)[known])
    periods, places = np.unique(dates.astype(f"datetime64[{unit}]"), return_inverse=True)
    return periods, np.bincount(places, covariate.values[known]) / np.bincount(places)


def _by_date(covariate: Covariate, days: np.ndarray, annual: bool) -> np.ndarray:
    """Return the values on some days. One holds for its year or month, or until the next.

    A record by the day or finer may overhang by a day, as it does when its zone becomes UTC.
    """
    own = np.asarray(covariate.days)
    step = timeline.step_of(own) if len(own) > 1 else YEAR
    unit = "Y" if annual or step > _PAUSES["Y"] else "M" if _PAUSES["M"] < step < 32 else "D"
    periods, means = _means(covariate, unit)
    starts, ends = (
        timeline.as_days(periods),
        timeline.as_days(periods + np.array(1, f"timedelta64[{unit}]")),
    )
    if unit == "D" and len(starts) > 1:
        ends = starts + coverage_of(starts).spans
    if means.var() < _KEPT * np.nanvar(covariate.values) and step < 1:
        raise ValueError(
            f"the covariate {covariate.name!r} varies mostly within a day, as a tide does, and "
            "only its daily means can be followed; subtract such an effect from the data"
        )
    places = np.maximum(np.searchsorted(starts, days, "right") - 1, 0)
    early, late = starts[places] - days, days - ends[places]
    overhangs = timeline.step_of(days) <= 1 and early.max() <= 1 and late.max() < 1
    return np.where(((early <= 0) & (late < 0)) | overhangs, means[places], np.nan)


def _check_covered(name: str, values: np.ndarray, days: np.ndarray, dated: bool) -> None:
    if not (lacking := np.isnan(values)).any():
        return
    firsts, afters = np.flatnonzero(np.diff(lacking, prepend=False, append=False)).reshape(-1, 2).T
    spans = [
        " to ".join(dict.fromkeys(np.datetime_as_string(timeline.as_dates(ends), "D")))
        if dated
        else " to ".join(dict.fromkeys(f"row {end + 1:.0f}" for end in ends))
        for ends in np.column_stack([days[firsts], days[afters - 1]])
    ]
    raise ValueError(
        f"the covariate {name!r} does not cover the record: it has no value for "
        f"{checks.listing(spans, _SHOWN)}. Fill it in, or cut the record to the time that it covers"
    )


def of_record(given: Given, table: Observations, index: pandas.Index | None) -> Covariate:
    """Read the covariate for a table. Without dates, the days count its rows.

    `index` is the table's own, if it has one, by which a series is then matched to it.
    """
    dates, rows = table.dates, len(table.matrix)
    if isinstance(given, str) and given == TIME:
        return Covariate(TIME, np.empty(0), None)
    if index is not None and (series := _as_series(given)) is not None:
        if dates is None and series.index.is_unique and index.isin(series.index).all():
            series = series.reindex(index)
        if series.index.equals(index) and (dates is None or index.dtype.kind in "iu"):
            given = series.reset_index(drop=True)
    found = read_covariate("covariate", given)
    if found.days is not None and dates is None:
        raise ValueError(
            f"{table.no_dates}, so the covariate cannot be matched to it; add a column of "
            "dates or years, or give the covariate as an array with a value for each row"
        )
    if found.days is not None:
        return found
    if len(found.values) != rows:
        raise ValueError(
            f"the covariate has {len(found.values)} values and no dates, and the data has {rows} "
            "rows; index it by year or by date, or give a value for each row"
        )
    days = np.arange(rows, dtype=float) if dates is None else timeline.as_days(dates)
    order = np.argsort(days)
    return found._replace(values=found.values[order], days=days[order])


def _time(days: np.ndarray, dated: bool, per_year: float | None, annual: bool) -> np.ndarray:
    """Return time in years: a whole number is a year's middle. Without dates, 1 is the first."""
    if dated:
        return years_of(days) * 1.0 if annual else 1969.5 + days / YEAR
    if per_year is None:
        raise ValueError(f"covariate={TIME!r} needs dates, or per_year=: the rows in a year")
    return 0.5 + (days + 0.5) / per_year


def at_rows(
    covariate: Covariate, days: np.ndarray, dated: bool, per_year: float | None, annual: bool
) -> np.ndarray:
    """Return the covariate's value at each of a record's rows."""
    if covariate.is_time:
        return _time(days, dated, per_year, annual)
    values = _by_date(covariate, days, annual) if dated else covariate.values[days.astype(int)]
    _check_covered(covariate.name, values, days, dated)
    if not np.ptp(values):
        raise ValueError(
            f"the covariate {covariate.name!r} is {values[0]:g} throughout the record, so it can "
            "explain nothing"
        )
    return values


def fill_warnings(covariate: Covariate) -> list[Message]:
    """Warn of codes for a gap. Each value counts once, since one for a whole year is no pile."""
    distinct = np.unique(covariate.values)[:, None]
    return value_warnings(distinct, (covariate.name,)) if len(distinct) else []


def by_year(scenario: Covariate) -> tuple[np.ndarray, int | None]:
    """Return a value for each year from the first, and that year. Lines join the given years."""
    if scenario.days is None:
        return np.asarray(checks.require("scenario", scenario.values, np.isfinite, "finite")), None
    periods, means = _means(scenario, "Y")
    years = 1970 + periods.astype(int)
    return np.interp(np.arange(years[0], years[-1] + 1), years, means), int(years[0])
