"""The probability that at least m variables pass their levels in one event, under either law."""

import math
from typing import NamedTuple

import numpy as np

from ...backend import Array, Ops, is_traced, kernel
from ...model.integration import BATCHES
from ...model.joint import within_bounds
from .fields import FieldLaw
from .grouped import Grouped, JointLaw, among
from .laws import Law

# Fixed, for speed.
MOST_PLACES = 1000  # without gauges. The time grows as the cube of their number.
_VALUES = 2**20  # points times variables, within these bounds on the points
_FEWEST_POINTS, _MOST_POINTS = 2**13, 2**16


class Integral(NamedTuple):
    probability: Array
    error: Array
    """The standard error of the integration, over the probability."""


def default_points(d: int) -> int:
    return min(max(2 ** int(math.log2(_VALUES / d)), _FEWEST_POINTS), _MOST_POINTS)


@kernel
def _estimate(ops: Ops, law: Law | Grouped, q: Array, needed: Array, *, points: int) -> Integral:
    xp, d, sure = ops.xp, len(q), q >= 1
    open_ = xp.where(sure, 0, q)
    probabilities, errors = open_, xp.zeros_like(q)
    if d > 1:
        batches = law.counts(ops, open_, points)
        mean = batches.mean(axis=0)
        probabilities = within_bounds(ops, -ops.running_max(-mean), open_)
        shares = ops.stop_gradient(batches) / xp.where(mean > 0, ops.stop_gradient(mean), 1)
        errors = xp.where(probabilities > 0, shares.std(axis=0, ddof=1), 0) / math.sqrt(BATCHES)
    place = xp.clip(needed - sure.sum(), 0, d + 1).astype(xp.int32)
    probabilities = xp.pad(probabilities, 1, constant_values=(1, 0))[place]
    usable = (needed % 1 == 0) & ~xp.isnan(q.sum() + law.roots.sum())
    return Integral(probabilities * xp.where(usable, 1, math.nan), xp.pad(errors, 1)[place])


def check_size(count: int) -> None:
    if count > MOST_PLACES:
        raise ValueError(
            f"a joint probability is integrated over at most {MOST_PLACES} places, got {count:,}; "
            "ask about fewer, or count the events of a simulated set"
        )


def joint_probabilities(
    ops: Ops, law: JointLaw, q: Array, at_least: Array, points: int | None
) -> Integral:
    """Estimate a joint probability. Where q is concrete, those at 0 or 1 are left out first."""
    kept, groups = np.arange(len(q)), law.groups if isinstance(law, Grouped) else ()
    if not is_traced(q, groups):
        known = np.asarray(q)
        kept = np.flatnonzero((known > 0) & (known < 1))
        kept = kept if kept.size else np.arange(1)
        q, at_least = q[kept], at_least - int((np.delete(known, kept) >= 1).sum())
    if any(isinstance(one, FieldLaw) for one in (law, *(group.law for group in groups))):
        check_size(len(kept))
    law = law if isinstance(law, Grouped) and is_traced(groups) else among(ops, law, kept)
    return _estimate(ops, law, q, at_least, points=points or default_points(len(q)))
