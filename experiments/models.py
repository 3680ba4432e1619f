"""Brown–Resnick fits, and graph recovery."""

import itertools
import warnings

import numpy as np
import pandas as pd

import jaxhr

from .plotting import parser

SITES = np.random.default_rng(0).random((30, 2))
TRUTH = {"scale": 0.5, "smoothness": 1.2}


def brown_resnick(sampler, replications, n=4000, k=200, d=30, **options):
    """Mean estimates, the coverage of 95% intervals, and how often the 5% test rejects."""
    rng, model = np.random.default_rng(1), jaxhr.brown_resnick_model(SITES[:d])
    gamma, rows = jaxhr.brown_resnick(SITES[:d], **TRUTH), []
    for _ in range(replications):
        fit = jaxhr.fit_model(sampler(rng, gamma, n), model, k=k, **options)
        table, truth = fit.to_frame(), pd.Series(TRUTH)
        covered = ((table.lower <= truth) & (truth <= table.upper)).add_suffix(" covered")
        rows.append({**table.estimate, **covered, "rejected": fit.p_value < 0.05})
    return pd.DataFrame(rows).mean()


def likelihood(loss, replications, n=1600, k=80):
    """For a scale factor of a known Γ: coverage, and the stated error over the true one."""
    import jax.numpy as jnp

    rng, gamma = np.random.default_rng(4), jaxhr.brown_resnick(SITES[:3], **TRUTH)

    def model(log_factor):
        return jnp.exp(log_factor) * gamma.astype(np.float32)

    samples = (jaxhr.sample_pareto(rng, gamma, n) for _ in range(replications))
    fits = [jaxhr.fit_model(x, model, 0.0, k=k, loss=loss) for x in samples]
    estimates, errors = np.array([(fit.params, fit.stderr) for fit in fits]).T
    return {
        "covered": np.mean(abs(estimates) < 1.96 * errors),
        "covered, without bias": np.mean(abs(estimates - estimates.mean()) < 1.96 * errors),
        "bias in errors": estimates.mean() / estimates.std(),
        "stated over true error": errors.mean() / estimates.std(),
    }


def random_graph(rng, d, extra, mean):
    """A random tree with `extra` more edges, and a variogram on it whose edges have this mean."""
    edges = {(int(rng.integers(j)), j) for j in range(1, d)}
    while len(edges) < d - 1 + extra:
        edges.add(tuple(sorted(rng.choice(d, 2, replace=False).tolist())))
    weights, ends = np.zeros((d, d)), tuple(np.transpose(sorted(edges)))
    weights[ends] = rng.uniform(1, 3, len(edges))
    gamma = jaxhr.theta_to_gamma(np.diag((weights + weights.T).sum(axis=0)) - weights - weights.T)
    return edges, gamma * mean / gamma[ends].mean()


def f_score(found, edges):
    return 2 * len(edges & set(map(tuple, found.tolist()))) / (len(found) + len(edges))


def recovery(replications, d=10, n=2000, k=200):
    rng, rows = np.random.default_rng(2), []
    for mean, extra, _ in itertools.product((0.3, 3.0), (0, 4), range(replications)):
        edges, gamma = random_graph(rng, d, extra, mean)
        x = jaxhr.sample_max_stable(rng, gamma, n) + abs(rng.normal(size=(n, d)))
        for name, estimator in [
            ("M1", jaxhr.clipped_variogram),
            ("EMP", jaxhr.empirical_variogram),
        ]:
            estimate = estimator(x, k)
            choice = jaxhr.select_graph(estimate, k)
            found = choice.edges if extra else jaxhr.minimum_spanning_tree(estimate)
            score = f_score(found, edges)
            rows.append(
                {"mean γ": mean, "edges": len(edges), "": name, "F": score, "exact": score == 1}
            )
    return pd.DataFrame(rows).groupby(["mean γ", "edges", ""]).mean()


def main(argv=None):
    replications = parser(__doc__, 200).parse_args(argv).replications
    warnings.filterwarnings("ignore", "gamma is estimated")
    cases = {
        "Pareto": brown_resnick(jaxhr.sample_pareto, replications),
        "max-stable": brown_resnick(jaxhr.sample_max_stable, replications),
        "max-stable, corrected": brown_resnick(
            jaxhr.sample_max_stable, replications, correction="max-stable"
        ),
    }
    print(pd.DataFrame(cases).T.round(3).to_string(), flush=True)
    cases = {loss: likelihood(loss, replications // 2) for loss in ("likelihood", "censored")}
    print(pd.DataFrame(cases).T.round(3).to_string(), flush=True)
    print(recovery(replications // 5).round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
