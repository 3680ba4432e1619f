"""A caller's function in compiled code, which is reused only while the function computes the same.

A score becomes a pytree: its traced program is static, and what it closes over is not. So
derivatives reach those values, and new values need no new compilation.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Hashable, Iterator
from typing import Generic

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from .arrays import Array, ArrayLike
from .jax_sharding import in_callers_mesh, usual_promotion
from .jax_traces import detached, fingerprint, has_rules, hashed_constants
from .ops import Elementwise, T


@dataclasses.dataclass(frozen=True)
class Keyed(Generic[T]):
    """A caller's function or optimiser as a static argument, compared by what it computes.

    Its identity would miss a change in a value that it closes over.
    """

    held: T = dataclasses.field(compare=False)
    key: Hashable


@contextlib.contextmanager
def must_trace(remedy: str) -> Iterator[None]:
    """Raise a `TypeError` with the remedy if a caller's function needs concrete values."""
    try:
        yield
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(remedy) from error


def _tangent(value: Array) -> Array:
    inexact = jnp.issubdtype(value.dtype, jnp.inexact)
    return value if inexact else np.zeros(value.shape, jax.dtypes.float0)


def _program_key(jaxpr: core.Jaxpr) -> Hashable:
    """Return a key for a program's values and derivatives, whatever it closes over."""
    if not has_rules(jaxpr):
        return fingerprint(jaxpr, opened=True)

    def opened(held: list[Array], arguments: list[Array]) -> list[Array]:
        return core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, held))(*arguments)

    def with_tangents(*primals: list[Array]) -> tuple[list[Array], list[Array]]:
        return jax.jvp(opened, primals, jax.tree.map(_tangent, primals))

    types = ([variable.aval for variable in part] for part in (jaxpr.constvars, jaxpr.invars))
    try:
        with usual_promotion():
            return fingerprint(jax.make_jaxpr(with_tangents)(*types))
    except (NotImplementedError, ValueError):  # a step without a derivative hides the rules
        return object()


def keyed(held: T, trace: core.ClosedJaxpr) -> Keyed[T]:
    """Key an object by a trace of its use, with the values that it closes over."""
    return Keyed(held, (_program_key(trace.jaxpr), *hashed_constants(trace)))


def _each(one: Elementwise, x: Array, dtype: np.dtype) -> Array:
    return jax.vmap(one)(x.ravel().astype(dtype)).reshape(x.shape).astype(x.dtype)


class _Program(Keyed[core.Jaxpr]):
    """A function from the closed-over values and one number to one number, applied elementwise."""

    def __call__(self, values: list[Array], x: Array) -> Array:
        traced = core.ClosedJaxpr(self.held, values)
        function, (argument,) = core.jaxpr_as_fun(traced), traced.in_avals
        return _each(lambda number: function(number)[0], x, argument.dtype)


def closure(function: Callable[[Array], ArrayLike]) -> Elementwise:
    def of_number(number: Array) -> Array:
        return jnp.asarray(function(number[None]), number.dtype).reshape(())

    number = jax.ShapeDtypeStruct((), jnp.result_type(float))
    remedy = "with JAX arguments the score must be traceable; write it with jax.numpy"
    with must_trace(remedy), usual_promotion():
        traced = detached(jax.make_jaxpr(of_number)(number))
    held = [jnp.asarray(value) for value in traced.consts]
    # A program that was traced in a mesh has that in its types, so the function is traced anew.
    if (again := in_callers_mesh(of_number, held)) is not None:
        return jax.tree_util.Partial(lambda held, x: _each(again, x, number.dtype), held)
    return jax.tree_util.Partial(_Program(traced.jaxpr, _program_key(traced.jaxpr)), held)
