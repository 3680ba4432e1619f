"""Find the table among the rows of a file: titles, the header, row names and footers."""

import re
from typing import NamedTuple

from ..backend import checks
from .cells import is_missing, is_number, is_value
from .headers import after_metadata, column_names, find_header, from_comments
from .shape import Shape, filled
from .text import Row

_FLAG = re.compile("[A-Za-z]")
_TOTAL = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|(max|min)(imum)?|peak|count|sd"
    r"|std\.?( ?dev\.?)?|standard deviation|variance|\w+ (percentile|quantile)):?"
)


class Layout(NamedTuple):
    names: list[str] | None
    """Empty for a column that the header does not name."""
    rows: list[Row]


def _is_footer(row: Row, shape: Shape) -> bool:
    lead = row.cells[0].strip().lower()
    remark = not is_value(lead) and (filled(row) == 1 or not any(map(is_number, row.cells)))
    alone = len(row.cells) < shape.width or 0 in shape.numeric or " " in lead
    summary = bool(_TOTAL.fullmatch(lead)) or shape.is_undated(row)
    return summary or (remark and alone and not shape.is_words(row))


def _is_comment(row: Row) -> bool:
    lead = row.cells[0]
    # A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
    hashed = lead.startswith("#") and not (is_missing(lead) or lead.endswith(("!", "?")))
    return hashed or lead in ("%", "%%", "//", "!")


def _split_comments(every: list[Row]) -> tuple[list[Row], list[Row], Shape]:
    """The rows that may belong to the table, the comments, and the table's shape."""
    rows: list[Row] = []
    comments: list[Row] = []
    for row in every:
        if any(map(str.strip, row.cells)):
            (comments if _is_comment(row) else rows).append(row)
    if not rows:
        raise ValueError("the file is empty")
    shape = Shape(rows)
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
    return rows, comments, shape


def _make_rectangular(rows: list[Row], shape: Shape, notes: list[str]) -> None:
    flagged = [
        row for row in rows if shape.dated and _FLAG.fullmatch(" ".join(row.cells[shape.width :]))
    ]
    if flagged:
        notes.append(
            f"ignored a flag after the last value on {checks.counted(len(flagged), 'line')}"
        )
    for row in flagged:
        del row.cells[shape.width :]
    for row in rows:
        if len(row.cells) != shape.width:
            lacking = any(shape.columns[len(row.cells) :])
            if lacking or any(map(str.strip, row.cells[shape.width :])):
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cells where the others have "
                    f"{shape.width}; fix that line, or give delimiter= or skip_rows="
                )
            row.cells[:] = (row.cells + [""] * shape.width)[: shape.width]


def find_layout(every: list[Row], header: bool | None, notes: list[str]) -> Layout:
    rows, comments, shape = _split_comments(every)
    top = after_metadata(rows, shape)
    heading, start = find_header(rows[top:], shape, header)
    start, end = top + start, len(rows)
    while start < end and shape.is_undated(rows[start]):
        start += 1
    while end > start and _is_footer(rows[end - 1], shape):
        end -= 1
    if end == start:
        raise ValueError("the file has a header but no rows of data")
    if heading is None and header is not False:
        heading = from_comments(comments, rows[start], shape)
        notes += [f"took the names from the comment on line {heading.line}"] if heading else []
    _make_rectangular(rows[start:end], shape, notes)
    inside = [row for row in comments if row.line > rows[start].line]
    names, used = column_names(heading, rows[top:start], shape) if heading else (None, set())
    skipped = sorted({row.line for row in [*rows[:start], *inside, *rows[end:]]} - used)
    if skipped:
        lines = f"line{'s' * (len(skipped) > 1)} {checks.listing(skipped)}"
        notes.append(f"skipped {lines}: titles, remarks or totals")
    if heading is None:
        notes.append(
            "found no header, so the columns are numbered; if there is one, give header=True"
        )
    return Layout(names, rows[start:end])
