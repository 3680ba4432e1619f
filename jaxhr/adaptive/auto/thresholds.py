"""Step 2: rank-corrected first moments at several thresholds, and their pooled influence."""

from typing import NamedTuple

from ...backend import Array, Ops, Ranks
from ...backend.ranks import group_sizes
from ...estimators.diagnostics import is_crowd
from ...estimators.empirical import empirical_chi_of
from ...estimators.scores import cell_scores
from ...inference.pooled import arrange, pooled_influence
from ...model.pairs import to_pairs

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


class Moments(NamedTuple):
    """The first axis runs over the thresholds, until `at` picks one."""

    k: Array
    q: Array
    c: Array
    moments: Array
    """(threshold, pair)"""
    influence: Array
    """(threshold, row), on the pooled moment."""
    weights: Array
    """Those of the pairs in the pooled moment."""
    mean_chi: Array
    """The mean empirical χ at the pilot threshold."""

    def at(self, index: Array) -> "Moments":
        k, q, c, moments, influence = (field[index] for field in self[:5])
        return Moments(k, q, c, moments, influence, self.weights, self.mean_chi)


def _thresholds(ops: Ops, ranks: Ranks, n: int | Array, reach: Array) -> tuple[Array, Array]:
    """Each threshold's k and c."""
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
    """The table of scores at one threshold."""
    return cell_scores(ops, k, c, ops.static_depth(DEEPEST * k + 1, n), 1)


def threshold_moments(ops: Ops, ranks: Ranks, n: int | Array, reach: Array) -> Moments:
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
    moments, influence = found[:, :-rows], found[:, -rows:][:, xp.argsort(arranged.rows)]
    influence = xp.where(ranks.rank[:, 0] <= n, influence - influence.sum(1, keepdims=True) / n, 0)
    return Moments(
        ks, ks / n, cs, moments, influence, 2 * to_pairs(weights), ops.xp.mean(to_pairs(chi))
    )
