"""The manual's recipes for raw data, run as they stand there on many samples."""

import functools
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import expit
from scipy import optimize

import jaxhr

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
Z = 1.96
DRAWS = 30


def noisy(rng, gamma, n):
    """The paper's data: max-stable, plus the absolute value of normal noise."""
    return jaxhr.sample_max_stable(rng, gamma, n) + abs(rng.normal(size=(n, len(gamma))))


SAMPLERS = {"max-stable": jaxhr.sample_max_stable, "noisy": noisy, "Pareto": jaxhr.sample_pareto}


@functools.cache
def manual(page, name):
    """Run a page's examples until one defines the name, and return all that they have defined."""
    names = {}
    for code in BLOCK.findall((DOCS / page).read_text()):
        exec(compile(code, page, "exec"), names)
        if name in names:
            return names
    raise LookupError(f"{page} defines no {name}")


def judged(errors, stderrs):
    """Summarise errors of estimates, and the coverage of their normal 95% intervals."""
    errors, covered = np.asarray(errors), abs(np.asarray(errors)) < Z * np.asarray(stderrs)
    return {"bias": errors.mean(), "error": np.sqrt((errors**2).mean()), "covers": covered.mean()}


def _quadratic(params, z):
    return jnp.exp(jnp.polyval(params, z))[:, None]


def _curves(page, ranks, z, places, k, q):
    """Return log γ at some places by the page's regression, with each of three models."""

    def fitted(model, start):
        return jnp.log(model(page["regress"](model, start, ranks, z, k, q), places))

    def local(at):
        weights = jnp.exp(-(((z - at) / 0.15) ** 2) / 2)
        nearby, share = jaxhr.rank(ranks, weights=weights), k / len(z)
        return jaxhr.clipped_variogram(nearby, share * weights.sum(), correction="ranks")[0, 1]

    untrained = page["untrained"] | {"out": np.zeros((4, 1))}
    return {
        "quadratic": fitted(_quadratic, jnp.zeros(3))[:, 0],
        "network": fitted(page["network"], untrained)[:, 0, 1],
        "kernel": jnp.log(jax.vmap(local)(places)),
    }


def regression(replications, resampled=0, n=8000, k=400):
    """A pair with log γ = log γ₀ + z − z²/2. Only the first `resampled` samples get intervals."""
    page, rows = manual("jax.md", "regress"), {}
    z, places = jnp.linspace(-1, 1, n), (jnp.arange(20) - 9.5) / 10
    for data, q in (("Pareto", 0), ("max-stable", k / n)):
        curves = jax.jit(functools.partial(_curves, page, z=z, places=places, k=k, q=q))

        @jax.jit
        def sample(key, level, sampler=SAMPLERS[data]):
            gammas = level * jnp.exp(z - z**2 / 2)[:, None, None] * (1 - jnp.eye(2))
            return jaxhr.rank(
                jax.vmap(sampler, (0, 0, None))(jax.random.split(key, n), gammas, 1)[:, 0]
            )

        for level in (0.3, 2.0):
            keys = jax.random.split(jax.random.key(int(10 * level)), (replications, 2))
            samples = [sample(key, level) for key in keys[:, 0]]
            found = [curves(ranks) for ranks in samples]
            draws = [
                jaxhr.bootstrap(keys[r, 1], curves, samples[r], DRAWS) for r in range(resampled)
            ]
            for name in found[0]:
                errors = np.array([one[name] for one in found]) - (
                    np.log(level) + places - places**2 / 2
                )
                stderrs = np.reshape(
                    [one[name].std(axis=0, ddof=1) for one in draws], (-1, len(places))
                )
                covers = judged(errors[:resampled], stderrs)["covers"] if resampled else np.nan
                rows[name, data, level] = judged(errors, np.nan) | {"covers": covers}
    return pd.DataFrame(rows).T.sort_index()


def _described(params):
    """From the Bayesian example's parameters to the scale and the smoothness."""
    return np.stack([np.exp(params[..., 0]), 2 * expit(params[..., 1])], axis=-1)


def _as_they_are(page, q):
    """Return log likelihoods that a sampler might get unadjusted, with their fits' options."""

    def whole(censored, params, y):
        values = jaxhr.log_density(y, page["variogram"](params), censored=censored, points=64)
        return jnp.where((y > 0).any(axis=1), values, 0).sum()

    pairwise = {"loss": "pairwise", "c": 0.0, "correction": "max-stable"}
    return {
        "pairwise, unadjusted": (functools.partial(page["log_likelihood"], q=q), pairwise),
        "censored, unadjusted": (functools.partial(whole, True), {"loss": "censored"}),
        "plain, unadjusted": (functools.partial(whole, False), {"loss": "likelihood"}),
    }


