"""Time one job in this process, and write its `Timing` to standard output as a pickle.

The benchmark runs this file in a new process for each checkout of jaxhr that it compares, so it
uses public names alone.
"""

import functools
import pickle
import sys
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxhr

from .timing import compiled, data, on_host

GAMMA = np.array([[0, 1, 2], [1, 0, 1.5], [2, 1.5, 0]])
SIZES = [(100_000, 100, 2000), (10_000, 1000, 500), (10_000, 100, 1000)]
ESTIMATORS = ({}, {"order": 2}, {"method": "empirical"})


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def danube(backend):
    """The paper's analysis: Γ and D for M1, M2 and the empirical variogram, at five k."""
    table = jaxhr.datasets.danube().data

    def analyse():
        ks = [len(table) * percent // 100 for percent in range(5, 26, 5)]
        fits = [jaxhr.fit(table, k, backend=backend, **one) for k in ks for one in ESTIMATORS]
        return np.array([np.append(fit.gamma, fit.chi_distance) for fit in fits])

    first = seconds(analyse)
    return on_host(analyse, memory=False)._replace(compile=first)


def m1(n, d, k, jit):
    x, estimate = data(n, d), functools.partial(jaxhr.clipped_variogram, k=k)
    return compiled(estimate, jnp.asarray(x)) if jit else on_host(lambda: estimate(x), False)


def second_monte_carlo():
    def replicate(key):
        return jaxhr.clipped_variogram(jaxhr.sample_max_stable(key, GAMMA, 1000), 100)

    def study():
        return np.asarray(jaxhr.monte_carlo(jax.random.key(0), replicate, 100))

    first = seconds(study)
    return on_host(study, memory=False)._replace(compile=first)


def first_study():
    gamma, key = jaxhr.paper_variogram(2), jax.random.key(0)

    def study():
        table = jaxhr.simulation_study(key, gamma, k=range(50, 251, 25), a=[0.25, 0.5])
        return table["D"].to_numpy(np.float32)

    first = seconds(study)
    return on_host(study, memory=False)._replace(compile=first)


def first_fit(loss):
    sites = np.random.default_rng(0).random((12, 2))
    x = jaxhr.sample_pareto(np.random.default_rng(1), jaxhr.brown_resnick(sites, 0.5, 1.2), 2000)

    def fit():
        found = jaxhr.fit_model(x, jaxhr.brown_resnick_model(sites), k=100, loss=loss)
        return np.asarray(found.gamma, np.float32)

    first = seconds(fit)
    return on_host(fit, memory=False, once=True)._replace(compile=first)


PARTS = {
    "first_fit": {
        f"fit_model(loss={loss!r}); n = 2000, d = 12": functools.partial(first_fit, loss)
        for loss in ("likelihood", "censored")
    },
    "first_study": {"simulation_study of Γ₂; 300 replications, 9 k, 5 estimators": first_study},
    "danube": {
        f"the paper's Danube analysis, {backend}; 15 fits": functools.partial(danube, backend)
        for backend in ("numpy", "jax")
    },
    "m1": {
        f"M1, {name}; n = {n}, d = {d}, k = {k}": functools.partial(m1, n, d, k, name == "jit")
        for name in ("NumPy", "jit")
        for n, d, k in SIZES
    },
    "compiling": {
        "grad(tune_clipping); d = 3": lambda: compiled(
            jax.grad(lambda gamma: jaxhr.tune_clipping(gamma, 100, 1000)), jnp.asarray(GAMMA)
        ),
        "auto_variogram; n = 2000, d = 5": lambda: compiled(
            jaxhr.auto_variogram, jnp.asarray(data(2000, 5))
        ),
        "monte_carlo of one function, again and again; 100 replications": second_monte_carlo,
    },
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxhr.DataWarning)
    timing = PARTS[sys.argv[1]][sys.argv[2]]()
    pickle.dump(timing._replace(answer=np.asarray(timing.answer)), sys.stdout.buffer)
