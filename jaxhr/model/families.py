"""Parametric families of variograms, ready for `fit_model`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from ..backend import Array, backend_of
from ..backend.arrays import ArrayLike, PyTree, Real
from .pairs import to_pairs
from .parameters import gamma_to_params, params_to_gamma
from .repair import nearest_variogram
from .spatial import check_sites, power_variogram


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
    """All strictly valid variograms, or those of a `rank`, with the options of `params_to_gamma`.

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
    """The variograms of `brown_resnick` at these sites.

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
