"""Tables with time along their columns, and annual peaks, brought to a row for each time."""

import dataclasses
import re
from collections.abc import Sequence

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

_MONTHS, _DAYS = 12, 31
_LIMITS = {"year": (1000, 2999), "month": (1, _MONTHS), "day": (1, _DAYS)}
_NUMBERED = re.compile(r"[^\W\d]*[ _.]?0?(\d\d?)(\.0)?")
_PEAK_VALUES = ("site_no", "peak_dt", "peak_va", "gage_ht")


def _row_by_row(fields: Sequence[Field]) -> Field:
    """The cells of these columns, as one."""
    if all(field.words is None for field in fields):
        return Field("", np.stack([field.cells for field in fields], 1).ravel(), fields[0].reading)
    return text_field(
        "", np.stack([field.text() for field in fields], 1).ravel(), fields[0].reading
    )


def upright(fields: list[Field]) -> list[Field]:
    """A table with a station in each row and a date over each column, turned round."""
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
    dates = dataclasses.replace(
        text_field("date" if is_date(times[-1]) else "year", times, reading), index=True
    )
    turned = (cells.at(np.arange(size) + size * row) for row in range(rows))
    return [
        dates,
        *(dataclasses.replace(f, name=name) for f, name in zip(turned, names, strict=True)),
    ]


def _holds(field: Field, part: str) -> bool:
    """Whether a column has the name of this part of a date, or none, and the values."""
    if is_dates(field) or (field.name and calendar_part(field.name) != part):
        return False
    values = part_numbers(part, field)
    return field.is_whole and bool(
        _LIMITS[part][0] <= values.min() <= values.max() <= _LIMITS[part][1]
    )


def _is_unnamed_months(run: list[Field], daily: bool) -> bool:
    """Twelve columns to the end of the table, or before their sum or mean."""
    numbered = daily and [field.name for field in run] == [str(m + 1) for m in range(_MONTHS)]
    if not numbered and any(field.name for field in run) or len(run) > _MONTHS + 1:
        return False
    total, last = sum(field.values for field in run[:_MONTHS]), run[-1].values
    return len(run) == _MONTHS or np.isclose([total, total / _MONTHS], last, 0.01, 0.1).mean() > 0.4


def _calendar_columns(fields: list[Field]) -> tuple[str, slice, dict[str, Field]] | None:
    """Which part of the date runs along which columns, and the columns of the other parts."""
    months = [month_number(re.sub(r"^.*[_ ]", "", field.name)) for field in fields]
    days = [int(m[1]) if (m := _NUMBERED.fullmatch(field.name)) else 0 for field in fields]
    found: dict[str, Field] = {}
    for start, last in enumerate(fields[: min(len(fields) - _MONTHS, _MONTHS)], 1):
        found = {part: last for part in _LIMITS if _holds(last, part)} | found
        daily = found.get("day") is last and last.raw.max() == _DAYS
        yearly = start == 1 and "year" in found and (np.diff(last.raw) == 1).all()
        named = months[start : start + _MONTHS] == list(range(1, _MONTHS + 1))
        if "year" in found and (
            named or (daily or yearly) and _is_unnamed_months(fields[start:], daily)
        ):
            return (
                "month",
                slice(start, start + _MONTHS),
                {p: found[p] for p in found if p != "month"},
            )
        if {"year", "month"} <= set(found) and days[start:][:_DAYS] == list(range(1, _DAYS + 1)):
            return "day", slice(start, start + _DAYS), {p: found[p] for p in found if p != "day"}
    return None


def unfolded(fields: list[Field]) -> list[Field]:
    """A table with a column for each month, or each day, as one series.

    Its cells for days that do not exist must be gaps, or all hold one code, which then means a gap.
    """
    if (found := _calendar_columns(fields)) is None:
        return fields
    (part, span, others), reading = found, fields[0].reading
    labels = [f for f in fields[: span.start] if f.is_text or is_station_name(f.name)]
    labels, asked = [f for f in labels if f not in others.values()], set(listed(reading.columns))
    values, size = _row_by_row(fields[span]), span.stop - span.start
    rows, numbers = np.divmod(np.arange(len(values.cells)), size)
    parts = {role: part_numbers(role, field)[rows] for role, field in others.items()}
    dates = calendars.from_parts(parts | {part: numbers + 1.0})
    codes = [f"{code:.15g}" for code in np.unique(values.values[np.isnat(dates)]) if code == code]
    if (
        len(codes) > 1
        or asked & {f.name for f in fields[span]}
        or (asked - {"value"} and not labels)
    ):
        return fields
    kept = np.argsort(dates, kind="stable")[: np.count_nonzero(~np.isnat(dates))]
    reading.gaps += tuple(codes)
    reading.lines = None if reading.lines is None else reading.lines[rows[kept]]
    reading.notes += [
        f"read the {size} columns of {part}s as one series; to keep them apart, give columns=",
        *(
            f"read {code} as a missing value, since days that do not exist hold it"
            for code in codes
        ),
    ]
    series = dataclasses.replace(values.at(kept), name="value")
    return [
        Field("date", dates[kept], reading, index=True),
        *(f.at(rows[kept]) for f in labels),
        series,
    ]


def by_water_year(fields: list[Field]) -> list[Field]:
    """The US Geological Survey's peaks: one for each site in each year from October."""
    named, reading = {field.name: field for field in fields}, fields[0].reading
    if not {"site_no", "peak_dt", "peak_va"} <= set(named):
        return fields
    for field in fields:
        field.aside = field.aside or (None if field.name in _PEAK_VALUES else "about the peak")
    if "peak_cd" in named and (
        historic := sum("7" in c.split(",") for c in named["peak_cd"].text())
    ):
        reading.notes.append(
            f"kept {checks.counted(historic, 'historic peak')} (code 7) from outside the gauged years"
        )
    fields = [field for field in fields if field.name not in ("peak_tm", "ag_dt", "ag_tm")]
    if not reading.joined and count(named["site_no"].codes) == 1:
        return fields
    codes, dates, _ = Timing({"date": named["peak_dt"]}).instants()
    months = dates.astype("datetime64[M]").astype(int)
    starts = ((months + 3) // _MONTHS * _MONTHS - 3).astype("datetime64[M]").astype(dates.dtype)
    reading.notes.append("each peak was dated 1 October, when its water year began")
    return [Field("peak_dt", starts[codes], reading) if f.name == "peak_dt" else f for f in fields]
