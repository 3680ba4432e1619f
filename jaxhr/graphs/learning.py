"""Learn a sparse graph from an estimate of Γ, on the host."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..backend import Array, backend_of, checks
from ..backend.arrays import ArrayLike, Int, Real
from ..backend.memory import check_fits
from ..model.conversions import rooted_covariance
from ..model.factors import log_determinant, rooted_factor
from ..model.repair import nearest_variogram
from .choice import GraphChoice
from .completion import try_completion
from .edges import host_estimate, unreachable
from .lasso import graphical_lasso
from .trees import minimum_spanning_tree


def _vote_path(gamma: Array, penalties: Array, adaptive: bool) -> Iterator[np.ndarray]:
    """The majority's edges, for penalties that descend."""
    d = len(gamma)
    check_fits(120 * d**3, f"learning a graph on {d:,} variables", "use minimum_spanning_tree")
    if d == 2:
        yield from (np.array([[0, 1]]) for _ in penalties)
        return
    others = np.array([np.delete(np.arange(d), root) for root in range(d)])
    places = np.arange(d)[:, None, None], others[:, :, None], others[:, None, :]
    sigma = rooted_covariance(backend_of(), gamma, np.arange(d))[places]
    scale = np.sqrt(np.diagonal(sigma, axis1=1, axis2=2))
    correlation, off = sigma / scale[:, :, None] / scale[:, None, :], 1 - np.eye(d - 1)
    state = np.stack([np.eye(d - 1) + 0 * correlation, 0 * correlation])
    for penalty in penalties:
        state, converged = graphical_lasso(correlation, penalty * off, state)
        theta = state[0]
        if adaptive:
            own = np.sqrt(np.diagonal(theta, axis1=1, axis2=2))
            partial = abs(theta) / own[:, :, None] / own[:, None, :]
            weights = 0.1 / (partial + 0.01)
            (theta, _), again = graphical_lasso(correlation, penalty * weights * off, state)
            converged &= again
        if not converged:
            checks.warn(f"the graphical lasso did not converge at penalty {penalty:.3g}; raise it")
        votes = np.zeros((d, d, d), bool)
        votes[places] = theta != 0
        yield np.argwhere(np.triu(2 * votes.sum(axis=0) > d - 2, 1))


def _path(gamma: Array, penalty: ArrayLike, adaptive: bool) -> list[np.ndarray]:
    penalties = np.asarray(checks.nonnegative("penalty", penalty), float)
    if penalties.ndim > 1 or not penalties.size:
        raise ValueError(f"penalty must be one number or a list, got shape {penalties.shape}")
    levels, places = np.unique(-np.minimum(penalties.ravel(), 1e6), return_inverse=True)
    graphs = list(_vote_path(gamma, -levels, adaptive))
    return [graphs[place] for place in places]


def learn_graph(
    gamma: Real[ArrayLike, "d d"], penalty: Real[ArrayLike, "*path"], *, adaptive: bool = True
) -> Int[np.ndarray, "m 2"] | list[Int[np.ndarray, "_ 2"]]:
    """The `(m, 2)` edges that most of the d rooted graphical lassos agree on.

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
