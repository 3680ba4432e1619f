"""The uncertainty as array functions: coverage, the size of a test, and what they cost."""

import functools
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.stats import chi2
from scipy import stats

import jaxhr

from .coverage import GAMMA
from .plotting import parser
from .timing import compiled, on_host

N, DRAWS = 4000, 100
SETTINGS = [(0.1, 200), (0.5, 50), (1, 100), (2, 200), (4, 100), (8, 50), (8, 200)]  # γ and k
SERIAL, BLOCK = [(0.1, 200), (1, 200), (8, 200)], 50
SIZES = [(1000, 10), (10_000, 10), (10_000, 100)]  # n and d, with k = n/10
KS = list(range(50, 251, 25))


def repeated(key, gamma, n, at_random):
    """Pareto rows that last for three rows, exactly or on average, with a little noise."""
    first, second, third = jax.random.split(key, 3)
    fresh = jax.random.bernoulli(second, 1 / 3, (n,)) if at_random else jnp.arange(n) % 3 == 0
    x = jaxhr.sample_pareto(first, gamma, n)[jax.lax.cummax(jnp.arange(n) * fresh)]
    return x + 1e-3 * jax.random.normal(third, x.shape)


def standardised(key, truth, k, n, sampler, block_length):
    """The error of one log γ̂ over each method's standard error, and the degrees of freedom."""

    def estimate(ranks):
        return jaxhr.clipped_variogram(ranks, k, correction="ranks")[0, 1]

    first, second = jax.random.split(key)
    ranks = jaxhr.rank(sampler(first, truth * (1 - jnp.eye(2)), n))
    gamma, psi = estimate(ranks), jaxhr.influence(ranks, k, correction="ranks")
    squares = psi.reshape(-1, block_length).sum(axis=1) ** 2
    errors = {
        "standard_errors": jaxhr.standard_errors(ranks, k, correction="ranks")[0, 1] / gamma,
        "influence": jnp.sqrt(squares.sum()) / gamma,
        "bootstrap": jnp.log(jaxhr.bootstrap(second, estimate, ranks, DRAWS, block_length)).std(),
    }
    freedom = 2 * len(squares) * squares.mean() ** 2 / squares.var()
    return {name: jnp.log(gamma / truth) / error for name, error in errors.items()}, freedom


def coverage(settings, replications, n=N, sampler=jaxhr.sample_pareto, block_length=1):
    """How often the 95% intervals hold the truth, with the normal quantile and with Student's."""
    options, rows = {"n": n, "sampler": sampler, "block_length": block_length}, {}

    @jax.jit
    def study(key, truth, k):
        replicate = functools.partial(standardised, truth=truth, k=k, **options)
        return jaxhr.monte_carlo(key, replicate, replications)

    for seed, (truth, k) in enumerate(settings):
        errors, freedom = jax.device_get(study(jax.random.key(seed), float(truth), k))
        quantiles = {"normal": stats.norm.ppf(0.975), "Student": stats.t.ppf(0.975, freedom)}
        rows[truth, k] = {
            (law, name): np.mean(abs(values) <= quantile)
            for law, quantile in quantiles.items()
            for name, values in errors.items()
        }
    return pd.DataFrame(rows).T.rename_axis(["γ", "k"])


def serial_coverage(replications):
    tables = {
        (name, length): coverage(
            SERIAL, replications, N, functools.partial(repeated, at_random=at_random), length
        )
        for name, at_random, length in [
            ("3", False, BLOCK),
            ("random", True, BLOCK),
            ("random", True, 1),
        ]
    }
    return pd.concat(tables, names=["rows that an event lasts", "block_length"])


def p_values(x, y, k):
    """Three tests that two samples have the same Γ, from the gaps in log γ̂."""
    samples = jaxhr.rank(jnp.stack([x, y]))
    gamma = jaxhr.clipped_variogram(samples, k)[:, *np.triu_indices(x.shape[1], 1)]
    psi = jnp.concatenate(jaxhr.influence(samples, k) / gamma[:, None])
    errors = jnp.linalg.norm(psi, axis=0)
    z, correlation = jnp.log(gamma[0] / gamma[1]) / errors, (psi / errors).T @ (psi / errors)
    scale = (correlation**2).sum() / len(z)
    return {
        "scaled sum of squares": chi2.sf(z @ z / scale, len(z) / scale),
        "Wald": chi2.sf(z @ jnp.linalg.solve(correlation, z), len(z)),
        "variances alone": chi2.sf(z @ z, len(z)),
    }


