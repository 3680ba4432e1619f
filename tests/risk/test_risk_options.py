import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxhr
from experiments import levels, records

FLOWS, RAIN = records.rivers(), records.showers(years=40, wet=0.3)


def test_a_single_station_in_any_form(tmp_path):
    risk = jaxhr.fit_risk(FLOWS.Wend)
    level = risk.return_level(50)
    for other in (FLOWS[["Wend"]], FLOWS.Wend.to_xarray()):
        assert_array_equal(jaxhr.fit_risk(other).return_level(50), level)
    plain = jaxhr.fit_risk(FLOWS.Wend.to_numpy(), per_year=365.25)
    assert_allclose(plain.return_level(50), level, rtol=1e-3)
    assert risk.return_period(level) == pytest.approx(50)
    lower, upper = risk.interval(lambda one: one.return_level(50).Wend, resamples=40)
    assert lower < level.Wend < upper
    assert (risk.simulate(0, 5000).Wend > level.Wend).sum() == pytest.approx(100, abs=30)
    risk.report(tmp_path / "report.html", resamples=0)
    assert "<h1>Return levels" in (tmp_path / "report.html").read_text()


@pytest.mark.filterwarnings("ignore::jaxhr.FillValueWarning")
def test_a_threshold_is_in_the_datas_units():
    tails = jaxhr.fit_risk(RAIN, window=1, threshold={"Brill": 30}).to_frame()
    assert tails.threshold.Brill == 30 and tails.peaks.Brill == (RAIN.Brill > 30).sum()
    assert tails.peaks.Ashby == pytest.approx(120, abs=2)
    low = jaxhr.fit_risk(-RAIN, window=1, threshold=-30, tail="lower")
    assert low.return_period({"Brill": -30}) == pytest.approx(40 / tails.peaks.Brill)


@pytest.mark.filterwarnings("ignore::jaxhr.RunsWarning", "ignore:.*times rarer")
def test_bounds_hold_and_values_at_them_count_as_censored():
    capped = jaxhr.fit_risk(FLOWS.clip(upper=280), bounds=(0, 280))
    assert (capped.return_level(100) == 280).all() and capped.simulate(0, 100).Wend.max() == 280
    assert_allclose(capped.return_level(2), jaxhr.fit_risk(FLOWS).return_level(2), rtol=0.02)
    free = jaxhr.fit_risk(records.low_flows(), tail="lower", bounds={"Wend": (None, None)})
    assert free.return_level(1000).Wend < 0 == free.return_level(1000).Yarl


@pytest.mark.parametrize("months", [[6, 7, 8], [12, 1], 5])
def test_months_answer_as_a_record_of_that_season(months):
    risk = jaxhr.fit_risk(FLOWS, months=months)
    cut = jaxhr.fit_risk(FLOWS[np.isin(FLOWS.index.month, months)])
    assert risk.years == pytest.approx(40) and " only" in risk.summary()
    assert_allclose(risk.return_level(20), cut.return_level(20))


def test_durations_answer_as_running_means_and_totals():
    low = jaxhr.fit_risk(FLOWS, duration="7D", tail="lower")
    expected = jaxhr.fit_risk(FLOWS.rolling(7).mean(), tail="lower")
    assert_allclose(low.return_level(10), expected.return_level(10), rtol=0.005)
    wet = jaxhr.fit_risk(RAIN, duration="3D", total=True).return_level(10)
    assert_allclose(wet, jaxhr.fit_risk(RAIN.rolling(3).sum()).return_level(10), rtol=0.005)
    assert_allclose(wet, 3 * jaxhr.fit_risk(RAIN, duration=3).return_level(10), rtol=1e-6)


def test_a_duration_is_a_length_of_time():
    options = {"duration": "7D", "tail": "lower"}
    whole = jaxhr.fit_risk(FLOWS, **options).return_level(5)
    lost = FLOWS[np.random.default_rng(0).random(len(FLOWS)) > 0.05]
    hourly = FLOWS.resample("h").ffill()
    for table in (lost, hourly[::6], hourly[hourly.index.hour.isin([7, 17])]):
        assert_allclose(jaxhr.fit_risk(table, **options).return_level(5), whole, rtol=0.03)


def test_a_mean_weighs_time_when_the_logger_speeds_up_in_storms():
    hourly = records.swell().Outer
    logged = hourly[(hourly.index.hour == 0) | (hourly > 2)]
    found, expected = (jaxhr.fit_risk(x, duration="7D").return_level(10) for x in (logged, hourly))
    assert_allclose(found, expected, rtol=0.05)


def test_dry_constant_and_empty_columns_are_set_aside():
    drop = np.where(np.arange(len(RAIN)) == 99, 4.0, 0)
    risk = jaxhr.fit_risk(RAIN.assign(dry=0.0, stuck=7.0, once=drop, empty=np.nan))
    assert risk.names == ("Ashby", "Brill")
    assert all(f"'{name}'" in str(risk.notes) for name in ("dry", "stuck", "once", "empty"))
    assert_array_equal(risk.return_level(50), jaxhr.fit_risk(RAIN).return_level(50))


@pytest.mark.filterwarnings("ignore::jaxhr.IndependenceWarning")
def test_annual_maxima_in_any_form_give_the_quantiles_of_a_year():
    truth = stats.genextreme(-0.1, 100, 30)
    years = pd.date_range("1700", periods=500, freq="YE")
    table = pd.DataFrame(truth.rvs((500, 2), random_state=0), years)
    found = jaxhr.fit_risk(table).return_level([2, 50])
    assert_allclose(found, np.outer(truth.isf([0.5, 0.02]), [1, 1]), rtol=0.06)
    by_number = table.set_axis(years.year.rename("year")).reset_index()
    for risk in (jaxhr.fit_risk(by_number), jaxhr.fit_risk(table.to_numpy(), per_year=1)):
        assert_allclose(risk.return_level([2, 50]), found)
    assert risk.chance_within(2, risk.return_level(2)[:1]) == pytest.approx(0.75)
    assert risk.simulate(0, 9).year.tolist() == list(range(1, 10))


@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
@pytest.mark.parametrize("name", ["snowmelt, 40 years", "40 annual maxima"])
@pytest.mark.slow
def test_one_flood_a_year_gives_sound_levels(name):
    assert abs(np.mean([levels.recovered(name, seed, 0)["bias"] for seed in range(10)])) < 0.1


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (FLOWS, {"threshold": 450}, "less extreme threshold="),
        (FLOWS, {"threshold": {"Tay": 1}}, "no column 'Tay'"),
        (FLOWS, {"bounds": 0}, r"as in \(0, None\)"),
        (FLOWS, {"bounds": (9, 1)}, "lower one first"),
        (FLOWS, {"bounds": (0, 100)}, "'Yarl' holds .*outside its bounds"),
        (RAIN, {"bounds": (0, 50), "duration": 3, "total": True}, "outside its bounds"),
        (FLOWS, {"months": []}, "months is empty"),
        (FLOWS, {"months": [0]}, "from 1 to 12"),
        (FLOWS, {"duration": "36h"}, "whole number of steps.*'Wend' has steps of 1 day"),
        (
            pd.concat([RAIN[:"1989"], RAIN["1990":].resample("6h").ffill()]),
            {"duration": "6h"},
            "1 day",
        ),
        (FLOWS, {"window": "3M"}, "such as '3D'"),
        (FLOWS.to_numpy(), {"window": "3D"}, "no dates, so give window in rows"),
        (FLOWS.to_numpy(), {"months": 6}, "months needs dates"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(ValueError, match=message):
        jaxhr.fit_risk(table, **options)
