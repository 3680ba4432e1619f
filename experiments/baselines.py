"""The paper as a competent user would write it: the benchmark's contenders. None uses jaxhr."""

import math
import warnings

import numpy as np
from scipy import integrate, optimize, special, stats


def moment(gamma, c, order=1, ndtr=special.ndtr, xp=math):
    s = xp.sqrt(gamma)
    z = (c - gamma / 2) / s
    far, cdf = xp.exp(c) * ndtr(-(c + gamma / 2) / s), ndtr(z)
    pdf = xp.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    if order == 1:
        return far + s * pdf + (1 - gamma / 2 + c) * cdf
    return (
        2 * far
        - s * (gamma / 2 - c - 2) * pdf
        + (gamma**2 / 4 - gamma * c + (1 + c) ** 2 + 1) * cdf
    )


def ranks(x):
    return stats.rankdata(-x, axis=0)


def clipped(rank, k, c, order=1):
    n, d = rank.shape
    scores = np.maximum(np.log(k * (n + 1) / (n * rank)) + c, 0) ** order
    moments, gamma = scores.T @ (rank <= k) / k, np.zeros((d, d))
    for i in range(d):
        for j in range(i):
            target = (moments[i, j] + moments[j, i]) / 2
            gamma[i, j] = optimize.brentq(lambda g, t=target: moment(g, c, order) - t, 1e-9, 500)
    return gamma + gamma.T


def empirical(rank, k):
    y, d = -np.log(rank), rank.shape[1]
    sigma = sum(np.cov(y[rank[:, m] <= k].T) for m in range(d)) / d
    return np.diag(sigma)[:, None] + np.diag(sigma) - 2 * sigma


def direct_jax(x, k, c):
    """M1 with `jnp.argsort`, ignoring ties, and a bisection for all pairs at once."""
    import jax
    import jax.numpy as jnp

    n, d = x.shape
    order = jnp.argsort(-x, axis=0)
    places = jnp.arange(1, n + 1, dtype=x.dtype)[:, None]
    rank = jnp.zeros_like(x).at[order, jnp.arange(d)].set(places)
    scores = jnp.maximum(jnp.log(k * (n + 1) / (n * rank)) + c, 0)
    moments = jnp.matmul(scores.T, (rank <= k).astype(x.dtype), precision="highest") / k
    upper = jnp.triu_indices(d, 1)
    target = (moments + moments.T)[upper] / 2

    def halve(_, ends):
        middle = (ends[0] + ends[1]) / 2
        above = moment(middle, c, 1, jax.scipy.special.ndtr, jnp) > target
        return jnp.where(above, middle, ends[0]), jnp.where(above, ends[1], middle)

    steps = 25 if x.dtype == jnp.float32 else 40
    gamma = (
        jnp.zeros_like(moments)
        .at[upper]
        .set(jax.lax.fori_loop(0, steps, halve, (0 * target, 0 * target + 64))[1])
    )
    return gamma + gamma.T


def max_stable(rng, gamma, n):
    """Extremal functions, site by site, for all rows at once."""
    d = len(gamma)
    factor = np.zeros((d, d - 1))
    factor[1:] = np.linalg.cholesky((gamma[0, 1:, None] + gamma[0, 1:] - gamma[1:, 1:]) / 2)
    z = np.zeros((n, d))
    for j in range(d):
        time = rng.exponential(size=n)
        while (rows := np.flatnonzero(1 / time > z[:, j])).size:
            w = rng.normal(size=(rows.size, d - 1)) @ factor.T
            y = np.exp(w - w[:, [j]] - gamma[j] / 2) / time[rows, None]
            good = (y[:, :j] < z[rows, :j]).all(axis=1)
            z[rows[good]] = np.maximum(z[rows[good]], y[good])
            time[rows] += rng.exponential(size=rows.size)
    return z


def study(rng, gamma, n, ks, cs, replications):
    """L and D with axes (measure, replication, estimator and k), in the order EMP, M1, M2."""
    upper, results = np.triu_indices(len(gamma), 1), []
    for _ in range(replications):
        rank = ranks(max_stable(rng, gamma, n) + abs(rng.normal(size=(n, len(gamma)))))
        fits = [[empirical(rank, k)[upper] for k in ks]]
        fits += [[clipped(rank, k, c, order)[upper] for k in ks] for order in (1, 2) for c in cs]
        chi = [((rank <= k).T.astype(float) @ (rank <= k))[upper] / k for k in ks]
        error = np.sqrt(((np.array(fits) / gamma[upper] - 1) ** 2).mean(axis=-1))
        distance = abs(2 * special.ndtr(-np.sqrt(fits) / 2) - chi).mean(axis=-1)
        results.append([error.ravel(), distance.ravel()])
    return np.swapaxes(results, 0, 1)


def pairwise_jax(gamma, y, c):
    """The pairwise log likelihood in the limit, straight from its formula."""
    import jax.numpy as jnp
    from jax.scipy.stats import norm

    i, j = np.triu_indices(len(gamma), 1)
    high, low, s = jnp.maximum(y[:, i], y[:, j]), jnp.minimum(y[:, i], y[:, j]), gamma[i, j] ** 0.5
    z = s / 2 + (jnp.maximum(low, -c) - high) / s
    logs = jnp.where(low > -c, norm.logpdf(z) - jnp.log(s), norm.logcdf(z))
    return jnp.where(high > 0, logs - high - jnp.log(2 * norm.cdf(s / 2)), 0).sum()


def variance(gamma, c):
    """M1's asymptotic variance by `dblquad`, to a relative 1e-6."""
    s = math.sqrt(gamma)

    def r1(x, y):
        return special.ndtr(math.log(y / x) / s - s / 2)

    def r(x, y):
        return x * r1(x, y) + y * r1(y, x)

    def kernel(y, x):
        ax, ay, bx, by, x1, y1 = r1(x, 1), r1(y, 1), r1(1, x), r1(1, y), min(x, 1), min(y, 1)
        same = (1 - ax - ay) * r(min(x, y), 1) - (1 - ay) * bx * r(y, 1) - (1 - ax) * by * r(x, 1)
        same += min(x, y) * ax * ay + bx * by
        mixed = r(x1, y1) - ax * r(x1, y) - by * r(x1, 1) - ay * r(x, y1) - bx * r(1, y1)
        mixed += ax * ay * r(x, y) + bx * ay * y1 + ax * by * x1 + bx * by * r(1, 1)
        return (same + mixed) / (2 * x * y)

    # It warns of the kernel's kinks, and still reaches the accuracy that the benchmark checks.
    with warnings.catch_warnings(action="ignore", category=integrate.IntegrationWarning):
        total = integrate.dblquad(kernel, 0, math.exp(c), 0, math.exp(c), epsabs=0, epsrel=1e-6)[0]
    return total / (special.ndtr((c - gamma / 2) / s) / 2) ** 2
