"""The containers that both backends' ranking routines fill."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .arrays import Array, Float, Int


class Ranks(NamedTuple):
    """Ranks of every column, counted from the top. A pytree, so it passes through `jit`.

    Attributes:
        rank: 1 is the largest. Under `"share"` and `"max"` every member
            of a tied group holds the group's smallest rank. A value that
            a mask leaves out has 0.
        tied: the size of each value's tied group. On NumPy, where nothing
            is tied, it is a read-only broadcast of 1.
        fault: in the working precision: 0, or NaN for a column that cannot
            be ranked.

    Weighted ranks have a fourth field, `weights`. Their `rank` and `tied` still count rows.
    """

    rank: Int[Array, "*batch n d"]
    tied: Int[Array, "*batch n d"]
    fault: Float[Array, "*batch d"]

    @property
    def n(self) -> int:
        return self.rank.shape[-2]

    @property
    def weights(self) -> Float[Array, "*batch n 1"] | None:
        """The weight of each row, as a column, or None if the ranks have no weights."""
        return None

    def block(self, rows: slice) -> Ranks:
        """Some rows, which keep their ranks in the whole sample."""
        return map_rows(lambda field: field[..., rows, :], self)

    @property
    def ties(self) -> str:
        return _TRAITS[type(self)][0]

    @property
    def gaps(self) -> str:
        """What a mask left out: `"none"`, whole `"rows"`, or single `"cells"`."""
        return _TRAITS[type(self)][1]

    def __reduce__(self) -> tuple[Callable[..., Ranks], tuple[object, ...]]:
        return ranks_of, (self.ties, self.gaps, *self)


class _Weighted(NamedTuple):
    """The fields of weighted ranks. The others keep their three, which callers may unpack."""

    rank: Array
    tied: Array
    fault: Array
    weights: Array


# These traits live in the type, which stays static under a trace where a string field cannot.
_KINDS: dict[tuple[str, str, bool], type[Ranks]] = {
    (ties, gaps, bool(prefix)): type(f"{prefix}{ties.title()}Ranks{end}", bases, {"__slots__": ()})
    for ties in ("share", "first", "max")
    for gaps, end in (("none", ""), ("rows", "OfRows"), ("cells", "OfCells"))
    for prefix, bases in (("", (Ranks,)), ("Weighted", (_Weighted, Ranks)))
}
_TRAITS = {kind: traits for traits, kind in _KINDS.items()}
TIE_RULES = {ties: _KINDS[ties, "none", False] for ties, _, _ in _KINDS}


def ranks_of(ties: str, gaps: str, *fields: Array) -> Ranks:
    """Return ranks with these traits, which are weighted if there is a fourth field."""
    return _KINDS[ties, gaps, len(fields) > len(Ranks._fields)](*fields)


# Older pickles know these names.
SharedRanks, FirstRanks, MaxRanks = TIE_RULES.values()
_restored = ranks_of


class TopRanks(NamedTuple):
    """On the host, ranks of the largest values: entry `[p, j]` is that of row `rows[p, j]`.

    The values ascend with p. Where nothing is tied, `rank` and `tied` have a single column, which
    serves for all.
    """

    rank: Array
    tied: Array
    fault: Array
    rows: Array
    n: int
    ties: str
    weights: None = None


class AnyRanks(Protocol):
    """The ranks of all values, or a backend's own form for those of the largest."""

    @property
    def rank(self) -> Array: ...
    @property
    def tied(self) -> Array: ...
    @property
    def fault(self) -> Array: ...
    @property
    def n(self) -> int: ...
    @property
    def ties(self) -> str: ...
    @property
    def weights(self) -> Array | None: ...


def is_constant(field: Array) -> bool:
    """Tell whether a field of ranks is one number, broadcast over the rows on the host."""
    return isinstance(field, np.ndarray) and not field.strides[-2]


def group_sizes(ranks: AnyRanks) -> Array:
    """Return an array with every value of `tied`, which is quick to search if nothing is tied."""
    return ranks.tied[..., :1, :] if is_constant(ranks.tied) else ranks.tied


def select(ranks: Ranks, columns: Array) -> Ranks:
    """Return the ranks of some columns."""
    return type(ranks)(*(field[..., columns] for field in ranks[:3]), *ranks[3:])


def map_rows(function: Callable[[Array], Array], ranks: Ranks) -> Ranks:
    """Apply a function to each field that has a row for each row of the data."""
    rank, tied, *weights = map(function, (*ranks[:2], *ranks[3:]))
    return type(ranks)(rank, tied, ranks.fault, *weights)
