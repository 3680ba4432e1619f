"""The event set of `jaxhr risk`."""

from __future__ import annotations

import argparse
import functools
import os
from collections.abc import Callable
from typing import cast

from ..backend import checks
from ..backend.arrays import Key
from ..backend.memory import check_fits
from ..fits.risk.arguments import ByName
from ..fits.risk.exports import EventFile, Simulation
from ..fits.risk.result import RiskModel
from ..reports.export import frame_csv
from .console import needs, write

_NETCDF = (".nc", ".nc4")
_AS_TEXT = 80  # bytes for each value, while a CSV file is made


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a simulated event set")
    add, keep = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--events", metavar="FILE", help="write one: as NetCDF if FILE ends in .nc, or else as CSV")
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


def _key(args: argparse.Namespace) -> Key | int:
    if args.backend != "jax":
        return args.seed
    import jax

    return jax.random.key(args.seed)


def prepare(risk: RiskModel, args: argparse.Namespace) -> Callable[[], None]:
    """Refuse a set that is too large, and otherwise return what writes it."""
    period = args.passing_period
    passing = args.passing if period is None else cast(ByName, risk.return_level(period))
    simulation = Simulation(risk, _key(args), args.years, passing, args.batch_size, not args.quiet)
    if os.path.splitext(args.events)[1].lower() in _NETCDF:
        return EventFile(simulation, args.events, args.units).write

    def check(count: int) -> None:
        remedy = "simulate fewer years, give passing=, or name the file .nc"
        check_fits(_AS_TEXT * count * len(risk.names), f"a CSV file of {count:,} events", remedy)

    check(simulation.events.n if passing is None else 0)
    check(len(table := simulation.table()))
    return functools.partial(write, frame_csv(table), args.events)
