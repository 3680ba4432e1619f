"""From a sheet's columns to a table of variables: choose them, pivot, and put dates on the rows."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..backend import checks
from .columns import Column, Columns, choose_columns, listed, split_columns
from .fields import Field, Spelling, fields_of
from .long import Long, find_long, find_scattered, pivot
from .sheets import Sheet
from .timing import Timing, find_timings

if TYPE_CHECKING:
    import pandas


class Request(NamedTuple):
    """The options of `read_table` that say what is wanted, and what the cells mean."""

    columns: Columns | None = None
    exclude: Columns | None = None
    na_values: str | float | Sequence[str | float] | None = None
    decimal: str | None = None
    dates: bool | None = False
    day_first: bool | None = None


class Record(NamedTuple):
    fields: list[Field]
    labels: list[Field]
    timings: list[Timing]

    @property
    def timing(self) -> Timing | None:
        """That of a wide table: the first that tells most rows apart."""
        most = max((timing.codes.max() for timing in self.timings), default=0)
        return next((t for t in self.timings if 2 * t.codes.max() >= most), None)


def inspect(sheet: Sheet, request: Request, notes: list[str]) -> Record:
    missing = [str(word).strip() for word in listed(request.na_values)]
    spelling = Spelling(sheet, missing, request.decimal, notes, sheet.columns)
    fields = fields_of(spelling)
    names = [field.name for field in fields]
    own, others = split_columns(names, request.columns)
    chosen = choose_columns(
        names, None if others else own or None, split_columns(names, request.exclude)[0]
    )
    spelling.voters = [fields[j].cells for j in chosen]
    labels = [Field(name, cells, spelling) for name, cells in sheet.labels]
    return Record(fields, labels, find_timings(labels + fields, request.day_first))


def as_long(record: Record, request: Request) -> tuple[Long, Request] | None:
    """If the table is long: its parts, and the request with only the names of stations left."""
    names = [field.name for field in record.fields]
    unwanted, exclude = split_columns(names, request.exclude)
    kept = [record.fields[j] for j in choose_columns(names, None, unwanted)]
    ways = itertools.product((find_long, find_scattered), record.timings)
    if (
        long := next(filter(None, (find(record.labels + kept, t) for find, t in ways)), None)
    ) is None:
        return None
    own, columns = split_columns(names, request.columns, long.stations()[1])
    values = [record.fields[j] for j in choose_columns(names, own)]
    values = [f for f in values if f not in (*long.key, *long.timing.parts.values())]
    if len(values) > 1:  # the caller takes the rows as they stand
        return None
    rest = request._replace(columns=columns or None, exclude=exclude or None)
    return long._replace(values=values or long.values), rest


def _variables(
    fields: Sequence[Field], request: Request, notes: list[str]
) -> dict[str, np.ndarray]:
    # R and pandas leave the columns of row names unnamed, and name all that follow.
    named = [field.named for field in fields]
    unnamed = named.count(False) if named == sorted(named) and sum(named) > 1 else 0
    variables: dict[str, np.ndarray] = {}
    aside = []
    for j in choose_columns([field.name for field in fields], request.columns, request.exclude):
        if (field := fields[j]).is_margin:
            continue
        reason = field.reason(leading=not variables) if request.columns is None else None
        values = field.values if reason in ("text", "dates") else field.numbers()
        if request.columns is None and j < unnamed and reason not in ("text", "dates"):
            reason = "row names"
        if reason:
            aside.append(f"{field.name!r} ({reason})")
        else:
            variables[field.name] = values
    if aside:
        notes.append(f"set aside column{'s' * (len(aside) > 1)} {checks.listing(aside, 30)}")
    if not variables:
        raise ValueError(f"found no variables: {'; '.join(notes)}. Choose some with columns=")
    return variables


def _without_total(table: pandas.DataFrame, sheet: Sheet, notes: list[str]) -> pandas.DataFrame:
    last = table.iloc[-1]
    if len(table) > 3 and last.all() and np.allclose(table.iloc[:-1].sum(), last, 1e-5, 0):
        notes.append(f"skipped {sheet.place(len(table) - 1)}: it is the total of the others")
        return table.iloc[:-1]
    return table


def _without_repeats(
    table: pandas.DataFrame, keys: np.ndarray, timing: Timing, notes: list[str]
) -> pandas.DataFrame:
    """One row for each key. The table's index holds its rows' places in the sheet."""
    import pandas

    if not (again := pandas.Index(keys).duplicated(keep=False)).any():
        return table
    groups = table[again].groupby(keys[again], sort=False)
    low, high = groups.transform("min"), groups.transform("max")
    if (differs := (low < high).to_numpy()).any():
        row, column = np.argwhere(differs)[0]
        raise ValueError(
            f"{table.columns[column]!r} has two different values on {timing.word(low.index[row])}: "
            f"{low.iat[row, column]:g} and {high.iat[row, column]:g}; remove one"
        )
    later = pandas.Index(keys).duplicated()
    notes.append(f"dropped {checks.counted(later.sum(), 'repeated row')}")
    return table.fillna(low)[~later]


def _dated(table: pandas.DataFrame, timing: Timing, notes: list[str]) -> pandas.DataFrame:
    import pandas

    stamps = timing.stamps()
    table = _without_repeats(table, stamps[table.index], timing, notes)
    return table.set_axis(pandas.DatetimeIndex(stamps[table.index], name="date"))


def _with_index(
    table: pandas.DataFrame, timing: Timing | None, request: Request, notes: list[str]
) -> pandas.DataFrame:
    """With dates if they can be had. Why they cannot is kept as `attrs["undated"]`."""
    if timing is None:
        if request.dates:
            raise ValueError("found no dates; add a column of them, or of years, months and days")
        return table
    try:
        # Text is compared first, which spares most files the parsing of their dates.
        if request.dates is False and timing.codes.max() + 1 == len(timing.codes):
            return table
        return _dated(table, timing, notes)
    except ValueError as error:
        if request.dates:
            raise
        if timing.names_days:
            table.attrs["undated"] = str(error)
    if "count" not in timing.parts and timing.codes.min() >= 0:
        try:
            return _without_repeats(table, timing.codes[table.index], timing, notes)
        except ValueError:
            notes += ["some dates stand on several rows, which were all kept"] * timing.names_days
    return table


def pivoted(long: Long, request: Request, notes: list[str]) -> pandas.DataFrame:
    import pandas

    variables, rows = pivot(long, notes)
    names = list(variables)
    chosen = [names[j] for j in choose_columns(names, request.columns, request.exclude)]
    table = pandas.DataFrame({name: variables[name] for name in chosen}, rows)
    table = _with_index(table, long.timing, request._replace(dates=request.dates or None), notes)
    if isinstance(table.index, pandas.DatetimeIndex):
        return table.sort_index()
    return table.iloc[np.lexsort([f.values[table.index] for f in long.timing.parts.values()][::-1])]


def _whole_levels(names: Sequence[str], columns: Columns | None) -> Columns | None:
    """In a header of two rows, a name from one row stands for all the columns under it."""

    def expand(column: Column) -> Sequence[Column]:
        level = (n for n in names if n.startswith(f"{column} ") or n.endswith(f" {column}"))
        return (
            list(level) or [column] if isinstance(column, str) and column not in names else [column]
        )

    return None if columns is None else [name for c in listed(columns) for name in expand(c)]


def table_of(sheet: Sheet, request: Request, notes: list[str]) -> pandas.DataFrame:
    import pandas

    record = inspect(sheet, request, notes)
    if found := as_long(record, request):
        table = pivoted(*found, notes)
    else:
        columns = _whole_levels([field.name for field in record.fields], request.columns)
        table = pandas.DataFrame(
            _variables(record.fields, request._replace(columns=columns), notes)
        )
        table = _with_index(_without_total(table, sheet, notes), record.timing, request, notes)
    if request.dates is False or not isinstance(table.index, pandas.DatetimeIndex):
        return table.reset_index(drop=True)
    return table.sort_index() if request.dates else table
