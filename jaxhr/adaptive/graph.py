"""A graph from the data: how much evidence an edge needs, and how stable each edge is."""

import math
from typing import NamedTuple

import numpy as np

from ..estimators.hyperplane import WeightedScores, high_rows
from ..graphs.search import MOST_EVIDENCE, search, starting_model
from ..graphs.sparse import SparseModel, eliminate, inverse_hessian, refit, score_tests
from .spectrum import Spectrum, extreme_shares, fit_power, towards_pairs

# Tuned: the search reaches down to the rank 19 k^0.8, so the fewer the extremes, the further.
_DEPTH, _DEPTH_POWER = 19, 0.8
# Tuned: rows that far down are not quite Hüsler–Reiss, which gives false edges an evidence of about
# this much, times the share of the rows that are used.
_BIAS = 0.025
_STRICTER = 2.5  # Tuned: see `_past_the_gap`.
_BLOCKS = 100  # Fixed: runs of consecutive rows, which allow for serial dependence.
_RESAMPLES = 100
_EXACT = 1e-7


class Graph(NamedTuple):
    model: SparseModel
    """The sparse model, moved to the level of the k extremes."""
    stability: np.ndarray
    rows: float
    """The number of independent rows that the search was worth."""


def least_evidence(sample: WeightedScores, rows: float) -> float:
    """Return the evidence an edge needs: an extended BIC for so many rows, and more for bias."""
    d, used = sample.scores.shape[1], np.count_nonzero(sample.weights) / len(sample.weights)
    return (math.log(max(rows, 2)) + 2 * math.log(d)) / rows + _BIAS * used


def _block_errors(sample: WeightedScores, edges: np.ndarray) -> np.ndarray:
    """Return each block's share in the error of γ on these edges."""
    weights, mean = sample.weights / sample.weights.sum(), sample.mean()
    blocks = np.array_split(np.arange(len(weights)), min(_BLOCKS, len(weights)))
    sums = np.zeros((len(blocks), len(edges)))
    for total, rows in zip(sums, blocks, strict=True):
        centred = sample.scores[rows[weights[rows] > 0]] - mean
        gaps = centred[:, edges[:, 0]] - centred[:, edges[:, 1]]
        total += weights[rows][weights[rows] > 0] @ gaps**2
    return sums - np.outer([weights[rows].sum() for rows in blocks], sums.sum(axis=0))


def _independent_rows(sample: WeightedScores, model: SparseModel) -> float:
    """Return the size of a Gaussian sample whose weights would vary as the blocks' do."""
    spread = inverse_hessian(model.sigma, model.edges)
    variances = ((_block_errors(sample, model.edges) @ spread) ** 2).sum(axis=0)
    return 2 / max(np.mean(variances / spread.diagonal()), 2 / sample.size)


def _past_the_gap(gamma: np.ndarray, model: SparseModel, least: float) -> tuple[SparseModel, float]:
    """Ask for more evidence if more edges lie just above the bar than in the next band up.

    False edges thin out as the bar rises, and weak true ones do not.
    """
    higher = min(_STRICTER * least, MOST_EVIDENCE)
    strict = search(gamma, model, higher)
    evidence = strict.weights**2 / inverse_hessian(strict.sigma, strict.edges).diagonal()
    thinning = len(model.edges) - len(strict.edges) > (evidence < _STRICTER * higher).sum()
    return (strict, higher) if thinning else (model, least)


def _stability(
    sample: WeightedScores, gamma: np.ndarray, model: SparseModel, least: float
) -> np.ndarray:
    """Return how often each edge survives random weights on the blocks, and d rival pairs.

    The weights of the edges follow by one Newton step.
    """
    edges = np.vstack([model.edges, score_tests(gamma, model, len(gamma))[0]])
    spread = inverse_hessian(model.sigma, edges)
    errors = _block_errors(sample, edges)
    noise = np.random.default_rng(0).standard_normal((_RESAMPLES, len(errors))) @ errors
    start = np.pad(model.weights, (0, len(edges) - len(model.edges)))
    weights = start + ((model.gamma - gamma)[*edges.T] - noise) @ spread
    return np.mean([eliminate(row, spread, least)[0] for row in weights], axis=0)[
        : len(model.edges)
    ]


def _at_extremes(
    model: SparseModel, scores: np.ndarray, k: int, pairwise: np.ndarray
) -> SparseModel:
    spectrum = Spectrum.of(model.gamma)
    (extremes,) = extreme_shares(scores, k, [np.ones(len(scores), bool)])
    gamma = towards_pairs(fit_power(spectrum, [(spectrum, extremes)])[0], pairwise).variogram()
    return refit(gamma, model.edges, model.weights, _EXACT) or model


def find_graph(scores: np.ndarray, k: int, pairwise: np.ndarray) -> Graph:
    """Find the graph from complete Gumbel scores, and an estimate of each γ for the level."""
    sample = high_rows(scores, min(len(scores), _DEPTH * k**_DEPTH_POWER))
    gamma = sample.variogram()
    first = search(gamma, starting_model(gamma), least_evidence(sample, sample.size))
    rows = _independent_rows(sample, first)
    least = min(least_evidence(sample, rows), MOST_EVIDENCE)
    model, least = _past_the_gap(gamma, search(gamma, first, least), least)
    return Graph(
        _at_extremes(model, scores, k, pairwise), _stability(sample, gamma, model, least), rows
    )
