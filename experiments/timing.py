"""Time one contender, and measure its memory apart."""

import functools
import multiprocessing
import os
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np


class Timing(NamedTuple):
    answer: Any
    warm: float
    """Seconds, the least of several runs."""
    peak: float = np.nan
    """Bytes beyond the input."""
    compile: float = np.nan


def data(n, d):
    """A common exponential shock plus noise, so that γ runs from about 0.5 to 3."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, d))
    x *= np.linspace(0.5, 1.2, d)
    x += rng.exponential(size=(n, 1))
    return x


def _least(call, budget=1.5, most=50, fewest=3):
    times = []
    while (
        not times
        or (sum(times) < budget and len(times) < most)
        or (len(times) < fewest and times[0] < 3)
    ):
        start = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - start)
    return answer, min(times)


def _once(call):
    return _least(call, most=1, fewest=1)


def on_host(call, memory=True, once=False):
    """Memory is traced in a run of its own, since tracing is slow."""
    answer, warm = (_once if once else _least)(call)
    if not memory:
        return Timing(answer, warm)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Timing(answer, warm, peak)


def resident(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def forget_peak():
    """It returns the resident size, from which the peak then starts."""
    Path("/proc/self/clear_refs").write_text("5")
    return resident("VmRSS")


def compiled(function, *arguments, once=False):
    import jax

    start = time.perf_counter()
    program = jax.jit(function).lower(*arguments).compile()
    built = time.perf_counter() - start
    jax.block_until_ready(program(*arguments))
    answer, warm = (_once if once else _least)(lambda: jax.block_until_ready(program(*arguments)))
    used = program.memory_analysis()
    return Timing(answer, warm, used.temp_size_in_bytes + used.output_size_in_bytes, built)


def in_new_process(function, *arguments, **environment):
    # Two processes cannot both reserve most of a GPU.
    environment["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    context = multiprocessing.get_context("spawn")
    with mock.patch.dict(os.environ, environment), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


_SCRIPT = """
suppressMessages(library(graphicalExtremes))
x <- matrix(readBin("in", "double", {size}), {rows}, byrow = TRUE)
set.seed(1)
before <- sum(gc(reset = TRUE)[, 2])
times <- c()
while (length(times) < 3 && sum(times) < 5) times <- c(times, system.time(y <- {call})[[3]])
writeBin(c(min(times), (sum(gc()[, 6]) - before) * 2^20, nrow(y), t(y)), "out")
"""


@functools.cache
def peer_version():
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", "cat(format(packageVersion('graphicalExtremes')))"]
    return subprocess.run(command, capture_output=True, text=True).stdout or None


def in_r(call, matrix):
    """An expression of the matrix `x` in graphicalExtremes, or None if that is not installed."""
    if peer_version() is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.ascontiguousarray(matrix, float).tofile(Path(folder) / "in")
        script = _SCRIPT.format(size=matrix.size, rows=len(matrix), call=call)
        subprocess.run(["Rscript", "-"], input=script, text=True, cwd=folder, check=True)
        warm, peak, rows, *values = np.fromfile(Path(folder) / "out")
    return Timing(np.reshape(values, (int(rows), -1)), warm, peak)
