"""The largest events of a record, with the return periods that the model gives them."""

from typing import NamedTuple

import numpy as np

from ...backend import backend_of, checks
from ...backend.messages import Message
from ..margins.tails import OUTLIER_RATIO, TESTED
from ..state import State
from . import words

# Fixed, by judgement.
_LISTED = 5  # events, besides any that are flagged
_UNLIKELY = 0.05  # the expected number of so rare a peak in all the records together
_APART = 3  # times as far beyond the threshold as the next largest peak

IMPLAUSIBLE, STANDS_APART = "implausible", "stands apart"
FLAGS = (
    f"An event is flagged as {IMPLAUSIBLE} if, by the model, these records hold one so rare with a "
    f"probability under {_UNLIKELY:.0%}. It {STANDS_APART} if it lies {_APART} times as far beyond "
    "its threshold as the peaks below it, or if the fit has warned of it."
)


class Observed(NamedTuple):
    """An event, at the gauge where it was rarest."""

    row: int
    """Its row in the record."""
    date: str
    variable: str
    value: float
    next_largest: float
    """The value of that gauge's next peak in size, or NaN if it has none."""
    period: float
    """The return period of the value. With a covariate, it is that in the climate of its date."""
    flag: str


def _warned_of(state: State) -> set[str]:
    """Return the gauges at which the fit has warned of an outlier."""
    return {name for one in state.warnings if one.kind == "outlier" for name in one.subjects}


def _flags(state: State, q: np.ndarray) -> np.ndarray:
    """Return each peak's flag. A few may stand apart together, as two slips do."""
    peaks, flags = state.record.peaks, np.full(q.shape, "", object)
    excess = peaks.values[: TESTED + 1] - peaks.threshold
    factor = np.where(np.isin(state.gauges, list(_warned_of(state))), OUTLIER_RATIO, _APART)
    apart = np.logical_or.accumulate((excess[:-1] >= factor * excess[1:])[::-1])[::-1]
    flags[: len(apart)][apart] = STANDS_APART
    flags[q * peaks.exposure * q.shape[1] < _UNLIKELY] = IMPLAUSIBLE
    return flags


def _next_down(values: np.ndarray, row: int) -> float:
    others = np.delete(values, row)
    return float(np.fmax.reduce(others[others <= values[row]], initial=np.nan))


def largest_events(state: State) -> list[Observed]:
    """List the rarest few events and any that are flagged, the rarest first."""
    record, peaks = state.record, state.record.peaks
    heights, real = np.minimum(peaks.values, peaks.ceiling), ~np.isnan(peaks.values)
    margins = state.fitted.tails.margins(1)
    q = np.asarray(margins.probabilities(backend_of(), np.where(real, heights, -np.inf)))
    values = np.where(real, np.take_along_axis(record.values, record.peak_rows, axis=0), np.nan)
    flags, order = _flags(state, q), np.argsort(q, axis=None, kind="stable")[: real.sum()]
    rarest = np.sort(np.unique(peaks.events.ravel()[order], return_index=True)[1])[:_LISTED]
    chosen = order[np.union1d(rarest, np.flatnonzero(flags.ravel()[order]))]
    return [
        Observed(
            row=int(record.peak_rows[rank, column]),
            date=record.date_of(record.peak_rows[rank, column]),
            variable=state.gauges[column],
            value=state.sign * float(values[rank, column]) + 0.0,
            next_largest=state.sign * _next_down(values[:, column], rank) + 0.0,
            period=float(state.arrivals.period(q[rank, column])),
            flag=flags[rank, column],
        )
        for rank, column in zip(*np.unravel_index(chosen, q.shape), strict=True)
    ]


def flag_warnings(state: State, events: list[Observed]) -> list[Message]:
    """Warn of flagged events, but for those at a gauge of whose outlier the fit has warned."""
    known = _warned_of(state)
    if not (flagged := [one for one in events if one.flag and one.variable not in known]):
        return []
    first, unit = flagged[0], f" {state.units}" * bool(state.units)
    others = checks.listing((f"{one.variable!r} ({one.date})" for one in flagged[1:]), 3)
    text = (
        f"{first.value:g}{unit} at {first.variable!r} ({first.date}) does not fit the rest of the "
        f"record: the next one is {first.next_largest:g}, and the model gives it a period of "
        f"{words.years(first.period)} years{f'. Also flagged: {others}' * bool(others)}. Check the "
        "reading: if it is wrong, the levels there are too extreme, and if it is right, they may "
        "understate a kind of event that the record holds only once"
    )
    return [Message("flagged event", text, dict.fromkeys(one.variable for one in flagged))]
