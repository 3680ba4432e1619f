"""Array types for signatures, and tests for JAX values. Nothing here imports JAX.

Signatures give shapes in jaxtyping's notation, as `Float[Array, "d d"]`. A file that does so
postpones its annotations, so jaxtyping is loaded only if something evaluates them.
"""

import importlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

__all__ = ["Array", "ArrayLike", "Bool", "Float", "Int", "JaxArray", "Key", "PyTree", "Real"]


def _leaves(value: object) -> Iterator[object]:
    if isinstance(value, dict):
        value = tuple(value.values())
    if isinstance(value, tuple | list):
        for item in value:
            yield from _leaves(item)
    else:
        yield value


def is_jax(*values: object) -> bool:
    """Tell whether any value is, or holds, a JAX array, tracer or key."""
    jax = sys.modules.get("jax")
    return jax is not None and any(isinstance(leaf, jax.Array) for leaf in _leaves(values))


def is_traced(*values: object) -> bool:
    """Tell whether any value is, or holds, a tracer, whose contents cannot be checked."""
    jax = sys.modules.get("jax")
    return jax is not None and any(isinstance(leaf, jax.core.Tracer) for leaf in _leaves(values))


if TYPE_CHECKING:
    from jax import Array as JaxArray
    from jaxtyping import Bool, Float, Int, Real
    from numpy.typing import ArrayLike

    Array: TypeAlias = np.ndarray | JaxArray
else:

    class _Instances(type):
        def __instancecheck__(cls, value: object) -> bool:
            return isinstance(value, cls.host_types) or (hasattr(value, "aval") and is_jax(value))

    class JaxArray(metaclass=_Instances):
        """A JAX array, tracer or key."""

        host_types = ()

    class Array(metaclass=_Instances):
        """An array of either backend."""

        host_types = (np.ndarray, np.generic)

    class _Deferred:
        def __init__(self, name: str) -> None:
            self.name = name

        def __getitem__(self, item: tuple[type, str]) -> type:
            return getattr(importlib.import_module("jaxtyping"), self.name)[item]

    Bool, Float, Int, Real = map(_Deferred, ("Bool", "Float", "Int", "Real"))
    ArrayLike = Array | float | int

Key: TypeAlias = JaxArray | np.random.Generator
"""A source of random numbers, which also chooses the backend."""

PyTree: TypeAlias = Any
"""Arrays in nested containers, of a structure that the caller chooses."""
