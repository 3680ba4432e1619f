"""Are joint return periods right for independent groups, slow columns and near places?"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import signal, special, stats

import jaxhr

from .questions import equicorrelated
from .scenarios import show

Q, SIZE = 0.002, 6
GAMMAS, CORRELATIONS = (2.0, 3.0), (0.3, 0.4)
LINKS = (0.01, 0.02, 0.05, 0.1)


def groups(seed, n=8000, link=0.0):
    """Two max-stable groups and two Gaussian, whose normal scores may share a weak factor."""
    rng = np.random.default_rng(seed)
    stable = [jaxhr.sample_max_stable(rng, g * (1 - np.eye(SIZE)), n) for g in GAMMAS]
    normal = [
        np.sqrt(r) * rng.normal(size=(n, 1)) + np.sqrt(1 - r) * rng.normal(size=(n, SIZE))
        for r in CORRELATIONS
    ]
    scores = np.hstack([*(special.ndtri_exp(-1 / z) for z in stable), *normal])
    return np.sqrt(1 - link) * scores + np.sqrt(link) * rng.normal(size=(n, 1))


def _all_max_stable(gamma, q):
    """By inclusion and exclusion, from the extremal coefficient of each number of variables."""
    counts, z = np.arange(1, SIZE + 1)[:, None], np.linspace(-8, 8, 801)
    below = special.ndtr(z + np.sqrt(gamma / 2)) ** (counts - 1)
    coefficients = counts * np.trapezoid(below * stats.norm.pdf(z), z)[:, None]
    terms = (-1) ** counts * special.comb(SIZE, counts) * np.expm1(coefficients * np.log1p(-q))
    return terms.sum(axis=0)


def all_pass(link=0.0):
    """The true probability that all of `groups` pass the level Q, over the common factor."""
    factor = np.linspace(-6, 12, 73)
    q = special.ndtr((special.ndtri(Q) + np.sqrt(link) * factor) / np.sqrt(1 - link))
    parts = [_all_max_stable(gamma, q) for gamma in GAMMAS]
    parts += [[equicorrelated(r, SIZE, one)[-1] for one in q] for r in CORRELATIONS]
    return np.trapezoid(np.prod(parts, axis=0) * stats.norm.pdf(factor), factor)


def slow_and_quick(seed, years=100, memory=0.97):
    """Five streams that stay high for days, and a lake that does for weeks."""
    rng, days = np.random.default_rng(seed), pd.date_range("1911", periods=int(365.25 * years))

    def series(keep):
        return signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=len(days)))

    wet, storms = series(memory), series(0.5)
    table = {f"stream{j}": 0.5 * wet + storms + 0.8 * series(0.5) for j in range(5)}
    return 20 * np.exp(0.4 * pd.DataFrame(table | {"lake": wet + 0.2 * series(0.3)}, days))


def gusts(seed, stable=False):
    """Daily gusts at 25 gauges, each with its own shelter, and their sites in km."""
    rng, days = np.random.default_rng(seed), pd.date_range("1990", "2009-12-31")
    xy, names = rng.uniform(0, 500, (25, 2)), [f"g{j}" for j in range(25)]
    h = np.linalg.norm(xy[:, None] - xy, axis=-1)
    if stable:
        z = np.log(jaxhr.sample_max_stable(rng, h / 150 + 1 - np.eye(25), len(days)))
    else:
        correlation = 0.7 * np.exp(-h / 400) + 0.3 * np.eye(25)
        z = 1.5 * rng.multivariate_normal(np.zeros(25), correlation, len(days))
    speeds = (15 + 2 * z) * rng.lognormal(0, 0.12, 25)
    return pd.DataFrame(speeds, days, names), pd.DataFrame(xy, names, ["x", "y"])


def _ask_all(risk):
    return risk.probability(Q, at_least=len(risk.names))


def independent(args):
    rows, truths = [], {link: all_pass(link) for link in (0.0, *LINKS)}
    for link, truth in truths.items():
        for seed in args.seeds:
            risk = jaxhr.fit_risk(groups(seed, link=link), window=1)
            with warnings.catch_warnings(record=True, action="always") as caught:
                error = abs(np.log10(_ask_all(risk) / truth))
            warned = any("hangs on a link" in str(one.message) for one in caught)
            rows.append(
                {"link": link, "log10 P": np.log10(truth), "error": error, "warned": warned}
            )
            if args.resamples:
                lower, upper = risk.interval(_ask_all, resamples=args.resamples, progress=False)
                rows[-1]["covered"] = lower <= truth <= upper
    table = pd.DataFrame(rows)
    errors = table.groupby("link").error
    table = table.assign(median=errors.transform("median"), largest=errors.transform("max"))
    return show("All 24 pass: errors in powers of ten", table.drop(columns="error"), "link")


def joint_counts(record, risk, years):
    """The events in which several pass their own levels: by the model, and in the record."""
    levels = risk.return_level(years)
    passed = jaxhr.decluster(record, window=risk.window) > levels
    asked = {"the lake and a stream": (["lake", "stream0"], 2)}
    asked |= {f"{m} of 6": (list(record), m) for m in (2, 3, 4)}
    for event, (names, m) in asked.items():
        model = risk.years / risk.return_period(levels[names], at_least=m)
        seen = (passed[names].sum(axis=1) >= m).sum()
        yield {"level": years, "event": event, "model": model, "record": seen}


def slow(args):
    counts, shares = [], []
    for seed in args.seeds:
        risk = jaxhr.fit_risk(record := slow_and_quick(seed))
        counts += [row for years in (1, 3) for row in joint_counts(record, risk, years)]
        for rows, table in {"fitted": record, "fresh": slow_and_quick(1000 + seed)}.items():
            passed = table.groupby(table.index.year).max() > risk.return_level(3)
            shares.append({"years": rows, **passed.mean()})
    table = pd.DataFrame(counts).groupby(["level", "event"], sort=False).sum().reset_index()
    table = table.assign(ratio=table.model / table.record)
    return (
        show("Joint events, summed over the seeds", table, ["level", "event"]),
        show("The share of years that pass the 3-year level", shares, "years", 3),
    )


def near_places(seed, stable):
    data, sites = gusts(seed, stable)
    risk = jaxhr.fit_risk(data, sites=sites, window=1)
    row = risk.at_sites(pd.DataFrame({"x": 250 + np.arange(50) / 1000, "y": 250.0}))
    levels, own = row.return_level(100), risk.return_level(100)
    beside = risk.at_sites(sites.loc[[own.idxmax()]] + [0.1, 0]).return_level(100)
    return {
        "data": "max-stable" if stable else "Gaussian",
        "any of 50": row.return_period(levels, at_least=1),
        "two of them": row.return_period(levels[:2]),
        "level at 100 m": beside.iloc[0] / own.max(),
    }


def near(args):
    rows = [near_places(seed, stable) for stable in (False, True) for seed in args.seeds]
    return show("Periods of 100-year levels, and a level over its gauge's", rows, "data", 3)


PARTS = {part.__name__: part for part in (independent, slow, near)}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=lambda count: range(int(count)), default=range(20))
    parser.add_argument("--resamples", type=int, default=40, help="or 0 for no intervals")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    args = parser.parse_args(argv)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return [PARTS[name](args) for name in args.only]


if __name__ == "__main__":
    main()
