"""Gauss rules on intervals whose ends may be arrays."""

import functools
from collections.abc import Sequence

import numpy as np

from ..backend import Array, Ops


@functools.cache
def unit_rule(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def graded_rule(count: int) -> tuple[Array, Array]:
    """`unit_rule` with its nodes crowded to both ends, for a function that is singular there."""
    t, weights = unit_rule(count)
    return t**4 * (35 - 84 * t + 70 * t**2 - 20 * t**3), weights * 140 * (t * (1 - t)) ** 3


def panels(ops: Ops, edges: Sequence[Array], count: int) -> tuple[Array, Array]:
    """Nodes and weights, along a new last axis, with `count` of them between adjacent edges."""
    xp = ops.xp
    ends = xp.stack(xp.broadcast_arrays(*edges), axis=-1)[..., None]
    unit, mass = (xp.asarray(part, ends.dtype) for part in unit_rule(count))
    low, widths = ends[..., :-1, :], xp.diff(ends, axis=-2)
    flat = (*ends.shape[:-2], (len(edges) - 1) * count)
    return (low + widths * unit).reshape(flat), (widths * mass).reshape(flat)


@functools.cache
def _decay_rule(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.laguerre.laggauss(count)
    return nodes, weights * np.exp(nodes)


def half_line(ops: Ops, start: Array, count: int) -> tuple[Array, Array]:
    """The same from `start` to infinity, for a function that falls like exp(−s)."""
    offsets, mass = (ops.xp.asarray(part, start.dtype) for part in _decay_rule(count))
    nodes = start[..., None] + offsets
    return nodes, ops.xp.broadcast_to(mass, nodes.shape)
