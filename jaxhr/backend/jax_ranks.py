"""Ranking in JAX, with static shapes."""

import functools

import jax
import jax.numpy as jnp
from jax import lax

from .dispatch import Array
from .ranks import TIE_RULES, Ranks


def _keys(x: Array) -> Array:
    """Integers that ascend as the values descend. They sort much faster than floats."""
    if not jnp.issubdtype(x.dtype, jnp.floating):
        return ~x.astype(jnp.int32 if x.dtype.itemsize < 4 else x.dtype)
    x = x.astype(jnp.promote_types(x.dtype, jnp.float32))
    bits = lax.bitcast_convert_type(x, jnp.int64 if x.dtype == jnp.float64 else jnp.int32)
    # Sign and magnitude to two's complement, which also makes -0.0 equal to 0.0.
    return jnp.where(bits < 0, bits & jnp.iinfo(bits.dtype).max, -bits)


def _rank_column(keys: Array, ties: str) -> tuple[Array, Array]:
    n = keys.shape[0]
    above = jnp.searchsorted(lax.sort(keys, is_stable=False), keys).astype(jnp.int32)
    tied = jnp.zeros(n, jnp.int32).at[above].add(1)[above]
    if ties == "first":
        rows = n - 1 - jnp.argsort(above[::-1], stable=True)
        above = jnp.zeros(n, jnp.int32).at[rows].set(jnp.arange(n, dtype=jnp.int32))
    return above + 1, tied


@functools.partial(jax.jit, static_argnums=1)
def rank(x: Array, ties: str) -> Ranks:
    x = lax.stop_gradient(x)
    n = x.shape[-2]
    columns = jnp.swapaxes(_keys(x), -1, -2)
    fields = jax.vmap(lambda keys: _rank_column(keys, ties))(columns.reshape(-1, n))
    best, tied = (jnp.swapaxes(field.reshape(columns.shape), -1, -2) for field in fields)
    unusable = jnp.isnan(x).any(axis=-2) | (tied[..., 0, :] == n)
    dtype = jnp.promote_types(jnp.result_type(float, x.dtype), jnp.float32)
    return TIE_RULES[ties](best, tied, jnp.where(unusable, jnp.nan, 0).astype(dtype))


def rank_top(x: Array, ties: str, top: int) -> Ranks:
    return rank(x, ties)


def cross(ranks: Ranks, left: Array, right: Array) -> Array:
    return jnp.einsum("...ti,...tj->...ij", left, right, precision=lax.Precision.HIGHEST)
