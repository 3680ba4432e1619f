"""`jaxhr fit`, `jaxhr graph` and `jaxhr demo`: the subcommands that estimate a variogram."""

import argparse
import os

import numpy as np

from ..backend import TIE_RULES
from ..estimators.metrics import relative_error
from ..fits.graph import GraphFit, fit_graph
from ..fits.pairs.fit import BACKENDS, METHODS, fit
from ..fits.pairs.result import Result
from ..model.samplers import sample_max_stable
from ..reports.drawing import picture
from ..reports.export import json_text
from ..reports.networks import places_of
from ..reports.text import align
from ..storage.files import atomic_write
from ..tables.places import read_sites
from ..theory.expected import CORRECTIONS
from . import tables
from .console import Commands, double_precision, subcommand

_FIT_EXAMPLES = """  jaxhr fit flows.csv
  jaxhr fit flows.xlsx --missing drop --report flows.html
  jaxhr fit returns.csv --tail lower --method auto --output pairs.csv
  jaxhr fit flows.txt --columns Inn,Isar,Lech --na-values=-9999 --format json"""
_FITTING = "k method order a c ties correction missing tail backend"
_GRAPH_EXAMPLES = """  jaxhr graph flows.csv
  jaxhr graph returns.csv --tail lower --output edges.csv
  jaxhr graph flows.csv --plot graph.png --coordinates stations.csv"""
_PICTURES = ("png", "svg", "pdf")
_INCHES = (9, 6.5)
_DEMO_ROWS, _DEMO_K = 20_000, 600


def register_fit(commands: Commands) -> None:
    parser = subcommand(commands, "fit", "estimate the tail dependence in a table", _FIT_EXAMPLES)
    parser.set_defaults(run=_run_fit)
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


def result_json(result: Result) -> str:
    lower, upper = result.conf_int(0.95)
    settings = ("names", "n", "k", "method", "ties", "tail", "is_valid", "warnings", "notes")
    content = {name: getattr(result, name) for name in settings}
    numbers = {name: getattr(result, name) for name in ("chi_distance", "gamma", "stderr", "chi")}
    numbers |= {"lower": lower, "upper": upper}
    if result.method in ("clipped", "auto"):
        content |= {
            "order": result.order if result.score is None else None,
            "correction": result.correction,
        }
        numbers |= {"a": result.a, "c": result.c}
    return json_text(content, numbers)


def _run_fit(args: argparse.Namespace) -> None:
    tables.check_outputs(args, "report")
    table = tables.read(args)
    with double_precision(args.backend), tables.relayed_warnings():
        result = fit(table, **{name: getattr(args, name) for name in _FITTING.split()})
        tables.print_notes(result, table)
        result = tables.settle(result, args)
        if args.report:
            result.report(args.report)
        tables.write_result(result, result_json, args)


def register_graph(commands: Commands) -> None:
    parser = subcommand(
        commands, "graph", "find which variables are directly linked", _GRAPH_EXAMPLES
    )
    parser.set_defaults(run=_run_graph)
    add = tables.add_output(parser)
    add("--plot", metavar="FILE", help="also draw the graph, as .png, .svg or .pdf")
    add(
        "--coordinates",
        metavar="FILE",
        help="for --plot: a table of names, with lon and lat or x and y",
    )
    tables.add_estimation(parser)
    tables.add_reading(parser)


def _picture_format(args: argparse.Namespace) -> str:
    if args.coordinates and not args.plot:
        raise ValueError("--coordinates places the variables in a plot; give --plot too")
    ending = os.path.splitext(args.plot)[1].lower()[1:] if args.plot else _PICTURES[0]
    if ending not in _PICTURES:
        raise ValueError(f"name {args.plot} .png, .svg or .pdf")
    return ending


def graph_json(graph: GraphFit) -> str:
    facts = {
        name: getattr(graph, name) for name in ("names", "n", "k", "tail", "warnings", "notes")
    }
    numbers = {name: getattr(graph, name) for name in ("strength", "stability", "gamma")}
    return json_text(facts | {"edges": graph.edges.tolist()}, numbers)


def _run_graph(args: argparse.Namespace) -> None:
    tables.check_outputs(args, "plot", inputs=(args.coordinates,))
    style, table = _picture_format(args), tables.read(args)
    places = None
    if args.coordinates:
        sites = read_sites(args.coordinates, names := list(table.columns), any_axes=True)
        places = places_of(names, sites.coordinates)
    with tables.relayed_warnings():
        graph = fit_graph(table, args.k, missing=args.missing, tail=args.tail)
        tables.print_notes(graph, table)
        graph = tables.settle(graph, args)
        if args.plot:
            image = picture(lambda ax: graph.plot(places, ax=ax), _INCHES, style)[0]
            with atomic_write(args.plot) as file:
                file.write(image)
        tables.write_result(graph, graph_json, args)


def register_demo(commands: Commands) -> None:
    parser = subcommand(
        commands, "demo", "fit simulated data, and compare with the truth", "  jaxhr demo"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--backend", choices=BACKENDS, default="numpy")
    parser.set_defaults(run=_run_demo)


def _run_demo(args: argparse.Namespace) -> None:
    stations = np.array([0.0, 0.5, 1.5, 2.5, 4.0])
    truth = abs(stations[:, None] - stations)
    data = sample_max_stable(np.random.default_rng(args.seed), truth, _DEMO_ROWS)
    with double_precision(args.backend):
        result = fit(data, _DEMO_K, backend=args.backend)
        rival = fit(data, _DEMO_K, method="empirical", backend=args.backend)
        clipped, empirical = np.asarray(result.gamma), np.asarray(rival.gamma)
    rows = [["pair", "true gamma", "clipped", "empirical"]]
    for i, j in zip(*np.triu_indices(len(truth), 1), strict=True):
        values = [f"{matrix[i, j]:.3f}" for matrix in (truth, clipped, empirical)]
        rows.append([f"{result.names[i]} {result.names[j]}", *values])
    errors = [f"{relative_error(matrix, truth):.3f}" for matrix in (clipped, empirical)]
    data_set = f"{_DEMO_ROWS} simulated maxima at five stations along a river"
    print(f"{data_set}, fitted with k = {_DEMO_K}\n")
    print(align([*rows, ["relative error L", "", *errors]]))
