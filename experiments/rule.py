"""Learn a rule from a sample to M1's k and c by gradient, and judge it on unseen models."""

import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

import jaxhr

from .auto import SUITES, tuning_data
from .plotting import parser

SIZES, VARIABLES, MODELS = (500, 1500, 5000), 6, 200  # each model gives four kinds of data
MEAN_GAMMA = (0.2, 6)  # between which a model's is log-uniform
PROBES = list(itertools.product((0.1, 0.03, 0.3), (0.0, 1.0)))  # the k/n and c of the features
LARGEST = 60  # at which every estimate is capped, since an infinite one has no gradient
HIDDEN, BATCH, RATE = 16, 12, 0.02


def features(ranks):
    """The sample's size, its mean log γ̂, and how that moves with the threshold and the clip."""
    pairs, levels = np.triu_indices(ranks.rank.shape[-1], 1), []
    for share, c in PROBES:
        gamma = jaxhr.clipped_variogram(ranks, share * ranks.n, c, correction="ranks")
        levels.append(np.log(np.clip(gamma[pairs], 1 / LARGEST, LARGEST)).mean())
    return np.r_[np.log(ranks.n / 1500), levels[0], 3 * (levels[1:] - levels[0])]


def choose(params, inputs, n):
    """A k/n up to 1/2, and a c below −log(k/n), from as many features as the rule reads."""
    hidden = jnp.tanh(inputs[: len(params["in"])] @ params["in"] + params["bias"])
    share, depth = jax.nn.sigmoid(hidden @ params["out"] + params["start"])
    k = 2 + share * n / 2
    return k, depth * jnp.log(n / k)


def error(estimate, truth):
    return jaxhr.relative_error(estimate.clip(max=LARGEST), truth)


def training_set(rng, n, models):
    samples = []
    for _ in range(models):
        gamma = jaxhr.random_variogram(rng, VARIABLES, np.exp(rng.uniform(*np.log(MEAN_GAMMA))))
        ranked = map(jaxhr.rank, tuning_data(rng, gamma, n).values())
        samples += [(ranks, features(ranks), gamma) for ranks in ranked]
    return jax.tree.map(lambda *leaves: jnp.asarray(np.stack(leaves)), *samples)


def loss(params, ranks, inputs, truth):
    return error(jaxhr.clipped_variogram(ranks, *choose(params, inputs, ranks.n)), truth)


def train(sets, inputs, steps):
    """Minimise the sum, over the sizes of sample, of the logarithm of the mean L."""
    rng = np.random.default_rng(1)
    params = {"in": rng.normal(size=(inputs, HIDDEN)) / 2, "bias": rng.normal(size=HIDDEN) / 2}
    params |= {"out": np.zeros((HIDDEN, 2)), "start": np.array([-1.4, 0.4])}  # the paper's choice
    optimiser = optax.chain(
        optax.clip_by_global_norm(1), optax.adam(optax.cosine_decay_schedule(RATE, steps))
    )

    def risk(params, batches):
        return sum(jnp.log(jax.vmap(loss, (None, 0, 0, 0))(params, *b).mean()) for b in batches)

    @jax.jit
    def step(params, state, sets, chosen):
        gradient = jax.grad(risk)(params, jax.tree.map(lambda leaf: leaf[chosen], sets))
        updates, state = optimiser.update(gradient, state)
        return optax.apply_updates(params, updates), state

    state = optimiser.init(params := jax.tree.map(jnp.asarray, params))
    for chosen in rng.integers(len(sets[0][1]), size=(steps, BATCH)):
        params, state = step(params, state, sets, chosen)
    return params


def errors(rules, data, truth):
    ranks = jaxhr.rank(data)
    estimates = {"paper": jaxhr.clipped_variogram(ranks, ranks.n // 10)}
    inputs = features(ranks)
    for name, params in rules.items():
        k, c = map(float, jax.jit(choose)(params, inputs, ranks.n))
        estimates[name] = jaxhr.clipped_variogram(ranks, k, c)
    estimates["auto"] = jaxhr.auto_variogram(ranks)
    return {name: error(estimate, truth) for name, estimate in estimates.items()}


def judge(rules, suite, replications):
    """Each scenario's mean L, over that of the paper's choice."""
    gammas, sizes, draw = SUITES[suite]
    rng, rows = np.random.default_rng(2), []
    for name, n, _ in itertools.product(gammas, sizes, range(replications)):
        for kind, data in draw(rng, gammas[name], n).items():
            rows.append({"Γ": name, "n": n, "data": kind, **errors(rules, data, gammas[name])})
    table = pd.DataFrame(rows).groupby(["Γ", "n", "data"], sort=False).mean()
    return table.div(table.pop("paper"), axis=0)


def main(argv=None):
    arguments = parser(__doc__, 50)
    arguments.add_argument("--steps", type=int, default=2000)
    args = arguments.parse_args(argv)
    warnings.filterwarnings("ignore", ".*(is estimated as|are tied|ranks bias)")
    rng = np.random.default_rng(0)
    sets = [training_set(rng, n, MODELS) for n in SIZES]
    seen = {"from n alone": 1, "from the sample": 1 + len(PROBES)}
    rules = {name: train(sets, inputs, args.steps) for name, inputs in seen.items()}
    for n in SIZES:
        k, c = choose(rules["from n alone"], np.log([n / 1500]), n)
        print(f"from n alone: n = {n}, k = {k:.0f}, a = {np.exp(-c):.2f}")
    for suite in SUITES:
        ratios = judge(rules, suite, args.replications)
        summary = {
            "geometric mean": np.exp(np.log(ratios).mean()),
            "worst": ratios.max(),
            "beats the paper": (ratios < 1).sum(),
            "beats auto": ratios.lt(ratios["auto"], axis=0).sum(),
        }
        print(f"\n{suite}, {len(ratios)} scenarios\n{pd.DataFrame(summary).round(2)}", flush=True)


if __name__ == "__main__":
    main()
