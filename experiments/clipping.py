"""The clipping level studied by gradient: simulated risk, the best a, and the cost of a = 0.25."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxhr

from .plotting import grid, parser, save

N, K = 1000, 100
PAIRS = np.triu_indices(5, 1)


def sample_noisy(key, gamma, n):
    """The paper's data: max-stable, plus the absolute value of standard normal noise."""
    first, second = jax.random.split(key)
    x = jaxhr.sample_max_stable(first, gamma, n)
    return x + abs(jax.random.normal(second, x.shape))


def risk_curve(ax, slope_ax, replications):
    """The mean of L² for Γ₂, and its exact derivative in c, from the same replications."""
    truth, cs = jaxhr.paper_variogram(2), jnp.linspace(0.02, np.log(N / K), 24)

    def replicate(key):
        ranks = jaxhr.rank(sample_noisy(key, truth, N))

        def risk(c):
            return jaxhr.relative_error(jaxhr.clipped_variogram(ranks, K, c), truth) ** 2

        return jax.vmap(jax.value_and_grad(risk))(cs)

    def predicted(c):
        return jnp.mean(jaxhr.predicted_mse(truth[PAIRS], c, K, N) / truth[PAIRS] ** 2)

    simulated = jaxhr.monte_carlo(jax.random.key(0), replicate, replications)
    theory = jax.vmap(jax.value_and_grad(predicted))(cs)
    for axis, draws, curve, name in zip(
        (ax, slope_ax), simulated, theory, ("mean L²", "its derivative in c"), strict=True
    ):
        errors = 2 * draws.std(axis=0) / np.sqrt(replications)
        axis.errorbar(cs, draws.mean(axis=0), errors, fmt="o", ms=3, label="simulated")
        axis.plot(cs, curve, label="predicted")
        axis.axvline(np.log(4), color="grey", ls=":", label="a = 0.25")
        axis.set(xlabel="c", ylabel=name, title=f"Γ₂, k = {K}")
    slope_ax.axhline(0, color="black", lw=0.6)
    ax.legend(frameon=False)


def best_levels(ax):
    gammas, ks = jnp.geomspace(0.1, 12, 15), jnp.array([25.0, 50, 100, 200])
    for k in ks:
        best = jax.vmap(lambda gamma, k=k: jaxhr.tune_clipping(gamma, k, N))(gammas)
        ax.semilogx(gammas, jnp.exp(-best), "o-", ms=3, label=f"k/n = {k / N:.3g}")
    ax.axhline(0.25, color="grey", ls=":")
    ax.set(xlabel="γ", ylabel="best a", title="Least predicted MSE", ylim=(0, 1.03))
    ax.legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))


def comparison(number, k, replications):
    """Mean L with a = 0.25, and with c tuned on the truth or on the sample's own estimate."""
    truth = jaxhr.paper_variogram(number)
    oracle = jaxhr.tune_clipping(truth, k, N)
    each = jaxhr.tune_clipping(truth, k, N, per_pair=True)
    # The best c of a pair depends on its γ alone, so one curve serves every replication.
    gammas = jnp.geomspace(0.1, 12, 15)
    curve = jax.vmap(lambda gamma: jaxhr.tune_clipping(gamma, k, N))(gammas)

    def replicate(key):
        ranks = jaxhr.rank(sample_noisy(key, truth, N))
        first = jaxhr.clipped_variogram(ranks, k)
        levels = {
            "a = 0.25": np.log(4),
            "one c, from the truth": oracle,
            "each pair, from the truth": each,
            "each pair, from the sample": jnp.interp(first, gammas, curve),
        }
        return [
            {name: jaxhr.relative_error(jaxhr.clipped_variogram(ranks, k, c), truth)}
            for name, c in levels.items()
        ]

    results = jaxhr.monte_carlo(jax.random.key(number), replicate, replications)
    means = {name: float(errors.mean()) for result in results for name, errors in result.items()}
    return {"Γ": number, "k": k, "best a": np.exp(-oracle), **means}


def main(argv=None):
    args = parser(__doc__, 1000).parse_args(argv)
    figure, axes = grid(f"M1 without correction, n = {N}", 1, 3, 3.6, 3.1)
    risk_curve(axes[0], axes[1], args.replications)
    best_levels(axes[2])
    save(figure, args.out, "clipping")
    rows = [comparison(number, k, args.replications) for number in (1, 2) for k in (50, 100, 200)]
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
