"""The dependence that was fitted, and the law of either kind that is nearest to its pairs."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from ...backend import backend_of
from ...backend.memory import fitting
from ...backend.threads import blocks, in_parts, one_blas_thread
from ...model.pairs import from_pairs, to_pairs
from ...model.validity import centre
from .bivariate import normal_chi, stable_limit
from .embedding import nearest_correlation, nearest_gamma, pair_gamma, symmetric_root
from .fading import best_fading
from .families import DEPTHS
from .grouped import MIXED, JointLaw, Part, parts_of
from .groups import Partitions
from .laws import Gaussian, Law, MaxStable, vectors_at

# Fixed: the grids on which a law is held.
KNOTS = DEPTHS[::4]
_LEVELS = np.exp(-np.exp(KNOTS))[:, None]
_STRENGTHS = np.linspace(0, 8, 801)  # artanh ρ, on which χ is inverted


def _by_knots(function: Callable[[slice], np.ndarray], d: int) -> np.ndarray:
    """Apply a function at all knots: small matrices together, and large ones one at a time."""

    def of_part(part: range) -> list[np.ndarray]:
        return [function(knots) for knots in blocks(part, fitting(8 * d**2))]

    with one_blas_thread():
        return np.concatenate(sum(in_parts(of_part, len(KNOTS), 16 * d**2), []))


def nearest_gaussian(correlations: np.ndarray) -> Gaussian:
    """Return the Gaussian law that is nearest to a matrix of ρ at each knot."""

    def roots(knots: slice) -> np.ndarray:
        return symmetric_root(nearest_correlation(correlations[knots]))

    return Gaussian(KNOTS, _by_knots(roots, correlations.shape[-1]))


def nearest_max_stable(correlations: np.ndarray) -> MaxStable:
    """Return the max-stable law that is nearest to a matrix of ρ at each knot."""
    host, d = backend_of(), correlations.shape[-1]
    if d == 1:
        return MaxStable(KNOTS, np.zeros_like(correlations))

    def roots(knots: slice) -> np.ndarray:
        q = _LEVELS[knots]
        limits = stable_limit(host, normal_chi(host, to_pairs(correlations[knots]), q), q)
        gammas = nearest_gamma(from_pairs(host, pair_gamma(limits, q), d), q[..., None])
        return symmetric_root(centre(-gammas / 2))

    return MaxStable(KNOTS, _by_knots(roots, d))


def as_max_stable(law: Law) -> MaxStable:
    """Return the max-stable law that has these pairs, as nearly as it can."""
    if isinstance(law, MaxStable):
        return law
    return nearest_max_stable(np.asarray(law.correlation(backend_of(), _LEVELS)))


def as_gaussian(law: Law) -> Gaussian:
    """Return the Gaussian law on the `KNOTS` that has these pairs, as nearly as it can."""
    host = backend_of()
    if isinstance(law, Gaussian):
        return Gaussian(KNOTS, vectors_at(host, law, KNOTS[:, None], unit=True))
    tables = np.log(normal_chi(host, np.tanh(_STRENGTHS), _LEVELS))
    levels = zip(_LEVELS[:, 0], tables, strict=True)
    pairs = [np.interp(np.log(law.chi(host, np.asarray(q))), row, _STRENGTHS) for q, row in levels]
    return nearest_gaussian(np.tanh(pairs))


@dataclasses.dataclass(frozen=True, eq=False)
class Dependence:
    """A fitted law, with the level q₀ at which it is summed up."""

    law: JointLaw
    q0: float
    exponent: float | None = None
    """The exponent of fading, for a law whose pairs all fade alike."""
    partitions: Partitions | None = None
    """The independent groups, unless none were sought, as in a file before version 7."""

    @property
    def groups(self) -> np.ndarray:
        """The group of each variable."""
        return self.partitions.groups if self.partitions else np.zeros(self.law.roots.shape[1], int)

    @functools.cached_property
    def parts(self) -> list[Part]:
        """The law of each group of two or more variables, and last of all that stand alone."""
        return parts_of(backend_of(), self.law)

    @property
    def laws(self) -> dict[int, str]:
        """The name of the law in each group of two or more variables."""
        labels = ((self.groups[variables], law.name) for variables, law in self.parts)
        return {int(own[0]): name for own, name in labels if own[1:].size and not np.ptp(own)}

    @property
    def name(self) -> str:
        """The name of the groups' law. A variable that stands alone fits either."""
        names = {*self.laws.values()} or {"gaussian" if self.exponent is None else "max-stable"}
        return names.pop() if len(names) == 1 else MIXED

    def chi(self, q: float) -> np.ndarray:
        host, chi = backend_of(), np.full((len(self.groups),) * 2, q)
        for part in self.parts:
            own = np.asarray(part.variables)
            chi[np.ix_(own, own)] = part.dense(host).chi(host, np.asarray(q))
        return np.where(np.eye(len(chi)), 1, chi)

    @functools.cached_property
    def fading(self) -> float:
        return best_fading(self.chi, self.q0) if self.exponent is None else self.exponent

    @functools.cached_property
    def _max_stable(self) -> list[MaxStable]:
        return [as_max_stable(part.dense(backend_of())) for part in self.parts]

    def gamma_at(self, q: np.ndarray | float) -> np.ndarray:
        """Return Γ at the levels q, for the max-stable law with these pairs.

        The groups' vectors are orthogonal, and their centres so far apart that χ is negligible.
        """
        each, d = np.broadcast_to(q, len(self.groups)), len(self.groups)
        within, radii = np.full((d, d), np.nan), np.zeros(d)
        for (variables, _), law in zip(self.parts, self._max_stable, strict=True):
            within[np.ix_(np.asarray(variables), np.asarray(variables))] = own = law.variogram(
                backend_of(), each[variables]
            )
            radii[variables] = np.diagonal(centre(-own / 2))
        between = pair_gamma(np.zeros(1), each.min()) + radii + radii[:, None]
        return np.where(np.isnan(within), between, within)