def bayes(replications, samplers=SAMPLERS, rivals=True, seed=1, n=2000, k=200):
    """The mean of the posterior median, and the coverage of the central 95% interval.

    The recipe is sampled with NUTS. Its rivals get the normal approximation at their maximum.
    """
    page, truth, rows = manual("jax.md", "posterior"), np.array([2.0, 1.0]), []
    rng, gamma = np.random.default_rng(seed), jaxhr.brown_resnick(page["sites"], *truth)
    others = _as_they_are(page, k / n) if rivals else {}
    hessians = {name: jax.jit(jax.hessian(function)) for name, (function, _) in others.items()}
    for data, sampler in samplers.items():
        for key in jax.random.split(jax.random.key(0), replications):
            x = sampler(rng, gamma, n)
            found = {
                "the recipe": np.quantile(page["posterior"](key, x, k), [0.025, 0.5, 0.975], 0)
            }
            for name, (_, options) in others.items():
                best = jaxhr.fit_model(x, page["variogram"], jnp.zeros(2), k=k, **options).params
                curvature = -hessians[name](best, jaxhr.to_exceedances(x, k, all_rows=True))
                found[name] = best + np.outer([-Z, 0, Z], np.diag(np.linalg.inv(curvature)) ** 0.5)
            for name, quantiles in found.items():
                lower, median, upper = _described(np.asarray(quantiles))
                covers = (lower < truth) & (truth < upper)
                rows.append([name, data, *median, *covers, upper[0] - lower[0]])
    names = ["", "data", "scale", "smoothness", "scale covered", "smoothness covered", "width"]
    return pd.DataFrame(rows, columns=names).groupby(["", "data"], sort=False).mean()


def near_pairs(replications, n=2000, k=100):
    """The recipe for many sites, with the errors that `fit_model` gives for the same pairs."""
    page, rng, rows = manual("jax.md", "fit_field"), np.random.default_rng(2), {}
    places = page["places"]
    distance = np.linalg.norm(places[:, None] - places, axis=-1)
    near = distance <= np.sort(distance, axis=1)[:, 10:11]
    options = {"k": k, "loss": "pairwise", "correction": "max-stable", "weights": near | near.T}
    gamma, family = jaxhr.brown_resnick(places, 0.1, 1.0), jaxhr.brown_resnick_model(places)
    for data, sampler in SAMPLERS.items():
        errors, stderrs = [], []
        for _ in range(replications):
            x = sampler(rng, gamma, n)
            errors.append(np.array(page["fit_field"](x, places, k)) / (0.1, 1.0) - 1)
            stderrs.append(jaxhr.fit_model(x, family, **options).to_frame().stderr / (0.1, 1.0))
        for name, *columns in zip(
            ("scale", "smoothness"), np.transpose(errors), np.transpose(stderrs), strict=True
        ):
            rows[data, name] = judged(*columns)
    return pd.DataFrame(rows).T


def single_pairs(replications, n=2000, k=200):
    """The errors of log γ in Γ₂, and the coverage of the bootstrap's intervals."""
    page, rng, rows = manual("likelihoods.md", "score_matching"), np.random.default_rng(3), {}
    truth = jaxhr.paper_variogram(2)
    for data, sampler in SAMPLERS.items():
        samples = [sampler(rng, truth, n) for _ in range(replications)]
        errors = [page["log_estimate"](x) - np.log(truth[0, 1:]) for x in samples]
        with np.errstate(invalid="ignore"):  # an infinite estimate has no spread
            spread = [jaxhr.bootstrap(rng, page["log_estimate"], x, 100).std(0) for x in samples]
        rows["likelihood_variogram", data] = judged(errors, spread)
        errors = []
        for x in samples:
            y = jaxhr.to_exceedances(x, k)
            best = optimize.minimize(page["score_matching"], np.zeros(10), (y[: 2 * k],), jac=True)
            errors.append(np.log(jaxhr.params_to_gamma(best.x)[0, 1:] / truth[0, 1:]))
        rows["score matching", data] = judged(errors, np.nan) | {"covers": np.nan}
    return pd.DataFrame(rows).T.sort_index()


def conditional(replications, n=2000, k=200):
    """Predict that a variable is extreme, from two others on fresh rows, with `model_gamma`."""
    rng, rows = np.random.default_rng(4), []
    for data, sampler in SAMPLERS.items():
        for _ in range(replications):
            x = sampler(rng, jaxhr.paper_variogram(2), 2 * n)
            model, y = jaxhr.fit(x[:n], k=k).model_gamma, jaxhr.to_exceedances(x[n:], k)
            for row in y[(y[:, [0, 2]] > 0).any(axis=1)]:
                given = np.where([1, 0, 1, 0, 0], row, np.nan)
                draws = jaxhr.sample_conditional(rng, model, 200, given=given)[:, 1]
                lower, upper = np.quantile(draws, [0.05, 0.95])
                rows.append([data, np.mean(draws > 0), row[1] > 0, lower < row[1] < upper])
    names = ["data", "predicted", "observed", "90% interval covers"]
    return pd.DataFrame(rows, columns=names).groupby("data").mean()
