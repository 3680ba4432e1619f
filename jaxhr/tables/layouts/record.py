"""From fields to a table of variables: choose them, and give each time one row."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ...backend import checks
from ..columns import Column, Columns, choose_columns, listed, split_columns
from ..fields import Field, Reading, unique_names
from ..formats.frames import check_size
from ..times.timing import Timing
from . import turned
from .bookkeeping import FLAGS, NO_NUMBERS, reasons
from .long import Long, find_long
from .rows import pivoted, side_by_side
from .timings import find_timings

if TYPE_CHECKING:
    import pandas


class Record(NamedTuple):
    fields: list[Field]
    """Without the levels of an index."""
    timing: Timing | None
    aside: dict[Field, str]
    long: Long | None
    turned: bool


def _name(fields: Sequence[Field], aside: dict[Field, str], notes: list[str]) -> None:
    """Without a header, X1 is the first variable, whichever columns are asked for."""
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
    """It leaves only the names of stations in `reading.columns` and `reading.exclude`."""
    fields = [field for field in every if not field.index]
    names = [field.name for field in fields]
    unwanted, exclude = split_columns(names, reading.exclude)
    kept = [fields[j] for j in choose_columns(names, None, unwanted)]
    if (long := find_long([field for field in every if field.index] + kept, timings)) is None:
        return None
    own, columns = split_columns(
        names, reading.columns, long.stations()[1] if reading.columns is not None else ()
    )
    values = [fields[j] for j in choose_columns(names, own)]
    values = [f for f in values if f not in (*long.key, *long.timing.parts.values())]
    if len(values) > 1:  # the caller takes the rows as they stand
        return None
    reading.columns, reading.exclude = columns or None, exclude or None
    return long._replace(values=values or long.values)


def inspect(given: list[Field], reading: Reading, leading: bool = True) -> Record:
    if not given:
        raise ValueError("the table has no rows of data")
    every = turned.by_water_year(turned.unfolded(turned.upright(given)))
    fields, timings = [field for field in every if not field.index], find_timings(every)
    aside = reasons(fields, timing := next(iter(timings), None), leading)
    _name(fields, aside, reading.notes)
    return Record(fields, timing, aside, _as_long(every, timings, reading), every is not given)


def _whole_levels(names: Sequence[str], columns: Columns | None) -> Columns | None:
    """In a header of two rows, a name from one row stands for all the columns under it."""

    def expand(column: Column) -> Sequence[Column]:
        level = (n for n in names if n.startswith(f"{column} ") or n.endswith(f" {column}"))
        known = not isinstance(column, str) or column in names
        return [column] if known else list(level) or [column]

    return None if columns is None else [name for c in listed(columns) for name in expand(c)]


def _variables(record: Record, reading: Reading) -> list[Field]:
    names = [field.name for field in record.fields]
    chosen = choose_columns(names, _whole_levels(names, reading.columns), reading.exclude)
    fields = [record.fields[j] for j in chosen]
    # A file may have an empty margin, or a closing delimiter.
    fields = [
        f for f in fields if f.named or reading.lines is None or record.aside.get(f) != "empty"
    ]
    if reading.columns is None:
        check_size(len(record.fields[0].cells), len(fields))
        if aside := [field for field in fields if field in record.aside]:
            which = checks.listing((f"{f.name!r} ({record.aside[f]})" for f in aside), 30)
            numeric = any(record.aside[field] not in NO_NUMBERS for field in aside)
            remedy = "; to keep one, name it in columns= with the others" * numeric
            reading.notes.append(f"set aside column{'s' * (len(aside) > 1)} {which}{remedy}")
        fields = [field for field in fields if field not in aside]
    if not fields:
        raise ValueError(
            f"found no variables: {'; '.join(reading.notes)}. Choose some with columns="
        )
    return fields


def table_of(record: Record, reading: Reading) -> pandas.DataFrame:
    """`attrs` may say why the table is `undated`, and which `flags` were told by their values."""
    if (long := record.long) is None:
        table = side_by_side(_variables(record, reading), timing := record.timing, reading)
        flags = [f.name for f, why in record.aside.items() if why == FLAGS and not f.aside]
        if flags and reading.columns is reading.exclude is None:
            table.attrs["flags"] = flags
    else:
        table, timing = pivoted(long, reading), long.timing
        table = table.iloc[:, choose_columns(list(table), reading.columns, reading.exclude)]
        used = (*long.key, *long.values, *timing.parts.values())
        others = [repr(field.name) for field in record.fields if field.named and field not in used]
        if others:
            reading.notes.append(
                f"left out {checks.listing(others, 30)}; to read one, give columns="
            )
    if timing and timing.problem and timing.names_days:
        table.attrs["undated"] = timing.problem
    return table
