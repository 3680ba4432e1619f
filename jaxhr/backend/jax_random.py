"""Random numbers for the samplers and the bootstrap, each a hash of the key and of its own place.

JAX's Threefry compiles to a loop on a CPU, which a sampler's stages then pay for at every step,
and in JAX 0.10 its Philox cannot be sharded. So the same Threefry is written out here.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from numpy.typing import DTypeLike

from .arrays import Array, Key, PyTree, is_traced
from .jax_closures import Keyed
from .jax_devices import budget_for
from .jax_sharding import usual_promotion
from .jax_traces import detached, fingerprint, peak_bytes

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


@jax.jit
def threefry(key: Array | tuple[Array, Array], left: Array, right: Array) -> tuple[Array, Array]:
    """Hash 32-bit words by Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011)."""
    words = (key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDA)
    left, right = left + words[0], right + words[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            left = left + right
            right = ((right << bits) | (right >> (32 - bits))) ^ left
        left, right = left + words[group % 3], right + words[(group + 1) % 3] + group
    return left, right


def stream(key: Key) -> jax.Array:
    if isinstance(key, np.random.Generator):
        return jnp.asarray(key.integers(2**32, size=2, dtype="uint32"))
    return jax.random.bits(key, (2,), jnp.uint32)


def _uniform_rows(
    stream: Key, turn: int | Array, rows: Array, width: int, dtype: DTypeLike
) -> Array:
    """Draw numbers that are uniform between −1 and 1, and never reach either."""
    # A draw's numbers follow from its index alone, so a rounding that turns one draw's acceptance
    # into a rejection leaves every other draw as it was.
    turn = jnp.asarray(turn).astype(jnp.uint32)
    subkey = lax.optimization_barrier(threefry(stream, turn, turn))
    places = jnp.arange(width, dtype=jnp.uint32).reshape(-1, *[1] * max(1, turn.ndim))
    high, low = threefry(subkey, rows.astype(jnp.uint32), places)
    whole = (high.astype(jnp.uint64) << 20) | (low >> 12) if dtype == jnp.float64 else high >> 9
    return (2 * whole + 1).astype(dtype) * jnp.finfo(dtype).eps - 1


@usual_promotion()
def normal_rows(stream: Key, turn: int | Array, rows: Array, width: int, dtype: DTypeLike) -> Array:
    uniform = _uniform_rows(stream, turn, rows, width, dtype)
    # Without the barrier, XLA repeats the hashing inside every use of the result.
    return lax.optimization_barrier(math.sqrt(2) * lax.erf_inv(uniform))


def _map_draws(program: Keyed[core.Jaxpr], draws: int, size: int, held: list[Array]) -> list[Array]:
    one = jax.checkpoint(core.jaxpr_as_fun(core.ClosedJaxpr(program.held, held)), prevent_cse=False)
    return lax.map(one, jnp.arange(draws, dtype=jnp.uint32), batch_size=size if size > 1 else None)


_compiled_draws = jax.jit(_map_draws, static_argnums=(0, 1, 2))


def map_exponentials(
    function: Callable[[Array], PyTree], stream: Key, draws: int, like: Array
) -> PyTree:
    def one(index: Array) -> PyTree:
        with usual_promotion():
            uniform = _uniform_rows(stream, index, jnp.arange(like.size), 1, like.dtype)
            numbers = -jnp.log((1 + uniform) / 2).reshape(like.shape)
        return function(lax.optimization_barrier(numbers))

    traced, results = jax.make_jaxpr(one, return_shape=True)(np.uint32(0))
    traced = detached(traced)
    size = min(draws, budget_for(like) // peak_bytes(traced.jaxpr))
    # Outside a trace, a function that computes the same as an earlier one is not compiled again.
    if is_traced(traced.consts, jnp.zeros(())):
        leaves = _map_draws(Keyed(traced.jaxpr, None), draws, size, traced.consts)
    else:
        program = Keyed(traced.jaxpr, fingerprint(traced.jaxpr, opened=True))
        leaves = _compiled_draws(program, draws, size, traced.consts)
    return jax.tree.unflatten(jax.tree.structure(results), leaves)
