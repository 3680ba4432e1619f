"""The usual study: several estimators over a grid of k and a, on simulated data."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypedDict, Unpack

import numpy as np

from ..backend import Array, checks
from ..backend.arrays import ArrayLike, JaxArray, Real
from ..backend.ops import T
from ..estimators import diagnostics
from ..estimators.clipped import clipped_variogram
from ..estimators.empirical import empirical_chi, empirical_variogram
from ..estimators.metrics import chi_distance, relative_error
from ..estimators.ranking import check_k, rank
from ..model.pairs import to_pairs
from ..model.validity import check_variogram
from ..storage.files import PathLike
from ..theory.prediction import CORRECTIONS
from .models import MODELS
from .runner import monte_carlo
from .tidy import LEVELS, tabulate

if TYPE_CHECKING:
    import pandas

ESTIMATORS = ("EMP", "M1", "M2")


class _RunnerOptions(TypedDict, total=False):
    batch_size: int | None
    checkpoint: PathLike | None
    memory: int
    progress: bool | None


def _listed(name: str, values: T | Sequence[T] | Array) -> list[T]:
    listed = list(dict.fromkeys(np.atleast_1d(np.asarray(values)).tolist()))
    if not listed:
        raise ValueError(f"{name} is empty; give at least one value")
    return listed


def grid_replicate(
    sample: Callable[[JaxArray], Array],
    gamma: Array,
    ks: Sequence[int],
    cs: Sequence[float],
    estimators: Sequence[str],
    correction: str = "none",
) -> Callable[[JaxArray], dict[str, Array]]:
    """From a key to the estimates, L and D, with one row for each estimator, c and k in turn."""
    import jax
    import jax.numpy as jnp

    def replicate(key: JaxArray) -> dict[str, Array]:
        ranks, counts = rank(sample(key)), jnp.asarray(ks)

        def estimates(name: str) -> Array:
            if name == "EMP":
                return jax.vmap(lambda k: empirical_variogram(ranks, k))(counts)[None]

            def clipped(c: Array, k: Array) -> Array:
                return clipped_variogram(ranks, k, c, int(name[1]), correction=correction)

            return jax.vmap(jax.vmap(clipped, (None, 0)), (0, None))(jnp.asarray(cs), counts)

        fitted = jnp.concatenate([estimates(name) for name in estimators])
        chi = jax.vmap(lambda k: empirical_chi(ranks, k))(counts)
        return {
            "gamma": to_pairs(fitted).reshape(len(fitted) * len(ks), -1),
            "L": relative_error(fitted, gamma).ravel(),
            "D": chi_distance(fitted, chi).ravel(),
        }

    return replicate


def simulation_study(
    key: JaxArray,
    gamma: Real[ArrayLike, "d d"],
    *,
    n: int = 1000,
    k: int | Sequence[int] | Array | None = None,
    a: float | Sequence[float] | Array = 0.25,
    estimators: str | Sequence[str] = ESTIMATORS,
    model: str | Callable[[JaxArray, Array, int], Array] = "noisy",
    correction: str = "none",
    replications: int = 300,
    by: str = "estimator",
    **options: Unpack[_RunnerOptions],
) -> pandas.DataFrame:
    """Compare estimators on simulated data, and return a tidy pandas table.

    Each sample is ranked once for the whole grid.

    Args:
        gamma: the true variogram.
        k, a, estimators: one value or several; k = n // 10 by default. The estimators are `"EMP"`,
            `"M1"` and `"M2"`.
        model: `"noisy"` (the paper's), `"max-stable"`, `"pareto"`, or `(key, gamma, n) -> data`.
        by: `"estimator"` gives a row for each estimator, a and k, with the means of L and D, and
            the bias, variance and MSE averaged over pairs. Each has its Monte Carlo standard error
            in a column ending in `_se`. `"pair"` gives the last three for each pair, and
            `"replication"` gives L and D for each replication.
        options: passed to `monte_carlo`.
    """
    gamma, n = np.asarray(check_variogram(gamma), float), checks.size("n", n, 3)
    checks.choice("by", by, LEVELS)
    checks.choice("correction", correction, CORRECTIONS)
    checks.size("replications", replications, 2)
    if not callable(model):
        checks.choice("model", model, MODELS)
    sampler = model if callable(model) else MODELS[model]
    estimators, levels = _listed("estimators", estimators), _listed("a", a)
    for name in estimators:
        checks.choice("each estimator", name, ESTIMATORS)
    least = 2 if "EMP" in estimators else 1
    ks = [int(check_k(one, n, least)) for one in _listed("k", n // 10 if k is None else k)]
    cs = [checks.clipping_from_a(level) for level in levels]
    if estimators != ["EMP"]:
        diagnostics.report(diagnostics.clipping_remarks(n, max(ks), cs))

    replicate = grid_replicate(
        lambda key: sampler(key, gamma, n), gamma, ks, cs, estimators, correction
    )
    results = monte_carlo(key, replicate, replications, **options)
    labels = [
        (name, *setting)
        for name in estimators
        for setting in itertools.product([math.nan] if name == "EMP" else levels, ks)
    ]
    return tabulate({name: np.asarray(v, float) for name, v in results.items()}, labels, gamma, by)
