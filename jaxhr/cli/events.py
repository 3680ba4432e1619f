"""The event set of `jaxhr risk`."""

from __future__ import annotations

import argparse
import functools
from collections.abc import Callable

from ..backend import checks
from ..backend.arrays import Key
from ..backend.memory import check_fits
from ..reports.export import frame_csv
from ..risk.questions import return_levels
from ..risk.report.exports import Simulation
from ..risk.report.netcdf import NETCDF_ENDINGS
from ..risk.state import State
from ..storage.files import check_ending, ending_of
from .console import CSV_ENDINGS, needs, write

_AS_TEXT = 80  # bytes for each value, while a CSV file is made


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a simulated event set")
    add, keep = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--events", metavar="FILE", help="write one, to a .nc, .csv or .csv.gz file")
    add("--years", type=int, default=1000, help="default: 1000")
    add("--seed", type=int, default=0, help="default: 0")
    keep("--passing", type=float, metavar="LEVEL", help="keep the events that pass it somewhere")
    keep("--passing-period", type=float, metavar="T", help="or that pass a T-year level somewhere")
    add(
        "--batch-size", type=int, metavar="N", help="events at a time (default: to suit the device)"
    )
    add("--backend", choices=("numpy", "jax"), help="for events at --at-sites (default: numpy)")


def check_options(args: argparse.Namespace) -> None:
    checks.size("--years", args.years)
    checks.size("--seed", args.seed, 0)
    needs(args, "events", "passing", "passing_period", "batch_size", "backend")
    if args.events and ending_of(args.events) not in NETCDF_ENDINGS:
        check_ending(args.events, "CSV", *CSV_ENDINGS)


def _key(args: argparse.Namespace) -> Key | int:
    if args.backend != "jax":
        return args.seed
    import jax

    return jax.random.key(args.seed)


def prepare(state: State, args: argparse.Namespace) -> Callable[[], None]:
    """Refuse a set that is too large, and otherwise return what writes it."""
    passing = args.passing
    if args.passing_period is not None:
        levels = return_levels(state, args.passing_period)
        passing = dict(zip(state.names, levels.value[0], strict=True))
        for warning in levels.warnings:
            checks.warn(warning)
    simulation = Simulation(state, _key(args), args.years, passing, args.batch_size, not args.quiet)
    if ending_of(args.events) in NETCDF_ENDINGS:
        return simulation.writer(args.events)

    def check(count: int) -> None:
        remedy = "simulate fewer years, give passing=, or name the file .nc"
        check_fits(_AS_TEXT * count * len(state.names), f"a CSV file of {count:,} events", remedy)

    check(simulation.events.fewest_kept)
    check(len(table := simulation.table()))
    return functools.partial(write, frame_csv(table), args.events)
