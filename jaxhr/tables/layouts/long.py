"""Long tables, with one row for each date and station, as databases export them."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..fields import Field, combine, count, first_rows
from ..names import calendar_part, find_axes, is_station_name
from ..numbers import to_number
from ..sites import as_text
from ..times.spellings import is_dates
from ..times.timing import Timing
from ..values import is_quality_codes
from .bookkeeping import reasons

_SHARED = 1.1  # rows to a date, below which the stations hardly overlap
_RESOLVED = 0.9  # of the distinct rows: those that date and station must tell apart
_FEWEST_ROWS = 3  # to a station
_MOST_CANDIDATES = 8
_SCREENED = 10_000  # rows, which mostly spare a look at the rest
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

    def sites(self, fields: Sequence[Field], names: Sequence[str]) -> str | None:
        """Each station's last coordinates, as they may be revised, and its numbers that stay."""
        import pandas

        facts = [f for f in fields if f not in (*self.values, *self.timing.parts.values())]
        if (axes := find_axes([field.name for field in facts])) is None:
            return None
        table = pandas.DataFrame({field.name: field.values for field in facts}, copy=False)
        groups, rows = table.groupby(self.stations()[0]), np.arange(len(names))
        last, fixed = groups.last().loc[rows], (groups.min() == groups.max()).loc[rows].all()
        kept = [name for j, name in enumerate(fixed.index) if j in axes[:2] or fixed[name]]
        return as_text(names, {name: last[name].to_numpy() for name in kept})


def _is_fixed_by(field: Field, codes: np.ndarray) -> bool:
    parts = (codes[:size] + 1 for size in (_SCREENED, None))
    firsts = (field.values[first_rows(part)][part] for part in parts)
    return all(np.array_equal(f, field.values[: len(f)], equal_nan=True) for f in firsts)


def _measured(fields: Sequence[Field], key: Sequence[Field], timing: Timing) -> list[Field]:
    """The numeric columns that vary at a station, and if possible between them, less flags."""
    stations = combine(*(field.codes for field in key))
    aside = {*key, *reasons([field for field in fields if field not in key], timing, False)}
    found = [field for field in fields if field not in aside and not _is_fixed_by(field, stations)]
    for is_other in (
        lambda f: f.within(0, len(stations)) and count(f.codes) == len(stations),  # an index
        lambda f: _is_fixed_by(f, timing.codes),
        lambda f: is_quality_codes(f.name, f.values),
    ):
        found = found if len(found) < 2 else [f for f in found if not is_other(f)] or found
    return found


def _keys(fields: Sequence[Field], timing: Timing, named: bool) -> Iterator[tuple[Field, ...]]:
    """The one column, or else the two, that tell most rows of one time apart."""
    rows, times = len(timing.codes), count(timing.codes)
    labels = [
        field
        for field in fields
        if not (is_dates(field) or calendar_part(field.name))
        if is_station_name(field.name) or (field.is_whole and not named)
        if 1 < count(field.codes) <= rows / _FEWEST_ROWS and (field.codes < 0).mean() < 0.5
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


def _shared(fields: Sequence[Field], timing: Timing, named: bool) -> Iterator[Long]:
    """Find a long table with shared times. Several variables may as well be a table of events."""
    repeated = len(timing.codes) >= _SHARED * count(timing.codes)
    for key in _keys(fields, timing, named) if repeated else ():
        size = len(values := _measured(fields, key, timing))
        coded = all(field.is_text or not field.within(-np.inf, _SMALL) for field in key)
        if size == 1 or size and (any(is_station_name(f.name) for f in key) or coded and size == 2):
            yield Long(key, timing, values)


def _scattered(fields: Sequence[Field], timing: Timing, _: bool) -> Iterator[Long]:
    """Find a long table whose stations share no times, by the name of their column."""
    for field in fields:
        named = is_station_name(field.name, strictly=True) and field.is_whole
        if named and 1 < count(field.codes) <= len(field.codes) / (2 * _FEWEST_ROWS):
            values = _measured(fields, (field,), timing)
            if len(values) == 1 or (values and field.name == "site_no"):
                yield Long((field,), timing, values)
            return


def find_long(fields: Sequence[Field], timings: Sequence[Timing]) -> Long | None:
    """A table is long if its times repeat, and one or two other columns tell the rows apart.

    Beside a time that is coarser than the best, those must be named as stations.
    """
    for find, timing in itertools.product((_shared, _scattered), timings):
        others = [field for field in fields if field not in timing.parts.values()]
        if long := next(find(others, timing, timing is not timings[0]), None):
            return long
    return None
