"""`jaxhr graph`."""

import argparse
import os

from ..fits.export import graph_json
from ..fits.graph import fit_graph
from ..reports.drawing import picture
from ..reports.networks import places_of
from ..storage.files import atomic_write
from ..tables.coordinates import read_coordinates
from . import tables
from .console import Commands, subcommand

_EXAMPLES = """  jaxhr graph flows.csv
  jaxhr graph returns.csv --tail lower --output edges.csv
  jaxhr graph flows.csv --plot graph.png --coordinates stations.csv"""
_PICTURES = ("png", "svg", "pdf")
_INCHES = (9, 6.5)


def register(commands: Commands) -> None:
    parser = subcommand(commands, "graph", "find which variables are directly linked", _EXAMPLES)
    parser.set_defaults(run=run)
    add = tables.add_output(parser)
    add("--plot", metavar="FILE", help="also draw the graph, as .png, .svg or .pdf")
    add("--coordinates", metavar="FILE", help="for --plot: a CSV file with the columns name, x, y")
    tables.add_estimation(parser)
    tables.add_reading(parser)


def _picture_format(args: argparse.Namespace) -> str:
    if args.coordinates and not args.plot:
        raise ValueError("--coordinates places the variables in a plot; give --plot too")
    ending = os.path.splitext(args.plot)[1].lower()[1:] if args.plot else _PICTURES[0]
    if ending not in _PICTURES:
        raise ValueError(f"name {args.plot} .png, .svg or .pdf")
    return ending


def run(args: argparse.Namespace) -> None:
    tables.check_outputs(args, "plot", inputs=(args.coordinates,))
    style, table = _picture_format(args), tables.read(args)
    places = (
        places_of(list(table.columns), read_coordinates(args.coordinates))
        if args.coordinates
        else None
    )
    with tables.relayed_warnings():
        graph = fit_graph(table, args.k, missing=args.missing, tail=args.tail)
        tables.print_notes(graph, table)
        graph = tables.settle(graph, args)
        if args.plot:
            image = picture(lambda ax: graph.plot(places, ax=ax), _INCHES, style)[0]
            with atomic_write(args.plot) as file:
                file.write(image)
        tables.write_result(graph, graph_json, args)
