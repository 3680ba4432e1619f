"""`jaxhr simulate`."""

import argparse
from collections.abc import Sequence

import numpy as np

from ..backend import Array, checks
from ..backend.memory import check_fits
from ..fits.pairs.result import Result
from ..loading import load
from ..model.families import paper_variogram, random_variogram
from ..reports.export import csv_text
from ..storage.archive import is_archive
from ..storage.files import check_distinct, check_ending, located
from ..studies.grid import MODELS, sample
from ..tables.reader import read_matrix
from .console import CSV_ENDINGS, Commands, subcommand, tell, write

_EXAMPLES = """  jaxhr simulate --paper 2 --model noisy -n 1000 -o sample.csv
  jaxhr simulate -d 5 --seed 1 | jaxhr fit -
  jaxhr fit flows.csv --save fit.npz && jaxhr simulate --gamma fit.npz"""


def register(commands: Commands) -> None:
    parser = subcommand(commands, "simulate", "draw a sample from a model, as CSV", _EXAMPLES)
    parser.set_defaults(run=run)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--gamma", metavar="FILE", help="a square table of gamma, or a result saved by fit")
    add("--paper", type=int, choices=(1, 2), default=1, help="one of the paper's (default: 1)")
    add("-d", "--d", type=int, help="a random variogram on this many variables")
    add = parser.add_argument
    add("-n", "--n", type=int, default=1000, help="rows (default: 1000)")
    add("--model", choices=MODELS, default="max-stable", help="default: max-stable")
    add("--seed", type=int, default=0, help="default: 0")
    add("-o", "--output", metavar="FILE", help="default: standard output")


def _variogram(
    args: argparse.Namespace, rng: np.random.Generator
) -> tuple[Array, Sequence[str] | None]:
    if args.gamma is None:
        return paper_variogram(args.paper) if args.d is None else random_variogram(
            rng, args.d
        ), None
    if is_archive(located(args.gamma)):
        result = load(args.gamma)
        if not isinstance(result, Result):
            return result.gamma, getattr(result, "names", None)
        for warning in result.warnings:
            tell("warning", f"in the saved fit, {warning}")
        if not result.is_valid:
            tell("note", "the saved estimate is not a valid variogram, so its repair is used")
        return result.valid_gamma, result.names
    return read_matrix(args.gamma)


def run(args: argparse.Namespace) -> None:
    if args.output not in (None, "-"):
        check_distinct(args.output, args.gamma)
        check_ending(args.output, "CSV", *CSV_ENDINGS)
    rng, d = np.random.default_rng(checks.size("seed", args.seed, 0)), args.d or 0
    check_fits(100 * d * d, f"a variogram on {d:,} variables", "use a smaller -d")
    gamma, names = _variogram(args, rng)
    check_fits(150 * args.n * len(gamma), f"a sample of {args.n:,} rows", "use a smaller -n")
    rows = sample(args.model, rng, gamma, args.n)
    write(csv_text(names or [f"X{j + 1}" for j in range(len(gamma))], rows.tolist()), args.output)
