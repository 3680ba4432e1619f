"""What the subcommands that fit a table share: reading it, relaying warnings, and the outputs."""

from __future__ import annotations

import argparse
import contextlib
import csv
import io
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

from ..fits.graph import GraphFit
from ..fits.inputs import MISSING
from ..fits.pairs.result import Result
from ..fits.results import Messages, with_messages
from ..reports.export import frame_csv
from ..series.events import TAILS
from ..storage.files import check_distinct, check_ending, check_writable, ending_of, located
from ..tables.columns import Columns
from ..tables.formats.sources import content_of
from ..tables.reader import read_table
from .console import CSV_ENDINGS, for_the_shell, tell, write

if TYPE_CHECKING:
    import pandas

Fitted = TypeVar("Fitted", Result, GraphFit)

_ENDINGS = {".txt": "summary", ".csv": "csv", ".json": "json"}
READING = (
    "columns exclude na_values delimiter decimal encoding header skip_rows sheet day_first timezone"
)


def names(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([text]), [])]


def add_output(parser: argparse.ArgumentParser) -> Callable[..., argparse.Action]:
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE", help="write to a .csv, .json or .txt file")
    add(
        "--format",
        choices=_ENDINGS.values(),
        help="default: by the ending of FILE, or else summary",
    )
    add("--save", metavar="FILE", help="also save the whole result, for jaxhr.load")
    return add


def add_estimation(
    parser: argparse.ArgumentParser,
    missing: str = "raise",
    k: str = "extremes in each column (default: a tenth of the rows)",
) -> Callable[..., argparse.Action]:
    add = parser.add_argument_group("estimation").add_argument
    add("-k", "--k", type=int, help=k)
    add("--tail", choices=TAILS, default="upper", help="lower for droughts or negative returns")
    add("--missing", choices=MISSING, default=missing, help=f"for gaps (default: {missing})")
    return add


def add_reading(parser: argparse.ArgumentParser, also: str = "") -> None:
    formats = "text, xlsx, Parquet, NetCDF, MATLAB or npy; - for standard input"
    parser.add_argument("table", nargs="+", help=f"{formats}; several are joined on dates{also}")
    add = parser.add_argument_group("reading (detected unless given)").add_argument
    add("--columns", type=names, action="extend", metavar="A,B", help="use only these columns")
    add("--exclude", type=names, action="extend", metavar="A,B", help="leave these columns out")
    add("--na-values", action="append", metavar="CODE", help="means missing; may be repeated")
    add("--delimiter", help="one character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="such as utf-8 or cp1250")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row names the columns")
    add("--skip-rows", type=int, default=0, metavar="N", help="lines to ignore at the top")
    add("--sheet", help="the sheet of a workbook, or the array in a NetCDF or MATLAB file")
    add("--day-first", action=argparse.BooleanOptionalAction, help="whether 01/02 is in February")
    add("--timezone", metavar="ZONE", help="of times that name none, such as Europe/Berlin")


def output_format(args: argparse.Namespace) -> str:
    if args.format or args.output in (None, "-"):
        return args.format or "summary"
    ending = ending_of(args.output).removesuffix(".gz")
    if ending not in _ENDINGS:
        raise ValueError(f"name {args.output} .csv, .json or .txt, or give --format")
    return _ENDINGS[ending]


def check_outputs(
    args: argparse.Namespace, *options: str, inputs: tuple[str | None, ...] = ()
) -> None:
    """Refuse before any work is done, so that a bad path leaves nothing half written.

    `options` name the command's own output files, and `inputs` are the other files that it reads.
    """
    sources: list[str | int | None] = [*args.table, *inputs]
    if "-" in sources:
        with contextlib.suppress(OSError):  # standard input may be redirected from a file
            sources.append(sys.stdin.fileno())
    files = {f"--{name}": getattr(args, name) for name in (*options, "save")}
    outputs = [path for path in (args.output, *files.values()) if path not in (None, "-")]
    if len({located(path).resolve() for path in outputs}) < len(outputs):
        raise ValueError(f"{', '.join(files)} and --output must name different files")
    if "-" in files.values():
        raise ValueError(f"{' and '.join(files)} need a file name, not -")
    for path in outputs:
        for source in sources:
            check_distinct(path, None if source == "-" else source)
        check_writable(path)
    output_format(args)
    check_ending(args.output or "", "text", *CSV_ENDINGS, ".json", ".json.gz", ".tsv")
    check_ending(files.get("--report") or "", "HTML", ".html")


def reader(args: argparse.Namespace) -> Callable[[Columns | None], pandas.DataFrame]:
    """Return what reads some columns of the table, as often as needed, even from a pipe."""
    options = {name: getattr(args, name) for name in READING.split() if name != "columns"}
    options["common"] = args.missing != "pairwise"
    options["dates"] = "shared" if "window" in args else None  # only `risk` can use those
    piped = content_of("-") if args.table == ["-"] else None

    def read_columns(columns: Columns | None) -> pandas.DataFrame:
        source = args.table if piped is None else io.BytesIO(piped)
        return read_table(source, columns=columns, **options)

    return read_columns


def with_notes(table: pandas.DataFrame) -> pandas.DataFrame:
    """Print what the reader noted, and return the table."""
    for note in table.attrs["notes"]:
        tell("note", note)
    return table


def read(args: argparse.Namespace) -> pandas.DataFrame:
    return with_notes(reader(args)(args.columns))


@contextlib.contextmanager
def relayed_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: tell("warning", str(message))
        yield


def print_notes(result: Fitted, table: pandas.DataFrame) -> None:
    """Print the fit's own notes, since those of the table have been printed."""
    for note in result.notes[len(table.attrs["notes"]) :]:
        tell("note", note)


def settle(result: Fitted, args: argparse.Namespace) -> Fitted:
    """Save the result if that is asked for, and return it with its advice spelled as flags."""
    if args.save:
        result.save(args.save)
    advice, notes = (tuple(map(for_the_shell, part)) for part in (result.warnings, result.notes))
    return with_messages(result, Messages(warnings=advice, notes=notes))


def write_result(
    result: Fitted, as_json: Callable[[Fitted], str], args: argparse.Namespace
) -> None:
    styles = {
        # The warnings and notes have gone to standard error.
        "summary": lambda: with_messages(result, Messages()).summary(),
        "csv": lambda: frame_csv(result.to_frame()),
        "json": lambda: as_json(result),
    }
    write(styles[output_format(args)](), args.output)
