"""Does `fit_risk` predict joint extremes, beside two copulas?"""

import argparse
import functools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import jaxhr

from . import questions, scenarios
from .questions import FOUR, GAMMA, SITES, by_copulas, by_fit_risk, of_one_kind
from .scenarios import show

CONTENDERS = ["fit_risk", "Gaussian", "Student"]
MANY = (2, 3, 5, 8)
RANDOM = jaxhr.random_variogram(np.random.default_rng(2), 12, 3)
WEAK = jaxhr.brown_resnick(SITES, 0.05, 1)
CASES = {f"Γ₁, {kind}": (of_one_kind, kind, GAMMA, MANY) for kind in (*FOUR, "Pareto")}
CASES |= {
    "groups of mixed kinds": (questions.mixed_groups,),
    "an independent pair": (questions.independent_pair,),
    "all of 24": (questions.all_of_24,),
    "short, weak, max-stable": (of_one_kind, "max-stable", WEAK, (2, 5, 10), 600),
    "short, weak, Gaussian": (of_one_kind, "Gaussian", WEAK / 2, (2, 5, 10), 600),
    "short, Student": (of_one_kind, "Student", GAMMA, MANY, 600),
    "short, weaker, max-stable": (of_one_kind, "max-stable", 2.5 * WEAK, (2, 3, 5), 600),
}
CASES |= {f"random Γ, {kind} (fresh)": (of_one_kind, kind, RANDOM, (2, 3, 6)) for kind in FOUR}
COVERED = {"Γ₁'s first 4": GAMMA[:4, :4], "random, d = 5 (fresh)": RANDOM[:5, :5]}


def answers(tasks):
    """Of each contender, for each table and its questions."""
    gaussian, student = zip(*(by_copulas(*task) for task in tasks), strict=True)
    own = [by_fit_risk(*task) for task in tasks]
    return dict(zip(CONTENDERS, map(np.array, (own, gaussian, student)), strict=True))


def held_out(name, x):
    """Fit each third of the rows, and count in the rest. It gives the mean Poisson deviances."""
    asked, thirds = questions.about_a_table(x), np.array_split(np.arange(len(x)), 3)
    folds = [questions.observed(np.delete(x, third, axis=0), asked) for third in thirds]
    levels, rows, events = zip(*folds, strict=True)
    chances = answers([(x[third], one) for third, one in zip(thirds, levels, strict=True)])
    expected = {who: np.maximum(rows * chance, 1e-9) for who, chance in chances.items()}
    kinds = [question.kind for question in asked for _ in question.counts]
    scores = {
        "summed": lambda means: special.kl_div(np.sum(events, axis=0), means.sum(axis=0)),
        "by third": lambda means: special.kl_div(events, means).mean(axis=0),
    }
    for counts, score in scores.items():
        table = pd.DataFrame({who: 2 * score(means) for who, means in expected.items()})
        yield table.groupby(kinds).mean().assign(data=name, counts=counts)


def real_data(args, _):
    tables = scenarios.real_data(args.tables, complete=False)
    found = pd.concat(part for item in tables.items() for part in held_out(*item))
    found = found.rename_axis("question").reset_index()
    show("Deviance", found.query("counts == 'summed'")[["data", *CONTENDERS]], "data")
    together = found.groupby(["counts", "data"])[CONTENDERS].mean().reset_index()
    found = pd.concat([found, together.assign(question="every kind")])
    means = found.groupby(["counts", "question"])[CONTENDERS].agg(stats.gmean)
    show("Its geometric mean", means.reset_index(), ["counts", "question"])


def simulated(args, rng):
    rows = []
    for name, (build, *settings) in CASES.items():
        case = build(*settings)
        found = answers([(case.draw(rng), case.questions) for _ in range(args.replications)])
        logs = {who: np.log(np.maximum(p, 1e-300) / case.truth) for who, p in found.items()}
        rows.append({"data": name} | {who: abs(errors).mean() for who, errors in logs.items()})
    show("Mean |log(predicted / true)|", rows, "data")


def covers(rng, case, resamples):
    risk = jaxhr.fit_risk(case.draw(rng), window=1)
    ask = functools.partial(questions.ask, questions=case.questions)
    lower, upper = risk.interval(ask, resamples=resamples, progress=False)
    inside = (lower <= case.truth) & (case.truth <= upper)
    return {
        "covered": inside.mean(),
        "largest m": inside[-1],
        "width": np.log(upper / lower).mean(),
    }


def coverage(args, rng):
    rows = []
    for name, gamma in COVERED.items():
        for kind in FOUR:
            case = of_one_kind(kind, gamma, (2, 3, 4))
            found = (covers(rng, case, args.resamples) for _ in range(2 * args.replications))
            rows += [{"Γ": name, "data": kind, **row} for row in found]
    show("95% intervals", rows, ["Γ", "data"])


def integration(args, rng):
    """Against exact chances of independent groups, each with one correlation."""
    rows = []
    for groups, size, q in [
        ((0.0,), 10, 1e-3),
        ((0.2,), 30, 1e-3),
        ((0.9,), 30, 1e-6),
        (questions.CORRELATIONS, 8, 2e-3),
        (questions.CORRELATIONS, 8, 1e-6),
        ((0.99,) * 6, 2, 1e-3),
    ]:
        correlation = questions.gaussian_groups(groups, size)
        x = rng.multivariate_normal(np.zeros(d := len(correlation)), np.eye(d) + 1, 3000)
        risk = jaxhr.fit_risk(x, window=1, per_year=100)
        model, exact = risk.event_model, questions.gaussian_group_chances(q, groups, size)
        roots = np.broadcast_to(np.linalg.cholesky(correlation), model.law.roots.shape)
        model = model._replace(law=model.law._replace(roots=roots))
        rates, stated = jaxhr.event_rate(
            model, risk.return_level(0.01 / q), np.arange(1, d + 1), return_error=True
        )
        errors = 100 * abs(rates / 100 / exact - 1)
        row = {"m ≤ 3": errors[:3].max(), "worst": errors.max(), "stated": 100 * stated.max()}
        label = f"{len(groups)} × {size}, ρ = {max(groups)}, q = {q:g}, {risk.law}"
        rows.append({"case": label, **row, "all": errors[-1], "log10 P": np.log10(exact[-1])})
    show("Error of the integration, in percent", rows, "case", 1)


def speed(args, rng):
    x = jaxhr.sample_max_stable(rng, jaxhr.brown_resnick(rng.random((300, 2)), 0.3, 1), 10_000)
    times = [questions.seconds_to_fit(x) for _ in range(3)]
    rows = [{"": "fit_risk", "fit": fit, "answer": ask} for fit, ask in times]
    show("Seconds for 10,000 events × 300 variables", rows, "")


PARTS = {part.__name__: part for part in (real_data, simulated, coverage, integration, speed)}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=20, help="twice as many for coverage")
    parser.add_argument("--resamples", type=int, default=100)
    parser.add_argument("--tables", nargs="*", type=Path, default=(), help="more real data")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    args = parser.parse_args(argv)
    warnings.simplefilter("ignore", UserWarning)
    for name in args.only:
        PARTS[name](args, np.random.default_rng(2026))


if __name__ == "__main__":
    main()
