"""`jaxhr fit`."""

import argparse
import warnings
from typing import Any

from ..analysis.fitting import BACKENDS, METHODS, fit
from ..analysis.tables import read_table
from ..backend import TIE_RULES
from ..theory.risk import CORRECTIONS
from .console import double_precision, remark


def register(commands: Any) -> None:
    parser = commands.add_parser("fit", help="estimate the variogram of a table")
    add = parser.add_argument
    add("table", help="a CSV file with one variable in each column")
    add("-k", "--k", type=int, help="extremes in each column (default: a tenth of the rows)")
    add("--method", choices=METHODS, default="clipped")
    add("--order", type=int, choices=(1, 2), default=1, help="order of the moment (default: 1)")
    add("-a", "--a", type=float, help="clipping level, from k/n to 1 (default: 0.25)")
    add("-c", "--c", type=float, help="clipping level as -log(a); inf for none")
    add("--correction", choices=CORRECTIONS, default="none")
    add("--ties", choices=TIE_RULES, default="share")
    add("--backend", choices=BACKENDS, default="numpy")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    table = read_table(args.table)
    for note in table.attrs["notes"]:
        remark("note", note)
    names = ("k", "method", "order", "a", "c", "ties", "correction", "backend")
    with double_precision(args.backend), warnings.catch_warnings(action="ignore"):
        print(fit(table, **{name: getattr(args, name) for name in names}).summary())
