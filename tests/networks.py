"""An invented network of gauges whose truth is known."""

import numpy as np
import pandas as pd
from scipy import spatial, special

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
    import xarray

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
