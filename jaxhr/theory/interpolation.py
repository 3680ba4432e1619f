"""Interpolate a costly, positive function of γ, by a Chebyshev series on log-log axes."""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev

from ..backend import Array, Ops
from ..backend.ops import Elementwise

_SMOOTH = (1e-3, 100.0)  # the γ between which a function is interpolated
_START, _SPAN = math.log(_SMOOTH[0]), math.log(_SMOOTH[1] / _SMOOTH[0])
_NODES = {4: 49, 8: 97}  # by the bytes of a float
_CONVERGED = {49: 1e-3, 97: 1e-5}  # by the nodes: the bound on the last few coefficients
_LAST = 8
_CELLS, _TERMS = 64, 8  # The series is read from a short polynomial on each cell, to 1e-11.
MANY = 2 * (_NODES[8] - 1)
"""The number of values beyond which it repays to interpolate."""


@functools.cache
def _from_logs(nodes: int) -> np.ndarray:
    """Return the map from logs at the nodes to each cell's polynomial, and the series' tail."""
    series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(nodes), nodes - 1))
    within = chebyshev.chebpts1(_TERMS) / 2
    places = (np.arange(_CELLS)[:, None] + 0.5 + within) * (2 / _CELLS) - 1
    cells = np.linalg.solve(np.vander(within), chebyshev.chebvander(places, nodes - 1) @ series)
    return np.vstack([*cells.swapaxes(0, 1), series[-_LAST:]])


def tabulated(ops: Ops, function: Elementwise, dtype: np.dtype) -> Array:
    """Return the table from which `interpolate` reads a function. It is NaN if that is rough."""
    xp, nodes = ops.xp, _NODES[dtype.itemsize]
    gamma = np.exp(_START + _SPAN * (chebyshev.chebpts1(nodes) + 1) / 2)
    values = function(xp.asarray(gamma, dtype))
    usable = (values > 0) & (values < math.inf)
    found = ops.matmul(xp.asarray(_from_logs(nodes), dtype), xp.log(xp.where(usable, values, 1)))
    converged = usable.all() & (xp.abs(found[-_LAST:]).max() < _CONVERGED[nodes])
    return xp.where(converged, found[:-_LAST].reshape(_TERMS, _CELLS), math.nan)


def interpolate(ops: Ops, function: Elementwise, table: Array, gamma: Array) -> Array:
    """Read a function that is 0 at 0 and inf at inf from its table, and call it beyond that."""
    xp, converged = ops.xp, ~ops.xp.isnan(table[0, 0])
    inside = (gamma >= _SMOOTH[0]) & (gamma <= _SMOOTH[1]) & converged
    place = (xp.log(xp.where(inside, gamma, 1)) - _START) * (_CELLS / _SPAN)
    cell = xp.clip(xp.floor(ops.stop_gradient(place)), 0, _CELLS - 1)
    offset, index, logs = place - cell - 0.5, cell.astype(xp.int32), xp.zeros_like(place)
    for coefficients in xp.where(converged, table, 0):
        logs = logs * offset + ops.take_clipped(coefficients, index)
    values = xp.where(inside, xp.exp(logs), ops.stop_gradient(gamma))
    rest = ~converged | (~inside & (gamma != 0) & (gamma < math.inf))
    if ops.compiles:
        return ops.if_any(rest, lambda: xp.where(rest, function(gamma), values), values)
    return ops.put(values, rest, function(gamma[rest]))
