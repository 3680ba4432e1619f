import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from experiments import climate, records, trending
from experiments.records import WARMING
from jaxhr.risk.intervals import resamples_of
from tests.helpers import ROOT

HEAT, RAIN = records.heat(), records.wetter(3)["2010":]
HOT = {"Hill": 32, "Vale": 32}


def fit(table, covariate=WARMING, **options):
    return jaxhr.fit_risk(table, covariate=covariate, **options)


@pytest.fixture(scope="module")
def heat():
    return fit(HEAT)


@pytest.fixture(scope="module")
def maxima():
    return fit(trending.floods(0).table, effect="scale")


def test_the_answers_are_for_the_end_of_the_record_and_say_so(heat):
    # One record's level errs by about 0.3 at the end, and by less near the mean warming.
    assert_allclose(heat.return_level(10), 31.8 + 2 * 1.3, atol=0.6)
    assert_allclose(heat.at(0).return_level(10), 31.8, atol=0.4)
    assert_array_equal(heat.at(1.3).return_level(10), heat.return_level(10))
    for text in (heat.summary(), heat.notes[-1], repr(heat), heat.return_level(10).name):
        assert "for the end of the record (warming = 1.3)" in text
    assert "for warming = 0" in heat.at(0).notes[-1] and "end of" not in heat.at(0).summary()


def test_the_trend_warning_names_the_option_and_is_silent_once_it_is_explained(heat):
    with pytest.warns(jaxhr.TrendWarning, match="give covariate='time'"):
        jaxhr.fit_risk(HEAT)
    assert not any("trend" in warning for warning in heat.warnings)
    with pytest.warns(jaxhr.TrendWarning, match="left after 'z' is taken out"):
        fit(HEAT, pd.Series(WARMING.index % 2, WARMING.index))


def test_a_shared_trend_is_not_taken_for_dependence():
    days = pd.date_range("2010", "2039-12-31")
    noise = np.random.default_rng(0).gumbel(size=(len(days), 2))
    with pytest.warns(jaxhr.IndependenceWarning):
        risk = fit(pd.DataFrame(noise + 10 * WARMING[days.year].to_numpy()[:, None], days))
    assert risk.window == 1 and risk.chi(0.01)[0, 1] < 0.03
    assert_allclose(risk.slope, 10, atol=1)


@pytest.mark.filterwarnings("ignore::jaxhr.ExtrapolationWarning")
def test_at_is_a_whole_model(heat, tmp_path):
    past, moved = heat.at(0), 1.3 * heat.slope
    periods = [0.02, 0.1, 1, 100]  # the first two lie in the body
    assert_allclose(past.return_level(periods) + moved, heat.return_level(periods))
    assert past.return_period(HOT) == pytest.approx(heat.return_period(32 + moved))
    assert_allclose(past.simulate(0, 5)[list(HOT)] + moved, heat.simulate(0, 5)[list(HOT)])
    assert 1 / jaxhr.event_rate(past.event_model, [32, 32], 2) == pytest.approx(
        past.return_period(HOT)
    )
    assert_allclose(past.to_frame().threshold + moved, heat.to_frame().threshold)
    past.save(tmp_path / "past")
    for again in (jaxhr.load(tmp_path / "past"), pickle.loads(pickle.dumps(past))):
        assert again.summary() == past.summary()
        assert again.at(1.3).summary() == heat.summary()
        limits = [one.interval(lambda r: r.slope, resamples=40) for one in (again, heat)]
        assert_array_equal(*limits)


def test_a_file_of_format_4_keeps_its_answers_and_a_damaged_one_is_refused(tmp_path):
    risk = jaxhr.load(path := ROOT / "tests/fixtures/risk_model_v4.npz")
    assert "for warming = 1" in repr(risk)
    assert_allclose(
        risk.to_frame()[["slope", "slope_stderr"]],
        [[0.974513, 0.338456], [72.037084, 25.02687]],
        atol=1e-6,
    )
    assert_allclose(risk.at(0.5).return_level(10), [27.378259, 64.124333])
    arrays = dict(np.load(path))
    for name in ("slope", "influence", "row_years", "covariate_values", "scaled"):
        np.savez(tmp_path / "bad.npz", **arrays | {name: arrays[name][:-1]})
        with pytest.raises(ValueError, match="damaged"):
            jaxhr.load(tmp_path / "bad.npz")


