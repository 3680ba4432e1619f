"""A file that says where each variable lies."""

from ..storage.files import PathLike, located
from .cells import find_decimal, to_number
from .text import decode, find_delimiter, split_rows


def read_coordinates(path: PathLike) -> dict[str, tuple[float, float]]:
    """From delimited text with a name, x and y on each line. A header may put latitude first."""
    with open(located(path), "rb") as file:
        text = decode(file.read(), None, [])
    delimiter = find_delimiter(text, 0)
    rows = [row for row in split_rows(text, delimiter) if any(map(str.strip, row.cells))]
    decimal = find_decimal((row.cells[1:] for row in rows), delimiter, [])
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
