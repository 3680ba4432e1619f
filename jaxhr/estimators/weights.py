"""Check the weights of the rows, and attach them to ranks."""

import math

import numpy as np

from ..backend import Array, Ops, Ranks, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike
from ..backend.dispatch import at_once
from ..backend.ranks import ranks_of

NONE_MISSING = np.zeros((1, 1), bool)


def check_weights(weights: ArrayLike, shape: tuple[int, ...], present: Array | None) -> Array:
    """Return the weights for data of a shape as a column. A row that is masked may have any."""
    array, (*batch, n, _) = checks.numeric("weights", weights), shape
    pairs = zip(array.shape[-2::-1], batch[::-1], strict=False)
    if array.shape[-1:] != (n,) or not all(a == b or 1 in (a, b) for a, b in pairs):
        raise ValueError(
            "weights must have one entry for each row, in a shape that broadcasts with "
            f"{shape[:-1]}; got {array.shape}"
        )
    if not is_traced(present):
        unread = False if present is None else ~np.asarray(present).any(axis=-1)
        wanted = "finite and 0 or more"
        checks.require("weights", weights, lambda v: ((v >= 0) & (v < math.inf)) | unread, wanted)
    return array[..., None]


@kernel
def _attached(ops: Ops, ranks: Ranks, weights: Array, missing: Array) -> Ranks:
    xp, seen = ops.xp, ranks.rank > 0
    if ranks.gaps != "none":
        weights = xp.where(seen.any(axis=-1, keepdims=True), weights, 0)
    sound = ((weights >= 0) & (weights < math.inf)).all(axis=-2, keepdims=True)
    # A stand-in keeps NaN out of the other tables' gradients.
    weights = xp.where(sound, weights, 1) * (1 if ranks.weights is None else ranks.weights)
    counted = seen & (weights > 0)
    best, size = (xp.where(counted, field, ranks.n).min(axis=-2) for field in ranks[:2])
    constant = (counted * ranks.rank).max(axis=-2) - best < size  # one tied group holds them all
    unusable = ~xp.all(sound, axis=-1) | constant | (counted & missing).any(axis=-2)
    rank, tied = (xp.broadcast_to(field, counted.shape) for field in ranks[:2])
    weights = xp.where((seen & missing).any(axis=-1, keepdims=True), 0, weights)
    weights = xp.broadcast_to(weights, (*counted.shape[:-1], 1))
    fault = xp.where(unusable, math.nan, ranks.fault).astype(weights.dtype)
    return ranks_of(ranks.ties, ranks.gaps, rank, tied, fault, weights)


def with_weights(ranks: Ranks, weights: Array, missing: Array = NONE_MISSING) -> Ranks:
    """Return the ranks with their weights times these, and NaN as the fault of a bad column.

    That is one with a single value among the rows that have weight, or with a `missing` one.
    """
    ops = backend_of(ranks, weights)

    def attached() -> Ranks:
        return _attached(ops, ranks, ops.floats(weights, ranks.fault)[0], missing)

    # Concrete weights stay so inside a trace, where a k that they do not reach is then refused.
    return attached() if is_traced(ranks, weights) else at_once(attached)


def without_weights(ranks: Ranks, caller: str, remedy: str) -> Ranks:
    """Return the ranks, or raise if they have weights, which the caller cannot take."""
    if ranks.weights is not None:
        raise ValueError(f"{caller} takes no ranks with weights; {remedy}")
    return ranks
