"""The tie rule of an estimate, which is the one that was asked for or that of its ranks."""

import numpy as np

from ..backend import Ranks, is_traced
from ..backend.ranks import ranks_of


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
        return ranks_of(ties, ranks.gaps, *ranks)
    raise ValueError(
        f"ties={ties!r} conflicts with ranks made with ties={ranks.ties!r}; "
        f"call rank(x, ties={ties!r})"
    )
