"""The first moment that each kind of copula expects at each threshold, tabulated in log γ."""

import functools
from typing import NamedTuple

import numpy as np

from ...backend import Array, Arrays, Ops
from ...theory.threshold import archimax_moment

# Fixed: the range of the estimates, from χ = 0.996 to χ = 0.0001, in steps of 3%.
LOG_GAMMA = np.linspace(np.log(1e-4), np.log(60), 401)
# Fixed: the points that are integrated, closer where the curve bends. A spline gives the rest.
KNOTS = LOG_GAMMA[np.r_[0:180:20, 180:401:11]]
# Fixed: slopes are held below this, since they are divided by.
FLATTEST = -1e-7


class MomentCurves(NamedTuple):
    """Tables with axes (kind, threshold, grid), or (kind, grid) once `at` has picked one.

    The methods take and give arrays with axes (kind, ..., pair).
    """

    ops: Ops
    values: Array
    slopes: Array
    """In log γ."""

    def at(self, index: int | Array) -> "MomentCurves":
        return MomentCurves(self.ops, self.values[:, index], self.slopes[:, index])

    def _read(self, table: Array, log_gamma: Array) -> Array:
        xp = self.ops.xp
        place = (log_gamma - float(LOG_GAMMA[0])) / float(LOG_GAMMA[1] - LOG_GAMMA[0])
        index = xp.clip(place.astype(int), 0, len(LOG_GAMMA) - 2)
        low, high = (xp.take_along_axis(table, index + step, axis=-1) for step in (0, 1))
        return low + (high - low) * xp.clip(place - index, 0, 1)

    def value(self, log_gamma: Array) -> Array:
        return self._read(self.values, log_gamma)

    def slope(self, log_gamma: Array) -> Array:
        return self._read(self.slopes, log_gamma)

    def pareto_slope(self, log_gamma: Array) -> Array:
        """The slope of the first kind, which has no threshold bias and is the steepest."""
        return self._read(self.slopes[:1], log_gamma)

    def invert(self, moments: Array) -> Array:
        """log γ. The moments may lack the axis of kinds."""
        xp = self.ops.xp
        moments = xp.broadcast_to(moments, (*self.values.shape[:-1], moments.shape[-1]))
        grid = xp.asarray(LOG_GAMMA, moments.dtype)

        def one(moment: Array, curve: Array) -> Arrays:
            return (self.ops.interp(-moment[0], -curve[0], grid),)

        return self.ops.map_matrices(one, moments[..., None, :], self.values[..., None, :])[0]


@functools.cache
def _spline() -> np.ndarray:
    """Matrices from values at the knots to a cubic spline's values and slopes on the grid."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(KNOTS, np.eye(len(KNOTS)))
    return np.stack([spline(LOG_GAMMA).T, spline(LOG_GAMMA, 1).T])


def expected_curves(ops: Ops, kinds: Array, q: Array, c: Array) -> MomentCurves:
    xp = ops.xp
    q, gamma, spline = ops.floats(q, np.exp(KNOTS), _spline())
    gamma, c, q = xp.broadcast_arrays(gamma, c[:, None], q[:, None])
    knots = archimax_moment(ops, gamma, c, q, kinds[:, None, None])
    values, slopes = (ops.matmul(knots, matrix) for matrix in spline)
    return MomentCurves(ops, -ops.running_max(-values), xp.minimum(slopes, FLATTEST))
