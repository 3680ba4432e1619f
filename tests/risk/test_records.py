"""Records as people have them, whose right answers are known."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from experiments import levels, records

R_GAP = np.array(0x7FF00000000007A2).view(float)


def answers(table, **options):
    risk = jaxhr.fit_risk(table, **options)
    two = risk.return_level(2)
    return np.array([risk.years, *two, risk.return_period(two)])


def warnings_of(table, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        jaxhr.fit_risk(table, **options)
    return {warning.category: str(warning.message) for warning in caught}


@pytest.fixture(scope="module")
def swell():
    return answers(records.swell())


@pytest.mark.parametrize("wet", [0.05, 0.12, 0.3])
@pytest.mark.slow
def test_the_hundred_year_level_of_showers(wet):
    assert levels.showers(wet, 5)["ratio"] == pytest.approx(1, abs=0.15)


def test_lost_rows_and_a_changed_step_leave_storms_alone(swell):
    assert_allclose(swell[:3], [20, 4.83, 4.83], rtol=0.02)
    holed = records.swell()
    holed.loc[np.random.default_rng(0).random(len(holed)) < 0.04, "Inner"] = np.nan
    for table in (records.swell(lost=0.04), records.half_hourly(), holed):
        found = answers(table, missing="drop")
        assert_allclose(found[:3], swell[:3], rtol=0.01)
        assert found[3] == pytest.approx(swell[3], rel=0.05)


def test_the_zone_hardly_matters(swell):
    local = records.swell().tz_localize("UTC").tz_convert("America/New_York")
    assert_allclose(answers(local), swell, rtol=0.02)


@pytest.mark.parametrize("options", [{}, {"duration": 3}, {"duration": "7D"}, {"window": 5}])
def test_daily_readings_answer_alike_at_any_hour(options):
    flows, rng = records.rivers(years=10), np.random.default_rng(0)
    hours = {"Wend": 19, "Yarl": 6 + 10 * rng.random(len(flows))}
    read = [flows[c].set_axis(flows.index + pd.to_timedelta(h, "h")) for c, h in hours.items()]
    assert_allclose(
        answers(pd.concat(read, axis=1, sort=True), **options), answers(flows, **options)
    )


def test_annual_maxima_may_stand_under_their_own_dates():
    flows = records.rivers()
    peaks = [flows[c][flows[c].groupby(flows.index.year).idxmax()] for c in flows]
    assert_allclose(
        answers(pd.concat(peaks, axis=1, sort=True)), answers(flows.resample("YS").max())
    )


@pytest.mark.parametrize("dates", [["1882-06-05", "1910-07-20"], ["1975-01-15", "1988-12-02"]])
def test_lone_floods_are_named_and_left_out(dates):
    flows = records.rivers().Wend
    summers = flows[flows.index.month.isin([6, 7, 8])]
    with pytest.warns(jaxhr.DataWarning, match=f"2 lone readings.*700 on {dates[1]}"):
        found = answers(pd.concat([summers, pd.Series([600.0, 700], pd.to_datetime(dates))]))
    assert_array_equal(found, answers(summers))


@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
def test_a_dry_spell_is_one_event():
    flows = np.maximum(records.rivers().Wend - 20, 0)
    spells = ((flows == 0) & (flows.shift() > 0)).sum() / 40
    rate = 1 / jaxhr.fit_risk(flows, tail="lower").return_period({"Wend": 0})
    assert spells / 4 < rate <= spells  # those that follow closely are joined


def test_tides_answer_as_their_daily_maxima():
    hourly = records.tides(lag=6)
    assert_allclose(found := answers(hourly), answers(hourly.resample("D").max()))
    assert 2 <= found[3] < 2.5


@pytest.mark.slow
def test_extra_summers_do_not_dilute_winter_floods():
    cut, whole = (
        np.mean([answers(records.summers_mostly(seed, cut))[1:3] for seed in range(6)])
        for cut in (True, False)
    )
    assert whole == pytest.approx(260, rel=0.05) and cut == pytest.approx(whole, rel=0.08)


# Of |log| of the years, the joint period, the 2-year level and the 50-year level. Lost days take
# their share of the years and of the peaks with them. The other changes lose nothing.
LIMITS = dict.fromkeys(levels.CHANGES, 1e-6) | {"5% of rows lost": [0.07, 0.25, 0.04, 0.1]}


@pytest.mark.parametrize("seed", [100, pytest.param(101, marks=pytest.mark.slow)])
@pytest.mark.parametrize("change", levels.CHANGES)
@pytest.mark.parametrize("record", levels.RECORDS)
@pytest.mark.slow
def test_time_and_not_rows(record, change, seed):
    assert (np.array(list(levels.changed(record, change, seed).values())) < LIMITS[change]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
@pytest.mark.parametrize("name", levels.REAL)
def test_held_out_levels_beat_a_fit_by_l_moments(name, data_dir):
    table = jaxhr.read_table(data_dir / name, dates=True)
    losses = pd.DataFrame(levels.held_out(table, np.random.default_rng(0), 3, peer=False)).mean()
    assert losses["fit_risk"] < losses["GEV, L-moments"]


def test_a_margin_depends_neither_on_k_nor_on_columns_of_another_kind():
    rain = records.showers(years=40)
    alone = jaxhr.fit_risk(rain).return_level(100)
    assert_array_equal(jaxhr.fit_risk(rain, 40).return_level(100), alone)
    mixed = jaxhr.fit_risk(rain.join(records.heat(1, slope=0)))
    assert_allclose(mixed.return_level(100)[rain.columns], alone, rtol=0.002)


@pytest.mark.parametrize("dtype", ["uint16", "UInt16", "uint64", "int16"])
def test_integers_in_the_lower_tail_answer_as_floats(dtype):
    table = (10 * records.rivers(years=10)).round()
    expected = answers(table, tail="lower")
    assert_array_equal(answers(table.astype(dtype), tail="lower"), expected)
    for call in (jaxhr.decluster, jaxhr.block_maxima):
        assert_array_equal(call(table.astype(dtype), tail="lower"), call(table, tail="lower"))


@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
def test_no_low_flow_is_negative():
    risk = jaxhr.fit_risk(records.low_flows(), tail="lower")
    limits = risk.interval(lambda one: one.return_level([2, 1000]), resamples=40)
    assert np.min([risk.return_level([2, 1000]), *limits]) == 0
    assert risk.simulate(0, 500).to_numpy().min() == 0
    assert risk.return_period({"Wend": -0.1}) == np.inf > risk.return_period({"Wend": 0})


@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
@pytest.mark.parametrize(
    "call",
    [
        lambda x: answers(x, missing="pairwise"),
        lambda x: answers(x.to_numpy(), missing="drop", per_year=365),
        lambda x: jaxhr.fit(x, missing="pairwise").gamma,
        lambda x: jaxhr.fit(x.to_numpy(), missing="drop", tail="lower").gamma,
        lambda x: jaxhr.fit_graph(x, missing="pairwise").gamma,
        lambda x: (
            jaxhr.fit_model(x, jaxhr.brown_resnick_model(np.arange(3.0)), missing="drop").gamma
        ),
        jaxhr.decluster,
        jaxhr.block_maxima,
    ],
)
@pytest.mark.slow
def test_a_signalling_nan_is_a_gap_like_any_other(call):
    table = records.rivers(years=5).assign(Third=records.rivers(1, 5).Wend)
    gaps = np.random.default_rng(0).random(table.shape) < 0.05
    quiet, signalling = (
        pd.DataFrame(np.where(gaps, gap, table), table.index) for gap in (np.nan, R_GAP)
    )
    assert (signalling.to_numpy()[gaps].view(int) == R_GAP.view(int)).all()
    assert_array_equal(call(signalling), call(quiet))


def test_a_record_of_wet_days_is_suspected():
    assert "If they are dry days, the record has 40.0 years" in str(
        warnings_of(records.wet_days_only())
    )
    assert not warnings_of(records.wet_days_only().asfreq("D", fill_value=0))
    assert not warnings_of(50 + records.rivers().sample(frac=0.8, random_state=0))
    stormy = records.rivers().query("Wend > 30") + 50
    assert "If they are quiet days" in str(warnings_of(stormy))


def test_a_short_column_is_named_and_judged_by_its_own_years():
    table = records.rivers()
    table.loc[:"1997", "Yarl"] = np.nan
    with pytest.warns(jaxhr.FewExtremesWarning, match="short in column 'Yarl'"):
        risk = jaxhr.fit_risk(table, missing="pairwise")
    with pytest.warns(
        jaxhr.ExtrapolationWarning, match=r"'Yarl' is about 50 times.*its 2\.0 years"
    ):
        risk.return_level(100)
    assert risk.return_period({"Wend": 400}) > 20


@pytest.mark.parametrize(("sign", "tail"), [(1, "upper"), (-1, "lower")])
def test_a_spike_is_named(sign, tail):
    said = warnings_of(sign * records.spike(), tail=tail)[jaxhr.DataWarning]
    assert said.startswith(f"{sign * 4731} in column 'Wend' on 1979-03-02")
    assert not warnings_of(sign * records.rivers(), tail=tail)


def test_a_season_does_not_hide_a_trend():
    assert set(warnings_of(records.heat())) == {jaxhr.TrendWarning}
    steady = jaxhr.fit_risk(records.heat(slope=0))
    assert not steady.warnings and "season" in [note.kind for note in steady.notes]


@pytest.mark.filterwarnings("ignore::jaxhr.IndependenceWarning")
@pytest.mark.slow
def test_unrelated_columns_lie_inside_their_intervals():
    risk = jaxhr.fit_risk(records.unrelated())
    two = risk.return_level(2)

    def ask(one):
        pairs = [one.return_period(two[list(pair)]) for pair in ("ab", "cd")]
        return np.array([*pairs, *one.probability(0.001, at_least=[1, 2, 3, 4])])

    lower, upper = risk.interval(ask, resamples=40)
    assert (lower <= ask(risk)).all() and (ask(risk) <= upper).all()
    assert lower[1] < 2 * 2 * 365.25 < upper[1]
