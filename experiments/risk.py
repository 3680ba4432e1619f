"""Does `fit_risk` predict joint extremes that are rarer than those it has seen?"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
from scipy import special, stats

import jaxhr

from . import copulas, scenarios
from .scenarios import show

N, Q = 3000, 0.001
RAREST = 2e-7  # rarer events are left out, since their true chance is not known well enough
FOUR = ("noisy", "Gaussian", "Student", "negated")
SITES = np.random.default_rng(1).random((30, 2))
MODELS = {
    "Γ₁, d = 10": (jaxhr.paper_variogram(1), (2, 3, 5, 8)),
    "d = 4": (jaxhr.paper_variogram(1)[:4, :4], (2, 3, 4)),
    "weak, d = 4": (jaxhr.paper_variogram(2)[:4, :4], (2, 3)),
    "field, d = 30": (jaxhr.brown_resnick(SITES, 0.3, 1), (2, 5, 10, 20)),
    "random, d = 12 (fresh)": (jaxhr.random_variogram(np.random.default_rng(2), 12, 3), (2, 3, 6)),
}


def errors(rng, kind, gamma, counts, truth):
    """Mean |log(predicted / true)| over the counts."""
    x = copulas.draw(rng, kind, gamma, N)
    predictions = {
        "M1": jaxhr.joint_probability(jaxhr.fit(x).valid_gamma, Q, counts, points=4096),
        "constant": jaxhr.fit_risk(x, window=1, fading=0).probability(Q, at_least=counts),
        "fit_risk": (risk := jaxhr.fit_risk(x, window=1)).probability(Q, at_least=counts),
    }
    row = {name: abs(np.log(p / truth)).mean() for name, p in predictions.items()}
    return row | {"fading": risk.fading}


def truth_for(rng, kind, model):
    gamma, counts = MODELS[model]
    chances = copulas.chances(rng, kind, gamma, Q)
    counts = [m for m in counts if chances[m - 1] > RAREST]
    return gamma, counts, chances[np.array(counts) - 1]


def coverage(rng, kind, replications, resamples=200):
    gamma, counts, truth = truth_for(rng, kind, "d = 4")
    for _ in range(replications):
        risk = jaxhr.fit_risk(copulas.draw(rng, kind, gamma, N), window=1)
        lower, upper = risk.interval(
            lambda r: r.probability(Q, at_least=counts), resamples=resamples, progress=False
        )
        yield {"data": kind, "covered": np.mean((lower <= truth) & (truth <= upper))}


def held_out(rng, x):
    """Fit each third of the rows, and count in the rest. The counts are summed over the thirds."""
    d, totals = x.shape[1], {}
    counts = np.unique(np.clip([2, round(d / 4), round(d / 2), round(0.8 * d)], 2, d))
    for rows in np.array_split(np.arange(len(x)), 3):
        ranks = stats.rankdata(-np.delete(x, rows, axis=0), axis=0, method="ordinal")
        fits = {"fit_risk": None, "constant": 0}
        fits = {name: jaxhr.fit_risk(x[rows], window=1, fading=f) for name, f in fits.items()}
        correlation, degrees = copulas.fit_elliptical(x[rows])
        for level in (0.05, 0.02, 0.01):
            q = round(level * len(ranks)) / len(ranks)
            passed = (ranks <= round(level * len(ranks))).sum(axis=1)
            chances = {name: fit.probability(q, at_least=counts) for name, fit in fits.items()}
            for name, law in (("Gaussian", None), ("Student", degrees)):
                chances[name] = copulas.elliptical_chances(rng, correlation, law, q, 20_000)[
                    counts - 1
                ]
            chances["observed"] = (passed[:, None] >= counts).mean(axis=0)
            for name, chance in chances.items():
                totals.setdefault(name, {}).setdefault(level, []).append(len(ranks) * chance)
    return counts, {name: np.sum(list(t.values()), axis=1) for name, t in totals.items()}


def deviances(totals):
    """The mean Poisson deviance of a count."""
    seen = totals["observed"]
    return {
        name: 2 * np.mean(special.kl_div(seen, expected))
        for name, expected in totals.items()
        if name != "observed"
    }


def real_data(rng, files):
    scores, cells = [], []
    for name, x in scenarios.real_data(files).items():
        counts, totals = held_out(rng, x)
        scores.append({"data": name, **deviances(totals)})
        for place, count in enumerate(counts if name in ("Danube", "flights") else ()):
            cells.append({"data": name, "m": count, **{k: v[-1, place] for k, v in totals.items()}})
    show("Mean Poisson deviance of held-out counts", scores, "data")
    show("Held-out counts at q = 0.01", cells, ["data", "m"], 1)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=20)
    parser.add_argument("--tables", nargs="*", type=Path, default=(), help="more real data")
    parts = ("real", "simulated", "coverage")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args, rng = parser.parse_args(argv), np.random.default_rng(2026)
    warnings.simplefilter("ignore", UserWarning)
    if "real" in args.only:
        real_data(rng, args.tables)
    if "simulated" in args.only:
        rows = []
        for model, kind in itertools.product(MODELS, (*FOUR, "max-stable", "Pareto")):
            case = truth_for(rng, kind, model)
            rows += [
                {"Γ": model, "data": kind, **errors(rng, kind, *case)}
                for _ in range(args.replications)
            ]
        show("Mean |log(predicted / true)|", rows, ["Γ", "data"])
        show("Over the four kinds", [r | {"data": 0} for r in rows if r["data"] in FOUR], "Γ", 3)
    if "coverage" in args.only:
        rows = [row for kind in FOUR for row in coverage(rng, kind, args.replications)]
        show("Coverage of 95% intervals", rows, "data")


if __name__ == "__main__":
    main()
