"""The resamples of a risk model, and the limits of any answer on them."""

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np

from ..backend import checks
from ..backend.memory import check_fits
from ..backend.messages import Message
from ..backend.threads import one_blas_thread
from .questions import Answer
from .simulation.resampling import Bootstrap, Fitted, Resample, percentile_limits
from .state import State


def resamples_of(state: State, count: int, seed: int) -> list[Resample]:
    """Return so many resamples, which are kept for the next question."""
    if (count, seed) not in state.resamples:
        size = 8 * count * (len(state.record.events) + len(state.names))
        check_fits(size, f"an interval from {count:,} resamples", "give fewer resamples=")
        fitted = state.fitted if isinstance(state.fitted, Fitted) else state.fitted.source.fitted
        draws = Bootstrap(state.record, fitted).draws(seed)
        state.resamples[count, seed] = list(itertools.islice(draws, count))
    return state.resamples[count, seed]


def _resampled(state: State, resample: Resample) -> State:
    trend = state.record.trend and resample.trend(state.record.trend)
    return dataclasses.replace(state, record=state.record._replace(trend=trend), fitted=resample)


def _numbers(value: object) -> np.ndarray:
    return np.asarray(checks.numeric("the function's value", np.array(value)), float)


def limits(
    state: State,
    function: Callable[[State], object],
    estimate: object,
    level: float,
    resamples: list[Resample],
    progress: bool,
) -> Answer:
    """Return the two limits of a function's `estimate`, along a first axis. NaN stays NaN."""
    from tqdm.auto import tqdm

    if (own := _numbers(estimate)).size and np.isnan(own).all():
        raise ValueError(
            "the function's value must be a number, got nan. A probability ratio has none if "
            "neither climate allows the event"
        )
    counted = tqdm(resamples, unit=" resamples", leave=False, disable=None if progress else True)
    with one_blas_thread():  # on small matrices, more only slow it
        draws = _numbers([function(_resampled(state, resample)) for resample in counted])
    lost = (np.isnan(draws).sum(axis=0) * ~np.isnan(own)).max(initial=0)
    text = (
        f"{lost} of {len(draws)} resamples give NaN, as for an event that neither climate allows. "
        "The limits rest on the others"
    )
    warnings = [Message("lost resamples", text)] * bool(lost > (1 - level) / 2 * len(draws))
    return Answer(np.array(percentile_limits(own, draws, level)), warnings)
