"""Tables with time along their columns, and annual peaks, brought to a row for each time."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...backend import checks
from ..columns import listed
from ..fields import Field, count, text_field
from ..names import calendar_part, is_station_name
from ..numbers import is_number
from ..times import calendars
from ..times.clock import part_numbers
from ..times.spellings import is_date, is_dates, month_number, times_among
from ..times.timing import Timing
from .bookkeeping import RANGES

_MONTHS, _DAYS = list(range(1, 13)), list(range(1, 32))
_NUMBERED = re.compile(r"[^\W\d]*[ _.]?(\d\d?)")
_PEAKS = ("site_no", "peak_dt", "peak_va", "gage_ht")


def _row_by_row(fields: Sequence[Field]) -> Field:
    """The cells of these columns, as one."""
    numeric = all(field.words is None for field in fields)
    cells = np.stack([field.cells if numeric else field.text() for field in fields], 1).ravel()
    return (Field if numeric else text_field)("value", cells, fields[0].reading)


def upright(fields: list[Field]) -> list[Field]:
    """Transpose a table that has a station in each row and a date over each column."""
    if not (size := times_among([field.name for field in fields])) or is_dates(fields[0]):
        return fields
    reading, rows, times = fields[0].reading, len(fields[0].cells), [f.name for f in fields[-size:]]
    distinct = [field for field in fields[:-size] if count(field.codes) == rows]
    stations = [f for f in distinct if is_station_name(f.name) or not is_number(f.word(0))]
    if not (stations or is_date(times[-1])):  # then the years are more likely codes of stations
        return fields
    names = (stations or distinct)[0].text() if distinct else [""] * rows
    reading.notes.append("the header holds dates, so each row was read as one variable")
    reading.lines, cells = None, _row_by_row(fields[-size:])
    dates = text_field("date" if is_date(times[-1]) else "year", times, reading)
    columns = (replace(cells.at(np.arange(size) + size * j), name=n) for j, n in enumerate(names))
    return [replace(dates, index=True), *columns]


def _holds(field: Field, part: str) -> bool:
    """Whether a column has the name of this part of a date, or none, and its values."""
    return calendar_part(field.name or part) == part and field.within(*RANGES[part])


def _runs_on(values: np.ndarray) -> bool:
    """Whether each row's end is tied to the next one's start, as closely as neighbours in a row."""
    ranks = values.argsort(axis=0).argsort(axis=0) / len(values)
    across, within = abs(ranks[1:, 0] - ranks[:-1, -1]).mean(), abs(np.diff(ranks)).mean()
    error = 0.5 / np.sqrt(len(values))  # about two standard errors
    return bool(across < min(1 / 3 - error, within + error))  # unrelated ranks are 1/3 apart


def _are_months(run: list[Field], daily: bool) -> bool:
    """Twelve columns without their names: beside days, before their sum or mean, or running on."""
    if names := [field.name for field in run if field.name]:
        return daily and names == [str(month) for month in _MONTHS]
    total = (values := np.array([field.values for field in run[:12]]).T).sum(axis=1)
    summed = np.isclose([total, total / 12], run[-1].values, 0.01, 0.1).any(axis=0).mean() > 0.8
    return bool(len(run) == 13 and summed) or (len(run) == 12 and (daily or _runs_on(values)))


def _calendar_columns(fields: list[Field]) -> tuple[str, slice, dict[str, Field]] | None:
    """Which part of the date runs along which columns, and the columns of the parts before them."""
    parts: dict[str, Field] = {}
    for start, last in enumerate(fields[:-12][:12], 1):
        parts = {part: last for part in ("year", "month", "day") if _holds(last, part)} | parts
        if "year" not in parts:
            continue
        names = [re.sub(r"^.*[_ ]", "", field.name) for field in fields[start : start + 31]]
        daily = parts.get("day") is last and last.raw.max() == 31
        unnamed = daily or (start == 1 < len(last.raw) and (np.diff(last.raw) == 1).all())
        if (
            [*map(month_number, names[:12])] == _MONTHS
            or unnamed
            and _are_months(fields[start:], daily)
        ):
            return "month", slice(start, start + 12), parts
        if (
            "month" in parts
            and [(m := _NUMBERED.fullmatch(n)) and int(m[1]) for n in names] == _DAYS
        ):
            return "day", slice(start, start + 31), parts
    return None


def unfolded(fields: list[Field]) -> list[Field]:
    """A table with a column for each month, or each day, as one series.

    Its cells for days that do not exist must be gaps, or all hold one code, which then means a gap.
    """
    if (found := _calendar_columns(fields)) is None:
        return fields
    (part, span, parts), reading = found, fields[0].reading
    labels = [f for f in fields[: span.start] if f.is_text or is_station_name(f.name)]
    values, asked = _row_by_row(fields[span]), set(listed(reading.columns)) - {"value"}
    rows, places = np.divmod(np.arange(len(values.cells)), span.stop - span.start)
    numbers = {role: part_numbers(role, field)[rows] for role, field in parts.items()}
    void = np.isnat(dates := calendars.from_parts(numbers | {part: places + 1.0}))
    codes = [f"{code:.15g}" for code in np.unique(values.values[void & ~np.isnan(values.values)])]
    if len(codes) > 1 or (asked & {field.name for field in fields[span]} if labels else asked):
        return fields
    kept = np.argsort(dates, kind="stable")[: np.count_nonzero(~void)]
    reading.lines = None if reading.lines is None else reading.lines[rows[kept]]
    reading.notes.append(f"read the {part}s' columns as one series; to have each, give columns=")
    for code in codes:
        reading.add_gap(code, "since days that do not exist hold it")
    dated = Field("date", dates[kept], reading, index=True)
    return [dated, *(field.at(rows[kept]) for field in labels), values.at(kept)]


def by_water_year(fields: list[Field]) -> list[Field]:
    """The US Geological Survey's peaks: one for each site in each year from October."""
    named, reading = {field.name: field for field in fields}, fields[0].reading
    if not named.keys() >= set(_PEAKS[:3]) or not is_dates(named["peak_dt"]):
        return fields
    for field in fields:
        field.aside = None if field.name in _PEAKS else "about the peak"
    codes = named["peak_cd"].text() if "peak_cd" in named else np.zeros(0)
    if historic := sum("7" in str(code).split(",") for code in codes):
        which = checks.counted(historic, "historic peak")
        reading.notes.append(f"kept {which} (code 7), from outside the gauged years")
    if not reading.joined and count(named["site_no"].codes) == 1:
        return fields
    rows, dates, _ = Timing({"date": named["peak_dt"]}).instants()
    quarter = np.timedelta64(3, "M")
    starts = (dates.astype("datetime64[M]") + quarter).astype("datetime64[Y]") - quarter
    reading.notes.append("each peak was dated 1 October, when its water year began")
    years = Field("peak_dt", starts.astype(dates.dtype)[rows], reading)
    return [years if field.name == "peak_dt" else field for field in fields]
