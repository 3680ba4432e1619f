"""Choose the backend from the arguments, without importing JAX to find out."""

import functools
import importlib
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

Array: TypeAlias = Any
"""A NumPy or JAX array, or anything that converts to one."""

Ops: TypeAlias = Any
"""One of the modules `numpy_ops` and `jax_ops`, which define the same names."""


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, dict):
        value = tuple(value.values())
    if isinstance(value, tuple | list):
        for item in value:
            yield from _leaves(item)
    else:
        yield value


def is_jax(*values: Any) -> bool:
    """Whether any value is, or holds, a JAX array, tracer or key."""
    jax = sys.modules.get("jax")
    return jax is not None and any(isinstance(leaf, jax.Array) for leaf in _leaves(values))


def is_traced(*values: Any) -> bool:
    """Whether any value is, or holds, a tracer, whose contents cannot be checked."""
    jax = sys.modules.get("jax")
    return jax is not None and any(isinstance(leaf, jax.core.Tracer) for leaf in _leaves(values))


@functools.cache
def named_backend(name: str) -> Ops:
    return importlib.import_module(f"{__package__}.{name}_ops")


def backend_of(*values: Any) -> Ops:
    return named_backend("jax" if is_jax(*values) else "numpy")


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function(ops, *arrays, **options)` where the backend can; options are static."""

    @functools.wraps(function)
    def run(ops: Ops, *arrays: Any, **options: Any) -> Any:
        return ops.run(function, ops, *arrays, **options)

    return run
