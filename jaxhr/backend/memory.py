"""Refuse a job that cannot fit in memory, before anything is allocated."""

import contextlib
import os
from pathlib import Path

_ASSUMED = 16 * 2**30  # where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def total_memory() -> int:
    """Return the bytes of memory in this machine or container."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        total = _ASSUMED
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            total = min(total, int(Path(path).read_text()))
    return total


def check_fits(needed: float, job: str, remedy: str) -> None:
    # Reading the limits costs more than a small job does.
    if needed > 2**26 and needed > (total := total_memory()):
        raise ValueError(
            f"{job} needs about {needed / 2**30:,.1f} GiB of memory, and this machine has "
            f"{total / 2**30:,.1f} GiB; {remedy}"
        )
