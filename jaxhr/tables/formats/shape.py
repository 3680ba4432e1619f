"""What the body of a table looks like, and which kind of row a line is beside it."""

import collections
import functools
import itertools
import re
from collections.abc import Sequence

from ..names import has_label_name, is_time_name
from ..numbers import is_missing, is_number
from ..times.spellings import is_clock, is_date
from .lines import Row, is_value

_UNIT = re.compile(
    r"[\[(].*[\])]|\S*(/[a-z]|[³²%°])\S*|[ckm]?m|ft|cfs|min|sec|days|hours|deg\w?|degrees?_\w+"
    r"|hpa|kg|usd|eur|\d+[snd]"
)
_DIGITS = re.compile(r"\d{8}|\d+[-/.]\d+[-/.]\d")  # meant as a date, even if it is none
_YEAR = re.compile(r" *(1[6-9]|2[01])\d\d(\d\d)*([.,]\d+)? *")  # and the digits that may follow it
_TOTAL = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|(max|min)(imum)?|peak|count|sd"
    r"|std\.?( ?dev\.?)?|standard deviation|variance|\w+ (percentile|quantile)):?"
)


def usual_width(rows: Sequence[Row]) -> int:
    return collections.Counter(len(row.cells) for row in rows).most_common(1)[0][0]


