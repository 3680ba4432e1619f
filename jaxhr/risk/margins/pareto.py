"""The likelihood of a generalised Pareto tail, for all columns at once.

An excess x over the threshold is passed with probability t(x) = (1 + ξ x / σ)^(−1/ξ), where ξ is
the shape and σ the scale. If peaks come at the rate r, a year's maximum stays below x with the
probability exp(−r t(x)). That is the generalised extreme value law, so annual maxima fit here too.
"""

from typing import NamedTuple

import numpy as np

from ...backend import Array, backend_of
from ...theory.newton import newton
from . import survival

# Fixed: these set how closely the likelihood is followed.
SHAPES = np.linspace(-0.98, 1.8, 279)  # at −1 and below, the likelihood has no maximum
_BEND, _BEND_WIDTH = -0.15, 0.5  # about here, the end point meets the largest excess
_FLATTEST = 1e-3  # the least curvature of the log likelihood in log σ
_LOG_SCALES = (-25.0, 10.0)  # over the largest excess, and counted from the least possible scale
_FIRST_LOG_SCALE = -2.5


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
        """Return each maximum's share in the rate of peaks that were not seen above it.

        A capped one has the likelihood 1 − exp(−r t), which is r t exp(−r t / 2) to second order.
        """
        return self.weights * np.where(self.capped, 0.5, 1) * np.exp(logs)


def log_survival(sizes: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    return np.asarray(survival.log_survival(backend_of(), sizes / scale, shape))


class _Score(NamedTuple):
    """The derivative of the log likelihood in log σ, at the best rate, as `gain` less `loss`."""

    gain: np.ndarray
    loss: np.ndarray
    gain_derivative: np.ndarray
    loss_derivative: np.ndarray | float = 0.0


def _score(data: Excesses, scale: np.ndarray, shape: np.ndarray) -> _Score:
    """Return the two parts of the score, and their derivatives in log σ."""
    first = data.sizes / (scale[..., None] + shape[..., None] * data.sizes)  # d log t / d log σ
    exact, squares = data.weights * ~data.capped, first**2
    gain, curved = (
        np.vecdot(data.weights, x) + shape * np.vecdot(exact, x) for x in (first, squares)
    )
    score = _Score(gain, data.exact, shape * curved - gain)
    if data.below is None:
        return score
    shares = data.barriers(log_survival(data.sizes, scale[..., None], shape[..., None]))
    shares /= (shares.sum(axis=-1) + data.below)[..., None]
    mean, count = np.vecdot(shares, first), data.weights.sum(axis=-1)
    return score._replace(
        loss=score.loss + count * mean,
        loss_derivative=count * ((1 + shape) * np.vecdot(shares, squares) - mean - mean**2),
    )


@np.errstate(divide="ignore", invalid="ignore")
def best_scale(data: Excesses, shape: np.ndarray) -> np.ndarray:
    """Return the most likely scale, for shapes whose last axis runs over the columns.

    If every excess is capped, the likelihood rises without end, and the scale is the largest tried.
    """
    largest = data.sizes.max(axis=-1)
    least = largest * np.maximum(-shape, 0)

    def equation(log: Array) -> tuple[Array, Array]:
        # In logarithms the equation is nearly a line, and so quick to solve.
        scale = least + largest * np.exp(log)
        gain, loss, gain_derivative, loss_derivative = _score(data, scale, shape)
        derivative = loss_derivative / loss - gain_derivative / gain
        return np.log(loss / gain), derivative * largest * np.exp(log) / scale

    start = np.full(least.shape, _FIRST_LOG_SCALE)
    return least + largest * np.exp(newton(backend_of(), equation, start, *_LOG_SCALES))


def best_rate(data: Excesses, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Return r for annual maxima: the mean number of peaks above the threshold in a year."""
    barriers = data.barriers(log_survival(data.sizes, scale[..., None], shape[..., None]))
    return data.weights.sum(axis=-1) / (barriers.sum(axis=-1) + data.below)


def _nodes(count: int) -> np.ndarray:
    """Return the shapes at which the likelihood of so many excesses is found and interpolated.

    They crowd where it bends most, and keep the error of a posterior mean under 0.005.
    """
    low, high = np.arcsinh((SHAPES[[0, -1]] - _BEND) / _BEND_WIDTH)
    steps = np.linspace(low, high, max(round(4.5 * count ** (1 / 3)), 19))
    return _BEND + _BEND_WIDTH * np.sinh(steps)


def likelihood(data: Excesses) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's likelihood at `SHAPES`, as a share of its sum, and its best scales.

    log σ is integrated out, by Laplace's method. At its best value it would favour low shapes, a
    bias that pooling many short records would not lessen.
    """
    from scipy import interpolate, special

    shape = np.outer(nodes := _nodes(data.sizes.shape[1]), np.ones(len(data.sizes)))
    scale = best_scale(data, shape)
    logs = log_survival(data.sizes, scale[..., None], shape[..., None])
    total = np.vecdot(data.weights, logs) + shape * np.vecdot(data.weights * ~data.capped, logs)
    total -= data.exact * np.log(scale)
    score = _score(data, scale, shape)
    total -= np.log(np.maximum(score.loss_derivative - score.gain_derivative, _FLATTEST)) / 2
    if data.below is not None:
        total += data.weights.sum(axis=-1) * np.log(best_rate(data, scale, shape))
    fine = interpolate.CubicSpline(nodes, [total, np.log(scale)], axis=1)(SHAPES)
    return special.softmax(fine[0].T, axis=1), np.exp(fine[1].T)
