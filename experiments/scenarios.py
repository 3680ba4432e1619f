"""Variograms, graphs and data sets that several experiments use."""

import numpy as np
import pandas as pd

import jaxhr

KINDS = ("max-stable", "Pareto", "noisy")


def draw(rng, kind, gamma, n):
    if kind == "Pareto":
        return jaxhr.sample_pareto(rng, gamma, n)
    x = jaxhr.sample_max_stable(rng, gamma, n)
    return x + abs(rng.normal(size=x.shape)) if kind == "noisy" else x


def from_weights(weights):
    return jaxhr.theta_to_gamma(np.diag(weights.sum(axis=0)) - weights)


def attachment(rng, d, links=2):
    """Preferential attachment, with weights uniform on 2 to 5."""
    weights = np.zeros((d, d))
    for new in range(1, d):
        appeal = (weights[:new] > 0).sum(axis=1) + 1
        for old in rng.choice(new, min(links, new), replace=False, p=appeal / appeal.sum()):
            weights[old, new] = weights[new, old] = rng.uniform(2, 5)
    return weights


def cliques(rng, count):
    """A chain of cliques of four, from random correlations, so some weights are negative."""
    weights = np.zeros((3 * count + 1,) * 2)
    for start in range(0, 3 * count, 3):
        gamma = jaxhr.sigma_to_gamma(np.corrcoef(rng.normal(size=(4, 7))))
        weights[start : start + 4, start : start + 4] -= 2 * jaxhr.gamma_to_theta(gamma)
    return weights - np.diag(weights.diagonal())


def random_links(rng, d, extra):
    """A random tree and `extra` more edges, with weights from 0.5 to 4."""
    upper = np.zeros((d, d), bool)
    upper[rng.integers(np.arange(1, d)), np.arange(1, d)] = True
    upper[*rng.choice(np.argwhere(np.triu(~upper, 1)), extra, replace=False).T] = True
    weights = upper * np.exp(rng.uniform(np.log(0.5), np.log(4), (d, d)))
    return weights + weights.T


def ring(rng, d):
    """Each variable is linked to its two neighbours on either side."""
    upper = sum(np.roll(np.eye(d), step, axis=1) for step in (1, 2)) * rng.uniform(1, 3, (d, d))
    return upper + upper.T


def real_data(files=(), complete=True):
    """The Danube events, the flights' complete days, and other tables, `complete` or with gaps."""
    tables = {
        "Danube": jaxhr.datasets.danube().data,
        "flights": jaxhr.datasets.flights().data.dropna(),
    }
    tables |= {file.stem: jaxhr.read_table(file) for file in files}
    return {name: (t.dropna() if complete else t).to_numpy() for name, t in tables.items()}


def show(title, rows, by, digits=2):
    table = pd.DataFrame(rows).groupby(by, sort=False).mean()
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)
    return table
