"""The bootstrap of any statistic of the ranks, by random weights on the rows."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..backend import Array, Ops, Ranks, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Key, PyTree, Real
from ..backend.dispatch import at_once
from ..backend.ranks import ranks_of
from ..estimators.ranking import rank

_FEWEST_BLOCKS = 10


def check_block_length(block_length: int, n: int) -> int:
    note = f" (which leaves at least {_FEWEST_BLOCKS} blocks)"
    checks.size("block_length", block_length)
    return int(checks.whole("block_length", block_length, 1, max(1, n // _FEWEST_BLOCKS), note))


@kernel
def _own_weights(ops: Ops, ranks: Ranks, *, block_length: int) -> Array:
    """Return each row's weight before it is resampled, or NaN if too few blocks hold the weight."""
    xp, weights = ops.xp, ranks.weights
    if weights is None:
        weights = xp.any(ranks.rank > 0, axis=-1, keepdims=True).astype(ranks.fault.dtype)
    padded = xp.concatenate([weights, 0 * weights[..., : -ranks.n % block_length, :]], axis=-2)
    blocks = padded.reshape(*weights.shape[:-2], -1, block_length).sum(axis=-1, keepdims=True)
    effective = 1 / ((blocks / blocks.sum(axis=-2, keepdims=True)) ** 2).sum(-2, keepdims=True)
    return xp.where((block_length == 1) | (effective > _FEWEST_BLOCKS - 0.5), weights, math.nan)


@kernel
def _resampled(ops: Ops, weights: Array, factors: Array, *, block_length: int) -> Array:
    """Multiply the weights by a factor for each block, and keep their sum."""
    drawn = weights * ops.xp.repeat(factors, block_length, axis=-2)[..., : weights.shape[-2], :]
    return drawn * (weights.sum(axis=-2, keepdims=True) / drawn.sum(axis=-2, keepdims=True))


def _check_traceable(statistic: Callable[[], PyTree]) -> None:
    """Trace a statistic of the sample itself, where it can still check its arguments."""
    import jax

    from ..backend.jax_closures import must_trace

    with must_trace(
        "with a JAX key or JAX data the statistic must be traceable; write it with jax.numpy, "
        "or pass a NumPy Generator and NumPy data"
    ):
        jax.eval_shape(statistic)


def bootstrap(
    key: Key,
    statistic: Callable[[Ranks], PyTree],
    x: Real[ArrayLike, "*batch n d"] | Ranks,
    draws: int,
    block_length: int = 1,
) -> PyTree:
    """Stack `statistic(ranks)` over draws of random weights on the rows. The data is sorted once.

    The weights are standard exponential, and scaled to keep their sum, so k keeps its meaning. The
    spread of the draws estimates that of the statistic between samples, and leaves bias out.

    Args:
        key: a JAX key, with which the statistic is traced and compiled, or a NumPy `Generator`.
        statistic: from weighted `Ranks` to an array, or a tuple or dict of them, of fixed shapes.
        x: the data, or its `Ranks` with any tie rule, mask or weights. Each row is resampled as
            one observation, whatever its weight, and each table of a batch on its own.
        block_length: the number of consecutive rows that share a weight, for serial dependence.

    Examples:
        >>> import jaxhr
        >>> rng = np.random.default_rng(0)
        >>> x = jaxhr.sample_pareto(rng, [[0, 1], [1, 0]], 4000)
        >>> gammas = bootstrap(rng, lambda ranks: jaxhr.clipped_variogram(ranks, 400), x, 100)
        >>> gammas.std(axis=0).round(1).tolist()
        [[0.0, 0.1], [0.1, 0.0]]
    """
    if not callable(statistic):
        raise TypeError(f"statistic must be a function of ranks, got a {type(statistic).__name__}")
    ranks, draws = rank(x), checks.draws("draws", draws)
    length = check_block_length(block_length, ranks.n)
    ops = backend_of(checks.random_key(key, ranks), ranks)
    weights = at_once(lambda: _own_weights(ops, ranks, block_length=length))
    if not is_traced(weights) and np.isnan(np.asarray(weights)).any():
        raise ValueError(
            f"block_length={length} leaves fewer than {_FEWEST_BLOCKS} blocks of the rows that "
            "count, or that hold most of the weight; use shorter blocks"
        )

    def with_weights(weights: Array) -> PyTree:
        if (found := statistic(ranks_of(ranks.ties, ranks.gaps, *ranks[:3], weights))) is None:
            raise TypeError("statistic must return one or more arrays, got None")
        return found

    def one(factors: Array) -> PyTree:
        return with_weights(_resampled(ops, weights, factors, block_length=length))

    if ops.compiles:
        _check_traceable(lambda: with_weights(weights))
    return ops.map_exponentials(one, ops.stream(key), draws, weights[..., ::length, :])
