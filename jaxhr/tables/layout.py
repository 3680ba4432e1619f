"""Find the table among the rows of a file: titles, the header, row names and footers."""

import collections
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..backend import checks
from .cells import is_date, is_missing, is_number, is_value, to_number
from .labels import has_label_name
from .text import Row

_PREAMBLE = 100  # rows searched for a header
_TOTAL = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|(max|min)(imum)?|peak|count|sd"
    r"|std\.?( ?dev\.?)?|standard deviation|variance|\w+ (percentile|quantile)):?"
)
_UNIT = re.compile(r"[\[(].*[\])]|\S*(/[a-z]|[³²%°])\S*|mm|cm|m|cfs|min|kg|usd|eur|\d+[snd]")


class Layout(NamedTuple):
    names: list[str] | None
    """Empty for a column that the header does not name."""
    rows: list[Row]


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


class _Shape:
    """What the body of the table looks like, judged from rows spread over its later part."""

    def __init__(self, rows: Sequence[Row]) -> None:
        later = rows[min(len(rows) // 2, _PREAMBLE) :]
        later = later[:: 1 + len(later) // 60]
        self.width = collections.Counter(len(row.cells) for row in later).most_common(1)[0][0]
        body = [row.cells for row in later if len(row.cells) == self.width]
        self.columns = [
            [c for c in column if not is_missing(c)] for column in zip(*body, strict=True)
        ]
        self.numeric, self.dated = (
            [j for j, cells in enumerate(self.columns) if 2 * sum(map(test, cells)) > len(cells)]
            for test in (is_number, is_date)
        )
        self.dated = [j for j in self.dated if 10 * len(self.columns[j]) > 8 * len(body)]

    def is_undated(self, row: Row) -> bool:
        """Whether a row lacks the date that the others have, as one of areas or of means does."""
        return bool(self.dated) and not any(is_date(cell) for cell in row.cells)

    def aligned(self, row: Row) -> list[str]:
        """A header may lack the first column's name, as R writes it, or a closing delimiter."""
        short = self.width - len(row.cells)
        if short == 1 and self.columns[-1]:
            return ["", *row.cells]
        return row.cells + [""] * short

    def is_data(self, row: Row) -> bool:
        numbers = sum(is_number(row.cells[j]) for j in self.numeric if j < len(row.cells))
        return numbers >= 0.6 * len(self.numeric)

    def is_words(self, row: Row) -> bool:
        cells = self.aligned(row)
        words = sum(bool(cells[j].strip()) and not is_number(cells[j]) for j in self.numeric)
        gaps = sum(is_missing(cells[j]) for j in self.numeric)
        fits = not any(cell.strip() for cell in cells[self.width :])
        return fits and 2 * words > len(self.numeric) and 2 * gaps <= len(self.numeric)

    def is_units(self, row: Row) -> bool:
        """Whether a row under the header holds no number and no date, but some words or dashes."""
        measured = [row.cells[j].strip() for j in self.numeric if j < len(row.cells)]
        if any(is_number(cell) or is_date(cell) for cell in row.cells):
            return False
        return not all(map(is_missing, measured)) or set(measured) == {"-"}

    def is_numbered_header(self, row: Row) -> bool:
        """Whether a row of numbers names the columns, as station codes do."""
        cells = [cell.strip() for cell in self.aligned(row)]
        lead = self.columns[0]
        if len(row.cells) == self.width - 1 and self.columns[-1]:
            return True
        if not is_value(cells[0]) and (has_label_name(cells[0]) or (lead and is_date(lead[0]))):
            return True
        codes = [cell for cell in (cells if cells[0] else cells[1:]) if cell]
        counting = [[str(j + start) for j in range(len(codes))] for start in (0, 1)]
        fractions = any(
            "." in cell or "," in cell for j in self.numeric for cell in self.columns[j]
        )
        if codes in counting and (fractions or not cells[0] or len(codes) > 3):
            return True
        if all(cells[j].isdigit() and self._is_foreign(cells[j], j) for j in self.numeric):
            raise ValueError(
                f"line {row.line} ({checks.listing(codes, 3)}) could be column names or data; "
                "give header=True or header=False"
            )
        return False

    def _is_foreign(self, cell: str, column: int) -> bool:
        others = self.columns[column]
        lone = len(others) > 10 and not any(other.strip().isdigit() for other in others)
        largest = max(abs(to_number(other, ".") or to_number(other, ",") or 0) for other in others)
        return lone or int(cell) > 20 * largest > 0


def _find_header(rows: list[Row], shape: _Shape, header: bool | None) -> tuple[Row | None, int]:
    """The header, and the place of the first row of data."""
    first = next((i for i, row in enumerate(rows[:_PREAMBLE]) if shape.is_data(row)), _PREAMBLE)
    wordy = [i for i, row in enumerate(rows[:first]) if shape.is_words(row)]
    if wordy and header is not False:

        def merit(place: int) -> tuple[bool, bool, int]:
            names = [shape.aligned(rows[place])[j].strip().lower() for j in shape.numeric]
            units = 2 * sum(bool(_UNIT.fullmatch(name)) for name in names) > len(names)
            return not units, len(set(names)) > 1, place

        start = wordy[-1] + 1
        while start < len(rows) and shape.is_units(rows[start]):
            start += 1
        return rows[max(wordy, key=merit)], start
    start = 0
    while start < min(first, len(rows) - 1) and (
        len(rows[start].cells) < shape.width
        or (_filled(rows[start]) <= 2 and not is_value(rows[start].cells[0]))
        or shape.is_words(rows[start])
    ):
        start += 1
    cells = rows[start].cells
    mostly = sum(not is_value(cell) for j, cell in enumerate(cells) if j in shape.numeric)
    if header or (
        header is None
        and (2 * mostly >= len(shape.numeric) or shape.is_numbered_header(rows[start]))
    ):
        return rows[start], start + 1
    return None, start


def _is_footer(row: Row, shape: _Shape) -> bool:
    lead = row.cells[0].strip().lower()
    remark = not is_value(lead) and (_filled(row) == 1 or not any(map(is_number, row.cells)))
    alone = len(row.cells) < shape.width or 0 in shape.numeric or " " in lead
    summary = bool(_TOTAL.fullmatch(lead)) or shape.is_undated(row)
    return summary or (remark and alone and not shape.is_words(row))


def _from_comment(comments: list[Row], first: Row, width: int) -> Row | None:
    """A header written as a comment on the line above the data, as NumPy does."""
    for row in comments:
        cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
        cells = cells[1:] if len(cells) > width and not cells[0] else cells
        if row.line == first.line - 1 and len(cells) == width:
            return Row(row.line, cells)
    return None


def find_layout(every: list[Row], header: bool | None, notes: list[str]) -> Layout:
    rows: list[Row] = []
    comments: list[Row] = []
    for row in every:
        if any(map(str.strip, row.cells)):
            lead = row.cells[0]
            # A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
            is_comment = lead.startswith("#") and not (
                is_missing(lead) or lead.endswith(("!", "?"))
            )
            (comments if is_comment else rows).append(row)
    if not rows:
        raise ValueError("the file is empty")
    shape = _Shape(rows)
    if not shape.numeric and len(rows) == 1:
        raise ValueError("the file has a header but no rows of data")
    if not shape.numeric:
        raise ValueError(
            f"found no column of numbers; line {rows[-1].line} reads {rows[-1].cells[:4]}. "
            "If it was split wrongly, give delimiter="
        )
    if 0 not in shape.numeric + shape.dated:  # then "#12" can be a row's label
        labelled = {r.line for r in comments if len(r.cells) == shape.width and shape.is_data(r)}
        rows = sorted(rows + [row for row in comments if row.line in labelled])
        comments = [row for row in comments if row.line not in labelled]
    heading, start = _find_header(rows, shape, header)
    end = len(rows)
    while start < end and shape.is_undated(rows[start]):
        start += 1
    while end > start and _is_footer(rows[end - 1], shape):
        end -= 1
    if end == start:
        raise ValueError("the file has a header but no rows of data")
    if heading is None and header is not False:
        heading = _from_comment(comments, rows[start], shape.width)
    for row in rows[start:end]:
        if len(row.cells) != shape.width:
            lacking = any(shape.columns[len(row.cells) :])
            if lacking or any(map(str.strip, row.cells[shape.width :])):
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cells where the others have "
                    f"{shape.width}; fix that line, or give delimiter= or skip_rows="
                )
            row.cells[:] = (row.cells + [""] * shape.width)[: shape.width]
    inside = [row for row in comments if row.line > rows[start].line]
    skipped = sorted(
        row.line for row in [*rows[:start], *inside, *rows[end:]] if row is not heading
    )
    if skipped:
        lines = f"line{'s' * (len(skipped) > 1)} {checks.listing(skipped)}"
        notes.append(f"skipped {lines}: titles, remarks or totals")
    if heading is None:
        notes.append(
            "found no header, so the columns are numbered; if there is one, give header=True"
        )
    return Layout(heading and shape.aligned(heading)[: shape.width], rows[start:end])
