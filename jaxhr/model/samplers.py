"""Exact samplers of the Hüsler–Reiss models."""

import math
from typing import Any

from ..backend import Array, Ops, backend_of, checks, kernel
from .rejection import State, run_until_done
from .validity import centre, check_variogram, resolution, validity_kernel


def _factor(ops: Ops, gamma: Array) -> Array:
    """A `(d − 1, d)` matrix F such that N F has the variogram Γ, for a standard normal row N."""
    xp = ops.xp
    values, vectors = xp.linalg.eigh(centre(-gamma / 2))
    values = xp.where(values > resolution(ops, gamma) * gamma.max(), values, 0)
    return (vectors * xp.sqrt(values)).T[1:]


def _prepare(ops: Ops, gamma: Array) -> tuple[Array, Array, Array]:
    """Whether Γ is valid; Γ, or a stand-in on which the loops still end; and its factor."""
    valid = validity_kernel(ops, gamma, strict=False)
    gamma = ops.xp.where(valid, gamma, 1 - ops.xp.eye(len(gamma), dtype=gamma.dtype))
    return valid, gamma, _factor(ops, gamma)


def _spectral(ops: Ops, key: Any, gamma: Array, factor: Array, roots: Array) -> Array:
    """One draw of Z⁽ᵐ⁾ for each root m."""
    noise = ops.draw(key, "normal", (roots.shape[0], factor.shape[0]), gamma.dtype)
    field = ops.matmul(noise, factor)
    return field - ops.xp.take_along_axis(field, roots[:, None], axis=1) - (gamma / 2)[roots]


def _arrivals(ops: Ops, key: Any, shape: tuple[int, ...], dtype: Any) -> Array:
    """Exponential waiting times. An exact 0, which float32 can draw, would give an infinity."""
    return ops.xp.maximum(ops.draw(key, "exponential", shape, dtype), ops.xp.finfo(dtype).eps / 2)


@kernel
def _max_stable(ops: Ops, key: Any, gamma: Array, *, n: int) -> Array:
    xp = ops.xp
    valid, gamma, factor = _prepare(ops, gamma)
    d = len(gamma)
    sites = xp.arange(d)

    # Each row walks over the sites at its own pace, on the log scale. `first` holds the highest
    # Poisson point of every site, and `time` the arrival that is on trial at the current one.
    def step(key: Any, state: State) -> State:
        z, done, site, time, first = state
        shape_key, time_key = ops.split(key)
        trial = _spectral(ops, shape_key, gamma, factor, site) - xp.log(time)[:, None]
        visited = sites < site[:, None]
        accepted = ~((trial >= z) & visited).any(axis=1) & ~done
        z = xp.where(accepted[:, None], xp.maximum(z, trial), z)
        time = time + _arrivals(ops, time_key, time.shape, time.dtype)
        stay = ~accepted & (-xp.log(time) > xp.take_along_axis(z, site[:, None], axis=1)[:, 0])
        ahead = (first > z) & (sites > site[:, None])
        following = xp.argmax(ahead, axis=1)
        start = xp.exp(-xp.take_along_axis(first, following[:, None], axis=1)[:, 0])
        done = done | (~stay & (following == 0))
        return z, done, xp.where(stay, site, following), xp.where(stay, time, start), first

    key, first_key = ops.split(key)
    times = _arrivals(ops, first_key, (n, d), gamma.dtype)
    z = xp.full((n, d), -math.inf, gamma.dtype)
    state = (z, xp.zeros(n, bool), xp.zeros(n, sites.dtype), times[:, 0], -xp.log(times))
    return xp.where(valid, xp.exp(run_until_done(ops, key, step, state)), math.nan)


@kernel
def _pareto(ops: Ops, key: Any, gamma: Array, *, n: int) -> Array:
    xp = ops.xp
    valid, gamma, factor = _prepare(ops, gamma)
    d = len(gamma)

    # A uniform root proposes each vector once for each of its exceedances; thinning undoes that.
    def step(key: Any, state: State) -> State:
        y, done = state
        root_key, shape_key, size_key, coin_key = ops.split(key, 4)
        roots = (d * ops.draw(root_key, "uniform", done.shape, y.dtype)).astype(int) % d
        size = _arrivals(ops, size_key, (len(y), 1), y.dtype)
        trial = size + _spectral(ops, shape_key, gamma, factor, roots)
        accepted = ops.draw(coin_key, "uniform", done.shape, y.dtype) * (trial > 0).sum(axis=1) < 1
        return xp.where(done[:, None], y, trial), done | accepted

    state = (xp.zeros((n, d), gamma.dtype), xp.zeros(n, bool))
    return xp.where(valid, run_until_done(ops, key, step, state), math.nan)


def _check(key: Any, gamma: Array, n: int) -> tuple[Ops, Any, Array, int]:
    key, gamma = checks.random_key(key), check_variogram(gamma)
    if gamma.ndim != 2:
        raise ValueError(f"gamma must be one matrix, got shape {gamma.shape}; vmap over several")
    ops = backend_of(key, gamma)
    return ops, key, ops.floats(gamma)[0], checks.size("n", n)


def sample_max_stable(key: Any, gamma: Array, n: int) -> Array:
    """n exact draws of the Hüsler–Reiss max-stable vector, with unit Fréchet margins.

    `key` is a JAX key or a NumPy `Generator`. Γ must be valid, and may be singular.

    >>> import numpy as np
    >>> sample_max_stable(np.random.default_rng(0), [[0, 1], [1, 0]], 5).shape
    (5, 2)

    Reference: the method of extremal functions of Dombry, Engelke and Oesting (2016).
    """
    ops, key, gamma, n = _check(key, gamma, n)
    return _max_stable(ops, key, gamma, n=n)


def sample_pareto(key: Any, gamma: Array, n: int) -> Array:
    """n exact draws of the Hüsler–Reiss Pareto vector Y, on the exponential scale.

    Every row has a positive entry. Given Yₘ > 0, Yₘ is standard exponential and Y − Yₘ is normal,
    with variogram Γ and means −γᵢₘ/2. `key` and Γ are as for `sample_max_stable`.

    >>> import numpy as np
    >>> y = sample_pareto(np.random.default_rng(0), [[0, 1], [1, 0]], 100)
    >>> bool((y.max(axis=1) > 0).all())
    True

    Reference: Hu and Segers, section 2.2.
    """
    ops, key, gamma, n = _check(key, gamma, n)
    return _pareto(ops, key, gamma, n=n)
