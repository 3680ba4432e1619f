"""Learn a sparse graph from an estimate of Γ, on the host."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..backend import Array, Arrays, backend_of, checks
from ..backend.arrays import ArrayLike, Float, Int, Real
from ..backend.memory import check_fits, fitting
from ..backend.threads import blocks
from ..model.conversions import rooted_covariance
from ..model.factors import log_determinant, rooted_factor
from ..model.repair import nearest_variogram
from ..storage.archive import Format, is_count
from ..storage.files import PathLike
from .completion import try_completion
from .edges import host_estimate, minimum_spanning_tree, unreachable
from .lasso import Lasso, graphical_lasso

_COPIES = 50  # of a matrix, that its lasso needs at once


def _votes(gamma: Array, roots: np.ndarray, penalties: np.ndarray, adaptive: bool) -> Arrays:
    """Count these roots' votes for each pair at each penalty, and say whether any lasso failed."""
    d = len(gamma)
    others = np.array([np.delete(np.arange(d), root) for root in roots])
    places = np.arange(len(roots))[:, None, None], others[:, :, None], others[:, None, :]
    sigma = np.asarray(rooted_covariance(backend_of(), gamma, roots))[places]
    scale = np.sqrt(np.diagonal(sigma, axis1=1, axis2=2))
    correlation, off = sigma / (scale[:, :, None] * scale[:, None, :]), 1 - np.eye(d - 1)
    votes, failed = np.zeros((len(penalties), d, d), int), np.zeros(len(penalties), int)
    first = last = Lasso(correlation, -correlation, True)
    for place, penalty in enumerate(penalties):
        shrink = penalty / penalties[place - 1] if place else penalty
        first = graphical_lasso(correlation, penalty * off, shrink * first.dual)
        if adaptive:
            own = np.sqrt(np.diagonal(first.theta, axis1=1, axis2=2))
            weights = 0.1 / (abs(first.theta) / (own[:, :, None] * own[:, None, :]) + 0.01)
            last = graphical_lasso(correlation, penalty * weights * off, shrink * last.dual)
        else:
            last = first
        ballots = np.zeros((len(roots), d, d), bool)
        ballots[places] = last.theta != 0
        votes[place], failed[place] = ballots.sum(axis=0), not (first.converged and last.converged)
    return votes, failed


def _vote_path(gamma: Array, penalties: np.ndarray, adaptive: bool) -> list[np.ndarray]:
    """Return the majority's edges at each of the penalties, which must descend."""
    d = len(gamma)
    if d == 2:
        return [np.array([[0, 1]]) for _ in penalties]
    job = f"learning a graph on {d:,} variables"
    check_fits(8 * _COPIES * d**2, job, "use minimum_spanning_tree")
    votes, failed = np.zeros((len(penalties), d, d), int), np.zeros(len(penalties), int)
    for roots in blocks(range(d), fitting(_COPIES * d**2)):
        more = _votes(gamma, np.arange(d)[roots], penalties, adaptive)
        votes, failed = votes + more[0], failed + more[1]
    for penalty in penalties[failed > 0]:
        checks.warn(f"the graphical lasso did not converge at penalty {penalty:.3g}; raise it")
    return [np.argwhere(np.triu(2 * count > d - 2, 1)) for count in votes]


def _path(gamma: Array, penalty: ArrayLike, adaptive: bool) -> list[np.ndarray]:
    penalties = np.asarray(checks.nonnegative("penalty", penalty), float)
    if penalties.ndim > 1 or not penalties.size:
        raise ValueError(f"penalty must be one number or a list, got shape {penalties.shape}")
    levels, places = np.unique(-np.minimum(penalties.ravel(), 1e6), return_inverse=True)
    graphs = _vote_path(gamma, -levels, adaptive)
    return [graphs[place] for place in places]


