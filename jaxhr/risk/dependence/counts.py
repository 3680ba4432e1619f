"""What the curves are fitted to: each pair's joint counts, and the correlation of its scores."""

import math
from typing import NamedTuple

import numpy as np

from ...backend import Array, Ops, Ranks
from ...estimators.masks import rank_with_gaps
from ...model.pairs import to_pairs

# Tuned, on the results in the manual.
TOP = 0.3  # the commonest level that counts
FEWEST = 4  # extremes, at the rarest level that counts
_WIDEST_TIE = 2  # times the extremes. A level within a larger group, as of dry days, says nothing.


class JointCounts(NamedTuple):
    """The joint exceedances of each pair. `chi` and `usable` have a row for each level."""

    chi: Array
    usable: Array
    rows: Array
    """The number of rows that the pair shares."""
    bulk: Array
    """The correlation of the normal scores."""


def event_ranks(events: np.ndarray) -> Ranks:
    return rank_with_gaps(events, "share")


def of_columns(ranks: Ranks, columns: np.ndarray) -> Ranks:
    return type(ranks)(*(field[..., columns] for field in ranks))


def threshold_grid(n: int, top: float) -> tuple[float, ...]:
    """Return tail probabilities that halve from `top`, while n rows hold enough extremes."""
    count = max(math.floor(math.log2(top * n / (FEWEST - 0.5))) + 1, 1)
    return tuple(top / 2**step for step in range(count))


def count_pairs(ops: Ops, ranks: Ranks, levels: tuple[float, ...]) -> JointCounts:
    """Count joint exceedances on each pair's own rows. A column is ranked among its own values."""
    xp, dtype, present = ops.xp, ranks.fault.dtype, ranks.rank > 0
    seen, rank = present.astype(dtype), xp.where(present, ranks.rank, 2 * ranks.n).astype(dtype)
    tied = xp.maximum(ranks.tied * (ranks.ties != "first"), 1).astype(dtype)
    sizes, any_gaps, any_ties = seen.sum(axis=0), ops.possibly(~present), ops.possibly(tied > 1)

    def over_shared_rows(values: Array) -> Array:
        if any_gaps:
            return ops.matmul(values.T, seen)
        return xp.broadcast_to(values.sum(axis=0)[:, None], (len(sizes),) * 2)

    def at_level(level: Array) -> Array:
        k = xp.floor(level[0] * sizes + 0.5)
        above, clear = (rank <= k).astype(dtype), k > 0
        if any_ties:
            above = xp.clip((k + 1 - rank) / tied, 0, 1)
            clear = (tied * ((above > 0) & (above < 1))).max(axis=0) <= _WIDEST_TIE * k
        own = over_shared_rows(above)
        extremes = to_pairs(own + own.T) / 2
        chi = to_pairs(ops.matmul(above.T, above)) / xp.maximum(extremes, 1)
        return xp.stack([chi, to_pairs(clear & clear[:, None]) & (extremes > FEWEST - 0.25)])[None]

    found = ops.map_chunks(at_level, 1, xp.asarray(levels, dtype))
    scores = ops.special.ndtri(xp.where(present, (rank + (tied - 1) / 2) / (sizes + 1), 0.5))
    scores = (scores - scores.sum(axis=0) / xp.maximum(sizes, 1)) * seen
    squares = over_shared_rows(scores**2)
    bulk = to_pairs(ops.matmul(scores.T, scores) / xp.sqrt(squares * squares.T + 1e-12))
    return JointCounts(found[:, 0], found[:, 1], to_pairs(over_shared_rows(seen)), bulk)
