"""Hold back Ctrl-C and its like during a write, until a point at which it can stop cleanly."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
"""The signals that end a process without an exception, and so without any cleaning up."""


@contextlib.contextmanager
def handled(numbers: list[int], handler: Callable[[int], object]) -> Iterator[None]:
    """Give these signals a handler for a while. Only the main thread can, and none is unignored."""
    main = threading.current_thread() is threading.main_thread()
    own = [n for n in numbers if main and signal.getsignal(n) not in (None, signal.SIG_IGN)]
    previous = {n: signal.signal(n, lambda number, _: handler(number)) for n in own}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


@contextlib.contextmanager
def held() -> Iterator[Callable[[], None]]:
    """Hold the signals that stop a program, and yield a function that lets them act.

    An exception from a handler would be lost inside HDF5's callbacks. A signal without a handler
    unwinds the block first, and ends the process afterwards.
    """
    waiting, numbers = list[int](), [signal.SIGINT, *ENDINGS]
    handlers = {number: signal.getsignal(number) for number in numbers}

    def release() -> None:
        while waiting:
            if not callable(handler := handlers[waiting[0]]):
                raise SystemExit(128 + waiting[0])
            handler(waiting.pop(0), None)

    try:
        with handled(numbers, waiting.append):
            yield release
    finally:
        for number in waiting:
            signal.raise_signal(number)
