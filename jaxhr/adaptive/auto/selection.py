"""Step 4: the threshold at which the differences between pairs are best determined.

What all pairs share has been estimated from all thresholds, so it does not enter the risk.
"""

from ...backend import Array, Ops
from .bias import Bias
from .curves import MomentCurves
from .thresholds import Moments

# Fixed: the risk is a mean over pairs, and this many, spread over the range of γ, are enough.
MOST_PAIRS = 2000
# Tuned: the most by which a flat curve counts as raising a pair's variance.
MOST_INFLATION = 10
# Tuned: weights of the squared noise and remainder, part of which is wrong for any one pair.
NOISE_RISK, REMAINDER_RISK = 0.2, 0.8
# Tuned: the weight of the variance between the kinds' estimates.
MODEL_RISK = 2


def choose_threshold(
    ops: Ops, sample: Moments, curves: MomentCurves, pilot: Array, bias: Bias
) -> Array:
    """Its index. Each term of the risk is a mean square in log γ, by kind and threshold."""
    xp = ops.xp
    some = xp.argsort(pilot[0])[:: 1 + pilot.shape[1] // MOST_PAIRS]
    pilot = pilot[:, None, some]
    inflation = xp.minimum(curves.pareto_slope(pilot) / curves.slope(pilot), MOST_INFLATION)
    variance = ((1 + xp.exp(-pilot / 2)) * inflation).mean(axis=-1) / sample.k
    noise = bias.mean[..., 1] ** 2 * xp.exp(-2 * pilot).mean(axis=-1)
    fits = curves.invert(sample.moments[:, some])
    fits = fits - fits.mean(axis=-1, keepdims=True)
    between = ((fits - (bias.weight[:, None, None] * fits).sum(axis=0)) ** 2).mean(axis=-1)
    risk = variance + NOISE_RISK * noise + REMAINDER_RISK * bias.remainder + MODEL_RISK * between
    return xp.argmin(ops.matmul(bias.weight, risk))
