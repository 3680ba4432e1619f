"""Find the table in delimited text: the delimiter, and where titles end and footers begin."""

import itertools
import re
from collections.abc import Iterable, Iterator

from ...backend import checks
from ..fields import Field, Reading
from ..names import has_label_name
from ..numbers import is_number
from ..times.spellings import times_among
from ..times.zones import find_zone
from ..units import metres_in
from .body import read_body
from .frames import check_size
from .headers import after_metadata, column_names, find_header, from_comments
from .lines import PREAMBLE, WHITESPACE, Lines, Row, is_value
from .shape import Shape, usual_width

_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}
_QUOTED_CODES = re.compile(r'(?:"\d+"[,;\t |]*){2,}\n[^"\n]*\n')
_LONGEST_METADATA, _FIRST_ROWS = 2000, 5  # rows
_SCORED = 50  # cells of a row
_GAP = r"missing|no[ _-]?data|fill[ _]?value|\bgaps?\b|fehl|not avail|manquant|null|^\s*-9\S*$"
_LINK = r"(?:[\s_:=;,]|values?|data|code|is|are|by|as|indicated|marked|denoted|coded)*"
_USUAL = r"-?(?:999+|99(?=[.,])|(?<=-)99|888+|3276[78]|65535)(?:[.,][90]+)?|-?[\d.]+e\+?[23]\d"
_ENDS = r"(?![\w%]|[.,-]\d)"
# A usual code may stand anywhere on a line about gaps. Any other must follow the word.
_CODES = rf"(?<![\w.-])({_USUAL}){_ENDS}", rf"(?:{_GAP}){_LINK}(-\d+(?:[.,]\d+)?|99){_ENDS}"
_COUNT = r"number|count|total|anzahl"
_ZONE = r'(?i)\W*(?:time[ _]?zone(?: hours)?|zeitbezug|zeitzone)[\s:;,="]+([\w/:+.-]+)[\s;,"]*'


def _split(lines: Lines, sample: Iterable[int], delimiter: str) -> list[Row]:
    return [Lines(lines.text(line).encode()).row(1, delimiter) for line in sample]


def _score(rows: list[Row]) -> float:
    """How much of the rows looks like a rectangle of values."""
    if (width := usual_width(rows)) < 2:
        return 0
    cells = [cell for row in rows if len(row.cells) == width for cell in row.cells[:_SCORED]]
    values = sum(map(is_value, cells)) * any(map(is_number, cells))
    return (values + len(cells) / 100) / min(width, _SCORED)


def find_delimiter(lines: Lines, sample: list[int]) -> str:
    text = "".join(map(lines.text, sample))
    tables = {mark: _split(lines, sample, mark) for mark in _DELIMITERS if mark in text}
    scores = {mark: _score(rows) for mark, rows in tables.items()}
    # Commas and spaces also occur inside values, so they must do clearly better to be chosen.
    good = [mark for mark in scores if scores[mark] >= 0.8 * max(scores.values()) > 0]
    if good == ["\t", WHITESPACE] and len({usual_width(tables[mark]) for mark in good}) > 1:
        # With tabs between some columns and spaces between others, the header decides.
        tops = {mark: _split(lines, range(1, min(PREAMBLE, lines.last)), mark) for mark in good}
        good.sort(key=lambda m: sum(len(row.cells) != usual_width(tables[m]) for row in tops[m]))
    return next(iter(good), "\t")


def _find_shape(lines: Lines, first: int, reading: Reading) -> tuple[Lines, Shape]:
    if not (sample := lines.sample(first)):
        raise ValueError("the file is empty")
    delimiter = reading.delimiter = reading.delimiter or find_delimiter(lines, sample)
    if len(delimiter.encode()) > 1:  # pandas' quick parser splits on a byte
        lines, delimiter = Lines(lines.content.replace(delimiter.encode(), b"\x1f")), "\x1f"
    rows = list(lines.rows(sample, delimiter))
    shape, words = Shape(rows, delimiter), {len(row.words) for row in rows}
    uneven = len({len(row.cells) for row in rows if len(row.words) > 1}) > 1
    shifting = len(words) == 1 and sum(map(bool, shape.columns)) > min(words)
    if delimiter == "\t" and uneven and shifting:
        padded = re.sub(rb"(?m)^\t+|(\t)\t+", rb"\1", lines.content)  # the tabs only line up
        if len(padded) < len(lines.content):
            return _find_shape(Lines(padded), first, reading)
    if not shape.numeric and len(sample) == 1 == lines.last - first + 1 - len(lines.doubtful):
        raise ValueError("the file has a header but no rows of data")
    if not shape.numeric:
        raise ValueError(
            f"found no column of numbers; line {rows[-1].line} reads {rows[-1].cells[:4]}. "
            "If it was split wrongly, give delimiter="
        )
    return lines, shape


