"""Draw events from a model whose dependence fades, on the host.

Events are drawn with the Γ of the body. Each value above the body is then moved to where the point
behind it lies in the fading model. That leaves out only a second point overtaking the first.
"""

import math

import numpy as np

from ..backend import Array, backend_of, checks
from ..backend.arrays import Key
from ..backend.threads import in_parts, one_blas_thread
from ..model.extremal import Proposal, WholeProposals
from ..model.factors import factored
from ..model.samplers import field_of
from ..model.validity import centre
from .fading import FadingModel

_CHUNK = 2**17  # values at a time
_HIGHEST, _HALVINGS = 60.0, 26  # on the Gumbel scale


def _chance(level: np.ndarray) -> np.ndarray:
    return -np.expm1(-np.exp(-level))


def _mean(proposal: Proposal) -> Array:
    return proposal.values.mean(axis=0)


def _faded(model: FadingModel, levels: np.ndarray, means: np.ndarray) -> np.ndarray:
    start, variances = (
        -math.log(-math.log1p(-model.body)),
        centre(-model.gamma_at(model.body) / 2).diagonal(),
    )
    high = levels > start
    variance, radius = (
        np.broadcast_to(variances, levels.shape)[high],
        means[high] + variances.mean() / 2,
    )
    gaussian = levels[high] - radius + variance / 2
    lower, width = np.full(len(radius), start), _HIGHEST - start
    for _ in range(_HALVINGS):
        middle = lower + (width := width / 2)
        growth = model.growth(_chance(middle)) / model.growth(model.body)
        lower = np.where(
            radius + np.sqrt(growth) * gaussian - growth * variance / 2 > middle, middle, lower
        )
    levels[high] = lower + width / 2
    return levels


def host_generator(key: Key | int) -> np.random.Generator:
    """From a seed, a NumPy generator or a JAX key."""
    if isinstance(key, int | np.integer):
        return np.random.default_rng(checks.size("key", key, 0))
    if isinstance(key := checks.random_key(key), np.random.Generator):
        return key
    import jax

    return np.random.default_rng(np.asarray(jax.random.bits(key, (4,), "uint32")))


def sample_chances(rng: np.random.Generator, model: FadingModel, n: int) -> np.ndarray:
    """n events, each value as its own tail probability."""
    if len(model.gamma) == 1:
        return 1 - rng.random((n, 1))
    host, d = backend_of(), len(model.gamma)
    body, step = factored(host, model.gamma_at(model.body)), max(1, _CHUNK // d)
    streams, chances = rng.spawn(-(-n // step)), np.empty((n, d))

    def fill(part: range) -> None:
        for place in part:
            rows = chances[place * step : (place + 1) * step]
            method = WholeProposals(host, field_of(host, streams[place], body)[1])
            records = np.asarray(host.run(method.records, len(rows), (_mean,)))
            levels, means = np.hsplit(records, 2)
            rows[:] = _chance(_faded(model, levels, means) if model.fading else levels)

    with one_blas_thread():  # the cores are in use already
        in_parts(fill, len(streams), _CHUNK * d)
    return chances
