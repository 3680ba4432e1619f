"""The part of the benchmark that follows time and memory as the data grows."""

import gc
import sys

import jax
import numpy as np
from numpy.testing import assert_allclose

import jaxhr

from . import baselines
from .timing import data, forget_peak, in_new_process, on_host, resident

STEPS = [
    [(100_000, 100, 2000), (1_000_000, 100, 20_000)],
    [(10_000, 1000, 500), (10_000, 3000, 500)],
]
WORK = {
    "np.argsort": lambda x, k: np.argsort(x, axis=0),
    "M1": jaxhr.clipped_variogram,
    "empirical": jaxhr.empirical_variogram,
}


def _size_and_corners(result):
    return result.nbytes, result[[0, -1]][:, [0, -1]]


def _plain(name, x, k):
    """The answer for the first and the last column, without jaxhr."""
    ranks = baselines.ranks(x[:, [0, -1]])
    if name == "M1":
        return baselines.clipped(ranks, k, np.log(4))
    gap = np.log(ranks[:, 0] / ranks[:, 1])
    tops = (np.argpartition(column, -k)[-k:] for column in x.T)
    return np.mean([gap[top].var(ddof=1) for top in tops]) * (1 - np.eye(2))


def measure(name, jit, n, d, k):
    """The seconds, and the peak memory over input plus output. It needs a process of its own."""

    def function(x):
        return WORK[name](x, k)

    if jit:
        function = jax.jit(function).lower(jax.ShapeDtypeStruct((n, d), "float32")).compile()
    # The libraries and threads that a first call loads count as the interpreter's own.
    np.asarray(WORK[name]((jax.numpy if jit else np).asarray(data(1000, 30)), 20))
    before, x = resident("VmRSS"), data(n, d)
    if jit:
        x = jax.block_until_ready(jax.numpy.array(x.astype(np.float32)))
    gc.collect()
    forget_peak()  # that of making the data
    timing = on_host(lambda: _size_and_corners(np.asarray(function(x))), False)
    device = jax.devices()[0].memory_stats() if jit else None
    peak = device["peak_bytes_in_use"] if device else resident("VmHWM") - before
    size, corners = timing.answer
    if name != "np.argsort":
        assert_allclose(corners, _plain(name, np.asarray(x), k), rtol=5e-3 if jit else 1e-8)
    return timing.warm, peak / (x.nbytes + size)


def scale():
    print("\nscale: warm time, and peak memory (input included) over input plus output")
    if sys.platform != "linux":
        print("  skipped: it reads /proc")
        return
    for sizes in STEPS:
        print("  (n, d, k) from {} to {}".format(*sizes))
        for name, jit in [*((name, False) for name in WORK), ("M1", True), ("empirical", True)]:
            small, large = (in_new_process(measure, name, jit, *size) for size in sizes)
            print(
                f"    {name + ', jit' * jit:16}{small[0]:7.3f} s to {large[0]:7.3f} s "
                f"({large[0] / small[0]:4.1f} x)   memory {small[1]:.2f} to {large[1]:.2f}",
                flush=True,
            )
