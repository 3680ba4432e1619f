"""What `fit` returns."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from ..backend import Array, Ranks, backend_of
from ..estimators.empirical import empirical_chi_kernel
from ..estimators.metrics import chi_distance
from ..model.pairs import to_pairs
from ..theory.copula import gamma_to_chi
from .summary import summarise


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A fitted variogram, with its settings. Derived quantities are computed on first use."""

    gamma: Array
    names: tuple[str, ...]
    k: int
    method: str
    order: int
    c: float
    correction: str
    ranks: Ranks
    warnings: tuple[str, ...]

    @property
    def n(self) -> int:
        return self.ranks.n

    @property
    def a(self) -> float:
        return math.exp(-self.c)

    @property
    def ties(self) -> str:
        return self.ranks.ties

    @functools.cached_property
    def chi(self) -> Array:
        """The model's tail dependence coefficients."""
        return gamma_to_chi(self.gamma)

    @functools.cached_property
    def empirical_chi(self) -> Array:
        """The data's tail dependence coefficients, at the same k."""
        ops = backend_of(self.gamma)
        return empirical_chi_kernel(ops, self.ranks, ops.floats(self.gamma, self.k)[1])

    @property
    def chi_distance(self) -> float:
        """The paper's D: the mean gap between `chi` and `empirical_chi`."""
        return float(chi_distance(self.gamma, self.empirical_chi))

    def to_frame(self) -> Any:
        """A pandas table with one row for each pair."""
        import pandas

        first, second = np.array(self.names, object)[np.array(np.triu_indices(len(self.names), 1))]
        matrices = {"gamma": self.gamma, "chi": self.chi, "empirical_chi": self.empirical_chi}
        columns = {name: to_pairs(np.asarray(matrix)) for name, matrix in matrices.items()}
        return pandas.DataFrame({"first": first, "second": second, **columns})

    def summary(self) -> str:
        """The settings, the quality of the fit and the most dependent pairs, as text."""
        return summarise(self)

    def __repr__(self) -> str:
        return f"<jaxhr.Result: {len(self.names)} variables, n={self.n}, k={self.k}, {self.method}>"
