"""The usual study: several estimators over a grid of k and a, on simulated data."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Unpack

import numpy as np

from ..adaptive.auto import auto_variogram
from ..backend import Array, Ops, Ranks, backend_of, checks
from ..backend.arrays import ArrayLike, JaxArray, Key, PyTree, Real
from ..backend.ops import T
from ..estimators import diagnostics
from ..estimators.clipped import clipped_variogram
from ..estimators.empirical import empirical_chi, empirical_variogram
from ..estimators.metrics import chi_distance, relative_error
from ..estimators.ranking import check_k, rank
from ..model.factors import Factored, for_sampling
from ..model.pairs import to_pairs
from ..model.samplers import max_stable_kernel, pareto_kernel
from ..model.validity import check_single, check_variogram
from ..storage.files import PathLike
from ..theory.expected import CORRECTIONS
from .runner import check_key, run_program

if TYPE_CHECKING:
    import pandas

ESTIMATORS = ("EMP", "M1", "M2")
_WITHOUT_CLIPPING = ("EMP", "auto")

Estimator: TypeAlias = Callable[[Ranks, Array, Array], Array]
"""From the ranks of a sample, k and c to a `(d, d)` matrix."""
Estimators: TypeAlias = str | Sequence[str] | Mapping[str, str | Estimator]
LEVELS = ("estimator", "pair", "replication")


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
            checks.choice("each estimator", estimator, (*ESTIMATORS, "auto"))
    return estimators


def _checked(label: str, estimator: Estimator, ranks: Ranks, k: Array, c: Array) -> Array:
    gamma, d = estimator(ranks, k, c), ranks.rank.shape[-1]
    if (shape := getattr(gamma, "shape", None)) != (d, d):
        found = f"a {type(gamma).__name__}" if shape is None else f"shape {shape}"
        raise ValueError(f"the estimator {label!r} must return a {d} × {d} array, got {found}")
    return gamma


@dataclasses.dataclass(frozen=True)
class Study:
    """One replication of a study. The key, Γ, k and c are inputs of its compiled program."""

    sampler: Callable[[Ops, JaxArray, Factored, int], Array]
    n: int
    estimators: tuple[str | Estimator, ...]
    correction: str

    def _estimates(self, estimator: str | Estimator, ranks: Ranks, ks: Array, cs: Array) -> Array:
        """Return one estimator's matrices, with leading axes for c and k."""
        import jax

        if estimator == "auto":
            return jax.numpy.tile(auto_variogram(ranks), (1, len(ks), 1, 1))
        if estimator == "EMP":
            return jax.vmap(lambda k: empirical_variogram(ranks, k))(ks)[None]

        def estimate(c: Array, k: Array) -> Array:
            if callable(estimator):
                return estimator(ranks, k, c)
            return clipped_variogram(ranks, k, c, int(estimator[1]), correction=self.correction)

        return jax.vmap(jax.vmap(estimate, (None, 0)), (0, None))(cs, ks)

    def replicate(self, key: JaxArray, model: Factored, ks: Array, cs: Array) -> dict[str, Array]:
        """Return the estimates, L and D, with one row for each estimator, c and k in turn."""
        import jax

        ops = backend_of(key)
        ranks = rank(self.sampler(ops, key, model, self.n))
        fitted = ops.xp.concatenate([self._estimates(e, ranks, ks, cs) for e in self.estimators])
        chi = jax.vmap(lambda k: empirical_chi(ranks, k))(ks)
        return {
            "gamma": to_pairs(fitted).reshape(len(fitted) * len(ks), -1),
            "L": relative_error(fitted, model.gamma).ravel(),
            "D": chi_distance(fitted, chi).ravel(),
        }


def study_inputs(key: JaxArray, gamma: Array, ks: Sequence[int], cs: Sequence[float]) -> PyTree:
    """Return the arguments of `Study.replicate`."""
    ops = backend_of(key)
    return key, for_sampling(ops, gamma), ops.xp.asarray(ks), *ops.floats(np.asarray(cs))


