"""The checks of the risk model's own arguments."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..backend import checks
from ..backend.arrays import Key
from ..tables.columns import Column, find_columns, listed
from .dependence.fading import MOST_FADING

if TYPE_CHECKING:
    import pandas

ByName: TypeAlias = "Mapping[Column, float] | Mapping[str, float] | pandas.Series"
Bounds: TypeAlias = tuple[float | None, float | None]

EFFECTS = ("shift", "scale")


def number(
    name: str, value: object, holds: Callable[[np.ndarray], np.ndarray], wanted: str
) -> float:
    return float(checks.scalar(name, checks.require(name, value, holds, wanted)))


def finite(name: str, value: object) -> float:
    """Check one finite number."""
    return number(name, value, np.isfinite, "finite")


def check_units(units: str | None) -> str | None:
    if not isinstance(units, str | None):
        raise TypeError(f"units must be text, such as 'mm', for all columns; got {units!r}")
    return units


def check_fading(fading: float | None) -> float | None:
    if fading is None:
        return None
    return number(
        "fading", fading, lambda v: (v >= 0) & (v <= MOST_FADING), f"from 0 to {MOST_FADING}"
    )


def check_per_year(per_year: float | None) -> float | None:
    if per_year is None:
        return None
    return float(checks.scalar("per_year", checks.positive("per_year", per_year)))


def check_months(months: int | Sequence[int] | None) -> np.ndarray | None:
    if months is None:
        return None
    if not listed(months):
        raise ValueError("months is empty; leave it out to use the whole year")
    return np.unique([checks.whole("each of months", month, 1, 12) for month in listed(months)])


def _by_column(given: object, names: Sequence[str]) -> list[object]:
    """Spread one value over all columns, or a mapping over some. The others get None."""
    if not hasattr(given, "items"):
        return [given] * len(names)
    entries = dict(given.items())
    found = dict(zip(find_columns(names, list(entries)), entries.values(), strict=True))
    return [found.get(column) for column in range(len(names))]


def check_thresholds(threshold: float | ByName | None, names: Sequence[str]) -> np.ndarray:
    """Return each column's threshold, or NaN where none is given."""
    given = _by_column(threshold, names)
    return np.array([math.nan if one is None else finite("threshold", one) for one in given])


def check_effects(effect: str | Mapping[str, str], names: Sequence[str], used: bool) -> np.ndarray:
    """Tell whether each column is scaled. One that a mapping leaves out is shifted."""
    given = _by_column(effect, names)
    for one in given if hasattr(effect, "items") else [effect]:
        checks.choice("effect", EFFECTS[0] if one is None else one, EFFECTS)
    scaled = np.array([one == "scale" for one in given])
    if scaled.any() and not used:
        raise ValueError("an effect is that of a covariate; give covariate= too")
    return scaled


def _pair(bounds: object) -> tuple[float, float]:
    if bounds is None:
        return math.nan, math.nan
    if len(ends := listed(bounds)) != 2:
        raise ValueError(
            f"bounds must be the lowest and the highest value, as in (0, None); got {bounds!r}"
        )
    low, high = (
        default if end is None else number("bounds", end, lambda v: v == v, "a number or None")
        for end, default in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if low >= high:
        raise ValueError(f"bounds must have the lower one first, got {bounds!r}")
    return low, high


def check_bounds(bounds: Bounds | Mapping[str, Bounds] | None, names: Sequence[str]) -> np.ndarray:
    """Return a row of lower and one of upper bounds, with NaN where none are given."""
    return np.transpose([_pair(one) for one in _by_column(bounds, names)])


def check_within(values: np.ndarray, bounds: np.ndarray, names: Sequence[str]) -> None:
    if (outside := (values < bounds[0]) | (values > bounds[1])).any():
        row, column = np.argwhere(outside)[0].tolist()
        raise ValueError(
            f"column {names[column]!r} holds {values[row, column]:g}, outside its bounds of "
            f"{bounds[0, column]:g} to {bounds[1, column]:g}; widen bounds=, or mend the value"
        )


def host_generator(key: Key | int) -> np.random.Generator:
    """Make a NumPy generator from a seed, a NumPy generator or a JAX key."""
    if isinstance(key, int | np.integer):
        return np.random.default_rng(checks.size("key", key, 0))
    if isinstance(key := checks.random_key(key), np.random.Generator):
        return key
    import jax

    return np.random.default_rng(np.asarray(jax.random.bits(key, (4,), "uint32")))
