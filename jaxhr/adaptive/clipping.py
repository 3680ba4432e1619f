"""Choose the clipping level by gradient descent on the predicted error."""

from __future__ import annotations

import math

import numpy as np

from ..backend import Array, Ops, backend_of, checks, kernel, named_backend
from ..backend.arrays import ArrayLike, Float, Real
from ..model.pairs import from_pairs, to_pairs
from ..model.validity import check_estimate, check_single
from ..theory.prediction import Setting, check_setting, error_kernel

_STARTS = 8
_STEPS = 50


def _tune(ops: Ops, gamma: Array, k: Array, n: Array, setting: Setting) -> Array:
    """The best c for each row of `gamma`, whose entries share it."""
    import jax
    import optax

    from ..backend.jax_guest import as_guest, fori_loop

    xp = ops.xp

    def loss(share: Array, gamma: Array, k: Array, n: Array) -> Array:
        """The mean relative MSE of each row, at c = share × log(n/k)."""
        counted = (gamma > 0) & (gamma < math.inf)
        safe = xp.where(counted, gamma, 1)
        c = share[..., None] * xp.log(n / k)
        bias, variance = error_kernel(ops, safe, c, k, n, setting=setting)
        risk = xp.where(counted, (bias**2 + variance) / safe**2, 0)
        return xp.log(risk.mean(axis=-1) + ~counted.any(axis=-1))

    def slope(share: Array, *params: Array) -> Array:
        return jax.jvp(lambda s: loss(s, *params), (share,), (xp.ones_like(share),))[1]

    @jax.custom_jvp
    @as_guest
    def best(*params: Array) -> Array:
        # Two biases can cancel, so there may be several minima; a coarse scan picks the basin.
        starts = (xp.arange(_STARTS, dtype=gamma.dtype) + 0.5) / _STARTS
        share = starts[xp.argmin(loss(starts[:, None], *params), axis=0)]
        optimiser = optax.rprop(0.25 / _STARTS, min_step_size=0.0, max_step_size=0.1)

        def step(_: Array, carry: tuple[Array, optax.OptState]) -> tuple[Array, optax.OptState]:
            updates, state = optimiser.update(slope(carry[0], *params), carry[1])
            return optax.projections.projection_box(carry[0] + updates, 0.0, 1.0), state

        return fori_loop(_STEPS, step, (share, optimiser.init(share)))[0]

    @best.defjvp
    @as_guest
    def _(params: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        share = best(*params)
        _, bend = jax.jvp(lambda s: slope(s, *params), (share,), (xp.ones_like(share),))
        _, push = jax.jvp(lambda *p: slope(share, *p), params, tangents)
        free = (share > 0) & (share < 1) & (bend > 0)
        return share, xp.where(free, -push / xp.where(free, bend, 1), 0)

    share = best(gamma, k, n)
    usable = (gamma >= 0).all(axis=-1) & (k >= 1) & (k < n)
    return xp.where(usable, share * xp.log(n / k), math.nan)


@kernel
def _tune_kernel(
    ops: Ops, gamma: Array, k: Array, n: Array, *, setting: Setting, per_pair: bool
) -> Array:
    entries = to_pairs(gamma) if gamma.ndim else gamma[None]
    if per_pair and gamma.ndim:
        return from_pairs(ops, _tune(ops, entries[:, None], k, n, setting), len(gamma))
    return _tune(ops, entries[None], k, n, setting)[0]


def tune_clipping(
    gamma: Real[ArrayLike, ""] | Real[ArrayLike, "d d"],
    k: Real[ArrayLike, ""],
    n: Real[ArrayLike, ""],
    order: int = 1,
    *,
    per_pair: bool = False,
    correction: str = "none",
    model: str = "max-stable",
) -> Float[Array, ""] | Float[Array, "d d"]:
    """The c in [0, −log(k/n)] that minimises the mean of `predicted_mse` / γ² over the pairs.

    `gamma` is one number, or a d × d matrix such as a first estimate; entries at 0 or inf do not
    count. With `per_pair=True` the result is a matrix of c for `clipped_variogram`. It uses optax,
    so JAX always does the work, but NumPy arguments get a NumPy result.

    Examples:
        >>> round(math.exp(-tune_clipping(3.0, 100, 1000)), 1)
        0.8
    """
    array = checks.numeric("gamma", gamma)
    if array.ndim:
        check_single(check_estimate(gamma))
    _, (_, _, count, rows), setting = check_setting(
        gamma, 0.0, k, n, Setting(order, correction, model)
    )
    ops = named_backend("jax")
    array, count, rows = ops.floats(array, checks.scalar("k", count), checks.scalar("n", rows))
    c = _tune_kernel(ops, array, count, rows, setting=setting, per_pair=bool(per_pair))
    return c if backend_of(gamma, k, n) is ops else np.asarray(c, float)[()]
