"""What `fit` returns."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..backend import Array, Ranks, backend_of, checks
from ..backend.files import PathLike, atomic_write, check_distinct
from ..estimators.auto import Choices
from ..estimators.diagnostics import name_pairs
from ..estimators.empirical import empirical_chi_kernel
from ..estimators.intervals import chi_stderr
from ..estimators.pairwise import Overlap
from ..model.pairs import to_pairs
from ..model.probability import exceedance_probability
from ..model.repair import WEAKEST, nearest_variogram
from ..model.validity import is_valid_variogram
from ..theory.copula import chi_kernel
from . import uncertainty
from .inputs import find_columns
from .summary import summarise


def _chi(gamma: Array) -> Array:
    """χ, and NaN for a pair with no estimate."""
    return chi_kernel(backend_of(gamma), gamma)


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
    tail: str = "upper"
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    source: str | None = None
    choices: Choices | None = None
    overlap: Overlap | None = None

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
        return _chi(self.gamma)

    @functools.cached_property
    def empirical_chi(self) -> Array:
        """The data's tail dependence coefficients, at the same k."""
        ops = backend_of(self.gamma)
        if self.overlap is not None:
            return uncertainty.as_matrix(self, self.overlap.chi) + np.eye(
                len(self.names), dtype=bool
            )
        return empirical_chi_kernel(ops, self.ranks, ops.floats(self.gamma, self.k)[1])

    @property
    def chi_distance(self) -> float:
        """The paper's D: the mean gap between `chi` and `empirical_chi`."""
        gaps = to_pairs(np.asarray(self.chi - self.empirical_chi, float))
        return float(np.nanmean(abs(gaps)))

    @functools.cached_property
    def is_valid(self) -> bool:
        """Whether `gamma` is a valid variogram. Pairwise estimates often are not."""
        return bool(is_valid_variogram(self.gamma))

    @functools.cached_property
    def valid_gamma(self) -> Array:
        """`nearest_variogram(gamma)`: the matrix to use for sampling, densities and graphs.

        A pair with no estimate gets no weight, so its entry is only what the others allow.
        """
        xp, known = backend_of(self.gamma).xp, ~np.isnan(np.asarray(self.gamma))
        if known.all():
            return nearest_variogram(self.gamma)
        typical = np.median(np.minimum(to_pairs(np.asarray(self.gamma))[to_pairs(known)], WEAKEST))
        return nearest_variogram(xp.where(known, self.gamma, float(typical)), weights=known)

    @functools.cached_property
    def _errors(self) -> Array:
        return uncertainty.standard_errors(self, uncertainty.all_pairs(self))

    @functools.cached_property
    def stderr(self) -> Array:
        """Standard errors of `gamma`, for independent rows. They are 0 at 0, and inf at inf."""
        return uncertainty.as_matrix(self, self._errors)

    @functools.cached_property
    def chi_stderr(self) -> Array:
        """Standard errors of `chi`, by the delta method."""
        gamma = to_pairs(np.asarray(self.gamma, float))
        return uncertainty.as_matrix(self, chi_stderr(gamma, self._errors))

    def conf_int(
        self,
        level: float = 0.95,
        *,
        of: str = "gamma",
        simultaneous: bool = False,
        block_length: int = 1,
        draws: int = 2000,
        seed: int = 0,
    ) -> tuple[Array, Array]:
        """Lower and upper confidence limits, as two matrices. They leave bias out.

        Args:
            of: `"gamma"`, or `"chi"` for the same limits carried over to χ.
            simultaneous: cover all pairs at once, by a multiplier bootstrap (`draws`, `seed`).
            block_length: allow for serial dependence over about this many consecutive rows.
        """
        checks.choice("of", of, ("gamma", "chi"))
        critical, pairs = uncertainty.normal_quantile(level), uncertainty.all_pairs(self)
        source = uncertainty.multipliers(self, block_length)
        if simultaneous:
            draws = checks.size("draws", draws, math.ceil(round(10 / (1 - level), 6)))
            critical = max(critical, source.critical_value(pairs, level, draws, seed))
        serial = block_length > 1
        errors = uncertainty.standard_errors(self, pairs, block_length) if serial else self._errors
        limits = uncertainty.limits(self, pairs, errors, critical)
        lower, upper = (uncertainty.as_matrix(self, limit) for limit in limits)
        return (lower, upper) if of == "gamma" else (_chi(upper), _chi(lower))

    def covariance(self, pairs: Any = None, *, block_length: int = 1) -> Array:
        """The covariance of the estimates of γ, from their influence functions.

        `pairs` lists pairs of names or indices; by default all, as in `triu_indices(d, 1)`.
        """
        return uncertainty.covariance(self, pairs, block_length)

    def interval(
        self, function: Callable[[Array], Array], level: float = 0.95, *, block_length: int = 1
    ) -> tuple[Array, Array]:
        """Confidence limits for each entry of `function(gamma)`, which JAX must differentiate."""
        critical = uncertainty.normal_quantile(level)
        return uncertainty.delta_method(self, function, critical, block_length)

    def probability(
        self, variables: Any, given: str | int, *, event: str = "all", rarity: float = 1.0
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

    def to_frame(self, level: float = 0.95) -> Any:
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
            "chi_lower": _chi(upper),
            "chi_upper": _chi(lower),
            "empirical_chi": self.empirical_chi,
        }
        columns = {name: to_pairs(np.asarray(matrix)) for name, matrix in matrices.items()}
        if self.overlap is not None:
            columns |= {"n": self.overlap.n, "k": self.overlap.k}
        return pandas.DataFrame({"first": first, "second": second, **columns})

    def summary(self) -> str:
        """The settings, the quality of the fit and the most dependent pairs, as text."""
        remarks = [f"Note: {note}" for note in self.notes]
        remarks += [f"Warning: {warning}" for warning in self.warnings]
        return summarise(self) + "".join(f"\n{remark}" for remark in remarks)

    def save(self, path: PathLike) -> None:
        """Write everything but the data's values, of which only the ranks are kept; see `load`."""
        from .storage import save

        save(self, path)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page with the settings, warnings, pairs and plots."""
        from .report import page

        check_distinct(path, self.source)
        content = page(self).encode(errors="replace")
        with atomic_write(path) as file:
            file.write(content)

    def _repr_html_(self) -> str:
        from .report import fragment

        return fragment(self)

    def __repr__(self) -> str:
        return f"<jaxhr.Result: {len(self.names)} variables, n={self.n}, k={self.k}, {self.method}>"
