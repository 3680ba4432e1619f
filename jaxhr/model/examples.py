"""Variograms to experiment with."""

from __future__ import annotations

import numpy as np

from ..backend import Array, Ops, backend_of, checks, kernel
from ..backend.arrays import ArrayLike, Float, Key, Real
from .conversions import variogram_of
from .pairs import from_pairs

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


def paper_variogram(number: int) -> Float[Array, "d d"]:
    """The paper's Γ₁ (d = 10, moderate dependence) or Γ₂ (d = 5, weak dependence).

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
    """A random, strictly valid d × d variogram whose entries off the diagonal have this mean.

    It is 95% the squared distances between Gaussian points whose j-th coordinate has variance 1/j,
    so that the entries vary even when d is large, and 5% a constant.

    Examples:
        >>> random_variogram(np.random.default_rng(0), 4).shape
        (4, 4)
    """
    key, mean = checks.random_key(key, mean), checks.scalar("mean", checks.positive("mean", mean))
    ops = backend_of(key, mean)
    return _random_variogram(ops, ops.stream(key), *ops.floats(mean), d=checks.size("d", d, 2))
