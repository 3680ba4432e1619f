"""Join one file for each station on their dates."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ...backend import checks
from ..values import is_quality_codes

if TYPE_CHECKING:
    import pandas

_SEPARATORS = re.compile(r"([-_. /\\]+)")


def _stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix == ".gz" else path.stem


def file_names(paths: Sequence[str]) -> list[str]:
    """What tells the files apart: their names, less the words that all start or end with."""
    places = [Path(os.path.abspath(path)) for path in paths]
    if len(set(places)) < len(places):
        raise ValueError("a file is given twice; list each once")
    for spell in (_stem, lambda place: str(place.with_name(_stem(place))), str):
        if len(set(names := [spell(place) for place in places])) == len(names):
            break
    words = [_SEPARATORS.split(name) for name in names]
    for end in (0, -1):
        while (
            min(map(len, words)) > 2
            and len({tuple(w[:2] if end == 0 else w[-2:]) for w in words}) == 1
        ):
            words = [w[2:] if end == 0 else w[:-2] for w in words]
    return ["".join(parts) for parts in words]


def _named(name: str, table: pandas.DataFrame, alike: bool, notes: list[str]) -> pandas.DataFrame:
    flags = [c for c in table if alike and is_quality_codes(str(c), table[c].to_numpy())]
    if 0 < len(flags) < table.shape[1]:
        notes.append(f"{name}: set aside {checks.listing(map(repr, flags))} (quality codes)")
        table = table.drop(columns=flags)
    if table.shape[1] == 1:
        return table.set_axis([name], axis=1)
    if alike:
        options = checks.listing(map(repr, table.columns), 12)
        raise ValueError(f"the file of {name} has the values {options}; choose one with columns=")
    return table


def _by_year(tables: dict[str, pandas.DataFrame], notes: list[str]) -> dict[str, pandas.DataFrame]:
    """Annual peaks fall on different days at each station, so they are joined on their years."""
    import pandas

    indices = [pandas.DatetimeIndex(table.index) for table in tables.values()]
    if len(set().union(*indices)) > 1.5 * max(map(len, indices)):
        for name, period in (("calendar", "Y"), ("water", "Y-SEP")):
            years = [index.to_period(period).to_timestamp() for index in indices]
            if all(index.is_unique for index in years):
                notes.append(
                    f"each file has one value in a {name} year, so they were joined on those"
                )
                return {
                    key: tables[key].set_axis(index)
                    for key, index in zip(tables, years, strict=True)
                }
    return tables


def _in_sequence(tables: Sequence[pandas.DataFrame]) -> bool:
    """Whether the files are periods of one table."""
    spans = sorted((table.index[0], table.index[-1]) for table in tables)
    same = tables[0].shape[1] > 1 and all(set(table) == set(tables[0]) for table in tables)
    return same and all(one[1] < other[0] for one, other in itertools.pairwise(spans))


def join(tables: dict[str, pandas.DataFrame], notes: list[str]) -> pandas.DataFrame:
    """Join tables. A file's only variable gets its name; others keep theirs, if those differ."""
    import pandas

    if _in_sequence(list(tables.values())):
        notes.append("the files have the same columns and follow one another, so they were stacked")
        return pandas.concat(tables.values()).sort_index()
    tables = _by_year(tables, notes)
    every = [column for table in tables.values() for column in table]
    alike = len(set(every)) < len(every)
    parts = [_named(name, table, alike, notes) for name, table in tables.items()]
    joined = pandas.concat(parts, axis=1, sort=True)
    if joined.columns.has_duplicates:
        raise ValueError(
            f"two files give the name {joined.columns[joined.columns.duplicated()][0]!r}"
        )
    joined.attrs = {}
    return joined


def common_period(table: pandas.DataFrame, notes: list[str]) -> pandas.DataFrame:
    seen = table.notna()
    starts, ends = seen.idxmax(), seen.iloc[::-1].idxmax()
    if starts.max() > ends.min():
        raise ValueError(
            f"{ends.idxmin()!r} ends before {starts.idxmax()!r} starts; leave one out, "
            "or give missing='pairwise' to the fit"
        )
    common = table.loc[starts.max() : ends.min()]
    if len(common) < len(table):
        notes.append(
            f"kept the period that all files cover, {starts.max():%Y-%m-%d} to "
            f"{ends.min():%Y-%m-%d}: {len(common)} of {len(table)} dates"
        )
    return common
