"""`monte_carlo`: many replications of one function, in batches, on every device."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..backend import checks, is_jax
from ..backend.arrays import JaxArray, PyTree
from ..backend.memory import check_fits
from ..storage.files import PathLike
from .checkpoint import Checkpoint

if TYPE_CHECKING:
    from .program import Program


def _resume(program: Program, store: Checkpoint, results: list[np.ndarray]) -> int:
    """Restore on the first host alone, so that hosts need no shared file system."""
    import jax

    from .batches import from_first_host

    done, failure = 0, None
    if jax.process_index() == 0:
        replay = jax.jit(program.one)
        try:
            done = store.restore(results, lambda index: replay(np.uint32(index)))
        except (ValueError, OSError) as error:
            done, failure = -1, error
    done = int(from_first_host(np.asarray(done, np.int32)))
    if done < 0:
        raise failure or ValueError(f"the first host refused the checkpoint {store.path}")
    if done:
        for leaf in results:
            leaf[:done] = from_first_host(leaf[:done])
    return done


def monte_carlo(
    key: JaxArray,
    replicate: Callable[[JaxArray], PyTree],
    replications: int,
    *,
    batch_size: int | None = None,
    checkpoint: PathLike | None = None,
    memory: int = 2**30,
    progress: bool | None = None,
) -> PyTree:
    """Stack `replicate(jax.random.fold_in(key, r))` for r = 0, ..., replications − 1.

    The function is compiled once, and each batch is shared among all devices of all hosts.

    Args:
        replicate: from a JAX key to a pytree of arrays.
        batch_size: the most replications in a batch, but at least one for each device.
        checkpoint: a file that keeps finished replications, so that a killed study resumes.
        memory: the bytes that a batch may use on each device, when `batch_size` is not given.
        progress: whether to show a progress bar; by default only on a terminal or in a notebook.

    Examples:
        >>> import jax
        >>> monte_carlo(jax.random.key(0), lambda key: jax.random.normal(key, (3,)), 10).shape
        (10, 3)
    """
    import jax
    from tqdm.auto import tqdm

    from .batches import Batches
    from .program import Program

    if not is_jax(key):
        raise TypeError(f"key must be a JAX key, as from jax.random.key(0); got {key!r}")
    replications = int(checks.whole("replications", replications, 1, 2**31 - 1))
    checks.random_key(key)
    program = Program(key, replicate)
    batch_size = None if batch_size is None else checks.size("batch_size", batch_size)
    batches = Batches(program, replications, batch_size, checks.size("memory", memory))
    if program.is_traced:
        if checkpoint is not None:
            raise TypeError("checkpoint cannot be used under jit, vmap or grad; leave it out")
        indices = jax.numpy.arange(replications, dtype=np.uint32)
        return program.unflatten(jax.lax.map(program.one, indices, batch_size=batches.most))

    size = replications * sum(shape.size * shape.dtype.itemsize for shape in program.shapes)
    check_fits(2 * size, f"keeping {replications:,} results", "return less from each replication")
    results = [np.empty((replications, *shape.shape), shape.dtype) for shape in program.shapes]
    store = None if checkpoint is None else Checkpoint(checkpoint, program.identity())
    done = 0 if store is None else _resume(program, store, results)
    if jax.process_index() > 0:
        store, progress = None, False

    hidden = None if progress is None else not progress
    with tqdm(total=replications, initial=done, unit=" replications", disable=hidden) as bar:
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
    return program.unflatten([jax.numpy.asarray(leaf) for leaf in results])
