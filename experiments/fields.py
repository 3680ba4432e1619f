"""The part of the benchmark that draws Colorado's rain on a grid. Each run has its own process."""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import jaxhr

from .timing import in_new_process, resident

PLACES, CELLS, YEARS = 5000, 20_909, 1000
HEAVY = 100  # mm
# What is drawn, at how many places, for how many years, and where it goes.
RUNS = [
    ("storms", PLACES, YEARS, "table"),
    ("storms", PLACES, YEARS, "file"),
    ("storms", PLACES, YEARS, "file, JAX"),
    *(("storms", CELLS // part, YEARS // 10, "file") for part in (16, 4, 1)),
    ("storms", CELLS, YEARS, f"file, passing {HEAVY} mm"),
    ("annual maxima", 500, YEARS, "table"),
    ("annual maxima", PLACES, YEARS, "table"),
    ("storms, max-stable", PLACES, 2, "table"),
]


def assert_follows(values, drawn, levels, chance):
    """The levels are passed as often as the model says. The events that are not there pass none."""
    shares = np.pad((values > levels).mean(axis=1), (0, drawn - len(values)))
    assert abs(shares.mean() - chance) < 4 * shares.std() / np.sqrt(drawn) + 0.02 * chance


def measure(folder, kind, count, years, target):
    """From the fitted gauges to the last event: the seconds, the process's peak and the events."""
    import xarray

    warnings.simplefilter("ignore", UserWarning)
    rain = jaxhr.read_table(folder / "colorado_rain.csv", dates=True)
    risk = jaxhr.fit_risk(
        rain.resample("YS").max() if kind == "annual maxima" else rain,
        sites=folder / "colorado_stations.csv",
        missing="pairwise",
        fading=0 if "max-stable" in kind else None,
    )
    cells = xarray.load_dataset(folder / "colorado_grid.nc").to_dataframe().reset_index()
    cells, key, start = cells.sample(count, random_state=0), 0, time.perf_counter()
    if "JAX" in target:
        import jax

        key = jax.random.key(0)
    placed, passing = (
        risk.at_sites(cells, law="max-stable" if "max-stable" in kind else None),
        HEAVY if "passing" in target else None,
    )
    with tempfile.TemporaryDirectory() as scratch:
        if target == "table":
            events = placed.simulate(key, years, progress=False)
        else:
            placed.export_events(
                path := Path(scratch, "set.nc"), key, years, passing=passing, progress=False
            )
        seconds, peak, some = time.perf_counter() - start, resident("VmHWM"), slice(100)
        if target == "table":
            values, drawn = events.iloc[:, 1:101].to_numpy(), len(events)
        else:
            with xarray.open_dataset(path) as file:
                values, drawn = file.intensity[:, some].to_numpy(), file.attrs["events_drawn"]
    if passing is None:
        assert_follows(
            values, drawn, placed.return_level(2).to_numpy()[some], 0.5 / risk.events_per_year
        )
    else:
        periods = [placed.return_period({name: passing}) for name in placed.names[some]]
        assert_follows(
            values, drawn, passing, np.mean(1 / np.array(periods)) / risk.events_per_year
        )
    return seconds, peak, drawn


def fields():
    print("\nevent fields: the whole time after the fit, and the peak memory of the process")
    if sys.platform != "linux" or not (folder := os.environ.get("JAXHR_DATA_DIR")):
        print("  skipped: it reads /proc, and Colorado's files in JAXHR_DATA_DIR")
        return
    for kind, count, years, target in RUNS:
        seconds, peak, drawn = in_new_process(measure, Path(folder), kind, count, years, target)
        print(
            f"  {kind:22}{count:6} places {years:5} years {drawn:6} events  {target:22}"
            f"{seconds:6.1f} s {peak / 1e9:5.2f} GB {1e9 * seconds / count / drawn:6.0f} ns/value",
            flush=True,
        )
