"""Step 3: the second-order bias, by Bayesian model averaging.

At the thresholds q, the pooled moment less its value at the pilot estimate is modelled as

    (its derivative in log γ) × θ + (its derivative in γ) × ν(q) + remainder(q) + sampling error.

θ rescales all γ. The noise ν(q) adds to every γ, and the remainder is a smooth Gaussian process.
A candidate model has a kind of copula, a shape of noise and a size of remainder. Within each, all
of this is linear and Gaussian, so its evidence has a closed form.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...backend import Array, Arrays, Ops
from .moments import COUNT, MomentCurves, ThresholdMoments

# Every number of the prior, down to `UNRELATED`, is tuned.
# The noise adds ν(q) = size × qᵖ / (qᵖ + bendᵖ) to every γ, and so fades in the tail.
POWERS = {1: (2.5, 0.8), 2: (1, 1.0), 3: (1, 1.5)}  # p: (factor on bend and size, prior weight)
BENDS, SIZES = (0.25, 0.6), (0.45, 2.6)
NOISELESS = 0.6  # the prior probability of no noise at all
NOISE_SPREAD = 0.6  # the standard deviation of the size, relative to it

# The remainder, in log γ, has the standard deviation size × q²: none, some, or much.
REMAINDERS = (0, 1.5, 6)
MODERATE = 0.6  # the probability of the middle size, if there is a remainder
REMAINDER_PROBABILITY = {"clean": 0.1, "noisy": 0.4, "unrelated": 0.6}

# The kinds are Pareto, max-stable, and the bulk's kind less and plus its standard error.
KIND_VARIANCE = 4.5  # n times the variance of the bulk's kind
LARGEST_KIND = 2
NAMED, FREE = 0.6, 0.1  # the weights of each of the first two kinds, and of the other two
# Noise draws the bulk's kind inwards: up from 0, and down from 1 in proportion to the mean χ.
NOISY_PARETO = (0.25, 0.12)  # its mean and standard deviation
NOISY_MAX_STABLE, BY_CHI = (1, 0.12), (-0.6, 0.2)
UNRELATED = (0.03, 0.01, 0.003, 0.003)  # each kind's weight if the bulk says nothing of the tail

_NOISES = np.array(
    [
        (power, bend * factor, size * factor, weight)
        for power, (factor, weight) in POWERS.items()
        for bend, size in itertools.product(BENDS, SIZES)
    ]
)


def noise_shapes(ops: Ops, q: Array) -> Array:
    """Return the noise ν, with axes (shape, threshold). The first shape is no noise."""
    power, bend, size, _ = ops.floats(q, _NOISES.T[..., None])[1]
    return ops.xp.vstack([0 * q, size * q**power / (q**power + bend**power)])


def _prior_weights(case: str) -> np.ndarray:
    """Return the prior weights, with axes (shape of noise, size of remainder)."""
    noisy = (1 - NOISELESS) * _NOISES[:, 3] / _NOISES[:, 3].sum()
    shapes = np.append(NOISELESS * (case != "noisy"), noisy * (case != "clean"))
    p = REMAINDER_PROBABILITY[case]
    return np.outer(shapes, [1 - p, MODERATE * p, (1 - MODERATE) * p])


def candidate_models(ops: Ops, bulk: Array, n: int | Array, mean_chi: Array) -> tuple[Array, Array]:
    """Return the kinds, and weights with axes (kind, shape of noise, size of remainder).

    A weight is the prior times the likelihood of the bulk's kind under that model.
    """
    xp, error = ops.xp, (KIND_VARIANCE / n) ** 0.5

    def named(centre: float | Array, width: float | Array) -> Array:
        return NAMED * xp.exp(-(((bulk - centre) / width) ** 2) / 2) / width

    pulled = (base + rate * mean_chi for base, rate in zip(NOISY_MAX_STABLE, BY_CHI, strict=True))
    by_kind = {
        "clean": [named(0, error), named(1, error), FREE, FREE],
        "noisy": [named(*NOISY_PARETO), named(*pulled), 0, 0],
        "unrelated": list(UNRELATED),
    }
    terms = [
        xp.asarray(weights, bulk.dtype)[:, None, None]
        * xp.asarray(_prior_weights(case), bulk.dtype)
        for case, weights in by_kind.items()
    ]
    kinds = xp.asarray([0, 1, bulk - error, bulk + error], bulk.dtype)
    return xp.clip(kinds, 0, LARGEST_KIND), xp.stack(terms).sum(axis=0)


# Fixed: the prior variance of θ, wide enough to leave it to the data.
SCALE_VARIANCE = 9
# Tuned: added to the diagonal of the estimated covariance, relative to it, since it is noisy.
RIDGE = 0.03
# Fixed: k² times a variance that keeps the covariance invertible for identical columns.
LEAST_VARIANCE = 1e-3


class Bias(NamedTuple):
    """The posterior of the bias. `weight` is that of each kind, and the rest is given the kind.

    The axes are (kind, threshold, ...), or (kind, ...) once `at` has picked a threshold.
    """

    weight: Array
    mean: Array
    """(..., 2): the pooled error in log γ, from the remainder and sampling; and the noise ν."""
    covariance: Array
    remainder: Array
    """The remainder's mean square, in log γ."""
    level: Array
    """The pooled moment's derivative in log γ."""

    def at(self, index: Array) -> "Bias":
        varying = ("mean", "covariance", "remainder", "level")
        return self._replace(**{name: getattr(self, name)[:, index] for name in varying})


