"""Does `fit_risk` with a covariate give today's levels, and do its intervals cover?"""

import argparse
import functools
import io
import multiprocessing
import os
import subprocess
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage, special, stats

import jaxhr

from . import records, trending
from .records import WARMING
from .scenarios import show

NOW = WARMING.iloc[-1]
SLOPES = {"heat": 2.0, "wetter": 0.14}
EFFECTS = {"heat": "shift", "wetter": "scale"}
SIMULATED = 8000  # records of 80 years, for the true rates of joint heat
SPELL = 7  # days
EVD = """
suppressMessages(library(evd))
for (part in split(rows <- read.csv(file("stdin")), rows$series)) {
  fit <- try(fgev(part$x, nsloc = part["z"], prob = as.numeric(commandArgs(TRUE)[1])), TRUE)
  found <- if (inherits(fit, "try-error")) rep(NaN, 4) else c(fit$estimate[1:2], fit$std.err[1:2])
  writeLines(paste(found, collapse = ","))
}
"""


def true_level(record, warming):
    """The 10-year level."""
    if record == "heat":
        return 31.8 + SLOPES[record] * warming
    return 6 * np.log(365.25 * 10 * 0.3) ** (1 / 0.7) * np.exp(SLOPES[record] * warming)


def joint_spells(heat, level):
    """The spells in which both columns pass the level, within three days of each other."""
    passed = heat > level
    both = passed[:, 0] & ndimage.maximum_filter1d(passed[:, 1], SPELL)
    return np.count_nonzero(np.diff(np.flatnonzero(both), prepend=-SPELL) > SPELL // 2)


def true_ratios(record):
    """From no warming to today's, for both columns to pass the 10-year level of then and of now."""
    levels = np.array([true_level(record, warming) for warming in (0, NOW)])
    if record == "heat":
        unwarmed = levels[:, None] - SLOPES[record] * np.array([0, NOW])
        rates = sum(
            np.array([joint_spells(heat, level) for level in unwarmed.flat])
            for heat in (unrounded(seed) for seed in range(SIMULATED))
        ).reshape(2, 2)
    else:
        unwarmed = levels[:, None] / np.exp(SLOPES[record] * np.array([0, NOW]))
        scores = special.ndtri(0.3 * np.exp(-((unwarmed / 6) ** 0.7)))
        law = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]], abseps=1e-12)
        rates = law.cdf(np.stack([scores, scores], axis=-1))
    return rates[:, 1] / rates[:, 0]


def unrounded(seed):
    heat = records.heat(10_000 + seed, slope=0).to_numpy()
    return heat + np.random.default_rng(seed).uniform(-0.05, 0.05, heat.shape)


def errors(levels, truth, effect):
    return np.abs(levels - truth if effect == "shift" else np.log(levels / truth)).mean()


def holds(limits, truth):
    return np.asarray((limits[0] <= truth) & (truth <= limits[1]), float)


def known_truth(record, ratios, resamples, seed):
    warnings.simplefilter("ignore")
    make, effect = getattr(records, record), EFFECTS[record]
    fit = functools.partial(jaxhr.fit_risk, covariate=WARMING, effect=effect)
    table, truth = make(seed), true_level(record, NOW)
    risk, null = fit(table), fit(make(seed, slope=0))
    levels = [dict.fromkeys(table, true_level(record, warming)) for warming in (0, NOW)]

    def limits(model, function):
        return model.interval(function, resamples=resamples, progress=False)

    found = limits(risk, lambda r: [r.probability_ratio(one, 0, NOW) for one in levels])
    return {
        "record": record,
        "level error": errors(risk.return_level(10), truth, effect),
        "without": errors(jaxhr.fit_risk(table).return_level(10), truth, effect),
        "level covered": holds(limits(risk, lambda r: r.return_level(10)), truth).mean(),
        "slope": risk.slope.mean(),
        "slope covered": holds(limits(risk, lambda r: r.slope), SLOPES[record]).mean(),
        "null covered": holds(limits(null, lambda r: r.slope), 0).mean(),
        "old ratio covered": holds(found, ratios)[0],
        "new ratio covered": holds(found, ratios)[1],
        "trend warned": any("a trend" in text for text in risk.warnings),
    }


def other(name, resamples, seed):
    """Errors are over the size of the true level. `alone` fits each column by itself."""
    warnings.simplefilter("ignore")
    case = trending.CASES[name](seed)
    risk = jaxhr.fit_risk(case.table, covariate=WARMING, **case.options)
    alone = [
        jaxhr.fit_risk(column, covariate=WARMING, **case.options).slope.iloc[0]
        for _, column in case.table.items()
    ]
    plain = jaxhr.fit_risk(case.table, **{k: v for k, v in case.options.items() if k != "effect"})
    limits = risk.interval(lambda r: r.slope, resamples=resamples, progress=False)
    return {
        "record": name,
        "slope bias": (risk.slope - case.slopes).mean(),
        "slope error": abs(risk.slope - case.slopes).mean(),
        "alone": abs(alone - case.slopes).mean(),
        "covered": holds(limits, case.slopes).mean(),
        "level error": errors(risk.return_level(10), case.levels, "scale"),
        "without": errors(plain.return_level(10), case.levels, "scale"),
        "trend warned": any("a trend" in text for text in risk.warnings),
    }


