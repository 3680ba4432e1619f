"""`monte_carlo`: many replications of one function, in batches, on every device."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..backend import checks, is_jax, is_traced
from ..backend.arrays import JaxArray, PyTree
from ..backend.memory import check_fits, working_memory
from ..storage.files import PathLike
from .checkpoint import Checkpoint

if TYPE_CHECKING:
    from .batches import Batches
    from .hosts import Hosts
    from .program import Program


class _Unstated(int):
    """A size that the caller did not ask for, which holds on a CPU and yields to any budget."""


_MEMORY: int = _Unstated(2**30)


def _resume(batches: Batches, hosts: Hosts, store: Checkpoint, results: list[np.ndarray]) -> int:
    """Restore on the first host alone, so that hosts need no shared file system."""
    done, failure = 0, None
    if hosts.is_first:
        try:
            done = store.restore(results, batches.replication)
        except (ValueError, OSError) as error:
            done, failure = -1, error
    done = int(hosts.from_first(np.asarray(done, np.int32)))
    if done < 0:
        raise failure or ValueError(f"the first host refused the checkpoint {store.path}")
    if done:
        for leaf in results:
            leaf[:done] = hosts.from_first(leaf[:done])
    return done


def check_key(key: JaxArray) -> None:
    if not is_jax(key):
        raise TypeError(f"key must be a JAX key, as from jax.random.key(0); got {key!r}")
    checks.random_key(key)


def _collect(
    batches: Batches, hosts: Hosts, checkpoint: PathLike | None, progress: bool | None
) -> list[np.ndarray]:
    from tqdm.auto import tqdm

    program, total = batches.program, batches.count
    results = [np.empty((total, *shape.shape), shape.dtype) for shape in program.shapes]
    store, done = None, 0
    if checkpoint is not None:
        digest = None if program.calls_host else partial(program.digest_under, batches.inputs)
        store = Checkpoint(checkpoint, program.identity(batches.inputs), digest)
        done = _resume(batches, hosts, store, results)
    if not hosts.is_first:
        store, progress = None, False

    hidden = None if progress is None else not progress
    with tqdm(total=total, initial=done, unit=" replications", disable=hidden) as bar:
        try:
            for batch in batches.starting_at(done):
                count = len(batch[0])
                for leaf, new in zip(results, batch, strict=True):
                    leaf[done : done + count] = new
                done += count
                bar.update(count)
                if store is not None:
                    store.save(results, done)
        finally:
            if store is not None:
                store.save(results, done, now=True)
    return results


def _check_study(
    program: Program, inputs: PyTree, hosts: Hosts, counts: tuple[int, int | None, bool]
) -> None:
    """Refuse a study on which the hosts disagree, or whose results cannot be kept."""
    from ..backend.jax_devices import device_of

    if hosts.several:
        own = program.identity(inputs)
        hosts.check_same(
            {
                "keys": own["key"],
                "values of replications, batch_size or checkpoint": counts,
                "inputs or functions": (own["shapes"], own["computation"]),
            }
        )
    size, job = counts[0] * program.result_bytes, f"keeping {counts[0]:,} results"
    for copies, device in ((2, None), (1, device_of())):
        check_fits(copies * size, job, "return less from each replication", device)


def run_program(
    replicate: Callable[..., PyTree],
    inputs: PyTree,
    replications: int,
    *,
    batch_size: int | None = None,
    checkpoint: PathLike | None = None,
    memory: int = _MEMORY,
    progress: bool | None = None,
    built_in: bool = False,
) -> PyTree:
    """Run `monte_carlo` for `replicate(key, *others)`, with the inputs `(key, *others)`.

    A `built_in` study holds no function of the caller's.
    """
    import jax

    from ..backend.jax_devices import budget_for, chosen_devices, device_of, with_budget
    from ..backend.jax_sharding import outside_mesh
    from .batches import Batches
    from .hosts import Hosts
    from .program import Program

    replications = int(checks.whole("replications", replications, 1, 2**31 - 1))
    batch_size = None if batch_size is None else checks.size("batch_size", batch_size)
    key = inputs[0]
    place = key.sharding if not is_traced(key) and key.committed else None
    devices, own = chosen_devices(key) or jax.devices(), device_of(key)
    memory = working_memory(own, memory) if isinstance(memory, _Unstated) else memory
    memory, hosts = checks.size("memory", memory), Hosts(devices)
    default, budget = own if place and len(devices) == 1 else None, hosts.least(budget_for(key))
    on_device = partial(jax.default_device, default or jax.default_device.value)
    with outside_mesh(inputs) as inputs, on_device(), with_budget(budget):
        program = Program(replicate, inputs, devices, built_in)
        if not program.is_traced:
            _check_study(program, inputs, hosts, (replications, batch_size, checkpoint is None))
        if not built_in:
            program.warn_if_frozen(inputs)
        batches = Batches(program, inputs, replications, batch_size, hosts.least(memory))
        if not program.is_traced:
            with jax.set_mesh(program.mesh):
                results = _collect(batches, hosts, checkpoint, progress)
    if not program.is_traced:
        return program.unflatten(jax.numpy.asarray(leaf, device=place) for leaf in results)
    if checkpoint is not None:
        raise TypeError("checkpoint cannot be used under jit, vmap or grad; leave it out")
    with on_device():
        return program.unflatten(batches.under_trace())


def monte_carlo(
    key: JaxArray,
    replicate: Callable[[JaxArray], PyTree],
    replications: int,
    *,
    batch_size: int | None = None,
    checkpoint: PathLike | None = None,
    memory: int = _MEMORY,
    progress: bool | None = None,
) -> PyTree:
    """Stack `replicate(jax.random.fold_in(key, r))` for r = 0, ..., replications − 1.

    The function is traced at every call, and compiled again only if it computes something else.
    It runs on the device to which the key is committed, or else on `jax.default_device`. If neither
    names one, each batch is shared among all devices of all hosts, under `jit` too. Reverse mode
    runs each replication a second time, so that a gradient fits in `memory`. A function that holds
    a host callback runs one replication at a time, in order, on one device of each host.

    Args:
        replicate: from a JAX key to a pytree of arrays. It must draw from that key alone: a NumPy
            generator would give every replication the same numbers, and brings a warning.
        batch_size: the most replications in a batch, but at least one for each device.
        checkpoint: a file that keeps finished replications, so that a killed study resumes.
        memory: the bytes that a batch may use on each device, when `batch_size` is not given. If
            it is left out, an accelerator's working memory or `JAXHR_WORKING_MEMORY` replaces it.
        progress: whether to show a progress bar; by default only on a terminal or in a notebook.

    Examples:
        >>> import jax
        >>> monte_carlo(jax.random.key(0), lambda key: jax.random.normal(key, (3,)), 10).shape
        (10, 3)
    """
    check_key(key)
    return run_program(
        replicate,
        (key,),
        replications,
        batch_size=batch_size,
        checkpoint=checkpoint,
        memory=memory,
        progress=progress,
    )
