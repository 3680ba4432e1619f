"""Exact samplers of the Hüsler–Reiss models."""

from __future__ import annotations

import math

from ..backend import Array, Ops, backend_of, checks, kernel
from ..backend.arrays import ArrayLike, Float, Key, Real
from ..backend.ops import Truth
from .conversions import unless
from .factors import Factored, factored, ordered_factor, sampling_factor
from .rejection import State, run_until_done
from .validity import check_single, check_variogram


def _prepare(ops: Ops, model: Factored) -> tuple[Truth, Array, Array]:
    """Whether Γ is valid; Γ, or a stand-in on which the loops still end; and its factor."""
    message = "a rejection sampler has no unbiased derivative in gamma; use sample_conditional"
    gamma = ops.no_derivative(model.gamma, message)
    valid = model.is_valid(ops, strict=False)
    gamma = ops.xp.where(valid, gamma, 1 - ops.xp.eye(len(gamma), dtype=gamma.dtype))
    return valid, gamma, sampling_factor(ops, model._replace(gamma=gamma))


def _at(ops: Ops, columns: Array, sites: Array) -> Array:
    return columns[sites, ops.xp.arange(len(sites))]


def _spectral(
    ops: Ops, normals: Array, gamma: Array, factor: Array, roots: Array, top: Array
) -> Array:
    """A column `top` + Z⁽ᵐ⁾ for each root m, from the first d − 1 rows of normals."""
    field = ops.matmul(factor, normals[: len(factor) - 1])
    field -= _at(ops, field, roots)
    field += top
    field -= ops.xp.take(gamma / 2, roots, axis=1, mode="clip")
    return field


