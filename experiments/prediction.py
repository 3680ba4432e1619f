"""Does `model_gamma` predict, and does `fit_graph` find the graph?"""

import argparse
import itertools
import time
import warnings
from pathlib import Path

import numpy as np

import jaxhr

from . import scenarios
from .models import f_score
from .scenarios import attachment, draw, from_weights, show

TRUTHS = {
    "rough field": lambda rng: jaxhr.brown_resnick(rng.random((20, 2)), 0.3, 0.8),
    "smooth field": lambda rng: jaxhr.brown_resnick(rng.random((20, 2)), 0.4, 1.6),
    "random": lambda rng: jaxhr.random_variogram(rng, 20),
    "sparse graph": lambda rng: from_weights(attachment(rng, 20)),
}
GRAPHS = {
    "attachment, d = 20": (lambda rng: attachment(rng, 20), 719, "max-stable"),
    "attachment, d = 50": (lambda rng: attachment(rng, 50), 2664, "max-stable"),
    "attachment, d = 100, short": (lambda rng: attachment(rng, 100), 719, "max-stable"),
    "attachment, d = 100": (lambda rng: attachment(rng, 100), 7172, "max-stable"),
    "tree": (lambda rng: attachment(rng, 30, 1), 1000, "max-stable"),
    "weak dependence": (lambda rng: attachment(rng, 20) / 10, 2000, "max-stable"),
    "noisy": (lambda rng: attachment(rng, 20) / 3, 2000, "noisy"),
    "negative weights": (lambda rng: scenarios.cliques(rng, 6), 3000, "max-stable"),
    "random links (fresh)": (lambda rng: scenarios.random_links(rng, 30, 20), 3000, "max-stable"),
    "ring (fresh)": (lambda rng: scenarios.ring(rng, 30), 2000, "Pareto"),
}


def contenders(x):
    empirical = jaxhr.empirical_variogram(x, len(x) // 10)
    return {
        "empirical": empirical,
        "EMTP2": jaxhr.positive_variogram(empirical),
        "model_gamma": jaxhr.fit(x).model_gamma,
    }


def held_out(x, points=512):
    """The mean censored log density of each half's extremes, under fits to the other half."""
    for training, test in itertools.permutations(np.array_split(x, 2)):
        y = jaxhr.to_exceedances(test, len(test) // 10)
        fits = contenders(training) | {"fit_graph": jaxhr.fit_graph(training).gamma}
        row = {
            name: jaxhr.log_density(y, gamma, censored=True, points=points).mean()
            for name, gamma in fits.items()
        }
        yield row | {"gain": row["model_gamma"] - row["EMTP2"]}


def divergence(truth, estimate):
    """Kullback and Leibler's, between the Gaussian vectors with these variograms."""
    one, other = (jaxhr.gamma_to_sigma(gamma, 0)[1:, 1:] for gamma in (truth, estimate))
    ratio = np.linalg.solve(other, one)
    return (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(ratio)) / 2


def divergences(rng, truth, kind):
    gamma = TRUTHS[truth](rng)
    fits = contenders(draw(rng, kind, gamma, 1000))
    return {name: divergence(gamma, fit) for name, fit in fits.items()}


def recovery(rng, name):
    build, n, kind = GRAPHS[name]
    weights = build(rng)
    x, edges = draw(rng, kind, from_weights(weights), n), np.argwhere(np.triu(weights))
    start, edges = time.perf_counter(), set(map(tuple, edges.tolist()))
    row = {"fit_graph": f_score(jaxhr.fit_graph(x).edges, edges)}
    row["seconds"] = time.perf_counter() - start
    if len(weights) <= 50:
        choice = jaxhr.select_graph(jaxhr.empirical_variogram(x, n // 10), n // 10)
        row["select_graph"] = f_score(choice.edges, edges)
    return row


def rivers():
    danube = jaxhr.datasets.danube()
    links, gamma = np.sort(danube.edges, axis=1).tolist(), jaxhr.fit(danube.data).gamma
    graph = jaxhr.fit_graph(danube.data)
    graphs = {
        "spanning tree": jaxhr.minimum_spanning_tree(gamma),
        "select_graph": jaxhr.select_graph(gamma, 42).edges,
        "fit_graph": graph.edges,
        "its 30 strongest": graph.edges[np.argsort(-graph.strength)[:30]],
    }
    for name, edges in graphs.items():
        yield {"graph": name, "edges": len(edges), "links": sum(e in links for e in edges.tolist())}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=20)
    parser.add_argument("--tables", nargs="*", type=Path, default=(), help="more real data")
    args, rng = parser.parse_args(argv), np.random.default_rng(2026)
    warnings.simplefilter("ignore", UserWarning)
    rows = [
        {"data": name, "half": half, **row}
        for name, x in scenarios.real_data(args.tables).items()
        for half, row in enumerate(held_out(x), 1)
    ]
    show("Mean censored log density of held-out extremes", rows, ["data", "half"])
    cases = itertools.product(scenarios.KINDS, TRUTHS, range(args.replications))
    rows = [{"data": kind, "Γ": name, **divergences(rng, name, kind)} for kind, name, _ in cases]
    for row in rows:
        row["share worse"] = row["model_gamma"] > min(row["empirical"], row["EMTP2"])
    table = show("Gaussian divergence from the truth", rows, ["data", "Γ"])
    ratios = table.model_gamma / table[["empirical", "EMTP2"]].min(axis=1)
    print(ratios.round(2).to_string(), np.exp(np.log(ratios).groupby("data").mean()).round(2))
    cases = itertools.product(GRAPHS, range(args.replications))
    show("F-scores", [{"graph": name, **recovery(rng, name)} for name, _ in cases], "graph", 3)
    show("The Danube's 30 river links", rivers(), "graph", 0)


if __name__ == "__main__":
    main()
