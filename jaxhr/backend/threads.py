"""Cut work on the host into parts for its cores, and blocks for their caches."""

import contextvars
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

BLOCK = 2**17  # values handled at a time, so that the temporaries stay in cache
_WORTHWHILE = 2**18  # values that it takes to repay the start of a thread


def cores() -> int:
    """The cores that this process may use. `OMP_NUM_THREADS` limits them, as it does for BLAS."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(1, min(usable or 1, int(limit)) if limit.isdecimal() else usable or 1)


def in_parts(function: Callable[[range], Any], count: int, size: int) -> list[Any]:
    """`function(part)` for ranges that split `count` items of `size` values, one to a thread."""
    threads = min(count, count * size // _WORTHWHILE)
    if threads < 2 or (threads := min(threads, cores())) < 2:
        return [function(range(count))]
    first, *others = (
        range(count * i // threads, count * (i + 1) // threads) for i in range(threads)
    )
    with ThreadPoolExecutor(len(others)) as pool:
        # The context holds NumPy's error state.
        futures = [pool.submit(contextvars.copy_context().run, function, part) for part in others]
        return [function(first), *(future.result() for future in futures)]


def blocks(part: range, step: int) -> list[slice]:
    """The range in pieces of nearly equal length, none above `step`."""
    count = -(-len(part) // step)
    ends = [part.start + len(part) * i // max(count, 1) for i in range(count + 1)]
    return [slice(*pair) for pair in itertools.pairwise(ends)]
