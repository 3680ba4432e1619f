"""An estimate with its settings: what `Result` holds, and what its methods work from."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ..adaptive.auto import Choices
from ..adaptive.imputation import complete_scores
from ..adaptive.level import best_pairwise
from ..adaptive.regularised import Regularised, regularise
from ..backend import Array, Ranks, backend_of
from ..backend.arrays import Float
from ..estimators.empirical import empirical_chi_kernel
from ..estimators.metrics import distance_kernel
from ..estimators.pairwise import Overlap
from ..estimators.ranking import move_ranks
from ..model.pairs import from_pairs, to_pairs
from ..model.repair import WEAKEST, nearest_variogram
from ..model.validity import is_valid_variogram
from ..storage.files import Origin
from ..theory.copula import chi_kernel
from .caching import cached_property

_EXTREME_MAXIMA = 0.2  # the share of block maxima that a model takes for the extremes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    gamma: Float[Array, "d d"]
    """The estimate. It is NaN for a pair with too little data."""
    names: tuple[str, ...]
    """Those of the variables."""
    k: int
    """The number of extremes in each column."""
    method: str
    order: int
    c: float
    correction: str
    ranks: Ranks
    """Those of the data, whose values are not kept."""
    tail: str = "upper"
    warnings: tuple[str, ...] = ()
    """Reasons to distrust the fit."""
    notes: tuple[str, ...] = ()
    """What was assumed or left out of the input."""
    source: Origin = None
    """The file that the data came from."""
    choices: Choices | None = None
    """For `method="auto"`: its `kind` and `noise`, and the weights `paper` and `empirical`."""
    overlap: Overlap | None = None
    """For a pairwise fit, or one to maxima: each pair's `n`, `k` and empirical `chi`."""

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.ranks.n

    @property
    def a(self) -> float:
        """The clipping level as exp(−c)."""
        return math.exp(-self.c)

    @property
    def ties(self) -> str:
        return self.ranks.ties

    @cached_property
    def chi(self) -> Float[Array, "d d"]:
        """The model's tail dependence coefficients."""
        return chi_of(self.gamma)

    @cached_property
    def empirical_chi(self) -> Float[Array, "d d"]:
        """The data's tail dependence coefficients, at the same k; for maxima, the F-madogram's."""
        ops = backend_of(self.gamma)
        if self.overlap is not None:
            return as_matrix(self, self.overlap.chi) + np.eye(len(self.names), dtype=bool)
        return empirical_chi_kernel(ops, self.ranks, ops.floats(self.gamma, self.k)[1])

    @property
    def chi_distance(self) -> float:
        """The paper's D: the mean gap between `chi` and `empirical_chi`."""
        host = backend_of()
        matrices = host.floats(self.gamma, self.empirical_chi)
        return float(distance_kernel(host, *matrices, skip_missing=True))

    @cached_property
    def is_valid(self) -> bool:
        """Whether `gamma` is a valid variogram. Pairwise estimates often are not."""
        return bool(is_valid_variogram(self.gamma))

    @cached_property
    def valid_gamma(self) -> Float[Array, "d d"]:
        """`nearest_variogram(gamma)`: the valid matrix whose entries are closest to `gamma`.

        It serves for χ and for the chances of a few variables. It is **not for a density, a
        precision matrix or a graph**, since a repaired matrix is singular to rounding: use
        `model_gamma`. A pair with no estimate gets no weight, so its entry is only what the others
        allow.
        """
        xp, known = backend_of(self.gamma).xp, ~np.isnan(np.asarray(self.gamma))
        if known.all():
            return nearest_variogram(self.gamma)
        typical = np.median(np.minimum(to_pairs(np.asarray(self.gamma))[to_pairs(known)], WEAKEST))
        return nearest_variogram(xp.where(known, self.gamma, float(typical)), weights=known)

    @cached_property
    def _regularised(self) -> Regularised:
        return regularise(*model_inputs(self))

    @cached_property
    def model_gamma(self) -> Float[Array, "d d"]:
        """A strictly valid, well conditioned Γ: the one for densities, sampling and prediction.

        It is regularised by cross-validation on runs of consecutive rows, and `summary` says how.
        It depends on the ranks and on k, not on the method that gave `gamma`.
        """
        return backend_of(self.gamma).floats(self.gamma, self._regularised.gamma)[1]


def model_inputs(estimate: Estimate) -> tuple[np.ndarray, int, np.ndarray]:
    """The scores, the number of extremes and the pairwise estimate that a model is made from."""
    ranks = move_ranks(backend_of(), estimate.ranks)
    if estimate.method == "maxima":
        k = max(round(_EXTREME_MAXIMA * ranks.n), 2)
        return complete_scores(ranks), k, np.asarray(estimate.gamma, float)
    if estimate.choices is not None:
        return complete_scores(ranks), estimate.k, np.asarray(estimate.gamma, float)
    return complete_scores(ranks), max(estimate.k, 2), best_pairwise(ranks, estimate.k)


def chi_of(gamma: Array) -> Array:
    """χ, and NaN for a pair with no estimate."""
    return chi_kernel(backend_of(gamma), gamma)


def as_matrix(estimate: Estimate, values: Array) -> Array:
    """Values for all pairs as a matrix on the estimate's backend."""
    matrix = from_pairs(backend_of(), values, len(estimate.names))
    return backend_of(estimate.gamma).floats(estimate.gamma, matrix)[1]
