"""Steps 1 and 2: the kind of copula, and the moments at several thresholds, seen and expected."""

import functools
from typing import NamedTuple

import numpy as np

from ...backend import Array, Arrays, Ops, Ranks
from ...backend.ranks import group_sizes
from ...estimators.diagnostics import is_crowd
from ...estimators.empirical import empirical_chi_of
from ...estimators.scores import cell_scores
from ...inference.pooled import arrange, pooled_influence
from ...model.pairs import to_pairs
from ...theory.threshold import archimax_moment, generator_inverse

# Tuned: the two shares of rows with an exceedance. Far apart, they tell the kinds apart best.
SHARES = (0.5, 0.97)
# Fixed: the share that counts as every row.
NEARLY_ALL = 0.99
# Fixed: the kinds searched, well past both models.
KINDS = np.linspace(-0.6, 2, 53)
# Tuned: up to the first kind data counts as Pareto-like, and from the second as max-stable-like.
PARETO_LIKE = (0.5, 0.75)


class Bulk(NamedTuple):
    kind: Array
    reach: Array
    """The largest q at which the bulk's kind can hold."""


def fit_bulk(ops: Ops, ranks: Ranks, n: int | Array) -> Bulk:
    """Find the kind of `archimax_moment` that fits the bulk: 0 is Pareto and 1 max-stable.

    In that family, ψ⁻¹ of the share of rows with no exceedance is proportional to ψ⁻¹(1 − q),
    whatever Γ is. Two levels of q therefore give the kind.
    """
    xp = ops.xp
    _, shares, kinds, pareto_like = ops.floats(ranks.fault, SHARES, KINDS, PARETO_LIKE)
    best = (ranks.rank + (ranks.tied - 1) / 2 * (ranks.ties != "first")).min(axis=1)
    # The rows that do not count come last.
    places = xp.append(shares, NEARLY_ALL) * ((n - 1) / (ranks.n - 1))
    levels = xp.quantile(best.astype(kinds.dtype), places) / (n + 1)
    rows, margin = (generator_inverse(ops, p[:2, None], kinds) for p in (shares, levels))
    mismatch = ops.running_max(xp.diff(xp.log(rows / margin), axis=0)[0])
    kind = ops.interp(xp.zeros((), kinds.dtype), mismatch, kinds)
    # Pareto-like data stops following its tail once every row has an exceedance.
    return Bulk(kind, ops.interp(kind, pareto_like, xp.append(levels[2], 1)))


# Tuned: enough thresholds to show the shape of the bias, and the middle one for a pilot estimate.
COUNT, PILOT = 8, 4
# Tuned: the largest k/n, and its largest share of the reach of the bulk's copula.
LARGEST_Q, SHARE_OF_REACH = 0.4, 0.7
# Tuned: the smallest k is this multiple of √n, or else the largest k over the span.
SMALLEST_K, LEAST_SPAN = 0.7, 6
# Fixed: the largest k is at least this, which leaves 4 extremes at the smallest.
LEAST_TOP = 24
# Tuned: scores reach down to this multiple of k, so a ≥ 0.5, which limits the threshold bias.
DEEPEST = 2
# Fixed: a pair with no joint extremes keeps this weight, so that the weights never all vanish.
LEAST_WEIGHT = 1e-4


class ThresholdMoments(NamedTuple):
    """Rank-corrected first moments. The first axis runs over thresholds, until `at` picks one."""

    k: Array
    q: Array
    c: Array
    moments: Array
    """Each pair's moment, with axes (threshold, pair)."""
    influence: Array
    """Each row's influence on the pooled moment, with axes (threshold, row)."""
    weights: Array
    """The weights of the pairs in the pooled moment."""
    mean_chi: Array
    """The mean empirical χ at the pilot threshold."""

    def at(self, index: Array) -> "ThresholdMoments":
        varying = ("k", "q", "c", "moments", "influence")
        return self._replace(**{name: getattr(self, name)[index] for name in varying})


def _thresholds(ops: Ops, ranks: Ranks, n: int | Array, reach: Array) -> tuple[Array, Array]:
    """Return each threshold's k and c."""
    xp = ops.xp
    # Stop above the first large tied group below the very top, such as the dry days of rainfall.
    untied: int | Array = n - 1
    if ops.possibly(group_sizes(ranks) > 1):
        crowded = is_crowd(ranks.tied, ranks.rank) & (ranks.rank > LEAST_TOP)
        untied = ranks.rank.min(where=crowded, initial=ranks.n) - 1
    top = xp.minimum(xp.minimum(LARGEST_Q * n, SHARE_OF_REACH * reach * n), untied)
    top = xp.maximum(top, LEAST_TOP)
    bottom = xp.minimum(SMALLEST_K * n**0.5, top / LEAST_SPAN)
    k = xp.round(xp.geomspace(bottom, top, COUNT))
    return k, xp.log(xp.clip(reach * n / k, 1, DEEPEST))


