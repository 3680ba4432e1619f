"""Columns whose own peaks last longer, or less long, than the events."""

import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from experiments import joint
from jaxhr.backend import backend_of
from jaxhr.cli import main
from jaxhr.risk import questions
from jaxhr.risk.margins.clusters import ClusterCounts, Clusters
from tests.events import gaussian_events
from tests.helpers import central_difference

HOST = backend_of()
RECORD = joint.slow_and_quick(1)

pytestmark = pytest.mark.filterwarnings("ignore:extremes come in runs")


@pytest.fixture(scope="module")
def risk():
    return jaxhr.fit_risk(RECORD)


def test_joint_periods_count_the_events_of_the_stated_window(risk):
    for row in joint.joint_counts(RECORD, risk, 1):
        assert abs(row["model"] - row["record"]) < 3 * row["record"] ** 0.5
    own = questions.joint_periods(risk._state, risk._state.arrivals.probability_of_period([1]), [3])
    assert_allclose(own.value, risk.return_period(risk.return_level(1), at_least=3))


def test_a_level_and_its_own_period_count_the_columns_peaks(risk):
    level = risk.return_level(3)["lake"]
    assert level == pytest.approx(jaxhr.fit_risk(RECORD["lake"]).return_level(3).iloc[0], rel=0.01)
    assert risk.return_period({"lake": level}) == pytest.approx(3)
    assert risk.chance_within(1, {"lake": level}) == pytest.approx(1 - np.exp(-1 / 3))


def test_an_event_set_passes_levels_as_often_as_the_records_events(risk):
    events, drawn = jaxhr.decluster(RECORD, risk.window), risk.simulate(0, 500)[list(RECORD)]
    for levels in (events.quantile(0.9), events.quantile(0.99), risk.return_level(1)):
        assert_allclose((drawn > levels).mean(), (events > levels).mean(), rtol=0.2)


def test_the_windows_are_shown_with_what_a_period_counts(risk, tmp_path, capsys):
    assert risk.windows.tolist() == [3] * 5 + [47] == risk.to_frame()["window"].tolist()
    (note,) = (note for note in risk.notes if note.kind == "own windows")
    assert note.subjects == ("lake",) and "47 days" in note and "windows of 3 days" in note
    risk.save(path := tmp_path / "risk.npz")
    assert main(["risk", str(path), "--resamples", "0", "--output", f"{tmp_path}/out.json"]) == 0
    assert json.loads((tmp_path / "out.json").read_text())["windows"] == risk.windows.tolist()
    assert main(["risk", str(path), "--resamples", "0"]) == 0
    assert re.search(r"\nlake +47 +[\d.]+: \d+ / [\d.]+", capsys.readouterr().out)


def test_rows_that_are_events_have_no_clusters():
    risk = jaxhr.fit_risk(RECORD[:3000], window=1)
    assert risk.event_model.margins.clusters is None and (risk.windows == 1).all()


@pytest.mark.slow
def test_the_reports_check_fails_for_a_model_without_its_clusters(risk, tmp_path):
    risk.save(tmp_path / "risk.npz")
    arrays = {n: a for n, a in np.load(tmp_path / "risk.npz").items() if "cluster" not in n}
    np.savez(tmp_path / "without.npz", **arrays)
    verdicts = []
    for name in ("risk", "without"):
        jaxhr.load(tmp_path / f"{name}.npz").report(tmp_path / "page.html", resamples=0)
        verdicts += re.findall("Counts within [^<]*", (tmp_path / "page.html").read_text())[:1]
    assert "too few" not in verdicts[0] and "too few events: 2" in verdicts[1]


@pytest.mark.slow
def test_resamples_and_places_have_clusters_too():
    sites = pd.DataFrame({"x": [0, 1, 2, 0, 1, 2], "y": [0, 0, 0, 1, 1, 1]}, list(RECORD))
    risk = jaxhr.fit_risk(RECORD, sites=sites)

    def ask(one):
        return one.return_period(one.return_level(1)[["lake", "stream0"]])

    lower, upper = risk.interval(ask, resamples=40)
    assert ask(risk) / 2 < lower < 0.95 * ask(risk) and 1.05 * ask(risk) < upper < 2 * ask(risk)
    with pytest.warns(jaxhr.ExtrapolationWarning, match="no better"):
        assert ask(risk.at_sites(sites + 0.005)) == pytest.approx(ask(risk), rel=0.05)


