"""Run a compiled study batch by batch, on every core, device and host."""

import collections
import functools
import math
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import jax
import numpy as np
from jax.experimental import multihost_utils

from ..backend import Array
from ..backend.arrays import PyTree
from ..backend.threads import cores
from .program import Program

_WIDEST = {"cpu": 64}  # replications for each device in a batch; 4096 elsewhere


def from_first_host(value: Array) -> Array:
    return multihost_utils.broadcast_one_to_all(value) if jax.process_count() > 1 else value


class Batches:
    """The replications of a program, in order, in batches that fit the memory budget."""

    def __init__(
        self, program: Program, inputs: PyTree, count: int, batch_size: int | None, memory: int
    ) -> None:
        self.program, self.count, devices = program, count, jax.device_count()
        self.inputs = inputs
        fitting = max(1, memory // max(1, program.peak))
        self.most = min(fitting, _WIDEST.get(jax.default_backend(), 4096))
        if batch_size is not None:
            self.most = max(1, batch_size // devices)
        # One CPU device runs a batch on one core, so it is given several at once.
        self.threads = 1
        if devices == 1 and jax.default_backend() == "cpu":
            self.threads = min(fitting, cores())
        # The share that leaves the least work wasted in the last round.
        lanes = devices * self.threads
        self.share = math.ceil(count / (lanes * math.ceil(count / (lanes * self.most))))

    @functools.cached_property
    def compiled(self) -> jax.stages.Compiled:
        return self.program.sharded(self.share).lower(np.uint32(0), self.inputs).compile()

    def replication(self, index: int) -> list[Array]:
        return jax.device_get(self.program.alone(np.uint32(index), self.inputs))

    def under_trace(self) -> list[Array]:
        """All replications as part of the caller's program."""
        width = None if self.program.calls_host else self.most

        def stack(inputs: PyTree) -> list[Array]:
            one = functools.partial(self.program.one, inputs=inputs)
            return jax.lax.map(one, np.arange(self.count, dtype=np.uint32), batch_size=width)

        return stack(self.inputs)

    def starting_at(self, first: int) -> Iterator[list[Array]]:
        """Each batch, whole on every host."""
        if not self.program.calls_host and self.program.mesh is None:
            return self._in_parallel(first)
        # A callback may wait for a thread of XLA's, all of which other batches can hold. It would
        # also see the spare replications that fill the last batch. And arrays on the caller's mesh
        # cannot enter ours.
        return ([leaf[None] for leaf in self.replication(r)] for r in range(first, self.count))

    def _in_parallel(self, first: int) -> Iterator[list[Array]]:
        starts = range(first, self.count, self.share * jax.device_count())
        if not starts:
            return
        compiled = self.compiled

        def run(start: int) -> list[Array]:
            shards = compiled(np.uint32(start), self.inputs)
            if jax.process_count() > 1:
                shards = multihost_utils.process_allgather(shards, tiled=True)
            return [leaf[: self.count - start] for leaf in jax.device_get(shards)]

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
