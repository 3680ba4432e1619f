"""Check the arguments of the clipped estimators, and rank as much of the data as they need."""

from typing import NamedTuple

from ..backend import AnyRanks, Array, Ops, Ranks, checks, is_jax
from ..backend.arrays import ArrayLike
from ..model.pairs import kept_symmetric
from ..theory.expected import check_correction
from ..theory.score import ScoreFunction, check_score
from . import diagnostics
from .ranking import check_k, check_source, top_ranks
from .scores import Scoring, scored_depth


def check_levels(c: ArrayLike, d: int, symmetric: bool) -> Array:
    """Return c as one number or a d × d matrix."""
    levels = checks.clipping(c)
    if levels.shape not in ((), (d, d)):
        raise ValueError(
            f"c must be one number, or a {d} x {d} matrix with one for each pair; got shape "
            f"{levels.shape}. Loop or vmap over several"
        )
    if symmetric and levels.ndim:
        checks.require("c", c, lambda v: v == v.T, "a symmetric matrix")
        return kept_symmetric(levels)
    return levels


class Prepared(NamedTuple):
    """Checked arguments, as the kernels take them."""

    ops: Ops
    ranks: AnyRanks
    k: Array
    c: Array
    scoring: Scoring


def prepare(
    x: ArrayLike | Ranks,
    k: int | Array,
    c: ArrayLike,
    order: ArrayLike,
    *,
    score: ScoreFunction | None,
    mask: ArrayLike | None,
    ties: str,
    correction: str,
    symmetric: bool = True,
    others: tuple[ArrayLike | None, ...] = (),
) -> Prepared:
    """Check the arguments and warn about them. `others` have a say in backend and precision."""
    source, fewest = check_source(x, ties, mask)
    n, d = (source.rank if isinstance(source, Ranks) else source).shape[-2:]
    k, levels = check_k(k, fewest), check_levels(c, d, symmetric)
    ops, phi = check_score(order, score, c, source, k, others)
    check_correction(correction, c, phi)
    depth = scored_depth(n, k, c, gaps=isinstance(source, Ranks) and source.gaps != "none")
    held = ops.static_depth(depth, n)
    # A selection of the top has no reverse-mode derivative, which a score's parameters may need.
    ranks = top_ranks(ops, source, ties, n if levels.ndim else held if callable(phi) else depth)
    diagnostics.report(
        diagnostics.clipping_warnings(fewest, k, c), diagnostics.tie_warnings(ranks, k)
    )
    on_device = (other for other in others if other is not None and is_jax(other))
    k, levels, *_ = ops.floats(k, levels, ranks.fault, *on_device)
    return Prepared(ops, ranks, k, levels, Scoring(phi, held, correction))
