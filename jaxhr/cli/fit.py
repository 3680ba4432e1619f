"""`jaxhr fit`."""

import argparse
import contextlib
import csv
import dataclasses
import os
import sys
import warnings
from collections.abc import Callable

from ..backend import TIE_RULES
from ..fits import export
from ..fits.fit import BACKENDS, METHODS, MISSING, TAILS, fit
from ..fits.result import Result
from ..fits.summary import overview
from ..reports.text import findings
from ..storage.files import check_distinct, check_writable
from ..tables.reader import read_table
from ..theory.prediction import CORRECTIONS
from .console import Commands, double_precision, for_the_shell, remark, subcommand, write

_EXAMPLES = """  jaxhr fit flows.csv
  jaxhr fit flows.xlsx --missing drop --report flows.html
  jaxhr fit returns.csv --tail lower --method auto --output pairs.csv
  jaxhr fit flows.txt --columns Inn,Isar,Lech --na-values=-9999 --format json"""
_FORMATS: dict[str, Callable[[Result], str]] = {
    "summary": lambda result: findings(overview(result)),
    "csv": export.result_csv,
    "json": export.result_json,
}
_ENDINGS = {".txt": "summary", ".csv": "csv", ".json": "json"}
_READING = "columns exclude na_values delimiter decimal encoding header skip_rows sheet"
_FITTING = "k method order a c ties correction missing tail backend"


def _names(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([text]), [])]


def register(commands: Commands) -> None:
    parser = subcommand(commands, "fit", "estimate the tail dependence in a table", _EXAMPLES)
    parser.set_defaults(run=run)
    parser.add_argument("table", help="CSV, TSV, text, xlsx, Parquet or npy; - for standard input")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE", help="write to a .csv, .json or .txt file")
    add("--format", choices=_FORMATS, help="default: by the ending of FILE, or else summary")
    add("--report", metavar="FILE", help="also write an HTML page with plots")
    add("--save", metavar="FILE", help="also save the whole result, for jaxhr.load")

    add = parser.add_argument_group("estimation").add_argument
    add("--method", choices=METHODS, default="clipped", help="auto chooses k, a and the correction")
    add("-k", "--k", type=int, help="extremes in each column (default: a tenth of the rows)")
    add("-a", "--a", type=float, help="clipping level, from k/n to 1 (default: 0.25)")
    add("-c", "--c", type=float, help="clipping level as -log(a); inf for none")
    add("--order", type=int, choices=(1, 2), default=1, help="order of the moment (default: 1)")
    add("--correction", choices=CORRECTIONS, default="none", help="for bias (default: none)")
    add("--tail", choices=TAILS, default="upper", help="lower for droughts or negative returns")
    add("--missing", choices=MISSING, default="raise", help="for gaps (default: refuse them)")
    add("--ties", choices=TIE_RULES, default="share", help="for equal values (default: share)")
    add("--backend", choices=BACKENDS, default="numpy", help="default: numpy")

    add = parser.add_argument_group("reading (detected unless given)").add_argument
    names = {"type": _names, "action": "extend", "metavar": "A,B"}
    add("--columns", **names, help="use only these columns")  # type: ignore[arg-type]
    add("--exclude", **names, help="leave these columns out")  # type: ignore[arg-type]
    add("--na-values", action="append", metavar="CODE", help="means missing; may be repeated")
    add("--delimiter", help="one character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="such as utf-8 or cp1250")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row names the columns")
    add("--skip-rows", type=int, default=0, metavar="N", help="lines to ignore at the top")
    add("--sheet", help="the sheet of a workbook")


def _check_outputs(args: argparse.Namespace) -> None:
    """Refuse before any work is done, so that a bad path leaves nothing half written."""
    source = args.table
    if source == "-":
        source = None
        with contextlib.suppress(OSError):  # standard input may be redirected from a file
            source = sys.stdin.fileno()
    outputs = [path for path in (args.output, args.report, args.save) if path not in (None, "-")]
    if len({os.path.realpath(path) for path in outputs}) < len(outputs):
        raise ValueError("--output, --report and --save must name different files")
    if "-" in (args.report, args.save):
        raise ValueError("--report and --save need a file name, not -")
    for path in outputs:
        check_distinct(path, source)
        check_writable(path)


def _format(args: argparse.Namespace) -> str:
    if args.format or args.output in (None, "-"):
        return args.format or "summary"
    ending = os.path.splitext(args.output)[1].lower()
    if ending not in _ENDINGS:
        raise ValueError(f"name {args.output} .csv, .json or .txt, or give --format")
    return _ENDINGS[ending]


def run(args: argparse.Namespace) -> None:
    _check_outputs(args)
    style = _format(args)
    table = read_table(args.table, **{name: getattr(args, name) for name in _READING.split()})
    for note in table.attrs["notes"]:
        remark("note", note)
    with double_precision(args.backend), warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: remark("warning", str(message))
        result = fit(table, **{name: getattr(args, name) for name in _FITTING.split()})
        for note in result.notes[len(table.attrs["notes"]) :]:
            remark("note", note)
        if args.save:
            result.save(args.save)
        remarks = {
            name: tuple(map(for_the_shell, getattr(result, name))) for name in ("notes", "warnings")
        }
        result = dataclasses.replace(result, **remarks)  # type: ignore[arg-type]
        if args.report:
            result.report(args.report)
        write(_FORMATS[style](result), args.output)
