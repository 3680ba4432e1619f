"""Redraw every figure of Hu and Segers, and print the numbers behind their claims."""

import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxhr

from .plotting import COLOURS, grid, parser, save

KS = range(50, 251, 25)
OPTIONS = {"EMP": {"method": "empirical"}, "M1": {}, "M2": {"order": 2}}


def simulate(number, replications):
    """The study's three tables. They share a checkpoint, so the simulation runs once."""
    with tempfile.TemporaryDirectory() as folder:
        return [
            jaxhr.simulation_study(
                jax.random.key(number),
                jaxhr.paper_variogram(number),
                k=KS,
                a=(0.25, 0.5),
                replications=replications,
                by=by,
                checkpoint=Path(folder) / "study.npz",
            )
            for by in ("estimator", "pair", "replication")
        ]


def curves(ax, table, measure):
    for (name, a), rows in table.groupby(["estimator", "a"], dropna=False):
        label = name if name == "EMP" else f"{name}, a = {a}"
        ax.plot(
            rows.k,
            rows[measure],
            "o--" if a == 0.5 else "o-",
            color=COLOURS[name],
            ms=3,
            label=label,
        )
    ax.set(xlabel="k", ylabel=measure)


def boxes(ax, table, measure):
    for shift, (name, rows) in zip((-6, 0, 6), table.groupby("estimator"), strict=True):
        ax.boxplot(
            [rows[measure][rows.k == k] for k in KS],
            positions=np.array(KS) + shift,
            widths=5,
            manage_ticks=False,
            patch_artist=True,
            boxprops={"facecolor": COLOURS[name], "linewidth": 0},
            medianprops={"color": "white"},
            flierprops={"markersize": 1.5},
            label=name,
        )
    ax.set(xlabel="k", ylabel=measure, xticks=KS)


def panels(out, name, title, draw, table, measures, **size):
    figure, axes = grid(title, 1, len(measures), **size)
    for ax, measure in zip(axes, measures, strict=True):
        draw(ax, table, measure)
    axes[0].legend(frameon=False)
    save(figure, out, name)


def simulation(out, number, replications):
    means, pairs, single = simulate(number, replications)
    model, stem = f"Γ{'₁₂'[number - 1]}, {replications} replications", f"gamma{number}"
    for name in ("M1", "M2"):
        table = means[means.estimator.isin(["EMP", name])]
        panels(out, f"{stem}_mean_{name}", f"Mean error: {model}", curves, table, "LD")
    single, pairs = single[single.a != 0.5], pairs[pairs.a != 0.5]
    panels(out, f"{stem}_boxes", f"Errors at a = 0.25: {model}", boxes, single, "LD", width=5)
    entries = list(pairs.groupby(["i", "j"]))[:10]
    measures = ("bias", "variance", "MSE")
    panels(out, f"{stem}_entry", f"γ₁₂: {model}", curves, entries[0][1], measures)
    for measure in measures:
        figure, axes = grid(f"{measure} by entry: {model}", 2, 5, 2.8, 2.4)
        for ax, ((i, j), rows) in zip(axes, entries, strict=True):
            curves(ax, rows, measure)
            ax.set_title(f"γ({i + 1}, {j + 1}) = {rows.gamma.iloc[0]:g}", fontsize=10)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        save(figure, out, f"{stem}_{measure}")

    means.to_csv(out / f"{stem}.csv", index=False)
    for measure in ("L", "L_se", "D"):
        table = means.pivot(index=["estimator", "a"], columns="k", values=measure)
        print(f"\n{model}: {measure}\n{table.round(4).to_string()}")
    for measure in measures:
        table = pairs.pivot(index=["i", "j", "k"], columns="estimator", values=measure).abs()
        best = table.idxmin(axis=1).value_counts().to_dict()
        print(f"smallest absolute {measure}, over entries and k: {best}")
    mse = pairs.pivot(index=["i", "j", "k"], columns="estimator", values="MSE")
    print(
        "entries at which M1 beats EMP for every k:",
        (mse.M1 < mse.EMP).groupby(["i", "j"]).all().sum(),
    )
    print("MSE of the first entry\n" + mse.loc[0, 1].T.round(3).to_string())


def close_call(replications):
    """M1 against the empirical variogram for Γ₁ at k = 50, paired over many replications."""
    table = jaxhr.simulation_study(
        jax.random.key(3),
        jaxhr.paper_variogram(1),
        k=50,
        estimators=("EMP", "M1"),
        replications=replications,
        by="replication",
    ).pivot(index="replication", columns="estimator", values="L")
    table["M1 - EMP"] = table.M1 - table.EMP
    print(f"\nΓ₁, k = 50, {replications} replications: L")
    print(table.agg(["mean", "sem", "median"]).round(4).to_string())


def distances(data):
    """D for each estimator, at the paper's five values of k/n."""
    ks = [len(data) * percent // 100 for percent in range(5, 26, 5)]
    fits = {
        name: [jaxhr.fit(data, k, **options).chi_distance for k in ks]
        for name, options in OPTIONS.items()
    }
    return pd.DataFrame(fits, index=pd.Index(ks, name="k"))


def application(out, name, data):
    years = data.index if name == "danube" else data.index.year
    title = f"{name.title()}, {years.min()}–{years.max()}: n = {len(data)}, d = {data.shape[1]}"
    table = distances(data)
    figure, (left, right) = grid(title, 1, 2)
    for estimator, options in OPTIONS.items():
        style = {"color": COLOURS[estimator], "label": estimator}
        left.plot(table.index / len(data), table[estimator], "o-", ms=3, **style)
        result, upper = jaxhr.fit(data, **options), np.triu_indices(data.shape[1], 1)
        right.scatter(result.empirical_chi[upper], result.chi[upper], s=4, alpha=0.6, **style)
    right.axline((0.5, 0.5), slope=1, color="black", lw=0.7)
    left.set(xlabel="k/n", ylabel="D", ylim=(0, None))
    right.set(xlabel="empirical χ", ylabel="fitted χ at k/n = 0.1")
    right.legend(frameon=False, markerscale=3)
    save(figure, out, name)
    print(f"\n{title}\n{table.T.round(6).to_string()}")


def variance(out):
    c, gammas = np.linspace(0, 10, 101), (0.1, 1, 3, 11)
    figure, axes = grid("Asymptotic variance against the clipping level", 1, 4, 2.7, 2.7)
    print()
    for ax, gamma in zip(axes, gammas, strict=True):
        first, second = (jaxhr.asymptotic_variance(gamma, c, order) for order in (1, 2))
        ax.plot(c, first, color=COLOURS["M1"], label="M1")
        ax.plot(c, second, color=COLOURS["M2"], label="M2")
        ax.set(xlabel="c", ylabel="σ²", ylim=(0, None), title=f"γ = {gamma}")
        falling = all((np.diff(v) < 1e-7 * v[1:]).all() for v in (first, second))
        print(f"gamma = {gamma}: falls with c: {falling}; M1 below M2: {(first < second).all()}")
    axes[0].legend(frameon=False)
    save(figure, out, "variance")


def main(argv=None):
    arguments = parser(__doc__, 300)
    arguments.add_argument("--no-data", action="store_true", help="skip the two applications")
    args = arguments.parse_args(argv)
    if not args.no_data:
        application(args.out, "danube", jaxhr.datasets.danube().data)
        application(args.out, "flights", jaxhr.datasets.flights().data.dropna())
    for number in (1, 2):
        simulation(args.out, number, args.replications)
    close_call(30 * args.replications)
    variance(args.out)


if __name__ == "__main__":
    main()
