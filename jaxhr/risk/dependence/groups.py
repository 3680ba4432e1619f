"""Find the groups of variables that are independent of each other, on the host.

Two variables are linked if their normal scores are correlated, or if they have too many joint
extremes. Each linked set then stands as one variable, the mean of its scores, and the tests are
repeated. So a link that is too weak for any pair to show is found by all pairs together.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ...backend import Ranks, backend_of
from ...estimators.hyperplane import tail_probabilities
from ...model.pairs import from_pairs, to_pairs
from .counts import TOP, count_pairs, event_ranks, threshold_grid

# Fixed, by judgement.
_FALSE_LINKS = 4  # over the number of rows: the probability that one round of tests errs
_HINT = 10  # times as large are the tests for a hint of a link
_STRONG = 0.25  # the correlation from which a link shows in the extremes of an ordinary record
_RARE = 0.03  # the level from which joint extremes speak for those beyond the record
_BEST = 10  # Where only all pairs together show a link, one is made for so many variables.


class Partitions(NamedTuple):
    """Three ways to divide the variables. Each numbers the groups from 0, by their first member."""

    groups: np.ndarray
    finer: np.ndarray
    """The groups without their weak links, which the rare events of the record do not show."""
    coarser: np.ndarray
    """The groups with the links of which there is only a hint."""


def numbered(labels: np.ndarray) -> np.ndarray:
    """Number the groups from 0, in the order of their first members."""
    _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[inverse]


def members(labels: np.ndarray) -> list[np.ndarray]:
    """List the variables of each group of two or more, and last all that stand alone."""
    sizes = np.bincount(labels)
    found = [labels == label for label in np.flatnonzero(sizes > 1)] + [sizes[labels] == 1]
    return [np.flatnonzero(one) for one in found if one.any()]


@dataclasses.dataclass(frozen=True, eq=False)
class _Tests:
    """Tests of each pair's independence. Their p-values allow for the number of tests."""

    ranks: Ranks

    @functools.cached_property
    def scores(self) -> np.ndarray:
        return -np.asarray(backend_of().special.ndtri(tail_probabilities(self.ranks)))

    @functools.cached_property
    def bulk(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's correlation, and its rows, which count for less if both have a memory."""
        counts = count_pairs(backend_of(), self.ranks, (TOP,))
        scores = np.nan_to_num(self.scores - np.nanmean(self.scores, axis=0))
        memory = (scores[1:] * scores[:-1]).sum(axis=0) / ((scores**2).sum(axis=0) + 1e-12)
        shared = np.maximum(to_pairs(np.outer(memory, memory)), 0)  # as in Bartlett's formula
        return np.asarray(counts.bulk), np.asarray(counts.rows * (1 - shared) / (1 + shared))

    @functools.cached_property
    def z(self) -> np.ndarray:
        correlation, rows = self.bulk
        return np.arctanh(correlation * (1 - 1e-9)) * np.sqrt(np.maximum(rows - 3, 0))

    @functools.cached_property
    def of_bulk(self) -> np.ndarray:
        return 2 * np.asarray(backend_of().special.ndtr(-abs(self.z))) * len(self.z)

    @functools.cached_property
    def _of_levels(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy import special

        levels = threshold_grid(self.ranks.n, TOP)
        counts, q = count_pairs(backend_of(), self.ranks, levels), np.array(levels)[:, None]
        extremes = q * np.maximum(self.bulk[1], 1)
        poisson = special.gammainc(counts.chi * extremes, q * extremes)
        return q, np.where(counts.usable, poisson, 1) * poisson.size

    def of_tail(self, top: float) -> np.ndarray:
        """Return each pair's least p-value for its joint extremes, at the levels from `top` on."""
        q, values = self._of_levels
        return values.min(axis=0, where=q <= top, initial=np.inf)

    def links(self, size: float) -> np.ndarray:
        """Return the pairs that fail a test. If only all together do, return the likeliest few."""
        links = 2 * np.minimum(self.of_bulk, self.of_tail(TOP)) < size
        if links.any() or backend_of().special.ndtr(-self.z.sum() / len(links) ** 0.5) >= size:
            return links
        return self.z >= np.sort(self.z)[-math.ceil(self.scores.shape[1] / _BEST)]

    def strong_links(self, size: float) -> np.ndarray:
        return (2 * self.of_bulk < size) & (self.bulk[0] > _STRONG)

    def rare_links(self, size: float) -> np.ndarray:
        """Return the links that the rare events show, or that are strong enough to reach them."""
        return self.strong_links(size) | (2 * self.of_tail(_RARE) < size)


Links: TypeAlias = Callable[[_Tests, float], np.ndarray]


def _components(links: np.ndarray, d: int) -> np.ndarray:
    from scipy import sparse

    ends = tuple(side[links] for side in np.triu_indices(d, 1))
    graph = sparse.coo_array((np.ones(links.sum()), ends), (d, d))
    return numbered(sparse.csgraph.connected_components(graph, directed=False)[1])


def _pooled(labels: np.ndarray, scores: np.ndarray, links_of: Links, size: float) -> np.ndarray:
    """Join groups for as long as their mean scores are linked, by tests of this size."""
    while (count := int(labels.max()) + 1) > 1:
        weights = np.eye(count)[labels]
        with np.errstate(invalid="ignore"):
            means = (np.nan_to_num(scores) @ weights) / (~np.isnan(scores) @ weights)
        if not (links := links_of(_Tests(event_ranks(means)), size)).any():
            break
        labels = _components(links, count)[labels]
    return labels


def _adopted(labels: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """Put each lone variable with its best partner in a group, if their correlation is strong.

    A short record cannot prove such a link among so many, but still less that there is none.
    """
    alone = np.bincount(labels)[labels] == 1
    partners = np.asarray(from_pairs(backend_of(), correlations, len(labels))) * ~alone
    adopted = alone & (partners.max(axis=1) > _STRONG)
    return numbered(np.where(adopted, labels[partners.argmax(axis=1)], labels))


def find_groups(ranks: Ranks) -> Partitions:
    """Divide the variables into independent groups, and say how else they might be divided."""
    (n, d), tests = ranks.rank.shape, _Tests(ranks)
    if d == 1:
        return Partitions(*np.zeros((3, 1), int))
    size, scores = _FALSE_LINKS / n, tests.scores
    if not (whole := _components(tests.strong_links(size), d)).any():  # as in most records
        return Partitions(whole, whole, whole)

    def joined(labels: np.ndarray, of_pairs: Links, of_groups: Links, size: float) -> np.ndarray:
        """Join the linked pairs, then the linked groups.

        As in Holm's procedure, the size is shared only among the pairs that are still apart.
        """
        while (apart := np.asarray(to_pairs(labels[:, None] != labels))).any():
            if not (links := apart & of_pairs(tests, size / apart.mean())).any():
                break
            labels = _components(links | ~apart, d)
        return _pooled(labels, scores, of_groups, size)

    finer = joined(whole, _Tests.rare_links, _Tests.strong_links, size)
    groups = _adopted(joined(finer, _Tests.links, _Tests.links, size), tests.bulk[0])
    return Partitions(groups, finer, joined(groups, _Tests.links, _Tests.links, _HINT * size))
