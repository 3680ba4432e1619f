"""Does `at_sites` predict gauges that are left out, beside the nearest gauge and one Γ?"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, spatial, special

import jaxhr

from . import questions
from .scenarios import show

FOLDS = 3
SEEN = 5  # events, for a count to be scored by its logarithm
DRAWS = 2_000_000  # values of the Brown–Resnick field
DAILY, ANNUAL = (0.05, 0.02, 0.01), (0.2, 0.1, 0.05)


def positions(sites):
    if "lon" not in sites:
        return sites[["x", "y"]].to_numpy()
    lon, lat = np.radians(sites[["lon", "lat"]].to_numpy()).T
    return 6371 * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], 1)


def by_brown_resnick(x, gauges, places, asked):
    """One Γ for all levels, fitted by least squares to the pairs' χ at the middle level."""
    q, pairs = np.median([one.q for one in asked]), np.triu_indices(x.shape[1], 1)
    chi = jaxhr.fit(x, round(q * len(x)), missing="pairwise").chi[pairs]

    def gaps(params):
        gamma = jaxhr.brown_resnick(gauges, np.exp(params[0]), params[1])
        return np.nan_to_num(jaxhr.gamma_to_chi(gamma[pairs]) - chi)

    start = [np.log(np.median(spatial.distance.pdist(gauges))), 1]
    scale, smoothness = optimize.least_squares(gaps, start, bounds=([-20, 0.05], [20, 1.95])).x
    gamma, n = jaxhr.brown_resnick(places, np.exp(scale), smoothness), DRAWS // len(places)
    chances = -np.expm1(-1 / jaxhr.sample_max_stable(np.random.default_rng(0), gamma, n))
    counts = ((chances[:, one.variables] < one.q).sum(axis=1) for one in asked)
    found = [(c >= m).mean() for c, one in zip(counts, asked, strict=True) for m in one.counts]
    return np.maximum(found, 0.5 / n)


def joint_counts(table, sites, out, per_year):
    """Each row is an event, so that the counts need no model."""
    kept, x = table.drop(columns=out), table[out].to_numpy()
    asked, rows, seen = questions.observed(
        x, questions.about_a_table(x, ANNUAL if per_year else DAILY)
    )
    risk = jaxhr.fit_risk(kept, sites=sites, window=1, per_year=per_year, missing="pairwise")
    gauges, places = (positions(sites.loc[names]) for names in (kept.columns, out))
    return pd.DataFrame(
        {
            "question": [one.kind for one in asked for _ in one.counts],
            "seen": seen,
            "at_sites": rows * questions.ask(risk.at_sites(sites.loc[out]), asked),
            "Brown–Resnick": rows * by_brown_resnick(kept.to_numpy(), gauges, places, asked),
        }
    )


def levels(table, sites, out, per_year, own):
    risk = jaxhr.fit_risk(
        table.drop(columns=out), sites=sites, per_year=per_year, missing="pairwise"
    )
    kriged, error = risk.at_sites(sites.loc[out]).return_level(10, return_error=True)
    plain = risk.at_sites(sites.loc[out], site_covariates=[]).return_level(10)
    gauges, places = (positions(sites.loc[names]) for names in (list(risk.names), out))
    nearest = risk.return_level(10).to_numpy()[spatial.KDTree(gauges).query(places)[1]]
    found = {"at_sites": kriged, "no covariates": plain, "nearest gauge": nearest}
    errors = pd.DataFrame({who: abs(np.log(level / own[out])) for who, level in found.items()})
    return errors.assign(covered=abs(kriged - own[out]) < 1.96 * error)


def network(name, table_file, sites_file):
    table = jaxhr.read_table(table_file, dates=True)
    sites = pd.read_csv(sites_file, index_col=0)
    per_year = 1 if table.index.year.is_unique else None
    whole = jaxhr.fit_risk(table, per_year=per_year, missing="pairwise")
    table, own = table[list(whole.names)], whole.return_level(10)
    thirds = [list(table.columns[fold::FOLDS]) for fold in range(FOLDS)]
    errors = pd.concat(levels(table, sites, out, per_year, own) for out in thirds)
    counts = pd.concat(joint_counts(table, sites, out, per_year) for out in thirds)
    predicted = counts[["at_sites", "Brown–Resnick"]]
    deviance = 2 * special.kl_div(counts[["seen"]].to_numpy(), predicted.clip(lower=1e-9))
    enough = (counts.seen >= SEEN).to_numpy()
    logs = abs(np.log(predicted[enough].div(counts.seen[enough].to_numpy(), axis=0)))
    logs = logs.assign(question=counts.question[enough].to_numpy())
    return [part.assign(data=f"{name} ({whole.law})") for part in (errors, logs, deviance)]


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--network",
        nargs=2,
        type=Path,
        action="append",
        default=[],
        metavar=("TABLE", "SITES"),
        help="more data, beside Colorado's in JAXHR_DATA_DIR",
    )
    networks = {table.stem: (table, sites) for table, sites in parser.parse_args(argv).network}
    if folder := os.environ.get("JAXHR_DATA_DIR"):
        files = (Path(folder, f"colorado_{name}.csv") for name in ("rain", "stations"))
        networks = {"Colorado": tuple(files)} | networks
    if not networks:
        parser.error("set JAXHR_DATA_DIR, or give --network")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = [network(name, *files) for name, files in networks.items()]
    errors, logs, deviance = map(pd.concat, zip(*found, strict=True))
    show("Mean log error of the 10-year level", errors, "data", 3)
    show(f"Mean log error of joint counts of {SEEN} or more", logs.drop(columns="question"), "data")
    show("The same by question", logs, ["data", "question"])
    show("Mean Poisson deviance of all joint counts", deviance, "data")


if __name__ == "__main__":
    main()
