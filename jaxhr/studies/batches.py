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
from ..backend.threads import cores
from .program import Program, peak_bytes

_WIDEST = {"cpu": 64}  # replications for each device in a batch; 4096 elsewhere


def from_first_host(value: Array) -> Array:
    return multihost_utils.broadcast_one_to_all(value) if jax.process_count() > 1 else value


class Batches:
    """The replications of a program, in order, in batches that fit the memory budget."""

    def __init__(self, program: Program, count: int, batch_size: int | None, memory: int) -> None:
        self.program, self.count, devices = program, count, jax.device_count()
        fitting = max(1, memory // max(1, peak_bytes(program.jaxpr.jaxpr)))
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
        return self.program.sharded(self.share).lower(np.uint32(0)).compile()

    def starting_at(self, first: int) -> Iterator[list[Array]]:
        """Each batch, whole on every host."""
        starts = range(first, self.count, self.share * jax.device_count())
        if not starts:
            return
        compiled = self.compiled

        def run(start: int) -> list[Array]:
            shards = compiled(np.uint32(start))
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