def size(gamma, sampler, replications, ks=(100, 200)):
    """How often each test at the 5% level rejects two samples of one model, for each k."""

    def replicate(key):
        x, y = sampler(key, gamma, 2 * N).reshape(2, N, -1)
        return jax.vmap(lambda k: p_values(x, y, k))(jnp.asarray(ks))

    found = jaxhr.monte_carlo(jax.random.key(0), replicate, replications)
    return pd.DataFrame(
        {name: np.mean(np.asarray(p) < 0.05, axis=0) for name, p in found.items()}, ks
    )


def sizes(replications):
    truths = {"d = 4": GAMMA, "Γ₂": jaxhr.paper_variogram(2), "Γ₁": jaxhr.paper_variogram(1)}
    samplers = {"Pareto": jaxhr.sample_pareto, "max-stable": jaxhr.sample_max_stable}
    rows = {
        (name, model): size(gamma, sampler, replications)
        for name, gamma in truths.items()
        for model, sampler in samplers.items()
    }
    return pd.concat(rows, names=["Γ", "data", "k"])


def study_cost(estimators):
    """The seconds for the paper's study of Γ₁, at its first call and once it is compiled."""
    row, gamma = {}, jaxhr.paper_variogram(1)
    for name, level in (("without", None), ("with", 0.95)):
        options = {"k": KS, "a": [0.25, 0.5], "estimators": estimators, "level": level}
        study = functools.partial(jaxhr.simulation_study, jax.random.key(0), gamma, **options)
        jax.clear_caches()
        start = time.perf_counter()
        study()
        row[f"first, {name}"] = time.perf_counter() - start
        row[f"later, {name}"] = on_host(study, memory=False).warm
    return row | {
        f"{call} ratio": row[f"{call}, with"] / row[f"{call}, without"]
        for call in ("first", "later")
    }


def draw_cost(n, d, correction):
    """The milliseconds for an estimate from given ranks, and a draw's multiple of that."""
    rng = np.random.default_rng(0)
    ranks = jaxhr.rank(jaxhr.sample_pareto(rng, jaxhr.random_variogram(rng, d), n))
    estimate = functools.partial(jaxhr.clipped_variogram, k=n // 10, correction=correction)

    def draws(key, ranks):
        return jaxhr.bootstrap(key, estimate, ranks, DRAWS)

    on_jax = jax.device_put(ranks)
    times = {
        "JAX": (compiled(estimate, on_jax), compiled(draws, jax.random.key(0), on_jax)),
        "NumPy": (
            on_host(lambda: estimate(ranks), False),
            on_host(lambda: draws(rng, ranks), False),
        ),
    }
    return {
        f"{backend} {name}": value
        for backend, (one, many) in times.items()
        for name, value in (("ms", 1e3 * one.warm), ("ratio", many.warm / DRAWS / one.warm))
    }


def study_costs():
    choices = [("M1", "M2"), ("EMP", "M1", "M2")]
    return pd.DataFrame({", ".join(names): study_cost(names) for names in choices}).T


def draw_costs():
    settings = [(*shape, correction) for shape in SIZES for correction in ("none", "ranks")]
    return pd.DataFrame({setting: draw_cost(*setting) for setting in settings}).T


def main(argv=None):
    arguments = parser(__doc__, 2000)
    arguments.add_argument(
        "--only", nargs="+", choices=["coverage", "serial", "test", "study", "draw"]
    )
    args = arguments.parse_args(argv)
    parts = {
        "coverage": lambda: coverage(SETTINGS, args.replications)["normal"],
        "serial": lambda: serial_coverage(args.replications),
        "test": lambda: sizes(args.replications),
        "study": study_costs,
        "draw": draw_costs,
    }
    for name in args.only or parts:
        print(f"\n{name}\n{parts[name]().round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
