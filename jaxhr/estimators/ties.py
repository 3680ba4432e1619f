"""From ranks to each observation's score and indicator, under each tie rule.

Without ties, the score is the entry of a table at the rank ρ, and the indicator is 1{ρ ≤ k}. The
rule `"share"` averages both over each tied group.
"""

import numpy as np

from ..backend import AnyRanks, Array, Ops, Ranks, is_traced
from ..backend.ops import Scores
from ..backend.ranks import KINDS, group_sizes


class _Unstated(str):
    """A tie rule that the caller did not ask for, and which therefore yields to that of `Ranks`."""


DEFAULT_TIES: str = _Unstated("share")


def under_rule(ranks: Ranks, ties: str) -> Ranks:
    """Return the ranks under the tie rule that was asked for, or raise if they cannot follow it."""
    if isinstance(ties, _Unstated) or ties == ranks.ties:
        return ranks
    # "max" holds the same numbers as "share", and so does "first" if nothing is tied. Under a trace
    # that cannot be seen, but a column with broken ties then fails `_is_whole`, and gives NaN.
    if ties == "share" and (
        ranks.ties == "max" or is_traced(ranks) or np.max(np.asarray(ranks.tied)) <= 1
    ):
        return KINDS[ties, ranks.gaps](*ranks)
    raise ValueError(
        f"ties={ties!r} conflicts with ranks made with ties={ranks.ties!r}; "
        f"call rank(x, ties={ties!r})"
    )


def exceedances(ops: Ops, ranks: AnyRanks, k: Array) -> Array:
    """Return each observation's share in the top k of its column: 0 or 1, but for shared ties."""
    places = (k + 1) - ranks.rank
    if ranks.ties == "share" and ops.possibly(group_sizes(ranks) > 1):
        places = places / ranks.tied
    return ops.xp.clip(places, 0, 1)


def _read(ops: Ops, table: Array, index: Array) -> Array:
    if table.ndim == 1:
        return ops.take_clipped(table, index)
    return table[ops.xp.minimum(index, len(table) - 1), ops.xp.arange(table.shape[1])]


def score_reader(ops: Ops, table: Array, ranks: AnyRanks) -> Scores:
    """Return `look_up` as a function of any rows of these ranks, with the table prepared once."""
    xp = ops.xp
    table = xp.concatenate([table[:1], table, xp.zeros_like(table[:1])])  # ranks start at 1
    if ranks.ties != "share":
        return lambda part: _read(ops, table, part.rank)
    any_tied = group_sizes(ranks).max() > 1
    # Summing from the bottom keeps the groups that are wholly clipped at exactly 0.
    below = ops.if_any(any_tied, lambda: xp.cumsum(table[::-1], axis=0)[::-1], table)

    def scores(part: AnyRanks) -> Array:
        values = _read(ops, table, part.rank)

        def shared() -> Array:
            total = _read(ops, below, part.rank) - _read(ops, below, part.rank + part.tied)
            return xp.where(part.tied > 1, total / part.tied, values)

        return ops.if_any(any_tied, shared, values)

    return scores


def look_up(ops: Ops, table: Array, ranks: AnyRanks) -> Array:
    """Return each observation's entry in a table indexed by rank, which is 0 beyond its end.

    The table is a vector for all columns, or a matrix with one column for each.
    """
    return score_reader(ops, table, ranks)(ranks)
