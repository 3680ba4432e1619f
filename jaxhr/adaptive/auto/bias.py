"""Step 3: the second-order bias, by Bayesian model averaging.

At the thresholds q, the pooled moment less its value at the pilot estimate is modelled as

    (its slope in log γ) × θ  +  (its slope in γ) × ν(q)  +  remainder(q)  +  sampling error.

θ rescales all γ. The noise ν(q) adds to every γ, and the remainder is a smooth Gaussian process.
Within each model of `prior` all of this is linear and Gaussian, so its evidence has a closed form.
"""

from typing import NamedTuple

from ...backend import Array, Arrays, Ops
from .curves import MomentCurves
from .prior import NOISE_SPREAD, REMAINDERS, noise_shapes
from .thresholds import COUNT, Moments

# Fixed: the prior variance of θ, wide enough to leave it to the data.
SCALE_VARIANCE = 9
# Tuned: added to the diagonal of the estimated covariance, relative to it, since it is noisy.
RIDGE = 0.03
# Fixed: k² times a variance that keeps the covariance invertible for identical columns.
LEAST_VARIANCE = 1e-3


class Bias(NamedTuple):
    """The posterior. `weight` is that of each kind, and the rest is given the kind.

    The axes are (kind, threshold, ...), or (kind, ...) once `at` has picked a threshold.
    """

    weight: Array
    mean: Array
    """(..., 2): the pooled error in log γ, from the remainder and sampling; and the noise ν."""
    covariance: Array
    remainder: Array
    """Its mean square, in log γ."""
    level: Array
    """The pooled moment's slope in log γ."""

    def at(self, index: Array) -> "Bias":
        return Bias(self.weight, *(field[:, index] for field in self[1:]))


class _Regression(NamedTuple):
    """All models at once. The axes broadcast to (kind, shape, size, threshold[, threshold])."""

    residual: Array
    level: Array
    slope: Array
    shape: Array
    sampling: Array
    remainder: Array
    noise: Array
    """This and the last two are prior covariances of the pooled moment."""


def _outer(vector: Array) -> Array:
    return vector[..., :, None] * vector[..., None, :]


def _diagonal(matrix: Array) -> Array:
    return matrix.diagonal(0, -2, -1)


def pooled_variance(sample: Moments) -> Array:
    """The sampling variance of the pooled moment."""
    return (sample.influence**2).sum(axis=-1) + LEAST_VARIANCE / sample.k**2


def _pooled_terms(ops: Ops, sample: Moments, curves: MomentCurves, pilot: Array) -> Array:
    """The pooled residual, and its slopes in log γ and in γ, each with axes (kind, threshold)."""

    def at(index: Array) -> Array:
        curve = curves.at(index[0])
        slopes = curve.slope(pilot)
        terms = sample.moments[index] - curve.value(pilot), slopes, slopes / ops.xp.exp(pilot)
        return ops.xp.stack([ops.matmul(term, sample.weights) for term in terms])[None]

    return ops.xp.moveaxis(ops.map_chunks(at, 1, ops.xp.arange(COUNT)), 0, -1)


def _regression(ops: Ops, sample: Moments, terms: Array) -> _Regression:
    xp, q = ops.xp, sample.q
    residual, level, slope = terms[:, :, None, None]
    shape = noise_shapes(ops, q)[:, None]
    sampling = ops.matmul(sample.influence, sample.influence.T)
    sampling = sampling + xp.diag(LEAST_VARIANCE / sample.k**2 + RIDGE * pooled_variance(sample))
    smooth = xp.exp(-((xp.log(q)[:, None] - xp.log(q)) ** 2) / 2)
    sizes = xp.asarray(REMAINDERS, q.dtype)[:, None, None]
    remainder = sizes**2 * smooth * _outer(q**2 * level[0, 0, 0])
    noise = NOISE_SPREAD**2 * _outer(slope * shape)
    return _Regression(residual, level, slope, shape, sampling, remainder, noise)


def _invert(ops: Ops, matrices: Array) -> Arrays:
    """The inverses and log determinants of positive definite matrices, by the sweep operator.

    It compiles in a fraction of the time of `inv` and `slogdet`.
    """
    xp = ops.xp

    def sweep(state: Arrays, item: Arrays) -> Arrays:
        (matrix, log_det), unit = state, item[0]
        column = (matrix * unit).sum(axis=-1)
        pivot = (column * unit).sum(axis=-1, keepdims=True)
        kept = matrix * _outer(1 - unit) - _outer(column * (1 - unit) - unit) / pivot[..., None]
        return kept, log_det + xp.log(xp.abs(pivot[..., 0]))

    start: Arrays = matrices, xp.zeros_like(matrices[..., 0, 0])
    swept, log_det = ops.scan(sweep, start, (xp.eye(COUNT, dtype=matrices.dtype),))
    return -swept, log_det


def _solve(ops: Ops, model: _Regression) -> tuple[Array, Array, Array]:
    """The inverse covariance of the residuals; it times their surprise; and the log evidence."""
    xp = ops.xp
    total = model.sampling + model.remainder + model.noise + SCALE_VARIANCE * _outer(model.level)
    (inverse, log_det), surprise = _invert(ops, total), model.residual - model.slope * model.shape
    solved = ops.matmul(inverse, surprise[..., None])[..., 0]
    evidence = -((solved * surprise).sum(axis=-1) + log_det) / 2
    # The wide prior of θ must not favour a kind for being flat in γ.
    steepness = xp.linalg.norm(model.level / xp.sqrt(_diagonal(model.sampling)), axis=-1)
    return inverse, solved, evidence + xp.log(steepness)


def _posterior(
    ops: Ops, model: _Regression, inverse: Array, solved: Array
) -> tuple[Array, Array, Array]:
    """In each model: the mean and covariance of (error, ν), and the remainder's mean square."""
    xp, level, slope = ops.xp, model.level, model.slope

    def mean(prior: Array) -> Array:
        return ops.matmul(prior, solved[..., None])[..., 0]

    def explained(one: Array, other: Array) -> Array:
        return (ops.matmul(one, inverse) * other).sum(axis=-1)

    def variance(prior: Array) -> Array:
        return _diagonal(prior) - explained(prior, prior)

    error, noise, remainder = model.sampling + model.remainder, model.noise, model.remainder
    means = xp.stack([mean(error) / level, model.shape + mean(noise) / slope], axis=-1)
    cross = -explained(error, noise) / (level * slope)
    entries = [variance(error) / level**2, cross, cross, variance(noise) / slope**2]
    covariance = xp.stack(entries, axis=-1).reshape(*cross.shape, 2, 2)
    return means, covariance, (mean(remainder) ** 2 + variance(remainder)) / level**2


def second_order_bias(
    ops: Ops, sample: Moments, curves: MomentCurves, pilot: Array, prior: Array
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
