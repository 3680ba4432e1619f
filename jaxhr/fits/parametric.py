"""`fit_model` and its `ModelFit`: fit any parametric variogram, by moments or by likelihood."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..backend import Array, Ranks, backend_of, checks, is_traced, named_backend
from ..backend.arrays import ArrayLike, Float, PyTree, Real
from ..estimators import diagnostics
from ..estimators.clipped import variogram_kernel
from ..estimators.loss import pair_weights
from ..estimators.ranking import (
    check_sample,
    check_whole_k,
    move_ranks,
    prepare,
    rank,
    without_gaps,
)
from ..estimators.scores import default_k
from ..estimators.ties import DEFAULT_TIES
from ..estimators.weights import without_weights
from ..inference.bootstrap import check_block_length
from ..inference.intervals import wald_limits
from ..inference.sandwich import Description, Uncertainty, describe, linearised
from ..model.families import Family
from ..model.pairs import to_pairs
from ..model.validity import is_valid_variogram
from ..reports.text import align
from ..storage.archive import Format, Schema, is_count
from ..storage.files import Origin, PathLike, check_distinct
from ..tables.columns import Columns
from ..tables.intake import Input
from ..theory.expected import check_correction
from ..theory.moments import DEFAULT_C
from ..theory.score import ScoreFunction, check_score, plain_order, score_on, tabulate
from .inputs import observations
from .results import cached_property

if TYPE_CHECKING:
    import optax
    import pandas

LOSSES = ("moments", "pairwise", "likelihood", "censored")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ModelFit:
    """A fitted parametric model. Its arrays are JAX arrays, or NumPy arrays after `load`.

    Attributes:
        params: the best parameters, in the structure of `init`.
        gamma: the model's variogram at `params`.
        loss: the loss at `params`.
        converged: whether one more step would be under a tenth of a standard error.
        steps: the number of steps that the optimiser took.
        source: the file that the data came from.
    """

    params: PyTree
    gamma: Float[Array, "d d"]
    loss: float
    converged: bool
    steps: int
    _uncertainty: Uncertainty
    _describe: Description
    source: Origin = None

    @property
    def p_value(self) -> float:
        """The p-value of the test that the moments fit; NaN for a likelihood or if saturated."""
        return self._uncertainty.p_value

    @cached_property
    def stderr(self) -> PyTree:
        """Standard errors, shaped like `params`; inf for one that the data does not identify."""
        _, errors, rebuild = linearised(lambda params: params, self.params, self._uncertainty)
        return rebuild(errors)

    def covariance(self) -> Float[Array, "p p"]:
        """Return the covariance of the flattened parameters, in the identified directions."""
        return self._uncertainty.factor.T @ self._uncertainty.factor

    def interval(
        self, function: Callable[[PyTree], PyTree], level: float = 0.95
    ) -> tuple[PyTree, PyTree]:
        """Return lower and upper limits for `function(params)`, by the delta method."""
        values, errors, rebuild = linearised(function, self.params, self._uncertainty)
        lower, upper = wald_limits(values, errors, level)
        return rebuild(lower), rebuild(upper)

    def _rows(self, level: float) -> tuple[list[str], np.ndarray]:
        names, values, errors = self._describe
        return list(names), np.array([values, errors, *wald_limits(values, errors, level)], float).T

    def to_frame(self, level: float = 0.95) -> pandas.DataFrame:
        """Return a pandas table of the parameters, or of what the model's family makes of them."""
        import pandas

        names, table = self._rows(level)
        return pandas.DataFrame(table, names, ["estimate", "stderr", "lower", "upper"])

    def summary(self) -> str:
        """Return the state of the fit and the first rows of `to_frame`, as text."""
        names, table = self._rows(0.95)
        rows = [[name, *(f"{v:.4g}" for v in row)] for name, row in zip(names, table, strict=True)]
        state = "converged" if self.converged else "NOT CONVERGED"
        lines = [f"Hüsler-Reiss model: {state} after {self.steps} steps, loss {self.loss:.4g}"]
        if not math.isnan(self.p_value):
            lines.append(f"Goodness of fit: p = {self.p_value:.3f}")
        lines.append(align([["", "estimate", "stderr", "2.5%", "97.5%"], *rows[:20]]))
        return "\n".join(lines + [f"and {len(rows) - 20} more"] * (len(rows) > 20))

    def save(self, path: PathLike) -> None:
        """Write all but the model's function; see `load`.

        Lists, tuples and dicts in `params` are kept. Any other container comes back as a dict.
        """
        check_distinct(path, self.source)
        FORMAT.save(path, self)

    def __repr__(self) -> str:
        return f"<jaxhr.ModelFit: loss={self.loss:.4g}, converged={self.converged}>"


