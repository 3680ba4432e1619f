"""A caller's function as a pytree: its traced program is static, and what it closes over is not.

Such a function can enter compiled code. Derivatives reach the values that it closes over, new
values need no new compilation, and a changed program is never taken for the old one.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from .arrays import Array, ArrayLike
from .jax_guest import in_callers_mesh, usual_promotion
from .jax_traces import detached, digest
from .ops import Elementwise


def _each(one: Elementwise, x: Array, dtype: np.dtype) -> Array:
    return jax.vmap(one)(x.ravel().astype(dtype)).reshape(x.shape).astype(x.dtype)


@dataclasses.dataclass(frozen=True)
class _Program:
    """From the closed-over values and one number to one number. Equal programs compute alike."""

    jaxpr: core.Jaxpr = dataclasses.field(compare=False)
    digest: str
    dtype: np.dtype

    def __call__(self, held: list[Array], x: Array) -> Array:
        def one(number: Array) -> Array:
            return core.jaxpr_as_fun(core.ClosedJaxpr(self.jaxpr, held))(number)[0]

        return _each(one, x, self.dtype)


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

    def opened(held: list[Array], number: Array) -> list[Array]:
        return core.jaxpr_as_fun(core.ClosedJaxpr(traced.jaxpr, held))(number)

    shapes = [jax.ShapeDtypeStruct(value.shape, value.dtype) for value in held]
    identity = digest(jax.make_jaxpr(opened)(shapes, number))
    return jax.tree_util.Partial(_Program(traced.jaxpr, identity, number.dtype), held)
