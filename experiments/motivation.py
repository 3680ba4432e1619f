"""Why clipping helps: the rows that each estimator reads, and its error, on the paper's Γ₂."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxhr

from .clipping import sample_noisy
from .plotting import COLOURS, grid, parser, save

N, K, A = 1000, 100, 0.25
KS = range(25, 201, 25)
STYLES = {
    "empirical variogram": ("s-", COLOURS["EMP"]),
    "M1, nothing clipped": ("o:", COLOURS["M2"]),
    "M1, a = 0.25": ("o-", COLOURS["M1"]),
    "M1, a = 1": ("o--", "#009E73"),
}


def scores(ax, truth):
    """Draw the scores of the first two variables, by the part that each row plays for that pair."""
    rank = stats.rankdata(-np.asarray(sample_noisy(jax.random.key(0), truth, N)), axis=0)
    y, extreme = np.log(K * (N + 1) / (N * rank)), rank <= K
    own = extreme[:, :2].any(axis=1)
    others = extreme.any(axis=1) & ~own
    ax.scatter(*y[others, :2].T, s=7, color="#999999", label="only another variable is extreme")
    ax.scatter(*y[own, :2].T, s=7, color=COLOURS["M1"], label="one of the pair is extreme")
    clip, top = np.log(A), y.max() + 0.2
    ax.plot([clip, clip, top], [top, clip, clip], "k--", lw=1, label=f"the clip, −c = log {A}")
    ax.set(xlabel="score Ŷ₁", ylabel="score Ŷ₂", title=f"One sample, k = {K}", ylim=(None, 8))
    ax.set_yticks([-2, 0, 2, 4])
    ax.legend(frameon=False, fontsize=9, loc="upper left", borderaxespad=0.1)


def errors(ax, truth, replications):
    """Draw each estimator's mean L against k, and return those means."""
    estimators = [
        "EMP",
        lambda ranks, k, _: jaxhr.clipped_variogram(ranks, k, jnp.log(N / k)),
        "M1",
        lambda ranks, k, _: jaxhr.clipped_variogram(ranks, k, 0.0),
    ]
    table = jaxhr.simulation_study(
        jax.random.key(2),
        truth,
        n=N,
        k=KS,
        a=A,
        estimators=dict(zip(STYLES, estimators, strict=True)),
        replications=replications,
    ).pivot(index="k", columns="estimator", values="L")
    for name, (line, colour) in STYLES.items():
        ax.plot(table[name], line, color=colour, ms=3, label=name)
    ax.set(xlabel="k", ylabel="mean relative error L", title=f"{replications} samples")
    ax.set_ylim(0, None)
    ax.legend(frameon=False, fontsize=9, ncols=2, loc="lower center", borderaxespad=0.1)
    return table


def main(argv=None):
    args, truth = parser(__doc__, 300).parse_args(argv), jaxhr.paper_variogram(2)
    figure, (left, right) = grid(f"Weak dependence: the paper's Γ₂, n = {N}", 1, 2, 4.5, 3.2)
    scores(left, truth)
    print(errors(right, truth, args.replications).round(3).to_string())
    save(figure, args.out, "motivation")


if __name__ == "__main__":
    main()
