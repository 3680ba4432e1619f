"""Long tables, with one row for each date and station, as databases export them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backend import checks
from .cells import to_number
from .fields import Field, combine, joint_codes, unique_names
from .labels import calendar_part, is_station_name, label_kind
from .timing import Timing
from .values import is_quality_codes

_SHARED = 1.1  # rows to a date, below which the stations hardly overlap
_RESOLVED = 0.9  # of the distinct rows: those that date and station must tell apart
_FEWEST_ROWS = 3  # to a station
_MOST_CANDIDATES = 8
_SMALL = 100  # whole numbers up to this, in a column of unknown meaning, may only count something


class Long(NamedTuple):
    key: tuple[Field, ...]
    """The columns that together name the station."""
    timing: Timing
    values: list[Field]

    def stations(self) -> tuple[np.ndarray, list[str]]:
        """Each row's station, and their names in order."""
        codes = joint_codes(self.key)
        found, rows = np.unique(codes, return_index=True)
        names = [" ".join(field.word(row) for field in self.key) for row in rows[found >= 0]]
        order = sorted(range(len(names)), key=lambda j: (to_number(names[j], ".") or 0, names[j]))
        return np.where(codes < 0, -1, np.argsort(order)[codes]), [names[j] for j in order]


def _count(codes: np.ndarray) -> int:
    return int(codes.max()) + 1


def _is_fixed_by(field: Field, codes: np.ndarray) -> bool:
    return _count(combine([codes + 1, field.codes + 1])) == len(np.unique(codes))


def _is_identifier(field: Field) -> bool:
    values = np.sort(field.values)
    counts = values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    keyed = field.name.lower().endswith("id") and not (values % 1 > 0).any()
    return counts or keyed or bool(label_kind(field.name, field.values, leading=False))


def _measured(fields: Sequence[Field], key: Sequence[Field], timing: Timing) -> list[Field]:
    """The numeric columns that depend on both date and station, less flags and counters."""
    stations, found = joint_codes(key), []
    for field in fields:
        numeric = field not in key and not field.is_dates and not field.is_text
        if numeric and not (_is_fixed_by(field, stations) or _is_fixed_by(field, timing.codes)):
            found.append(field)
    found = [field for field in found if not _is_identifier(field)]
    return [f for f in found if not is_quality_codes(f.name, f.values)] or found


def _is_plausible(long: Long) -> bool:
    """Several variables beside a repeating label may as well be a wide table of events."""
    if len(long.values) == 1 or any(is_station_name(field.name) for field in long.key):
        return bool(long.values)
    coded = all(field.is_text or np.nanmax(field.values) > _SMALL for field in long.key)
    return coded and len(long.values) == 2


def find_long(fields: Sequence[Field], timing: Timing) -> Long | None:
    """A table is long if its dates repeat, and one or two other columns tell the rows apart."""
    rows = len(timing.codes)
    if rows < _SHARED * _count(timing.codes):
        return None
    others = [field for field in fields if field not in timing.parts.values()]
    distinct = _count(combine([timing.codes + 1, *(field.codes + 1 for field in others)]))
    labels = [
        field
        for field in others
        if 1 < _count(field.codes) <= distinct / _FEWEST_ROWS and 2 * (field.codes < 0).sum() < rows
        if not field.is_dates and not calendar_part(field.name)
        if field.is_text or is_station_name(field.name) or not (field.values % 1 > 0).any()
    ]
    labels.sort(
        key=lambda field: (not is_station_name(field.name, strictly=True), not field.is_text)
    )
    labels = labels[:_MOST_CANDIDATES]
    keys: list[tuple[Field, ...]] = [(field,) for field in labels]
    found: list[tuple[int, int, int, Long]] = []
    for key in keys + list(itertools.combinations(labels, 2)):
        stations = joint_codes(key)
        cells = _count(combine([timing.codes, stations]))
        enough = cells >= max(
            _RESOLVED * distinct, _SHARED * _count(timing.codes), _FEWEST_ROWS * _count(stations)
        )
        if enough and _is_plausible(long := Long(key, timing, _measured(others, key, timing))):
            found.append((len(key), -cells, len(found), long))
    return min(found)[-1] if found else None


def find_scattered(fields: Sequence[Field], timing: Timing) -> Long | None:
    """A long table whose stations share no times. Only the names of its columns give it away."""
    others = [field for field in fields if field not in timing.parts.values()]
    for field in others:
        named = is_station_name(field.name, strictly=True) and not (field.values % 1 > 0).any()
        if named and 1 < _count(field.codes) <= len(field.codes) / (2 * _FEWEST_ROWS):
            values = [f for f in others if f is not field and f.reason(leading=False) is None]
            values = [f for f in values if not _is_fixed_by(f, field.codes)]
            return Long((field,), timing, values) if len(values) == 1 else None
    return None


def choose_value(values: Sequence[Field]) -> Field:
    if len(values) != 1:
        options = checks.listing((repr(field.name) for field in values), 12)
        raise ValueError(
            f"this is a long table, with a row for each date and station, and it has the values "
            f"{options or 'excluded'}; choose one with columns="
        )
    return values[0]


def pivot(long: Long, notes: list[str]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """A column for each station, and for each date a row of the long table that has it."""
    timing = long.timing
    value, (stations, names) = choose_value(long.values), long.stations()
    values, place = value.numbers(), value.spelling.sheet.place
    seen = ~np.isnan(values)
    if (blank := seen & ((stations < 0) | (timing.codes < 0))).any():
        raise ValueError(f"{place(int(blank.argmax()))} has a value, but no date or no station")
    wide = np.full((len(names), _count(timing.codes)), np.nan)
    cells = stations[seen], timing.codes[seen]
    wide[cells] = values[seen]
    if (differs := wide[cells] != values[seen]).any():
        row = int(np.flatnonzero(seen)[differs.argmax()])
        raise ValueError(
            f"{names[stations[row]]!r} has two different values on {timing.word(row)}: "
            f"{values[row]:g} ({place(row)}) and {wide[stations[row], timing.codes[row]]:g}; "
            "remove one"
        )
    key = " and ".join(repr(field.name) for field in long.key)
    notes.append(f"read a long table: {value.name!r} for each {key}")
    if repeats := seen.sum() - (~np.isnan(wide)).sum():
        notes.append(f"dropped {checks.counted(repeats, 'repeated row')}")
    found, rows = np.unique(timing.codes, return_index=True)
    return dict(zip(unique_names(names, notes), wide, strict=True)), rows[found >= 0]
