"""What a traced function holds and needs, and how to tell it from another.

This is the one file that reads the equations of a trace. It knows primitives and types by identity,
never by name, and tests/backend/test_traces.py holds each question to a known answer.
"""

import functools
import hashlib
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import io_callback
from jax.experimental.buffer_callback import buffer_callback
from jax.extend import core
from jax.extend.core.primitives import custom_jvp_call_p, custom_vjp_call_p, jit_p, scan_p

from .arrays import PyTree, is_traced

_WITH_RULES = {custom_jvp_call_p, custom_vjp_call_p}
_JAXPRS = (core.Jaxpr, core.ClosedJaxpr)
_PEAKS = weakref.WeakKeyDictionary[core.Jaxpr, int]()  # compiled functions recur in every trace


def plain(value: object) -> np.ndarray:
    """Return an array or a typed key as plain numbers on the host."""
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return np.asarray(value)


def detached(jaxpr: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """Give a trace its own copies of the NumPy arrays that it closes over, so it can be kept.

    While anything holds JAX's cast of an array, new traces get that cast, and miss a change.
    """
    copies = [c.copy() if isinstance(c, np.ndarray) else c for c in jaxpr.consts]
    return core.ClosedJaxpr(jaxpr.jaxpr, copies)


def _nested(jaxpr: core.Jaxpr | core.ClosedJaxpr) -> Iterator[core.Jaxpr | core.ClosedJaxpr]:
    yield jaxpr
    for equation in jaxpr.eqns:
        for param in equation.params.values():
            for inner in param if isinstance(param, tuple | list) else [param]:
                if isinstance(inner, _JAXPRS):
                    yield from _nested(inner)


def _constants(jaxpr: core.ClosedJaxpr) -> Iterator[object]:
    """Yield every constant at any depth. Newer JAX leaves large ones out of a program's text."""
    for part in _nested(jaxpr):
        yield from getattr(part, "consts", ())
        for equation in part.eqns:
            yield from (v.val for v in equation.invars if isinstance(v, core.Literal))


def _equations(jaxpr: core.Jaxpr | core.ClosedJaxpr) -> Iterator[core.JaxprEqn]:
    return (equation for part in _nested(jaxpr) for equation in part.eqns)


def _primitives(jaxpr: core.Jaxpr | core.ClosedJaxpr) -> set[core.Primitive]:
    return {equation.primitive for equation in _equations(jaxpr)}


def _types(variables: Iterable[core.Var | core.Literal]) -> Iterator[jax.core.ShapedArray]:
    return (v.aval for v in variables if isinstance(v.aval, jax.core.ShapedArray))


def _inexact(variables: Iterable[core.Var | core.Literal]) -> Iterator[jax.core.ShapedArray]:
    return (kind for kind in _types(variables) if jnp.issubdtype(kind.dtype, jnp.inexact))


def _bytes(types: Iterable[jax.core.ShapedArray]) -> int:
    return sum(kind.size * kind.dtype.itemsize for kind in types)


def _io_callback() -> None:
    io_callback(print, None)


def _every_callback() -> None:
    _io_callback()
    jax.pure_callback(print, None)
    buffer_callback(print, ())()
    jax.debug.callback(print)
    jax.debug.print("")


@functools.cache
def _primitives_of(function: Callable[[], None]) -> set[core.Primitive]:
    """Find the primitives that JAX does not export, by tracing a function that uses them alone."""
    return _primitives(jax.make_jaxpr(function)())


def has_rules(jaxpr: core.Jaxpr) -> bool:
    """Tell whether some step has a derivative rule of its own."""
    return bool(_primitives(jaxpr) & _WITH_RULES)


def calls_host(jaxpr: core.ClosedJaxpr) -> bool:
    """Tell whether it holds a callback or a debugging print, whose Python no digest can see."""
    return bool(_primitives(jaxpr) & _primitives_of(_every_callback))


def does_io(jaxpr: core.ClosedJaxpr) -> bool:
    """Tell whether it holds a callback whose effects must not be repeated."""
    return bool(_primitives(jaxpr) & _primitives_of(_io_callback))


def uses_shard_map(jaxpr: core.ClosedJaxpr) -> bool:
    """Tell whether some part of it is written for one shard of a mesh."""
    parts = (part for e in _equations(jaxpr) for part in core.jaxprs_in_params(e.params))
    types = (kind for part in parts for kind in _types([*part.invars, *part.outvars]))
    return any(kind.sharding.mesh.manual_axes for kind in types)


def draws_with_rbg(jaxpr: core.ClosedJaxpr) -> bool:
    """Tell whether it uses a kind of key whose numbers change under `vmap`."""
    keys = [jax.random.key_dtype(name) for name in ("rbg", "unsafe_rbg")]
    types = {kind.dtype for equation in _equations(jaxpr) for kind in _types(equation.invars)}
    return not types.isdisjoint(keys)


def loops_over_auto_mesh(jaxpr: core.ClosedJaxpr) -> bool:
    """Tell whether a float with an automatic mesh in its type enters a loop, a branch or a rule.

    Inside `shard_map`, JAX cannot make the zero that starts the gradient of such a value.
    """
    calls = (e for e in _equations(jaxpr) if e.primitive is not jit_p)
    operands = (v for e in calls if any(core.jaxprs_in_params(e.params)) for v in e.invars)
    return any(kind.sharding.mesh.auto_axes for kind in _inexact(operands))


def depends_on_first(jaxpr: core.ClosedJaxpr) -> bool:
    """Return False only if no result depends on the first argument."""
    reached = {jaxpr.jaxpr.invars[0]}
    for equation in jaxpr.eqns:
        if any(isinstance(v, core.Var) and v in reached for v in equation.invars):
            reached.update(equation.outvars)
    return any(isinstance(v, core.Var) and v in reached for v in jaxpr.jaxpr.outvars)


def peak_bytes(jaxpr: core.Jaxpr) -> int:
    """Return the most memory that is alive at once in a jaxpr. Fusion usually needs less."""
    if jaxpr in _PEAKS:
        return _PEAKS[jaxpr]
    peak, alive = 0, {v for v in jaxpr.outvars if isinstance(v, core.Var)}
    for equation in reversed(jaxpr.eqns):
        alive |= {v for v in [*equation.invars, *equation.outvars] if isinstance(v, core.Var)}
        inner = [peak_bytes(sub) for sub in core.jaxprs_in_params(equation.params)]
        peak = max(peak, _bytes(_types(alive)) + max(inner, default=0))
        alive -= set(equation.outvars)
    return _PEAKS.setdefault(jaxpr, max(peak, _bytes(_types(alive))))


def reverse_bytes(jaxpr: core.Jaxpr) -> int:
    """Add up the memory of every floating-point value in every turn, for reverse mode."""
    total = 0
    for equation in jaxpr.eqns:
        turns = equation.params["length"] if equation.primitive is scan_p else 1
        inner = sum(map(reverse_bytes, core.jaxprs_in_params(equation.params)))
        total += _bytes(_inexact(equation.outvars)) + turns * inner
    return total


def _hashed(value: object) -> bytes:
    return b"" if is_traced(value) else hashlib.sha256(plain(value).tobytes()).digest()


def holds_data(jaxpr: core.ClosedJaxpr) -> bool:
    """Tell whether the function itself brings in an array, or a number that is not whole."""
    operands = [*jaxpr.jaxpr.outvars, *(v for equation in jaxpr.eqns for v in equation.invars)]
    values = (plain(v.val) for v in operands if isinstance(v, core.Literal))
    return bool(jaxpr.consts) or any(v.ndim or v != v.round() for v in values)


def hashed_constants(jaxpr: core.ClosedJaxpr) -> list[bytes]:
    return list(map(_hashed, _constants(jaxpr)))


def _frozen(param: object) -> Hashable:
    if isinstance(param, _JAXPRS):
        return fingerprint(param)
    if isinstance(param, tuple | list):
        return tuple(map(_frozen, param))
    return param if isinstance(param, Hashable) else object()


def fingerprint(jaxpr: core.Jaxpr | core.ClosedJaxpr, opened: bool = False) -> Hashable:
    """Return a key that two traces in one process share only if they compute the same values.

    It is far cheaper than `digest`, which lowers the program. Neither sees a derivative rule.
    An `opened` program leaves out its own constants, which newer JAX keeps in every `Jaxpr`.
    """
    places: dict[core.Var, int] = {}

    def name(v: core.Var | core.Literal) -> Hashable:
        if isinstance(v, core.Literal):
            return v.aval, _hashed(v.val)
        return v.aval, places.setdefault(v, len(places))

    def step(equation: core.JaxprEqn) -> Hashable:
        params: list[object] = list(equation.params.items())
        if equation.primitive in _WITH_RULES:  # each trace makes its rules anew
            params = [part for part in equation.params.values() if isinstance(part, _JAXPRS)]
        variables = map(name, [*equation.invars, *equation.outvars])
        return equation.primitive, equation.ctx, _frozen(params), *variables

    body = getattr(jaxpr, "jaxpr", jaxpr)
    return (
        () if opened else tuple(map(_hashed, getattr(jaxpr, "consts", ()))),
        tuple(map(name, [*body.constvars, *body.invars])),
        tuple(map(step, body.eqns)),
        tuple(map(name, body.outvars)),
    )


def digest(jaxpr: core.ClosedJaxpr, *arguments: PyTree) -> str:
    """Hash the computation, its constants and any `arguments`, for a file to recognise it by."""
    function: Callable[..., PyTree] = core.jaxpr_as_fun(jaxpr)
    shapes = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in jaxpr.in_avals]
    # The text of a callback holds an address, which differs from one run to the next.
    text = "" if calls_host(jaxpr) else jax.jit(function).lower(*shapes).as_text()
    hashed = hashlib.sha256(text.encode())
    for value in (*_constants(jaxpr), *jax.tree.leaves(arguments)):
        hashed.update(plain(value).tobytes())
    return hashed.hexdigest()