_UNCERTAINTY = Schema(
    Uncertainty,
    arrays=("factor", "null_space as blind", "remaining", "p_value"),
    convert={"remaining": float, "p_value": float},
)
_DESCRIPTION = Schema(
    Description, facts=("names",), arrays=("values", "errors"), convert={"names": tuple}
)
FORMAT = Format(
    ModelFit,
    kind="model fit",
    newest=1,
    facts=("converged", "steps"),
    arrays=("gamma", "loss"),
    pytrees=("params",),
    parts={"_uncertainty": _UNCERTAINTY, "_describe": _DESCRIPTION},
    convert={"loss": float},
    shapes={"names": "m", "values": "m", "errors": "m"},
    rules={"steps": is_count},
)


def _check_start(model: Callable[[PyTree], Array], params: PyTree, d: int) -> None:
    gamma = np.asarray(model(params))
    if gamma.shape != (d, d):
        raise ValueError(f"model must return a {d} x {d} matrix for this data, got {gamma.shape}")
    if not np.isfinite(gamma).all():
        raise ValueError("model(init) has entries that are not finite; choose another init")


def _sample(
    data: Input | Ranks, columns: Columns | None, missing: str, tail: str
) -> tuple[Array | Ranks, Origin]:
    if isinstance(data, Ranks):
        if columns is not None or tail != "upper":
            raise ValueError(
                "columns and tail need the data, not its ranks; apply them before rank"
            )
        return data, None
    table = observations(data, columns, missing, tail)
    if table.with_gaps:
        raise ValueError("fit_model needs complete rows; give missing='drop'")
    diagnostics.report(table.warnings)
    return check_sample(table.matrix, table.names), table.source


