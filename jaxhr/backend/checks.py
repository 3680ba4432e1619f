"""Argument checks. They raise on concrete values; tracers are left for the kernels to make NaN."""

import inspect
import math
import numbers
import os
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from .arrays import Array, ArrayLike, JaxArray, Key, is_jax, is_traced
from .dispatch import backend_of

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_MOST_DRAWS = 10**7


class DataWarning(UserWarning):
    """The data may break an assumption of the method. The other classes derive from this one."""


def warn(message: str) -> None:
    """Warn, blaming the first caller outside the package. A `Message` has its own category."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(message), getattr(message, "category", UserWarning), stacklevel=level)


def stepwise(array: Array, cause: str, remedy: str = "") -> Array:
    """Return an argument that moves the result by steps, and warn if a derivative reaches it."""
    if not is_traced(array) or array.dtype.kind in "biu":
        return array
    from .jax_derivatives import stop_gradient_and_call

    message = f"{cause}; {remedy}wrap it in jax.lax.stop_gradient to hold it fixed"
    return stop_gradient_and_call(array, lambda: warn(message))


def no_derivative(array: Array, message: str) -> Array:
    """Return the array, and raise the message if a derivative reaches it."""
    if not is_traced(array):
        return array
    from .jax_derivatives import stop_gradient_and_call

    def refuse() -> None:
        raise TypeError(message)

    return stop_gradient_and_call(array, refuse)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Return the first few items, separated by commas, and a count of the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int | np.integer, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def name_columns(indices: Iterable[int], names: Sequence[str] | None) -> str:
    labels = [repr(names[j]) if names is not None else j for j in indices]
    return f"column{'s' * (len(labels) > 1)} {listing(labels)}"


def name_pairs(mask: Array, names: Sequence[str] | None) -> str:
    """Count and name the pairs at which any of a batch of symmetric masks is true."""
    d = mask.shape[-1]
    pairs = np.argwhere(np.triu(mask.reshape(-1, d, d).any(axis=0), 1)).tolist()
    label = names if names is not None else range(d)
    shown = ", ".join(f"({label[i]}, {label[j]})" for i, j in pairs[:3])
    return f"{counted(len(pairs), 'pair')}: {shown}{' and others' * (len(pairs) > 3)}"


def numeric(name: str, value: object) -> Array:
    """Return the value as real numbers in its own precision, with NaN for masked entries."""
    if is_jax(value):
        array = backend_of(value).xp.asarray(value)
        if array.dtype.kind == "c":
            raise TypeError(f"{name} must hold real numbers, got {array.dtype}; pass its real part")
        return array
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of unequal length; pass a rectangular array") from None
    if array.dtype.kind == "O" and not array.ndim and not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number or an array, got a {type(value).__name__}")
    if array.dtype.kind == "O" and all(isinstance(item, numbers.Real) for item in array.flat):
        array = np.array(array.tolist())
    if array.dtype.kind == "V" and np.can_cast(array.dtype, np.float32):  # such as bfloat16
        array = array.astype(np.float32)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must hold real numbers, got {_not_numeric(array)}; convert or remove it"
        )
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        return np.where(value.mask, np.nan, array)
    return array


def _not_numeric(array: np.ndarray) -> str:
    """Describe the entry that keeps an array from being numeric."""
    for index, item in np.ndenumerate(array):
        try:
            float(str(item))
        except ValueError:
            shown = item.item() if isinstance(item, np.generic) else item
            return f"{shown!r} at {list(index)}" if index else repr(shown)
    return "text" if array.dtype.kind in "OSUT" else str(array.dtype)


def require(
    name: str, value: object, holds: Callable[[np.ndarray], ArrayLike], wanted: str
) -> Array:
    """Return the value as a numeric array, after raising if a concrete entry fails `holds`."""
    array = numeric(name, value)
    host = value if is_jax(value) else array
    if not is_traced(host):
        host = np.asarray(host)
        with np.errstate(invalid="ignore"):
            good = holds(host)
        if not np.all(good):
            host = np.broadcast_to(host, np.broadcast_shapes(host.shape, np.shape(good)))
            index = [int(i) for i in np.argwhere(~np.asarray(good, bool))[0]] if host.ndim else []
            place = f" at {index}" if index else ""
            raise ValueError(f"{name} must be {wanted}, got {host[tuple(index)]}{place}")
    return array


def nonnegative(name: str, value: object) -> Array:
    return require(name, value, lambda v: v >= 0, "0 or more")


def positive(name: str, value: object) -> Array:
    return require(name, value, lambda v: (v > 0) & np.isfinite(v), "positive and finite")


def clipping(c: ArrayLike) -> Array:
    wanted = "0 or more (c = -log(a) with a in (0, 1], or inf for no clipping)"
    return require("c", c, lambda v: v >= 0, wanted)


def scalar(name: str, array: Array) -> Array:
    if array.ndim:
        raise ValueError(
            f"{name} must be one number, got shape {array.shape}; loop or vmap over several"
        )
    return array


def whole(name: str, value: object, low: int, high: float = np.inf, note: str = "") -> int | Array:
    """Check a whole number from `low` to `high`, and make it an `int` unless it is JAX's."""
    bounds = f"from {low} to {high}" if np.isfinite(high) else f"of at least {low}"
    if isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be a whole number {bounds}, got {value}")
    array = require(
        name,
        value,
        lambda v: (v >= low) & (v <= high) & np.isfinite(v) & (v == np.floor(v)),
        f"a whole number {bounds}{note}",
    )
    scalar(name, array)
    if not isinstance(value, JaxArray):
        return int(array)
    return stepwise(value, f"{name} is a whole number, so the derivative in it is taken as 0")


