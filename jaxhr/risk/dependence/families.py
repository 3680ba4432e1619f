"""The candidates for a pair's curve: textbook copulas, each at many strengths. On the host.

A curve is held as z(q) = artanh ρ(q), where ρ(q) is the correlation of the Gaussian copula with the
same joint probability at the level q. A candidate's strength is its z at q = 0.1.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...backend import backend_of
from ...theory.quadrature import unit_rule
from .bivariate import normal_chi, stable_chi, stable_limit

# Fixed: the grids of the tables.
STRENGTHS = np.linspace(-2, 5.6, 77)
DEPTHS = math.log(math.log(2)) + np.arange(45) / 12  # log(−log q), from q = 1/2 to about 1e-12
_ANCHOR = 0.1
_GRID = np.linspace(-3, 7.5, 211)  # of z, on which a joint probability is inverted
_NODES = 32  # of the integral over a Student pair's angle
# Tuned, on the results in the manual. The families are: max-stable, Pareto, half max-stable and
# half Gaussian, two Student, Gaussian, inverted max-stable, and one that fades faster still.
PRIOR = np.array([3, 1, 1, 1, 1, 2, 2, 2]) / 13
_DEGREES = (4, 10)
_CLEARLY_TIED = 0.2  # the limit of χ from which a Pareto pair's curve is quite flat
_BEYOND = 2.5  # steps of the size of that from the Gaussian family to the inverted, in log χ


class Candidates(NamedTuple):
    """The moments of χ̂ at some levels under each candidate, as (level, family, strength)."""

    mean: np.ndarray
    variance: np.ndarray
    """The variance of χ̂, times the number of rows."""
    covariance: np.ndarray
    """The covariance with χ̂ at the level before, times the number of rows."""


def _normal_chi(z: np.ndarray, q: np.ndarray) -> np.ndarray:
    return np.asarray(normal_chi(backend_of(), np.tanh(z), q))


def _normal_pair(first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return P(X > first, Y > second) for positive levels, by Owen's formula."""
    from scipy import special

    def part(own: np.ndarray, other: np.ndarray) -> np.ndarray:
        ratio = (other / own - correlation) / np.sqrt(1 - correlation**2)
        return special.ndtr(-own) / 2 - special.owens_t(own, ratio)

    return part(first, second) + part(second, first)


def _matching(chi: np.ndarray, table: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the values at which a rising table of χ reaches each `chi`."""
    from scipy import interpolate, special

    usable = (table > 1e-14) & (table < 1 - 1e-9)
    usable &= table > np.maximum.accumulate(np.append(0, table[:-1]))
    logits = special.logit(table[usable])
    wanted = np.clip(special.logit(np.clip(chi, 0, 1)), logits[0], logits[-1])
    return interpolate.PchipInterpolator(logits, values[usable])(wanted)


def _student_chi(z: np.ndarray, q: np.ndarray, degrees: float) -> np.ndarray:
    """Return a Student pair's χ. Both pass t if the radius passes t / cos θ, for θ in a range."""
    from scipy import special

    nodes, weights = unit_rule(_NODES)
    start = np.arctan(np.exp(-z))[..., None]
    angles, level = start + (np.pi / 2 - start) * nodes, special.stdtrit(degrees, q)
    beyond = (1 + (level[..., None] / np.cos(angles)) ** 2 / degrees) ** (-degrees / 2)
    return (beyond * (np.pi / 2 - start)) @ weights / (np.pi * q)


def _chi_curves(q: np.ndarray) -> list[np.ndarray]:
    """Return each family's χ, for a column of levels."""
    host, anchor = backend_of(), np.asarray(_ANCHOR)
    start, gaussian = _normal_chi(STRENGTHS, anchor), _normal_chi(STRENGTHS, q)

    def student(degrees: float) -> np.ndarray:
        return _student_chi(
            _matching(start, _student_chi(_GRID, anchor, degrees), _GRID), q, degrees
        )

    limit = stable_limit(host, start, anchor)
    stable = np.asarray(stable_chi(host, limit, q))
    pareto = stable + np.clip(limit / _CLEARLY_TIED, 0, 1) * (np.maximum(start, q) - stable)
    inverted = np.maximum(start, _ANCHOR) ** (np.log(q) / math.log(_ANCHOR))
    faster = gaussian * (inverted / np.maximum(gaussian, 1e-50)) ** _BEYOND
    tied = [stable, pareto, (stable + gaussian) / 2, *map(student, _DEGREES)]
    return [*tied, gaussian, inverted, faster]


@functools.cache
def curves() -> np.ndarray:
    """Tabulate z by depth, family and strength. Without positive dependence, all are Gaussian."""
    q = np.exp(-np.exp(DEPTHS))[:, None]
    chis, tables = np.stack(_chi_curves(q), axis=1), _normal_chi(_GRID, q)
    found = np.array([_matching(*row, _GRID) for row in zip(chis, tables, strict=True)])
    return np.where(STRENGTHS > 0.01, found, STRENGTHS)


@functools.cache
def candidates(levels: tuple[float, ...]) -> Candidates:
    """Return the moments of χ̂ at these levels, under each candidate.

    With ranks, a row adds 1{both pass} − g (1{one passes} + 1{the other does}) to the error.
    Here g is the probability that one passes when the other is at its level. It, and the joint
    probability at two levels, are those of the Gaussian copula.
    """
    from scipy import interpolate

    host, q = backend_of(), np.array(levels)[:, None, None]
    z = interpolate.CubicSpline(DEPTHS, curves())(np.log(-np.log(levels)))
    level = -np.asarray(host.special.ndtri(q))
    p, g = q * _normal_chi(z, q), host.special.ndtr(-level * np.exp(-z))
    mean = p - 2 * g * q
    variance = p - 4 * g * p + 2 * g**2 * (q + p) - mean**2
    before = [np.roll(part, 1, axis=0) for part in (z, level, g, mean, q)]
    mixed = _normal_pair(level, before[1], np.tanh((z + before[0]) / 2))
    product = p - 2 * before[2] * p - 2 * g * mixed + 2 * g * before[2] * (q + mixed)
    covariance = (product - mean * before[3]) / (q * before[4])
    return Candidates(p / q, np.maximum(variance, 0) / q**2, covariance)
