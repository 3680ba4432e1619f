"""A file of each format, and the answers that it gives. Public names only."""

import contextlib
import warnings

import numpy as np
import pandas as pd

import jaxhr

GAMMA = np.array([[0, 1, 2], [1, 0, 1.5], [2, 1.5, 0]])
_WITH_LIMITS = ("risk_model_v1", "risk_covariate")  # since resampling takes long


def _flows(rng):
    """Twelve summers, in which each day keeps most of the day before. One gauge starts late."""
    days = pd.date_range("2000", "2011-12-31")
    days = days[days.month.isin([6, 7, 8])]
    flows = 100 * jaxhr.sample_max_stable(rng, GAMMA, len(days)) ** 0.2
    for day in range(1, len(days)):
        flows[day] = np.maximum(flows[day], 0.85 * flows[day - 1])
    flows[:200, 2] = np.nan
    return pd.DataFrame(flows.round(1), days, ["Inn", "Isar", "Lech"])


def _with_covariate_and_sites(rng):
    """Thirty years of weekly rain at eight gauges, which grows with a covariate."""
    sites = pd.DataFrame(rng.uniform(0, 50, (8, 2)), list("ABCDEFGH"), ["x", "y"])
    weeks = pd.date_range("1990", "2019-12-31", freq="7D")
    warming = np.linspace(0, 1, len(weeks))
    storms = jaxhr.sample_max_stable(rng, jaxhr.brown_resnick(sites.values, 30, 1), len(weeks))
    rain = pd.DataFrame((20 * storms**0.15).round(1), weeks, sites.index)
    changing = (rain[["A", "B"]] + 5 * warming[:, None]).assign(warming=warming)
    gauged = jaxhr.fit_risk(rain, window=1, sites=sites)
    places = pd.DataFrame({"x": [10.0, 25, 40], "y": [20.0, 25, 30]}, list("PQR"))
    return {
        "risk_covariate": jaxhr.fit_risk(changing, window=1, covariate="warming"),
        "risk_sites": gauged,
        "risk_places": gauged.at_sites(places),
    }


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
        "result_order": jaxhr.fit(x, order=0.5),
        "result_score": jaxhr.fit(x, score=np.tanh, correction="ranks"),
        **_with_covariate_and_sites(rng),
    }


def _risk(risk):
    shortest = 0.1 if risk.events_per_year > 10 else 1.5
    levels = risk.return_level([shortest, 5 * shortest, 2, 20, 100])
    near, counts = levels.loc[2] * 1.01, 1 + np.arange(len(risk.names))
    answers = {
        "facts": [risk.n, risk.k, risk.window, risk.years, risk.events_per_year, risk.fading],
        "gamma": [risk.gamma, risk.gamma_at(1e-3)],
        "tails": risk.to_frame().filter(["threshold", "peaks", "scale", "shape", "end_point"]),
        "levels": levels,
        "periods": [risk.return_period(row, at_least=counts) for row in (near, levels.iloc[0])],
        "probability": risk.probability(0.05 / counts**3, at_least=counts),
    }
    with contextlib.suppress(ValueError):  # a short record cannot be checked
        answers["check"] = risk.check()
    return answers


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
        if isinstance(result, jaxhr.RiskModel) and path.stem in _WITH_LIMITS:
            found[f"{place}, limits"] = risk_limits(result)
    np.savez_compressed(folder / "answers.npz", **found)
