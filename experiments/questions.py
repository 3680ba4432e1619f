"""Questions about joint extremes, their true answers, and the answers of each contender."""

import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import integrate, linalg, special, stats

import jaxhr

from . import copulas

RAREST = 2e-7  # rarer events are left out, since their true chance is not known well enough
DRAWS = 20_000  # for a fitted copula's chances
FOUR = ("noisy", "Gaussian", "Student", "negated")
GAMMA = jaxhr.paper_variogram(1)
SITES = np.random.default_rng(1).random((30, 2))
CORRELATIONS = (0.5, 0.7, 0.85)


class Question(NamedTuple):
    """That at least so many of the variables pass the level q, for each of the counts."""

    kind: str
    variables: tuple[int, ...]
    counts: tuple[int, ...]
    q: float


class Case(NamedTuple):
    draw: Callable[[np.random.Generator], np.ndarray]
    questions: list[Question]
    truth: np.ndarray


def ask(risk, questions):
    return np.concatenate(
        [risk.probability(q, at_least=m, variables=list(v)) for _, v, m, q in questions]
    )


def by_fit_risk(x, questions, fading=None):
    return ask(jaxhr.fit_risk(x, window=1, missing="pairwise", fading=fading), questions)


def by_copulas(x, questions):
    """The Gaussian copula's answers and the Student copula's."""
    rng, (correlation, degrees) = np.random.default_rng(0), copulas.fit_elliptical(x)

    def chances(law, variables, counts, q):
        part = correlation[np.ix_(variables, variables)]
        found = copulas.elliptical_chances(rng, part, law, q, DRAWS)[np.array(counts) - 1]
        return np.maximum(found, q / (2 * DRAWS))  # where no draw got that far

    return [
        np.concatenate([chances(law, *one[1:]) for one in questions]) for law in (None, degrees)
    ]


def seconds_to_fit(x):
    """The fit, and then its first joint answer."""
    jaxhr.fit_risk(x[:200, :3], window=1).probability(0.01, at_least=2)  # loads the libraries
    start, risk = time.perf_counter(), jaxhr.fit_risk(x, window=1)
    fitted = time.perf_counter()
    risk.probability(0.001, at_least=10)
    return fitted - start, time.perf_counter() - fitted


def _known(draw, asked):
    """A case from pairs of a question and its true chances for m = 1, 2, ..."""
    questions = [
        one._replace(counts=tuple(m for m in one.counts if chances[m - 1] > RAREST))
        for one, chances in asked
    ]
    truth = [c[m - 1] for one, (_, c) in zip(questions, asked, strict=True) for m in one.counts]
    return Case(draw, [one for one in questions if one.counts], np.array(truth))


def of_one_kind(kind, gamma, counts, n=3000, q=0.001):
    question = Question("all", tuple(range(len(gamma))), counts, q)
    chances = copulas.chances(np.random.default_rng(0), kind, gamma, q)
    return _known(lambda rng: copulas.draw(rng, kind, gamma, n), [(question, chances)])


def _together(groups):
    """From independent groups' chances for m = 1, 2, ... to those of all their variables."""
    exactly = functools.reduce(np.convolve, (-np.diff([1, *chances, 0]) for chances in groups))
    return exactly[::-1].cumsum()[::-1][1:]


def mixed_groups(kinds=("noisy", "Gaussian", "negated"), gamma=GAMMA[:4, :4], n=3000, q=0.001):
    """Independent groups, each of its own kind."""
    size, rng = len(gamma), np.random.default_rng(0)
    groups = [copulas.chances(rng, kind, gamma, q) for kind in kinds]
    places = np.arange(size * len(kinds)).reshape(-1, size)
    asked = [
        (Question("group", tuple(group), tuple(range(2, size + 1)), q), chances)
        for group, chances in zip(places, groups, strict=True)
    ]
    asked.append((Question("all", tuple(places.ravel()), (2, 3, 5), q), _together(groups)))
    asked.append((Question("across", tuple(places[:, 0]), (2,), q), _together([[q]] * len(kinds))))
    return _known(lambda rng: np.hstack([copulas.draw(rng, k, gamma, n) for k in kinds]), asked)


def independent_pair(n=3000, q=0.01):
    """Two independent variables, each with three dependent neighbours."""
    draw = mixed_groups(("noisy", "noisy"), n=n).draw
    return Case(draw, [Question("pair", (0, 4), (2,), q)], np.array([q * q]))


def equicorrelated(correlation, size, q):
    """The exact chances for m = 1, ..., size, by integration over the common factor."""
    factor = np.linspace(-14, 14, 20_001)
    each = special.ndtr(
        (np.sqrt(correlation) * factor + special.ndtri(q)) / np.sqrt(1 - correlation)
    )
    tails = stats.binom.sf(np.arange(size)[:, None], size, each)
    return integrate.trapezoid(tails * stats.norm.pdf(factor), factor)


def gaussian_groups(correlations=CORRELATIONS, size=8):
    return linalg.block_diag(*(r + (1 - r) * np.eye(size) for r in correlations))


def gaussian_group_chances(q, correlations=CORRELATIONS, size=8):
    return _together([equicorrelated(r, size, q) for r in correlations])


def all_of_24(n=8000, q=0.002):
    question = Question("all", tuple(range(24)), (24,), q)
    return Case(
        lambda rng: rng.multivariate_normal(np.zeros(24), gaussian_groups(), n),
        [question],
        gaussian_group_chances(q)[-1:],
    )


def about_a_table(x, levels=(0.05, 0.02, 0.01), each=5):
    """Counts among all, the nearest and the farthest pairs, and random subsets of three to five."""
    d, rng = x.shape[1], np.random.default_rng(0)
    pairs = np.transpose(np.triu_indices(d, 1))
    pairs = pairs[np.argsort(pd.DataFrame(x).corr("spearman").to_numpy()[*pairs.T])]
    few, counts = min(each, len(pairs) // 2), np.clip([2, d / 4, d / 2, 0.8 * d], 2, d).round()
    subsets = [np.sort(rng.choice(d, min(3 + i % 3, d - 1), replace=False)) for i in range(each)]
    asked = [("all", range(d), np.unique(counts.astype(int)))]
    asked += [("near", pair, [2]) for pair in pairs[-few:]]
    asked += [("far", pair, [2]) for pair in pairs[:few]]
    asked += [("subsets", subset, [2, len(subset)]) for subset in subsets]
    return [Question(kind, tuple(v), tuple(m), q) for q in levels for kind, v, m in asked]


def observed(x, questions):
    """The questions at the levels that whole ranks give, and for each count its rows and events."""
    shuffled = np.random.default_rng(0).random(x.shape).argsort(axis=0)  # to break ties at random
    places = pd.DataFrame(np.take_along_axis(-x, shuffled, 0)).rank(method="first").to_numpy()
    ranks = np.take_along_axis(places, shuffled.argsort(axis=0), 0)
    asked, rows, events = [], [], []
    for question in questions:
        part = ranks[:, question.variables]
        sizes, complete = np.nanmax(part, axis=0), part[~np.isnan(part).any(axis=1)]
        passed = (complete <= (tops := np.round(question.q * sizes))).sum(axis=1)
        asked.append(question._replace(q=float(np.mean(tops / sizes))))
        rows += [len(complete)] * len(question.counts)
        events += [(passed >= m).sum() for m in question.counts]
    return asked, np.array(rows), np.array(events)
