"""Any source as named columns of cells, before anything is known about what they mean."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from .cells import is_date, is_number
from .frames import check_size, quiet
from .labels import is_run_of_years, is_station_name
from .layout import find_layout
from .rdb import is_rdb, rdb_rows
from .text import WHITESPACE, Row, find_delimiter, split_rows, with_spaced_names, without_padding

if TYPE_CHECKING:
    import pandas

Cells: TypeAlias = np.ndarray | Sequence[str]
"""Numbers or dates as an array, or else text."""

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}
_QUOTED_CODES = re.compile(r'\A(?:#.*\n|\s*\n)*(?:"\d+"[,;\t |]*){2,}\n[^"\n]*\n')
_FEWEST_DATES = 5  # in a header, for the table to be on its side
_HEAD = 20  # rows looked at before the rest are split


class Sheet(NamedTuple):
    names: list[str]
    """Empty for a column that has none."""
    columns: list[Cells]
    lines: Sequence[int] | None = None
    delimiter: str = ","
    labels: Sequence[tuple[str, Cells]] = ()
    """The levels of a table's index, which are not counted among its columns."""

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


def _times_among(names: Sequence[str]) -> int:
    """How many of the names, counted from the end, are dates or a run of years."""
    dates = len(list(itertools.takewhile(is_date, reversed(names))))
    years = list(itertools.takewhile(str.isdigit, map(str.strip, reversed(names))))[::-1]
    count = dates or len(years) * is_run_of_years(years)
    return count if count >= _FEWEST_DATES else 0


def rows_sheet(rows: list[Row], delimiter: str, header: bool | None, notes: list[str]) -> Sheet:
    layout = find_layout(rows, header, notes)
    cells: list[Cells] = list(zip(*(row.cells for row in layout.rows), strict=True))
    lines = [row.line for row in layout.rows]
    return Sheet(layout.names or [""] * len(cells), cells, lines, delimiter)


def text_sheet(
    text: str,
    delimiter: str | None,
    header: bool | None,
    skip: int,
    limited: bool,
    notes: list[str],
) -> Sheet:
    """With `limited`, a table that is too large to fit is refused before it is read."""
    if not skip and text[:4].lower() == "sep=" and text[5:6] == "\n":
        delimiter, skip = delimiter or text[4], 1
    if delimiter in (None, "tab", "\t") and not skip and is_rdb(text):
        return rows_sheet(rdb_rows(list(split_rows(text, "\t")), notes), "\t", header, notes)
    delimiter = (
        _DELIMITER_NAMES.get(delimiter, delimiter) if delimiter else find_delimiter(text, skip)
    )
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise ValueError(f"delimiter must be one character, 'tab' or 'space'; got {delimiter!r}")
    lazy = split_rows(text, delimiter, skip)
    head = list(itertools.islice(lazy, _HEAD))
    if limited and head and not any(_times_among(row.cells) for row in head):
        check_size(text.count("\n"), max(len(row.cells) for row in head))
    rows = [*head, *lazy]
    if delimiter == WHITESPACE:
        rows = with_spaced_names(rows, text)
    if header is None and _QUOTED_CODES.match(text):
        header = True
    return rows_sheet(
        without_padding(rows) if delimiter == "\t" else rows, delimiter, header, notes
    )


def clock_times(dates: pandas.Series | pandas.Index) -> np.ndarray:
    """As the local clock shows them or, if it then repeats an hour, in the zone's winter time."""
    import pandas

    index = pandas.DatetimeIndex(dates)
    local = index.tz_localize(None)
    if index.tz is None or local.nunique() == index.nunique():
        return local.to_numpy()
    universal = index.tz_convert("UTC").tz_localize(None)
    return (universal + (local - universal).min()).to_numpy()


def _cells(series: pandas.Series | pandas.Index) -> Cells:
    """Text is read like the cells of a file."""
    import pandas

    if series.dtype.kind in "iuf":
        with np.errstate(invalid="ignore"):  # from casting a signalling NaN
            return quiet(series.to_numpy(float, na_value=np.nan))
    if series.dtype.kind == "M":
        return clock_times(series)
    try:
        codes, distinct = pandas.factorize(series)
    except TypeError:  # cells such as lists
        return [str(value) for value in series]
    words = [
        value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        for value in distinct
    ]
    return np.array([*words, ""], object)[codes].tolist()


def frame_sheet(frame: pandas.DataFrame) -> Sheet:
    levels = (frame.index.get_level_values(j) for j in range(frame.index.nlevels))
    named = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame]
    columns = [_cells(series) for _, series in frame.items()]
    return Sheet(names, columns, labels=[(str(level.name or ""), _cells(level)) for level in named])


def as_text(cells: Cells) -> Sequence[str]:
    if not isinstance(cells, np.ndarray):
        return cells
    return [f"{value:.15g}" if cells.dtype.kind == "f" else str(value) for value in cells]


def upright(sheet: Sheet, notes: list[str]) -> Sheet:
    """A table with a station in each row and a date over each column, turned round."""
    count = _times_among(sheet.names)
    lead = [*sheet.labels, *zip(sheet.names[:-count], sheet.columns[:-count], strict=True)]
    if not count or len(sheet.columns[0]) < 2:
        return sheet
    lead = [(name, as_text(cells)) for name, cells in lead]
    if any(is_date(cells[0]) for _, cells in lead[:1]):
        return sheet
    distinct = [(name, cells) for name, cells in lead if len(set(cells)) == len(cells)]
    stations = [
        cells for name, cells in distinct if is_station_name(name) or not is_number(cells[0])
    ]
    years = not is_date(sheet.names[-1])
    if years and not stations:  # then they are more likely codes of stations
        return sheet
    names = next(iter(stations or [cells for _, cells in distinct]), [""] * len(sheet.columns[0]))
    body = sheet.columns[-count:]
    turned: list[Cells]
    if all(isinstance(cells, np.ndarray) for cells in body):
        turned = list(np.stack(body, axis=1))
    else:
        turned = list(zip(*map(as_text, body), strict=True))
    notes.append("the header holds dates, so each row was read as one variable")
    times = [("year" if years else "date", sheet.names[-count:])]
    return Sheet(list(names), turned, None, sheet.delimiter, times)
