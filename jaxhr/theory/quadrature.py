"""Gauss rules on intervals whose ends may be arrays, and a rule for ∫ K(s) dφ(s + c).

The last takes any score φ as a mixture of steps, and needs its values alone. On each panel K is
replaced by its polynomial at a few nodes, and that is integrated by parts on a finer rule. So φ may
have kinks, a jump at the clip or an infinite derivative there, and only K, which is costly, must be
smooth.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from ..backend import Array, Ops
from ..backend.ops import Elementwise
from .score import just_above

_FINE = 4  # Gauss nodes in each part of a panel
_GRADED, _GRADING = 12, 4  # the nodes of its first part, and the power that crowds them to the edge

# For the moments. R(e⁻ˢ, 1) bends within √γ of s = 0, so the panels shrink towards it.
_BELOW = np.array([1, 0.75, 0.5, 0.3, 0.12, 0.04, 0.013, 0.004, 0.001])  # shares of the lowest s
_ABOVE = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 0.8, 1.6, 3, 5, 8, 13, 20, 30, 44, 64]) / 64
_HIGHEST = 64.0
_NODES, _PARTS = 8, 16


@functools.cache
def unit_rule(count: int) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def graded_rule(count: int) -> tuple[Array, Array]:
    """Crowd the nodes of `unit_rule` to both ends, for a function that is singular there."""
    t, weights = unit_rule(count)
    return t**4 * (35 - 84 * t + 70 * t**2 - 20 * t**3), weights * 140 * (t * (1 - t)) ** 3


def panels(ops: Ops, edges: Sequence[Array], count: int) -> tuple[Array, Array]:
    """Return nodes and weights along a new last axis, with `count` between adjacent edges."""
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
    """Return nodes and weights from `start` up, for a function that falls like exp(−s)."""
    offsets, mass = (ops.xp.asarray(part, start.dtype) for part in _decay_rule(count))
    nodes = start[..., None] + offsets
    return nodes, ops.xp.broadcast_to(mass, nodes.shape)


@functools.cache
def _by_parts(count: int, parts: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Lobatto nodes on [0, 1], finer nodes that end at 1, and a matrix between them.

    It maps φ − φ(0) at the finer nodes to ∫ L dφ, for each Lobatto node's Lagrange polynomial L.
    """
    nodes = np.r_[-1, legendre.Legendre.basis(count - 1).deriv().roots().real, 1]
    (plain, mass), (first, own) = unit_rule(_FINE), unit_rule(_GRADED)
    fine = np.r_[first**_GRADING, np.add.outer(np.arange(1, parts), plain).ravel()] / parts
    weights = np.r_[own * _GRADING * first ** (_GRADING - 1), np.tile(mass, parts - 1)] / parts
    basis = np.linalg.inv(legendre.legvander(nodes, count - 1))
    derivatives = 2 * legendre.legval(2 * fine - 1, legendre.legder(basis)) * weights
    return (nodes + 1) / 2, np.r_[fine, 1], np.vstack([-derivatives.T, np.eye(count)[-1]])


def _edges(ops: Ops, shift: Array, below: Array, above: Array) -> Array:
    """Return the panels' edges in u, from those in s on each side of 0.

    Only the ends, and s = 0 where K has a kink, move with the arguments. Elsewhere the derivatives
    fall on K, so that they are right even where φ has none.
    """
    xp = ops.xp
    batch = np.broadcast_shapes(shift.shape, below.shape[:-1], above.shape[:-1])
    parts = (below, xp.zeros(1, below.dtype), above)
    s = xp.concatenate([xp.broadcast_to(p, (*batch, p.shape[-1])) for p in parts], axis=-1)
    moving = np.isin(np.arange(s.shape[-1]), [0, below.shape[-1], s.shape[-1] - 1])
    return xp.where(moving, s + shift[..., None], ops.stop_gradient(s + shift[..., None]))


def steps_between(
    ops: Ops, score: Elementwise, shift: Array, below: Array, above: Array, count: int, parts: int
) -> tuple[Array, Array]:
    """Return the places s and the heights of steps, with `count` nodes on each panel.

    `below` and `above` are the panels' edges on each side of 0, along the last axis. The jump at
    the clip is included if the first edge lies there.
    """
    xp, edges = ops.xp, _edges(ops, shift, below, above)
    nodes, fine, mix = (xp.asarray(part, edges.dtype) for part in _by_parts(count, parts))
    low, width = edges[..., :-1, None], xp.diff(edges)[..., None]
    values = just_above(ops, score, low + width * xp.pad(fine, (1, 0)))
    heights = ops.matmul(values[..., 1:] - values[..., :1], mix)
    # Neighbouring panels share a node.
    jump = xp.where(edges[..., :1] > 0, 0, values[..., 0, :1])
    flat = (*edges.shape[:-1], (edges.shape[-1] - 1) * (count - 1))  # −1 fails on an empty batch
    own = xp.concatenate([heights[..., :-1].reshape(flat), 0 * jump], axis=-1)
    last = xp.where(np.arange(count - 1) == count - 2, heights[..., 1:], 0).reshape(flat)
    inner = low + width * nodes[:-1]
    u = xp.concatenate([inner.reshape(flat), edges[..., -1:]], axis=-1)
    return u - shift[..., None], own + xp.concatenate([jump, last], axis=-1)


def steps(
    ops: Ops, score: Elementwise, bottom: Array, shift: Array, top: Array | None = None
) -> tuple[Array, Array]:
    """Return the steps from `bottom` up, or up to `top`, for the moment at any γ."""
    below, above = (ops.xp.asarray(shares, shift.dtype) for shares in (_BELOW, _ABOVE))
    above = above * (_HIGHEST if top is None else top[..., None])
    return steps_between(ops, score, shift, bottom[..., None] * below, above, _NODES, _PARTS)