def by_evd(series, years):
    """For each table of x and z: the level at z = 0, the slope, and their standard errors."""
    rows = pd.concat(series, keys=range(len(series)), names=["series"]).reset_index(level=0)
    command = ["Rscript", "-e", EVD, str(1 / years)]
    text = subprocess.run(
        command, input=rows.to_csv(index=False), text=True, capture_output=True, check=True
    ).stdout
    return pd.read_csv(io.StringIO(text), names=["level", "slope", "level error", "slope error"])


def has_evd():
    try:
        subprocess.run(["Rscript", "-e", "library(evd)"], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        print("\nInstall R and its package evd to compare with its GEV regression")
        return False
    return True


MAXIMA = {
    "maxima of heat": lambda s: records.heat(s).Hill.groupby(lambda day: day.year).max(),
    "maxima of wetter": lambda s: records.wetter(s).Ashby.groupby(lambda day: day.year).max(),
    "60 GEV maxima": lambda s: trending.maxima(s).table.Hill,
    "30 GEV maxima": lambda s: trending.maxima(s, 30).table.Hill,
}


def beside_evd(name, seeds):
    """Gaps are in its standard errors."""
    series = [MAXIMA[name](seed).rename_axis("year") for seed in range(seeds)]
    peer = by_evd([pd.DataFrame({"x": x, "z": WARMING[x.index] - NOW}) for x in series], 10)
    ours = [jaxhr.fit_risk(x, covariate=WARMING) for x in series]
    row = {"record": name, "evd converged": peer["slope"].count()}
    for part, own in (
        ("slope", [risk.slope.iloc[0] for risk in ours]),
        ("level", [risk.return_level(10).iloc[0] for risk in ours]),
    ):
        gaps = (abs(own - peer[part]) / peer[f"{part} error"]).dropna()
        row |= {f"{part}: mean gap": gaps.mean(), f"{part}: largest": gaps.max()}
        row[f"{part}: within 1"] = (gaps <= 1).mean()
    return row


def held_out(table, effect, warming, peer):
    """The quantile loss of each year's 10-year level on its maximum, in percent of the mean one.

    Odd and even years are predicted from each other, and the last third from the rest.
    """
    maxima = jaxhr.block_maxima(table).rename(lambda day: day.year)
    years = maxima.index
    splits = [("odd and even", years[years % 2 == side]) for side in (0, 1)]
    period = -1 / np.log(0.9)  # of the events that one year in ten has
    for split, tested in [*splits, ("last third", years[-len(years) // 3 :])]:
        known, z = table[~table.index.year.isin(tested)], warming[tested]
        risk = jaxhr.fit_risk(known, covariate=warming, effect=effect, missing="pairwise")
        levels = {
            "covariate": np.array([risk.at(value).return_level(period) for value in z]),
            "none": jaxhr.fit_risk(known, missing="pairwise").return_level(period).to_numpy(),
        }
        if peer:
            rest = maxima.drop(tested)
            parts = [
                pd.DataFrame({"x": x, "z": warming[x.index]}).dropna() for _, x in rest.items()
            ]
            fits = by_evd(parts, 10)
            levels["evd"] = fits.level.to_numpy() + np.outer(z, fits.slope)
        gaps = {
            name: (maxima.loc[tested] - level) / maxima.mean() for name, level in levels.items()
        }
        shared = np.isfinite(sum(gaps.values()))
        losses = {name: np.maximum(90 * gap, -10 * gap)[shared] for name, gap in gaps.items()}
        yield {"split": split, **{name: np.nanmean(loss) for name, loss in losses.items()}}


def real_records(folder):
    read = functools.partial(jaxhr.read_table, dates=True)
    warming = read(folder / "global_temperature.csv").anomaly.rolling(4).mean()
    warming = warming.rename(lambda day: day.year)
    return warming, {
        "heat in Canada": (read(folder / "canada_daily.nc", sheet="tasmax"), "shift"),
        "rain in Canada": (read(folder / "canada_daily.nc", sheet="pr"), "scale"),
        "rain in Colorado": (read(folder / "colorado_rain.csv"), "scale"),
        "the Danube": (read(folder / "danube_daily.csv"), "scale"),
    }


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ("known", "evd", "others", "real")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--resamples", type=int, default=200)
    args, peer = parser.parse_args(argv), has_evd()
    warnings.simplefilter("ignore")

    def over_seeds(function, *arguments):
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
            work = functools.partial(function, *arguments, args.resamples)
            return list(pool.map(work, range(args.seeds)))

    for record in SLOPES if "known" in args.only else ():
        ratios = true_ratios(record)
        title = f"records.{record}, whose true ratios are {ratios.round(1)}"
        show(title, over_seeds(known_truth, record, ratios), "record", 3)
    if "evd" in args.only and peer:
        show("Beside evd", [beside_evd(name, args.seeds) for name in MAXIMA], "record")
    if "others" in args.only:
        rows = [row for name in trending.CASES for row in over_seeds(other, name)]
        show("Other records", rows, "record", 3)
    if "real" in args.only and (folder := os.environ.get("JAXHR_DATA_DIR")):
        warming, tables = real_records(Path(folder))
        rows = [
            {"record": name, **row}
            for name, (table, effect) in tables.items()
            for row in held_out(table, effect, warming, peer)
        ]
        show("Held-out quantile loss", rows, ["record", "split"])
    elif "real" in args.only:
        print("\nSet JAXHR_DATA_DIR to score real records")


if __name__ == "__main__":
    main()
