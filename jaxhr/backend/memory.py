"""The one budget that sizes every chunk and batch, and guards against jobs that cannot fit."""

from __future__ import annotations

import contextlib
import functools
import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jax import Device

BUDGET = "JAXHR_WORKING_MEMORY"
_CACHE = 2**23  # the budget of a CPU, in bytes
_PARTS = 4  # of an accelerator's memory. The others are left for data, results and gradients.
_NUMBER = 8  # bytes, whatever the precision
_SMALL = 2**26  # bytes, for which reading the limits would cost more than the job
_ASSUMED = 16 * 2**30  # where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def is_accelerator(device: Device | None) -> bool:
    """Tell whether a device has a memory of its own. None stands for the host."""
    return device is not None and device.platform != "cpu"


@functools.cache
def _capacity(device: Device) -> int:
    return (device.memory_stats() or {}).get("bytes_limit", _ASSUMED)


def total_memory(device: Device | None = None) -> int:
    """Return the bytes that JAX may use on an accelerator, or those of this host or container."""
    if is_accelerator(device):
        return _capacity(device)
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        total = _ASSUMED
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            total = min(total, int(Path(path).read_text()))
    return total


def working_memory(device: Device | None = None, on_cpu: int = _CACHE) -> int:
    """Return the bytes that the temporaries of one chunk or batch may take on a device."""
    if stated := os.environ.get(BUDGET, "").strip():
        if not stated.isdecimal() or not int(stated):
            raise ValueError(
                f"{BUDGET} must be a positive whole number of bytes, such as {2**32} for 4 GiB; "
                f"got {stated!r}"
            )
        return int(stated)
    if not is_accelerator(device):
        return on_cpu
    # Rounded down to a power of two, it gives all cards of one kind the same programs.
    return 1 << (total_memory(device) // _PARTS).bit_length() - 1


def fitting(numbers: int, budget: int | None = None) -> int:
    """Count the items of so many numbers that fit in a budget, by default the host's. One does."""
    return max(1, (budget or working_memory()) // (_NUMBER * max(1, numbers)))


def check_fits(needed: float, job: str, remedy: str, device: Device | None = None) -> None:
    """Refuse a job that needs more bytes than its device has, before anything is allocated."""
    if needed > _SMALL and needed > (total := total_memory(device)):
        place = f"the {device.device_kind}" if device and is_accelerator(device) else "this machine"
        raise ValueError(
            f"{job} needs about {needed / 2**30:,.1f} GiB of memory, and {place} has "
            f"{total / 2**30:,.1f} GiB; {remedy}"
        )
