"""Are the return levels of `fit_risk` right, on records as people have them?"""

import argparse
import importlib.util
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import jaxhr

from . import records
from .scenarios import show

PERIODS = np.array([20, 50])
REAL = ("colorado_rain.csv", "danube_daily.csv")
FRESH = ("canada_daily.nc", ("pr", "tasmax"))  # nothing was tuned on these
RANDOM_SPLITS = 8
PEER_PEAKS, PEER_SEPARATION = 3, "4D"  # a year, and between them
PEER_CAP = 3  # times the record's maximum. A few of its fits diverge, and would swamp the mean.


def shower_level(years, wet):
    return 6 * np.log(365.25 * years * wet) ** (1 / 0.7)


def showers(wet, seeds):
    levels = [jaxhr.fit_risk(records.showers(s, wet=wet)).return_level(100) for s in range(seeds)]
    truth = shower_level(100, wet)
    return {
        "wet": wet,
        "truth": truth,
        "median": np.median(levels),
        "ratio": np.median(levels) / truth,
    }


def by_l_moments(maxima):
    """Levels from a generalised extreme value distribution, with Hosking's shape."""
    mean, scale, skewness = stats.lmoment(maxima.dropna(), [1, 2, 3])
    c = 2 / (3 + skewness) - np.log(2) / np.log(3)
    k = 7.859 * c + 2.9554 * c**2
    spread = scale * k / ((1 - 2**-k) * special.gamma(1 + k))
    return stats.genextreme.isf(
        1 / PERIODS, k, mean - spread * (1 - special.gamma(1 + k)) / k, spread
    )


def by_pyextremes(series, method):
    """With its own defaults, but for the threshold, which it asks of the user.

    It counts the time from the first reading to the last, so the years are first closed up.
    """
    import pyextremes

    series = series.dropna()
    years, places = np.unique(series.index.year, return_inverse=True)
    dates = pd.to_datetime((2001 + places) * 1000 + series.index.day_of_year, format="%Y%j")
    model = pyextremes.EVA(series.set_axis(dates).groupby(level=0).max())
    if method == "BM":
        model.get_extremes("BM", errors="ignore")
    else:
        low = model.data.quantile(0.7)
        peaks = pyextremes.get_extremes(model.data, "POT", threshold=low, r=PEER_SEPARATION)
        wanted = min(PEER_PEAKS * len(years), len(peaks) - 1)
        model.get_extremes("POT", threshold=np.sort(peaks)[-1 - wanted], r=PEER_SEPARATION)
    model.fit_model()
    return np.minimum(model.get_return_value(PERIODS)[0], PEER_CAP * series.max())


def splits(years, rng, count):
    """First against second half, odd against even years, and random halves; each both ways."""
    places = np.arange(len(years))
    halves = [places < len(years) / 2, places % 2 == 0]
    halves += [rng.permutation(halves[0]) for _ in range(count)]
    return [years[half == side] for half in halves for side in (True, False)]


def quantile_loss(levels, maxima):
    """For a table of periods by stations, in percent of each station's mean annual maximum."""
    errors = maxima.to_numpy()[:, None] - levels.to_numpy()
    return 100 * np.nanmean(errors * (1 - 1 / PERIODS[:, None] - (errors < 0)), axis=0)


def held_out(table, rng, count=RANDOM_SPLITS, peer=True):
    """The loss of each method on each split."""
    maxima = jaxhr.block_maxima(table)
    for years in splits(np.unique(table.index.year), rng, count):
        rows, own = table[table.index.year.isin(years)], maxima.index.year.isin(years)
        columns = maxima.columns[(maxima[own].count() >= 8) & (maxima[~own].count() > 0)]
        levels = {
            "fit_risk": jaxhr.fit_risk(rows, missing="pairwise").return_level(PERIODS),
            "GEV, L-moments": maxima.loc[own, columns].apply(by_l_moments),
        }
        for method in ("BM", "POT") if peer else ():
            levels[f"pyextremes, {method}"] = rows[columns].apply(by_pyextremes, method=method)
        test, size = maxima.loc[~own, columns], maxima[columns].mean().to_numpy()
        yield {name: (quantile_loss(x[columns], test) / size).mean() for name, x in levels.items()}


def _lost(table, rng):
    return table[rng.random(len(table)) >= 0.05]


def _finer(table, rng):
    """Four readings for each, one of which is the original, and the rest lower."""
    step = np.median(np.diff(table.index)) / 4
    parts = [table.set_axis(table.index + place * step) for place in range(4)]
    top, low = rng.integers(4), table.min()
    lowered = [
        p if i == top else low + (p - low) * rng.random(p.shape) for i, p in enumerate(parts)
    ]
    return pd.concat(lowered).sort_index()


def _padded(table, rng):
    step = np.median(np.diff(table.index))
    return table.reindex(
        pd.date_range(table.index[0] - 400 * step, table.index[-1], freq=pd.Timedelta(step / 2))
    )


CHANGES = {
    "empty rows": (_padded, 1),
    "5% of rows lost": (_lost, 1),
    "a finer step": (_finer, 1),
    "other units": (lambda table, rng: table * 35.3147, 35.3147),
}
RECORDS = {"rivers": records.rivers, "showers": records.showers, "swell": records.swell}


