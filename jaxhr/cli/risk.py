"""`jaxhr risk`."""

from __future__ import annotations

import argparse
import dataclasses
import math
import shlex
import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ..backend import checks
from ..loading import load
from ..risk import archive, provenance, settings
from ..risk.arguments import EFFECTS, Bounds
from ..risk.dependence.fit import ENOUGH_EXTREMES, EXTREMES_A_YEAR
from ..risk.dependence.grouped import LAW_NAMES
from ..risk.fit import fit_risk
from ..risk.model import RiskModel
from ..risk.records.covariates import TIME, Covariate, Given, read_covariate, read_with_column
from ..risk.records.peaks import PEAKS_A_YEAR
from ..risk.report import exports, netcdf, page
from ..risk.report.answers import PERIODS, Answers, Request, answer
from ..risk.report.formats import FORMATS
from ..risk.simulation.resampling import RESAMPLES
from ..risk.spatial.diagnostics import PLACE_KINDS
from ..risk.state import State
from ..storage.archive import is_archive
from ..storage.files import located
from ..tables.reader import read_table
from . import events, tables
from .console import Commands, for_the_shell, needs, subcommand, tell, write

Value = TypeVar("Value")

_EXAMPLES = """  jaxhr risk flows.csv --report flows.html
  jaxhr risk flows.csv --periods 10,100 --at-least 3 --output answers.csv
  jaxhr risk flows.csv --level Inn=2500 --level Isar=800 --chance-within 50
  jaxhr risk flows.csv --save model.npz && jaxhr risk model.npz --periods 200 --report new.html
  jaxhr risk rain.csv --duration 3D --total --months 6,7,8
  jaxhr risk flows.csv --tail lower --duration 7D --bounds 0,none
  jaxhr risk heat.csv --covariate warming.csv --before 0 --report heat.html
  jaxhr risk rain.csv --covariate time --effect scale --at 2030
  jaxhr risk returns.csv --tail lower --window 1 --events set.csv --years 1000
  jaxhr risk rain.csv --sites stations.csv --at-sites grid.nc --map levels.nc --events set.nc"""
_FITTING = "k window months duration total sites per_year fading missing tail"
_ALSO_FITTING = "threshold bounds covariate covariate_column effect"
_K = (
    "extreme events for the dependence (default: a tenth of the events, and fewer for rain with "
    f"few wet days; where a window joins rows, at most {EXTREMES_A_YEAR} a year, or "
    f"{ENOUGH_EXTREMES} if that is more; a fifth of annual maxima)"
)
_MANY = 100  # variables, from which the resamples take minutes


def _several(parse: Callable[[str], Value], example: str) -> Callable[[str], list[Value]]:
    """Return a parser of values between commas."""

    def parsed(given: str) -> list[Value]:
        try:
            return [parse(part) for part in given.split(",")]
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected {example}; got {given!r}") from None

    return parsed


_periods, _months = _several(float, "years, as in 10,100"), _several(int, "months, as in 6,7,8")


def _length(given: str) -> int | str:
    return int(given) if given.strip().lstrip("+-").isdecimal() else given


