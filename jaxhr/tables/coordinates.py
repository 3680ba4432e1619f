"""A file that says where each variable lies."""

from ..storage.files import PathLike
from .formats.lines import Lines, as_utf8
from .formats.sources import content_of
from .formats.text import find_delimiter
from .numbers import find_decimal, to_number


def read_coordinates(path: PathLike) -> dict[str, tuple[float, float]]:
    """Read delimited text with a name, x and y on each line. A header may put latitude first."""
    lines = Lines(as_utf8(content_of(path), None, []))
    rows = list(lines.rows(range(1, lines.last + 1), find_delimiter(lines, lines.sample(1))))
    decimal = find_decimal(row.cells[1:] for row in rows) or "."
    places, order = {}, 1
    for row in rows:
        numbers = [n for cell in row.cells[1:] if (n := to_number(cell, decimal)) is not None]
        if len(numbers) == 2:
            x, y = numbers[::order]
            places[row.cells[0].strip()] = x, y
        elif row is not rows[0]:
            raise ValueError(f"{path}, line {row.line}: expected a name and two numbers")
        elif row.cells[1:] and row.cells[1].strip().lower().startswith(("lat", "north", "y")):
            order = -1
    return places
