"""The usual study: several estimators over a grid of k and a, on simulated data."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Unpack, cast

import numpy as np

from ..adaptive.auto import auto_matrices
from ..backend import Array, Arrays, Ops, Ranks, backend_of, checks
from ..backend.arrays import ArrayLike, JaxArray, Key, PyTree, Real
from ..backend.ops import T
from ..estimators import diagnostics
from ..estimators.clipped import clipped_variogram
from ..estimators.empirical import empirical_chi, empirical_variogram
from ..estimators.likelihood import likelihood_variogram
from ..estimators.metrics import chi_distance, relative_error
from ..estimators.ranking import check_k, rank
from ..inference.errors import clipped_errors, standard_errors
from ..inference.intervals import log_limits, normal_quantile
from ..model.factors import Factored, for_sampling
from ..model.pairs import to_pairs
from ..model.samplers import max_stable_kernel, pareto_kernel
from ..model.validity import check_single, check_variogram
from ..storage.files import PathLike
from ..theory.expected import CORRECTIONS
from .runner import check_key, run_program
from .tidy import LEVELS, Results, tidy_table

if TYPE_CHECKING:
    import pandas

ESTIMATORS = ("EMP", "M1", "M2")
_WITHOUT_CLIPPING = ("EMP", "auto")
_ORDERS = {"M1": 1, "M2": 2}

Estimator: TypeAlias = Callable[[Ranks, Array, Array], Array | Arrays]
"""From the ranks of a sample, k and c to a `(d, d)` matrix, or to one and its standard errors."""
Estimators: TypeAlias = str | Sequence[str] | Mapping[str, str | Estimator]


class _RunnerOptions(TypedDict, total=False):
    batch_size: int | None
    checkpoint: PathLike | None
    memory: int
    progress: bool | None


def _max_stable(ops: Ops, key: Key, model: Factored, n: int) -> Array:
    return max_stable_kernel(ops, ops.stream(key), model, n=n)


def _pareto(ops: Ops, key: Key, model: Factored, n: int) -> Array:
    return pareto_kernel(ops, ops.stream(key), model, n=n)


def _noisy(ops: Ops, key: Key, model: Factored, n: int) -> Array:
    """Draw the paper's data: max-stable, plus the absolute value of standard normal noise."""
    first = second = key
    if isinstance(key, JaxArray):
        import jax

        first, second = jax.random.split(key)
    x = _max_stable(ops, first, model, n)
    noise = ops.normal_rows(ops.stream(second), 0, ops.xp.arange(n), x.shape[1], x.dtype)
    return x + ops.xp.abs(noise.T)


MODELS: dict[str, Callable[[Ops, Key, Factored, int], Array]] = {
    "noisy": _noisy,
    "max-stable": _max_stable,
    "pareto": _pareto,
}


def sample(name: str, key: Key, gamma: Array, n: int) -> Array:
    ops, gamma = backend_of(key), check_single(check_variogram(gamma))
    return MODELS[name](ops, key, for_sampling(ops, gamma), checks.size("n", n))


def _listed(name: str, values: T | Sequence[T] | Array) -> list[T]:
    listed = list(dict.fromkeys(np.atleast_1d(np.asarray(values)).tolist()))
    if not listed:
        raise ValueError(f"{name} is empty; give at least one value")
    return listed


def _named(estimators: Estimators) -> Mapping[str, str | Estimator]:
    if not isinstance(estimators, Mapping):
        names: list[str] = _listed("estimators", np.asarray(estimators))
        if any(map(callable, names)):
            raise TypeError('estimators must name each function, as in {"mine": f, "M1": "M1"}')
        estimators = {name: name for name in names}
    if not estimators:
        raise ValueError("estimators is empty; give at least one value")
    for estimator in estimators.values():
        if not callable(estimator):
            checks.choice("each estimator", estimator, (*ESTIMATORS, "likelihood", "auto"))
    return estimators


