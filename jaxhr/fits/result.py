"""What `fit` returns."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..backend import Array, checks
from ..backend.arrays import ArrayLike, Float, JaxArray
from ..estimators.diagnostics import name_pairs
from ..inference.intervals import chi_stderr, normal_quantile
from ..model.pairs import to_pairs
from ..model.probability import exceedance_probability
from ..reports import html, text
from ..storage.files import PathLike, atomic_write, check_distinct
from ..tables.columns import Column, Columns, find_columns
from . import archive, uncertainty
from .caching import cached_property
from .estimate import Estimate, as_matrix, chi_of
from .stability import settings_to_vary, stability
from .summary import overview
from .thresholds import chi_curves
from .uncertainty import Pairs

if TYPE_CHECKING:
    import pandas


_REPORTED_PAIRS = 15


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result(Estimate):
    """A fitted variogram, with its settings. Derived quantities are computed on first use.

    `method`, `order`, `c`, `correction`, `ties` and `tail` are those of `fit`.
    """

    @cached_property
    def _errors(self) -> Array:
        return uncertainty.standard_errors(self, uncertainty.all_pairs(self))

    @cached_property
    def stderr(self) -> Float[Array, "d d"]:
        """Standard errors of `gamma`, for independent rows. They are 0 at 0, and inf at inf."""
        return as_matrix(self, self._errors)

    @cached_property
    def chi_stderr(self) -> Float[Array, "d d"]:
        """Standard errors of `chi`, by the delta method."""
        gamma = to_pairs(np.asarray(self.gamma, float))
        return as_matrix(self, chi_stderr(gamma, self._errors))

    def conf_int(
        self,
        level: float = 0.95,
        *,
        of: str = "gamma",
        simultaneous: bool = False,
        block_length: int = 1,
        draws: int = 2000,
        seed: int = 0,
    ) -> tuple[Float[Array, "d d"], Float[Array, "d d"]]:
        """Lower and upper confidence limits, as two matrices. They leave bias out.

        Args:
            of: `"gamma"`, or `"chi"` for the same limits carried over to χ.
            simultaneous: cover all pairs at once, by a multiplier bootstrap (`draws`, `seed`).
            block_length: allow for serial dependence over about this many consecutive rows.
        """
        checks.choice("of", of, ("gamma", "chi"))
        critical, pairs = normal_quantile(level), uncertainty.all_pairs(self)
        source = uncertainty.multipliers(self, block_length)
        if simultaneous:
            draws = checks.size("draws", draws, math.ceil(round(10 / (1 - level), 6)))
            critical = max(critical, source.critical_value(pairs, level, draws, seed))
        serial = block_length > 1
        errors = uncertainty.standard_errors(self, pairs, block_length) if serial else self._errors
        limits = uncertainty.limits(self, pairs, errors, critical)
        lower, upper = (as_matrix(self, limit) for limit in limits)
        return (lower, upper) if of == "gamma" else (chi_of(upper), chi_of(lower))

    def covariance(
        self, pairs: Pairs | None = None, *, block_length: int = 1
    ) -> Float[Array, "pairs pairs"]:
        """The covariance of the estimates of γ, from their influence functions.

        `pairs` lists pairs of names or indices; by default all, as in `triu_indices(d, 1)`.
        """
        return uncertainty.covariance(self, pairs, block_length)

    def interval(
        self,
        function: Callable[[JaxArray], ArrayLike],
        level: float = 0.95,
        *,
        block_length: int = 1,
    ) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
        """Confidence limits for each entry of `function(gamma)`, which JAX must differentiate."""
        critical = normal_quantile(level)
        return uncertainty.delta_method(self, function, critical, block_length)

    def probability(
        self, variables: Columns, given: Column, *, event: str = "all", rarity: float = 1.0
    ) -> float:
        """`exceedance_probability` under `valid_gamma`, for columns given by name or index."""
        chosen, (root,) = (find_columns(self.names, part) for part in (variables, given))
        lacking = np.zeros(self.gamma.shape, bool)
        used = np.ix_([root, *chosen], [root, *chosen])
        lacking[used] = np.isnan(np.asarray(self.gamma)[used])
        if lacking.any():
            raise ValueError(
                f"there is no estimate for {name_pairs(lacking, self.names)}; leave one out"
            )
        return float(
            exceedance_probability(self.valid_gamma, chosen, root, event=event, rarity=rarity)
        )

    def to_frame(self, level: float = 0.95) -> pandas.DataFrame:
        """A pandas table with one row for each pair, and its pointwise confidence limits."""
        import pandas

        first, second = np.array(self.names, object)[uncertainty.all_pairs(self).T]
        lower, upper = self.conf_int(level)
        matrices = {
            "gamma": self.gamma,
            "stderr": self.stderr,
            "lower": lower,
            "upper": upper,
            "chi": self.chi,
            "chi_lower": chi_of(upper),
            "chi_upper": chi_of(lower),
            "empirical_chi": self.empirical_chi,
        }
        columns = {name: to_pairs(np.asarray(matrix)) for name, matrix in matrices.items()}
        if self.overlap is not None:
            columns |= {"n": self.overlap.n, "k": self.overlap.k}
        return pandas.DataFrame({"first": first, "second": second, **columns})

    def summary(self) -> str:
        """The settings, the quality of the fit and the most dependent pairs, as text."""
        return text.summary(overview(self))

    def save(self, path: PathLike) -> None:
        """Write everything but the data's values, of which only the ranks are kept; see `load`."""
        archive.save(self, path)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page with the settings, warnings, pairs and plots."""
        check_distinct(path, self.source)
        curves = [stability(self, over) for over in settings_to_vary(self)]
        page = html.page(
            overview(self, _REPORTED_PAIRS), self, chi_curves(self), curves, self.source
        )
        with atomic_write(path) as file:
            file.write(page)

    def _repr_html_(self) -> str:
        return html.fragment(overview(self))

    def __repr__(self) -> str:
        return f"<jaxhr.Result: {len(self.names)} variables, n={self.n}, k={self.k}, {self.method}>"


def as_result(estimate: Estimate) -> Result:
    return Result(*(getattr(estimate, field.name) for field in dataclasses.fields(estimate)))
