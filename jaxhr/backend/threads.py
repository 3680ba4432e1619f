"""Cut work on the host into parts for its cores, and blocks for their caches."""

import collections
import contextlib
import contextvars
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
Item = TypeVar("Item")

_WORTHWHILE = 2**18  # values that it takes to repay the start of a thread


def cores() -> int:
    """Count the cores that this process may use. `OMP_NUM_THREADS` limits them, as for BLAS."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(1, min(usable or 1, int(limit)) if limit.isdecimal() else usable or 1)


class _BlasLimit:
    """The limit is the whole process's, so the first to enter sets it, and the last lifts it."""

    def __init__(self) -> None:
        self.lock, self.users, self.limit = threading.Lock(), 0, contextlib.ExitStack()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        from threadpoolctl import threadpool_limits

        with self.lock:
            if not self.users:
                self.limit.enter_context(threadpool_limits(1, "blas"))
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.limit.close()


one_blas_thread = _BlasLimit()


def in_parts(function: Callable[[range], T], count: int, size: int) -> list[T]:
    """Call a function on ranges that split `count` items of `size` values, one to a thread."""
    threads = min(count, count * size // _WORTHWHILE)
    if threads < 2 or (threads := min(threads, cores())) < 2:
        return [function(range(count))]
    results: list[Future[T]] = [Future() for _ in range(threads)]

    def run(i: int) -> None:
        try:
            results[i].set_result(function(range(count * i // threads, count * (i + 1) // threads)))
        except BaseException as error:
            results[i].set_exception(error)

    started = []
    for i in range(1, threads):
        # The context holds NumPy's error state.
        thread = threading.Thread(target=contextvars.copy_context().run, args=(run, i))
        try:
            thread.start()
            started.append(thread)
        except RuntimeError:  # the system has no more threads, or Python is shutting down
            run(i)
    run(0)
    for thread in started:
        thread.join()
    return [result.result() for result in results]


def ahead(items: Iterable[T], count: int) -> Iterator[T]:
    """Yield each item only once `count` later ones have been made, so that their work overlaps."""
    pending = collections.deque[T]()
    for item in items:
        pending.append(item)
        if len(pending) > count:
            yield pending.popleft()
    yield from pending


def in_turn(function: Callable[[Item], T], items: Iterable[Item], threads: int) -> Iterator[T]:
    """Map on some threads. The items are made in this one, and only a few ahead of their use."""
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        started = (pool.submit(contextvars.copy_context().run, function, item) for item in items)
        yield from (future.result() for future in ahead(started, threads))


def blocks(part: range, step: int) -> list[slice]:
    """Cut a range into pieces of nearly equal length, none above `step`."""
    count = -(-len(part) // step)
    ends = [part.start + len(part) * i // max(count, 1) for i in range(count + 1)]
    return [slice(*pair) for pair in itertools.pairwise(ends)]