def _with_spaced_names(row: Row, text: str, shape: Shape) -> Row:
    """Split a header again, if its names hold single spaces in a table aligned by spaces."""
    names = re.split(r"\s{2,}|\t", text.strip())
    exact = len(row.cells) == shape.width and has_label_name(row.cells[0])
    fits = shape.delimiter == WHITESPACE and 1 < len(names) in (shape.width - 1, shape.width)
    spaced = fits and not exact and '"' not in text and not any(map(is_value, row.cells))
    return Row(row.line, names) if spaced else row


def _rows(lines: Lines, order: range, shape: Shape, comments: list[Row]) -> Iterator[Row]:
    for row in lines.rows(order, shape.delimiter):
        if shape.is_comment(row):
            comments.append(row)
        else:
            yield shape.unpadded(_with_spaced_names(row, lines.text(row.line), shape))


def _head(rows: Iterator[Row], shape: Shape) -> list[Row]:
    """Return the rows up to a little beyond the first that is certainly one of the body's."""
    head = []
    for row in itertools.islice(rows, _LONGEST_METADATA):
        head.append(row)
        if shape.is_proper(row):
            break
    return head + list(itertools.islice(rows, _FIRST_ROWS))


def _body(lines: Lines, rows: list[Row], shape: Shape, footer: list[Row]) -> range:
    """The lines from the first dated one of these rows up to the footer, which is collected."""
    first = next((row.line for row in rows if not shape.is_undated(row)), lines.last + 1)
    for row in _rows(lines, range(lines.last, first - 1, -1), shape, footer):
        if not shape.is_footer(row):
            return range(first, row.line + row.span)
        footer.append(row)
    raise ValueError("the file has a header but no rows of data")


def _honour(line: str, reading: Reading) -> None:
    """Take over what a line beside the table declares: a code for its gaps, or its zone."""
    if re.search(_GAP, plain := line.lower()):
        for code in (code for pattern in _CODES for code in re.findall(pattern, plain)):
            if code[0] == "-" or not re.search(_COUNT, plain):
                reading.add_gap(code, "as the file declares")
    if (match := re.fullmatch(_ZONE, line)) and find_zone(match[1]) is not None:
        reading.timezone = reading.timezone or match[1]


def _names(
    heading: Row | None, above: list[Row], comments: list[Row], shape: Shape, reading: Reading
) -> tuple[list[str], set[int]]:
    """Return the names of the columns, and the lines on which they stand."""
    misfit = heading is None or len(heading.cells) < shape.width - 1
    if misfit and reading.header is not False and (commented := from_comments(comments, shape)):
        heading = commented
        reading.notes.append(f"took the names from the comment on line {heading.line}")
    if heading is None:
        remedy = "if there is one, give header=True"
        reading.notes.append(f"found no header, so the columns are numbered; {remedy}")
        return [""] * shape.width, set()
    names, used = column_names(heading, above, shape)
    if shape.delimiter == WHITESPACE and not any(names[-2:]):
        reading.notes.append("some columns have no name; if names are misplaced, give header=False")
    return names, used


def text_fields(lines: Lines, reading: Reading) -> list[Field]:
    first, comments, footer = reading.skip_rows + 1, list[Row](), list[Row]()
    if first == 1 and (match := re.fullmatch("(?i)sep=(.)\n", lines.text(1))):
        reading.delimiter, first = reading.delimiter or match[1], 2
    lines, shape = _find_shape(lines, first, reading)
    head = _head(_rows(lines, range(first, lines.last + 1), shape, comments), shape)
    if reading.columns is None and not any(times_among(row.cells) for row in head):
        check_size(lines.last, shape.width)
    if reading.header is None and _QUOTED_CODES.match(lines.text(head[0].line, head[:2][-1].line)):
        reading.header = True
    top = after_metadata(head, shape)
    heading, start = find_header(head[top:], shape, reading.header)
    rows = _body(lines, head[top + start :], shape, footer)
    above, comments = ([row for row in some if row.line < rows[0]] for some in (head, comments))
    names, used = _names(heading, above[top:], comments, shape, reading)
    skipped = [row.line for row in above + footer if row.line not in used]
    for line in sorted({*skipped, *(row.line for row in comments)} - used):
        _honour(lines.text(line), reading)
    fields = read_body(lines, rows, names, shape, reading, skipped)
    for row in (row for row in above if heading and row.line > heading.line):
        for field, cell in zip(fields, shape.aligned(row), strict=False):
            field.units = cell.strip(" ()[]") if metres_in(cell) else field.units
    if skipped:
        where = f"line{'s' * (len(skipped) > 1)} {checks.listing(sorted(skipped))}"
        reading.notes.append(f"skipped {where}: titles, remarks or totals")
    return fields
