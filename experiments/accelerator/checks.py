"""Run each path on the device in both precisions, and compare it with NumPy."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np

from .paths import Sampler

SIGMAS = 5  # by which the means of two samples of one law may differ
SAME_DRAWS = 0.99  # Rounding turns the odd acceptance into a rejection.
DRAW_ROUNDING = 1e-3


class Verdict(NamedTuple):
    passed: bool
    figure: str


def other_cpu():
    """Return a CPU device that is not the one on trial, if there is any."""
    return next((cpu for cpu in jax.devices("cpu") if cpu != jax.devices()[0]), None)


def largest_error(found, expected):
    pairs = zip(found, expected, strict=True)
    return np.max([np.abs(one - other).max() / np.abs(other).max() for one, other in pairs])


def distance_in_law(rows, others):
    """Compare the means of the columns, and of their maximum, in standard errors."""
    samples = [np.column_stack([one, one.max(axis=1)]).astype(float) for one in (rows, others)]
    error = np.sqrt(sum(one.var(axis=0) / len(one) for one in samples))
    return np.max(abs(samples[0].mean(axis=0) - samples[1].mean(axis=0)) / error)


def _on_numpy(path):
    if isinstance(path, Sampler):
        return path.function(np.random.default_rng(0))
    return (path.reference or path.function)(*path.arguments)


def _run(function, arguments):
    return jax.device_get(jax.jit(function)(*arguments))


def _judge_draws(sampler, expected):
    """NumPy has other random numbers, so it judges the law, and JAX's CPU judges the draws."""
    rows = _run(sampler.function, [jax.random.key(0)])
    sigmas = distance_in_law(rows, expected)
    if (cpu := other_cpu()) is None:
        return Verdict(sigmas < SIGMAS, f"{sigmas:.1f} s.e.")
    with jax.default_device(cpu):
        on_cpu = _run(sampler.function, [jax.random.key(0)])
    same = np.isclose(rows, on_cpu, DRAW_ROUNDING, DRAW_ROUNDING).all(axis=1).mean()
    return Verdict(sigmas < SIGMAS and same >= SAME_DRAWS, f"{sigmas:.1f} s.e.; {same:.1%} same")


def _judge(path, expected, wide):
    with jax.enable_x64(wide):
        if isinstance(path, Sampler):
            return _judge_draws(path, expected)
        error = largest_error(_run(path.function, path.arguments), expected)
    return Verdict(error <= path.tolerances[wide], f"{error:.0e}")


def check_all(paths, threads):
    """Yield each name with its verdicts in float32 and float64. Programs compile side by side."""

    def check(path):
        expected, verdicts = _on_numpy(path), []
        for wide in (False, True):
            try:
                verdicts.append(_judge(path, expected, wide))
            except jax.errors.JaxRuntimeError as error:  # the other paths are still worth knowing
                verdicts.append(Verdict(False, str(error).splitlines()[0]))
        return verdicts

    with ThreadPoolExecutor(threads) as pool:
        yield from zip(paths, pool.map(check, paths.values()), strict=True)
