"""The kinds of data that studies draw, all with the tail dependence of a given variogram."""

from collections.abc import Callable

from ..backend import Array, backend_of
from ..backend.arrays import JaxArray, Key
from ..model.samplers import sample_max_stable, sample_pareto


def sample_noisy(key: Key, gamma: Array, n: int) -> Array:
    """The paper's data: max-stable, plus the absolute value of standard normal noise."""
    ops = backend_of(key)
    first = second = key
    if isinstance(key, JaxArray):
        import jax

        first, second = jax.random.split(key)
    x = sample_max_stable(first, gamma, n)
    return x + ops.xp.abs(
        ops.normal_rows(ops.stream(second), 0, ops.xp.arange(n), x.shape[1], x.dtype).T
    )


MODELS: dict[str, Callable[[Key, Array, int], Array]] = {
    "noisy": sample_noisy,
    "max-stable": sample_max_stable,
    "pareto": sample_pareto,
}
