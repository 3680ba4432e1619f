"""How often do the warnings about the data appear, and how good is the fit to block maxima?"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import signal, stats

import jaxhr

from . import scenarios
from .scenarios import show

CLASSES = ("Trend", "Season", "Runs", "Independence", "FillValue", "QualityCode")


def sound(rng):
    """Independent rows with tail dependence, of a random kind, size, rounding and dating."""
    n, d = int(rng.choice([200, 500, 2000, 10_000])), int(rng.choice([2, 3, 10, 30]))
    gamma = jaxhr.random_variogram(rng, d, rng.choice([0.5, 1.5, 3]))
    x = scenarios.draw(rng, rng.choice(scenarios.KINDS), gamma, n)
    x = (40 + 10 * (x if x.min() < 0 else np.log(x))).round(rng.choice([0, 2, 9]))
    return pd.DataFrame(x, pd.date_range("1990", periods=n) if rng.random() < 0.5 else None)


def noise(rng, n=1500):
    return rng.normal(size=(n, 3))


TABLES = {
    "sound": sound,
    "random walks": lambda rng: noise(rng).cumsum(axis=0),
    "a trend of 3 sd": lambda rng: noise(rng) + np.linspace(0, 3, 1500)[:, None],
    "a growing spread": lambda rng: noise(rng) * np.geomspace(1, 1000, 1500)[:, None],
    "a season of ±1 sd": lambda rng: noise(rng) + np.sin(np.arange(1500) / 58.1)[:, None],
    "autoregression, 0.7": lambda rng: signal.lfilter([1], [1, -0.7], noise(rng).cumsum(axis=1), 0),
    "independent columns": noise,
}


def raised(table):
    with warnings.catch_warnings(record=True, action="always") as caught:
        jaxhr.fit(table)
    kinds = {warning.category.__name__.removesuffix("Warning") for warning in caught}
    return {name: name in kinds for name in CLASSES} | {"any": bool(kinds & set(CLASSES))}


def madogram(x):
    u = stats.rankdata(x, axis=0) / (len(x) + 1)
    gap = abs(u[:, :, None] - u[:, None]).mean(axis=0)
    return np.clip(2 - (1 + gap) / (1 - gap), 0, 1)


def maxima(rng, n, mean, replications, d=5):
    """The root mean square error in χ, and the coverage of the 95% intervals."""
    errors, covered, upper = [], [], np.triu_indices(d, 1)
    for _ in range(replications):
        gamma = jaxhr.random_variogram(rng, d, mean)
        x = jaxhr.sample_max_stable(rng, gamma, n)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result, plain = jaxhr.fit(x, method="maxima"), jaxhr.fit(x)
        fits = np.array([result.chi, madogram(x), plain.chi])
        errors.append((fits - jaxhr.gamma_to_chi(gamma))[:, *upper])
        lower, higher = result.conf_int()
        covered.append(((lower <= gamma) & (gamma <= higher))[upper])
    rms = np.sqrt(np.square(errors).mean(axis=(0, 2)))
    return dict(zip(("maxima", "madogram", "M1"), rms, strict=True), covered=np.mean(covered))


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    count, rng = parser.parse_args(argv).replications, np.random.default_rng(2026)
    rows = [
        {"table": name, **raised(draw(rng))}
        for name, draw in TABLES.items()
        for _ in range(count * (5 if name == "sound" else 1))
    ]
    show("Share of tables that draw each warning", rows, "table", 3)
    cases = itertools.product((30, 50, 100), (0.5, 2, 8))
    rows = [{"n": n, "mean γ": mean, **maxima(rng, n, mean, count)} for n, mean in cases]
    show("Block maxima", rows, ["n", "mean γ"], 3)


if __name__ == "__main__":
    main()
