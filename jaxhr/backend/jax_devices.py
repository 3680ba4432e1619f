"""The device on which JAX will run a computation, and the working memory that follows from it."""

import contextlib
import contextvars
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future

import jax
import numpy as np

from . import memory
from .arrays import Array, PyTree, is_traced

_BUDGET = contextvars.ContextVar[int | None]("budget", default=None)
"""The working memory of the program that is being traced, whose tracers name no device."""


def chosen_devices(*values: PyTree) -> list[jax.Device]:
    """Return the devices to which a value is committed, or else `jax.default_device`, or none."""
    for leaf in jax.tree.leaves(values):
        if isinstance(leaf, jax.Array) and not is_traced(leaf) and leaf.committed:
            return sorted(leaf.devices(), key=lambda device: device.id)
    if isinstance(chosen := jax.default_device.value, str):
        return jax.local_devices(backend=chosen)[:1]
    return [] if chosen is None else [chosen]


def device_of(*values: PyTree) -> jax.Device:
    own = (one for one in chosen_devices(values) if one.process_index == jax.process_index())
    return next(own, None) or jax.local_devices()[0]


def budget_for(*values: PyTree) -> int:
    """Return the bytes of working memory for a computation on these values."""
    return _BUDGET.get() or memory.working_memory(device_of(values))


@contextlib.contextmanager
def with_budget(size: int) -> Iterator[None]:
    token = _BUDGET.set(size)
    try:
        yield
    finally:
        _BUDGET.reset(token)


def fitting(numbers: int, *values: PyTree) -> int:
    return memory.fitting(numbers, budget_for(values))


def _cpu() -> jax.Device | None:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return None


def on_cpu(function: Callable[[Array], Array], array: np.ndarray) -> np.ndarray:
    result = Future[np.ndarray]()

    def call() -> None:
        try:
            with jax.enable_x64(True), jax.default_device(_cpu()), jax.transfer_guard("allow"):
                result.set_result(np.asarray(function(array)))
        except BaseException as error:
            result.set_exception(error)

    # Traces and meshes belong to a thread. A pool would refuse once the main thread has ended.
    threading.Thread(target=call).start()
    return result.result()
