"""Find the names of the columns, and put each over its own values."""

import itertools
import re
from collections.abc import Sequence

from ...backend import checks
from ..names import has_label_name
from ..numbers import is_number, to_number
from ..times.spellings import is_date, is_run_of_years
from .lines import PREAMBLE, Row, is_value
from .shape import Shape

_COMMENT_MARKS = "#%/! "


def after_metadata(rows: list[Row], shape: Shape) -> int:
    """Where the main table starts, if a table of another shape stands above it."""
    head = list(itertools.takewhile(lambda row: not shape.is_proper(row), rows))
    numbers = [i for i, row in enumerate(head) if any(map(is_number, row.cells))]
    for place in reversed(range(numbers[0] + 1 if numbers else len(head), len(head))):
        row, above = head[place], head[place - 1]
        apart = row.line > above.line + 1 or len(row.cells) != len(above.cells)
        names = shape.is_words(row) and not shape.holds_units(row)
        if names and (apart or has_label_name(row.cells[0])):
            return 1 + max(i for i in numbers if i < place)
    return 0


def _is_foreign(cell: str, others: Sequence[str]) -> bool:
    lone = len(others) > 10 and not any(other.strip().isdigit() for other in others)
    largest = max(abs(to_number(other, ".") or to_number(other, ",") or 0) for other in others)
    return cell.isdigit() and (lone or int(cell) > 20 * largest > 0)


def _holds_codes(row: Row, shape: Shape) -> bool:
    """Whether a row of numbers names the columns, as station codes do."""
    cells, lead = [cell.strip() for cell in shape.aligned(row)], shape.columns[0]
    pairs = [(cells[j], shape.columns[j]) for j in shape.numeric]
    codes = [cell for cell in cells if cell]
    counting = codes in ([str(j + start) for j in range(len(codes))] for start in (0, 1))
    fractions = any("." in cell or "," in cell for _, column in pairs for cell in column)
    padded = (
        cell[0] == "0" and not any(re.match(r" *0\d", c) for c in others) for cell, others in pairs
    )
    if (
        (len(row.cells) == shape.width - 1 and shape.columns[-1])
        or (not is_value(cells[0]) and (has_label_name(cells[0]) or any(map(is_date, lead[:1]))))
        or (is_run_of_years(cells[-len(pairs) // 2 - 4 :]) and not is_number(cells[0]))
        or (all(cell.isdigit() and len(cell) > 3 for cell, _ in pairs) and any(padded))
        or (counting and (fractions or not cells[0] or len(codes) > 3))
    ):
        return True
    if all(_is_foreign(*pair) for pair in pairs) and not any(map(is_date, cells)):
        raise ValueError(
            f"line {row.line} ({checks.listing(codes, 3)}) could be column names or data; "
            "give header=True or header=False"
        )
    return False


def _is_title(row: Row, following: Row, shape: Shape) -> bool:
    wider = shape.is_too_wide(row) and shape.is_undated(row)
    return (
        len(row.cells) < shape.width
        or (len(row.words) <= 2 and not is_value(row.cells[0]))
        or shape.is_words(row)
        or (wider and (shape.is_too_wide(following) or any(map(is_value, row.cells))))
    )


def find_header(rows: list[Row], shape: Shape, header: bool | None) -> tuple[Row | None, int]:
    """The header, and the place of the first row of data."""
    first = next((i for i, row in enumerate(rows[:PREAMBLE]) if shape.is_data(row)), PREAMBLE)
    wordy = [i for i, row in enumerate(rows[:first]) if shape.is_words(row)]
    if wordy and header is not False:

        def merit(place: int) -> tuple[bool, bool, int]:
            cells = shape.aligned(rows[place])
            names = {cells[j].strip().lower() for j in shape.numeric}
            return not shape.holds_units(rows[place]), len(names) > 1, place

        units = list(itertools.takewhile(shape.is_units, rows[wordy[-1] + 1 :]))
        return rows[max(wordy, key=merit)], wordy[-1] + 1 + len(units)
    start = 0
    while start < min(first, len(rows) - 1) and _is_title(rows[start], rows[start + 1], shape):
        start += 1
    row = rows[start]
    words = sum(not is_value(row.cells[j]) for j in shape.numeric if j < len(row.cells))
    if header or (header is None and (2 * words >= len(shape.numeric) or _holds_codes(row, shape))):
        return row, start + 1
    return None, start


def from_comments(comments: Sequence[Row], shape: Shape) -> Row | None:
    """A header inside a comment: one that names the dates, or else the last one above the data.

    Rulers and units may stand between it and the data.
    """
    nearest: list[Row | None] = []
    for row in reversed(comments[-PREAMBLE:]):
        cells = [row.cells[0].lstrip(_COMMENT_MARKS), *row.cells[1:]]
        while len(cells) > shape.width and (not cells[0] or cells[0].endswith(":")):
            cells = cells[1:]
        names = Row(row.line, cells) if len(cells) == shape.width and "-" not in cells else None
        if not re.search(r"[^\W_]", "".join(cells)) or (names and shape.holds_units(names)):
            continue
        if names and has_label_name(cells[0]) and shape.dated:
            return names
        nearest.append(names)
    return next(iter(nearest), None)


def _spread(cells: list[str]) -> list[str]:
    """A merged cell's text in each column that it spans."""
    spread = cells[:1]
    for cell in cells[1:]:
        spread.append(cell.strip() or spread[-1])
    return spread


def column_names(heading: Row, above: Sequence[Row], shape: Shape) -> tuple[list[str], set[int]]:
    """The names, and their lines. Where names repeat, the rows beside them tell them apart.

    `above` holds the rows before the data.
    """
    own, lead = shape.aligned(heading), max(min(shape.numeric), 1)
    if shape.is_too_wide(heading):
        raise ValueError(
            f"line {heading.line} has {len(heading.words)} names for {shape.width} columns; put "
            "names that hold a delimiter in quotation marks, or give delimiter= or skip_rows="
        )
    levels = {heading.line: own}

    def variety() -> int:
        return len({tuple(cells[j] for cells in levels.values()) for j in shape.numeric})

    near = [row for row in above if 0 < abs(row.line - heading.line) <= 2]
    for row in sorted(near, key=lambda row: abs(row.line - heading.line)):
        usable = len(row.cells) == len(heading.cells) and len(row.words) > 1
        if usable and not shape.holds_units(row) and (before := variety()) < len(shape.numeric):
            levels[row.line] = _spread(shape.aligned(row))
            if variety() == before or not any(map(str.strip, shape.aligned(row)[lead:])):
                del levels[row.line]
    levels[heading.line] = _spread(own) if heading.line < max(levels) else own
    names = [
        " ".join(parts) for parts in zip(*map(levels.__getitem__, sorted(levels)), strict=True)
    ]
    # Under a header of several rows, pandas names the index on a line of its own.
    if len(above) > 2 and len(above[-1].words) == 1 and has_label_name(above[-1].cells[0]):
        names[0], levels[above[-1].line] = above[-1].cells[0], []
    return names[: shape.width], set(levels)
