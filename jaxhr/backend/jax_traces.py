"""What a traced function holds and needs, and how to tell it from another."""

import hashlib
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from .arrays import PyTree, is_traced

_WITH_RULES = ("custom_jvp_call", "custom_vjp_call")
_PEAKS = weakref.WeakKeyDictionary[core.Jaxpr, int]()  # compiled functions recur in every trace


def plain(value: object) -> np.ndarray:
    """An array or a typed key as plain numbers on the host."""
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return np.asarray(value)


def detached(jaxpr: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """With its own copies of the NumPy arrays that it closes over, so that it can be kept.

    While anything holds JAX's cast of an array, new traces get that cast, and miss a change.
    """
    copies = [c.copy() if isinstance(c, np.ndarray) else c for c in jaxpr.consts]
    return core.ClosedJaxpr(jaxpr.jaxpr, copies)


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


def _equations(jaxpr: core.Jaxpr | core.ClosedJaxpr) -> Iterator[core.JaxprEqn]:
    return (equation for part in _nested(jaxpr) for equation in part.eqns)


def primitives(jaxpr: core.Jaxpr | core.ClosedJaxpr) -> set[str]:
    return {equation.primitive.name for equation in _equations(jaxpr)}


def has_rules(jaxpr: core.Jaxpr) -> bool:
    """Whether some step has a derivative rule of its own."""
    return not primitives(jaxpr).isdisjoint(_WITH_RULES)


def calls_host(jaxpr: core.ClosedJaxpr) -> bool:
    """Whether it holds a callback or a debugging print, whose Python no digest can see."""
    return any("callback" in name or name == "debug_print" for name in primitives(jaxpr))


def draws_with_rbg(jaxpr: core.ClosedJaxpr) -> bool:
    """Whether it uses the kind of key whose numbers change under `vmap`."""
    draws = (e for e in _equations(jaxpr) if e.primitive.name.startswith("random_"))
    return any("rbg" in str(variable.aval) for draw in draws for variable in draw.invars)


def loops_over_auto_mesh(jaxpr: core.ClosedJaxpr) -> bool:
    """Whether a float with an automatic mesh in its type enters a loop, a branch or a rule.

    Inside `shard_map`, JAX cannot make the zero that starts the gradient of such a value.
    """
    calls = (e for e in _equations(jaxpr) if e.primitive.name != "jit")
    operands = (v for e in calls if any(core.jaxprs_in_params(e.params)) for v in e.invars)
    types = (cast(jax.core.ShapedArray, v.aval) for v in operands if _is_inexact(v))
    return any(kind.sharding.mesh.auto_axes for kind in types)


def depends_on_first(jaxpr: core.ClosedJaxpr) -> bool:
    """False only if no result depends on the first argument."""
    reached = {jaxpr.jaxpr.invars[0]}
    for equation in jaxpr.eqns:
        if any(isinstance(v, core.Var) and v in reached for v in equation.invars):
            reached.update(equation.outvars)
    return any(isinstance(v, core.Var) and v in reached for v in jaxpr.jaxpr.outvars)


def _bytes(variable: core.Var) -> int:
    aval = variable.aval
    return aval.size * aval.dtype.itemsize if isinstance(aval, jax.core.ShapedArray) else 0


def peak_bytes(jaxpr: core.Jaxpr) -> int:
    """The most memory that is alive at once in a jaxpr. Fusion usually needs less."""
    if jaxpr in _PEAKS:
        return _PEAKS[jaxpr]
    peak, alive = 0, {v for v in jaxpr.outvars if isinstance(v, core.Var)}
    for equation in reversed(jaxpr.eqns):
        alive |= {v for v in [*equation.invars, *equation.outvars] if isinstance(v, core.Var)}
        inner = [peak_bytes(sub) for sub in core.jaxprs_in_params(equation.params)]
        peak = max(peak, sum(map(_bytes, alive)) + max(inner, default=0))
        alive -= set(equation.outvars)
    return _PEAKS.setdefault(jaxpr, max(peak, sum(map(_bytes, alive))))


def reverse_bytes(jaxpr: core.Jaxpr) -> int:
    """The memory of every floating-point value in every turn, which reverse mode may keep."""
    total = 0
    for equation in jaxpr.eqns:
        floats = (v for v in equation.outvars if _is_inexact(v))
        inner = sum(map(reverse_bytes, core.jaxprs_in_params(equation.params)))
        total += sum(map(_bytes, floats)) + inner * equation.params.get("length", 1)
    return total


def _is_inexact(variable: core.Var | core.Literal) -> bool:
    return jnp.issubdtype(getattr(variable.aval, "dtype", bool), jnp.inexact)


def _hashed(value: object) -> bytes:
    return b"" if is_traced(value) else hashlib.sha256(plain(value).tobytes()).digest()


def holds_data(jaxpr: core.ClosedJaxpr) -> bool:
    """Whether the function itself brings in an array, or a number that is not whole."""
    operands = [*jaxpr.jaxpr.outvars, *(v for equation in jaxpr.eqns for v in equation.invars)]
    values = (plain(v.val) for v in operands if isinstance(v, core.Literal))
    return bool(jaxpr.consts) or any(v.ndim or v != v.round() for v in values)


def hashed_constants(jaxpr: core.ClosedJaxpr) -> list[bytes]:
    return list(map(_hashed, _constants(jaxpr)))


def _frozen(param: object) -> Hashable:
    if isinstance(param, core.Jaxpr | core.ClosedJaxpr):
        return fingerprint(param)
    if isinstance(param, tuple | list):
        return tuple(map(_frozen, param))
    return param if isinstance(param, Hashable) else object()


def fingerprint(jaxpr: core.Jaxpr | core.ClosedJaxpr, opened: bool = False) -> Hashable:
    """Equal for two traces in one process only if they compute the same values.

    It is far cheaper than `digest`, which lowers the program. Neither sees a derivative rule.
    An `opened` program leaves out its own constants, which newer JAX keeps in every `Jaxpr`.
    """
    places: dict[core.Var, int] = {}

    def name(v: core.Var | core.Literal) -> Hashable:
        if isinstance(v, core.Literal):
            return v.aval, _hashed(v.val)
        return v.aval, places.setdefault(v, len(places))

    def step(equation: core.JaxprEqn) -> Hashable:
        params = equation.params
        if equation.primitive.name in _WITH_RULES:  # each trace makes its rules anew
            params = {"call_jaxpr": params["call_jaxpr"]}
        variables = map(name, [*equation.invars, *equation.outvars])
        return equation.primitive, equation.ctx, _frozen(list(params.items())), *variables

    body = getattr(jaxpr, "jaxpr", jaxpr)
    return (
        () if opened else tuple(map(_hashed, getattr(jaxpr, "consts", ()))),
        tuple(map(name, [*body.constvars, *body.invars])),
        tuple(map(step, body.eqns)),
        tuple(map(name, body.outvars)),
    )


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