def fit_model(
    data: Input | Ranks,
    model: Callable[[PyTree], Array],
    init: PyTree = None,
    *,
    k: int | None = None,
    loss: str = "moments",
    c: float = DEFAULT_C,
    order: float = 1,
    score: ScoreFunction | None = None,
    ties: str = DEFAULT_TIES,
    correction: str = "ranks",
    weights: Real[ArrayLike, "d d"] | None = None,
    block_length: int = 1,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 1000,
    columns: Columns | None = None,
    missing: str = "raise",
    tail: str = "upper",
) -> ModelFit:
    """Fit `model`, a JAX function from a pytree of parameters to Γ, with optax.

    Args:
        data: as for `fit`, or a table's `Ranks`.
        init: starting parameters. `full_model` and `brown_resnick_model` find their own.
        k, columns, missing, tail: as for `fit`, but the rows must be complete.
        loss: `"moments"` for `moment_loss`, with `c`, `order`, `score`, `correction` and
            `weights`. `"pairwise"` for `pairwise_log_density` on `to_exceedances(data, k)`, with
            `c` and `weights`, and with q = k/n if `correction="max-stable"`. `"censored"` or
            `"likelihood"` for `log_density` on those rows; the second is biased on raw data.
        block_length: as for `Result.conf_int`.
        optimizer: any optax optimiser; L-BFGS by default. One that stops short of the optimum draws
            a warning, and the result has `converged=False`.

    Examples:
        >>> import jaxhr
        >>> sites = np.arange(5.0)
        >>> gamma = jaxhr.brown_resnick(sites, 2, 1)
        >>> x = jaxhr.sample_pareto(np.random.default_rng(0), gamma, 5000)
        >>> fit_model(x, jaxhr.brown_resnick_model(sites)).to_frame().estimate.round().to_dict()
        {'scale': 2.0, 'smoothness': 1.0}
    """
    import jax
    from jax.flatten_util import ravel_pytree

    from ..inference.descent import Problem, keyed_optimiser
    from ..inference.optimum import Search, by_likelihood, by_moments, pairwise_settings

    if is_traced(data, init, k, c, order):
        raise TypeError(
            "fit_model cannot run under jit, vmap or grad; use moment_loss there, or "
            "pairwise_log_density"
        )
    checks.choice("loss", loss, LOSSES)
    check_correction(correction, c, check_score(order, score, c)[1])
    order = plain_order(order)
    if loss == "pairwise" and (order, score) != (1, None):
        raise ValueError("loss='pairwise' takes no order or score; those belong to the moments")
    settings = c, order, score, correction, weights is None
    if loss in ("likelihood", "censored") and settings != (DEFAULT_C, 1, None, "ranks", True):
        raise ValueError(f"loss={loss!r} takes no c, order, score, correction or weights")
    host, (sample, source) = backend_of(), _sample(data, columns, missing, tail)
    ranks = move_ranks(host, without_gaps(rank(sample, ties=ties), "fit_model"))
    remedy = "minimise moment_loss, which does, or a weighted sum of pairwise_log_density"
    n, d = without_weights(ranks, "fit_model", remedy).rank.shape
    length = check_block_length(block_length, n)
    chosen = default_k(n) if k is None else check_whole_k(k, n)
    level = checks.scalar("c", np.asarray(checks.clipping(c)))
    score = None if score is None else tabulate(score)  # which serves on both backends
    _, _, count, level, scoring = prepare(
        ranks, chosen, level, order, score=score, mask=None, ties=ties, correction=correction
    )

    if init is None:
        if not isinstance(model, Family):
            raise TypeError("init is needed for a model of your own; give its starting parameters")
        init = model.start(variogram_kernel(host, ranks, count, level, scoring=scoring))
    init = jax.tree.map(lambda leaf: jax.numpy.asarray(leaf, float), init)
    _check_start(model, init, d)
    phi = score_on(named_backend("jax"), order, score)
    problem = Problem.of(model, init, loss, None if callable(phi) else phi)
    start = ravel_pytree(init)[0]
    keyed = None if optimizer is None else keyed_optimiser(optimizer, start)
    search = Search(problem, keyed, start, checks.size("max_steps", max_steps), phi)
    precisions = np.asarray(pair_weights(weights, d), float)
    if loss == "moments":
        best = by_moments(search, ranks, count, level, scoring, precisions, length)
    else:
        pairs = pairwise_settings(n, count, level, scoring, precisions, d)
        best = by_likelihood(search, ranks, count, pairs if loss == "pairwise" else {}, length)
    params = problem.unpack(best.vector)
    gamma = model(params)
    if not best.converged:
        checks.warn(
            f"fit_model did not converge in {best.steps} steps: it stopped on a slope, a plateau "
            "or the edge of the model; raise max_steps, or try another init or optimizer"
        )
    if loss == "pairwise":
        fitted = to_pairs(np.asarray(gamma))[precisions > 0]
        diagnostics.report(diagnostics.likelihood_warnings(fitted, ranks, count, level))
    if not is_valid_variogram(gamma):
        checks.warn(
            "the fitted matrix is not a valid variogram; build the model on params_to_gamma"
        )
    return ModelFit(
        params=params,
        gamma=gamma,
        loss=best.loss,
        converged=best.converged,
        steps=best.steps,
        _uncertainty=best.uncertainty,
        _describe=describe(getattr(model, "describe", None), params, best.uncertainty),
        source=source,
    )
