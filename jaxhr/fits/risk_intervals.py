"""The uncertainty of a risk model, from fits to resamples of its events."""

from __future__ import annotations

import dataclasses
import itertools
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar, cast

import numpy as np

from ..adaptive.dependence import refitter
from ..backend import backend_of, checks
from ..backend.remarks import ExtrapolationWarning
from ..inference.intervals import normal_quantile
from .risk import Risk
from .risk_record import event_margins, event_ranks, resamples

Model = TypeVar("Model", bound=Risk)
Value = TypeVar("Value")

RESAMPLES = 200
# Tuned: plain percentiles gave 95% intervals that covered about 88%, since a resample cannot exceed
# the largest event. So they are taken this many times further out, on the normal scale.
_WIDER = 1.15
_POINTS = 2048  # their error is far below the spread between resamples


def _counted(items: Iterable[Value], total: int, task: str, progress: bool) -> Iterable[Value]:
    """While the items are worked on, BLAS has one thread: on small matrices more only slow it."""
    from threadpoolctl import threadpool_limits
    from tqdm.auto import tqdm

    with threadpool_limits(1, "blas"):
        yield from tqdm(items, task, total, unit=" resamples", leave=False, disable=not progress)


def replicas(risk: Model, count: int, seed: int, progress: bool) -> list[Model]:
    events = risk._record.events
    refit, drawn = (
        refitter(risk._dependence, event_ranks(events), risk.window),
        resamples(events, seed),
    )
    return [
        dataclasses.replace(
            risk, _margins=event_margins(values, risk.k), _dependence=refit(ranks), _points=_POINTS
        )
        for values, ranks in _counted(itertools.islice(drawn, count), count, "fitting", progress)
    ]


def limits(
    function: Callable[[Model], Value],
    estimate: Value,
    models: Sequence[Model],
    level: float,
    progress: bool,
) -> tuple[Value, Value]:
    """Percentiles, in the form that the estimate has."""
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        values = [function(model) for model in _counted(models, len(models), "answering", progress)]
    draws = np.asarray(
        checks.require("the function's value", np.array(values), lambda v: v == v, "a number"),
        float,
    )
    tail = float(backend_of().ndtr(np.asarray(-_WIDER * normal_quantile(level))))
    lower = np.quantile(draws, tail, axis=0, method="lower")
    upper = np.quantile(draws, 1 - tail, axis=0, method="higher")

    def shaped(end: np.ndarray) -> Value:
        if hasattr(estimate, "axes"):  # a pandas series or table
            return cast(Callable[..., Value], type(estimate))(end, *estimate.axes)
        return cast(Value, end if end.ndim else float(end))

    return shaped(lower), shaped(upper)
