"""Print the seconds that one job's first calls take. The benchmark runs it in a new process.

It imports nothing else from this folder, so that it can time another checkout of jaxhr.
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

import jaxhr

GAMMA = np.array([[0, 1, 2], [1, 0, 1.5], [2, 1.5, 0]])


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def compiling(function, argument):
    return seconds(lambda: jax.jit(function).lower(argument).compile())


def second_monte_carlo():
    def replicate(key):
        return jaxhr.clipped_variogram(jaxhr.sample_max_stable(key, GAMMA, 1000), 100)

    jaxhr.monte_carlo(jax.random.key(0), replicate, 100)
    return seconds(lambda: jaxhr.monte_carlo(jax.random.key(1), replicate, 100))


JOBS = {
    "compiling grad(tune_clipping); d = 3": lambda: compiling(
        jax.grad(lambda gamma: jaxhr.tune_clipping(gamma, 100, 1000)), jnp.asarray(GAMMA)
    ),
    "compiling auto_variogram; n = 2000, d = 5": lambda: compiling(
        jaxhr.auto_variogram, jnp.zeros((2000, 5))
    ),
    "a second monte_carlo of one function; 100 replications": second_monte_carlo,
}

if __name__ == "__main__":
    print(JOBS[sys.argv[1]]())
