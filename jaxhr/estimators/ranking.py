"""Check a sample and rank it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..backend import TIE_RULES, AnyRanks, Array, Ops, Ranks, backend_of, checks, is_traced
from ..backend.arrays import ArrayLike, Real
from ..backend.ops import Namespace


def _faults(xp: Namespace, x: Array) -> tuple[Array, Array]:
    """For each column, whether it has a gap, and whether it is constant."""
    flat = x[..., 0, :] == x[..., -1, :]
    with np.errstate(all="ignore"):
        if not (xp.isnan(x.sum()) or flat.any()):  # the usual case, and much the quicker
            return flat, flat
    return xp.any(xp.isnan(x), axis=-2), xp.all(x == x[..., :1, :], axis=-2)


def check_sample(x: ArrayLike, names: Sequence[str] | None = None) -> Array:
    """The sample as a numeric `(..., n, d)` array in its own precision."""
    array = checks.numeric("x", x)
    checks.sample_shape(array.shape)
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


def check_source(x: ArrayLike | Ranks, ties: str) -> tuple[Array | Ranks, int]:
    """The checked sample, or the `Ranks` that were passed in its place, and the number of rows."""
    checks.choice("ties", ties, TIE_RULES)
    if not isinstance(x, Ranks):
        sample = check_sample(x)
        return sample, sample.shape[-2]
    if ties not in ("share", x.ties):
        raise ValueError(
            f"ties={ties!r} conflicts with ranks made with ties={x.ties!r}; "
            f"call rank(x, ties={ties!r})"
        )
    return x, x.n


def check_k(k: int | Array, n: int, least: int = 1) -> int | Array:
    return checks.whole("k", k, least, n - 1, f" (the number of extremes among {n} rows)")


def full_ranks(source: Array | Ranks, ties: str) -> Ranks:
    """The ranks of a checked source."""
    # Host data is ranked on the host whatever the backend, since a cast would make ties.
    return source if isinstance(source, Ranks) else backend_of(source).rank(source, ties)


def top_ranks(ops: Ops, source: Array | Ranks, ties: str, top: int) -> AnyRanks:
    """Ranks that are exact at least for the `top` largest values of each column."""
    if not isinstance(source, Ranks) and backend_of(source) is ops and top < source.shape[-2]:
        return ops.rank_top(source, ties, top)
    return full_ranks(source, ties)


def move_ranks(ops: Ops, ranks: Ranks) -> Ranks:
    """The ranks on the given backend."""
    rank, tied = ops.xp.asarray(ranks.rank), ops.xp.asarray(ranks.tied)
    return type(ranks)(rank, tied, *ops.floats(ranks.fault))


def rank(x: Real[ArrayLike, "*batch n d"] | Ranks, *, ties: str = "share") -> Ranks:
    """Rank the columns of `(..., n, d)` data once, for use with many k and c.

    Every estimator takes the result in place of the data, and follows its tie rule:
    `"share"` averages over each tied group, `"first"` gives the earlier row the lower rank, and
    `"max"` is the paper's empirical distribution function.

    Examples:
        >>> rank([[1.0, 5.0], [3.0, 5.0], [2.0, 4.0]]).rank.tolist()
        [[3, 1], [1, 1], [2, 3]]
    """
    return full_ranks(check_source(x, ties)[0], ties)
