"""Learn a clipped score with optax, and judge it on fresh samples against M1 at its best."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

import jaxhr

from .clipping import PAIRS, N, sample_noisy
from .plotting import grid, parser, save

C = np.log(4)
# They end where the ranks of the smallest k do. The asymptotic variance hardly sees a score beyond,
# so it would drift there, and add a large bias.
KNOTS = np.linspace(0, 4.5, 19)
M1 = np.log(np.diff(KNOTS, prepend=-0.01))
"""The parameters of φ(u) = u up to the last knot, from which every search starts."""
KS = np.array([25, 35, 50, 70, 85, 100, 125, 150, 200])
STEPS, RATE = 150, 0.15


def score_of(params):
    """A jump at the clip, then a rise between each pair of knots."""
    return lambda u: jnp.interp(u, KNOTS, jnp.cumsum(jnp.exp(params)))


def minimise(loss):
    optimiser = optax.adam(optax.cosine_decay_schedule(RATE, STEPS))

    def step(carry, _):
        updates, state = optimiser.update(jax.grad(loss)(carry[0]), carry[1])
        return (optax.apply_updates(carry[0], updates), state), None

    start = jnp.asarray(M1)
    return jax.lax.scan(step, (start, optimiser.init(start)), length=STEPS)[0][0]


def errors(params, k, c, ranks, truth):
    """L for each sample. With no parameters, that of M1."""
    score = None if params is None else score_of(params)
    return jaxhr.relative_error(jaxhr.clipped_variogram(ranks, k, c, score=score), truth)


@jax.jit
def least_variance(k, ranks, truth):
    def loss(params):
        variance = jaxhr.asymptotic_variance(truth[PAIRS], C, score=score_of(params))
        return jnp.log(jnp.mean(variance / truth[PAIRS] ** 2))

    return minimise(loss)


@jax.jit
def least_predicted_error(k, ranks, truth):
    def loss(params):
        mse = jaxhr.predicted_mse(truth[PAIRS], C, k, N, score=score_of(params))
        return jnp.log(jnp.mean(mse / truth[PAIRS] ** 2))

    return minimise(loss)


@jax.jit
def least_simulated_error(k, ranks, truth):
    return minimise(lambda params: jnp.log(errors(params, k, C, ranks, truth).mean()))


def candidates(ranks, truth):
    """For each estimator, the (parameters, k, c) among which the training samples choose."""
    steadiest = least_variance(None, ranks, truth)
    return {
        "M1, best k and c": [
            (None, k, c) for k in KS for c in np.linspace(0, np.log(N / k), 13).tolist()
        ],
        "M1, best k": [(None, k, C) for k in KS],
        "least variance": [(steadiest, k, C) for k in KS],
        "least predicted error": [(least_predicted_error(k, ranks, truth), k, C) for k in KS],
        "least simulated error": [(least_simulated_error(k, ranks, truth), k, C) for k in KS],
    }


def samples(seed, truth, count):
    draw = functools.partial(sample_noisy, gamma=truth, n=N)
    return jaxhr.rank(jaxhr.monte_carlo(jax.random.key(seed), draw, count))


def train(number, count):
    truth = jnp.asarray(jaxhr.paper_variogram(number))
    ranks = samples(number, truth, count)
    return {
        name: min(options, key=lambda one: float(errors(*one, ranks, truth).mean()))
        for name, options in candidates(ranks, truth).items()
    }


def judge(chosen, number, count):
    """Mean L on fresh samples, and the standard error of its gap to the first estimator."""
    truth = jnp.asarray(jaxhr.paper_variogram(number))
    ranks = samples(100 + number, truth, count)
    found = pd.DataFrame({name: errors(*one, ranks, truth) for name, one in chosen.items()})
    return {
        f"L on Γ{number}": found.mean(),
        f"± {number}": found.sub(found.iloc[:, 0], axis=0).sem(),
    }


def draw(ax, chosen, number):
    u = np.linspace(1e-6, 5, 500)
    for name, (params, k, c) in chosen.items():
        y = np.r_[-1.6, -c, u - c]
        values = np.r_[0, 0, u if params is None else score_of(params)(u)]
        label = f"{name}; k = {k}"
        ax.plot(
            y[y < 3],
            values[y < 3] / np.interp(1, y, values),
            "-" if params is not None else ":",
            label=label,
        )
    ax.set(
        xlabel="y",
        ylabel="score, scaled to 1 at y = 1",
        title=f"Trained on Γ{number}",
        xlim=(-1.6, 3),
        ylim=(0, 3),
    )
    ax.legend(frameon=False, fontsize=8)


def main(argv=None):
    args = parser(__doc__, 4000).parse_args(argv)
    figure, axes = grid(f"Learned scores, n = {N}", 1, 2, 4.8, 3.6)
    for number, ax in zip((1, 2), axes, strict=True):
        chosen = train(number, args.replications // 10)
        table = pd.DataFrame([(k, np.exp(-c)) for _, k, c in chosen.values()], chosen, ["k", "a"])
        for other in (1, 2):
            table = table.assign(**judge(chosen, other, args.replications))
        print(f"Trained on Γ{number}\n{table.round(4).to_string()}", flush=True)
        draw(ax, chosen, number)
    save(figure, args.out, "scores")


if __name__ == "__main__":
    main()
