"""The kinds of data that studies draw, all with the tail dependence of a given variogram."""

from collections.abc import Callable
from typing import Any

from ..backend import Array, backend_of, is_jax
from ..model.samplers import sample_max_stable, sample_pareto


def sample_noisy(key: Any, gamma: Array, n: int) -> Array:
    """The paper's data: max-stable, plus the absolute value of standard normal noise."""
    ops = backend_of(key)
    keys: Any = (key, key)
    if is_jax(key):
        import jax

        keys = jax.random.split(key)
    x = sample_max_stable(keys[0], gamma, n)
    return x + abs(ops.normal_rows(ops.stream(keys[1]), 0, ops.xp.arange(n), x.shape[1], x.dtype).T)


MODELS: dict[str, Callable[[Any, Array, int], Array]] = {
    "noisy": sample_noisy,
    "max-stable": sample_max_stable,
    "pareto": sample_pareto,
}
