"""What the reports are drawn from."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..backend import Array


class FittedPairs(Protocol):
    """An estimate for each pair of named variables, such as a `Result`."""

    @property
    def names(self) -> Sequence[str]: ...
    @property
    def gamma(self) -> Array: ...
    @property
    def chi(self) -> Array: ...
    @property
    def empirical_chi(self) -> Array: ...
    @property
    def chi_distance(self) -> float: ...


class Overview(NamedTuple):
    """A fit in words."""

    facts: Sequence[tuple[str, str]]
    """The settings and the overall findings, each with a label."""
    pairs: Sequence[tuple[str, str]]
    """The most dependent pairs."""
    gamma: np.ndarray
    """A row with γ and its 95% limits, for each of `pairs`."""
    pair_count: int
    caveat: str
    notes: Sequence[str]
    warnings: Sequence[str]


class Stability(NamedTuple):
    """Estimates for a few pairs, as one setting varies."""

    over: str
    """`"k"` or `"a"`."""
    grid: np.ndarray
    chosen: float
    pairs: Sequence[tuple[str, str]]
    gamma: np.ndarray
    """(pair, grid, 3): γ and its 95% limits."""


class ChiCurves(NamedTuple):
    """The empirical χ of a few pairs, as the threshold varies."""

    grid: np.ndarray
    """The share of the rows above the threshold."""
    chosen: float | None
    pairs: Sequence[tuple[str, str]]
    chi: np.ndarray
    """(pair, grid, 3): χ and its 95% limits."""
    fitted: np.ndarray
