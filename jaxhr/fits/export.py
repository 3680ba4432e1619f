"""A result as CSV and JSON text."""

from ..reports.export import csv_text, json_text
from .result import Result


def result_csv(result: Result) -> str:
    frame = result.to_frame()
    return csv_text(list(frame.columns), frame.itertuples(index=False))


def result_json(result: Result) -> str:
    lower, upper = result.conf_int(0.95)
    settings = ("names", "n", "k", "method", "ties", "tail", "is_valid", "warnings", "notes")
    content = {name: getattr(result, name) for name in settings}
    numbers = {name: getattr(result, name) for name in ("chi_distance", "gamma", "stderr", "chi")}
    numbers |= {"lower": lower, "upper": upper}
    if result.method != "empirical":
        content |= {"order": result.order, "correction": result.correction}
        numbers |= {"a": result.a, "c": result.c}
    return json_text(content, numbers)
