"""Ready-made variograms: parametric families for `fit_model`, and examples to experiment with."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from ..backend import Array, Ops, backend_of, checks, kernel
from ..backend.arrays import ArrayLike, Float, Key, PyTree, Real
from .conversions import variogram_of
from .pairs import from_pairs, to_pairs
from .parameters import gamma_to_params, params_to_gamma
from .repair import nearest_variogram
from .spatial import check_sites, power_variogram

_PAPER = {
    1: """0.89 0.82 0.61 0.98 1.05 0.25 0.69 1.08 0.75
          1.91 1.40 2.08 2.16 1.07 1.50 2.05 1.64
          1.51 2.07 2.12 1.07 1.71 2.00 1.58
          1.65 1.73 0.85 1.32 1.72 1.37
          2.22 1.23 1.84 2.13 1.74
          1.31 1.90 2.20 1.81
          0.93 1.33 1.00
          1.83 1.45
          1.83""",
    2: """3 4 7 6
          3 8 5
          7 8
          11""",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Family:
    """A function from unconstrained parameters to Γ, which also knows how to start a fit.

    Attributes:
        start: from a pairwise estimate of Γ to parameters.
        describe: from parameters to the named quantities that a summary shows.
    """

    gamma: Callable[[PyTree], Array]
    start: Callable[[Array], PyTree]
    describe: Callable[[PyTree], PyTree] | None = None

    def __call__(self, params: PyTree) -> Array:
        return self.gamma(params)


def full_model(rank: int | None = None, *, balanced: bool = False) -> Family:
    """Return the family of all strictly valid variograms, or of those of a `rank`.

    The options are those of `params_to_gamma`.

    Examples:
        >>> full_model()([0.0]).tolist()
        [[0.0, 1.0], [1.0, 0.0]]
    """

    def start(estimate: Array) -> Array:
        # A repaired matrix is nearly singular, and there the gradient vanishes.
        valid = nearest_variogram(estimate)
        inside = 0.95 * valid + 0.05 * valid.mean() * (1 - np.eye(len(valid)))
        return gamma_to_params(inside, rank, balanced=balanced)

    return Family(functools.partial(params_to_gamma, rank=rank, balanced=balanced), start)


def brown_resnick_model(
    coordinates: Real[ArrayLike, "d *axes"], *, anisotropic: bool = False
) -> Family:
    """Return the family of the variograms of `brown_resnick` at these sites.

    A fit describes them by `scale` and `smoothness`, and if anisotropic by `ratio` and `angle`.

    Examples:
        >>> model = brown_resnick_model([0.0, 1.0, 4.0])
        >>> model({"log_scale": 0.0, "logit_smoothness": 0.0})[0].round(6).tolist()
        [0.0, 1.0, 4.0]
    """
    sites = np.asarray(check_sites(coordinates, planar=anisotropic), float)

    def describe(params: dict[str, Array]) -> dict[str, Array]:
        ops = backend_of(params)
        named = {
            "scale": ops.xp.exp(params["log_scale"]),
            "smoothness": 2 * ops.special.expit(params["logit_smoothness"]),
        }
        if anisotropic:
            u, v = params["shear"]
            named |= {"ratio": ops.xp.exp(2 * ops.xp.arcsinh(ops.xp.hypot(u, v)))}
            named |= {"angle": ops.xp.arctan2(v, u) / 2}
        return named

    def gamma(params: dict[str, Array]) -> Array:
        ops = backend_of(params)
        named = describe(params)
        points, scale, smoothness = ops.floats(sites, named["scale"], named["smoothness"])
        if anisotropic:
            # A symmetric map that keeps area. Unlike a ratio and an angle, (u, v) is smooth at 0.
            u, v = params["shear"]
            w = ops.xp.sqrt(1 + u**2 + v**2)
            points = ops.matmul(points, ops.xp.array([[w - u, -v], [-v, w + u]]))
        return power_variogram(ops, points / scale, smoothness)

    def start(estimate: Array) -> PyTree:
        if len(estimate) != len(sites):
            raise ValueError(
                f"the data has {len(estimate)} columns but there are {len(sites)} sites"
            )
        distance = to_pairs(power_variogram(backend_of(), sites, np.ones(())))
        typical = np.median(distance / np.clip(to_pairs(estimate), 0.01, 30))
        params = {"log_scale": np.log(typical), "logit_smoothness": 0.0}
        return params | {"shear": np.zeros(2)} if anisotropic else params

    return Family(gamma, start, describe)


def paper_variogram(number: int) -> Float[Array, "d d"]:
    """Return the paper's Γ₁ (d = 10, moderate dependence) or Γ₂ (d = 5, weak dependence).

    Examples:
        >>> paper_variogram(2)[0].tolist()
        [0.0, 3.0, 4.0, 7.0, 6.0]

    Reference: Hu and Segers, section 5 and appendix B.
    """
    checks.choice("number", number, _PAPER)
    rows = _PAPER[number]
    return from_pairs(backend_of(), np.array(rows.split(), float), rows.count("\n") + 2)


@kernel
def _random_variogram(ops: Ops, key: Key, mean: Array, *, d: int) -> Array:
    xp = ops.xp
    spread = xp.arange(1, d + 4, dtype=mean.dtype)[:, None] ** -0.5
    points = spread * ops.normal_rows(key, 0, xp.arange(d), d + 3, mean.dtype)
    gamma = variogram_of(ops, ops.matmul(points.T, points))
    gamma = 0.95 * gamma * (d * (d - 1) / gamma.sum()) + 0.05 * (1 - xp.eye(d, dtype=mean.dtype))
    return gamma * xp.where(mean > 0, mean, np.nan)


def random_variogram(key: Key, d: int, mean: Real[ArrayLike, ""] = 2.0) -> Float[Array, "{d} {d}"]:
    """Draw a strictly valid d × d variogram whose entries off the diagonal have this mean.

    It is 95% the squared distances between Gaussian points whose j-th coordinate has variance 1/j,
    so that the entries vary even when d is large, and 5% a constant.

    Examples:
        >>> random_variogram(np.random.default_rng(0), 4).shape
        (4, 4)
    """
    key, mean = checks.random_key(key, mean), checks.scalar("mean", checks.positive("mean", mean))
    ops = backend_of(key, mean)
    return _random_variogram(ops, ops.stream(key), *ops.floats(mean), d=checks.size("d", d, 2))
