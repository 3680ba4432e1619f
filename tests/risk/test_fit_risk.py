import pickle
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import jaxhr
from experiments import copulas, floods, questions, risk as study
from tests.helpers import GAMMA, ROOT

DAILY = floods.storms(np.random.default_rng(0), 30).round(1)
GAUSSIAN = copulas.draw(np.random.default_rng(0), "Gaussian", GAMMA, 3000)


@pytest.fixture(scope="module")
def rivers():
    return jaxhr.fit_risk(DAILY)


@pytest.fixture(scope="module")
def fading():
    return jaxhr.fit_risk(GAUSSIAN, window=1)


@pytest.mark.parametrize(
    ("case", "most"),
    [
        ("Γ₁, noisy", 0.1),
        ("Γ₁, Pareto", 0.1),
        ("Γ₁, Gaussian", 0.2),
        ("Γ₁, negated", 0.3),
        ("groups of mixed kinds", 0.35),
        ("an independent pair", np.log(1.7)),
        ("all of 24", np.log(10)),
    ],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*far beyond the rest")
def test_it_predicts_beyond_the_data(case, most):
    rng, (build, *settings) = np.random.default_rng(0), study.CASES[case]
    case = build(*settings)
    found = [questions.by_fit_risk(case.draw(rng), case.questions) for _ in range(3)]
    assert abs(np.log(found / case.truth)).mean() < most


def test_the_law_and_the_fading_sum_up_the_data(fading):
    assert fading.law == "gaussian" and 0.7 < fading.fading < 1.2
    x = np.log(copulas.draw(np.random.default_rng(0), "max-stable", jaxhr.paper_variogram(1), 3000))
    stable = jaxhr.fit_risk(x, window=1)
    assert stable.law == "max-stable" and stable.fading < 0.1
    assert jaxhr.relative_error(stable.gamma, jaxhr.paper_variogram(1)) < 0.15


def test_chi_and_gamma_are_those_of_the_models_pairs(fading):
    levels = np.array([0.1, 0.001])
    assert_allclose(chi := fading.chi(levels), jaxhr.chi_curves(GAUSSIAN, levels), rtol=0.02)
    pair = fading.probability(0.001, at_least=2, variables=[0, 3])
    assert pair == pytest.approx(0.001 * chi[1, 0, 3], rel=1e-3)
    assert_allclose(jaxhr.gamma_to_chi(fading.gamma_at(0.001)), chi[1], rtol=0.03)
    assert_array_equal(fading.gamma_at(0.1), fading.gamma)
    assert jaxhr.is_valid_variogram(fading.gamma_at([0.5, 1e-2, 1e-9, 0.1]), strict=True)


def test_the_curves_are_drawn_with_their_counts(fading):
    ax = fading.plot_curves([("X1", "X4")], ax=Figure().subplots())
    curve, counts, _ = (line.get_xydata().T for line in ax.lines)
    assert_allclose(curve[1], fading.chi(curve[0])[:, 0, 3])
    assert counts[1, 0] == pytest.approx(jaxhr.empirical_chi(GAUSSIAN, 900)[0, 3])
    assert len(fading.plot_curves(ax=Figure().subplots()).lines) == 9


def test_the_event_model_gives_the_same_answers(rivers):
    levels, model = rivers.return_level(10) * [1, 1.1, 0.3, 1.2], rivers.event_model
    periods = rivers.return_period(levels, at_least=[1, 3])
    assert_allclose(jaxhr.event_rate(model, levels, [1, 3]), 1 / periods, rtol=1e-12)
    two = np.where([1, 0, 0, 1], levels, np.inf)
    assert jaxhr.event_rate(model, two, 2) == pytest.approx(1 / rivers.return_period(levels[::3]))
    assert all(leaf.dtype == float for leaf in jax.tree.leaves(model))


def test_a_given_exponent_follows_its_formula():
    alike = jaxhr.fit_risk(GAUSSIAN, window=1, fading=1.2)
    assert (alike.law, alike.fading) == ("max-stable", 1.2)
    assert_allclose(alike.gamma_at(1e-4), alike.gamma * 4**1.2)
    plain = jaxhr.fit_risk(GAUSSIAN, window=1, fading=0)
    assert_allclose(plain.gamma_at(1e-6), plain.gamma, rtol=1e-12)
    assert_allclose(
        plain.probability(1e-3, at_least=3),
        jaxhr.joint_probability(plain.gamma, 1e-3, 3),
        rtol=0.01,
    )


def test_gauges_that_never_met_are_linked_through_a_third():
    early = np.arange(len(GAUSSIAN))[:, None] < 1500
    x = np.where(np.where(early, [1, 0, 1, 1], [0, 1, 1, 1]), GAUSSIAN, np.nan)
    with pytest.warns(jaxhr.DataWarning, match="in common"):
        assert 0.1 < jaxhr.fit_risk(x, window=1, missing="pairwise").chi(0.01)[0, 1] < 0.6


def test_probabilities_are_coherent(fading):
    levels, counts = np.geomspace(1e-4, 0.99, 12), np.arange(1, 5)
    table = np.array([fading.probability(q, at_least=counts) for q in levels])
    assert (np.diff(table, axis=0) > 0).all() and (np.diff(table, axis=1) < 0).all()
    assert (table[:, 0] >= levels).all() and (table[:, 3] >= levels**4).all()
    assert_allclose(table.sum(axis=1), 4 * levels, rtol=0.01)
    one_rises = np.array(
        [fading.probability([q, 0.01, 0.001, 0.01], at_least=counts) for q in levels]
    )
    # Where a chance has stopped rising, the error of the integration shows.
    assert (one_rises[1:] > 0.997 * one_rises[:-1]).all() and (one_rises[:, 3] <= 0.001).all()
    assert fading.probability(0.01, at_least=1, variables="X2") == 0.01
    by_name = fading.probability({"X3": 0.01, "X1": 0.02}, at_least=2)
    assert by_name == fading.probability([0.02, 0.01], at_least=2, variables=[0, 2])


def test_far_beyond_the_data_it_says_how_far(fading):
    with pytest.warns(jaxhr.ExtrapolationWarning, match="about 333 times rarer"):
        fading.probability(1e-6, at_least=2)


def test_the_order_of_columns_margins_and_gaps_hardly_matter(fading):
    other = jaxhr.fit_risk(np.exp(-GAUSSIAN[:, ::-1]), window=1, tail="lower")
    assert_allclose(other.gamma[::-1, ::-1], fading.gamma, rtol=0.02)
    gappy = np.where(np.random.default_rng(0).random(GAUSSIAN.shape) < 0.1, np.nan, GAUSSIAN)
    found = jaxhr.fit_risk(gappy, window=1, missing="pairwise").probability(0.005, at_least=3)
    assert_allclose(found, fading.probability(0.005, at_least=3), rtol=0.2)


def test_intervals_include_the_fading(fading):
    lower, upper = fading.interval(
        lambda r: [r.fading, r.probability(1e-3, at_least=3)], resamples=40
    )
    assert lower[0] < fading.fading <= upper[0] and upper[0] - lower[0] > 0.1
    assert lower[1] < fading.probability(1e-3, at_least=3) < upper[1]


@pytest.mark.parametrize(("terminal", "progress"), [(True, True), (True, False), (False, True)])
def test_progress_shows_only_on_a_terminal(rivers, terminal, progress, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    rivers.interval(lambda r: r.return_level(10), resamples=40, progress=progress)
    assert ("resamples" in capsys.readouterr().err) == (terminal and progress)


def test_intervals_leave_the_threads_and_the_filters_alone(rivers):
    def state():
        return list(warnings.filters), [pool["num_threads"] for pool in threadpool_info()]

    def ask(function):
        return rivers.interval(function, resamples=40)

    def failing(one):
        return 1 / (one is rivers)

    def slow(one):
        return one.return_level(10)

    ask(slow)  # which loads the libraries
    with threadpool_limits(2):
        before = state()
        with pytest.raises(ZeroDivisionError):
            ask(failing)
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(ask, [slow, lambda one: one.n, slow]))
        assert state() == before


def test_the_check_counts_held_out_events(fading):
    check = fading.check().set_index(["q", "at_least"])
    halves = (pd.DataFrame(half).rank(ascending=False) <= 15 for half in np.split(GAUSSIAN, 2))
    assert check.observed[0.01, 2] == sum((half.sum(axis=1) >= 2).sum() for half in halves)
    errors = check[["predicted", "constant"]].sub(check.observed, axis=0).abs().sum()
    assert errors.predicted < errors.constant
    assert len(fading.plot_check(ax=Figure().subplots()).lines) == 4


def test_levels_and_periods_of_simulated_storms(rivers):
    assert rivers.years == pytest.approx(30, rel=0.002)
    levels = rivers.return_level(10)
    assert_allclose(levels, floods.size(100), rtol=0.15)
    assert rivers.return_period({"B": levels.B}) == pytest.approx(10)
    periods = rivers.return_period(levels, at_least=[1, 2, 3, 4])
    assert (np.diff(periods) > 0).all() and periods[0] < 10 < periods[3] == rivers.return_period(
        levels
    )
    lower, upper = rivers.interval(lambda r: r.return_level(10), resamples=40, progress=False)
    assert ((lower < levels) & (levels < upper)).all()


@pytest.mark.slow
def test_an_event_set_agrees_with_its_model(rivers):
    found = floods.event_set(rivers, 10_000, [1, 3])
    assert found["worst level"] < 0.03
    assert_allclose([found["m = 1"], found["m = 3"]], 1, rtol=0.1)
    events = rivers.simulate(jax.random.key(0), 3)
    assert list(events.columns) == ["year", *"ABCD"] and set(events.year) == {1, 2, 3}
    assert_array_equal(events, rivers.simulate(jax.random.key(0), 3))


@pytest.mark.slow
def test_events_come_in_a_poisson_number_a_year(rivers):
    counts = rivers.simulate(0, 2000).year.value_counts()
    assert counts.mean() == pytest.approx(rivers.events_per_year, rel=0.01)
    assert counts.var() == pytest.approx(rivers.events_per_year, rel=0.1)


@pytest.mark.slow
def test_the_chance_in_a_design_life_is_that_of_an_event_set(rivers):
    levels, events = rivers.return_level(20), rivers.simulate(0, 10_000)
    hit = (events[levels.index] > levels).sum(axis=1) >= 2
    lives = ((events.year[hit] - 1) // 10).nunique() / 1000
    assert rivers.chance_within(10, levels, at_least=2) == pytest.approx(lives, abs=0.05)
    assert rivers.chance_within(20, levels[:1]) == pytest.approx(1 - np.exp(-1))
    assert rivers.chance_within([1, 10, 50], levels, [1, 4]).shape == (3, 2)


def test_a_column_of_dates_serves_like_an_index(rivers):
    assert jaxhr.fit_risk(DAILY[::-1].rename_axis("date").reset_index()).years == rivers.years


def test_the_lower_tail_is_a_mirror(rivers):
    low = jaxhr.fit_risk(-DAILY, tail="lower")
    assert_allclose(low.return_level([5, 50]), -rivers.return_level([5, 50]))
    assert low.return_period({"A": -500, "C": -400}) == rivers.return_period({"A": 500, "C": 400})
    assert_allclose(low.simulate(1, 2).A, -rivers.simulate(1, 2).A)


def test_summers_count_as_years_and_no_dates_need_per_year(fading):
    assert jaxhr.fit_risk(DAILY[DAILY.index.month.isin([6, 7, 8])]).years == pytest.approx(30)
    for ask in (lambda: fading.return_level(10), lambda: fading.event_model):
        with pytest.raises(ValueError, match="give per_year="):
            ask()
    assert jaxhr.fit_risk(GAUSSIAN, per_year=250).years == 12


def test_a_level_beyond_the_end_point_is_never_passed():
    bounded = jaxhr.fit_risk(pd.DataFrame(GAUSSIAN).rank(pct=True), per_year=100)
    with pytest.warns(jaxhr.ExtrapolationWarning, match="beyond the fitted end point of '0'"):
        periods = bounded.return_period({"0": 2, "1": 0.99}, at_least=[1, 2])
    assert_allclose(periods, [bounded.return_period({"1": 0.99}), np.inf], rtol=1e-3)
    assert_allclose(bounded.return_level(1), 0.99, atol=0.002)


def test_refusals(rivers):
    for call, message in [
        (lambda: jaxhr.fit_risk(GAUSSIAN[:15]), "at least 20 rows"),
        (lambda: jaxhr.fit_risk(GAUSSIAN, window=1000), "shorter window"),
        (lambda: jaxhr.fit_risk(GAUSSIAN, fading=-1), "fading must be from 0 to 2"),
        (lambda: jaxhr.fit_risk(DAILY * 0), "no tail to fit in columns 'A'.*constant"),
        (lambda: jaxhr.fit_risk(DAILY.replace(DAILY.A.max(), np.inf)), "infinite values"),
        (
            lambda: jaxhr.fit_risk(pd.concat([DAILY, DAILY[:1]])),
            "1950-01-01 stands on several rows",
        ),
        (lambda: rivers.plot_curves([["A", "B", "C"]]), "must name two variables"),
        (lambda: rivers.chi(0), "between 0 and 1"),
        (lambda: rivers.probability(0.1, at_least=1, points=1000), "power of two"),
        (lambda: rivers.return_level(0), "the time between events"),
        (lambda: rivers.return_period({"E": 1}), "no column 'E'"),
        (lambda: rivers.return_period({"A": 1}, at_least=2), "from 1 to 1"),
        (lambda: rivers.probability(0.1, at_least=1, variables=["A", 0]), "only once"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_saving_pickling_and_format_version_1(rivers, tmp_path):
    rivers.save(tmp_path / "risk")
    for again in (jaxhr.load(tmp_path / "risk"), pickle.loads(pickle.dumps(rivers))):
        assert again.summary() == rivers.summary()
        assert_array_equal(again.simulate(0, 2), rivers.simulate(0, 2))
        pd.testing.assert_frame_equal(again.to_frame(), rivers.to_frame())
    released = jaxhr.load(ROOT / "tests/fixtures/risk_model_v1.npz")
    assert released.return_period({"A": released.return_level(5).A}) == pytest.approx(5)
    assert len(released.check())


def test_a_file_of_format_2_keeps_its_answers():
    risk = jaxhr.load(ROOT / "tests/fixtures/risk_model_v2.npz")
    assert_allclose(risk.exposure, [8, 6])
    assert_allclose(risk.return_level([1, 5]), [[1.9677643, 2.5348969], [0.7865464, 1.2149347]])
    assert risk.return_period({"Wend": 1.5, "Yarl": 2}) == pytest.approx(2.738305, rel=0.01)
    assert "means over 7 days, in May to September only" in risk.summary()
    assert risk.interval(lambda one: one.return_level(50).Wend, resamples=40)[0] == 0


def test_a_file_of_format_3_keeps_its_answers():
    risk = jaxhr.load(ROOT / "tests/fixtures/risk_model_v3.npz")
    assert (risk.law, risk.fading) == ("max-stable", pytest.approx(0.43977726))
    assert_allclose(risk.chi(0.01)[0], [1, 0.48095881, 0.34402305])
    periods = risk.return_period({"A": 2, "B": 2.2, "C": 1.8}, at_least=[2, 3])
    assert_allclose(periods, [0.9483478, 2.1538484], rtol=0.01)


def test_a_damaged_file_is_refused(rivers, tmp_path):
    rivers.save(tmp_path / "risk.npz")
    arrays = dict(np.load(tmp_path / "risk.npz"))
    for name in ("peaks", "peak_events", "watched", "events", "roots", "depths"):
        np.savez(tmp_path / "bad.npz", **arrays | {name: arrays[name][:-1]})
        with pytest.raises(ValueError, match="damaged"):
            jaxhr.load(tmp_path / "bad.npz")


def test_uneven_coverage_draws_a_warning():
    early, days = DAILY.index.year < 1965, DAILY.index
    for table, message in [
        (DAILY.assign(A=DAILY.A.where(days.month > 5)), "gaps in column 'A' follow the seasons"),
        (
            DAILY.assign(A=DAILY.A.where(early), B=DAILY.B.mask(early)),
            r"in common for 1 pair: \(A, B",
        ),
    ]:
        with pytest.warns(jaxhr.DataWarning) as caught:
            jaxhr.fit_risk(table, missing="pairwise")
        assert any(re.search(message, str(warning.message)) for warning in caught)


def test_the_check_allows_for_dry_days():
    rain = np.maximum(copulas.draw(np.random.default_rng(0), "max-stable", GAMMA, 6000) - 40, 0)
    check = jaxhr.fit_risk(rain, window=1).check().query("q == 0.1")
    assert_allclose(check.predicted, check.observed, rtol=0.25)
