"""The likelihoods: against the clipped moments, in the manual's recipes, and on Colorado's rain."""

import contextlib
import itertools
import os
import warnings

import jax
import numpy as np
import pandas as pd

import jaxhr

from . import models, recipes
from .plotting import grid, parser, save

KS, MONTHS = [50, 100, 200], ["Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct"]


def rivals(replications):
    """The mean L on the paper's models, with n = 1000. A star marks the max-stable correction."""
    tables = []
    for number in (1, 2):
        for model in ("noisy", "pareto"):
            for correction, star, others in (
                ("none", "", ["EMP", "auto"]),
                ("max-stable", "*", []),
            ):
                table = jaxhr.simulation_study(
                    jax.random.key(number),
                    jaxhr.paper_variogram(number),
                    k=KS,
                    a=[0.25, 1],
                    estimators=["M1", "M2", "likelihood", *others],
                    model=model,
                    correction=correction,
                    replications=replications,
                )
                tables.append(table.assign(Γ=number, data=model, estimator=table.estimator + star))
    table = pd.concat(tables).fillna({"a": 0})
    print(f"the largest standard error of a finite mean is {table.L_se.max():.3f}")
    return table.pivot(index=["estimator", "a"], columns=["data", "Γ", "k"], values="L")


def strong(replications):
    """The bias and the spread of log γ̂ for a strongly dependent Pareto pair, with n = 20 k."""
    rng, rows = np.random.default_rng(5), {}
    for k, product in itertools.product((50, 200), (0.5, 2, 5, 20)):
        x = jaxhr.sample_pareto(rng, product / k * (1 - np.eye(2)), replications * 20 * k)
        found = jaxhr.likelihood_variogram(x.reshape(replications, -1, 2), k)[:, 0, 1]
        errors = np.log(found * k / product)
        rows[k, product] = {"bias": errors.mean(), "spread": errors.std()}
    return pd.DataFrame(rows).T.rename_axis(["k", "γ k"])


def fits(replications):
    """`fit_model` by each likelihood: pairwise at 30 sites, and the whole row at 4."""
    rows = {}
    for data, correction in (("Pareto", "ranks"), ("max-stable", "ranks"), ("max-stable",) * 2):
        rows["pairwise", data, correction] = models.brown_resnick(
            recipes.SAMPLERS[data], replications, loss="pairwise", correction=correction
        )
        for loss in ("censored", "likelihood") * (correction == "ranks"):
            rows[loss, data, ""] = models.brown_resnick(
                recipes.SAMPLERS[data], replications, d=4, loss=loss
            )
    return pd.DataFrame(rows).T.drop(columns="rejected").sort_index()


def accuracy(fields=8):
    """Errors of one row's log density with the default points, against 32 times as many."""
    rng, rows = np.random.default_rng(3), {}
    for d in (4, 10, 31, 50, 100):
        errors = {False: [], True: []}
        for field in range(fields):
            spatial = jaxhr.brown_resnick(rng.random((d, 2)), 0.3, 1.0)
            gamma = spatial if field % 2 else jaxhr.random_variogram(rng, d)
            y = jaxhr.sample_pareto(rng, gamma, 10)
            for censored in {False, d <= 31}:
                coarse, fine = (
                    jaxhr.log_density(y, gamma, censored=censored, points=points)
                    for points in (2**11, 2**16)
                )
                errors[censored].extend(abs(coarse - fine))
        rows[d] = {
            (name, summary): function(errors[censored] or [np.nan])
            for name, censored in (("plain", False), ("censored", True))
            for summary, function in (("rms", lambda e: np.mean(np.square(e)) ** 0.5), ("max", max))
        }
    return pd.DataFrame(rows).T.map("{:.0e}".format)


def _plot_reach(page, folder):
    """Draw χ through the season, as the mean over the pairs in two ranges of distance."""
    days, km = np.arange(91, 305), page["km"][*page["pairs"].T]
    figure, axes = grid("χ through the season at Colorado's gauges", 1, 2)
    for name, colour in (("constant", "#555555"), ("kernel", "#0072B2"), ("network", "#D55E00")):
        chi = jaxhr.gamma_to_chi(page["models"][name](days))
        for ax, (low, high) in zip(axes, [(0, 30), (70, 100)], strict=True):
            ax.plot(days, chi[:, (low < km) & (km < high)].mean(axis=1), color=colour, label=name)
            ax.set(title=f"gauges {low} to {high} km apart", ylabel="mean χ", ylim=(0, 0.65))
            ax.set_xticks(np.linspace(105, 289, 7), MONTHS)
    axes[0].legend(frameon=False)
    save(figure, folder, "seasons")


def seasons(folder):
    """The guide's models, with each third of the years held out in turn. Gains are over one Γ."""
    if not os.environ.get("JAXHR_DATA_DIR"):
        return pd.Series({"skipped": "JAXHR_DATA_DIR is not set"})
    with contextlib.chdir(os.environ["JAXHR_DATA_DIR"]):
        page = recipes.manual("seasons.md", "models")
    _plot_reach(page, folder)
    totals = {}
    for fold in range(3):
        held_out = page["year"] % 3 == fold
        fitted = {name: page[name](~held_out) for name in ("constant", "kernel", "network")}
        for year in np.unique(page["year"][held_out]):
            rows = page["stormy"] & (page["year"] == year)
            values = [page["log_density"](f(page["day"][rows]), rows) for f in fitted.values()]
            totals[year] = [*map(np.sum, values), np.count_nonzero(values[0])]
    totals = pd.DataFrame(totals, [*fitted, "pairs"]).T
    gains = totals[["kernel", "network"]].sub(totals.constant, axis=0) / totals.pairs.mean()
    gains["network over kernel"] = gains.network - gains.kernel
    return pd.DataFrame({"gain": gains.mean(), "se": gains.sem(), "years won": (gains > 0).sum()})


def main(argv=None):
    arguments = parser(__doc__, 100)
    parts = {
        "rivals": lambda count: rivals(3 * count),
        "strong": lambda count: strong(3 * count),
        "regression": lambda count: recipes.regression(count, count // 4),
        "bayes": recipes.bayes,
        "more_bayes": lambda count: recipes.bayes(
            3 * count, {"max-stable": jaxhr.sample_max_stable}, rivals=False, seed=2
        ),
        "near_pairs": lambda count: recipes.near_pairs(2 * count // 5),
        "single_pairs": recipes.single_pairs,
        "conditional": lambda count: recipes.conditional(count // 5),
        "fits": lambda count: fits(count),
        "accuracy": lambda _: accuracy(),
        "seasons": lambda _: seasons(args.out.resolve()),
    }
    arguments.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = arguments.parse_args(argv)
    warnings.filterwarnings("ignore", "gamma is estimated|up to . values are tied")
    for name in args.only:
        print(f"\n{name}\n{parts[name](args.replications).round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
