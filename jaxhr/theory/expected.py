"""The moment that a score is expected to have, its derivative in γ and its inverse.

Each is for the limit if q is None, and for max-stable data at the threshold q = k/n otherwise. The
orders 1 and 2 have closed forms in the limit, and all else is integrated.
"""

from __future__ import annotations

import numpy as np

from ..backend import Array, Ops, checks
from ..backend.arrays import ArrayLike, Float, Real
from .integrated import excess, integrated_inverse, integrated_moment, score_rule
from .moments import invert_kernel, moment_kernel, scaled_derivative
from .score import Score, ScoreFunction, check_score

CORRECTIONS = ("none", "ranks", "max-stable")


def check_correction(correction: str, c: ArrayLike, score: Score) -> None:
    checks.choice("correction", correction, CORRECTIONS)
    if correction == "max-stable" and score == 2:
        wanted = "finite for order 2 with correction='max-stable', or the moment has no inverse"
        checks.require("c", c, lambda v: ~np.isinf(v), wanted)


def expected_moment(ops: Ops, gamma: Array, c: Array, q: Array | None, score: Score) -> Array:
    if q is None and not callable(score):
        return moment_kernel(ops, gamma, c, order=score)
    return integrated_moment(ops, gamma, c, q, score=score)


def moment_inverse(ops: Ops, moment: Array, c: Array, q: Array | None, score: Score) -> Array:
    if q is None and not callable(score):
        return invert_kernel(ops, moment, c, order=score)
    return integrated_inverse(ops, moment, c, q, score=score)


def moment_derivative(ops: Ops, gamma: Array, c: Array, q: Array | None, score: Score) -> Array:
    """Return ∂e/∂γ, for 0 < γ < ∞."""
    if q is None and not callable(score):
        log_scale, derivative = scaled_derivative(ops, gamma, c, score)
        return ops.xp.exp(log_scale) * derivative
    return excess(ops, gamma, q, *score_rule(ops, gamma, c, q, score))[2]


def clipped_moment(
    gamma: Real[ArrayLike, "*#shape"],
    c: Real[ArrayLike, "*#shape"],
    order: Real[ArrayLike, ""] = 1,
    *,
    score: ScoreFunction | None = None,
) -> Float[Array, "*shape"]:
    """The moment e(γ, c) = E φ(Yᵢ + c) given Yⱼ > 0, elementwise.

    The score φ(u) is 0 for u ≤ 0. Above, it is u to the power `order`, or the function `score`, as
    in `clipped_variogram`. The moment falls from 1 + c (order 1) or (1 + c)² + 1 (order 2) at
    γ = 0, to 0 at γ = ∞. These two orders also take `c=inf`: there is then neither clip nor shift,
    and the result is E Yᵢˡ, which is 1 − γ/2 or γ²/4 + 2.

    Examples:
        >>> round(float(clipped_moment(1.0, 0.0)), 6)
        0.814872
        >>> round(float(clipped_moment(1.0, np.log(4), score=np.tanh)), 5)
        0.79121

    Reference: Hu and Segers, section 3.2.
    """
    gamma, c = checks.nonnegative("gamma", gamma), checks.clipping(c)
    checks.broadcastable(gamma=gamma, c=c)
    ops, phi = check_score(order, score, c, gamma)
    gamma, c = ops.floats(gamma, c)
    return expected_moment(ops, gamma, c, None, phi)


def invert_moment(
    moment: Real[ArrayLike, "*#shape"],
    c: Real[ArrayLike, "*#shape"],
    order: Real[ArrayLike, ""] = 1,
    *,
    score: ScoreFunction | None = None,
) -> Float[Array, "*shape"]:
    """The γ at which `clipped_moment` equals `moment`, elementwise.

    A moment at or above the value for γ = 0 gives 0, and one at or below 0 gives inf; both have
    zero derivatives. Elsewhere the derivatives come from the implicit function theorem.

    Examples:
        >>> round(float(invert_moment(0.81487163485, 0.0)), 6)
        1.0

    Reference: Hu and Segers, section 3.2.
    """
    moment = checks.require("moment", moment, lambda v: ~np.isnan(v), "a number")
    c = checks.clipping(c)
    checks.broadcastable(moment=moment, c=c)
    ops, phi = check_score(order, score, c, moment)
    moment, c = ops.floats(moment, c)
    return moment_inverse(ops, moment, c, None, phi)
