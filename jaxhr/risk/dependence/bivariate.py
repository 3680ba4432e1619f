"""The probability that two variables both pass their levels, under the risk model's two laws."""

import math

from ...backend import Array, Arrays, Ops
from ...theory.quadrature import unit_rule

# Fixed, for precision.
_NODES = 14  # With positive dependence, they give six digits down to q = 1e-12.
_OPPOSED = 0.999  # the least correlation is minus this


def normal_chi(ops: Ops, correlation: Array, q: Array) -> Array:
    """Return χ(q) of a Gaussian pair: independence, plus a difference of Owen's integrals."""
    xp, rho = ops.xp, ops.xp.clip(correlation, -_OPPOSED, 1)
    width, exponent = 1 - xp.sqrt((1 - rho) / (1 + rho)), ops.special.ndtri(q) ** 2 / -2

    def add(total: Array, node: Arrays) -> Array:
        squares = 1 + (1 - node[0] * width) ** 2
        return total + node[1] * xp.exp(exponent * squares) / squares

    nodes = tuple(xp.asarray(part, width.dtype) for part in unit_rule(_NODES))
    total = ops.scan(add, xp.zeros_like(width * q), nodes)
    return xp.clip(q + width * total / (math.pi * q), 0, 1)


def stable_chi(ops: Ops, limit: Array, q: Array) -> Array:
    """Return χ(q) of a max-stable pair whose χ tends to `limit`."""
    return q + (1 - q) ** 2 * ops.xp.expm1(-limit * ops.xp.log1p(-q)) / q


def stable_limit(ops: Ops, chi: Array, q: Array) -> Array:
    """Return the limit of χ for a max-stable pair with this χ(q), negative below independence."""
    return -ops.xp.log1p(q * (chi - q) / (1 - q) ** 2) / ops.xp.log1p(-q)