def changed(record, change, seed):
    """|log| of each answer after the change, over the one before."""
    table, (alter, factor) = RECORDS[record](seed), CHANGES[change]
    before, after = map(jaxhr.fit_risk, (table, alter(table, np.random.default_rng(seed))))
    levels = before.return_level([2, 50])
    ratios = after.return_level([2, 50]) / factor / levels
    period = after.return_period(factor * levels.loc[2]) / before.return_period(levels.loc[2])
    found = {"years": after.years / before.years, "joint period": period}
    found |= {f"{years}-year level": ratios.loc[years] for years in (2, 50)}
    return {name: np.max(abs(np.log(ratio))) for name, ratio in found.items()}


def snowmelt(seed, years=40):
    """One slow flood a year, whose height is 100 + 30 times a Gumbel value, over small ripples."""
    rng, days = np.random.default_rng(seed), pd.date_range("1960", periods=round(365.25 * years))
    heights = 100 + 30 * rng.gumbel(size=(years + 1, 2))[days.year - 1960]
    melt = np.exp(-(((days.day_of_year.to_numpy() - 150) / 25) ** 2))[:, None]
    return pd.DataFrame(
        np.maximum(heights * melt, records.rivers(seed, years + 1)[: len(days)].to_numpy() / 10),
        days,
    )


def region(seed, years=30, d=12):
    """Daily values with Pareto tails, whose shapes scatter by 0.05, and a Gaussian copula."""
    rng, days = np.random.default_rng(seed), pd.date_range("1960", periods=round(365.25 * years))
    normals = 0.8 * rng.normal(size=(len(days), 1)) + 0.6 * rng.normal(size=(len(days), d))
    shapes = rng.normal(0.1, 0.05, d)
    values = stats.genpareto.isf(special.ndtr(-normals), shapes)
    return pd.DataFrame(values, days), stats.genpareto.isf(1 / 36_525, shapes)


def _annual(seed):
    values = stats.genextreme.rvs(-0.1, 100, 30, size=(40, 1), random_state=seed)
    years = pd.date_range("1960", periods=40, freq="YS")
    return pd.DataFrame(values, years), stats.genextreme.isf(0.01, -0.1, 100, 30)


def _heat(seed):
    table = records.heat(seed, 0)[:"1999"]
    means = 15 - 10 * np.cos(2 * np.pi * np.arange(1, 366) / 365.25)
    levels = np.linspace(30, 40, 1001)
    # A day above the level that follows one below it, for an autocorrelation of 0.7.
    spells = 2 * special.owens_t((levels[:, None] - means) / 2.5, np.sqrt(0.3 / 1.7)).sum(axis=1)
    return table, np.interp(-0.01, -spells, levels)


KNOWN = {
    "showers, 60 years": lambda seed: (records.showers(seed), shower_level(100, 0.12)),
    "one gauge, 10 years": lambda seed: region(seed, 10, 1),
    "12 gauges, 30 years": region,
    "heat, 40 years": _heat,
    "snowmelt, 40 years": lambda seed: (snowmelt(seed), 100 + 30 * np.log(100)),
    "40 annual maxima": _annual,
}


def recovered(name, seed, resamples):
    table, truth = KNOWN[name](seed)
    risk = jaxhr.fit_risk(table)
    errors = np.log(risk.return_level(100) / truth)
    row = {"record": name, "bias": errors.mean(), "error": errors.abs().mean()}
    if resamples:
        lower, upper = risk.interval(lambda one: one.return_level(100), resamples=resamples)
        row["covered"] = ((lower <= truth) & (truth <= upper)).mean()
    return row


def real_tables(files):
    folder = os.environ.get("JAXHR_DATA_DIR")
    if not (paths := [*(Path(folder, name) for name in REAL if folder), *files]):
        print("\nSet JAXHR_DATA_DIR, or give --tables, to score real records")
    tables = {path.name: jaxhr.read_table(path, dates=True) for path in paths}
    name, sheets = FRESH
    for sheet in sheets if folder else ():
        tables[f"{name}, {sheet}"] = jaxhr.read_table(Path(folder, name), sheet=sheet, dates=True)
    return tables


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ("showers", "real", "changes", "known")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--tables", nargs="*", type=Path, default=(), help="more daily records")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--resamples", type=int, default=200)
    args, peer = parser.parse_args(argv), importlib.util.find_spec("pyextremes") is not None
    warnings.simplefilter("ignore")
    if "showers" in args.only:
        rows = [showers(wet, args.seeds) for wet in (0.05, 0.12, 0.3)]
        show("The 100-year level of showers", rows, "wet", 3)
    for name, table in real_tables(args.tables).items() if "real" in args.only else ():
        losses = pd.DataFrame(held_out(table, np.random.default_rng(0), peer=peer))
        kinds = ["first and second half"] * 2 + ["odd and even years"] * 2
        kinds += ["random halves"] * (len(losses) - len(kinds))
        every = pd.concat([losses.assign(split=kinds), losses.assign(split="all")])
        show(f"Held-out quantile loss on {name}", every, "split")
    if "changes" in args.only:
        cases = [(r, c, s) for c in CHANGES for r in RECORDS for s in range(args.seeds)]
        rows = pd.DataFrame({"change": case[1], **changed(*case)} for case in cases)
        show("Mean |log change| in the answers", rows, "change", 3)
        show("The largest", rows.groupby("change", sort=False).max().reset_index(), "change", 3)
    if "known" in args.only:
        rows = [recovered(n, s, args.resamples) for n in KNOWN for s in range(3 * args.seeds)]
        show("The 100-year level: log errors, and coverage of 95% intervals", rows, "record", 3)


if __name__ == "__main__":
    main()