def _means(samples: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    columns = {}
    for name, values in samples.items():
        columns[name] = values.mean(axis=0).ravel()
        columns[f"{name}_se"] = values.std(axis=0, ddof=1).ravel() / np.sqrt(len(values))
    return columns


@np.errstate(invalid="ignore")  # an infinite estimate has no spread
def _tidy_table(
    results: dict[str, np.ndarray], labels: Sequence[tuple[str, float, int]], gamma: Array, by: str
) -> pandas.DataFrame:
    """Tabulate the replications of a study, with Monte Carlo errors."""
    import pandas

    table = pandas.DataFrame(labels, columns=["estimator", "a", "k"])
    errors, count = results["gamma"] - to_pairs(gamma), len(results["gamma"])
    if by == "replication":
        table = table.merge(pandas.DataFrame({"replication": range(count)}), how="cross")
        return table.assign(L=results["L"].T.ravel(), D=results["D"].T.ravel())
    spread = (errors - errors.mean(axis=0)) ** 2 * (count / (count - 1))
    samples = {"bias": errors, "variance": spread, "MSE": errors**2}
    infinite = np.isinf(errors).mean(axis=0)
    if by == "pair":
        first, second = np.triu_indices(len(gamma), 1)
        pairs = pandas.DataFrame({"i": first, "j": second, "gamma": to_pairs(gamma)})
        return table.merge(pairs, how="cross").assign(**_means(samples), infinite=infinite.ravel())
    pooled = {name: values.mean(axis=-1) for name, values in samples.items()}
    means = _means({"L": results["L"], "D": results["D"], **pooled})
    return table.assign(**means, infinite=infinite.mean(axis=-1))


def simulation_study(
    key: JaxArray,
    gamma: Real[ArrayLike, "d d"],
    *,
    n: int = 1000,
    k: int | Sequence[int] | Array | None = None,
    a: float | Sequence[float] | Array = 0.25,
    estimators: Estimators = ESTIMATORS,
    model: str | Callable[[JaxArray, Array, int], Array] = "noisy",
    correction: str = "none",
    replications: int = 300,
    by: str = "estimator",
    **options: Unpack[_RunnerOptions],
) -> pandas.DataFrame:
    """Compare estimators on simulated data, and return a tidy pandas table.

    Each sample is ranked once for the whole grid. A later call that changes only the key and the
    values of k and a is not compiled again, nor for another Γ with a named model.

    Args:
        gamma: the true variogram.
        k, a: one value or several; k = n // 10 by default.
        estimators: one or several of `"EMP"`, `"M1"`, `"M2"` and `"auto"`, for which k sets only
            the level at which D is measured. Or a mapping from labels to such names and to your own
            functions `(ranks, k, c) -> (d, d)` array, which get a `Ranks`, and k and c = −log(a)
            as traced numbers.
        model: `"noisy"` (the paper's), `"max-stable"`, `"pareto"`, or `(key, gamma, n) -> data`.
        by: `"estimator"` gives a row for each estimator, a and k, with the means of L and D, and
            the bias, variance and MSE averaged over pairs. Each has its Monte Carlo standard error
            in a column ending in `_se`. `"pair"` gives the last three for each pair, and
            `"replication"` gives L and D for each replication.
        options: passed to `monte_carlo`.
    """
    check_key(key)
    gamma, n = np.asarray(check_single(check_variogram(gamma)), float), checks.size("n", n, 3)
    checks.choice("by", by, LEVELS)
    checks.choice("correction", correction, CORRECTIONS)
    checks.size("replications", replications, 2)
    if not callable(model):
        checks.choice("model", model, MODELS)
    sampler = (lambda ops, key, _, n: model(key, gamma, n)) if callable(model) else MODELS[model]
    named, levels = _named(estimators), _listed("a", a)
    chosen = tuple(partial(_checked, name, e) if callable(e) else e for name, e in named.items())
    least = 2 if "EMP" in chosen else 1
    ks = [int(check_k(one, n, least)) for one in _listed("k", n // 10 if k is None else k)]
    cs = [checks.clipping_from_a(level) for level in levels]
    if "M1" in chosen or "M2" in chosen:
        diagnostics.report(diagnostics.clipping_warnings(n, max(ks), cs))

    study, inputs = Study(sampler, n, chosen, correction), study_inputs(key, gamma, ks, cs)
    built_in = not any(map(callable, (model, *chosen)))
    results = run_program(study.replicate, inputs, replications, built_in=built_in, **options)
    labels = [
        (name, *setting)
        for name, one in named.items()
        for setting in itertools.product([math.nan] if one in _WITHOUT_CLIPPING else levels, ks)
    ]
    on_host = {name: np.asarray(values, float) for name, values in results.items()}
    return _tidy_table(on_host, labels, gamma, by)
