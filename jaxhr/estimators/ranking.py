"""Check a sample and rank it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend import TIE_RULES, Array, Ops, Ranks, backend_of, checks, is_traced
from ..backend.ranks import TopRanks


def _faults(xp: Any, x: Array) -> tuple[Array, Array]:
    """For each column, whether it has a gap, and whether it is constant."""
    flat = x[..., 0, :] == x[..., -1, :]
    with np.errstate(all="ignore"):
        if not (xp.isnan(x.sum()) or flat.any()):  # the usual case, and much the quicker
            return flat, flat
    return xp.isnan(x).any(axis=-2), (x == x[..., :1, :]).all(axis=-2)


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) < 2 or shape[-1] < 2:
        raise ValueError(
            f"the data must have at least two columns, got shape {shape}; "
            "put one observation in each row and one variable in each column"
        )
    if shape[-2] < 2:
        raise ValueError(f"the data must have at least two rows, got shape {shape}")
    if 0 in shape:
        raise ValueError(f"the batch must hold at least one sample, got shape {shape}")


def check_sample(x: Any, names: Sequence[str] | None = None) -> Array:
    """The sample as a numeric `(..., n, d)` array in its own precision."""
    array = checks.numeric("x", x)
    check_shape(array.shape)
    if not is_traced(array):
        faults = backend_of(array).evaluate(_faults, array)
        gaps, flat = (np.flatnonzero(f.reshape(-1, array.shape[-1]).any(axis=0)) for f in faults)
        if gaps.size:
            raise ValueError(
                f"the data has missing values (NaN) in {checks.name_columns(gaps, names)}; "
                "remove those rows"
            )
        if flat.size:
            raise ValueError(
                f"the data is constant in {checks.name_columns(flat, names)}, "
                "which leaves no extremes to rank; remove it"
            )
    return array


def check_source(x: Any, ties: str) -> tuple[Any, int]:
    """The checked sample, or the `Ranks` that were passed in its place, and the number of rows."""
    checks.choice("ties", ties, TIE_RULES)
    if not isinstance(x, Ranks):
        x = check_sample(x)
        return x, x.shape[-2]
    if ties not in ("share", x.ties):
        raise ValueError(
            f"ties={ties!r} conflicts with ranks made with ties={x.ties!r}; "
            f"call rank(x, ties={ties!r})"
        )
    return x, x.n


def check_k(k: Any, n: int, least: int = 1) -> Any:
    return checks.whole("k", k, least, n - 1, f" (the number of extremes among {n} rows)")


def ranks_for(ops: Ops, source: Any, ties: str, top: float = math.inf) -> Ranks | TopRanks:
    """Ranks that are exact for the `top` largest values of each column of a checked source."""
    if isinstance(source, Ranks):
        return source
    # Host data is ranked on the host whatever the backend, since a cast would make ties.
    ranker = backend_of(source)
    if ranker is ops and top < source.shape[-2]:
        return ranker.rank_top(source, ties, int(top))
    return ranker.rank(source, ties)


def move_ranks(ops: Ops, ranks: Ranks) -> Ranks:
    """The ranks on the given backend."""
    rank, tied = ops.xp.asarray(ranks.rank), ops.xp.asarray(ranks.tied)
    return type(ranks)(rank, tied, *ops.floats(ranks.fault))


def rank(x: Array, *, ties: str = "share") -> Ranks:
    """Rank the columns of `(..., n, d)` data once, for use with many k and c.

    Every estimator takes the result in place of the data, and follows its tie rule:
    `"share"` averages over each tied group, `"first"` gives the earlier row the lower rank, and
    `"max"` is the paper's empirical distribution function.

    >>> rank([[1.0, 5.0], [3.0, 5.0], [2.0, 4.0]]).rank.tolist()
    [[3, 1], [1, 1], [2, 3]]
    """
    source, _ = check_source(x, ties)
    return source if isinstance(source, Ranks) else backend_of(source).rank(source, ties)
