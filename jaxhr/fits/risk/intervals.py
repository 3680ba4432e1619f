"""The resamples of a risk model, and the limits of any answer on them."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar, cast

import numpy as np

from ...backend import checks
from ...backend.checks import DataWarning, WarningText
from ...backend.threads import one_blas_thread
from ...risk.dependence import Pairs, event_ranks
from ...risk.resampling import Bootstrap, Resample, percentile_limits
from .archive import Contents

Value = TypeVar("Value")


def resamples_of(model: Contents, count: int, seed: int) -> list[Resample]:
    """Draw resamples: with a trend, of whole years, since its slopes rest on how years differ."""
    record, years = model.record, None
    if (trend := record.trend) is not None:
        years = np.searchsorted(trend.years[record.rows], np.arange(trend.years[-1] + 2))
    pairs = Pairs(event_ranks(record.events), model.k, record.unit, model.given_fading)
    source = Bootstrap(record.events, record.peaks, pairs, model.tails.shape, years)
    return list(itertools.islice(source.draws(seed), count))


def counted(items: list[Value], progress: bool) -> Iterator[Value]:
    from tqdm.auto import tqdm

    return iter(tqdm(items, unit=" resamples", leave=False, disable=None if progress else True))


def limits(
    estimate: Value,
    others: Iterable[Value],
    level: float,
    tell: Callable[[list[WarningText]], None],
) -> tuple[Value, Value]:
    """Return limits in the form of the estimate. They are NaN where it is, as for 0 over 0."""
    own = np.asarray(checks.numeric("the function's value", np.array(estimate)), float)
    if own.size and np.isnan(own).all():
        raise ValueError(
            "the function's value must be a number, got nan. A probability ratio has none if "
            "neither climate allows the event"
        )
    with one_blas_thread():  # on small matrices, more only slow it
        draws = np.asarray(checks.numeric("the function's value", np.array([*others])), float)
    lost = (np.isnan(draws).sum(axis=0) * ~np.isnan(own)).max(initial=0)
    if lost > (1 - level) / 2 * len(draws):
        reason = "as for an event that neither climate allows. The limits rest on the others"
        tell([DataWarning(f"{lost} of {len(draws)} resamples give NaN, {reason}")])

    def shaped(end: np.ndarray) -> Value:
        if hasattr(estimate, "axes"):  # a pandas series or table
            return type(estimate)(end, *estimate.axes)  # type: ignore[call-arg]
        return cast(Value, end if end.ndim else float(end))

    lower, upper = percentile_limits(own, draws, level)
    return shaped(lower), shaped(upper)
