"""The RDB files of the US Geological Survey: one table for each site, with typed columns."""

import re

from ..backend import checks
from .cells import is_missing, is_number
from .text import Row

_TYPES = re.compile(r"^\d+[sndSND](?:\t\d+[sndSND])+\t?$", re.MULTILINE)
_SERIES = re.compile(r"^\d+_(?=\d{5})")  # each site numbers its series differently
_SEARCHED = 1_000_000  # characters


def is_rdb(text: str) -> bool:
    return bool(_TYPES.search(text[:_SEARCHED]))


def _names(header: Row, several: bool) -> list[str]:
    short = [_SERIES.sub("", name) if several else name for name in header.cells]
    return [name if short.index(name) == j else header.cells[j] for j, name in enumerate(short)]


def rdb_rows(every: list[Row], notes: list[str]) -> list[Row]:
    """One header and the rows of all sites. Words in a column of numbers, such as Ice, are gaps."""
    rows = [row for row in every if any(row.cells) and not row.cells[0].startswith("#")]
    starts = [i for i, row in enumerate(rows) if i and _TYPES.match("\t".join(row.cells))]
    blocks = [_names(rows[start - 1], len(starts) > 1) for start in starts]
    names = list(dict.fromkeys(name for block in blocks for name in block))
    table, words = [Row(rows[starts[0] - 1].line, names)], set[str]()
    for start, end, block in zip(starts, [*starts[1:], len(rows) + 1], blocks, strict=True):
        numeric = [
            name for name, kind in zip(block, rows[start].cells, strict=False) if kind[-1:] in "nN"
        ]
        for row in rows[start + 1 : end - 1]:
            if any(row.cells[len(block) :]):
                raise ValueError(f"line {row.line} has more cells than its header; fix that line")
            cells = dict(zip(block, row.cells, strict=False))
            for name in numeric:
                if not _is_plain(cell := cells.get(name, "")):
                    words.add(cell)
                    cells[name] = ""
            table.append(Row(row.line, [cells.get(name, "") for name in names]))
    if words:
        notes.append(f"read {checks.listing(map(repr, sorted(words)))} as missing values")
    return table


def _is_plain(cell: str) -> bool:
    return cell.replace(".", "", 1).isdigit() or is_missing(cell) or is_number(cell)