def threshold_scores(ops: Ops, n: int, k: Array, c: Array) -> Array:
    """Return the table of scores at one threshold."""
    return cell_scores(ops, k, c, ops.static_depth(DEEPEST * k + 1, n), 1)


def threshold_moments(ops: Ops, ranks: Ranks, n: int | Array, reach: Array) -> ThresholdMoments:
    xp, (rows, d) = ops.xp, ranks.rank.shape
    ks, cs = _thresholds(ops, ranks, n, reach)
    arranged = arrange(ops, ranks)
    chi = empirical_chi_of(ops, arranged.within(ops, ks[PILOT]), ks[PILOT])
    # Strong pairs say the most about noise, and their moments are the most nearly linear.
    weights = (chi**2 + LEAST_WEIGHT) * (1 - xp.eye(d, dtype=chi.dtype))
    weights = weights / weights.sum()

    def at_threshold(k: Array, c: Array) -> Array:
        table = threshold_scores(ops, rows, k[0], c[0])
        return xp.concatenate(pooled_influence(ops, arranged, weights, k[0], table))[None]

    found = ops.map_chunks(at_threshold, 1, ks, cs)
    moments, influence = found[:, :-rows], found[:, -rows:][:, ops.argsort(arranged.rows)]
    influence = xp.where(ranks.rank[:, 0] <= n, influence - influence.sum(1, keepdims=True) / n, 0)
    mean_chi = xp.mean(to_pairs(chi))
    return ThresholdMoments(ks, ks / n, cs, moments, influence, 2 * to_pairs(weights), mean_chi)


# Fixed: the range of the estimates, from χ = 0.996 to χ = 0.0001, in steps of 3%.
LOG_GAMMA = np.linspace(np.log(1e-4), np.log(60), 401)
# Fixed: the points that are integrated, closer where the curve bends. A spline gives the rest.
KNOTS = LOG_GAMMA[np.r_[0:180:20, 180:401:11]]
# Fixed: derivatives are held below this, since they are divided by.
FLATTEST = -1e-7


class MomentCurves(NamedTuple):
    """The first moment that each kind of copula expects, tabulated in log γ.

    The tables have axes (kind, threshold, grid), or (kind, grid) once `at` has picked a threshold.
    The methods take and give arrays with axes (kind, ..., pair).
    """

    ops: Ops
    values: Array
    derivatives: Array
    """The derivatives of the values in log γ."""

    def at(self, index: int | Array) -> "MomentCurves":
        return MomentCurves(self.ops, self.values[:, index], self.derivatives[:, index])

    def _read(self, table: Array, log_gamma: Array) -> Array:
        xp = self.ops.xp
        place = (log_gamma - float(LOG_GAMMA[0])) / float(LOG_GAMMA[1] - LOG_GAMMA[0])
        index = xp.clip(place.astype(int), 0, len(LOG_GAMMA) - 2)
        low, high = (xp.take_along_axis(table, index + step, axis=-1) for step in (0, 1))
        return low + (high - low) * xp.clip(place - index, 0, 1)

    def value(self, log_gamma: Array) -> Array:
        return self._read(self.values, log_gamma)

    def derivative(self, log_gamma: Array) -> Array:
        return self._read(self.derivatives, log_gamma)

    def pareto_derivative(self, log_gamma: Array) -> Array:
        """Return the first kind's derivative, the steepest, since it has no threshold bias."""
        return self._read(self.derivatives[:1], log_gamma)

    def invert(self, moments: Array) -> Array:
        """Return the log γ that gives these moments, which may lack the axis of kinds."""
        xp = self.ops.xp
        moments = xp.broadcast_to(moments, (*self.values.shape[:-1], moments.shape[-1]))
        grid = xp.asarray(LOG_GAMMA, moments.dtype)

        def one(moment: Array, curve: Array) -> Arrays:
            return (self.ops.interp(-moment[0], -curve[0], grid),)

        return self.ops.map_matrices(one, moments[..., None, :], self.values[..., None, :])[0]


@functools.cache
def _spline() -> np.ndarray:
    """Return the matrices from values at the knots to a spline's values and derivatives."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(KNOTS, np.eye(len(KNOTS)))
    return np.stack([spline(LOG_GAMMA).T, spline(LOG_GAMMA, 1).T])


def expected_curves(ops: Ops, kinds: Array, q: Array, c: Array) -> MomentCurves:
    xp = ops.xp
    q, gamma, spline = ops.floats(q, np.exp(KNOTS), _spline())
    gamma, c, q = xp.broadcast_arrays(gamma, c[:, None], q[:, None])
    knots = archimax_moment(ops, gamma, c, q, kinds[:, None, None])
    values, derivatives = (ops.matmul(knots, matrix) for matrix in spline)
    return MomentCurves(ops, -ops.running_max(-values), xp.minimum(derivatives, FLATTEST))
