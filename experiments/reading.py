"""The part of the benchmark that reads CSV files, beside pandas when it is told the layout."""

import gc
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal

import jaxhr

from .timing import data, forget_peak, in_new_process, resident

DAYS, STATIONS, RUNS = 50_000, 20, 7
TOLD = {
    "wide": lambda path: pd.read_csv(path, parse_dates=["date"], index_col="date"),
    "long": lambda path: pd.read_csv(path, parse_dates=["date"]).pivot(
        index="date", columns="station", values="flow"
    ),
}


def record(days):
    dates = pd.DatetimeIndex(np.datetime64("1800") + np.arange(days, dtype="m8[D]"), name="date")
    names = pd.Index([f"S{j:02}" for j in range(STATIONS)], name="station")
    return pd.DataFrame(np.exp(2 + data(days, STATIONS) / 2).round(2), dates, names)


def write(path, layout, days):
    table = record(days)
    (table if layout == "wide" else table.stack().rename("flow")).to_csv(path)


def measure(path, layout, days, told):
    """The seconds, and the peak memory over the file's size. It needs a process of its own."""
    read = TOLD[layout] if told else lambda path: jaxhr.read_table(path, dates=True)
    write(small := path.with_name("small.csv"), layout, 100)
    read(small)  # what a first call imports counts as the interpreter's own
    gc.collect()
    before = forget_peak()
    table = read(path)
    peak = resident("VmHWM") - before
    assert_array_equal(table, expected := record(days))
    assert_array_equal(table.index, expected.index)
    return min(timeit.repeat(lambda: read(path), number=1, repeat=RUNS)), peak / path.stat().st_size


def reading():
    print(f"\nread_table(dates=True), {STATIONS} stations: warm time, peak over the file's size")
    if sys.platform != "linux":
        print("  skipped: it reads /proc")
        return
    for layout in TOLD:
        first = None
        for days in (DAYS, 10 * DAYS):
            with tempfile.TemporaryDirectory() as folder:
                write(path := Path(folder, "flows.csv"), layout, days)
                (ours, peak), (theirs, own) = (
                    in_new_process(measure, path, layout, days, told) for told in (False, True)
                )
                size = path.stat().st_size / 1e6
            print(
                f"  {layout}, {days:7} days, {size:4.0f} MB: {ours:6.3f} s, {ours / theirs:.1f} x "
                f"pandas, {ours / (first := first or ours):4.1f} x the first; peak {peak:.1f} "
                f"(pandas {own:.1f})",
                flush=True,
            )