class _Regression(NamedTuple):
    """All models at once. The axes broadcast to (kind, shape, size, threshold[, threshold])."""

    residual: Array
    level: Array
    derivative: Array
    shape: Array
    sampling: Array
    remainder: Array
    noise: Array
    """Like `sampling` and `remainder`, a prior covariance of the pooled moment."""


class _Sweep(NamedTuple):
    matrix: Array
    log_det: Array


def _outer(vector: Array) -> Array:
    return vector[..., :, None] * vector[..., None, :]


def _diagonal(matrix: Array) -> Array:
    return matrix.diagonal(0, -2, -1)


def pooled_variance(sample: ThresholdMoments) -> Array:
    """Return the sampling variance of the pooled moment."""
    return (sample.influence**2).sum(axis=-1) + LEAST_VARIANCE / sample.k**2


def _pooled_terms(ops: Ops, sample: ThresholdMoments, curves: MomentCurves, pilot: Array) -> Array:
    """Return the pooled residual and its derivatives in log γ and γ, each (kind, threshold)."""

    def at(index: Array) -> Array:
        curve = curves.at(index[0])
        residuals, derivatives = sample.moments[index] - curve.value(pilot), curve.derivative(pilot)
        terms = residuals, derivatives, derivatives / ops.xp.exp(pilot)
        return ops.xp.stack([ops.matmul(term, sample.weights) for term in terms])[None]

    return ops.xp.moveaxis(ops.map_chunks(at, 1, ops.xp.arange(COUNT)), 0, -1)


def _regression(ops: Ops, sample: ThresholdMoments, terms: Array) -> _Regression:
    xp, q = ops.xp, sample.q
    residual, level, derivative = terms[:, :, None, None]
    shape = noise_shapes(ops, q)[:, None]
    sampling = ops.matmul(sample.influence, sample.influence.T)
    sampling = sampling + xp.diag(LEAST_VARIANCE / sample.k**2 + RIDGE * pooled_variance(sample))
    smooth = xp.exp(-((xp.log(q)[:, None] - xp.log(q)) ** 2) / 2)
    sizes = xp.asarray(REMAINDERS, q.dtype)[:, None, None]
    remainder = sizes**2 * smooth * _outer(q**2 * level[0, 0, 0])
    noise = NOISE_SPREAD**2 * _outer(derivative * shape)
    return _Regression(residual, level, derivative, shape, sampling, remainder, noise)


