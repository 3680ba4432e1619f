import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxhr
from experiments import records
from tests.helpers import sample

DAYS = pd.date_range("1990", "2009-12-31")
CHANCES = np.random.default_rng(0).random(len(DAYS))
CALENDARS = {
    "days": (DAYS, 20),
    "summers": (DAYS[DAYS.month.isin([6, 7, 8])], 20),
    "winters": (DAYS[DAYS.month.isin([12, 1])], 20),
    "a long gap": (DAYS[(DAYS.year < 1993) | (DAYS.year > 1997)], 15),
    "days lost at random": (DAYS[CHANCES < 0.95], 19),
    "half of the days lost": (DAYS[CHANCES < 0.5], 20 * np.mean(CHANCES < 0.5)),
    "most days lost, later on": (DAYS[(DAYS.year < 2000) | (CHANCES < 0.4)], 14),
    "days, at any hour": (DAYS + pd.to_timedelta(7 + 10 * CHANCES, "h"), 20),
    "weekdays": (DAYS[DAYS.day_of_week < 5], 20),
    "weekdays but holidays": (DAYS[(DAYS.day_of_week < 5) & (CHANCES < 0.965)], 20),
    "250 trading days": (pd.bdate_range("2021", periods=250), 0.96),
    "200 days": (DAYS[:200], 200 / 365),
    "weeks": (DAYS[::7], 20),
    "months": (DAYS[DAYS.day == 1], 20),
    "half years": (pd.date_range("1940-06-30", periods=160, freq="2QE"), 80),
    "years": (DAYS[DAYS.day_of_year == 1], 20),
    "hours": (pd.date_range("2000", "2003", freq="h"), 3),
    "hours in summer time": (pd.date_range("2000", "2003", freq="h", tz="Europe/Berlin"), 3),
    "weeks and then days": (DAYS[(DAYS.year > 1999) | (DAYS.day_of_week == 0)], 20),
    "a list of events": (DAYS[CHANCES < 0.05], 20),
}


@pytest.mark.filterwarnings("ignore::jaxhr.DataWarning")
@pytest.mark.parametrize("name", CALENDARS)
def test_years_are_the_time_that_was_observed(name):
    dates, years = CALENDARS[name]
    risk = jaxhr.fit_risk(pd.DataFrame(sample(len(dates), 2), dates))
    assert_allclose([risk.years, *risk.exposure], years, rtol=0.01)


def test_each_column_has_its_own_years_and_clock():
    table = pd.DataFrame(sample(len(DAYS), 3), DAYS, ["whole", "late", "weekly"])
    table.loc[:"1997", "late"] = table.loc[DAYS.day_of_week > 0, "weekly"] = np.nan
    exposure = jaxhr.fit_risk(table, missing="pairwise").exposure
    assert exposure.to_dict() == pytest.approx({"whole": 20, "late": 12, "weekly": 20}, rel=0.005)


@pytest.mark.filterwarnings("ignore::jaxhr.SeasonWarning")
def test_summers_count_for_summer_floods_and_hardly_for_winter_floods():
    winter = records.summers_mostly()
    summer = records.summers_mostly(cut=False).shift(182).loc[winter.index].dropna()
    assert 10 <= jaxhr.fit_risk(winter).years < 13
    assert jaxhr.fit_risk(summer).years > 30


@pytest.mark.slow
def test_empty_winters_are_no_gaps_in_the_danubes_summers(data_dir):
    daily = jaxhr.read_table(data_dir / "danube_daily.csv", dates=True)
    plain, padded = jaxhr.fit_risk(daily), jaxhr.fit_risk(daily.asfreq("D"))
    assert_allclose([plain.years, padded.years, *padded.exposure], 50)
    assert_allclose(padded.return_level(100), plain.return_level(100))
