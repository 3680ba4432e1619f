"""A caller's function as a pytree: its traced program is static, and what it closes over is not.

Such a function can enter compiled code. Derivatives reach the values that it closes over, new
values need no new compilation, and a changed program is never taken for the old one.
"""

import dataclasses
from collections.abc import Callable, Hashable

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from .arrays import Array, ArrayLike
from .jax_sharding import in_callers_mesh, usual_promotion
from .jax_traces import detached, fingerprint, has_rules
from .ops import Elementwise


def _each(one: Elementwise, x: Array, dtype: np.dtype) -> Array:
    return jax.vmap(one)(x.ravel().astype(dtype)).reshape(x.shape).astype(x.dtype)


@dataclasses.dataclass(frozen=True)
class _Program:
    """From the closed-over values and one number to one number. Equal programs compute alike."""

    jaxpr: core.Jaxpr = dataclasses.field(compare=False)
    identity: Hashable
    dtype: np.dtype

    def __call__(self, held: list[Array], x: Array) -> Array:
        def one(number: Array) -> Array:
            return core.jaxpr_as_fun(core.ClosedJaxpr(self.jaxpr, held))(number)[0]

        return _each(one, x, self.dtype)


def _identity(jaxpr: core.Jaxpr) -> Hashable:
    """Equal only for programs with the same values and derivatives, whatever they close over."""
    if not has_rules(jaxpr):
        return fingerprint(jaxpr, opened=True)

    def opened(held: list[Array], number: Array) -> list[Array]:
        return core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, held))(number)

    def slopes(held: list[Array], number: Array) -> list[Array]:
        return jax.jvp(opened, (held, number), jax.tree.map(_tangent, (held, number)))[1]

    *held, number = (variable.aval for variable in (*jaxpr.constvars, *jaxpr.invars))
    try:
        with usual_promotion():
            return fingerprint(jax.make_jaxpr(slopes)(held, number))
    except (NotImplementedError, ValueError):  # a step without a derivative hides the rules
        return object()


def _tangent(value: Array) -> Array:
    inexact = jnp.issubdtype(value.dtype, jnp.inexact)
    return value if inexact else np.zeros(value.shape, jax.dtypes.float0)


def closure(function: Callable[[Array], ArrayLike]) -> Elementwise:
    def of_number(number: Array) -> Array:
        return jnp.asarray(function(number[None]), number.dtype).reshape(())

    number = jax.ShapeDtypeStruct((), jnp.result_type(float))
    try:
        with usual_promotion():
            traced = detached(jax.make_jaxpr(of_number)(number))
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(
            "with JAX arguments the score must be traceable; write it with jax.numpy"
        ) from error
    held = [jnp.asarray(value) for value in traced.consts]
    # A program that was traced in a mesh has that in its types, so the function is traced anew.
    if (again := in_callers_mesh(of_number, held)) is not None:
        return jax.tree_util.Partial(lambda held, x: _each(again, x, number.dtype), held)
    program = _Program(traced.jaxpr, _identity(traced.jaxpr), number.dtype)
    return jax.tree_util.Partial(program, held)
