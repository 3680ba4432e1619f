"""`method="auto"` against the paper's M1 and the empirical variogram, both at k = n/10."""

import itertools
import time
import warnings

import numpy as np
import pandas as pd

import jaxhr

from .plotting import parser


def _sites(d, seed, scale, power):
    points = np.random.default_rng(seed).random((d, 2))
    return scale * np.linalg.norm(points[:, None] - points, axis=-1) ** power


def _tree(d, seed):
    rng, gamma = np.random.default_rng(seed), np.zeros((d, d))
    for j in range(1, d):
        gamma[j, :j] = gamma[:j, j] = gamma[rng.integers(j), :j] + rng.uniform(0.3, 1.5)
    return gamma


def tuning_data(rng, gamma, n):
    z = jaxhr.sample_max_stable(rng, gamma, n)
    return {
        "paper's noise": z + abs(rng.normal(size=z.shape)),
        "max-stable": z,
        "Pareto": jaxhr.sample_pareto(rng, gamma, n),
        "max with √Fréchet": np.maximum(z, rng.exponential(size=z.shape) ** -0.5),
    }


def _hard_data(rng, gamma, n):
    z, y = jaxhr.sample_max_stable(rng, gamma, n), np.exp(jaxhr.sample_pareto(rng, gamma, n))
    shape, d = z.shape, len(gamma)
    bulk = np.exp(0.6 * (rng.normal(size=(n, 1)) + rng.normal(size=shape)))
    return {
        "uneven exponential noise": z + rng.exponential(size=shape) * np.linspace(0.2, 2, d),
        "Student noise": z + rng.standard_t(4, shape),
        "max with Fréchet(1.5)": np.maximum(z, 0.5 * rng.exponential(size=shape) ** (-1 / 1.5)),
        "Pareto with uniform noise": y + rng.random(shape),
        "Pareto in a Gaussian bulk": np.where(rng.random((n, 1)) < 0.5, 4 * y, bulk),
    }


def _fresh_data(rng, gamma, n):
    z, y = jaxhr.sample_max_stable(rng, gamma, n), np.exp(jaxhr.sample_pareto(rng, gamma, n))
    shape = z.shape
    return {
        "lognormal noise": z + 0.6 * np.exp(0.7 * rng.normal(size=shape)),
        "Gaussian noise": z + 1.5 * rng.normal(size=shape),
        "max with Fréchet(2.5)": np.maximum(z, rng.exponential(size=shape) ** -0.4),
        "rounded": np.round(z + rng.random(shape)),
        "Pareto with gamma noise": y + rng.gamma(2, 0.2, shape),
    }


FIRST, SECOND = jaxhr.paper_variogram(1), jaxhr.paper_variogram(2)
SUITES = {
    "tuning": ({"Γ₁": FIRST, "Γ₂": SECOND, "Γ₁/5": FIRST / 5}, (1000, 10_000), tuning_data),
    "hard": (
        {
            "sites, d = 20": _sites(20, 5, 4, 0.8),
            "tree, d = 7": _tree(7, 6),
            "random, d = 4": jaxhr.random_variogram(np.random.default_rng(7), 4, 4.0),
        },
        (500, 4000),
        _hard_data,
    ),
    "fresh": (
        {
            "smooth sites, d = 25": _sites(25, 11, 10, 1.5),
            "tree, d = 15": _tree(15, 12) / 3,
            "random, d = 6": jaxhr.random_variogram(np.random.default_rng(13), 6, 5.0),
        },
        (800, 6000),
        _fresh_data,
    ),
}


def one_sample(data, gamma):
    start = time.perf_counter()
    plain = jaxhr.fit(data)
    middle = time.perf_counter()
    auto = jaxhr.fit(data, method="auto")
    end = time.perf_counter()
    fits = {"auto": auto, "M1": plain, "EMP": jaxhr.fit(data, method="empirical")}
    lower, upper = auto.conf_int()
    return {
        **{name: jaxhr.relative_error(fit.gamma, gamma) for name, fit in fits.items()},
        "coverage": ((lower <= gamma) & (gamma <= upper))[np.triu_indices(len(gamma), 1)].mean(),
        "k/n": auto.k / auto.n,
        "plain time": middle - start,
        "auto time": end - middle,
    }


def run(suite, replications, seed=2024):
    gammas, sizes, draw = SUITES[suite]
    rows = []
    for number, (name, n) in enumerate(itertools.product(gammas, sizes)):
        rng = np.random.default_rng([seed, number])
        for _ in range(replications):
            for kind, data in draw(rng, gammas[name], n).items():
                rows.append({"Γ": name, "n": n, "data": kind, **one_sample(data, gammas[name])})
    table = pd.DataFrame(rows).groupby(["Γ", "n", "data"], sort=False).mean()
    table.insert(3, "ratio", table.auto / table.M1)
    return table.assign(cost=table.pop("auto time") / table.pop("plain time"))


def main(argv=None):
    arguments = parser(__doc__, 100)
    arguments.add_argument("--suite", choices=SUITES, nargs="+", default=list(SUITES))
    args = arguments.parse_args(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", ".*(is estimated as|are tied)")
    for suite in args.suite:
        table = run(suite, args.replications)
        table.to_csv(args.out / f"auto_{suite}.csv")
        print(table.round(3).to_string())
        print(
            f"{suite}: geometric mean ratio {np.exp(np.log(table.ratio).mean()):.3f}, "
            f"worst {table.ratio.max():.3f}, highest cost {table.cost.max():.1f} plain fits\n"
        )


if __name__ == "__main__":
    main()
