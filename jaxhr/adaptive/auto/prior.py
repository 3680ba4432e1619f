"""The candidate models of the second-order bias, and their prior weights.

A model has a kind of copula, a shape of noise and a size of remainder. Every number here is tuned.
"""

import itertools

import numpy as np

from ...backend import Array, Ops

# The noise adds ν(q) = size × qᵖ / (qᵖ + bendᵖ) to every γ, and so fades in the tail.
POWERS = {1: (2.5, 0.8), 2: (1, 1.0), 3: (1, 1.5)}  # p: (factor on bend and size, prior weight)
BENDS, SIZES = (0.25, 0.6), (0.45, 2.6)
NOISELESS = 0.6  # the prior chance of no noise at all
NOISE_SPREAD = 0.6  # the standard deviation of the size, relative to it

# The remainder, in log γ, has the standard deviation size × q²: none, some, or much.
REMAINDERS = (0, 1.5, 6)
MODERATE = 0.6  # the chance of the middle size, if there is a remainder
REMAINDER_CHANCE = {"clean": 0.1, "noisy": 0.4, "unrelated": 0.6}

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
    """ν with axes (shape, threshold). The first shape is no noise."""
    power, bend, size, _ = ops.floats(q, _NOISES.T[..., None])[1]
    return ops.xp.vstack([0 * q, size * q**power / (q**power + bend**power)])


def _weights(case: str) -> np.ndarray:
    """Prior weights with axes (shape of noise, size of remainder)."""
    noisy = (1 - NOISELESS) * _NOISES[:, 3] / _NOISES[:, 3].sum()
    shapes = np.append(NOISELESS * (case != "noisy"), noisy * (case != "clean"))
    chance = REMAINDER_CHANCE[case]
    return np.outer(shapes, [1 - chance, MODERATE * chance, (1 - MODERATE) * chance])


def candidate_models(ops: Ops, bulk: Array, n: int | Array, mean_chi: Array) -> tuple[Array, Array]:
    """The kinds, and weights with axes (kind, shape of noise, size of remainder).

    A weight is the prior times the likelihood of the bulk's kind under that model.
    """
    xp, error = ops.xp, (KIND_VARIANCE / n) ** 0.5

    def named(centre: float | Array, width: float | Array) -> Array:
        return NAMED * xp.exp(-(((bulk - centre) / width) ** 2) / 2) / width

    pulled = (base + slope * mean_chi for base, slope in zip(NOISY_MAX_STABLE, BY_CHI, strict=True))
    by_kind = {
        "clean": [named(0, error), named(1, error), FREE, FREE],
        "noisy": [named(*NOISY_PARETO), named(*pulled), 0, 0],
        "unrelated": list(UNRELATED),
    }
    terms = [
        xp.asarray(weights, bulk.dtype)[:, None, None] * xp.asarray(_weights(case), bulk.dtype)
        for case, weights in by_kind.items()
    ]
    kinds = xp.asarray([0, 1, bulk - error, bulk + error], bulk.dtype)
    return xp.clip(kinds, 0, LARGEST_KIND), xp.stack(terms).sum(axis=0)