def _invert(ops: Ops, matrices: Array) -> Arrays:
    """Return the inverses and log determinants of positive definite matrices, by sweeping.

    The sweep operator compiles in a fraction of the time of `inv` and `slogdet`.
    """
    xp = ops.xp

    def sweep(state: _Sweep, item: Arrays) -> _Sweep:
        matrix, (unit,) = state.matrix, item
        column = (matrix * unit).sum(axis=-1)
        pivot = (column * unit).sum(axis=-1, keepdims=True)
        kept = matrix * _outer(1 - unit) - _outer(column * (1 - unit) - unit) / pivot[..., None]
        return _Sweep(kept, state.log_det + xp.log(xp.abs(pivot[..., 0])))

    start = _Sweep(matrices, xp.zeros_like(matrices[..., 0, 0]))
    swept = ops.scan(sweep, start, (xp.eye(COUNT, dtype=matrices.dtype),))
    return -swept.matrix, swept.log_det


def _solve(ops: Ops, model: _Regression) -> tuple[Array, Array, Array]:
    """Return the residuals' inverse covariance, it times their surprise, and the log evidence."""
    xp = ops.xp
    total = model.sampling + model.remainder + model.noise + SCALE_VARIANCE * _outer(model.level)
    inverse, log_det = _invert(ops, total)
    surprise = model.residual - model.derivative * model.shape
    solved = ops.matmul(inverse, surprise[..., None])[..., 0]
    evidence = -((solved * surprise).sum(axis=-1) + log_det) / 2
    # The wide prior of θ must not favour a kind for being flat in γ.
    steepness = xp.linalg.norm(model.level / xp.sqrt(_diagonal(model.sampling)), axis=-1)
    return inverse, solved, evidence + xp.log(steepness)


def _posterior(
    ops: Ops, model: _Regression, inverse: Array, solved: Array
) -> tuple[Array, Array, Array]:
    """Return each model's mean and covariance of (error, ν), and its remainder's mean square."""
    xp, level, derivative = ops.xp, model.level, model.derivative

    def mean(prior: Array) -> Array:
        return ops.matmul(prior, solved[..., None])[..., 0]

    def explained(one: Array, other: Array) -> Array:
        return (ops.matmul(one, inverse) * other).sum(axis=-1)

    def variance(prior: Array) -> Array:
        return _diagonal(prior) - explained(prior, prior)

    error, noise, remainder = model.sampling + model.remainder, model.noise, model.remainder
    means = xp.stack([mean(error) / level, model.shape + mean(noise) / derivative], axis=-1)
    cross = -explained(error, noise) / (level * derivative)
    entries = [variance(error) / level**2, cross, cross, variance(noise) / derivative**2]
    covariance = xp.stack(entries, axis=-1).reshape(*cross.shape, 2, 2)
    return means, covariance, (mean(remainder) ** 2 + variance(remainder)) / level**2


def second_order_bias(
    ops: Ops, sample: ThresholdMoments, curves: MomentCurves, pilot: Array, prior: Array
) -> Bias:
    xp = ops.xp
    model = _regression(ops, sample, _pooled_terms(ops, sample, curves, pilot))
    inverse, solved, evidence = _solve(ops, model)
    means, covariances, remainders = _posterior(ops, model, inverse, solved)
    # A kind whose evidence underflows keeps the least weight, so that it can be divided by.
    posterior = xp.exp(evidence - evidence.max()) * prior + xp.finfo(prior.dtype).tiny
    weight = posterior.sum(axis=(1, 2))
    within = posterior / weight[:, None, None]

    def average(values: Array) -> Array:
        return (within.reshape(within.shape + (1,) * (values.ndim - 3)) * values).sum(axis=(1, 2))

    mean = average(means)
    covariance = average(covariances + _outer(means)) - _outer(mean)
    return Bias(weight / weight.sum(), mean, covariance, average(remainders), model.level[:, 0, 0])
