"""The probability of joint extremes, given that one variable is extreme."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..backend import Array, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from .factors import Factored, factored
from .orthant import exceedance_rate, rooted_log_mass
from .sobol import check_points
from .validity import check_estimate, check_single, check_variogram, on_host


def _any_other(ops: Ops, model: Factored, level: Array, points: int) -> Array:
    """Return the rate at which variable 0 exceeds 0, and any other variable exceeds the level.

    The event is split by the highest other variable j, and by which of j and 0 is the lower above
    its own level. Then only that one must pass. All terms are positive, so none cancels.
    """
    xp, gamma, count = ops.xp, model.gamma, len(model.gamma) - 1
    if not count:
        return xp.zeros_like(level)
    others = 1 + (np.arange(2 * count)[:, None] + np.arange(count)) % count
    order = xp.asarray(np.insert(others, 1, 0, axis=1))
    j, rest = order[:, :1], order[:, 1:]
    j_is_lower = xp.arange(2 * count) < count
    sign = xp.where(j_is_lower[:, None] & (rest == 0), -1, 1)
    # Given variable 0 in place of j, Y − Yⱼ moves by its covariance with Y₀ − Yⱼ.
    moved = xp.where(j_is_lower[:, None], 0, (gamma[j, 0] + gamma[j, rest] - gamma[0, rest]) / 2)
    limit = xp.where(rest == 0, -sign * level, 0) - moved
    masses = rooted_log_mass(ops, model, order, limit, xp.zeros(limit.shape, bool), points, sign)
    return xp.exp(masses - xp.where(j_is_lower, level, 0)).sum()


@kernel
def _probability(
    ops: Ops, model: Factored, rarity: Array, *, every: bool, own: bool, points: int
) -> Array:
    """Return the probability given variable 0, which is in the set too if `own`."""
    xp, gamma = ops.xp, model.gamma
    first = xp.arange(len(gamma)) == 0
    level = xp.log(rarity)
    high = xp.where(own & (level > 0), level, 0)
    if every:
        p = exceedance_rate(ops, model, xp.where(first, high, level), points, True)
    elif own:
        # To the events in which another passes, add those in which only variable 0 does.
        alone = xp.exp(-high) * (1 - _any_other(ops, model, xp.zeros_like(high), points))
        p = _any_other(ops, model, high, points) + alone
    else:
        p = _any_other(ops, model, level, points)
    usable = (rarity > 0) & (len(gamma) == 1 or model.is_valid(ops, strict=True))
    return xp.where(usable, xp.where(p < 0, 0, xp.where(p > 1, 1, p)), math.nan)


def exceedance_probability(
    gamma: Real[ArrayLike, "d d"],
    variables: int | Sequence[int] | Array,
    given: int,
    *,
    event: str = "all",
    rarity: Real[ArrayLike, ""] = 1.0,
    points: int = 8192,
) -> Float[Array, ""]:
    """Return the probability that `"all"` or `"any"` variables pass a high level if `given` does.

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
