"""How often do the 95% intervals and bands cover the truth?"""

import argparse
import warnings

import numpy as np
import pandas as pd

import jaxhr

GAMMA = np.array([[0, 1, 2, 1.5], [1, 0, 1.2, 2.2], [2, 1.2, 0, 3], [1.5, 2.2, 3, 0]])
PAIRS = np.triu_indices(4, 1)


def pareto(rng, n):
    return jaxhr.sample_pareto(rng, GAMMA, n)


def max_stable(rng, n):
    return jaxhr.sample_max_stable(rng, GAMMA, n)


def clustered(rng, n):
    """Each event lasts for three rows."""
    return np.repeat(pareto(rng, -(-n // 3)), 3, axis=0)[:n] + 1e-3 * rng.normal(size=(n, 4))


def measure(draw, n, k, replications, block_length=1, seed=0, **options):
    """Coverage, and the mean estimated covariance against the simulated one."""
    rng = np.random.default_rng(seed)
    estimates, covariances, single, joint = [], [], [], []
    for _ in range(replications):
        result = jaxhr.fit(draw(rng, n), k, **options)
        estimates.append(result.gamma[PAIRS])
        covariances.append(result.covariance(block_length=block_length))
        for hits, simultaneous in ((single, False), (joint, True)):
            lower, upper = result.conf_int(
                simultaneous=simultaneous, block_length=block_length, draws=500, seed=len(hits)
            )
            hits.append(((lower <= GAMMA) & (upper >= GAMMA))[PAIRS])
    simulated, predicted = np.cov(np.transpose(estimates)), np.mean(covariances, axis=0)
    spread = np.sqrt(np.diag(simulated))
    return {
        "pointwise": np.mean(single),
        "worst pair": np.mean(single, axis=0).min(),
        "best pair": np.mean(single, axis=0).max(),
        "band": np.all(joint, axis=1).mean(),
        "bias in errors": np.mean((np.mean(estimates, axis=0) - GAMMA[PAIRS]) / spread),
        "covariance gap": (abs(predicted - simulated) / np.outer(spread, spread)).max(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    replications = parser.parse_args().replications
    warnings.simplefilter("ignore", jaxhr.RunsWarning)
    cases = {
        "Pareto, M1": (pareto, 500, {}),
        "Pareto, M2": (pareto, 500, {"order": 2}),
        "Pareto, M2, corrected": (pareto, 500, {"order": 2, "correction": "ranks"}),
        "Pareto, empirical": (pareto, 500, {"method": "empirical"}),
        "clustered, M1": (clustered, 500, {}),
        "clustered, M1, blocks of 30": (clustered, 500, {"block_length": 30}),
        "max-stable, M1, k = 160": (max_stable, 160, {}),
        "max-stable, M1, k = 800": (max_stable, 800, {}),
        "max-stable, M1, k = 1600": (max_stable, 1600, {}),
    }
    rows = {
        name: measure(draw, 8000, k, replications, **options)
        for name, (draw, k, options) in cases.items()
    }
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
