"""Exact samplers of the Hüsler–Reiss models, and the pathwise derivative of a max-stable draw in Γ.

Holding a sampler's decisions fixed would bias that derivative. Instead every Poisson point moves so
that the process keeps the law of the changing Γ, and each maximum moves with the function behind
it. With Σ = −PΓP/2 = F Fᵀ, and Π the projection on its range, f = log ζ + W − diag(Σ)/2 moves by

    df = A W − diag(A Σ),    A = (I − Π/2) dΣ Σ⁺.

Then A Σ + Σ Aᵀ is dΣ, less any part that raises the rank of a singular Σ. If f was proposed at the
root m from the normals N, then W = F N + Σ eₘ.
"""

from __future__ import annotations

import functools
import math
from typing import TypeAlias, cast

import numpy as np

from ..backend import Array, Arrays, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Key, Real
from ..backend.ops import Truth
from .conversions import nan_unless
from .extremal import Draws, GaussianField, WholeProposals, exponentials, run_until_done, spectral
from .factors import Factored, factored, for_sampling, ordered_factor, sampling_factor
from .neighbours import ScreenedProposals, maximin_order
from .validity import centre, check_single, check_variogram, on_host, validity_kernel

Method: TypeAlias = WholeProposals | ScreenedProposals

_METHODS: dict[str, type[Method]] = {"extremal": WholeProposals, "neighbours": ScreenedProposals}
_FIRST_ONLY = (
    "sample_max_stable has only a first derivative in gamma, since a second would miss the changes "
    "of the function that attains a maximum; take differences of gradients, or use "
    "sample_conditional"
)
_NO_DERIVATIVE = (
    "sample_pareto has no unbiased derivative in gamma; draw with sample_max_stable or "
    "sample_conditional, and estimate with smooth_variogram, since hard ranks have none either"
)
_SINGULAR = (
    "gamma is singular, so the derivative of sample_max_stable holds only along directions that "
    "keep its rank; for the others, add a nugget of about a tenth of the smallest gamma to every "
    "entry off the diagonal, since a tiny one leaves the derivative very noisy"
)


def _gaussian_field(ops: Ops, key: Key, model: Factored) -> tuple[Truth, GaussianField]:
    """Return whether Γ is valid, and its field, or else a stand-in on which the loops end."""
    valid = model.is_valid(ops, strict=False)
    stand_in = 1 - ops.xp.eye(len(model.gamma), dtype=model.gamma.dtype)
    gamma = ops.xp.where(valid, nan_unless(ops, valid, model.gamma), stand_in)  # a NaN gradient
    factor = sampling_factor(ops, model._replace(gamma=ops.stop_gradient(gamma)))
    return valid, GaussianField(key, gamma, factor)


def _velocity(ops: Ops, factor: Array, d_gamma: Array) -> Arrays:
    """Return A F and A Σ, the parts of a Poisson point's velocity, which are linear in dΓ."""
    xp, matmul, factor = ops.xp, ops.matmul, factor - factor.mean(axis=0)
    # A singular Γ leaves columns of zeros, which the extra rows keep apart from the others.
    unused = xp.diag(~factor.any(axis=0)).astype(factor.dtype)
    basis, upper = xp.linalg.qr(xp.concatenate([factor, unused]))
    basis = basis[: len(factor)]
    half = matmul(centre(-d_gamma / 4), xp.linalg.solve(upper, basis.T).T)
    weights = 2 * half - matmul(basis, matmul(basis.T, half))
    return weights, matmul(weights, factor.T)


def _pathwise_derivative(
    ops: Ops, method: Method, roots: Array, turns: Array, d_gamma: Array
) -> Array:
    """Return the `(d, n)` tangent of the maxima, from the root and the turn behind each.

    The functions are drawn again, one of each draw at a time: keeping them takes n d² numbers.
    """
    from ..backend.jax_derivatives import repeat

    xp, sites = ops.xp, ops.xp.arange(len(d_gamma))
    weights, shifts = _velocity(ops, method.field.factor, d_gamma)
    counts = (roots == sites[:, None]).cumsum(axis=0)

    def move(tangent: Array, place: Array) -> Array:
        root = (counts > place).argmax(axis=0)  # a draw that has no more repeats its first
        normals = method.normals(root, turns[root, xp.arange(len(root))])
        return xp.where(roots == root, ops.matmul(weights, normals) + shifts[:, root], tangent)

    tangent = repeat(move, xp.zeros(roots.shape, shifts.dtype), xp.max(counts), len(sites))
    return tangent - xp.diag(shifts)[:, None]


