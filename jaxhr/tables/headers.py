"""Find the names of the columns, and put each over its own values."""

import itertools
from collections.abc import Sequence

from .cells import is_number, is_value
from .labels import has_label_name
from .shape import PREAMBLE, Shape, filled
from .text import Row

COMMENT_MARKS = "#%/!"
_LONGEST_METADATA = 2000  # rows


def after_metadata(rows: list[Row], shape: Shape) -> int:
    """Where the main table starts, if a table of another shape stands above it."""
    head = list(itertools.takewhile(lambda row: not shape.is_proper(row), rows[:_LONGEST_METADATA]))
    numbers = [i for i, row in enumerate(head) if any(map(is_number, row.cells))]
    for place in reversed(range(numbers[0] + 1 if numbers else len(head), len(head))):
        row, above = head[place], head[place - 1]
        apart = row.line > above.line + 1 or len(row.cells) != len(above.cells)
        if (
            shape.is_words(row)
            and not shape.holds_units(row)
            and (apart or has_label_name(row.cells[0]))
        ):
            return 1 + max(i for i in numbers if i < place)
    return 0


def _is_metadata(row: Row, following: Row, shape: Shape) -> bool:
    wider = shape.is_too_wide(row) and shape.is_undated(row)
    return wider and (shape.is_too_wide(following) or any(map(is_value, row.cells)))


def find_header(rows: list[Row], shape: Shape, header: bool | None) -> tuple[Row | None, int]:
    """The header, and the place of the first row of data."""
    first = next((i for i, row in enumerate(rows[:PREAMBLE]) if shape.is_data(row)), PREAMBLE)
    wordy = [i for i, row in enumerate(rows[:first]) if shape.is_words(row)]
    if wordy and header is not False:

        def merit(place: int) -> tuple[bool, bool, int]:
            cells = shape.aligned(rows[place])
            names = {cells[j].strip().lower() for j in shape.numeric}
            return not shape.holds_units(rows[place]), len(names) > 1, place

        start = wordy[-1] + 1
        while start < len(rows) and shape.is_units(rows[start]):
            start += 1
        return rows[max(wordy, key=merit)], start
    start = 0
    while start < min(first, len(rows) - 1) and (
        len(rows[start].cells) < shape.width
        or (filled(rows[start]) <= 2 and not is_value(rows[start].cells[0]))
        or shape.is_words(rows[start])
        or _is_metadata(rows[start], rows[start + 1], shape)
    ):
        start += 1
    cells, numeric = rows[start].cells, set(shape.numeric)
    mostly = sum(not is_value(cell) for j, cell in enumerate(cells) if j in numeric)
    if header or (
        header is None and (2 * mostly >= len(numeric) or shape.is_numbered_header(rows[start]))
    ):
        return rows[start], start + 1
    return None, start


def from_comments(comments: Sequence[Row], first: Row, shape: Shape) -> Row | None:
    """A header inside a comment: one that names the dates, or else the last one above the data.

    Rulers and units may stand between it and the data.
    """
    nearest: list[Row] = []
    adjacent = True
    for row in reversed([row for row in comments if row.line < first.line][-PREAMBLE:]):
        cells = [row.cells[0].lstrip(COMMENT_MARKS + " "), *row.cells[1:]]
        while len(cells) > shape.width and (not cells[0] or cells[0].endswith(":")):
            cells = cells[1:]
        if not any(character.isalnum() for cell in cells for character in cell):
            continue
        if len(cells) == shape.width and shape.holds_units(Row(row.line, cells)):
            continue
        if len(cells) == shape.width and has_label_name(cells[0]) and shape.dated:
            return Row(row.line, cells)
        if len(cells) == shape.width and adjacent:
            nearest.append(Row(row.line, cells))
        adjacent = False
    return nearest[0] if nearest else None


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
    own, lead = shape.aligned(heading), min(shape.numeric)
    if any(map(str.strip, own[shape.width :])):
        raise ValueError(
            f"line {heading.line} has {filled(heading)} names for {shape.width} columns; put names "
            "that hold a delimiter in quotation marks, or give delimiter= or skip_rows="
        )
    levels = {heading.line: own}

    def variety() -> int:
        return len({tuple(cells[j] for cells in levels.values()) for j in shape.numeric})

    near = [row for row in above if 0 < abs(row.line - heading.line) <= 2]
    for row in sorted(near, key=lambda row: abs(row.line - heading.line)):
        usable = len(row.cells) == len(heading.cells) and filled(row) > 1
        if usable and not shape.holds_units(row) and (before := variety()) < len(shape.numeric):
            levels[row.line] = _spread(shape.aligned(row))
            if variety() == before or not any(map(str.strip, shape.aligned(row)[max(lead, 1) :])):
                del levels[row.line]
    if len(levels) > 1:
        levels[heading.line] = _spread(own) if heading.line < max(levels) else own
    names = [
        " ".join(parts) for parts in zip(*(levels[line] for line in sorted(levels)), strict=True)
    ]
    # Under a header of several rows, pandas names the index on a line of its own.
    if len(above) > 2 and filled(above[-1]) == 1 and has_label_name(above[-1].cells[0]):
        names[0], levels[above[-1].line] = above[-1].cells[0], []
    return names[: shape.width], set(levels)
