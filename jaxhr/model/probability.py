"""The chance of joint extremes, given that one variable is extreme."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..backend import Array, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from .factors import Factored, factored
from .orthant import check_points, exceedance_rate
from .validity import check_estimate, check_single, check_variogram, on_host


@kernel
def _probability(
    ops: Ops, model: Factored, rarity: Array, *, every: bool, own: bool, points: int
) -> Array:
    """Variable 0 is the given one; `own` says that it is in the set too."""
    xp, gamma = ops.xp, model.gamma
    first = xp.arange(len(gamma)) == 0
    level = xp.log(rarity)
    high = xp.where(own & (level > 0), level, 0)
    if every:
        chance = exceedance_rate(ops, model, xp.where(first, high, level), points, True)
    else:
        # P(A ∩ B) = P(A) + P(B) − P(A ∪ B), with B the given event.
        chosen = model if own else model.without_first()
        alone = exceedance_rate(ops, chosen, level + xp.zeros_like(chosen.gamma[0]), points, False)
        either = xp.where(first, xp.where(own & (level < 0), level, 0), level)
        chance = alone + 1 - exceedance_rate(ops, model, either, points, False)
    usable = (rarity > 0) & (len(gamma) == 1 or model.is_valid(ops, strict=True))
    return xp.where(usable, xp.where(chance < 0, 0, xp.where(chance > 1, 1, chance)), math.nan)


def exceedance_probability(
    gamma: Real[ArrayLike, "d d"],
    variables: int | Sequence[int] | Array,
    given: int,
    *,
    event: str = "all",
    rarity: Real[ArrayLike, ""] = 1.0,
    points: int = 8192,
) -> Float[Array, ""]:
    """The chance that `"all"` or `"any"` of the variables exceed a high level, if `given` does.

    Levels are quantiles of each margin, and the answer is the same for every high one. With
    `rarity=10` the variables' level has ten times the return period of the given one's. Γ must be
    strictly valid on these variables. For one variable and equal levels the answer is χ.

    Examples:
        >>> gamma = [[0, 1, 2], [1, 0, 1.5], [2, 1.5, 0]]
        >>> round(float(exceedance_probability(gamma, [1, 2], given=0)), 3)
        0.405
    """
    gamma = check_single(check_estimate(gamma))
    checks.choice("event", event, ("all", "any"))
    indices = [
        int(checks.whole(name, checks.size(name, index, 0), 0, len(gamma) - 1))
        for name, index in [("given", given), *(("each variable", v) for v in np.ravel(variables))]
    ]
    if len(indices) < 2:
        raise ValueError("variables is empty; give at least one index")
    used = np.array(list(dict.fromkeys(indices)))
    part = (gamma if is_traced(gamma) else on_host(gamma))[np.ix_(used, used)]
    if len(used) > 1:
        check_variogram(part, strict=True)
    ops = backend_of(gamma, rarity)
    rarity = ops.floats(gamma, checks.scalar("rarity", checks.positive("rarity", rarity)))[1]
    every, own = event == "all", indices[0] in indices[1:]
    return _probability(
        ops, factored(ops, part, rarity), rarity, every=every, own=own, points=check_points(points)
    )
