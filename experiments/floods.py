"""From daily records to events, return levels and joint return periods."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import jaxhr

from .scenarios import show

GAMMA = jaxhr.paper_variogram(1)[:4, :4]
STORMS = 10  # in a year
HYDROGRAPH = np.array([0.25, 0.7, 1, 0.65, 0.4, 0.2, 0.1])
DELAYS = (0, 1, 2, 3)  # days, for each site
NAMES = list("ABCD")
PERIOD = 10


def size(z):
    """A storm's peak flow from a unit Fréchet value: a tail of shape 0.1."""
    return 200 + 600 * (z**0.1 - 1)


def storms(rng, years=70):
    """Daily flows: a base flow, or the highest of the storms that are passing."""
    days = pd.date_range("1950", periods=round(365.25 * years))
    flows = rng.uniform(20, 60, (len(days) + 10, 4))
    starts = rng.integers(len(days), size=rng.poisson(STORMS * years))
    peaks = size(jaxhr.sample_max_stable(rng, GAMMA, len(starts)))
    for site, delay in enumerate(DELAYS):
        places = starts[:, None] + delay + np.arange(len(HYDROGRAPH))
        np.maximum.at(flows[:, site], places, peaks[:, site, None] * HYDROGRAPH)
    return pd.DataFrame(flows[: len(days)], days, NAMES)


def truth(rng):
    """The 10-year level, and the period of three sites above it, by brute force."""
    z = -1 / np.log1p(-1 / (PERIOD * STORMS))
    passed = (jaxhr.sample_max_stable(rng, GAMMA, 1_000_000) > z).sum(axis=1)
    return size(z), 1 / (STORMS * np.mean(passed >= 3))


def recover(rng, level, period, resamples):
    risk = jaxhr.fit_risk(storms(rng))

    def asked(model):
        levels = model.return_level(PERIOD)
        own = model.return_period(levels, at_least=3)
        return np.array(
            [*levels, own, model.return_period(dict.fromkeys(NAMES, level), at_least=3)]
        )

    def by_question(values):
        return {
            "level": values[:4].mean(),
            "period, own levels": values[4],
            "period, true levels": values[5],
        }

    true = np.array([*[level] * 4, period, period])
    yield {"": "log error", **by_question(abs(np.log(asked(risk) / true))), "window": risk.window}
    if resamples:
        lower, upper = risk.interval(asked, resamples=resamples, progress=False)
        yield {"": "covered", **by_question(1.0 * ((lower <= true) & (true <= upper)))}


def danube_gap(window=None):
    events = jaxhr.decluster(jaxhr.datasets.danube(raw=True).data, window)
    ours, published = (jaxhr.fit(x, 42) for x in (events, jaxhr.datasets.danube().data))
    gap = jaxhr.chi_distance(ours.gamma, published.chi)
    return {"window": events.attrs["window"], "events": len(events), "gap in χ": gap}


def event_set(risk, years, counts):
    """What a simulated set shows, over what the model says."""
    start, events = time.perf_counter(), risk.simulate(0, years).drop(columns="year")
    seconds, levels = time.perf_counter() - start, risk.return_level(PERIOD)
    passed = (events > levels).sum(axis=1).to_numpy()
    periods = years / (passed[:, None] >= counts).sum(axis=0)
    model, alone = risk.event_model, np.where(np.eye(len(levels)), levels, np.inf)
    rates = np.array([jaxhr.event_rate(model, row, 1) for row in alone])  # of events, not peaks
    seen = np.sort(events, axis=0)[-np.round(years * rates).astype(int), range(len(levels))]
    ratios = periods / risk.return_period(levels, at_least=counts)
    joint = {f"m = {m}": ratio for m, ratio in zip(counts, ratios, strict=True)}
    return {
        "years": years,
        "seconds": seconds,
        "worst level": abs(seen / levels - 1).max(),
        **joint,
    }


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--resamples", type=int, default=200)
    args, rng = parser.parse_args(argv), np.random.default_rng(2026)
    warnings.simplefilter("ignore", UserWarning)
    show("Our Danube events against the published", map(danube_gap, (1, None, 13)), "window", 3)
    risk = jaxhr.fit_risk(jaxhr.datasets.danube(raw=True).data)
    rows = [event_set(risk, years, [1, 3, 16, 31]) for years in (10_000,)]
    show("An event set over the model", rows, "years", 3)
    true = truth(rng)
    rows = [row for _ in range(args.replications) for row in recover(rng, *true, args.resamples)]
    show("70 years of storms", rows, "", 3)


if __name__ == "__main__":
    main()
