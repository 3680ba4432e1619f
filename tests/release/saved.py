"""A file of each format that 34fffb7 added, and the answers that it gives. Public names only."""

import warnings

import numpy as np
import pandas as pd

import jaxhr

GAMMA = np.array([[0, 1, 2], [1, 0, 1.5], [2, 1.5, 0]])


def _flows(rng):
    """Twelve summers, in which each day keeps most of the day before. One gauge starts late."""
    days = pd.date_range("2000", "2011-12-31")
    days = days[days.month.isin([6, 7, 8])]
    flows = 100 * jaxhr.sample_max_stable(rng, GAMMA, len(days)) ** 0.2
    for day in range(1, len(days)):
        flows[day] = np.maximum(flows[day], 0.85 * flows[day - 1])
    flows[:200, 2] = np.nan
    return pd.DataFrame(flows.round(1), days, ["Inn", "Isar", "Lech"])


def results():
    rng = np.random.default_rng(0)
    x = jaxhr.sample_max_stable(rng, GAMMA, 600)
    returns = rng.multivariate_normal(np.zeros(3), np.exp(-GAMMA / 4), 1000).round(3)
    return {
        "result_maxima": jaxhr.fit(x[:40], method="maxima"),
        "graph_fit": jaxhr.fit_graph(x),
        "graph_choice": jaxhr.select_graph(jaxhr.empirical_variogram(x, 60), 60),
        "model_fit": jaxhr.fit_model(x, jaxhr.brown_resnick_model(np.array([0.0, 1, 2]))),
        "risk_dated": jaxhr.fit_risk(_flows(rng), missing="pairwise"),
        "risk_lower": jaxhr.fit_risk(returns, window=1, per_year=50, tail="lower"),
    }


def _risk(risk):
    levels = risk.return_level([0.1, 0.5, 2, 20, 100])
    near, counts = levels.loc[2] * 1.01, 1 + np.arange(len(risk.names))
    return {
        "facts": [risk.n, risk.k, risk.window, risk.years, risk.events_per_year, risk.fading],
        "gamma": [risk.gamma, risk.gamma_at(1e-3)],
        "tails": risk.to_frame()[["threshold", "peaks", "scale", "shape", "end_point"]],
        "levels": levels,
        "periods": [risk.return_period(row, at_least=counts) for row in (near, levels.loc[0.1])],
        "probability": risk.probability(0.05 / counts**3, at_least=counts),
        "check": risk.check(),
    }


def risk_limits(risk, resamples=200):
    """These rest on random resamples."""
    return np.array(
        risk.interval(lambda one: one.return_level(10), resamples=resamples, progress=False)
    )


_ANSWERS = {
    "Result": lambda one: {"pairs": one.to_frame().iloc[:, 2:], "model": one.model_gamma},
    "GraphFit": lambda one: {
        "edges": one.edges,
        "table": one.to_frame().iloc[:, 2:],
        "gamma": one.gamma,
        "facts": [one.n, one.k, one.effective_rows],
    },
    "GraphChoice": lambda one: {
        **{name: getattr(one, name) for name in ("edges", "gamma", "penalties", "scores")},
        "graphs": np.concatenate(one.graphs),
    },
    "ModelFit": lambda one: {
        "table": one.to_frame(),
        "gamma": one.gamma,
        "covariance": one.covariance(),
        "facts": [one.loss, one.p_value, one.steps, one.converged],
    },
    "RiskModel": _risk,
}


def answers(result):
    with warnings.catch_warnings(action="ignore", category=jaxhr.ExtrapolationWarning):
        found = _ANSWERS[type(result).__name__](result)
    return {name: np.asarray(value, float) for name, value in found.items()}


def record(folder, older):
    """Also the answers of `older` files, which were saved without theirs."""
    paths = list(older)
    for name, result in results().items():
        paths.append(folder / f"{name}.npz")
        result.save(paths[-1])
    found = {}
    for path in paths:
        result, place = jaxhr.load(path), path.relative_to(folder.parent).as_posix()
        found |= {f"{place}, {name}": value for name, value in answers(result).items()}
        if isinstance(result, jaxhr.RiskModel):
            found[f"{place}, limits"] = risk_limits(result)
    np.savez_compressed(folder / "answers.npz", **found)
