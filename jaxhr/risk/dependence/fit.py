"""Fit the dependence of a risk model on the host: the pairs' curves, and a law that joins them."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from ...adaptive.model_inputs import extremes_among_maxima, pairwise_gamma
from ...backend import Array, Ranks, backend_of
from ...backend.memory import fitting
from ...backend.threads import blocks, in_parts, one_blas_thread
from ...estimators.masks import rank_with_gaps
from ...model.pairs import from_pairs, to_pairs
from ...model.validity import centre
from ...theory.copula import gamma_to_chi
from .bivariate import normal_chi, stable_limit
from .choice import counted, law_evidence
from .counts import FEWEST, TOP, count_pairs, threshold_grid
from .curves import fit_curves
from .embedding import nearest_correlation, nearest_gamma, pair_gamma, symmetric_root
from .fading import best_fading, fading_law, gamma_for
from .families import DEPTHS
from .laws import Gaussian, Law, MaxStable

Unit: TypeAlias = Literal["rows", "windows", "years"]
"""What an event is: one row or day, a window of several, or the maximum of a year."""

# Fixed: the grids on which a law is held.
_KNOTS = DEPTHS[::4]
_LEVELS = np.exp(-np.exp(_KNOTS))[:, None]
_STRENGTHS = np.linspace(0, 8, 801)  # artanh ρ, on which χ is inverted
_DEEPEST = 0.5  # the largest q₀
# Tuned: how many times k the counts go down. Many windows are quiet, so their lower levels mislead.
_REACH = {"rows": 3, "windows": 1.5, "years": 1}
EXTREMES_A_YEAR, ENOUGH_EXTREMES = 2, 60  # the default k where a window joins rows


def event_ranks(events: np.ndarray) -> Ranks:
    return rank_with_gaps(events, "share")


def default_k(events: np.ndarray, unit: Unit, years: float | None) -> int:
    """Choose k, allowing that most windows may hold no real event, and most days no rain."""
    if unit == "years":
        return extremes_among_maxima(len(events))
    wet = (events > np.nanmin(events, axis=0)).sum(axis=0) / (~np.isnan(events)).sum(axis=0)
    k = min(
        len(events) // 10,
        int(len(events) * np.median(wet) / (_REACH[unit] if unit == "rows" else 1)),
    )
    if unit == "windows" and years is not None:
        k = min(k, max(round(EXTREMES_A_YEAR * years), ENOUGH_EXTREMES))
    return max(k, 2)


def _filled(given: Array, known: np.ndarray) -> np.ndarray:
    """Fill in each ρ or χ that the data lacks, as the largest product along a third variable."""
    matrices = np.where(known, given, 0)
    for row in np.flatnonzero(~known.all(axis=1)):
        through = (
            matrices[..., row, :, None] * matrices[..., ~known[row]] * known[row, :, None]
        ).max(axis=-2)
        matrices[..., row, ~known[row]] = through
    return (matrices + matrices.mT) / 2


def _by_knots(function: Callable[[slice], np.ndarray], d: int) -> np.ndarray:
    """Apply a function at all knots: small matrices together, and large ones one at a time."""

    def of_part(part: range) -> list[np.ndarray]:
        return [function(knots) for knots in blocks(part, fitting(8 * d**2))]

    with one_blas_thread():
        return np.concatenate(sum(in_parts(of_part, len(_KNOTS), 16 * d**2), []))


def _gaussian(correlations: np.ndarray) -> Gaussian:
    def roots(knots: slice) -> np.ndarray:
        return symmetric_root(nearest_correlation(correlations[knots]))

    return Gaussian(_KNOTS, _by_knots(roots, correlations.shape[-1]))


def _max_stable(correlations: np.ndarray) -> MaxStable:
    host, d = backend_of(), correlations.shape[-1]

    def roots(knots: slice) -> np.ndarray:
        q = _LEVELS[knots]
        limits = stable_limit(host, normal_chi(host, to_pairs(correlations[knots]), q), q)
        gammas = nearest_gamma(from_pairs(host, pair_gamma(limits, q), d), q[..., None])
        return symmetric_root(centre(-gammas / 2))

    return MaxStable(_KNOTS, _by_knots(roots, d))


@dataclasses.dataclass(frozen=True, eq=False)
class Dependence:
    """A fitted law, with the level q₀ at which it is summed up."""

    law: Law
    q0: float
    exponent: float | None = None
    """The exponent of fading, for a law whose pairs all fade alike."""

    def chi(self, q: float) -> np.ndarray:
        chi = self.law.chi(backend_of(), np.asarray(q))
        return np.where(np.eye(len(chi)), 1, chi)

    @functools.cached_property
    def fading(self) -> float:
        return best_fading(self.chi, self.q0) if self.exponent is None else self.exponent

    @functools.cached_property
    def _max_stable(self) -> MaxStable:
        if isinstance(self.law, MaxStable):
            return self.law
        return _max_stable(np.asarray(self.law.correlation(backend_of(), _LEVELS)))

    def under(self, name: str) -> "Dependence":
        """Return the law of this name that has these pairs, as nearly as it can."""
        if name == self.law.name:
            return self
        if name == "max-stable":
            return Dependence(self._max_stable, self.q0)
        tables = np.log(normal_chi(backend_of(), np.tanh(_STRENGTHS), _LEVELS))
        levels = zip(_LEVELS[:, 0], tables, strict=True)
        pairs = [np.interp(np.log(self.chi(q)), table, _STRENGTHS) for q, table in levels]
        return Dependence(_gaussian(np.tanh(pairs)), self.q0)

    def gamma_at(self, q: np.ndarray | float) -> np.ndarray:
        """Return Γ at the levels q, for the max-stable law with these pairs."""
        each = np.broadcast_to(q, self.law.roots.shape[1])
        return np.asarray(self._max_stable.variogram(backend_of(), each))


def with_exponent(gamma: np.ndarray, q0: float, fading: float) -> Dependence:
    return Dependence(fading_law(gamma, q0, fading), q0, fading)


@dataclasses.dataclass(frozen=True, eq=False)
class Pairs:
    """The ranks of some events, with the settings for a fit of their dependence."""

    ranks: Ranks
    k: int
    unit: Unit
    fading: float | None
    """The exponent, if all pairs are to fade alike."""
    gumbel_noise: np.ndarray | None = None
    """A Gumbel number for each family, to draw the curves from their posterior."""

    @property
    def q0(self) -> float:
        return min(self.k / self.ranks.n, _DEEPEST)

    @property
    def top(self) -> float:
        """The commonest level that counts."""
        return min(max(_REACH[self.unit] * self.q0, 2 * FEWEST / self.ranks.n), TOP)

    @functools.cached_property
    def correlations(self) -> np.ndarray:
        """The matrix of ρ at each knot."""
        host, (n, d) = backend_of(), self.ranks.rank.shape
        levels = threshold_grid(n, self.top)
        counts = count_pairs(host, self.ranks, levels)
        curves = fit_curves(host, counts, levels, d)
        curves = curves if self.gumbel_noise is None else curves.drawn(self.gumbel_noise)
        pairs = np.tanh([curves.z(host, depth) for depth in _KNOTS])
        known = from_pairs(host, counts.rows < FEWEST / TOP, d) == 0
        return _filled(from_pairs(host, pairs, d) + np.eye(d), np.asarray(known))

    @functools.cached_property
    def evidence(self) -> np.ndarray:
        """Each row's log likelihood ratio, for the max-stable law against the Gaussian."""
        variables = counted(self.ranks, self.correlations.mean(axis=0))
        part = self.correlations[:, variables[:, None], variables]
        return law_evidence(self.ranks, variables, self.top, _gaussian(part), _max_stable(part))

    def fading_alike(self, fading: float) -> Dependence:
        """Fit a law whose pairs fade alike. Annual maxima are max-stable, so all give Γ."""
        if self.ranks.rank.shape[1] == 1:
            return with_exponent(np.zeros((1, 1)), self.q0, 0.0)
        if self.unit != "years":
            curves = Dependence(_gaussian(self.correlations), self.q0)
            return with_exponent(gamma_for(curves.chi, self.q0, fading), self.q0, fading)
        gamma, q0 = pairwise_gamma(self.ranks, self.k, "maxima"), np.asarray(self.q0)
        limits = _filled(np.asarray(gamma_to_chi(np.nan_to_num(gamma))), ~np.isnan(gamma))
        return with_exponent(nearest_gamma(pair_gamma(limits, q0), q0), self.q0, fading)

    def dependence(self, evidence: Callable[[], np.ndarray] | None = None) -> Dependence:
        """Fit the law of the events. Annual maxima, being few, and one column show no fading."""
        if self.fading is not None or self.unit == "years" or self.ranks.rank.shape[1] == 1:
            return self.fading_alike(self.fading or 0.0)
        stable = (self.evidence if evidence is None else evidence()).sum() > 0
        return Dependence((_max_stable if stable else _gaussian)(self.correlations), self.q0)