def _threshold(given: str, form: str = "VALUE or NAME=VALUE") -> tuple[str, float]:
    name, _, value = given.rpartition("=")
    try:
        if math.isfinite(float(value)) and (name or form != "NAME=VALUE"):
            return name.strip(), float(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected {form}, as in Inn=2500; got {given!r}")


def _level(given: str) -> tuple[str, float]:
    return _threshold(given, "NAME=VALUE")


def _bounds(given: str) -> tuple[str, Bounds]:
    name, _, pair = given.rpartition("=")
    try:
        low, high = (
            None if end.strip().lower() in ("", "none") else float(end) for end in pair.split(",")
        )
    except ValueError:
        wanted = "LOW,HIGH or NAME=LOW,HIGH, as in 0,100 or 0,none"
        raise argparse.ArgumentTypeError(f"expected {wanted}; got {given!r}") from None
    return name.strip(), (low, high)


def _effect(given: str) -> tuple[str, str]:
    name, _, effect = given.rpartition("=")
    if effect.strip() not in EFFECTS:
        raise argparse.ArgumentTypeError(f"expected shift, scale or NAME=scale; got {given!r}")
    return name.strip(), effect.strip()


def _add_climate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a changing climate").add_argument
    add(
        "--covariate",
        metavar="FILE",
        help=f"what the margins follow: {TIME}, a column, or a file with a series by year or date",
    )
    add("--covariate-column", metavar="NAME", help="in that file, if it has several")
    add(
        "--effect",
        type=_effect,
        action="append",
        metavar="[NAME=]EFFECT",
        help="shift, as for heat, or scale, as for rain; may be repeated (default: shift)",
    )
    add("--at", type=float, metavar="VALUE", help="answer for it (default: the record's last)")
    add(
        "--before",
        type=float,
        metavar="VALUE",
        help="compare with it (default: the record's first)",
    )
    add(
        "--scenario",
        metavar="FILE",
        help="with --level and --chance-within: the covariate in the years to come",
    )
    add("--scenario-column", metavar="NAME", help="in that file, if it has several")


def _add_sites(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("places with no gauge").add_argument
    add(
        "--sites",
        metavar="FILE",
        help="the gauges' names, lon and lat or x and y, and covariates (default: from the table)",
    )
    add("--at-sites", metavar="FILE", help="answer for these places: a table, or a NetCDF grid")
    add(
        "--site-covariates",
        type=tables.names,
        metavar="A,B",
        help="with --at-sites: use only these, or '' for none (default: all)",
    )
    add(
        "--law",
        choices=LAW_NAMES,
        help="with --at-sites (default: the gauges'; gaussian on large grids)",
    )
    add(
        "--short-range",
        type=float,
        metavar="DISTANCE",
        help="with --at-sites: over which near places vary together, in km or the units of x and y "
        "(default: a tenth of the gauges' spacing)",
    )


def _add_estimation(parser: argparse.ArgumentParser) -> None:
    add = tables.add_estimation(parser, missing="pairwise", k=_K)
    length = "as 3D, 36h or a number of steps"
    each = "for all columns or by name; may be repeated"
    add(
        "--window",
        type=_length,
        metavar="LENGTH",
        help=f"of an event, {length} (default: from the data)",
    )
    add(
        "--threshold",
        type=_threshold,
        action="append",
        metavar="[NAME=]VALUE",
        help=f"where the tail starts, {each} (default: at {PEAKS_A_YEAR} peaks a year)",
    )
    add(
        "--bounds",
        type=_bounds,
        action="append",
        metavar="[NAME=]LOW,HIGH",
        help=f"the possible values, as 0,none, {each} (default: 0, if no value crosses it)",
    )
    add("--months", type=_months, metavar="M,M", help="use only this season, as 6,7,8")
    add("--duration", type=_length, metavar="LENGTH", help=f"fit running means over it, {length}")
    add("--total", action="store_true", help="with --duration: sums, as for rain, and not means")
    add("--per-year", type=float, metavar="ROWS", help="for a table without dates")
    add(
        "--fading",
        type=float,
        help="one exponent for all pairs; 0 for a constant gamma (default: a curve for each pair)",
    )
    add(
        "--resamples",
        type=int,
        default=RESAMPLES,
        metavar="N",
        help=f"for the intervals; 0 skips them (default: {RESAMPLES})",
    )


def register(commands: Commands) -> None:
    parser = subcommand(commands, "risk", "find return levels and joint return periods", _EXAMPLES)
    parser.set_defaults(run=run, default_of=parser.get_default)
    add = parser.add_argument_group("questions").add_argument
    add("--periods", type=_periods, default=PERIODS, metavar="T,T", help="default: 10,50,100 years")
    add("--level", type=_level, action="append", metavar="NAME=VALUE", help="may be repeated")
    add("--at-least", type=int, metavar="M", help="how many of the levels, or of all variables")
    add(
        "--chance-within",
        type=float,
        metavar="YEARS",
        help="also give probabilities in a design life",
    )
    out = tables.add_output(parser)
    out("--report", metavar="FILE", help="also write an HTML page with plots")
    out("--map", metavar="FILE", help="also write the return levels, as NetCDF")
    out("--units", help="of the values, as mm; every output but CSV names them")
    out("--quiet", action="store_true", help="show no progress, even on a terminal")
    events.add_options(parser)
    _add_estimation(parser)
    _add_climate(parser)
    _add_sites(parser)
    tables.add_reading(parser, also="; or a model that --save wrote")


def _by_name(flag: str, given: Sequence[tuple[str, Value]] | None) -> dict[str, Value]:
    if len(values := dict(given or ())) < len(given or ()):
        raise ValueError(f"{flag} names a variable twice; give one value for each")
    return values


def _for_columns(
    flag: str, given: Sequence[tuple[str, Value]] | None, names: Sequence[str]
) -> dict[str, Value]:
    """Read a flag's values by column. One without a name holds for the columns not named."""
    values = _by_name(flag, given)
    return (dict.fromkeys(names, values.pop("")) if "" in values else {}) | values


def _covariate(args: argparse.Namespace) -> Given | None:
    needs(args, "covariate", "covariate_column", "effect", "at", "before", "scenario")
    if args.covariate_column is None:
        return args.covariate
    if not located(args.covariate).exists():
        raise ValueError(f"--covariate-column names a column of a file; {args.covariate} is none")
    return read_table(args.covariate, columns=[args.covariate_column], dates=True)


def _scenario(args: argparse.Namespace) -> Covariate | None:
    needs(args, "scenario", "scenario_column")
    if args.scenario is None:
        return None
    if not (args.level and args.chance_within):
        raise ValueError("--scenario needs --level and --chance-within")
    chosen = args.scenario
    if args.scenario_column is not None:
        chosen = read_table(args.scenario, columns=[args.scenario_column], dates=True)
    return read_covariate("scenario", chosen)


def _fitted(args: argparse.Namespace) -> tuple[RiskModel, int]:
    """Fit the table, and return the model with the number of its notes that have been printed."""
    covariate = _covariate(args)
    table = tables.with_notes(read_with_column(covariate, args.columns, tables.reader(args), list))
    names = [name for name in table.columns if name != args.covariate]
    risk = fit_risk(
        table,
        threshold=_for_columns("--threshold", args.threshold, names),
        bounds=_for_columns("--bounds", args.bounds, names),
        covariate=covariate,
        effect=_for_columns("--effect", args.effect, names),
        units=args.units or (None if args.total else table.attrs.get("units")),
        **{name: getattr(args, name) for name in _FITTING.split()},
    )
    return risk, len(table.attrs["notes"])


def _saved(args: argparse.Namespace) -> RiskModel:
    """Load a model, after refusing the options that only a new fit could follow."""
    path, typed = args.table[0], {word.partition("=")[0] for word in args.words}
    for name in f"{_FITTING} {_ALSO_FITTING} {tables.READING}".split():
        flag = f"--{name.replace('_', '-')}"
        if flag in typed or getattr(args, name) != args.default_of(name):
            raise ValueError(
                f"{path} is a fitted model, so {flag} cannot change it; give the table to fit again"
            )
    if not isinstance(risk := load(path), RiskModel):
        kind = type(risk).__name__
        raise ValueError(f"{path} holds a {kind}, and no risk model; save one with jaxhr risk")
    for warning in risk.warnings:
        if args.at_sites is None or warning.kind not in PLACE_KINDS:
            checks.warn(warning)
    return risk


def _state(args: argparse.Namespace, scenario: Covariate | None) -> State:
    """Fit or load the model, move it as the options say, and record the command as one step."""
    saved = len(args.table) == 1 and is_archive(located(args.table[0]))
    risk, printed = (_saved(args), 0) if saved else _fitted(args)
    earlier = len(risk._state.steps) - 1
    if args.at is not None:
        with warnings.catch_warnings(action="ignore"):  # the answers have the same warning
            risk = risk.at(args.at)
    if args.at_sites is not None:
        risk = risk.at_sites(
            args.at_sites,
            site_covariates=args.site_covariates,
            law=args.law,
            short_range=args.short_range,
        )
    for note in risk.notes[printed:]:
        tell("note", note)
    state = settings.in_units(risk._state, args.units)
    inputs = [one for step in state.steps[earlier:] for one in step.inputs]
    inputs += provenance.of_files("scenario", scenario.source if scenario else None)
    command = provenance.command_step(shlex.join(["jaxhr", *args.words]), inputs)
    return dataclasses.replace(state, steps=(*state.steps[:earlier], command))


def _with_flags(answers: Answers) -> Answers:
    """Spell the advice in all warnings and notes as flags."""
    state = answers.state
    own, notes, others = (
        tuple(message.reworded(for_the_shell(message)) for message in messages)
        for messages in (state.warnings, state.notes, answers.warnings)
    )
    state = dataclasses.replace(state, warnings=own, notes=notes)
    return dataclasses.replace(answers, state=state, warnings=list(others))


def run(args: argparse.Namespace) -> None:
    inputs = args.covariate, args.scenario, args.sites, args.at_sites
    tables.check_outputs(args, "report", "events", "map", inputs=inputs)
    events.check_options(args)
    netcdf.check_name(args.map or "")
    needs(args, "at_sites", "site_covariates", "law", "short_range")
    request = Request(
        periods=args.periods,
        levels=_by_name("--level", args.level),
        at_least=args.at_least,
        within=args.chance_within,
        resamples=args.resamples,
        before=args.before,
        scenario=_scenario(args),
    )
    request.check()
    with tables.relayed_warnings():
        state = _state(args, request.scenario)
        if state.link is None:
            needs(args, "at_sites", "backend")
        if len(state.gauges) >= _MANY and args.resamples:
            tell("note", "at this size the intervals take minutes; --resamples 0 skips them")
        # Whatever can be refused comes before any file is written.
        write_events = events.prepare(state, args) if args.events else None
        answers = answer(state, request, not args.quiet, mapped=bool(args.report))
        for warning in answers.warnings:
            checks.warn(warning)
        maps = exports.level_maps(state, np.unique(args.periods)) if args.map else None
        if write_events is not None:
            write_events()
        if args.save:
            archive.save(args.save, state)
        if maps is not None:
            netcdf.write_maps(args.map, maps)
        answers = _with_flags(answers)
        if args.report:
            page.write(args.report, answers)
        write(FORMATS[tables.output_format(args)](answers), args.output)
