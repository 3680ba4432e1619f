"""`jaxhr fit`."""

import argparse

from ..backend import TIE_RULES
from ..fits.export import result_json
from ..fits.pairs.fit import BACKENDS, METHODS, fit
from ..theory.expected import CORRECTIONS
from . import tables
from .console import Commands, double_precision, subcommand

_EXAMPLES = """  jaxhr fit flows.csv
  jaxhr fit flows.xlsx --missing drop --report flows.html
  jaxhr fit returns.csv --tail lower --method auto --output pairs.csv
  jaxhr fit flows.txt --columns Inn,Isar,Lech --na-values=-9999 --format json"""
_FITTING = "k method order a c ties correction missing tail backend"


def register(commands: Commands) -> None:
    parser = subcommand(commands, "fit", "estimate the tail dependence in a table", _EXAMPLES)
    parser.set_defaults(run=run)
    add = tables.add_output(parser)
    add("--report", metavar="FILE", help="also write an HTML page with plots")
    add = tables.add_estimation(parser)
    add(
        "--method",
        choices=METHODS,
        default="clipped",
        help="auto tunes itself; maxima takes block maxima",
    )
    add("-a", "--a", type=float, help="clipping level, from k/n to 1 (default: 0.25)")
    add("-c", "--c", type=float, help="clipping level as -log(a); inf for none")
    add("--order", type=float, default=1, help="power of the score, above 0 (default: 1)")
    add("--correction", choices=CORRECTIONS, default="none", help="for bias (default: none)")
    add("--ties", choices=TIE_RULES, default="share", help="for equal values (default: share)")
    add("--backend", choices=BACKENDS, default="numpy", help="default: numpy")
    tables.add_reading(parser)


def run(args: argparse.Namespace) -> None:
    tables.check_outputs(args, "report")
    table = tables.read(args)
    with double_precision(args.backend), tables.relayed_warnings():
        result = fit(table, **{name: getattr(args, name) for name in _FITTING.split()})
        tables.print_notes(result, table)
        result = tables.settle(result, args)
        if args.report:
            result.report(args.report)
        tables.write_result(result, result_json, args)
