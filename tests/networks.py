"""Invented networks of gauges, and files of theirs, whose truth is known."""

import numpy as np
import pandas as pd
import xarray
from scipy import spatial, special

import jaxhr

RANGE, PER_YEAR = 80.0, 100


def places(d, seed=0, prefix="G"):
    """In a square of 100 km, on a slope."""
    xy = 100 * np.random.default_rng(seed).random((d, 2))
    frame = pd.DataFrame(xy, [f"{prefix}{j}" for j in range(d)], ["x", "y"])
    return frame.assign(elevation=1000 + 500 * np.sin(frame.x / 9) * np.cos(frame.y / 7))


def correlation(sites):
    xy = sites[["x", "y"]].to_numpy()
    return np.exp(-spatial.distance.cdist(xy, xy) / RANGE)


def scale(sites):
    return 10 * np.exp((sites.elevation - 1000) / 1000 + sites.y / 500)


def level(sites, years):
    return scale(sites) * np.log(years * PER_YEAR)


def record(sites, n=4000, seed=0):
    """Exponential values with a Gaussian copula."""
    z = np.random.default_rng(seed).multivariate_normal(np.zeros(len(sites)), correlation(sites), n)
    return pd.DataFrame(-special.log_ndtr(-z), columns=sites.index) * scale(sites)


def grid(rows=6, columns=7):
    x, y = np.linspace(10, 90, columns), np.linspace(90, 10, rows)
    heights = 1000 + 500 * np.sin(x / 9) * np.cos(y[:, None] / 7)
    return xarray.Dataset({"elevation": (("y", "x"), heights)}, {"x": x, "y": y})


def gusts(seed=2):
    """25 gauges, each with its own shelter, so that no map can tell their levels."""
    rng, days = np.random.default_rng(seed), pd.date_range("1990", "2009-12-31")
    xy, names = rng.uniform(0, 500, (25, 2)), [f"g{j}" for j in range(25)]
    shared = 0.7 * np.exp(-spatial.distance.cdist(xy, xy) / 400) + 0.3 * np.eye(25)
    speeds = 15 + 3 * rng.multivariate_normal(np.zeros(25), shared, len(days))
    speeds *= rng.lognormal(0, 0.12, 25)
    return pd.DataFrame(speeds, days, names), pd.DataFrame(xy, names, ["x", "y"])


def dated_maxima(seed=0, extra=True, gauges=30):
    """50 water years of annual peaks. The one extra row changes no answer by more than 2%."""
    rng = np.random.default_rng(seed)
    flows = 100 + 30 * np.log(jaxhr.sample_max_stable(rng, 1.0 - np.eye(gauges), 50))
    rows = [(pd.Timestamp(1970, 10, 1), "g0", 60.0)] * extra
    for year, peaks in enumerate(flows, 1970):
        days = pd.Timestamp(year, 10, 15) + pd.to_timedelta(rng.integers(0, 330, 4), "D")
        rows += [(days[rng.integers(4)], f"g{j}", peak) for j, peak in enumerate(peaks)]
    return pd.DataFrame(rows, columns=["date", "station", "flow"])


def hills(seed=0):
    """Rain that grows with the elevation at 12 gauges, their sites, and a grid of four cells.

    With seed 0 the cells' 100-year levels are about 93, 130, 140 and 116.
    """
    rng, days = np.random.default_rng(seed), pd.date_range("1991", periods=7305, name="date")
    u, elevation = rng.uniform(size=(12, 2)), 200 + 1300 * rng.uniform(size=12)
    root = np.linalg.cholesky(np.exp(-np.linalg.norm(u[:, None] - u, axis=-1)))
    rain = -6 * special.log_ndtr(-rng.normal(size=(len(days), 12)) @ root.T)
    names = [f"G{j}" for j in range(12)]
    sites = {"lon": 10 + 2 * u[:, 0], "lat": 47 + 2 * u[:, 1], "elevation": elevation}
    grid = xarray.Dataset(
        {"elevation": (("lat", "lon"), [[300.0, 800], [1400, 600]])},
        {"lat": [48.5, 47.5], "lon": [10.5, 11.5]},
    )
    data = pd.DataFrame(rain * np.exp(elevation / 2000 + 0.3 * u[:, 0]), days, names)
    return data, pd.DataFrame(sites, names), grid


def late_instruments(seed=0, start=494, end="1960-12-31"):
    """Save with `sep=";", decimal=",", index=False`. Every day of rain is read: 7305 by default."""
    rng, days = np.random.default_rng(seed), pd.date_range("1941", end)
    table = pd.DataFrame({"id": "9434", "name": "ELMFORD", "county": "WESSEX", "alt": 263}, days)
    table = table.assign(year=days.year, month=days.month, day=days.day)
    table["rain"], late = rng.gamma(0.2, 8, len(days)).round(1), np.arange(len(days)) >= start
    for name in ("tmax", "tmin", "gust", "pmax", "pmin"):
        table[name] = np.where(late, rng.normal(20, 3, len(days)).round(1), np.nan)
        table[name + "_time"] = np.where(late, "14:30", "")
    return table


def claims(seed=0):
    """2000 losses in 11 years, often several on a day. They are 183 a year."""
    rng = np.random.default_rng(seed)
    dates = pd.Timestamp("1980") + pd.to_timedelta(np.sort(rng.integers(0, 4000, 2000)), "D")
    return pd.DataFrame({"date": dates, "loss": 1 + rng.pareto(1.5, 2000)})


def own_times(seed=0):
    """CF time series in which each station has its own times: 70 days of 10384, 10385 and 10386."""
    starts = ("2000-01-01", "2000-01-11", "2000-01-21")
    times = np.stack([pd.date_range(start, periods=50) for start in starts])
    coordinates = {
        "time": (("station", "obs"), times),
        "lon": ("station", [10.0, 11, 12]),
        "lat": ("station", [45.0, 46, 45]),
        "wmo": ("station", [10384, 10385, 10386], {"cf_role": "timeseries_id"}),
    }
    rain = np.random.default_rng(seed).random((3, 50))
    return xarray.Dataset(
        {"pr": (("station", "obs"), rain)}, coordinates, {"featureType": "timeSeries"}
    )
