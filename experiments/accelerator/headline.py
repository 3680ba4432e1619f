"""The headline jobs, timed in float32 on the device and beside the host's CPU."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import jaxhr

from ..timing import compiled, on_host
from . import inputs
from .checks import SIGMAS, distance_in_law, largest_error, other_cpu
from .paths import ITERATED

SMALL = 200  # The small form divides each job's size by this.


class Job(NamedTuple):
    function: Callable
    arguments: tuple
    on_numpy: bool = True
    """Whether the CPU runs NumPy's path, or else JAX's."""


class Times(NamedTuple):
    compile: float
    warm: float
    cpu: float
    cpu_backend: str
    agrees: bool


def _field(key, d, n, method):
    return -1 / jaxhr.sample_max_stable(key, inputs.field(d), n, method)


def _paper_study(key, replications):
    def replicate(key):
        ranks = jaxhr.rank(jaxhr.sample_max_stable(key, gamma, 1000))
        fits = jax.vmap(lambda k: jaxhr.clipped_variogram(ranks, k))(np.arange(50, 251, 25))
        return jaxhr.relative_error(fits, gamma)

    gamma = jaxhr.paper_variogram(1)
    return jaxhr.monte_carlo(key, replicate, replications)


def all_jobs(small):
    """Yield each job with its name. Its data is made only then."""

    def size(full):
        return full // SMALL if small else full

    def m1(x, c=1.0):
        return jaxhr.clipped_variogram(x, x.shape[-2] // 50, c)

    key, partial = jax.random.key(0), functools.partial
    n = size(10**6)
    yield f"M1; n = {n:,}, d = 100", Job(m1, (inputs.table(n, 100),))
    n = size(10**5)
    x = inputs.table(n, 4 if small else 100)
    sizes = "n = {:,}, d = {}".format(*x.shape)
    yield f"its gradient in c; {sizes}", Job(jax.grad(lambda c, x: m1(x, c).sum()), (1.0, x), False)
    empirical = partial(jaxhr.empirical_variogram, k=n // 50)
    yield f"empirical variogram; {sizes}", Job(empirical, (x,))
    yield f"`auto_variogram`; {sizes}", Job(jaxhr.auto_variogram, (x,))
    n = size(2000)
    study = Job(partial(_paper_study, replications=n), (key,), False)
    yield f"a study of Γ₁; {n:,} samples of 1000, M1 at 9 k", study
    n = size(20_000)
    levels = np.geomspace(0.1, 10, n), np.linspace(1, 2, n)
    yield f"{n:,} variance integrals", Job(jaxhr.asymptotic_variance, levels)
    n = size(200)
    density = partial(jaxhr.log_density, censored=True)
    rows = inputs.exceedances(n, 31), inputs.field(31)
    yield f"censored `log_density`; {n} × 31", Job(density, rows)
    n = size(10**4)
    for method in ("extremal", "neighbours"):
        draws = Job(partial(_field, d=100, n=n, method=method), (key,), False)
        yield f'{n:,} max-stable draws at 100 sites, `"{method}"`', draws
    events = partial(jaxhr.sample_events, n=n, progress=False)
    model = inputs.event_model("gaussian", places := size(5000))
    yield f"{n:,} Gaussian events at {places} places", Job(events, (key, model), False)


def _on_device(job, device, once):
    with jax.default_device(device):
        return compiled(job.function, *jax.device_put(job.arguments, device), once=once)


def time_job(job, once):
    """Time a job on both, with its input already in place, and compare the answers."""
    ours, cpu = _on_device(job, jax.devices()[0], once), other_cpu()
    if job.on_numpy:
        other = on_host(lambda: job.function(*job.arguments), memory=False, once=once)
    else:
        other = ours if cpu is None else _on_device(job, cpu, once)
    found, expected = np.asarray(ours.answer), np.asarray(other.answer)
    if isinstance(job.arguments[0], jax.Array):  # a key
        agrees = distance_in_law(found, expected) < SIGMAS
    else:
        agrees = largest_error([found], [expected]) < ITERATED[0]
    return Times(ours.compile, ours.warm, other.warm, "NumPy" if job.on_numpy else "JAX", agrees)
