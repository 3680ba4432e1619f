"""How a report spells its numbers."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ...reports.text import number
from ...series.timeline import YEAR
from ..margins.extrapolation import CEILING

Speller: TypeAlias = Callable[[float], str]
Rows: TypeAlias = list[list[str]]


def level_speller(levels: np.ndarray) -> Speller:
    """Return how to spell some levels. Far from 0, as above the sea, they need more digits."""
    known = levels[np.isfinite(levels)]
    spread = np.ptp(known) / (abs(known).max() or 1) if known.size else 1
    return functools.partial(number, digits=int(np.clip(3 - math.log10(spread or 1), 3, 7)))


def years(period: float) -> str:
    """Spell a return period, up to the `CEILING`."""
    if period > CEILING:
        return "never" if math.isinf(period) else f"over {CEILING:,}"
    return number(period)


def times(ratio: float) -> str:
    """Spell a probability ratio, up to the `CEILING` and down to its inverse."""
    if not math.isfinite(ratio):
        return "undefined" if math.isnan(ratio) else "infinite"
    if 0 < ratio < 1 / CEILING:
        return f"under 1/{CEILING:,}"
    return years(ratio)


def percent(probability: float) -> str:
    """Spell a probability, from one over the `CEILING` to 99.9%."""
    if 0 < probability < 1 / CEILING or probability > 0.999:
        return "over 99.9%" if probability > 0.5 else f"under {100 / CEILING:g}%"
    return f"{number(100 * probability, 3 if probability > 0.99 else 2)}%"


def with_limits(estimate: Sequence[float], spell: Speller) -> str:
    """Spell an estimate, and in brackets its two limits if it has any."""
    value, lower, upper = map(spell, estimate)
    return value if math.isnan(estimate[1]) or lower == upper else f"{value} ({lower} to {upper})"


def count_label(count: int, d: int) -> str:
    """Spell the event that at least so many of d variables pass."""
    return ("both" if d == 2 else f"all {d:,}") if count == d else f"{count:,} or more"


def period_label(period: float) -> str:
    """Spell a period in years, or in days if it is under one."""
    count, unit = (number(period, 2), "year") if period >= 1 else (number(YEAR * period, 2), "day")
    return f"{count} {unit}{'s' * (count != '1')}"


def in_units(units: str | None) -> str:
    """Return what follows the name of a quantity to give its units, if they are known."""
    return f" in {units}" if units else ""
