"""The generalised Pareto survival function and its inverse, with sound derivatives at ξ = 0."""

import math
from collections.abc import Callable

from ...backend import Array, Ops

# Fixed, by the rounding of float32.
_NEAR, _TERMS = 0.02, 8  # Nearer to 0, a quotient's derivatives cancel, and its series is used.


def _quotient(
    ops: Ops, function: Callable[[Array], Array], term: Callable[[int], float], x: Array
) -> Array:
    """Return f(x) / x, whose series has these terms."""
    near = ops.xp.abs(x) < _NEAR
    small, large = ops.xp.where(near, x, 0), ops.xp.where(near, 1, x)
    series: Array | float = 0.0
    for power in reversed(range(_TERMS)):
        series = series * small + term(power)
    return ops.xp.where(near, series, function(large) / large)


def log1p_ratio(ops: Ops, x: Array) -> Array:
    """Return log(1 + x) / x."""
    return _quotient(ops, ops.xp.log1p, lambda power: (-1) ** power / (power + 1), x)


def expm1_ratio(ops: Ops, x: Array) -> Array:
    """Return (exp(x) − 1) / x."""
    return _quotient(ops, ops.xp.expm1, lambda power: 1 / math.factorial(power + 1), x)


def log_survival(ops: Ops, excess: Array, shape: Array) -> Array:
    """Return log (1 + ξ x)^(−1/ξ) for an excess x in scales, and −inf from the end point on."""
    xp, inside = ops.xp, shape * excess > -1
    ratio = log1p_ratio(ops, xp.where(inside, shape * excess, 0))
    return xp.where(inside, -excess * ratio, -math.inf)


def excess_at(ops: Ops, logs: Array, shape: Array) -> Array:
    """Return the excess, in scales, that has this `log_survival`."""
    return -logs * expm1_ratio(ops, -shape * logs)
