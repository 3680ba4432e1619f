"""From fields to a table of variables: tell them from the rest, name them, and choose."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ...backend import checks
from ...backend.messages import Message
from ..columns import Column, Columns, choose_columns, listed, split_columns
from ..fields import Field, Reading, count, unique_names
from ..formats.frames import check_size
from ..times.timing import Timing
from ..values import codes_warning
from . import transposed
from .bookkeeping import FLAGS, NO_NUMBERS, reasons
from .long import Long, find_long
from .rows import pivoted, side_by_side
from .timings import find_timings

if TYPE_CHECKING:
    import pandas


class TableLayout(NamedTuple):
    fields: list[Field]
    """The columns, without the levels of an index."""
    timing: Timing | None
    aside: dict[Field, str]
    long: Long | None
    transposed: bool


def _name(fields: Sequence[Field], aside: dict[Field, str], notes: list[str]) -> None:
    """Name the fields. Without a header, X1 is the first variable, whichever are asked for."""
    named = [bool(field.name.strip()) for field in fields]
    # R and pandas leave the columns of row names unnamed, and name all that follow.
    for field in fields[: named.count(False) * (named == sorted(named) and sum(named) > 1)]:
        aside.setdefault(field, "row names")
    numbers = itertools.count(1)
    raw = (f"column {j}" if f in aside else f"X{next(numbers)}" for j, f in enumerate(fields, 1))
    names = unique_names([field.name for field in fields], notes) if any(named) else raw
    for field, name, known in zip(fields, names, named, strict=True):
        field.name, field.named = name, known


def _as_long(every: list[Field], timings: list[Timing], reading: Reading) -> Long | None:
    """Read a table as long, leaving only stations' names in `reading.columns` and `exclude`."""
    fields = [field for field in every if not field.index]
    names = [field.name for field in fields]
    unwanted, exclude = split_columns(names, reading.exclude)
    kept = [fields[j] for j in choose_columns(names, None, unwanted)]
    if (long := find_long([field for field in every if field.index] + kept, timings)) is None:
        return None
    stations = [] if reading.columns is None else long.stations()[1]
    own, columns = split_columns(names, reading.columns, stations)
    values = [fields[j] for j in choose_columns(names, own)]
    values = [f for f in values if f not in (*long.key, *long.timing.parts.values())]
    if len(values) > 1:  # the caller takes the rows as they stand
        return None
    reading.columns, reading.exclude = columns or None, exclude or None
    return long._replace(values=values or long.values)


def inspect(given: list[Field], reading: Reading, leading: bool = True) -> TableLayout:
    if not given:
        raise ValueError("the table has no rows of data")
    every = transposed.by_water_year(transposed.unfolded(transposed.upright(given)))
    fields, timings = [field for field in every if not field.index], find_timings(every)
    aside = reasons(fields, timing := next(iter(timings), None), leading)
    _name(fields, aside, reading.notes)
    return TableLayout(fields, timing, aside, _as_long(every, timings, reading), every is not given)


def _whole_levels(names: Sequence[str], columns: Columns | None) -> Columns | None:
    """In a header of two rows, a name from one row stands for all the columns under it."""

    def expand(column: Column) -> Sequence[Column]:
        level = (n for n in names if n.startswith(f"{column} ") or n.endswith(f" {column}"))
        known = not isinstance(column, str) or column in names
        return [column] if known else list(level) or [column]

    return None if columns is None else [name for c in listed(columns) for name in expand(c)]


def _note_aside(aside: dict[Field, str], dates: Sequence[Field], reading: Reading) -> None:
    """Say which columns are no variables, and which of those gave the rows their `dates`."""
    if used := checks.listing(repr(field.name) for field in aside if field in dates):
        reading.notes.append(f"took the dates from {used}")
    if aside := {field: why for field, why in aside.items() if field not in dates}:
        which = checks.listing((f"{field.name!r} ({why})" for field, why in aside.items()), 30)
        remedy = "" if set(aside.values()) <= set(NO_NUMBERS) else "; to keep any, give columns="
        reading.notes.append(f"set aside column{'s' * (len(aside) > 1)} {which}{remedy}")


def _wide_table(record: TableLayout, reading: Reading) -> pandas.DataFrame:
    """Build the table of the chosen variables, where each has a column of its own."""
    names = [field.name for field in record.fields]
    chosen = choose_columns(names, _whole_levels(names, reading.columns), reading.exclude)
    fields = [record.fields[j] for j in chosen]
    if reading.lines is not None:  # a file may have an empty margin, or a closing delimiter
        fields = [field for field in fields if field.named or record.aside.get(field) != "empty"]
    aside = {f: record.aside[f] for f in fields if f in record.aside and reading.columns is None}
    if not (fields := [field for field in fields if field not in aside]):
        _note_aside(aside, (), reading)
        said = "; ".join(reading.notes)
        raise ValueError(f"found no variables: {said}. Choose some with columns=")
    if reading.columns is None:
        check_size(len(fields[0].cells), len(fields))
    table = side_by_side(fields, timing := record.timing, reading)
    dated = table.index.dtype.kind == "M"
    _note_aside(aside, list(timing.parts.values()) if timing and dated else [], reading)
    return table


def flag_warnings(record: TableLayout) -> list[Message]:
    """A fit warns of the flags that were told by their values, since they might be counts."""
    flags = (field for field, why in record.aside.items() if why == FLAGS and not field.aside)
    remedy = ", so it was set aside; to keep it, give columns="
    return [codes_warning(f.name, f.values, remedy) for f in flags if count(f.codes) > 1]


def table_of(record: TableLayout, reading: Reading) -> pandas.DataFrame:
    """Build the table. For a fit, `attrs` may say why it is `undated`, and warn about `flags`."""
    if (long := record.long) is None:
        table, timing = _wide_table(record, reading), record.timing
        if reading.columns is reading.exclude is None and (warnings := flag_warnings(record)):
            table.attrs["flags"] = [str(warning) for warning in warnings]
    else:
        table, timing = pivoted(long, reading), long.timing
        reading.sites = long.sites(record.fields, table.columns.tolist())
        chosen = choose_columns(table.columns.tolist(), reading.columns, reading.exclude)
        table, used = table.take(chosen, axis=1), (*long.key, *long.values, *timing.parts.values())
        if others := checks.listing([repr(f.name) for f in record.fields if f not in used], 30):
            reading.notes.append(f"left out {others}; to read one, give columns=")
    declared = {"sites": reading.sites, "units": reading.units}
    table.attrs |= {name: value for name, value in declared.items() if value is not None}
    if timing and timing.problem and timing.is_for_each_row:
        table.attrs["undated"] = timing.problem
    return table
