"""Signs that an estimate should not be taken at face value, as plain sentences."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..backend import AnyRanks, Array, Ranks, backend_of, checks, is_traced
from ..backend.arrays import ArrayLike
from ..backend.checks import name_pairs
from ..backend.dispatch import evaluate
from ..backend.ops import Namespace
from ..backend.ranks import group_sizes
from ..theory.expected import expected_moment, moment_inverse
from ..theory.score import GRID, Score, ScoreFunction, Tabulated, plain_order, score_on, tabulate
from ..theory.threshold import copula_terms
from ..theory.variance import moment_variance
from .intervals import exceedances, intervals
from .masks import each_table, rank_present
from .overlap import FEWEST_EXTREMES
from .scores import clipped_scores, scored_depth

Names = Sequence[str] | None
NEEDED = f"{FEWEST_EXTREMES} extremes"
_FEW_TIED = 5
_WELL_ABOVE = 3  # standard errors, from which the bias of the ranks draws a warning
_NOTABLE = 0.25  # Tuned: the share of such pairs that warns. A river network has some close ones.
_RESOLVED = 3  # γ k, below which the ranks bias a likelihood by more than about 15%
_HEAVIEST = 100  # the mean weight beyond which that bias, a sum over the ranks, is not sought
# These set how closely the bias and the standard error are found.
_TRUE_GAMMAS, _GROUPS, _ROUGH_NODES = np.geomspace(1e-3, 16, 12), 400, 6


def clipping_warnings(n: float, k: float | Array, c: ArrayLike) -> list[str]:
    if is_traced(k, c):
        return []
    limit = math.log(n / float(k))
    levels = np.asarray(c, float)
    largest = levels.max(where=np.isfinite(levels), initial=0)
    if largest <= limit + 1e-6 * (1 + limit):
        return []
    return [
        f"c = {largest:.4g} is above -log(k/n) = {limit:.4g}, so nothing is clipped and the "
        "threshold bias is at its worst; keep k/n well below a, such as 0.05 for a = 0.25"
    ]


def _threshold_group(xp: Namespace, rank: Array, tied: Array, k: Array) -> Array:
    """Return the size of the tied group that holds the k-th place of each column."""
    last = xp.argmax(xp.where(rank <= k, rank, 0), axis=-2, keepdims=True)
    return xp.take_along_axis(tied, last, axis=-2)


def is_crowd(tied: Array, k: Array) -> Array:
    """Tell whether a tied group of this size at the k-th place leaves the top k ill-defined."""
    return (tied > _FEW_TIED) & (4 * tied > k)


def _in_rows(ranks: Ranks, k: Array) -> tuple[Ranks, Array]:
    """Return the ranks among the rows that have weight, and how many of them hold the weight k."""
    host, ranks = backend_of(), type(ranks)(*map(np.asarray, ranks))
    counted = np.asarray(ranks.weights) > 0
    (shares,) = each_table(
        host, lambda one, _: (exceedances(host, intervals(host, one), k),), ranks
    )
    rows = ((counted & (ranks.rank > 0)) * shares).sum(axis=-2, keepdims=True)
    return rank_present(ranks, counted, ranks.ties), np.maximum(rows, 1)


def _crowds(ranks: AnyRanks, k: float | Array, place: str, names: Names) -> list[str]:
    """Describe any large ties at the k-th place. k is one number, or one for each column."""
    k, largest = np.asarray(k), evaluate(lambda xp, tied: tied.max(), group_sizes(ranks))
    if isinstance(ranks, Ranks) and ranks.weights is not None and largest > _FEW_TIED:
        ranks, k = _in_rows(ranks, k)
    if not is_crowd(largest, k).any():
        return []
    sizes = evaluate(_threshold_group, ranks.rank, ranks.tied, k)
    sizes = (sizes * is_crowd(sizes, k)).reshape(-1, sizes.shape[-1]).max(axis=0, initial=0)
    if not (crowded := np.flatnonzero(sizes)).size:
        return []
    columns = checks.name_columns(crowded, names)
    return [f"up to {sizes[crowded].max()} values are tied at the {place} in {columns}"]


def tie_warnings(ranks: AnyRanks, k: float | Array, names: Names = None) -> list[str]:
    """Warn of large ties at the threshold."""
    return [
        f"{crowd}, so it is unclear which rows are the extremes; use a k well below the number of "
        "values above the tie or, if it is the column's maximum, well above the number tied; or "
        "leave the column out"
        for crowd in ([] if is_traced(ranks, k) else _crowds(ranks, k, "threshold", names))
    ]


def likelihood_warnings(gamma: Array, ranks: Ranks, k: Array, c: Array) -> list[str]:
    """Warn of what biases a pairwise likelihood. `gamma` holds the estimates of its pairs."""
    if is_traced(gamma):
        return []
    gamma, count, level = np.asarray(gamma), float(k), float(np.max(np.asarray(c)))
    warnings = [
        f"{crowd}, as dry days may be, which biases the likelihood; lower c or k until k exp(c) is "
        "below the number of values above the tie"
        for crowd in (_crowds(ranks, count * np.exp(min(level, 40)), "clip", None) if level else [])
    ]
    small = np.count_nonzero((gamma > 0) & (gamma < _RESOLVED / count))
    if small >= _NOTABLE * gamma.size:
        warnings.append(
            f"discrete ranks bias the likelihood's gamma upwards where it is below {_RESOLVED}/k, "
            f"as for {small / gamma.size:.0%} of the pairs; use the clipped moments with "
            "correction='ranks'"
        )
    return warnings


def boundary_warnings(gamma: Array, names: Names = None) -> list[str]:
    if is_traced(gamma):
        return []
    gamma = np.asarray(gamma)
    ends = (
        (
            0,
            "Their extremes coincide; look for a duplicated column, or try a larger k and finite c",
        ),
        (
            math.inf,
            "They are never extreme together, so they may be tail independent. A larger k gives a "
            "finite gamma even then, so rely on the lower limit from fit(...).conf_int()",
        ),
    )
    warnings = []
    for end, meaning in ends:
        mask = (gamma == end) & ~np.eye(gamma.shape[-1], dtype=bool)
        if mask.any():
            warnings.append(f"gamma is estimated as {end} for {name_pairs(mask, names)}. {meaning}")
    return warnings


def _mean_sample_moments(gamma: Array, n: int, k: int, c: float, score: Score) -> Array:
    """Approximate E ê at each γ, where the partner of a rank ρ is extreme with R₁((ρ − ½)/k, 1)."""
    host, depth = backend_of(), scored_depth(n, k, c)
    edges = np.unique(np.geomspace(1, depth + 1, _GROUPS).round().astype(int)) - 1
    scores = clipped_scores(host, n, np.asarray(k, float), np.asarray(c), depth, score)
    sums = np.add.reduceat(scores, edges[:-1])
    places = np.log(2 * k / (edges[:-1] + edges[1:]))
    return copula_terms(host, places, np.sqrt(gamma)[:, None], None)[1] @ sums / k


@functools.lru_cache(maxsize=256)
@np.errstate(all="ignore")
def _largest_biased(n: int, k: int, c: float, order: float, values: bytes | None) -> float:
    """Find the γ̂ below which the ranks' bias is well above the standard error, or else 0.

    Both are those of the moment, at the true γ behind that estimate. `values` tabulate a score.
    """
    table = None if values is None else Tabulated(GRID, np.frombuffer(values))
    host, gamma, levels = backend_of(), _TRUE_GAMMAS, np.full_like(_TRUE_GAMMAS, c)
    score = score_on(host, order, table)
    moments = _mean_sample_moments(gamma, n, k, c, score)
    bias = np.maximum(expected_moment(host, gamma, np.asarray(levels[0]), None, score) - moments, 0)
    stderr = np.sqrt(moment_variance(host, gamma, levels, None, score, _ROUGH_NODES) / k)
    excess = np.log(bias / (_WELL_ABOVE * stderr))  # which falls as γ rises
    if not (biased := int(np.argmin(np.append(excess > 0, False)))):
        return 0.0
    limit = np.interp(0, -excess[: biased + 1], moments[: biased + 1])
    return float(moment_inverse(host, np.asarray(limit), np.asarray(levels[0]), None, score))


def rank_bias_warnings(
    gamma: Array,
    ranks: AnyRanks,
    k: ArrayLike,
    c: ArrayLike,
    order: ArrayLike,
    score: ScoreFunction | None,
) -> list[str]:
    """Warn if uncorrected ranks bias a notable share of the pairs by several standard errors."""
    if is_traced(gamma):
        return []
    gamma = np.asarray(gamma)
    n = ranks.n if ranks.weights is None else np.asarray(ranks.weights).sum(axis=-2).max().item()
    if not (positive := gamma > 0).any() or n > _HEAVIEST * ranks.n:
        return []
    middle_c = float(np.sort(np.asarray(c), axis=None)[np.size(c) // 2])
    values = None if score is None else tabulate(score).values.tobytes()
    limit = _largest_biased(
        round(n), round(float(np.asarray(k))), middle_c, plain_order(order), values
    )
    share = np.count_nonzero(positive & (gamma < limit)) / np.count_nonzero(positive)
    if share < _NOTABLE:
        return []
    return [
        f"discrete ranks bias gamma upwards by more than {_WELL_ABOVE} standard errors where its "
        f"estimate is below {limit:.3g}, as for {share:.0%} of the pairs; use correction='ranks'"
    ]


def lacking_warnings(matrix: Array, names: Names = None, needed: str = NEEDED) -> list[str]:
    if is_traced(matrix):
        return []
    lacking = np.isnan(np.asarray(matrix)) & ~np.eye(matrix.shape[-1], dtype=bool)
    if not lacking.any():
        return []
    return [
        f"there is too little data, and so no estimate, for {name_pairs(lacking, names)}. A pair "
        f"needs {needed} among its complete rows, and values that vary"
    ]


def report(*groups: Sequence[str]) -> None:
    for group in groups:
        for warning in group:
            checks.warn(warning)


def duplicate_warnings(ranks: AnyRanks, gamma: Array, names: Names) -> list[str]:
    """Columns with the same ranks, where the estimate does not show it by being 0."""
    rank = np.asarray(ranks.rank)
    # Equal ranks on a thousand rows are no coincidence, so a digest of that many will do.
    rows = rank[:: 1 + len(rank) // 2000]
    digests = np.random.default_rng(0).integers(2**62, size=len(rows)) @ rows
    same = (digests[:, None] == digests) & (np.asarray(gamma) > 0) & rows.any(axis=0)
    if not same.any():
        return []
    return [
        f"the columns have identical ranks for {name_pairs(same, names)}. Look for a duplicate; "
        "without correction='ranks' their gamma stays above 0"
    ]