def _checked(label: str, estimator: Estimator, ranks: Ranks, k: Array, c: Array) -> Arrays:
    found, d = estimator(ranks, k, c), ranks.rank.shape[-1]
    matrices = found if isinstance(found, tuple) and len(found) == 2 else (cast(Array, found),)
    for matrix in matrices:
        if (shape := getattr(matrix, "shape", None)) != (d, d):
            kind = f"a {type(matrix).__name__}" if shape is None else f"shape {shape}"
            raise ValueError(f"the estimator {label!r} must return a {d} × {d} array, got {kind}")
    return matrices


@dataclasses.dataclass(frozen=True)
class Study:
    """One replication of a study. The key, Γ, k and c are inputs of its compiled program."""

    sampler: Callable[[Ops, JaxArray, Factored, int], Array]
    n: int
    estimators: tuple[str | Estimator, ...]
    correction: str
    with_errors: bool = False

    def _estimates(self, estimator: str | Estimator, ranks: Ranks, ks: Array, cs: Array) -> Arrays:
        """Return one estimator's matrices, with leading axes for c and k, and then any errors."""
        import jax

        if estimator == "auto":
            matrices = auto_matrices(ranks, self.with_errors)
            return tuple(jax.numpy.tile(matrix, (1, len(ks), 1, 1)) for matrix in matrices)

        def estimate(c: Array, k: Array) -> Arrays:
            if callable(estimator):
                return cast(Arrays, estimator(ranks, k, c))
            if estimator == "EMP":
                errors = [standard_errors(ranks, k, method="empirical")] if self.with_errors else []
                return empirical_variogram(ranks, k), *errors
            if estimator == "likelihood":
                return (likelihood_variogram(ranks, k, c, correction=self.correction),)
            return (clipped_variogram(ranks, k, c, _ORDERS[estimator], correction=self.correction),)

        levels = cs[:1] if estimator == "EMP" else cs
        return jax.vmap(jax.vmap(estimate, (None, 0)), (0, None))(levels, ks)

    def replicate(self, key: JaxArray, model: Factored, ks: Array, cs: Array) -> dict[str, Array]:
        """Return the estimates, L and D, with one row for each estimator, c and k in turn."""
        import jax

        ops = backend_of(key)
        ranks = rank(self.sampler(ops, key, model, self.n))
        found = [self._estimates(one, ranks, ks, cs) for one in self.estimators]
        fitted = ops.xp.concatenate([matrices[0] for matrices in found])
        chi = jax.vmap(lambda k: empirical_chi(ranks, k))(ks)
        results = {
            "gamma": to_pairs(fitted).reshape(len(fitted) * len(ks), -1),
            "L": relative_error(fitted, model.gamma).ravel(),
            "D": chi_distance(fitted, chi).ravel(),
        }
        if not self.with_errors:
            return results
        errors = {f"stderr {i}": to_pairs(m[1]) for i, m in enumerate(found) if len(m) > 1}
        return results | errors | {"chi": to_pairs(chi)}

    def _errors(self, order: int, gamma: np.ndarray, k: float, c: float) -> Array:
        """Return the standard errors of M1 or M2, which follow from the estimates alone."""
        q = np.asarray(k / self.n) if self.correction == "max-stable" else None
        return clipped_errors(backend_of(), gamma, np.asarray(k), np.asarray(c), q, order)

    def limits(
        self, results: Results, ks: Sequence[float], cs: Sequence[float], level: float
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the confidence limits that `fit` would give, for each row of estimates."""
        critical, rows = normal_quantile(level), iter(results["gamma"].swapaxes(0, 1))
        for place, one in enumerate(self.estimators):
            own = results.get(f"stderr {place}")
            levels = cs[:1] if one in _WITHOUT_CLIPPING else cs
            for (i, c), (j, k) in itertools.product(enumerate(levels), enumerate(ks)):
                gamma, chi = next(rows), results["chi"][:, j]
                if one in _ORDERS:
                    errors = self._errors(_ORDERS[cast(str, one)], gamma, k, c)
                elif own is None:
                    gamma = errors = np.full_like(gamma, math.nan)
                else:
                    errors = np.where(own[:, i, j] >= 0, own[:, i, j], math.nan)
                yield log_limits(gamma, errors, critical, chi, np.asarray(k), held=one == "auto")


def study_inputs(key: JaxArray, gamma: Array, ks: Sequence[float], cs: Sequence[float]) -> PyTree:
    """Return the arguments of `Study.replicate`."""
    ops = backend_of(key)
    return key, for_sampling(ops, gamma), ops.xp.asarray(ks), *ops.floats(np.asarray(cs))


def simulation_study(
    key: JaxArray,
    gamma: Real[ArrayLike, "d d"],
    *,
    n: int = 1000,
    k: float | Sequence[float] | Array | None = None,
    a: float | Sequence[float] | Array = 0.25,
    estimators: Estimators = ESTIMATORS,
    model: str | Callable[[JaxArray, Array, int], Array] = "noisy",
    correction: str = "none",
    replications: int = 300,
    by: str = "estimator",
    level: float | None = None,
    **options: Unpack[_RunnerOptions],
) -> pandas.DataFrame:
    """Compare estimators on simulated data, and return a tidy pandas table.

    Each sample is ranked once for the whole grid. A later call that changes only the key and the
    values of k and a is not compiled again, nor for another Γ with a named model.

    Args:
        gamma: the true variogram.
        k, a: one value or several; k = n // 10 by default.
        estimators: one or several of `"EMP"`, `"M1"`, `"M2"`, `"likelihood"` and `"auto"`, for
            which k sets only the level at which D is measured. Or a mapping from labels to such
            names and to your own functions `(ranks, k, c) -> (d, d)` array, which get a `Ranks`,
            and k and c = −log(a) as traced numbers. For `level`, one may return that array and its
            standard errors.
        model: `"noisy"` (the paper's), `"max-stable"`, `"pareto"`, or `(key, gamma, n) -> data`.
        by: `"estimator"` gives a row for each estimator, a and k, with the means of L and D, and
            the bias, variance and MSE averaged over pairs. Each has its Monte Carlo standard error
            in a column ending in `_se`. `"pair"` gives the last three for each pair, and
            `"replication"` gives L and D for each replication.
        level: a confidence level such as 0.95, which adds the `coverage` and the `width` of the
            intervals of `Result.conf_int`. They are NaN for an estimator that gives no errors,
            such as `"likelihood"`.
        options: passed to `monte_carlo`.
    """
    check_key(key)
    gamma, n = np.asarray(check_single(check_variogram(gamma)), float), checks.size("n", n, 3)
    checks.choice("by", by, LEVELS)
    checks.choice("correction", correction, CORRECTIONS)
    checks.size("replications", replications, 2)
    if level is not None:
        normal_quantile(level)
    if not callable(model):
        checks.choice("model", model, MODELS)
    sampler = (lambda ops, key, _, n: model(key, gamma, n)) if callable(model) else MODELS[model]
    named, levels = _named(estimators), _listed("a", a)
    chosen = tuple(partial(_checked, name, e) if callable(e) else e for name, e in named.items())
    least = 2 if "EMP" in chosen else 1
    ks: list[float] = _listed("k", n // 10 if k is None else k)
    whole = all([check_k(one, n, least) % 1 == 0 for one in ks])
    ks = [int(one) for one in ks] if whole else ks
    cs = [checks.clipping_from_a(one) for one in levels]
    if any(name in chosen for name in (*_ORDERS, "likelihood")):
        diagnostics.report(diagnostics.clipping_warnings(n, max(ks), cs))

    study = Study(sampler, n, chosen, correction, with_errors=level is not None)
    inputs = study_inputs(key, gamma, ks, cs)
    built_in = not any(map(callable, (model, *chosen)))
    results = run_program(study.replicate, inputs, replications, built_in=built_in, **options)
    labels = [
        (name, *setting)
        for name, one in named.items()
        for setting in itertools.product([math.nan] if one in _WITHOUT_CLIPPING else levels, ks)
    ]
    on_host = {name: np.asarray(values, float) for name, values in results.items()}
    limits = None if level is None else np.stack(list(study.limits(on_host, ks, cs, level)), axis=2)
    return tidy_table(on_host, limits, labels, gamma, by)
