"""Run a compiled study batch by batch, on every core, device and host."""

import functools
import math
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..backend import Array, is_traced
from ..backend.arrays import PyTree
from ..backend.jax_sharding import usual_promotion
from ..backend.jax_traces import does_io, uses_shard_map
from ..backend.memory import working_memory
from ..backend.threads import ahead, cores, in_turn
from .program import Program, jitted

_WIDEST_ON_CPU = 64  # replications in one loop, after which the cores share out the work again


def _spread(program: Program, inputs: PyTree) -> Program | None:
    """Return the program to run side by side on a mesh of our own, if that can be done."""
    # A callback may wait for a thread of XLA's, all of which other batches can hold. It would
    # also see the spare replications that fill the last batch.
    if program.calls_host or uses_shard_map(program.jaxpr):
        return None
    if not program.is_traced:
        return program if program.mesh is None else None
    if len(program.devices) == 1 or not is_traced(jnp.zeros(())):
        return None
    arrays = jax.tree.leaves((program.jaxpr.consts, inputs))
    meshes = {jax.sharding.get_abstract_mesh(), *(jax.typeof(a).sharding.mesh for a in arrays)}
    if not (meshes := {mesh for mesh in meshes if not mesh.empty}):
        return program
    return program.for_shards(inputs) if meshes == {program.own_mesh.abstract_mesh} else None


def _joined(leaf: Array) -> Array:
    """Join the first two axes of an array."""
    return leaf.reshape(leaf.shape[0] * leaf.shape[1], *leaf.shape[2:])


class Batches:
    """The replications of a program, in order, in batches that fit the memory budget."""

    def __init__(
        self, program: Program, inputs: PyTree, count: int, batch_size: int | None, memory: int
    ) -> None:
        self.program, self.inputs, self.count = program, inputs, count
        self.spread, on_cpu = _spread(program, inputs), not program.accelerated
        devices = len(program.devices) if self.spread else 1
        fitting = max(1, memory // max(1, program.peak))
        most = min(fitting, _WIDEST_ON_CPU) if on_cpu else fitting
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
            roomy = min(most, _WIDEST_ON_CPU, working_memory() // max(1, program.result_bytes))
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
            return list(map(_joined, lax.with_sharding_constraint(shards, program.everywhere)))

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

        def launch(start: int) -> tuple[int, list[Array]]:
            stop = min(start + self.size, self.count)
            return stop - start, compiled(np.uint32(start), np.uint32(stop), self.inputs)

        def fetch(batch: tuple[int, list[Array]]) -> list[Array]:
            return [_joined(leaf)[: batch[0]] for leaf in jax.device_get(batch[1])]

        if self.threads > 1:
            yield from in_turn(lambda start: fetch(launch(start)), starts, self.threads)
        else:  # The device has the next batch to work on while this one is fetched and saved.
            yield from map(fetch, ahead(map(launch, starts), 1))
