"""The RDB files of the US Geological Survey: one table for each site, with typed columns."""

import re

import numpy as np

from ...backend import checks
from ..fields import Field, Reading, text_field
from ..numbers import is_missing, is_number
from .body import read_body
from .lines import Lines
from .shape import Shape

_TYPES = re.compile(rb"\n(?=\d+[sndm](?:\t\d*[sndm])+\t?\n)", re.IGNORECASE)
_SERIES = re.compile(r"^\d+_(?=\d{5})")  # each site numbers its series differently
_SEARCHED = 1_000_000  # bytes


def is_rdb(content: bytes) -> bool:
    return b"\t" in content[:_SEARCHED] and bool(_TYPES.search(content, 0, _SEARCHED))


def _site(lines: Lines, start: int, end: int, reading: Reading, words: set[str]) -> list[Field]:
    """The table under the types on line `start`. Words among numbers, such as Ice, are gaps."""
    names, types = (lines.row(line, "\t").cells for line in (start - 1, start))
    if len(names) < len(list(filter(None, types))):
        raise ValueError(f"line {start - 1} must name the columns whose types follow it; fix it")
    rows = range(start + 1, end)
    sample = [row for row in lines.rows(rows[:: 1 + len(rows) // 20], "\t") if not row.is_comment]
    if not sample:
        return []
    fields = read_body(lines, rows, names, Shape(sample, "\t", len(names)), reading, [])
    for j, (field, kind) in enumerate(zip(fields, types, strict=False)):
        if kind[-1:] in "nN" and field.words is not None:
            words |= {word for word in field.words if not (is_number(word) or is_missing(word))}
            fields[j] = Field(field.name, field.raw, reading)
    return fields


def _stacked(name: str, parts: list[Field | None], sizes: list[int], reading: Reading) -> Field:
    pairs = list(zip(parts, sizes, strict=True))
    if all(part is None or part.words is None for part in parts):
        cells = [part.cells if part else np.full(size, np.nan) for part, size in pairs]
        return Field(name, np.concatenate(cells), reading)
    text = [part.text() if part else np.full(size, "", object) for part, size in pairs]
    return text_field(name, np.concatenate(text), reading)


def rdb_fields(lines: Lines, reading: Reading) -> list[Field]:
    """The rows of all sites. A column of codes ends in `_cd`."""
    found = [match.end() for match in _TYPES.finditer(lines.content)]
    starts = np.searchsorted(lines.ends, found, "right").tolist()
    sites, places, words = list[dict[str, Field]](), [], set[str]()
    reading.decimal = reading.decimal or "."
    for start, following in zip(starts, [*starts[1:], lines.last + 2], strict=True):
        sites.append(site := {})
        for field in _site(lines, start, following - 1, reading, words):
            short = _SERIES.sub("", field.name) if len(starts) > 1 else field.name
            site[field.name if short in site else short] = field
        places.append(reading.lines if site and reading.lines is not None else np.zeros(0, int))
    if words:
        reading.notes.append(f"read {checks.listing(map(repr, sorted(words)))} as missing values")
    reading.lines, sizes = np.concatenate(places), [len(rows) for rows in places]
    names = dict.fromkeys(name for site in sites for name in site)
    fields = [_stacked(name, [site.get(name) for site in sites], sizes, reading) for name in names]
    for field in fields:
        field.aside = "flags" if field.name.endswith("_cd") else None
    return fields