class Shape:
    """A table's shape, judged from a sample of rows. A `ragged` one's rows may end early."""

    def __init__(self, rows: Sequence[Row], delimiter: str, width: int | None = None) -> None:
        self.delimiter, self.ragged, self.width = delimiter, bool(width), width or usual_width(rows)
        self.body = [row for row in rows if len(row.cells) == self.width or self.ragged]
        self.columns = [
            [
                row.cells[j]
                for row in self.body
                if j < len(row.cells) and not is_missing(row.cells[j])
            ]
            for j in range(self.width)
        ]
        self.numeric, self.dated = (
            [j for j, cells in enumerate(self.columns) if 2 * sum(map(test, cells)) > len(cells)]
            for test in (is_number, is_date)
        )
        self.dated = [j for j in self.dated if 10 * len(self.columns[j]) > 8 * len(self.body)]

    def unpadded(self, row: Row) -> Row:
        """A row of another length, whose words fill the columns: its empty cells only line up."""
        if self.delimiter != "\t" or self.ragged or len(row.cells) == self.width:
            return row
        used = [j for j in range(self.width) if any(r.cells[j].strip() for r in self.body)]
        spread = dict(zip(used, row.words, strict=False))
        cells = [spread.get(j, "") for j in range(self.width)]
        return Row(row.line, cells) if len(row.words) == len(used) > 1 else row

    def aligned(self, row: Row) -> list[str]:
        """Pad a header that lacks its first name, as R writes it, or a closing delimiter."""
        short = self.width - len(row.cells)
        labels = short == 1 or (
            1 < short < len(row.cells) + 2 and all(map(self._is_label, range(short)))
        )
        own_date = has_label_name(row.cells[0]) and 0 in self.dated and 1 not in self.dated
        if labels and self.columns[-1] and not own_date:
            return [""] * short + row.cells
        return row.cells + [""] * short

    def _is_label(self, column: int) -> bool:
        """Whether a column holds text, dates or whole numbers, where some other holds fractions."""
        whole = [j for j in self.numeric if all(c.strip().isdigit() for c in self.columns[j])]
        return column not in self.numeric or (column in whole and whole != self.numeric)

    def is_comment(self, row: Row) -> bool:
        """In a column of text, "#12" can be a row's label."""
        labels = 0 not in self.numeric + self.dated and len(row.cells) == self.width
        return row.is_comment and not (labels and self.is_data(row))

    @functools.cached_property
    def _numbered(self) -> list[int]:
        """The columns of numbers that date the rows, to the left of written dates or times of day.

        Before times of day alone, those are any years, or else the first column of numbers. Before
        dates, they are years that come with a month and a day, or that differ in every row.
        """
        clocks = all(any(map(is_clock, self.columns[j])) for j in self.dated)
        leading = [j for j in self.numeric if j < self.dated[0]]
        years = [j for j in leading if all(map(_YEAR.fullmatch, self.columns[j]))]
        if clocks:
            return years or leading[:1]
        for j in filter(self._repeats_dates, years):
            if {j + 1, j + 2} <= set(leading):  # the month and the day
                return [j, j + 1, j + 2]
            if len(set(self.columns[j])) == len(self.columns[j]):
                return [j]
        return []

    def _repeats_dates(self, column: int) -> bool:
        """Tell whether a column's numbers mostly end as a part of the written date does."""
        rows = [row.cells for row in self.body if len(row.cells) == self.width]
        alike = sum(cells[column].strip()[-2:] in cells[self.dated[0]] for cells in rows)
        return 2 * alike > len(rows)

    def is_undated(self, row: Row) -> bool:
        """Tell whether a row has no date where the others do, as one of areas or of means has."""
        if not self.dated or any(map(is_date, cells := row.cells[: self.width])):
            return False
        misspelled = any(_DIGITS.match(cells[j].strip()) for j in self.dated if j < len(cells))
        if misspelled and len(row.cells) == self.width:
            return False
        numbers = {j for j, cell in enumerate(cells) if is_number(cell)}
        summary = any(_TOTAL.fullmatch(cell.strip().lower()) for cell in cells)
        return summary or not (self._numbered and numbers > set(self._numbered))

    def is_too_wide(self, row: Row) -> bool:
        """Tell whether a row has too many cells. Remarks may stand beyond an empty cell."""
        extra = row.cells[self.width :]
        return any(map(str.strip, extra[:1])) or any(map(is_number, extra))

    def is_data(self, row: Row) -> bool:
        numbers = sum(is_number(row.cells[j]) for j in self.numeric if j < len(row.cells))
        return numbers >= 0.6 * len(self.numeric)

    def is_proper(self, row: Row) -> bool:
        """Whether a row could not be told from those of the body."""
        whole = len(row.cells) == self.width and not self.is_undated(row)
        return whole and self.is_data(row) and all(is_value(row.cells[j]) for j in self.numeric)

    def holds_units(self, row: Row) -> bool:
        aligned = self.aligned(row)
        cells = [aligned[j].strip().lower() for j in self.numeric]
        cells = list(itertools.dropwhile(is_time_name, cells)) or cells
        return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)

    def is_words(self, row: Row) -> bool:
        cells = self.aligned(row)
        if any(is_date(cells[j]) for j in self.dated) or self.is_too_wide(row):
            return False
        words = sum(bool(cells[j].strip()) and not is_number(cells[j]) for j in self.numeric)
        gaps = sum(is_missing(cells[j]) for j in self.numeric)
        return 2 * words > len(self.numeric) >= 2 * gaps

    def is_units(self, row: Row) -> bool:
        """Whether a row under the header holds no number and no date, but some words or dashes."""
        measured = [row.cells[j].strip() for j in self.numeric if j < len(row.cells)]
        if any(is_number(cell) or is_date(cell) for cell in row.cells):
            return False
        return not all(map(is_missing, measured)) or set("".join(measured)) == {"-"}

    def is_footer(self, row: Row) -> bool:
        lead = row.cells[0].strip().lower()
        numbers = sum(map(is_number, row.cells))
        prose = len(row.cells) < self.width and 2 * numbers < len(row.words)
        remark = not is_value(lead) and (len(row.words) == 1 or not numbers or prose)
        alone = len(row.cells) < self.width or 0 in self.numeric or " " in lead
        code = len(row.cells) == 1 < self.width and lead.startswith("-9")  # for the gaps above
        summary = bool(_TOTAL.fullmatch(lead)) or self.is_undated(row) or code
        return summary or (remark and alone and not self.is_words(row))