def _log_maxima(ops: Ops, build: type[Method], field: GaussianField, n: int) -> Array:
    """Return the logarithms of n draws, whose derivative in Γ accounts for the field's factor."""

    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        key, gamma, factor = primals
        gamma = checks.no_derivative(gamma, _FIRST_ONLY)
        method = build(ops, GaussianField(cast(Key, key), gamma, factor))
        values, *origin = ops.xp.split(method.records(n, origins=True), 3, axis=1)
        roots, turns = (mark.T.astype(ops.xp.int32) for mark in origin)
        return values, _pathwise_derivative(ops, method, roots, turns, tangents[1]).T

    return ops.with_rule(
        lambda *arrays: build(ops, GaussianField(*arrays)).records(n), rule, *cast(Arrays, field)
    )


@kernel
def max_stable_kernel(
    ops: Ops, key: Key, model: Factored, *, n: int, method: str = "extremal"
) -> Array:
    valid, field = _gaussian_field(ops, key, model)
    order = maximin_order(ops, ops.stop_gradient(field.gamma)) if method == "neighbours" else None
    if order is not None:
        field = GaussianField(key, field.gamma[order][:, order], field.factor[order])
    z = nan_unless(ops, valid, ops.xp.exp(_log_maxima(ops, _METHODS[method], field, n)))
    return z if order is None else z[:, order.argsort()]


@kernel
def pareto_kernel(ops: Ops, key: Key, model: Factored, *, n: int) -> Array:
    xp, gamma, d = ops.xp, checks.no_derivative(model.gamma, _NO_DERIVATIVE), len(model.gamma)
    valid, field = _gaussian_field(ops, key, model._replace(gamma=gamma))

    # A uniform root proposes each vector once for each of its exceedances; thinning undoes that.
    def step(turn: Array, normals: Array, state: Draws) -> Draws:
        size, root, coin = exponentials(ops, normals[-6:])
        trial = spectral(ops, field, normals, (d * xp.exp(-root)).astype(int) % d, size)
        accepted = xp.exp(-coin) * (trial > 0).sum(axis=0) <= 1
        return Draws(xp.where(state.done, state.values, trial), state.done | accepted)

    state = Draws(xp.zeros((d, n), gamma.dtype), xp.zeros(n, bool))
    return xp.where(valid, run_until_done(ops, key, d + 5, step, state), math.nan)


@kernel
def _conditional(ops: Ops, key: Key, model: Factored, root: int | Array, *, n: int) -> Array:
    xp, gamma, d = ops.xp, model.gamma, len(model.gamma)
    usable = (xp.arange(d) == root).any() & model.is_valid(ops, strict=True)
    factor = xp.pad(ordered_factor(ops, model, xp.arange(d)), ((1, 0), (0, 0)))
    normals = ops.normal_rows(key, 0, xp.arange(n), d + 1, gamma.dtype)
    field, roots = GaussianField(key, gamma, factor), xp.full(n, root).astype(int)
    y = spectral(ops, field, normals, roots, exponentials(ops, normals[-2:]))
    return nan_unless(ops, usable, y.T)


@kernel
def _given_entries(ops: Ops, key: Key, model: Factored, given: Array, *, n: int) -> Array:
    """Put the observed entries first, so that they fix the first normals of a triangular factor."""
    xp, gamma, seen = ops.xp, model.gamma, ~ops.xp.isnan(given)
    usable = xp.any(given > 0) & ~xp.isinf(given).any() & model.is_valid(ops, strict=True)
    order = xp.argsort(~seen, stable=True)
    y, known = xp.where(seen, given, 0)[order], seen[order[1:]]
    factor, mean = ordered_factor(ops, model, order), y[0] - gamma[order[0], order[1:]] / 2
    fixed = xp.linalg.solve(factor, xp.where(known, y[1:] - mean, 0))
    normals = ops.normal_rows(key, 0, xp.arange(n), len(factor), gamma.dtype).T
    others = mean + ops.matmul(xp.where(known, fixed, normals), factor.T)
    draws = xp.pad(others, ((0, 0), (1, 0)))[:, xp.argsort(order)]
    return nan_unless(ops, usable, xp.where(seen, given, draws))


def _check_given(given: ArrayLike, d: int) -> Array:
    wanted = "finite, or NaN where it was not observed"
    array = checks.require("given", given, lambda v: ~np.isinf(v), wanted)
    if array.shape != (d,):
        raise ValueError(
            f"given must have one entry for each of the {d} variables, got shape {array.shape}; "
            "loop or vmap over several rows"
        )
    if not is_traced(given) and not (np.asarray(given) > 0).any():
        raise ValueError(
            "given must have a positive entry, since the model describes only the rows in which "
            "some variable is extreme; take it from to_exceedances, perhaps with a larger k"
        )
    return array