def test_a_known_cluster_size_is_found_also_in_a_resample():
    """Each peak of the first column fills three events. The second has ties, and gaps."""
    rng = np.random.default_rng(0)
    peaks = -np.sort(-rng.exponential(size=(100, 2)), axis=0)
    peaks[:, 1] = np.where(np.arange(100) < 60, np.ceil(peaks[:, 1] * 4), np.nan)
    events = np.repeat(peaks, 3, axis=0)
    events[np.arange(300) % 3 > 0, 1] = np.nan
    counts = ClusterCounts.of(peaks, np.outer(3 * np.arange(100), [1, 1]), np.zeros(2), events)
    for copies in (None, np.repeat(rng.poisson(1, 100), 3), np.zeros(300)):
        assert_allclose(counts.fit(copies), [[3, 1], [0, 0], [0, 0]])


@pytest.mark.parametrize("decline", [0.0, 0.3, 2.0])
def test_margins_with_clusters_are_a_distribution_with_an_inverse(decline):
    margins = gaussian_events(np.eye(3)).margins
    clusters = Clusters(np.array([1, 2, 6]), np.full(3, decline), np.array([3, 0.01, 0]))
    plain = margins._replace(rate=np.full(3, 0.1))
    margins, q = plain._replace(clusters=clusters), np.outer(np.geomspace(1e-9, 0.9, 200), [1] * 3)
    levels = margins.levels(HOST, q)
    assert (np.diff(levels, axis=0) < 0).all()
    assert_allclose(margins.probabilities(HOST, levels), q, rtol=1e-9)
    assert_allclose(margins.in_events(HOST, plain.probabilities(HOST, levels)), q, rtol=1e-9)
    at_threshold = -np.expm1(-3) / 30, -np.expm1(-0.02) * 10, 0.6
    assert_allclose(margins.probabilities(HOST, margins.threshold), at_threshold)


@pytest.mark.parametrize("threshold", [None, 25])
def test_peaks_that_share_an_event_count_once_and_rare_ones_share_none(threshold):
    pair = RECORD[["stream0", "lake"]]
    risk = jaxhr.fit_risk(pair, threshold=threshold)
    assert risk.window > 5 * risk.windows["stream0"]
    counts = questions.level_counts(risk._state)
    noise = np.sqrt(counts.predicted * counts.dispersion)
    assert (abs(counts.predicted - counts.observed) < 3 * noise).all()
    levels = np.array([risk.return_level(100)["stream0"], np.inf])
    assert jaxhr.event_rate(risk.event_model, levels, 1) == pytest.approx(0.01, rel=0.01)


@pytest.mark.slow
def test_jax_has_the_gradient_of_a_rate_with_clusters(risk):
    model, levels = risk.event_model, risk.return_level(2).to_numpy()

    def log_rate(step, xp=jnp):
        clusters = Clusters(*(part + step for part in model.margins.clusters))
        moved = model._replace(margins=model.margins._replace(clusters=clusters))
        return xp.log(jaxhr.event_rate(moved, levels + step, 2, points=1024))

    expected = log_rate(0.0, np), central_difference(lambda step: log_rate(step, np), 0.0)
    assert_allclose(jax.jit(jax.value_and_grad(log_rate))(0.0), expected, rtol=5e-3)


def test_saving_keeps_the_clusters(risk, tmp_path):
    risk.save(tmp_path / "risk.npz")
    assert_array_equal(jaxhr.load(tmp_path / "risk.npz").simulate(0, 2), risk.simulate(0, 2))
    arrays = dict(np.load(tmp_path / "risk.npz"))
    for name, damage in (("cluster_size", np.negative), ("windows", np.diff)):
        np.savez(tmp_path / "bad.npz", **arrays | {name: damage(arrays[name])})
        with pytest.raises(ValueError, match="damaged"):
            jaxhr.load(tmp_path / "bad.npz")
