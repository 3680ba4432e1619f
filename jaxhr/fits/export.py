"""Results as JSON text."""

from ..reports.export import json_text
from .graph_fit import GraphFit
from .result import Result


def result_json(result: Result) -> str:
    lower, upper = result.conf_int(0.95)
    settings = ("names", "n", "k", "method", "ties", "tail", "is_valid", "warnings", "notes")
    content = {name: getattr(result, name) for name in settings}
    numbers = {name: getattr(result, name) for name in ("chi_distance", "gamma", "stderr", "chi")}
    numbers |= {"lower": lower, "upper": upper}
    if result.method in ("clipped", "auto"):
        content |= {"order": result.order, "correction": result.correction}
        numbers |= {"a": result.a, "c": result.c}
    return json_text(content, numbers)


def graph_json(graph: GraphFit) -> str:
    facts = {
        name: getattr(graph, name) for name in ("names", "n", "k", "tail", "warnings", "notes")
    }
    numbers = {name: getattr(graph, name) for name in ("strength", "stability", "gamma")}
    return json_text(facts | {"edges": graph.edges.tolist()}, numbers)
