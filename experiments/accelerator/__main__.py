"""Check each compiled path on JAX's device against NumPy, and time the headline jobs.

It prints two tables in Markdown, and exits with status 1 if any answer is wrong.
"""

import argparse
import os
import platform
import sys
import time
import warnings

import jax
import numpy as np

import jaxhr

from . import checks, headline, paths

MOST_THREADS = 8  # that compile at once


def cores():
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def describe_machine():
    device = jax.devices()[0]
    limit = (device.memory_stats() or {}).get("bytes_limit")
    memory = f", with {limit / 2**30:.0f} GiB for JAX" if limit else ""
    budget = os.environ.get("JAXHR_WORKING_MEMORY") or "the default"
    print(
        f"Device: {device.device_kind}{memory}. Host: {platform.machine()}, {cores()} cores. "
        f"Working memory: {budget}.\nPython {platform.python_version()}, JAX {jax.__version__}, "
        f"NumPy {np.__version__}, jaxhr {jaxhr.__version__}."
    )


def show_checks(small):
    """Print the errors, and return the names of the paths that failed."""
    heading("path", "error in float32", "in float64")
    failed = []
    for name, verdicts in checks.check_all(paths.all_paths(small), min(cores(), MOST_THREADS)):
        row(name, *(one.figure if one.passed else f"**wrong: {one.figure}**" for one in verdicts))
        failed += [] if all(one.passed for one in verdicts) else [name]
    return failed


def show_times(small):
    """Print the times, and return the names of the jobs whose answers differ from the CPU's."""
    heading("job, in float32", "compile", "warm", "on the CPU", "faster")
    failed = []
    for name, job in headline.all_jobs(small):
        times = headline.time_job(job, once=small)
        if not times.agrees:
            row(name, "**wrong**", "", "", "")
            failed.append(name)
            continue
        cpu, ratio = f"{times.cpu:.3g} s, {times.cpu_backend}", f"{times.cpu / times.warm:.3g} ×"
        row(name, f"{times.compile:.1f} s", f"{times.warm:.3g} s", cpu, ratio)
    return failed


PARTS = {"checks": show_checks, "times": show_times}


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m experiments.accelerator", description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="print one of the tables")
    parser.add_argument("--small", action="store_true", help="use sizes too small to time")
    args, start = parser.parse_args(argv), time.perf_counter()
    describe_machine()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the made-up data
        parts = [args.only] if args.only else PARTS
        failed = [name for part in parts for name in PARTS[part](args.small)]
    print(f"\nIt took {time.perf_counter() - start:.0f} s.")
    if failed:
        sys.exit(f"Wrong on this device: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
