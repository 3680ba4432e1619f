"""The kinds of data that studies draw, all with the tail dependence of a given variogram."""

from collections.abc import Callable

from ..backend import Array, Ops, backend_of, checks
from ..backend.arrays import JaxArray, Key
from ..model.factors import Factored, factored
from ..model.samplers import max_stable_kernel, pareto_kernel
from ..model.validity import check_single, check_variogram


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
    return MODELS[name](ops, key, factored(ops, gamma), checks.size("n", n))