def _check(
    key: Key, gamma: ArrayLike, n: int, given: ArrayLike | None = None, strict: bool = False
) -> tuple[Ops, Key, Array, int]:
    key, gamma = checks.random_key(key, gamma, given), check_single(check_variogram(gamma, strict))
    ops = backend_of(key, gamma, given)
    return ops, ops.stream(key), gamma, checks.size("n", n)


def _warn_if_singular(ops: Ops, gamma: Array) -> None:
    """Warn of a derivative at a singular Γ, which can be seen only outside `jit` and `vmap`."""
    if is_traced(gamma) and not is_traced(value := ops.stop_gradient(gamma)):
        is_valid = functools.partial(validity_kernel, backend_of(), on_host(value))
        if is_valid(strict=False) and not is_valid(strict=True):
            checks.warn(_SINGULAR)


def sample_max_stable(
    key: Key, gamma: Real[ArrayLike, "d d"], n: int, method: str = "extremal"
) -> Float[Array, "{n} d"]:
    """Return n exact draws of the Hüsler–Reiss max-stable vector, with unit Fréchet margins.

    `key` is a JAX key or a NumPy `Generator`. Γ must be valid, and may be singular.

    The draws have a first derivative in Γ, whose mean is the derivative of the expectation of any
    continuous, piecewise smooth function of them. It is not the derivative of one key's draws,
    which jump. A second derivative raises an error. At a singular Γ it holds along the directions
    that keep the rank, such as a change of scale or of the sites; a warning says so where Γ is
    concrete. Hard ranks have no derivative, so estimate from the draws with `smooth_variogram`.

    Args:
        method: `"extremal"` draws every proposal at all sites. `"neighbours"` tries it at a few
            near sites first, which is several times faster for hundreds of dependent sites. The
            law is the same, and the draws of one key differ.

    Examples:
        >>> sample_max_stable(np.random.default_rng(0), [[0, 1], [1, 0]], 5).shape
        (5, 2)

    Reference: the method of extremal functions of Dombry, Engelke and Oesting (2016).
    """
    checks.choice("method", method, _METHODS)
    ops, key, gamma, n = _check(key, gamma, n)
    _warn_if_singular(ops, gamma)
    return max_stable_kernel(ops, key, for_sampling(ops, gamma), n=n, method=method)


def sample_pareto(key: Key, gamma: Real[ArrayLike, "d d"], n: int) -> Float[Array, "{n} d"]:
    """Return n exact draws of the Hüsler–Reiss Pareto vector Y, on the exponential scale.

    Every row has a positive entry. Given Yₘ > 0, Yₘ is standard exponential and Y − Yₘ is normal,
    with variogram Γ and means −γᵢₘ/2. `key` and Γ are as for `sample_max_stable`.
    There is no derivative in Γ: use that function or `sample_conditional`, with `smooth_variogram`.

    Examples:
        >>> y = sample_pareto(np.random.default_rng(0), [[0, 1], [1, 0]], 100)
        >>> bool((y.max(axis=1) > 0).all())
        True

    Reference: Hu and Segers, section 2.2.
    """
    ops, key, gamma, n = _check(key, gamma, n)
    return pareto_kernel(ops, key, for_sampling(ops, gamma), n=n)


def sample_conditional(
    key: Key,
    gamma: Real[ArrayLike, "d d"],
    n: int,
    root: int | Array = 0,
    *,
    given: Real[ArrayLike, "d"] | None = None,
) -> Float[Array, "{n} d"]:
    """Return n draws of the Pareto vector Y given Y[root] > 0, differentiable in Γ.

    Nothing is rejected: Y = E + Z, with E exponential and Z normal. Γ must be strictly valid.

    In place of a root, `given` fixes some entries of Y, of which one must be positive, and has NaN
    at the others. Those are then normal, with their block of Θ as the precision matrix. The draws
    are differentiable in the given values too.

    Examples:
        >>> rng, gamma = np.random.default_rng(0), [[0, 1], [1, 0]]
        >>> bool((sample_conditional(rng, gamma, 100, root=1)[:, 1] > 0).all())
        True
        >>> sample_conditional(rng, gamma, 9000, given=[2.0, np.nan]).mean(axis=0).round(1).tolist()
        [2.0, 1.5]

    Reference: Hu and Segers, section 2.2.
    """
    ops, key, gamma, n = _check(key, gamma, n, given, strict=True)
    given = None if given is None else _check_given(given, len(gamma))
    root = checks.whole("root", root, 0, len(gamma) - 1, " (a variable's index)")
    if given is None:
        return _conditional(ops, key, factored(ops, gamma), root, n=n)
    if is_traced(root) or root:
        raise ValueError("give root or given, not both; given says which variables are extreme")
    model = factored(ops, gamma, given)
    return _given_entries(ops, key, model, ops.floats(given, model.gamma)[0], n=n)
