"""More invented records that follow `records.WARMING`, each with its true slopes and levels."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special, stats

from . import records
from .records import WARMING


class Case(NamedTuple):
    table: pd.DataFrame
    options: dict
    slopes: np.ndarray
    levels: np.ndarray
    """The 10-year levels at the end of the record."""


def _normals(rng, n, d, correlation, memory):
    shared, own = rng.normal(size=(n, 1)), rng.normal(size=(n, d))
    z = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], z, axis=0)


def _since(first):
    days = pd.date_range(str(first), "2039-12-31", name="date")
    return days, WARMING[days.year].to_numpy()[:, None]


def maxima(seed, years=60, shape=-0.15, slope=2.0):
    """One series of generalised extreme value maxima."""
    law, z = stats.genextreme(-shape, 30, 1.5), WARMING[-years:]
    table = (law.rvs(years, random_state=seed) + slope * z).round(1).rename_axis("year")
    return Case(table.to_frame("Hill"), {}, np.array([slope]), law.isf([0.1]) + slope * 1.3)


def floods(seed):
    """Annual maxima at eight gauges of unlike sizes, which all grow by the same factor."""
    law, sizes = stats.genextreme(-0.1, 1, 0.35), np.geomspace(20, 2000, 8)
    chances = special.ndtr(_normals(np.random.default_rng(seed), 50, 8, 0.3, 0))
    values = sizes * law.ppf(chances) * np.exp(0.15 * WARMING[-50:].to_numpy()[:, None])
    table = pd.DataFrame(values, pd.Index(WARMING.index[-50:], name="year")).add_prefix("G")
    levels = sizes * law.isf(0.1) * np.exp(0.15 * 1.3)
    return Case(table, {"effect": "scale"}, np.full(8, 0.15), levels)


def gauges(seed, slopes=(0.14,) * 12, late=0):
    """40 years of rain. So many of the gauges start 30 years `late`."""
    (days, z), slopes = _since(2000), np.array(slopes)
    chance = special.ndtr(-_normals(np.random.default_rng(seed), len(days), len(slopes), 0.3, 0))
    rain = 6 * np.log(np.maximum(0.3 / chance, 1)) ** (1 / 0.7) * np.exp(slopes * z)
    rain[days.year < 2030, :late] = np.nan
    levels = 6 * np.log(365.25 * 10 * 0.3) ** (1 / 0.7) * np.exp(slopes * 1.3)
    table = pd.DataFrame(rain.round(1), days).add_prefix("G")
    return Case(table, {"effect": "scale", "missing": "pairwise"}, slopes, levels)


def _heat(table, slope=2.0):
    levels = np.full(table.shape[1], 31.8 + 1.3 * slope)
    return Case(table, {"missing": "pairwise"}, np.full(table.shape[1], slope), levels)


def summers_lost(seed):
    """Heat whose first 30 years lack their summers, but for one in five."""
    heat = records.heat(seed)
    days = heat.index
    return _heat(heat[(days.year >= 1990) | (days.year % 5 == 0) | ~days.month.isin(range(5, 10))])


def hot_summers(seed):
    """Heat in which each year has its own anomaly, so that its peaks come together."""
    days, z = _since(1960)
    rng = np.random.default_rng(seed)
    weather = 2.2 * _normals(rng, len(days), 2, 0.8, 0.7)
    weather += np.sqrt(2.5**2 - 2.2**2) * rng.normal(size=(80, 1))[days.year - 1960]
    season = 15 - 10 * np.cos(2 * np.pi * days.day_of_year.to_numpy()[:, None] / 365.25)
    case = _heat(pd.DataFrame((season + 2 * z + weather).round(1), days, ["Hill", "Vale"]))
    return case._replace(levels=case.levels - 0.1)  # by simulation, since more peaks merge


def sea(seed):
    """Surges on a rise of eight times their scale."""
    days, z = _since(1980)
    surge = -0.1 * np.log(
        special.ndtr(-_normals(np.random.default_rng(seed), len(days), 2, 0.6, 0))
    )
    table = pd.DataFrame((2 + surge + 0.65 * z).round(2), days, ["Quay", "Mole"])
    return Case(table, {}, np.full(2, 0.65), np.full(2, 2 + 0.1 * np.log(3652.5) + 0.65 * 1.3))


def drying(seed):
    """Low flows that shrink by a factor."""
    days, z = _since(1990)
    logs = 0.3 * _normals(np.random.default_rng(seed), len(days), 2, 0.7, 0.9) - 0.3 * z
    table = pd.DataFrame((10 * np.exp(logs)).round(2), days, ["Wend", "Yarl"])
    level = 10 * np.exp(-0.3 * 3.27 - 0.3 * 1.3)  # 3.27 by simulation
    return Case(table, {"effect": "scale", "tail": "lower"}, np.full(2, -0.3), np.full(2, level))


CASES = {
    "30 annual maxima": lambda seed: maxima(seed, 30),
    "60 annual maxima, heavy tail": lambda seed: maxima(seed, shape=0.2),
    "annual floods at 8 gauges": floods,
    "rain at 12 gauges, one slope": gauges,
    "the same, 4 with 10 years": lambda seed: gauges(seed, late=4),
    "the same, slopes -0.2 to 0.5": lambda seed: gauges(seed, np.linspace(-0.2, 0.5, 12)),
    "the same, one opposed": lambda seed: gauges(seed, [-0.5] + [0.14] * 11),
    "rain at 2 gauges, slopes 0 and 0.3": lambda seed: gauges(seed, (0, 0.3)),
    "heat, 12 years": lambda seed: _heat(records.heat(seed)["2028":]),
    "heat in whole degrees, slope 0.5": lambda seed: _heat(records.heat(seed, 0.5).round(), 0.5),
    "heat, early summers lost": summers_lost,
    "heat with hot summers": hot_summers,
    "a rising sea": sea,
    "shrinking low flows": drying,
}
