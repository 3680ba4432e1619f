"""What a traced function holds: its constants, its calls to the host, and a digest of it all."""

import hashlib
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from .arrays import PyTree


def plain(value: object) -> np.ndarray:
    """An array or a typed key as plain numbers on the host."""
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return np.asarray(value)


def _nested(jaxpr: core.Jaxpr | core.ClosedJaxpr) -> Iterator[core.Jaxpr | core.ClosedJaxpr]:
    yield jaxpr
    for equation in jaxpr.eqns:
        for param in equation.params.values():
            for inner in param if isinstance(param, tuple | list) else [param]:
                if hasattr(inner, "eqns"):
                    yield from _nested(inner)


def _constants(jaxpr: core.ClosedJaxpr) -> Iterator[object]:
    """Every constant at any depth. Newer JAX leaves large ones out of a program's text."""
    for part in _nested(jaxpr):
        yield from getattr(part, "consts", ())
        for equation in part.eqns:
            yield from (v.val for v in equation.invars if isinstance(v, core.Literal))


def calls_host(jaxpr: core.ClosedJaxpr) -> bool:
    """Whether it holds a callback or a debugging print, whose Python no digest can see."""
    names = {equation.primitive.name for part in _nested(jaxpr) for equation in part.eqns}
    return any("callback" in name or name == "debug_print" for name in names)


def digest(jaxpr: core.ClosedJaxpr, *arguments: PyTree) -> str:
    """A hash of the computation, with its constants and the values of any `arguments`."""
    function: Callable[..., PyTree] = core.jaxpr_as_fun(jaxpr)
    shapes = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in jaxpr.in_avals]
    # The text of a callback holds an address, which differs from one run to the next.
    text = "" if calls_host(jaxpr) else jax.jit(function).lower(*shapes).as_text()
    hashed = hashlib.sha256(text.encode())
    for value in (*_constants(jaxpr), *jax.tree.leaves(arguments)):
        hashed.update(plain(value).tobytes())
    return hashed.hexdigest()
