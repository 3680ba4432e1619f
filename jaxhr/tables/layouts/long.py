"""Long tables, with one row for each date and station, as databases export them."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..fields import Field, combine, count, first_rows
from ..names import calendar_part, is_station_name
from ..numbers import to_number
from ..times.spellings import is_dates
from ..times.timing import Timing
from ..values import is_quality_codes
from .bookkeeping import reasons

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
        codes = combine(*(field.codes for field in self.key))
        names = [" ".join(field.word(row) for field in self.key) for row in first_rows(codes)]
        order = sorted(range(len(names)), key=lambda j: (to_number(names[j], ".") or 0, names[j]))
        return np.append(np.argsort(order), -1).astype(np.int32)[codes], [names[j] for j in order]


def _is_fixed_by(field: Field, codes: np.ndarray) -> bool:
    firsts = field.values[first_rows(codes)]
    parts = (slice(10_000), slice(None))
    return all(np.array_equal(firsts[codes[p]], field.values[p], equal_nan=True) for p in parts)


def _counts_rows(field: Field) -> bool:
    return field.is_whole and bool(
        (np.sort(field.values) - field.values.min() == np.arange(len(field.cells))).all()
        and field.values.min() in (0, 1)
    )


def _measured(fields: Sequence[Field], stations: np.ndarray, timing: Timing) -> list[Field]:
    """The numeric columns that vary at a station, and between them, less flags and counters."""
    aside, shared = (
        reasons(fields, timing, leading=False),
        len(stations) >= _SHARED * count(timing.codes),
    )
    found = [
        f
        for f in fields
        if f not in aside and not _counts_rows(f) and not _is_fixed_by(f, stations)
    ]
    found = [f for f in found if not (shared and _is_fixed_by(f, timing.codes))] or found
    return [f for f in found if not is_quality_codes(f.name, f.values)] or found


def _keys(fields: Sequence[Field], timing: Timing, named: bool) -> Iterator[tuple[Field, ...]]:
    """The one column, or else the two, that tell most rows of one time apart."""
    rows, times = len(timing.codes), count(timing.codes)
    labels = [f for f in fields if not is_dates(f) and not calendar_part(f.name) and not f.aside]
    labels = [f for f in labels if is_station_name(f.name) or (not named and f.is_whole)]
    labels = [
        f
        for f in labels
        if 1 < count(f.codes) <= rows / _FEWEST_ROWS and (f.codes < 0).mean() < 0.5
    ]
    labels.sort(key=lambda f: (not is_station_name(f.name, strictly=True), not f.is_text))
    distinct = functools.cache(lambda: count(combine(timing.codes, *(f.codes + 1 for f in fields))))
    for size in (1, 2):
        keys = itertools.combinations(labels[:_MOST_CANDIDATES], size)
        cells = {key: count(combine(timing.codes, *(f.codes for f in key))) for key in keys}
        for key in sorted(cells, key=lambda key: -cells[key]):
            stations = count(combine(*(field.codes for field in key)))
            shared = cells[key] >= max(_SHARED * times, _FEWEST_ROWS * stations)
            if shared and (cells[key] >= _RESOLVED * rows or cells[key] >= _RESOLVED * distinct()):
                yield key


def _is_plausible(long: Long) -> bool:
    """Several variables beside a repeating label may as well be a wide table of events."""
    if len(long.values) == 1 or any(is_station_name(field.name) for field in long.key):
        return bool(long.values)
    coded = all(field.is_text or np.nanmax(field.values) > _SMALL for field in long.key)
    return coded and len(long.values) == 2


def _options(fields: Sequence[Field], timings: Sequence[Timing]) -> Iterator[tuple[Long, bool]]:
    """Also whether the stations share their times. If not, only a name gives the table away."""
    for shared, timing in itertools.product((True, False), timings):
        others = [field for field in fields if field not in timing.parts.values()]
        rows = len(timing.codes)
        keys: Iterable[tuple[Field, ...]] = []
        if not shared:
            named = (f for f in others if is_station_name(f.name, strictly=True) and f.is_whole)
            keys = [(f,) for f in named if 1 < count(f.codes) <= rows / (2 * _FEWEST_ROWS)][:1]
        elif rows >= _SHARED * count(timing.codes):
            keys = _keys(others, timing, named=timing is not timings[0])
        for key in keys:
            rest, stations = [f for f in others if f not in key], combine(*(f.codes for f in key))
            yield Long(key, timing, _measured(rest, stations, timing)), shared


def find_long(fields: Sequence[Field], timings: Sequence[Timing]) -> Long | None:
    """A table is long if its times repeat, and one or two other columns tell the rows apart."""
    for long, shared in _options(fields, timings):
        if (
            _is_plausible(long)
            if shared
            else len(long.values) == 1 or long.key[0].name == "site_no" and long.values
        ):
            return long
    return None
