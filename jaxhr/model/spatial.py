"""The Brown–Resnick variogram of a set of sites."""

from __future__ import annotations

import math

import numpy as np

from ..backend import Array, Ops, backend_of, checks, is_traced, kernel
from ..backend.arrays import ArrayLike, Float, Real
from .conversions import nan_unless


def check_sites(coordinates: ArrayLike, planar: bool) -> Array:
    sites = checks.require("coordinates", coordinates, np.isfinite, "finite")
    sites = sites[:, None] if sites.ndim == 1 else sites
    if sites.ndim != 2 or len(sites) < 2 or (planar and sites.shape[1] != 2):
        columns = "two columns, for anisotropy" if planar else "one column for each axis"
        raise ValueError(
            f"coordinates must have a row for each of two or more sites and {columns}; "
            f"got shape {sites.shape}"
        )
    if not is_traced(coordinates):
        host = np.asarray(coordinates).reshape(sites.shape)
        twins = np.argwhere(np.triu((host[:, None] == host).all(axis=-1), 1))
        if twins.size:
            raise ValueError(
                f"sites {twins[0, 0]} and {twins[0, 1]} have the same coordinates, "
                f"{host[twins[0, 0]].tolist()}, which would make them one variable; remove one"
            )
    # Large offsets, as in map projections, would swamp the distances in float32.
    (sites,) = backend_of(sites).floats(sites)
    return sites - sites.mean(axis=0, keepdims=True)


@kernel
def power_variogram(ops: Ops, sites: Array, smoothness: Array) -> Array:
    """Return ‖sᵢ − sⱼ‖ to the power `smoothness`, and NaN for distinct sites that coincide."""
    xp = ops.xp
    diagonal = xp.eye(len(sites), dtype=bool)
    squares = xp.where(diagonal, 1, ((sites[:, None] - sites) ** 2).sum(axis=-1))
    return xp.where(diagonal, 0, xp.where(squares > 0, squares, math.nan) ** (smoothness / 2))


@kernel
def _brown_resnick(
    ops: Ops,
    sites: Array,
    scale: Array,
    smoothness: Array,
    ratio: Array,
    angle: Array,
    *,
    planar: bool,
) -> Array:
    xp = ops.xp
    if planar:
        along = sites[:, 0] * xp.cos(angle) + sites[:, 1] * xp.sin(angle)
        across = sites[:, 1] * xp.cos(angle) - sites[:, 0] * xp.sin(angle)
        sites = xp.stack([along / xp.sqrt(ratio), across * xp.sqrt(ratio)], axis=1)
    usable = (scale > 0) & (smoothness > 0) & (smoothness <= 2) & (ratio > 0)
    return nan_unless(ops, usable, power_variogram(ops, sites / scale, smoothness))


def brown_resnick(
    coordinates: Real[ArrayLike, "d *axes"],
    scale: Real[ArrayLike, ""],
    smoothness: Real[ArrayLike, ""],
    *,
    ratio: Real[ArrayLike, ""] | None = None,
    angle: Real[ArrayLike, ""] | None = None,
) -> Float[Array, "d d"]:
    """γᵢⱼ = (‖sᵢ − sⱼ‖ / scale)^smoothness, for `(d, axes)` coordinates.

    `scale` is the range: the distance at which γ = 1. The smoothness lies in (0, 2]. In the plane,
    a `ratio` makes the range scale × √ratio in the direction `angle` (radians, anticlockwise from
    the first axis), and scale / √ratio across it.

    Examples:
        >>> brown_resnick([0.0, 1.0, 4.0], scale=2.0, smoothness=1.0)[0].round(6).tolist()
        [0.0, 0.5, 2.0]
    """
    if ratio is None and angle is not None:
        raise ValueError("angle needs a ratio, without which all directions are alike")
    sites = check_sites(coordinates, planar=ratio is not None)
    checked = {
        "scale": checks.positive("scale", scale),
        "smoothness": checks.require(
            "smoothness", smoothness, lambda v: (v > 0) & (v <= 2), "above 0 and at most 2"
        ),
        "ratio": checks.positive("ratio", 1.0 if ratio is None else ratio),
        "angle": checks.require("angle", 0.0 if angle is None else angle, np.isfinite, "finite"),
    }
    ops = backend_of(sites, checked)
    numbers = [checks.scalar(*item) for item in checked.items()]
    return _brown_resnick(ops, *ops.floats(sites, *numbers), planar=ratio is not None)
