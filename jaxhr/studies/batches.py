"""Run a compiled study batch by batch, on every core, device and host."""

import collections
import functools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental import multihost_utils
from jax.sharding import NamedSharding, PartitionSpec

from ..backend import Array, is_traced
from ..backend.arrays import PyTree
from ..backend.jax_sharding import usual_promotion
from ..backend.jax_traces import does_io, uses_shard_map
from ..backend.threads import cores
from .program import Program, all_devices, jitted

_WIDEST_ON_CPU, _WIDEST = 64, 4096  # replications for each device in a batch
_SPARE = 2**22  # bytes of results that a batch may leave unused


def from_first_host(value: Array) -> Array:
    return multihost_utils.broadcast_one_to_all(value) if jax.process_count() > 1 else value


def _spread(program: Program, inputs: PyTree) -> Program | None:
    """Return the program to run side by side on a mesh of our own, if that can be done."""
    # A callback may wait for a thread of XLA's, all of which other batches can hold. It would
    # also see the spare replications that fill the last batch.
    if program.calls_host or uses_shard_map(program.jaxpr):
        return None
    if not program.is_traced:
        return program if program.mesh is None else None
    in_jit, chosen = is_traced(jnp.zeros(())), jax.default_device.value
    if jax.device_count() == 1 or not in_jit or chosen is not None:
        return None
    arrays = jax.tree.leaves((program.jaxpr.consts, inputs))
    meshes = {jax.sharding.get_abstract_mesh(), *(jax.typeof(a).sharding.mesh for a in arrays)}
    if not (meshes := {mesh for mesh in meshes if not mesh.empty}):
        return program
    return program.for_shards(inputs) if meshes == {all_devices().abstract_mesh} else None


def _joined(leaf: Array) -> Array:
    """Join the first two axes of an array."""
    return leaf.reshape(leaf.shape[0] * leaf.shape[1], *leaf.shape[2:])


class Batches:
    """The replications of a program, in order, in batches that fit the memory budget."""

    def __init__(
        self, program: Program, inputs: PyTree, count: int, batch_size: int | None, memory: int
    ) -> None:
        self.program, self.inputs, self.count = program, inputs, count
        self.spread, on_cpu = _spread(program, inputs), jax.default_backend() == "cpu"
        devices = jax.device_count() if self.spread else 1
        fitting = max(1, memory // max(1, program.peak))
        most = min(fitting, _WIDEST_ON_CPU if on_cpu else _WIDEST)
        if batch_size is not None:
            most = max(1, batch_size // devices)
        # One CPU device runs a batch on one core, so it is given several at once.
        self.threads = min(fitting, cores()) if on_cpu and self.spread and devices == 1 else 1
        # The share that leaves the least work wasted in the last round.
        lanes = devices * self.threads
        self.width = math.ceil(count / (lanes * math.ceil(count / (lanes * most))))
        self.size = self.width * devices
        if on_cpu and not program.is_traced:
            # Its loop skips spare places, so one program serves for any number of replications.
            roomy = min(most, _WIDEST_ON_CPU, _SPARE // max(1, program.result_bytes))
            self.width = max(self.width, roomy)

    @functools.cached_property
    def compiled(self) -> jax.stages.Compiled:
        bounds = np.uint32(0), np.uint32(0)
        return jitted(self.program, self.width).lower(*bounds, self.inputs).compile()

    @functools.cached_property
    def alone(self) -> jax.stages.Wrapped:
        return jitted(self.program)

    def replication(self, index: int) -> list[Array]:
        return jax.device_get(self.alone(np.uint32(index), self.inputs))

    @usual_promotion()
    def under_trace(self) -> list[Array]:
        """Run all replications inside the caller's program. Reverse mode runs each one again."""
        program, stop = self.program, np.uint32(self.count)

        def one_batch(start: Array) -> list[Array]:
            if not self.spread:
                indices = start + jnp.arange(self.width, dtype=jnp.uint32)
                return program.batch(indices, jnp.asarray(stop), self.inputs)
            shards = self.spread.sharded(self.width)(start, jnp.asarray(stop), self.inputs)
            whole = NamedSharding(all_devices(), PartitionSpec())
            return [_joined(leaf) for leaf in lax.with_sharding_constraint(shards, whole)]

        if program.calls_host:
            one: Callable[[Array], list[Array]] = functools.partial(program.one, inputs=self.inputs)
            if not does_io(program.jaxpr):
                one = jax.checkpoint(one, prevent_cse=False)
            return lax.map(one, np.arange(stop, dtype=np.uint32))
        starts = np.arange(0, stop, self.size, dtype=np.uint32)
        batches = lax.map(jax.checkpoint(one_batch, prevent_cse=False), starts)
        return [_joined(leaf)[: self.count] for leaf in batches]

    def starting_at(self, first: int) -> Iterator[list[Array]]:
        """Yield each batch, whole on every host."""
        if self.spread:
            return self._in_parallel(first)
        return ([leaf[None] for leaf in self.replication(r)] for r in range(first, self.count))

    def _in_parallel(self, first: int) -> Iterator[list[Array]]:
        starts = range(first, self.count, self.size)
        if not starts:
            return
        compiled = self.compiled

        def run(start: int) -> list[Array]:
            stop = min(start + self.size, self.count)
            shards = compiled(np.uint32(start), np.uint32(stop), self.inputs)
            if jax.process_count() > 1:
                shards = multihost_utils.process_allgather(shards, tiled=True)
            return [_joined(leaf)[: stop - start] for leaf in jax.device_get(shards)]

        if self.threads == 1:
            yield from map(run, starts)
            return
        with ThreadPoolExecutor(self.threads) as pool:
            running: collections.deque[Future[list[Array]]] = collections.deque()
            for start in starts:
                running.append(pool.submit(run, start))
                if len(running) > self.threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
