import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from experiments import floods
from jaxhr.series import timeline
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
                    if (day := peak + pd.Timedelta(days=way * step)) not in left.index:
                        break
                    days.append(day)
            events[peak], left = left.loc[days].max(), left.drop(days)
    return pd.DataFrame(events).T.sort_index()


def test_events_follow_their_definition_across_gaps_and_in_any_row_order():
    table = record(SUMMERS[:300]).drop(SUMMERS[40:43])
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


def test_a_wave_that_arrives_later_is_one_event():
    table = record(DAYS)
    table["c"] = table.c.shift(3)
    assert jaxhr.decluster(table).attrs["window"] == 7


def test_the_danube_events_agree_with_the_published_ones(data_dir):
    assert floods.danube_gap()["gap in χ"] < 0.05


@pytest.mark.parametrize(
    ("dates", "rows"),
    [
        (DAYS, 365.25),
        (SUMMERS, 92),
        (DAYS[DAYS.month.isin([12, 1])], 62),
        (DAYS.delete(range(1000, 3000)), 365.25),
        (DAYS[DAYS.day_of_week < 5], 260.9),
        (DAYS[DAYS.day == 1], 12),
        (DAYS[DAYS.day_of_year == 1], 1),
        (DAYS[:200], 365.25),
        (DAYS[np.random.default_rng(0).random(len(DAYS)) < 0.6], 365.25),
        (pd.date_range("2000", "2003", freq="h"), 8766),
        (DAYS[np.random.default_rng(0).random(len(DAYS)) < 0.05], 18.3),
    ],
)
def test_years_are_counted_by_the_records_own_calendar(dates, rows):
    assert_allclose(
        timeline.rows_per_year(dates.to_numpy()), rows, rtol=0.06 if rows == 18.3 else 0.005
    )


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
    with pytest.raises(ValueError, match="block must be one of"):
        jaxhr.block_maxima(record(DAYS), "week")
