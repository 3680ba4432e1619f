"""Search for a sparse graph by dropping and adding edges, on the host.

The *evidence* for an edge is w² / (H⁻¹)ₑₑ, its Wald statistic over half the number of rows. It is
close to the square of the partial correlation.
"""

import numpy as np

from .edges import minimum_spanning_tree
from .positive import rough_positive_weights
from .sparse import SparseModel, eliminate, inverse_hessian, refit, score_tests

_SETTLED = 0.1  # a Newton decrement after which one more step leaves nothing that matters
_EDGES_EACH, _EDGES_ANYWAY = 6, 1200  # a bound on the graph, whose Hessian is a dense matrix
_TRIED_EACH = 4  # pairs tested in a round, for each variable
_MOST_ROUNDS = 10
_FIRST_CUT = 0.25  # of the evidence asked for. The quadratic model would not hold for one long cut.
MOST_EVIDENCE = 0.5  # the most evidence that is ever asked for; see `_prune`
_NEGATIVE = 2  # Tuned: a negative weight needs this much more evidence to enter.


def most_edges(d: int) -> int:
    return max(_EDGES_EACH * d, _EDGES_ANYWAY)


def _tree_model(gamma: np.ndarray) -> SparseModel:
    tree = minimum_spanning_tree(gamma)
    model = refit(gamma, tree, 1 / gamma[*tree.T], _SETTLED)
    assert model is not None  # positive entries on a tree are always a model
    return model


def starting_model(gamma: np.ndarray, weights: np.ndarray | None = None) -> SparseModel:
    """Fit a model on the strongest edges of the EMTP2 estimate, whose `weights` may be known."""
    weights = rough_positive_weights(gamma) if weights is None else weights
    shares = np.triu(weights * gamma, 1)
    shares[*minimum_spanning_tree(gamma).T] = np.inf
    strongest = np.argsort(-shares, axis=None)[: min(most_edges(len(gamma)), (shares > 0).sum())]
    edges = np.transpose(np.unravel_index(strongest, gamma.shape))
    return refit(gamma, edges, weights[*edges.T], _SETTLED) or _tree_model(gamma)


def _prune(gamma: np.ndarray, model: SparseModel, least: float) -> SparseModel:
    """Drop the edges with less evidence than `least`. A bridge has the evidence 1, and stays."""
    while True:
        kept, weights = eliminate(model.weights, inverse_hessian(model.sigma, model.edges), least)
        smaller = None if kept.all() else refit(gamma, model.edges[kept], weights[kept], _SETTLED)
        if smaller is None:
            return model
        model = smaller


def _entrants(gamma: np.ndarray, model: SparseModel, least: float) -> np.ndarray:
    """Return pairs with enough evidence that share no variable, so their tests hardly overlap."""
    pairs, tests = score_tests(gamma, model, _TRIED_EACH * len(gamma))
    evidence = tests**2 / np.where(tests > 0, 1, _NEGATIVE)
    used, chosen = np.zeros(len(gamma), bool), []
    for place in np.argsort(-evidence)[: (evidence >= least).sum()]:
        if not used[pairs[place]].any():
            used[pairs[place]] = True
            chosen.append(place)
    return pairs[chosen[: most_edges(len(gamma)) - len(model.edges)]]


def search(gamma: np.ndarray, model: SparseModel, least: float) -> SparseModel:
    """Find a graph near the model's whose edges, and no other pairs, have the evidence `least`."""
    least = min(least, MOST_EVIDENCE)
    model = _prune(gamma, _prune(gamma, model, _FIRST_CUT * least), least)
    for _ in range(_MOST_ROUNDS):
        if not len(new := _entrants(gamma, model, least)):
            break
        edges, start = np.vstack([model.edges, new]), np.append(model.weights, np.zeros(len(new)))
        if (larger := refit(gamma, edges, start, _SETTLED)) is None:
            break
        before, model = model, _prune(gamma, larger, least)
        if np.array_equal(model.edges, before.edges):
            break
    order = np.lexsort(model.edges.T[::-1])
    return SparseModel(model.edges[order], model.weights[order], model.sigma)
