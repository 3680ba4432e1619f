"""Fit the dependence of a risk model on the host: the pairs' curves, and a law that joins them."""

from __future__ import annotations

import dataclasses
import functools
from typing import Literal, TypeAlias

import numpy as np

from ...adaptive.model_inputs import extremes_among_maxima, pairwise_gamma
from ...backend import Array, Ranks, backend_of
from ...model.pairs import from_pairs
from ...theory.copula import gamma_to_chi
from .choice import counted, law_evidence
from .counts import FEWEST, TOP, count_pairs, event_ranks, of_columns, threshold_grid
from .curves import fit_curves
from .embedding import nearest_gamma, pair_gamma
from .fading import fading_law, gamma_for
from .fitted import KNOTS, Dependence, nearest_gaussian, nearest_max_stable
from .grouped import Part, joined
from .groups import Partitions, find_groups, members, numbered
from .laws import Gaussian, Law

Unit: TypeAlias = Literal["rows", "windows", "years"]
"""What an event is: one row or day, a window of several, or the maximum of a year."""

# Fixed, by the knots of a law.
_DEEPEST = 0.5  # the largest q₀
# Tuned: how many times k the counts go down. Many windows are quiet, so their lower levels mislead.
_REACH = {"rows": 3, "windows": 1.5, "years": 1}
_FAINT = 0.05  # the excess of χ(q₀) over independence, under which a link is left to the intervals
EXTREMES_A_YEAR, ENOUGH_EXTREMES = 2, 60  # the default k where a window joins rows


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
    resampled: tuple[Pairs, np.ndarray] | None = None
    """For a resample: the pairs of the record, and the rows that were drawn from it."""
    _among: dict[bytes, Pairs] = dataclasses.field(default_factory=dict, init=False)

    def among(self, columns: np.ndarray) -> Pairs:
        """Return the pairs of some columns, which are kept with all that follows from them."""
        if len(columns) == self.ranks.rank.shape[1]:
            return self
        if (key := columns.tobytes()) not in self._among:
            source = self.resampled and (self.resampled[0].among(columns), self.resampled[1])
            ranks = of_columns(self.ranks, columns)
            self._among[key] = dataclasses.replace(self, ranks=ranks, resampled=source)
        return self._among[key]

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
        pairs = np.tanh(np.stack([curves.z(host, np.asarray(depth)) for depth in KNOTS]))
        known = from_pairs(host, counts.rows < FEWEST / TOP, d) == 0
        return _filled(from_pairs(host, pairs, d) + np.eye(d), np.asarray(known))

    @functools.cached_property
    def evidence(self) -> np.ndarray:
        """Each row's log likelihood ratio, for the max-stable law against the Gaussian."""
        if self.resampled is not None:
            return self.resampled[0].evidence[self.resampled[1]]
        variables = counted(self.ranks, self.correlations.mean(axis=0))
        part = self.correlations[:, variables[:, None], variables]
        laws = nearest_gaussian(part), nearest_max_stable(part)
        return law_evidence(self.ranks, variables, self.top, *laws)

    @property
    def exponent(self) -> float | None:
        """The exponent, if all pairs fade alike. Annual maxima, being few, show no fading."""
        if self.ranks.rank.shape[1] == 1:
            return 0.0
        return 0.0 if self.fading is None and self.unit == "years" else self.fading

    def _gamma(self, exponent: float) -> np.ndarray:
        """Fit Γ(q₀) for pairs that fade alike. Annual maxima are max-stable, so all give it."""
        if self.ranks.rank.shape[1] == 1:
            return np.zeros((1, 1))
        if self.unit != "years":
            curves = Dependence(nearest_gaussian(self.correlations), self.q0)
            return gamma_for(curves.chi, self.q0, exponent)
        gamma, q0 = pairwise_gamma(self.ranks, self.k, "maxima"), np.asarray(self.q0)
        limits = _filled(np.asarray(gamma_to_chi(np.nan_to_num(gamma))), ~np.isnan(gamma))
        return nearest_gamma(pair_gamma(limits, q0), q0)

    @functools.cached_property
    def law(self) -> Law:
        """The one law that joins all these pairs."""
        if self.exponent is not None:
            return fading_law(self._gamma(self.exponent), self.q0, self.exponent)
        stable = self.evidence.sum() > 0
        return (nearest_max_stable if stable else nearest_gaussian)(self.correlations)

    def _independent(self, d: int) -> Gaussian:
        """Return the law of variables that stand alone, on the knots of the other groups."""
        plain = self.exponent is None
        depths = KNOTS if plain else fading_law(np.zeros((1, 1)), self.q0, 0).depths
        return Gaussian(depths, np.tile(np.eye(d), (len(depths), 1, 1)))

    def in_groups(self, groups: np.ndarray) -> Dependence:
        """Fit a law in each of these groups, from its own columns alone."""
        alone, parts = (np.bincount(groups)[groups] == 1) & groups.any(), []
        for own in members(groups):
            law = self._independent(len(own)) if alone[own[0]] else self.among(own).law
            parts.append(Part(own, law))
        return Dependence(joined(parts), self.q0, self.exponent, Partitions(groups, groups, groups))

    def dependence(self, blocks: np.ndarray) -> Dependence:
        """Find the groups that are independent in some `blocks` of rows, and fit the law of each.

        A weak link misleads only under the max-stable law, which makes a common shock of it. So
        such a group is divided if all its weak links are faint.
        """
        groups, finer, coarser = find_groups(event_ranks(blocks))
        fitted, cores = self.in_groups(groups), -1 - groups
        for group, name in fitted.laws.items():
            if name == "max-stable" and np.ptp(finer[own := groups == group]):
                weak = own & own[:, None] & (finer != finer[:, None])
                cores[own] = finer[own]
                if fitted.chi(self.q0)[weak].max() < self.q0 + _FAINT:
                    groups = np.where(own, len(groups) + finer, groups)
        partitions = Partitions(numbered(groups), numbered(cores), coarser)
        return dataclasses.replace(self.in_groups(partitions.groups), partitions=partitions)