def size(name: str, value: object, low: int = 1) -> int:
    """Check a whole number that fixes a shape, and so cannot be traced."""
    if is_traced(value):
        raise TypeError(f"{name} fixes an array's shape and cannot be traced; mark it static")
    return int(whole(name, value, low))


def draws(name: str, value: object, low: int = 1) -> int:
    """Check a number of resamples, of which every one is kept."""
    if (count := size(name, value, low)) > _MOST_DRAWS:
        raise ValueError(
            f"{name} must be at most {_MOST_DRAWS:,}, got {count:,}; a few thousand are enough"
        )
    return count


def choice(name: str, value: object, options: Collection[object]) -> None:
    plain = isinstance(value, str | numbers.Integral | None) and not isinstance(value, bool)
    if not plain or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")


def broadcastable(**arrays: Array) -> None:
    try:
        np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ValueError(f"the shapes must broadcast together, got {shapes}") from None


def square(name: str, array: Array, least: int = 2) -> Array:
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or array.shape[-1] < least:
        raise ValueError(
            f"{name} must be a square matrix with at least {least} rows, got shape {array.shape}"
        )
    return array


def sample_shape(shape: tuple[int, ...], columns: int = 2) -> None:
    if len(shape) < 2 or shape[-1] < columns:
        wanted = "two columns" if columns == 2 else "one column"
        raise ValueError(
            f"the data must have at least {wanted}, got shape {shape}; "
            "put one observation in each row and one variable in each column"
        )
    if shape[-2] < 2:
        raise ValueError(f"the data must have at least two rows, got shape {shape}")
    if 0 in shape:
        raise ValueError(f"the batch must hold at least one sample, got shape {shape}")


def random_key(key: object, *others: object) -> Key:
    """Check a NumPy generator, or a single JAX key, for use with the other arguments."""
    if isinstance(key, np.random.Generator):
        if is_traced(others):
            raise TypeError("a NumPy Generator would be frozen into the trace; pass a JAX key")
        return key
    if isinstance(key, JaxArray):
        import jax

        typed = jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
        if (typed and key.ndim == 0) or (key.dtype == np.uint32 and key.ndim == 1):
            return key
    raise TypeError(
        "key must be one JAX key, as from jax.random.key(0), or a NumPy Generator, as from "
        f"numpy.random.default_rng(0); got {key!r}"
    )


def clipping_from_a(a: ArrayLike) -> float:
    """Return c = −log(a), for a concrete a."""
    a = scalar("a", require("a", a, lambda v: (v >= 0) & (v <= 1), "from 0 (no clipping) to 1"))
    return abs(math.log(a)) if a > 0 else math.inf
