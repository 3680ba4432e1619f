"""What the body of a table looks like, and which kind of row a line is beside it."""

import collections
import re
from collections.abc import Sequence

from ..backend import checks
from .cells import is_date, is_missing, is_number, is_value, to_number
from .labels import has_label_name, is_run_of_years
from .text import Row

PREAMBLE = 100  # rows searched for a header
_UNIT = re.compile(r"[\[(].*[\])]|\S*(/[a-z]|[³²%°])\S*|mm|cm|m|cfs|min|kg|usd|eur|\d+[snd]")


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


class Shape:
    """What the body of the table looks like, judged from rows spread over its later part."""

    def __init__(self, rows: Sequence[Row]) -> None:
        later = rows[min(len(rows) // 2, PREAMBLE) :]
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
        cells = row.cells[: self.width]
        return bool(self.dated) and not any(map(is_date, cells))

    def aligned(self, row: Row) -> list[str]:
        """A header may lack the first column's name, as R writes it, or a closing delimiter."""
        short = self.width - len(row.cells)
        labels = short == 1 or (
            1 < short < len(row.cells) + 2 and all(map(self._is_label, range(short)))
        )
        if labels and self.columns[-1] and not self._starts_with_its_date(row):
            return [""] * short + row.cells
        return row.cells + [""] * short

    def _is_label(self, column: int) -> bool:
        """Whether a column holds text, dates or whole numbers, where some other holds fractions."""
        return column not in self.numeric or (
            self._is_whole(column) and not all(map(self._is_whole, self.numeric))
        )

    def _is_whole(self, column: int) -> bool:
        return all(cell.strip().isdigit() for cell in self.columns[column])

    def _starts_with_its_date(self, row: Row) -> bool:
        return has_label_name(row.cells[0]) and 0 in self.dated and 1 not in self.dated

    def is_too_wide(self, row: Row) -> bool:
        return any(map(str.strip, row.cells[self.width :]))

    def is_proper(self, row: Row) -> bool:
        """Whether a row could not be told from those of the body."""
        whole = len(row.cells) == self.width and not self.is_undated(row)
        return whole and self.is_data(row) and all(is_value(row.cells[j]) for j in self.numeric)

    def holds_units(self, row: Row) -> bool:
        cells = self.aligned(row)
        units = sum(bool(_UNIT.fullmatch(cells[j].strip().lower())) for j in self.numeric)
        return 2 * units > len(self.numeric)

    def is_data(self, row: Row) -> bool:
        numbers = sum(is_number(row.cells[j]) for j in self.numeric if j < len(row.cells))
        return numbers >= 0.6 * len(self.numeric)

    def is_words(self, row: Row) -> bool:
        cells = self.aligned(row)
        if any(is_date(cells[j]) for j in self.dated):
            return False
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
        if is_run_of_years(cells[-len(self.numeric) // 2 - 4 :]) and not is_number(cells[0]):
            return True
        if self._is_padded(cells):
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

    def _is_padded(self, cells: list[str]) -> bool:
        """Whether whole numbers have a leading zero that nothing else in their column has."""

        def padded(cell: str) -> bool:
            return bool(re.match(r"0\d", cell.strip()))

        odd = (padded(cells[j]) and not any(map(padded, self.columns[j])) for j in self.numeric)
        return all(cells[j].isdigit() and len(cells[j]) > 3 for j in self.numeric) and any(odd)

    def _is_foreign(self, cell: str, column: int) -> bool:
        others = self.columns[column]
        lone = len(others) > 10 and not any(other.strip().isdigit() for other in others)
        largest = max(abs(to_number(other, ".") or to_number(other, ",") or 0) for other in others)
        return lone or int(cell) > 20 * largest > 0
