"""Choose the backend from the arguments, and run kernels on it."""

import functools
import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Concatenate

from .arrays import PyTree, is_jax
from .ops import Ops, P, T


@functools.cache
def named_backend(name: str) -> Ops:
    """Return the backend `"jax"` or `"numpy"`. mypy holds both to the protocol here."""
    if name == "jax":
        from . import jax_ops

        return jax_ops
    from . import numpy_ops

    return numpy_ops


def backend_of(*values: object) -> Ops:
    return named_backend("jax" if is_jax(*values) else "numpy")


def at_once(function: Callable[[], T]) -> T:
    """Call a function, whose result is concrete even under `jit`, unless it meets a tracer."""
    if (jax := sys.modules.get("jax")) is None:
        return function()
    from .jax_sharding import usual_promotion

    in_shards = jax.sharding.get_abstract_mesh().manual_axes  # where JAX cannot evaluate early
    with nullcontext() if in_shards else jax.ensure_compile_time_eval(), usual_promotion():
        return function()


def evaluate(function: Callable[..., T], *arrays: PyTree) -> T:
    """Compute `function(xp, *arrays)` now, where the concrete arrays are, and fetch the result."""
    xp = backend_of(arrays).xp
    if not is_jax(arrays):
        return function(xp, *arrays)
    import jax

    from .jax_sharding import usual_promotion

    with jax.ensure_compile_time_eval(), usual_promotion():
        return jax.device_get(function(xp, *arrays))


def kernel(function: Callable[Concatenate[Ops, P], T]) -> Callable[Concatenate[Ops, P], T]:
    """Compile `function(ops, *arrays, **options)` where the backend can; options are static."""

    @functools.wraps(function)
    def run(ops: Ops, /, *arrays: P.args, **options: P.kwargs) -> T:
        return ops.run(function, ops, *arrays, **options)

    return run
