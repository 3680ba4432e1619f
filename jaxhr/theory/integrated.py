"""The moment of any score, in the limit or at a finite threshold q, as an integral over its steps.

A step at s has the moment R(e⁻ˢ, 1) in the limit, where q is None, and S(e⁻ˢ, 1) at a threshold.
"""

import functools
import math
from collections.abc import Callable

from ..backend import Array, Arrays, Ops, kernel
from .copula import safe_root, tail_terms
from .moments import first_guess, gamma_limits, largest_moment, split_clipping
from .newton import Decay, invert_decay
from .quadrature import steps
from .score import Score, clipped_score, usable_clipping
from .threshold import hazard, lowest_score, power_rule

_MOMENT_SIZE = 2**11  # numbers that the integral of one moment needs at once


def _in_chunks(ops: Ops, function: Callable[..., Array], *values: Array | None) -> Array:
    """Apply an elementwise function in chunks. The work on a single number is done once."""
    xp, given = ops.xp, dict(enumerate(values))
    long = {i: v for i, v in given.items() if v is not None and (v.ndim or not i)}
    short = {i: v if v is None else v[None] for i, v in given.items() if i not in long}

    def of_chunk(*parts: Array) -> Array:
        arguments = short | dict(zip(long, parts, strict=True))
        return function(*(arguments[i] for i in given))

    arrays, size = xp.broadcast_arrays(*long.values()), ops.fitting(_MOMENT_SIZE)
    return ops.map_chunks(of_chunk, size, *(a.ravel() for a in arrays)).reshape(arrays[0].shape)


def score_rule(
    ops: Ops, gamma: Array, c: Array, q: Array | None, score: Score
) -> tuple[Array, Array]:
    """Return nodes s and weights for ∫ K(s) dφ(s + c), from the lowest score up."""
    bottom, shift = lowest_score(ops, c, q), split_clipping(ops, c)[1]
    if callable(score):
        return steps(ops, score, bottom, shift)
    return power_rule(ops, gamma, bottom, shift, score)


def excess(ops: Ops, gamma: Array, q: Array | None, s: Array, weights: Array) -> Arrays:
    """Return the moment's height above e(∞), its depth below e(0), and its derivative in γ."""
    xp, sigma = ops.xp, ops.xp.sqrt(gamma)[..., None]
    a, b = s, xp.zeros((), s.dtype)
    if q is not None:
        q = q[..., None]
        (u, a), (_, b) = hazard(ops, s, q), hazard(ops, xp.zeros_like(q), q)
        weights = weights * (1 - u) * (1 - q) / q
    joint, complete = tail_terms(ops, a, b, sigma)[0], xp.exp(-xp.where(s > 0, a, b))
    d_joint = -xp.exp(-a - ((a - b) / sigma - sigma / 2) ** 2 / 2) / (
        math.sqrt(8 * math.pi) * sigma
    )
    if q is not None:
        joint, complete = xp.expm1(joint), xp.expm1(complete)
        d_joint = (1 + joint) * d_joint
    return tuple((weights * term).sum(axis=-1) for term in (joint, complete - joint, d_joint))


def _ends(ops: Ops, c: Array, q: Array | None, score: Score) -> tuple[Array, Array]:
    """Return the moments at γ = ∞, which is the mean score of a whole column, and at γ = 0."""
    xp, bottom, shift = ops.xp, lowest_score(ops, c, q), split_clipping(ops, c)[1]
    start = bottom + shift
    if callable(score):
        s, weights = steps(ops, score, bottom, shift)
        base, x = clipped_score(ops, score, start), xp.exp(-s)
        least = xp.zeros_like(base) if q is None else base + q * (weights * x).sum(axis=-1)
        return least, base + (weights * xp.where(s > 0, x, 1)).sum(axis=-1)
    assert q is not None
    share = q * xp.exp(-bottom)
    least = start + share if score == 1 else start**2 + 2 * share * (start + 1)
    return least, largest_moment(shift, score)


def _moment(ops: Ops, score: Score, gamma: Array, c: Array, q: Array | None) -> Array:
    xp, (usable, c) = ops.xp, usable_clipping(ops, c, score)
    inside, sigma = safe_root(ops, gamma)
    least, largest = _ends(ops, c, q, score)
    height = excess(ops, sigma**2, q, *score_rule(ops, sigma**2, c, q, score))[0]
    value = xp.where(inside, least + height, xp.where(gamma > 0, least, largest))
    return xp.where((gamma >= 0) & usable & ~xp.isnan(largest), value, math.nan)


@kernel
def integrated_moment(ops: Ops, gamma: Array, c: Array, q: Array | None, *, score: Score) -> Array:
    """Integrate the moment of any score, elementwise."""
    return _in_chunks(ops, functools.partial(_moment, ops, score), gamma, c, q)


def _invert(ops: Ops, score: Score, moment: Array, c: Array, q: Array | None) -> Array:
    xp, (usable, c) = ops.xp, usable_clipping(ops, c, score)
    order = 1 if callable(score) else score

    def closed_form(gamma: Array, c: Array, q: Array | None, *rule: Array) -> tuple[Array, Array]:
        nodes, weights = rule or score_rule(ops, gamma, c, q, order)
        height, depth, derivative = excess(ops, gamma, q, nodes, weights)
        return xp.log(height + depth) - xp.log(height), -derivative / height

    def guess(target: Array, c: Array, q: Array | None, *_: Array) -> tuple[Array, float, Array]:
        reach = -lowest_score(ops, c, q)
        low, high = gamma_limits(ops, reach)
        return first_guess(ops, order, target, reach), low, high / 2

    decay = Decay(lambda *arguments: closed_form(*arguments)[0], closed_form, guess)
    least, largest = _ends(ops, c, q, score)
    # Without a shift the second moment is not monotone in γ.
    usable = usable & ~xp.isnan(moment + largest) & ((c < math.inf) | (order == 1))
    inside = (moment > least) & (moment < largest)
    share = xp.where(inside, moment - least, 1) / xp.where(inside, largest - least, 2)
    # A function's steps serve for every γ.
    rule = score_rule(ops, moment, c, q, score) if callable(score) else ()
    gamma = invert_decay(ops, decay, -xp.log(share), c, q, *rule)
    gamma = xp.where(inside, gamma, xp.where(moment > least, 0, math.inf))
    return xp.where(usable, gamma, math.nan)


@kernel
def integrated_inverse(
    ops: Ops, moment: Array, c: Array, q: Array | None, *, score: Score
) -> Array:
    """Find the γ with this moment, elementwise. A moment at or below independence gives inf."""
    return _in_chunks(ops, functools.partial(_invert, ops, score), moment, c, q)
