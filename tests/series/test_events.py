import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxhr
from experiments import floods, records
from tests.helpers import sample

DAYS = pd.date_range("1990", "2009-12-31")
SUMMERS = DAYS[DAYS.month.isin([6, 7, 8])]


def record(dates, seed=0):
    return pd.DataFrame(sample(len(dates), 3, seed), dates, list("abc"))


def by_definition(table, half):
    left, events = table.copy(), {}
    for peak in (
        table.rank().max(axis=1).add(table.rank().mean(axis=1) / 1e6).sort_values().index[::-1]
    ):
        if peak in left.index:
            days = [peak]
            for way in (-1, 1):
                for step in range(1, half + 1):
                    if (day := peak + pd.Timedelta(days=way * step)) in left.index:
                        days.append(day)
                    elif day in table.index:
                        break
            events[peak], left = left.loc[days].max(), left.drop(days)
    return pd.DataFrame(events).T.sort_index()


def test_events_follow_their_definition_across_gaps_and_in_any_row_order():
    table = record(SUMMERS[:300]).sample(frac=0.8, random_state=0)
    events, expected = (
        jaxhr.decluster(table.sample(frac=1, random_state=0), 7),
        by_definition(table, 3),
    )
    assert_array_equal(events, expected)
    assert list(events.index) == list(expected.index)
    assert_array_equal(jaxhr.decluster(-table, 7, tail="lower"), -events)


def test_missing_values_lose_no_maximum():
    table = record(DAYS[:500])
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.3)
    table.iloc[100:200, 0] = np.nan
    events = jaxhr.decluster(table, 5)
    assert_array_equal(events.max(), table.max())
    assert events.a[DAYS[105] : DAYS[195]].isna().all()


def test_the_window_follows_the_length_of_the_events():
    assert jaxhr.decluster(record(DAYS)).attrs["window"] == 1
    daily = floods.storms(np.random.default_rng(0), 20)
    events = jaxhr.decluster(daily)
    assert 7 <= events.attrs["window"] <= 13 and "days (chosen" in events.attrs["notes"][-1]
    hourly = daily.resample("h").interpolate().tz_localize("UTC")
    assert 5 * 24 <= jaxhr.decluster(hourly).attrs["window"] <= 13 * 24


def test_a_window_is_a_length_of_time():
    daily = record(DAYS[:500])
    for window in ("3D", "72h", "3 days", pd.Timedelta(days=3), np.timedelta64(3, "D")):
        assert_array_equal(jaxhr.decluster(daily, window), jaxhr.decluster(daily, 3))
    hourly = daily.resample("h").ffill()
    assert_array_equal(jaxhr.decluster(hourly, "3D"), jaxhr.decluster(daily, "3D"))


def test_a_lost_row_does_not_split_a_storm():
    whole, holed = (jaxhr.decluster(records.swell(years=5, lost=lost)) for lost in (0, 0.04))
    assert (holed.Outer > 3).sum() == pytest.approx((whole.Outer > 3).sum(), abs=1)


def test_a_wave_that_arrives_later_is_one_event():
    table = record(DAYS)
    table["c"] = table.c.shift(3)
    assert jaxhr.decluster(table).attrs["window"] == 7


@pytest.mark.slow
def test_the_danube_events_agree_with_the_published_ones(data_dir):
    assert floods.danube_gap()["gap in χ"] < 0.05


def test_block_maxima_against_pandas():
    table = record(DAYS)
    assert_array_equal(jaxhr.block_maxima(table), table.resample("YS").max())
    assert_array_equal(jaxhr.block_maxima(table, "month", tail="lower"), table.resample("MS").min())
    water = jaxhr.block_maxima(table, "water year")
    assert_array_equal(water, table.resample("YS-OCT").max()[1:-1])
    assert (
        "dropped 2 water years with too little data, from 1989-10, 2009-10" in water.attrs["notes"]
    )
    assert len(jaxhr.block_maxima(record(SUMMERS))) == 20


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("1990", "2019-12-31"),
        pd.date_range("1990", "2019-12-31 18:00", freq="6h"),
        pd.bdate_range("1990", "2019-12-31"),
        pd.date_range("1990", periods=360, freq="MS"),
    ],
)
def test_whole_blocks_are_wholly_observed(dates):
    assert len(jaxhr.block_maxima(record(dates), least=1)) == 30
    assert len(jaxhr.block_maxima(record(dates), "month", least=1)) == 360
    cut = record(dates).drop(dates[(dates.year == 2000) & (dates.month == 5)])
    assert len(jaxhr.block_maxima(cut, least=1)) == 29


def test_a_thin_block_leaves_a_gap_in_its_own_column():
    table = record(DAYS)
    table.loc["1995-01":"1995-06", "b"] = np.nan
    maxima = jaxhr.block_maxima(table)
    assert maxima.isna().sum().tolist() == [0, 1, 0]
    assert jaxhr.fit(maxima, method="maxima", missing="pairwise").n == 20


def test_refusals():
    with pytest.raises(ValueError, match="found no dates"):
        jaxhr.decluster(record(DAYS).reset_index(drop=True))
    with pytest.raises(ValueError, match="two different values on 1990-01-01"):
        jaxhr.decluster(pd.concat([record(DAYS), record(DAYS, 1)]))
    with pytest.raises(ValueError, match="window must be a whole number"):
        jaxhr.decluster(record(DAYS), 0)
    with pytest.raises(ValueError, match="such as '3D'.*got '3 moons'"):
        jaxhr.decluster(record(DAYS), "3 moons")
    with pytest.raises(ValueError, match="block must be one of"):
        jaxhr.block_maxima(record(DAYS), "week")
