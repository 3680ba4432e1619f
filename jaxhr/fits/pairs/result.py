"""What `fit` returns."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...adaptive import uncertainty
from ...adaptive.auto import Choices
from ...adaptive.methods import Run, Settings
from ...adaptive.model_inputs import model_inputs
from ...adaptive.regularised import Regularised, regularise
from ...adaptive.stability import settings_to_vary
from ...backend import TIE_RULES, Array, Ranks, backend_of, checks
from ...backend.arrays import ArrayLike, Float, JaxArray
from ...backend.checks import name_pairs
from ...estimators.metrics import distance_kernel
from ...estimators.pairwise import Overlap
from ...inference.intervals import chi_stderr, normal_quantile
from ...model.pairs import to_pairs
from ...model.probability import exceedance_probability
from ...model.repair import nearest_with_gaps
from ...model.validity import is_valid_variogram
from ...reports import html, text
from ...reports.content import Overview
from ...series.events import TAILS
from ...storage.archive import Format, Schema, is_positive
from ...storage.files import Origin, PathLike, atomic_write, check_distinct, check_ending
from ...tables.columns import Column, Columns, find_columns
from ...theory.copula import chi_kernel
from ...theory.score import ScoreFunction, Tabulated
from ..results import cached_property
from . import content
from .content import NamedPairs

if TYPE_CHECKING:
    import pandas


_SUMMARISED_PAIRS, _REPORTED_PAIRS = 10, 15
_LARGEST_REPAIR = 500  # variables; beyond it a summary does not wait for the repair
_LARGEST_MODEL = 120  # variables; beyond it a summary does not wait for `model_gamma`


def _chi_of(gamma: Array) -> Array:
    """Return χ, with NaN for a pair that has no estimate."""
    return chi_kernel(backend_of(gamma), gamma)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A fitted variogram, with its settings. Derived quantities are computed on first use.

    `method`, `order`, `c`, `correction`, `ties` and `tail` are those of `fit`.
    """

    gamma: Float[Array, "d d"]
    """The estimate. It is NaN for a pair with too little data."""
    names: tuple[str, ...]
    """The names of the variables."""
    k: int
    """The number of extremes in each column."""
    method: str
    order: float
    c: float
    correction: str
    ranks: Ranks
    """The ranks of the data, whose values are not kept."""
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
    score: ScoreFunction | None = None
    """The function that `fit` was given, interpolated between its values at 4096 points."""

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
        return _chi_of(self.gamma)

    @cached_property
    def empirical_chi(self) -> Float[Array, "d d"]:
        """The data's tail dependence coefficients, at the same k; for maxima, the F-madogram's."""
        return self._run.empirical_chi()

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

        It serves for χ and for probabilities of a few variables. It is **not for a density, a
        precision matrix or a graph**, since a repaired matrix is singular to rounding: use
        `model_gamma`. A pair with no estimate gets no weight, so its entry is only what the others
        allow.
        """
        return nearest_with_gaps(self.gamma)

    @cached_property
    def _regularised(self) -> Regularised:
        return regularise(*model_inputs(self._run))

    @cached_property
    def model_gamma(self) -> Float[Array, "d d"]:
        """A strictly valid, well conditioned Γ: the one for densities, sampling and prediction.

        It is regularised by cross-validation on runs of consecutive rows, and `summary` says how.
        It depends on the ranks and on k, not on the method that gave `gamma`.
        """
        return backend_of(self.gamma).floats(self.gamma, self._regularised.gamma)[1]

    @property
    def _run(self) -> Run:
        settings = Settings(self.k, self.method, self.order, self.c, self.correction, self.score)
        return Run(self.gamma, self.ranks, settings, self.choices, self.overlap)

    @cached_property
    def _errors(self) -> Array:
        return uncertainty.standard_errors(self._run, uncertainty.all_pairs(self._run))

    @cached_property
    def stderr(self) -> Float[Array, "d d"]:
        """Standard errors of `gamma`, for independent rows. They are 0 at 0, and inf at inf."""
        return self._run.as_matrix(self._errors)

    @cached_property
    def chi_stderr(self) -> Float[Array, "d d"]:
        """Standard errors of `chi`, by the delta method."""
        gamma = to_pairs(np.asarray(self.gamma, float))
        return self._run.as_matrix(chi_stderr(gamma, self._errors))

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
        """Return lower and upper confidence limits, as two matrices. They leave bias out.

        Args:
            of: `"gamma"`, or `"chi"` for the same limits carried over to χ.
            simultaneous: cover all pairs at once, by a multiplier bootstrap (`draws`, `seed`).
            block_length: allow for serial dependence over about this many consecutive rows.
        """
        checks.choice("of", of, ("gamma", "chi"))
        critical, pairs = normal_quantile(level), uncertainty.all_pairs(self._run)
        source = uncertainty.multipliers(self._run, block_length)
        if simultaneous:
            critical = uncertainty.simultaneous_critical(source, pairs, level, draws, seed)
        serial = block_length > 1
        errors = (
            uncertainty.standard_errors(self._run, pairs, block_length) if serial else self._errors
        )
        limits = uncertainty.limits(self._run, self.empirical_chi, pairs, errors, critical)
        lower, upper = (self._run.as_matrix(limit) for limit in limits)
        return (lower, upper) if of == "gamma" else (_chi_of(upper), _chi_of(lower))

    def covariance(
        self, pairs: NamedPairs | None = None, *, block_length: int = 1
    ) -> Float[Array, "pairs pairs"]:
        """Return the covariance of the estimates of γ, from their influence functions.

        `pairs` lists pairs of names or indices; by default all, as in `triu_indices(d, 1)`.
        """
        chosen = None if pairs is None else content.check_pairs(self.names, pairs)
        return uncertainty.covariance(self._run, chosen, block_length)

    def interval(
        self,
        function: Callable[[JaxArray], ArrayLike],
        level: float = 0.95,
        *,
        block_length: int = 1,
    ) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
        """Return limits for each entry of `function(gamma)`, which JAX must differentiate.

        For a precision matrix, complete Γ on a known graph inside the function, or fit with
        `method="empirical"`. A matrix that `nearest_variogram` has repaired has no usable one.
        """
        critical = normal_quantile(level)
        return uncertainty.delta_method(self._run, function, critical, block_length)

    def probability(
        self, variables: Columns, given: Column, *, event: str = "all", rarity: float = 1.0
    ) -> float:
        """Return `exceedance_probability` under `valid_gamma`, for columns by name or index."""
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
        """Return a pandas table with one row for each pair, and its pointwise limits."""
        import pandas

        first, second = np.array(self.names, object)[uncertainty.all_pairs(self._run).T]
        lower, upper = self.conf_int(level)
        matrices = {
            "gamma": self.gamma,
            "stderr": self.stderr,
            "lower": lower,
            "upper": upper,
            "chi": self.chi,
            "chi_lower": _chi_of(upper),
            "chi_upper": _chi_of(lower),
            "empirical_chi": self.empirical_chi,
        }
        columns = {name: to_pairs(np.asarray(matrix)) for name, matrix in matrices.items()}
        if self.overlap is not None:
            columns |= {"n": self.overlap.n, "k": self.overlap.k}
        return pandas.DataFrame({"first": first, "second": second, **columns})

    def _overview(self, most: int = _SUMMARISED_PAIRS) -> Overview:
        run, d = self._run, len(self.names)
        estimated = not np.isnan(np.asarray(self.gamma)).any()
        repairable = estimated and (d <= _LARGEST_REPAIR or self.is_valid)
        modelled = d <= _LARGEST_MODEL or "_regularised" in vars(self)
        repaired = self.valid_gamma if repairable else None
        pairs = content.strongest_pairs(run, most)
        return Overview(
            facts=[
                *content.facts(run, self.tail, self.chi_distance),
                ("Matrix", content.validity(self.gamma, repairable and self.is_valid, repaired)),
                ("Model", content.model(self._regularised if modelled else None)),
            ],
            pairs=content.pair_names(self.names, pairs),
            gamma=uncertainty.pointwise(run, self.empirical_chi, pairs),
            pair_count=math.comb(d, 2),
            caveat=content.caveat(run),
            notes=self.notes,
            warnings=self.warnings,
        )

    def summary(self) -> str:
        """Return the settings, the quality of the fit and the most dependent pairs, as text."""
        return text.summary(self._overview())

    def save(self, path: PathLike) -> None:
        """Write everything but the data's values, of which only the ranks are kept; see `load`."""
        check_distinct(path, self.source)
        FORMAT.save(path, self, _oldest_version(self))

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page with the settings, warnings, pairs and plots."""
        check_distinct(path, self.source)
        check_ending(path, "HTML", ".html")
        run, own = self._run, {"k": self.k, "a": self.a}
        varied = [content.over_setting(run, self.names, s, own[s]) for s in settings_to_vary(run)]
        chi = content.over_threshold(run, self)
        page = html.page(self._overview(_REPORTED_PAIRS), self, chi, varied, self.source)
        with atomic_write(path) as file:
            file.write(page)

    def _repr_html_(self) -> str:
        return html.fragment(self._overview())

    def __repr__(self) -> str:
        return f"<jaxhr.Result: {len(self.names)} variables, n={self.n}, k={self.k}, {self.method}>"


def _oldest_version(result: Result) -> int:
    """Return the oldest version that can hold a fit, so that older releases read what they can."""
    if result.score is not None or result.order not in (1, 2):
        return 3
    return 2 if result.method == "maxima" else 1


def _ranks(ties: str, rank: np.ndarray, tied: np.ndarray) -> Ranks:
    return TIE_RULES[ties](rank, tied, np.zeros(rank.shape[1]))


def _is_in_range(result: Result) -> bool:
    rank, n = result.ranks.rank, result.n
    return bool(0 < result.k <= n and 0 <= rank.min() <= rank.max() <= n)


_CHOICES = Schema(
    Choices,
    arrays=("kind", "noise", "paper", "empirical")
    + ("variance", "gain", "loading", "pooled", "shared as choices_doubt"),
    prefix="choices_",
    optional=True,
)
FORMAT = Format(
    Result,
    kind="result",
    newest=3,
    facts=("names", "k", "method", "order", "correction", "tail", "warnings", "notes"),
    arrays=("gamma", "c"),
    parts={
        "ranks": Schema(_ranks, facts=("ties",), arrays=("rank", "tied")),
        "choices": _CHOICES,
        "overlap": Schema(Overlap, arrays=("n", "k", "chi"), prefix="overlap_", optional=True),
        "score": Schema(Tabulated, arrays=("u", "values"), prefix="score_", optional=True),
    },
    convert={"names": tuple, "warnings": tuple, "notes": tuple, "gamma": np.float64, "c": float},
    shapes={"names": "d", "gamma": "d d", "rank": "n d", "tied": "n d"},
    rules={"order": is_positive, "c": lambda c: c >= 0, "tail": TAILS},
    is_sound=_is_in_range,
)
