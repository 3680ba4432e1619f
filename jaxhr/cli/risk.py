"""`jaxhr risk`."""

import argparse
import math

from ..backend import checks
from ..fits import risk_summary
from ..fits.export import risk_json
from ..fits.fit_risk import fit_risk
from ..fits.risk_answers import PERIODS, Questions
from ..fits.risk_model import RiskModel, answers_of, write_report
from ..reports import risk_text, text
from ..reports.export import csv_text, frame_csv
from . import tables
from .console import Commands, subcommand, write

_EXAMPLES = """  jaxhr risk flows.csv --report flows.html
  jaxhr risk flows.csv --periods 10,100 --at-least 3 --output answers.csv
  jaxhr risk flows.csv --level Inn=2500 --level Isar=800
  jaxhr risk returns.csv --tail lower --window 1 --events set.csv --years 1000"""
_FITTING = ("k", "window", "per_year", "fading", "missing", "tail")


def _periods(given: str) -> list[float]:
    try:
        return [float(part) for part in given.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected years, as in 10,100; got {given!r}") from None


def _level(given: str) -> tuple[str, float]:
    name, _, value = given.rpartition("=")
    try:
        if name and math.isfinite(float(value)):
            return name.strip(), float(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected NAME=VALUE, as in Inn=2500; got {given!r}")


def register(commands: Commands) -> None:
    parser = subcommand(commands, "risk", "find return levels and joint return periods", _EXAMPLES)
    parser.set_defaults(run=run)
    add = parser.add_argument_group("questions").add_argument
    add("--periods", type=_periods, default=PERIODS, metavar="T,T", help="default: 10,50,100 years")
    add("--level", type=_level, action="append", metavar="NAME=VALUE", help="may be repeated")
    add("--at-least", type=int, metavar="M", help="how many of the levels, or of all variables")
    out = tables.add_output(parser)
    out("--report", metavar="FILE", help="also write an HTML page with plots")
    out("--events", metavar="FILE", help="also write a simulated event set, as CSV")
    out("--years", type=int, default=1000, help="of the event set (default: 1000)")
    out("--seed", type=int, default=0, help="of the event set (default: 0)")
    out("--quiet", action="store_true", help="show no progress")
    how = tables.add_estimation(parser, missing="pairwise")
    how(
        "--window", type=int, metavar="ROWS", help="the length of an event (default: from the data)"
    )
    how("--per-year", type=float, metavar="ROWS", help="for a table without dates")
    how("--fading", type=float, help="0 for a constant gamma (default: from the data)")
    tables.add_reading(parser)


def _questions(args: argparse.Namespace) -> Questions:
    levels = dict(args.level or ())
    if len(levels) < len(args.level or ()):
        raise ValueError("--level names a variable twice; give one level for each")
    return Questions(args.periods, levels, args.at_least)


def _as_text(style: str, risk: RiskModel, answers: risk_text.Answers) -> str:
    if style == "csv":
        return csv_text(risk_text.COLUMNS, risk_text.answer_rows(answers))
    if style == "json":
        return risk_json(risk, answers)
    return text.document([risk_summary.heading(risk), *risk_text.answer_parts(answers)], (), ())


def run(args: argparse.Namespace) -> None:
    tables.check_outputs(args, "report", "events")
    years, seed = checks.size("--years", args.years), checks.size("--seed", args.seed, 0)
    questions, table = _questions(args), tables.read(args)
    with tables.relayed_warnings():
        risk = fit_risk(table, **{name: getattr(args, name) for name in _FITTING})
        # Whatever can be refused comes before any file is written.
        answers = answers_of(risk, questions, not args.quiet)
        events = risk.simulate(seed, years) if args.events else None
        risk = tables.settle(risk, table, args)
        if events is not None:
            write(frame_csv(events), args.events)
        if args.report:
            write_report(risk, answers, args.report)
        write(_as_text(tables.output_format(args), risk, answers), args.output)
