"""Results as JSON text."""

from ..reports.export import json_text
from ..reports.risk_text import Answers
from .graph import GraphFit
from .pairs.result import Result
from .risk.result import RiskModel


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


def graph_json(graph: GraphFit) -> str:
    facts = {
        name: getattr(graph, name) for name in ("names", "n", "k", "tail", "warnings", "notes")
    }
    numbers = {name: getattr(graph, name) for name in ("strength", "stability", "gamma")}
    return json_text(facts | {"edges": graph.edges.tolist()}, numbers)


def risk_json(risk: RiskModel, answers: Answers) -> str:
    """The last axis of each answer holds the estimate and its 95% limits."""
    facts = {
        name: getattr(risk, name) for name in ("names", "n", "k", "window", "tail", "law", "notes")
    }
    facts |= {"warnings": [*risk.warnings, *answers.warnings], "counts": answers.counts.tolist()}
    numbers = {
        name: getattr(risk, name) for name in ("years", "events_per_year", "exposure", "fading")
    }
    if risk._link is None:
        numbers["gamma"] = risk.gamma
    else:
        numbers["coordinates"] = risk._link.places.coordinates
        numbers["kriging_stderr"] = answers.kriging_errors
    numbers |= {
        name: getattr(answers, name) for name in ("periods", "return_levels", "joint_periods")
    }
    if answers.levels:
        facts |= {"levels": answers.levels, "at_least": answers.at_least}
        numbers["return_period"] = answers.named_period[0]
    if answers.within is not None:
        numbers |= {"within": answers.within, "joint_chances": answers.joint_chances}
        if answers.levels:
            numbers["chance_within"] = answers.named_chance[0]
    if (change := answers.change) is not None:
        facts |= {"covariate": change.covariate, "effects": list(change.effects)}
        numbers |= {"at": change.now, "before": change.before}
        numbers |= {"return_levels_before": change.return_levels}
        numbers |= {n: getattr(change, n) for n in ("slopes", "single_ratios", "joint_ratios")}
        named = {"probability_ratio": change.named_ratio, "scenario_chance": change.scenario_chance}
        numbers |= {name: found[0] for name, found in named.items() if len(found)}
    return json_text(facts, numbers)