def test_rain_scales_and_dry_days_stay_dry():
    risk = fit(RAIN, effect="scale")
    periods = [0.01, 1, 50]
    factors = risk.return_level(periods) / risk.at(0.8).return_level(periods)
    assert_allclose(factors, np.exp([0.5 * risk.slope] * 3))
    with pytest.warns(jaxhr.DataWarning, match="many values are 0.*effect='scale'"):
        shifted = fit(RAIN)
    assert (risk.at(0.5).simulate(0, 20).Ashby == 0).mean() == pytest.approx(0.7, abs=0.02)
    for value in (0.5, 1.6):
        events = shifted.at(value).simulate(0, 20).Ashby
        assert events.min() == 0 and (events == 0).mean() > 0.68


def test_units_signs_and_the_order_of_columns_do_not_matter():
    table = HEAT["2010":]
    risk = fit(table)
    turned = fit((-table * [1.8, 1] - [32, 0]).iloc[:, ::-1], 287 + WARMING / 10, tail="lower")
    assert_allclose(turned.slope[::-1], -10 * risk.slope * [1.8, 1], rtol=1e-5)
    levels = turned.at(287.08).return_level(20)[::-1]
    assert_allclose(-levels, risk.at(0.8).return_level(20) * [1.8, 1] + [32, 0], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::jaxhr.IndependenceWarning")
def test_heat_and_rain_have_their_own_effects_and_do_not_pull_on_each_other():
    table = pd.concat([HEAT["2010":].Hill, records.wetter(1)["2010":].Ashby], axis=1)
    both = fit(table, effect={"Ashby": "scale"})
    alone = [fit(table.Hill).slope.Hill, fit(table.Ashby, effect="scale").slope.Ashby]
    assert_allclose(both.slope, alone)


@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
@pytest.mark.parametrize(
    "name", ["heat, early summers lost", "a rising sea", "shrinking low flows"]
)
def test_known_slopes_and_levels_are_found(name):
    case = trending.CASES[name](0)
    risk = fit(case.table, **case.options)
    assert (abs(risk.slope - case.slopes) < 3 * risk.to_frame().slope_stderr).all()
    assert (risk.to_frame().slope_stderr < 0.25 * abs(case.slopes)).all()
    assert_allclose(risk.return_level(10), case.levels, rtol=0.1)


@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
def test_a_short_column_borrows_its_slope_and_is_less_sure():
    table = HEAT.assign(Vale=100 * HEAT.Vale[:"1963"])
    risk = fit(table, missing="pairwise")
    found = risk.to_frame()
    assert found.slope.Vale == pytest.approx(100 * found.slope.Hill, rel=0.3)
    assert found.slope_stderr.Vale > 200 * found.slope_stderr.Hill
    assert any("'Vale' saw nothing like" in warning for warning in risk.warnings)
    with pytest.raises(
        ValueError, match="no slope to be found for column 'Vale': it needs 5 years"
    ):
        fit(table.Vale.dropna())


def test_annual_maxima_agree_with_evd_in_any_form():
    """fgev(x, nsloc = z − 1.3, prob = 0.1) gave these, with errors of 0.47 and 0.52."""
    x = trending.maxima(0).table.Hill
    risk, z = fit(x), WARMING[x.index]
    assert_allclose([risk.return_level(10).Hill, risk.slope.Hill], [34.802, 1.193], atol=0.15)
    undated = x.reset_index(drop=True)
    for data, covariate in [(x.to_numpy(), list(z)), (undated, z.set_axis(undated.index)[::-1])]:
        assert_allclose(fit(data, covariate, per_year=1).slope, risk.slope)
    by_time, by_year = fit(x, "time"), fit(x, x.index.to_series())
    assert_allclose(by_time.at(2050).return_level(10), by_year.at(2050).return_level(10))
    assert_allclose(
        fit(x.to_numpy(), "time", per_year=1).return_level(10), by_time.return_level(10)
    )


@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
def test_a_covariate_may_be_a_column_or_have_a_season():
    table, months = HEAT["2010":], pd.date_range("2010", periods=360, freq="MS")
    risk = fit(table)
    assert_allclose(fit(table.assign(z=WARMING[table.index.year].values), "z").slope, risk.slope)
    season = np.cos(2 * np.pi * (months.month - 7) / 12)
    seasonal = fit(table, pd.Series(WARMING[months.year].values + season / 4, months))
    assert_allclose(seasonal.return_level(10), risk.return_level(10), atol=0.2)
    assert not any("trend" in warning for warning in seasonal.warnings)
    overhanging = pd.concat([table, table[-1:].shift(1, "D")])
    assert "(time = 2039)" in repr(fit(overhanging, "time"))


def test_the_error_of_a_tails_slope_is_not_read_as_a_trend_in_a_calm_bulk():
    assert not fit(records.swell().resample("D").max(), "time").warnings


def test_a_list_of_events_that_was_cut_at_a_level_keeps_its_slope_and_draws_a_warning():
    rng = np.random.default_rng(1)
    days = HEAT.index[np.sort(rng.choice(len(HEAT), 1600, replace=False))]
    surges = pd.Series(2 + rng.exponential(0.3, 1600) + 0.3 * WARMING[days.year].values, days)
    with pytest.warns(jaxhr.DataWarning, match="lists only what passed a fixed level"):
        risk = fit(surges[surges > 2.7], threshold=2.7)
    assert_allclose(risk.slope, 0.3, atol=0.1)


@pytest.mark.filterwarnings("ignore:.*code for a missing")
def test_the_chance_of_running_dry_moves_with_a_shift_and_a_factor_says_that_it_cannot(tmp_path):
    flows = 7.2 - HEAT.Hill["2000":] / 4.5  # dry from 32.4 degrees on
    free = fit(flows, tail="lower")
    dry = fit(flows.clip(lower=0), tail="lower")
    periods = [[one.at(z).return_period({"Hill": 0}) for z in (0.6, 1.3)] for one in (dry, free)]
    assert_allclose(*periods, rtol=0.3)
    assert dry.simulate(0, 50).Hill.min() == 0
    dry.save(tmp_path / "dry")
    again = jaxhr.load(tmp_path / "dry")
    assert_array_equal(*(one._state.record.peaks.caps for one in (dry, again)))
    with pytest.warns(jaxhr.DataWarning) as caught:
        fit(flows.clip(lower=0), tail="lower", effect="scale")
    assert any("which no factor moves" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
def test_only_like_columns_share_the_draw_of_their_shapes():
    risk = fit(HEAT["2010":].assign(Ashby=RAIN.Ashby), effect={"Ashby": "scale"})
    noise = np.array([one.shape_noise for one in resamples_of(risk._state, 200, 0)])
    assert_allclose(np.cov(noise.T), [[1, 1, 0], [1, 1, 0], [0, 0, 1]], atol=0.3)


def test_the_ratio_is_that_of_the_rates_and_may_be_infinite(heat):
    rates = [1 / heat.at(value).return_period(HOT, at_least=[1, 2]) for value in (0, 1.3)]
    assert_allclose(heat.probability_ratio(HOT, 0, 1.3, [1, 2]), rates[1] / rates[0])
    beyond = {"Hill": heat.at(0).to_frame().end_point.Hill + 0.1}
    with pytest.warns(jaxhr.ExtrapolationWarning) as caught:
        assert heat.probability_ratio(beyond, 0, 1.3) == np.inf
        assert heat.probability_ratio(beyond, 1.3, 0) == 0
        assert np.isnan(heat.probability_ratio({"Hill": 60}, 0, 1.3))
    assert "never passes it at warming = 0" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::jaxhr.ExtrapolationWarning")
def test_intervals_hold_the_slopes_error_and_widen_away_from_the_record(heat):
    lower, upper = heat.interval(lambda r: r.slope)
    assert_allclose(upper - lower, 2 * 1.96 * heat.to_frame().slope_stderr, rtol=0.2)
    assert (lower < 2).all() and (upper > 2).all()
    limits = heat.interval(
        lambda r: [r.at(value).return_level(1).Hill for value in (0.45, 3)], resamples=40
    )
    near, far = np.diff(limits, axis=0)[0]
    assert far > 3 * near and far == pytest.approx(2.55 * (upper - lower).Hill, rel=0.35)
    edge = {"Hill": heat.to_frame().end_point.Hill - 0.5}
    with pytest.warns(jaxhr.DataWarning, match="of 40 resamples give NaN"):
        lower, upper = heat.interval(lambda r: r.probability_ratio(edge, 0, 1.3), resamples=40)
    assert 1 < lower < upper == np.inf


@pytest.mark.parametrize("model", ["heat", "maxima"])
@pytest.mark.filterwarnings("ignore:a joint answer hangs")  # 50 maxima hardly show a ρ of 0.3
@pytest.mark.slow
def test_a_scenario_multiplies_the_years_chances(model, request):
    risk = request.getfixturevalue(model)
    levels, path = risk.return_level(100)[:2], np.linspace(1, 1.7, 15)
    spared = [1 - risk.at(value).chance_within(1, levels, [1, 2]) for value in path]
    found = risk.chance_within([5, 15], levels, [1, 2], scenario={2040: 1, 2054: 1.7})
    assert_allclose(found, 1 - np.cumprod(spared, axis=0)[[4, 14]], rtol=0.002)
    steady = risk.chance_within(2.5, levels, scenario=[1.3] * 3)
    assert steady == pytest.approx(risk.chance_within(2.5, levels))


def test_doubtful_questions_draw_warnings(heat):
    heat.at(1.9)
    with pytest.warns(jaxhr.ExtrapolationWarning, match="warming = 2050 lies far.*saw 0 to 1.3"):
        heat.at(2050)
    with pytest.warns(jaxhr.ExtrapolationWarning, match="warming = 4 lies far"):
        heat.chance_within(2, HOT, scenario=[1, 4])
    with pytest.warns(jaxhr.DataWarning, match="counted from 1960"):
        heat.chance_within(2, HOT, scenario=WARMING)


@pytest.mark.filterwarnings("ignore::jaxhr.TrendWarning")
def test_a_slip_is_named_in_the_data_and_in_the_covariate():
    table = RAIN.Ashby.copy()
    table["2011-05-01"] = 1234
    with pytest.warns(jaxhr.DataWarning, match="1234 in column 'Ashby' on 2011-05-01"):
        slope = fit(table, effect="scale").slope
    assert_allclose(slope, fit(RAIN.Ashby, effect="scale").slope, atol=0.05)
    with pytest.warns(jaxhr.FillValueWarning, match="-999 in column 'warming'"):
        fit(HEAT["2010":].Hill, WARMING.mask(WARMING.index == 2020, -999))


def test_bad_questions_name_their_cause(heat):
    plain, x = jaxhr.fit_risk(RAIN.Ashby), trending.maxima(0).table.Hill
    for ask, message in [
        (lambda: plain.at(1), "at needs a model that follows a covariate"),
        (lambda: plain.slope, "fit with covariate="),
        (lambda: plain.probability_ratio({"Ashby": 9}, 0, 1), "probability_ratio needs"),
        (lambda: plain.chance_within(1, {"Ashby": 9}, scenario=[1]), "a scenario needs"),
        (lambda: heat.at(np.nan), "value must be finite"),
        (lambda: heat.chance_within(9, HOT, scenario=WARMING[-3:]), "3 years, 2037 to 2039, and 9"),
        (lambda: fit(x, effect="add"), "effect must be one of 'shift', 'scale'"),
        (lambda: fit(x, effect={"Dale": "scale"}), "Dale"),
        (lambda: fit(x, None, effect="scale"), "give covariate= too"),
        (lambda: fit(x - 31, effect="scale"), "on both sides of 0"),
        (lambda: fit(x.to_numpy(), per_year=1), "the data has no dates"),
        (lambda: fit(x.reset_index(drop=True), per_year=1), "the data has no dates"),
        (lambda: heat.chance_within(2, HOT, scenario={0: 1, 50: 2}), "neither calendar years nor"),
        (lambda: fit(RAIN.to_numpy(), "time"), "needs dates, or per_year="),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


def test_nothing_is_written_over_the_covariate_or_the_scenario(tmp_path):
    for path in (paths := [tmp_path / "warming.csv", tmp_path / "ahead.csv"]):
        WARMING.rename_axis("year").to_csv(path)
    risk, before = fit(trending.maxima(0).table, paths[0]), paths[0].read_bytes()
    for write in (risk.at(1).save, risk.report):
        with pytest.raises(ValueError, match="is the input"):
            write(paths[0])
    with pytest.raises(ValueError, match="is the input"):
        risk.report(paths[1], levels={"Hill": 35}, within=80, scenario=paths[1])
    assert paths[0].read_bytes() == paths[1].read_bytes() == before


@pytest.mark.slow
def test_todays_levels_and_the_slopes_errors_over_seeds():
    for record, limit in (("heat", 0.35), ("wetter", 0.08)):
        effect, truth = climate.EFFECTS[record], climate.true_level(record, 1.3)
        fits = [fit(getattr(records, record)(seed), effect=effect) for seed in range(12)]
        errors = [climate.errors(risk.return_level(10), truth, effect) for risk in fits]
        found = pd.concat(risk.to_frame() for risk in fits)
        assert np.mean(errors) < limit
        assert (abs(found.slope - climate.SLOPES[record]) < 1.96 * found.slope_stderr).mean() > 0.8


@pytest.mark.filterwarnings("ignore::jaxhr.IndependenceWarning")
@pytest.mark.slow
def test_the_guides_finding_on_rain(data_dir):
    rain = jaxhr.read_table(data_dir / "canada_daily.nc", sheet="pr", dates=True)
    warming = jaxhr.read_table(data_dir / "global_temperature.csv", dates=True).rolling(4).mean()
    lower, upper = fit(rain, warming, effect="scale", missing="pairwise").interval(
        lambda r: r.slope
    )
    assert (lower * upper < 0).tolist() == [True, False, True]
