import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxhr.risk.records import covariates
from jaxhr.series import timeline
from jaxhr.tables.intake import Observations

DATES = pd.date_range("2000", "2005-12-31")
YEARLY = pd.Series([0.1, 0.3, 0.2, 0.6, 0.5, 0.9], range(2000, 2006), name="warming")
MONTHS = pd.date_range("2000", periods=72, freq="MS")


def at_rows(given, dates=DATES, annual=False):
    table = Observations(np.zeros((len(dates), 1)), ("x",), [], [], dates=dates.to_numpy())
    found = covariates.of_record(given, table, None)
    return covariates.at_rows(found, timeline.as_days(dates.to_numpy()), True, None, annual)


FORMS = {
    "by year": YEARLY,
    "backwards": YEARLY[::-1],
    "a mapping": YEARLY.to_dict(),
    "a table": YEARLY.to_frame(),
    "a table with years": YEARLY.rename_axis("year").reset_index(),
    "words": YEARLY.rename(str),
    "periods": YEARLY.set_axis(pd.period_range("2000", periods=6, freq="Y")),
    "year ends": YEARLY.set_axis(pd.date_range("2000", periods=6, freq="YE")),
    "mid-years": YEARLY.rename(lambda year: year + 0.5),
    "month ends": YEARLY[MONTHS.year].set_axis(MONTHS + pd.offsets.MonthEnd()),
    "noons": YEARLY[DATES.year].set_axis(DATES + pd.Timedelta("12h")),
    "xarray": YEARLY[DATES.year].set_axis(DATES.rename("time")).to_xarray(),
    "an array": YEARLY[DATES.year].to_numpy(),
    "with unused gaps": YEARLY.reindex(range(1990, 2010)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_values(form):
    assert_allclose(at_rows(FORMS[form]), YEARLY[DATES.year])


def test_time_is_in_years_whose_middles_are_whole():
    values = at_rows("time")
    assert_allclose(pd.Series(values).groupby(DATES.year).mean(), YEARLY.index, atol=0.005)
    assert_array_equal(at_rows("time", DATES[DATES.is_year_end], annual=True), YEARLY.index)


def test_annual_maxima_take_the_mean_of_their_year():
    monthly = pd.Series(np.arange(72.0), MONTHS)
    assert_allclose(at_rows(monthly, MONTHS[::12], annual=True), 5.5 + 12 * np.arange(6))


def test_a_zone_may_take_a_record_into_the_year_before():
    hours = pd.date_range("1999-12-31 23:00", "2006-01-01", freq="h")
    assert_array_equal(at_rows(YEARLY, hours)[[0, -1]], [0.1, 0.9])
    with pytest.raises(ValueError, match="no value for 2006-01-01"):
        at_rows(YEARLY, pd.date_range("2000", "2006", freq="YS"), annual=True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (YEARLY[1:], "'warming' does not cover the record: it has no value for 2000-01-01 to 2000"),
        (YEARLY.drop(2003), "no value for 2003-01-01 to 2003-12-31"),
        (YEARLY.where(YEARLY < 0.9), "no value for 2005-01-01 to 2005-12-31"),
        (pd.Series(np.arange(2192.0), DATES).drop(DATES[400:450]), "no value for 2001-02"),
        (YEARLY * 0 + 2, "is 2 throughout the record"),
        (YEARLY.to_numpy(), "has 6 values and no dates, and the data has 2192 rows"),
        (YEARLY.replace(0.2, np.inf), "infinite"),
        (YEARLY * np.nan, "has no values"),
        (pd.DataFrame({"year": YEARLY.index, "a": YEARLY, "b": -YEARLY}), "columns 'a', 'b'"),
        (YEARLY.rename({2001: 2000}), "the covariate cannot be used"),
        (pd.Series(np.arange(4384) % 2, pd.date_range("2000", periods=4384, freq="12h")), "tide"),
        (1.3, "must be a series"),
    ],
)
def test_a_bad_covariate_is_named(given, message):
    with pytest.raises(ValueError, match=message):
        at_rows(given)


def test_a_word_that_is_no_file_is_named():
    with pytest.raises(FileNotFoundError, match="'year' is no file.*or 'time'"):
        at_rows("year")


def test_a_scenario_is_filled_in_by_lines(tmp_path):
    (path := tmp_path / "ahead.csv").write_text("year,warming\n2025,1\n2029,2\n")
    for given in (path, {2025: 1, 2029: 2}):
        values, first = covariates.by_year(covariates.read_covariate("scenario", given))
        assert (values.tolist(), first) == ([1, 1.25, 1.5, 1.75, 2], 2025)