def learn_graph(
    gamma: Real[ArrayLike, "d d"], penalty: Real[ArrayLike, "*path"], *, adaptive: bool = True
) -> Int[np.ndarray, "m 2"] | list[Int[np.ndarray, "_ 2"]]:
    """Return the `(m, 2)` edges that most of the d rooted graphical lassos agree on.

    Each lasso works on the correlation matrix of Σ rooted at one variable, and has no say on that
    variable's edges. Useful penalties lie from 0.01 to 0.5. A list of penalties gives a list of
    graphs. Γ is repaired first if it is not strictly valid, and a disconnected graph draws a
    warning. `adaptive` adds a second lasso that penalises the strong edges of the first less;
    without it, false edges survive even with unlimited data.

    Examples:
        >>> chain = abs(np.subtract.outer(range(4), range(4)))
        >>> learn_graph(chain, 0.1).tolist()
        [[0, 1], [1, 2], [2, 3]]

    Reference: Engelke, Lalancette and Volgushev, on learning extremal graphs in high dimensions.
    """
    gamma = nearest_variogram(host_estimate(gamma))
    graphs = _path(gamma, penalty, adaptive)
    broken = [
        f"{value:.3g}"
        for value, edges in zip(np.ravel(penalty), graphs, strict=True)
        if unreachable(edges, len(gamma)).size
    ]
    if broken:
        checks.warn(
            f"the graph is disconnected at penalty {checks.listing(broken)}, so it is no "
            "Hüsler-Reiss model; lower the penalty, or use select_graph"
        )
    return graphs if np.ndim(penalty) else graphs[0]


class GraphChoice(NamedTuple):
    """The best graph on a path of penalties. The penalty inf stands for the spanning tree."""

    edges: Int[np.ndarray, "m 2"]
    gamma: Float[Array, "d d"]
    """The estimate, completed on the edges."""
    penalty: float
    penalties: Float[np.ndarray, " path"]
    scores: Float[np.ndarray, " path"]
    """A score for each penalty; lower is better, and a disconnected graph has inf."""
    graphs: list[Int[np.ndarray, "_ 2"]]

    def save(self, path: PathLike) -> None:
        """Write the choice without pickle; see `load`."""
        FORMAT.save(path, self)


FORMAT = Format(
    GraphChoice,
    kind="graph choice",
    newest=1,
    arrays=("edges", "gamma", "penalty", "penalties", "scores"),
    lists={"graphs as graph": "penalties"},
    convert={"penalty": float},
    rules={"edges": is_count},
)


def select_graph(
    gamma: Real[ArrayLike, "d d"], k: int, penalties: Real[ArrayLike, "*path"] | None = None
) -> GraphChoice:
    """Choose among `learn_graph`'s graphs, and the spanning tree, by an extended BIC.

    The score is k log Det Σ + m (log k + 2 log d), where Σ belongs to the completion on the m
    edges, and k is the number of extremes behind the estimate.

    Examples:
        >>> chain = abs(np.subtract.outer(range(4), range(4)))
        >>> select_graph(chain, k=200).edges.tolist()
        [[0, 1], [1, 2], [2, 3]]
    """
    gamma, k = nearest_variogram(host_estimate(gamma)), checks.size("k", k, 2)
    penalties = np.geomspace(0.5, 0.01, 12) if penalties is None else penalties
    graphs = [minimum_spanning_tree(gamma), *_path(gamma, penalties, adaptive=True)]
    host, d = backend_of(), len(gamma)
    fits = [None if unreachable(e, d).size else try_completion(host, gamma, e) for e in graphs]
    scores = np.full(len(graphs), math.inf)
    for place, (edges, fit) in enumerate(zip(graphs, fits, strict=True)):
        if fit is not None:
            log_det = log_determinant(host, rooted_factor(host, fit))
            scores[place] = k * log_det + len(edges) * (math.log(k) + 2 * math.log(d))
    best, penalties = int(np.argmin(scores)), np.append(math.inf, penalties)
    completed = np.asarray(fits[best])
    return GraphChoice(graphs[best], completed, float(penalties[best]), penalties, scores, graphs)
