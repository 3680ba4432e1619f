"""The likelihood of a generalised Pareto tail, for all columns at once.

An excess x over the threshold is passed with the chance t(x) = (1 + ξ x / σ)^(−1/ξ), where ξ is the
shape and σ the scale. If peaks come at the rate r, a year's maximum stays below x with the chance
exp(−r t(x)). That is the generalised extreme value distribution, so annual maxima fit here too.
"""

from typing import NamedTuple

import numpy as np

from ..backend import backend_of
from . import margins

SHAPES = np.linspace(-0.98, 1.8, 279)  # at −1 and below, the likelihood has no maximum
_BEND, _BEND_WIDTH = -0.15, 0.5  # about here, the end point meets the largest excess
_NUDGE = 1e-6  # of the scale, for the curvature of the likelihood
_LOG_SCALES = (-25.0, 10.0)  # over the largest excess, and counted from the least possible scale


class Excesses(NamedTuple):
    """The excesses over the thresholds, with a row for each column, padded with zeros."""

    sizes: np.ndarray
    weights: np.ndarray
    capped: np.ndarray
    """Whether an excess stopped at a bound, and so says only that it got that far."""
    below: np.ndarray | None
    """For annual maxima: the number of years that stayed under the threshold."""

    def of(self, columns: np.ndarray) -> "Excesses":
        below = None if self.below is None else self.below[columns]
        return Excesses(self.sizes[columns], self.weights[columns], self.capped[columns], below)

    @property
    def exact(self) -> np.ndarray:
        return (self.weights * ~self.capped).sum(axis=-1)

    def barriers(self, logs: np.ndarray) -> np.ndarray:
        """Each maximum's share in the rate of peaks that were not seen above it.

        A capped one has the likelihood 1 − exp(−r t), which is r t exp(−r t / 2) to second order.
        """
        return self.weights * np.where(self.capped, 0.5, 1) * np.exp(logs)


def log_survival(sizes: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    return np.asarray(margins.log_survival(backend_of(), sizes / scale, shape))


def _score(data: Excesses, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The derivative of the log likelihood in log σ, at the best rate."""
    scale, shape = scale[..., None], shape[..., None]
    slopes = data.sizes / (scale + shape * data.sizes)
    score = (data.weights * (1 + shape * ~data.capped) * slopes).sum(axis=-1) - data.exact
    if data.below is None:
        return score
    barriers = data.barriers(log_survival(data.sizes, scale, shape))
    shares = (barriers * slopes).sum(axis=-1) / (barriers.sum(axis=-1) + data.below)
    return score - data.weights.sum(axis=-1) * shares


def best_scale(data: Excesses, shape: np.ndarray) -> np.ndarray:
    """Return the most likely scale, for shapes whose last axis runs over the columns."""
    from scipy.optimize import elementwise

    largest = data.sizes.max(axis=-1)

    def scale_at(log: np.ndarray, shape: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return largest[columns] * (np.maximum(-shape, 0) + np.exp(log))

    def score(log: np.ndarray, shape: np.ndarray, columns: np.ndarray) -> np.ndarray:
        scores = _score(data.of(columns), scale_at(log, shape, columns), shape)
        return np.arcsinh(scores)  # which is nearer to a line, and so quicker to solve

    columns = np.arange(len(largest))
    found = elementwise.find_root(
        score, _LOG_SCALES, args=(shape, columns), tolerances={"xatol": 1e-7, "xrtol": 0}
    )
    # The likelihood rises without end if every excess is capped.
    ends = np.where(found.f_bracket[1] > 0, *_LOG_SCALES[::-1])
    return scale_at(np.where(found.success, found.x, ends), shape, columns)


def best_rate(data: Excesses, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """For annual maxima: r, the peaks above the threshold in a year."""
    barriers = data.barriers(log_survival(data.sizes, scale[..., None], shape[..., None]))
    return data.weights.sum(axis=-1) / (barriers.sum(axis=-1) + data.below)


def _nodes(count: int) -> np.ndarray:
    """The shapes at which the likelihood of so many excesses is found, to be interpolated.

    They crowd where it bends most, and keep the error of a posterior mean under 0.005.
    """
    low, high = np.arcsinh((SHAPES[[0, -1]] - _BEND) / _BEND_WIDTH)
    steps = np.linspace(low, high, max(round(4.5 * count ** (1 / 3)), 19))
    return _BEND + _BEND_WIDTH * np.sinh(steps)


def likelihood(data: Excesses) -> tuple[np.ndarray, np.ndarray]:
    """At each of `SHAPES`: each column's likelihood, as a share of its sum, and its best scale.

    log σ is integrated out, by Laplace's method. At its best value it would favour low shapes, a
    bias that pooling many short records would not lessen.
    """
    from scipy import interpolate, special

    shape = np.outer(nodes := _nodes(data.sizes.shape[1]), np.ones(len(data.sizes)))
    scale = best_scale(data, shape)
    logs = log_survival(data.sizes, scale[..., None], shape[..., None])
    total = (data.weights * (1 + shape[..., None] * ~data.capped) * logs).sum(axis=-1)
    total -= data.exact * np.log(scale)
    slopes = [_score(data, scale * factor, shape) for factor in (1, 1 + _NUDGE)]
    total -= np.log(np.maximum((slopes[0] - slopes[1]) / _NUDGE, 1e-3)) / 2
    if data.below is not None:
        total += data.weights.sum(axis=-1) * np.log(best_rate(data, scale, shape))
    fine = interpolate.CubicSpline(nodes, [total, np.log(scale)], axis=1)(SHAPES)
    return special.softmax(fine[0].T, axis=1), np.exp(fine[1].T)