def _exponentials(ops: Ops, normals: Array) -> Array:
    """A row of standard exponentials from each two rows of normals. None is exactly 0."""
    return (normals.reshape(2, len(normals) // 2, -1) ** 2).sum(axis=0) / 2 + float(
        ops.xp.finfo(normals.dtype).eps
    ) ** 2


@kernel
def max_stable_kernel(
    ops: Ops, key: Key, model: Factored, *, n: int, traced_back: bool = False
) -> Array:
    """`traced_back` adds d columns: the geometric mean of the point behind each maximum."""
    xp = ops.xp
    valid, gamma, factor = _prepare(ops, model)
    d = len(gamma)
    sites = xp.arange(d, dtype=xp.int32)[:, None]

    # Each draw walks over the sites at its own pace, on the log scale. `first` holds the highest
    # Poisson point of every site, and `point` the one that is on trial at the current site.
    def step(normals: Array, state: State) -> State:
        values, done, site, point, first = state
        z = values[:d] if traced_back else values
        trial = _spectral(ops, normals, gamma, factor, site, point)
        accepted = ~((trial >= z) & (sites < site)).any(axis=0) & ~done
        trial += xp.where(accepted, 0, -math.inf)
        before, z = z, xp.maximum(z, trial)
        means = [xp.where(trial > before, trial.mean(axis=0), values[d:])] if traced_back else []
        point = -xp.log(xp.exp(-point) + _exponentials(ops, normals[-2:])[0])
        stay = ~accepted & (point > _at(ops, z, site))
        following = d - (((first > z) & (sites > site)) * (d - sites)).max(axis=0)
        site = xp.where(stay, site, xp.minimum(following, d - 1))
        point = xp.where(stay, point, _at(ops, first, site))
        values = xp.concatenate([z, *means]) if traced_back else z
        return values, done | (~stay & (following == d)), site, point, first

    normals = ops.normal_rows(key, 0, xp.arange(n), 2 * d, gamma.dtype)
    first = -xp.log(_exponentials(ops, normals))
    z = xp.full((2 * d if traced_back else d, n), -math.inf, gamma.dtype)
    state = (z, xp.zeros(n, bool), xp.zeros(n, xp.int32), first[0], first)
    return xp.where(valid, xp.exp(run_until_done(ops, key, d + 1, step, state)), math.nan)


@kernel
def pareto_kernel(ops: Ops, key: Key, model: Factored, *, n: int) -> Array:
    xp = ops.xp
    valid, gamma, factor = _prepare(ops, model)
    d = len(gamma)

    # A uniform root proposes each vector once for each of its exceedances; thinning undoes that.
    def step(normals: Array, state: State) -> State:
        y, done = state
        size, root, coin = _exponentials(ops, normals[-6:])
        trial = _spectral(ops, normals, gamma, factor, (d * xp.exp(-root)).astype(int) % d, size)
        accepted = xp.exp(-coin) * (trial > 0).sum(axis=0) <= 1
        return xp.where(done, y, trial), done | accepted

    state = (xp.zeros((d, n), gamma.dtype), xp.zeros(n, bool))
    return xp.where(valid, run_until_done(ops, key, d + 5, step, state), math.nan)


@kernel
def _conditional(ops: Ops, key: Key, model: Factored, root: int | Array, *, n: int) -> Array:
    xp, gamma, d = ops.xp, model.gamma, len(model.gamma)
    usable = (xp.arange(d) == root).any() & model.is_valid(ops, strict=True)
    factor = xp.pad(ordered_factor(ops, model, xp.arange(d)), ((1, 0), (0, 0)))
    normals = ops.normal_rows(key, 0, xp.arange(n), d + 1, gamma.dtype)
    roots = xp.full(n, root).astype(int)
    y = _spectral(ops, normals, gamma, factor, roots, _exponentials(ops, normals[-2:]))
    return unless(ops, usable, y.T)


def _check(
    key: Key, gamma: ArrayLike, n: int, strict: bool = False
) -> tuple[Ops, Key, Factored, int]:
    key, gamma = checks.random_key(key, gamma), check_single(check_variogram(gamma, strict))
    ops = backend_of(key, gamma)
    return ops, ops.stream(key), factored(ops, gamma), checks.size("n", n)


def sample_max_stable(key: Key, gamma: Real[ArrayLike, "d d"], n: int) -> Float[Array, "{n} d"]:
    """n exact draws of the Hüsler–Reiss max-stable vector, with unit Fréchet margins.

    `key` is a JAX key or a NumPy `Generator`. Γ must be valid, and may be singular.

    Examples:
        >>> import numpy as np
        >>> sample_max_stable(np.random.default_rng(0), [[0, 1], [1, 0]], 5).shape
        (5, 2)

    Reference: the method of extremal functions of Dombry, Engelke and Oesting (2016).
    """
    ops, key, model, n = _check(key, gamma, n)
    return max_stable_kernel(ops, key, model, n=n)


def sample_pareto(key: Key, gamma: Real[ArrayLike, "d d"], n: int) -> Float[Array, "{n} d"]:
    """n exact draws of the Hüsler–Reiss Pareto vector Y, on the exponential scale.

    Every row has a positive entry. Given Yₘ > 0, Yₘ is standard exponential and Y − Yₘ is normal,
    with variogram Γ and means −γᵢₘ/2. `key` and Γ are as for `sample_max_stable`.

    Examples:
        >>> import numpy as np
        >>> y = sample_pareto(np.random.default_rng(0), [[0, 1], [1, 0]], 100)
        >>> bool((y.max(axis=1) > 0).all())
        True

    Reference: Hu and Segers, section 2.2.
    """
    ops, key, model, n = _check(key, gamma, n)
    return pareto_kernel(ops, key, model, n=n)


def sample_conditional(
    key: Key, gamma: Real[ArrayLike, "d d"], n: int, root: int | Array = 0
) -> Float[Array, "{n} d"]:
    """n draws of the Pareto vector Y given Y[root] > 0, as a differentiable function of Γ.

    Nothing is rejected: Y = E + Z, with E exponential and Z normal. Γ must be strictly valid.

    Examples:
        >>> import numpy as np
        >>> y = sample_conditional(np.random.default_rng(0), [[0, 1], [1, 0]], 100, root=1)
        >>> bool((y[:, 1] > 0).all())
        True

    Reference: Hu and Segers, section 2.2.
    """
    ops, key, model, n = _check(key, gamma, n, strict=True)
    root = checks.whole("root", root, 0, len(model.gamma) - 1, " (a variable's index)")
    return _conditional(ops, key, model, root, n=n)
