"""`fit_model`: fit any parametric variogram, by moments or by likelihood."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..backend import Array, Ranks, backend_of, checks, is_traced
from ..backend.arrays import ArrayLike, PyTree, Real
from ..estimators import diagnostics
from ..estimators.clipped import moments_kernel, pool, prepare, variogram_kernel
from ..estimators.exceedances import to_exceedances
from ..estimators.loss import pair_weights
from ..estimators.ranking import check_sample, move_ranks, rank
from ..estimators.scores import default_k, score_table
from ..inference import sandwich
from ..inference.bootstrap import Multipliers
from ..inference.influence import free_moment_influence
from ..model.families import Family
from ..model.validity import is_valid_variogram
from ..tables.frames import Data, as_matrix
from ..theory.moments import DEFAULT_C
from ..theory.prediction import check_correction
from .model_fit import ModelFit, describe

if TYPE_CHECKING:
    import optax

LOSSES = ("moments", "likelihood", "censored")
_CLOSE = 0.1  # standard errors from the optimum, within which a fit has converged


def _check_start(model: Callable[[PyTree], Array], params: PyTree, d: int) -> None:
    gamma = np.asarray(model(params))
    if gamma.shape != (d, d):
        raise ValueError(f"model must return a {d} x {d} matrix for this data, got {gamma.shape}")
    if not np.isfinite(gamma).all():
        raise ValueError("model(init) has entries that are not finite; choose another init")


def fit_model(
    data: Data | Ranks,
    model: Callable[[PyTree], Array],
    init: PyTree = None,
    *,
    k: int | None = None,
    loss: str = "moments",
    c: float = DEFAULT_C,
    order: int = 1,
    ties: str = "share",
    correction: str = "ranks",
    weights: Real[ArrayLike, "d d"] | None = None,
    block_length: int = 1,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 1000,
) -> ModelFit:
    """Fit `model`, a JAX function from a pytree of parameters to Γ, with optax.

    Args:
        data: an `(n, d)` table, or its `Ranks`.
        init: starting parameters. `full_model` and `brown_resnick_model` find their own.
        k: as for `fit`.
        loss: `"moments"` for `moment_loss`, with `c`, `order`, `correction` and `weights`; or
            `"likelihood"` or `"censored"` for `log_density` on `to_exceedances(data, k)`.
        block_length: for `"moments"`, as for `Result.conf_int`.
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

    from ..inference.descent import Problem, linearise, minimise

    if is_traced(data, init, k, c):
        raise TypeError("fit_model cannot run under jit, vmap or grad; use moment_loss there")
    checks.choice("loss", loss, LOSSES)
    check_correction(correction, c, order)
    settings = c, order, correction, block_length, weights is None
    if loss != "moments" and settings != (DEFAULT_C, 1, "ranks", 1, True):
        raise ValueError(f"loss={loss!r} takes no c, order, correction, weights or block_length")
    host = backend_of()
    if not isinstance(data, Ranks):
        matrix, names, remarks = as_matrix(data)
        diagnostics.report(remarks)
        data = check_sample(matrix, names)
    ranks = move_ranks(host, rank(data, ties=ties))
    n, d = ranks.rank.shape
    chosen = np.asarray(default_k(n, 1) if k is None else k)
    level = checks.scalar("c", np.asarray(checks.clipping(c)))
    _, _, count, level, scoring = prepare(ranks, chosen, level, order, ties, correction)

    if init is None:
        if not isinstance(model, Family):
            raise TypeError("init is needed for a model of your own; give its starting parameters")
        init = model.start(variogram_kernel(host, ranks, count, level, scoring=scoring))
    init = jax.tree.map(lambda leaf: jax.numpy.asarray(leaf, float), init)
    _check_start(model, init, d)
    problem = Problem.of(model, init, loss, order, correction)

    if loss == "moments":
        moments = pool(moments_kernel(host, ranks, count, level, scoring=scoring))
        precisions = np.asarray(pair_weights(weights, d), float)
        arrays = {"moments": moments, "weights": precisions, "c": level, "q": count / n}
        table = score_table(host, n, count, level, scoring)
        influence = functools.partial(free_moment_influence, host, ranks, count, table)
        bootstrap = Multipliers.over_rows(host, influence, n, block_length)
    else:
        arrays = {"y": to_exceedances(ranks, int(count))}
    most = checks.size("max_steps", max_steps)
    vector, value, steps = minimise(problem, optimizer, ravel_pytree(init)[0], arrays, most)
    terms, jacobian = (np.asarray(part, float) for part in linearise(problem, vector, arrays))
    if not (np.isfinite(value) and np.isfinite(jacobian).all()):
        raise ValueError(
            f"the loss or its gradient is not finite after {steps} steps; check that model has "
            "finite gradients and, for a likelihood, returns a strictly valid variogram"
        )

    eps = float(np.finfo(vector.dtype).eps)
    if loss == "moments":
        pairs = np.transpose(np.triu_indices(d, 1))
        spread = sandwich.for_moments(bootstrap, pairs, precisions, moments - terms, jacobian, eps)
    else:
        spread = sandwich.for_likelihood(jacobian, eps)
    params = problem.unpack(vector)
    gamma = model(params)
    converged = bool(spread.remaining < _CLOSE) and len(spread.blind) < len(vector)
    if not converged:
        checks.warn(
            f"fit_model did not converge in {steps} steps: it stopped on a slope, a plateau or "
            "the edge of the model; "
            "raise max_steps, or try another init or optimizer"
        )
    if not is_valid_variogram(gamma):
        checks.warn(
            "the fitted matrix is not a valid variogram; build the model on params_to_gamma"
        )
    description = describe(getattr(model, "describe", None), params, spread)
    return ModelFit(params, gamma, float(value), converged, int(steps), spread, description)
