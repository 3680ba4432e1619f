"""Standard errors and confidence limits for the entries of an estimate."""

import math

import numpy as np

from ..backend import Array, checks
from ..theory.copula import chi_to_gamma


def normal_quantile(level: float) -> float:
    wanted = "between 0 and 1, such as 0.95"
    from scipy import special

    array = checks.require("level", level, lambda v: (v > 0) & (v < 1), wanted)
    return float(special.ndtri((1 + float(checks.scalar("level", array))) / 2))


def wald_limits(values: Array, errors: Array, level: float) -> tuple[Array, Array]:
    margin = normal_quantile(level) * errors
    return values - margin, values + margin


def chi_stderr(gamma: Array, stderr: Array) -> Array:
    """Return the delta method's standard error of χ, which tends to 0 at both ends."""
    inside = (gamma > 0) & np.isfinite(np.asarray(stderr))
    safe = np.where(inside, gamma, 1)
    derivative = np.exp(-safe / 8) / np.sqrt(8 * math.pi * safe)
    return np.where(np.isnan(np.asarray(gamma)), math.nan, derivative * np.where(inside, stderr, 0))


def log_limits(
    gamma: Array, stderr: Array, critical: float, chi: Array, k: int | Array, held: bool = False
) -> tuple[Array, Array]:
    """Return the limits γ exp(∓ critical × stderr / γ).

    At 0 and ∞ that says nothing, so the other limit is Clopper and Pearson's for the empirical χ,
    as a proportion of k. An upper limit that is `held` stays below γ + 2 × critical × stderr, for
    an error with an additive part, which on the log scale would explode at a small γ.
    """
    from scipy import special

    inside = (gamma > 0) & (gamma < math.inf)
    with np.errstate(over="ignore"):
        factor = np.exp(
            critical * stderr / np.where(inside, gamma, 1), where=inside, out=np.ones_like(gamma)
        )
    lower, upper = gamma / factor, gamma * factor
    furthest = gamma + 2 * critical * stderr
    upper = np.minimum(upper, furthest) if held else upper
    tail, joint = special.ndtr(-critical), np.clip(chi * k, 1e-9, k - 1e-9)
    joint, k = np.broadcast_to(joint, gamma.shape), np.broadcast_to(k, gamma.shape)
    for end, limit, quantile in ((0, upper, tail), (math.inf, lower, 1 - tail)):
        at = gamma == end
        hits, misses = joint[at] + (end > 0), k[at] - joint[at] + (end == 0)
        limit[at] = chi_to_gamma(special.betaincinv(hits, misses, quantile))
    return lower, upper
